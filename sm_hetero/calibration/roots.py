"""Many roots at once, each in a bracket of its own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_hetero.linalg.qr import EPS, Array

_MAX_STEPS = 200


def find_roots(
    function: Callable[[Array, Array], Array],
    ends: tuple[Array, Array],
    heights: tuple[Array, Array],
) -> Array:
    """
    Solve ``function(x, problems) = 0`` between ``ends``, where its ``heights`` differ in sign.

    ``problems`` are the positions of those not yet solved. This is Chandrupatla's (1997) method,
    which interpolates where that is safe and halves the bracket elsewhere. scipy has it for
    arrays only from version 1.15.
    """
    (newest, opposite), (f_newest, f_opposite) = ends, heights
    roots = np.where(np.abs(f_newest) < np.abs(f_opposite), newest, opposite)
    problems, floor = np.arange(len(roots)), EPS * np.abs(opposite - newest)
    with np.errstate(all="ignore"):
        share = np.nan_to_num(f_newest / (f_newest - f_opposite), nan=0.5)
    unsolved = (f_newest != 0) & (f_opposite != 0)
    for _ in range(_MAX_STEPS):
        if not unsolved.any():
            break
        state = (problems, floor, share, newest, opposite, f_newest, f_opposite)
        problems, floor, share, newest, opposite, f_newest, f_opposite = (
            part[unsolved] for part in state
        )
        trial = newest + share * (opposite - newest)
        f_trial = function(trial, problems)
        same_side = np.sign(f_trial) == np.sign(f_newest)
        spare, opposite = np.where(same_side, (newest, opposite), (opposite, newest))
        f_spare, f_opposite = np.where(same_side, (f_newest, f_opposite), (f_opposite, f_newest))
        newest, f_newest = trial, f_trial
        best = np.where(np.abs(f_newest) < np.abs(f_opposite), newest, opposite)
        roots[problems] = np.where(np.isnan(f_trial), np.nan, best)
        with np.errstate(all="ignore"):
            least_share = (64 * EPS * np.abs(best) + floor) / np.abs(opposite - newest)
            share = _next_share((newest, opposite, spare), (f_newest, f_opposite, f_spare))
        share = np.clip(share, least_share, 1 - least_share)
        unsolved = (least_share < 0.5) & (np.abs(f_trial) > 0)
    return roots


def _next_share(points: tuple[Array, ...], heights: tuple[Array, ...]) -> Array:
    """Return how far from the first point toward the second to try next."""
    (a, b, c), (f_a, f_b, f_c) = points, heights
    along, up = (a - b) / (c - b), (f_a - f_b) / (f_c - f_b)
    is_smooth = (up**2 < along) & ((1 - up) ** 2 < 1 - along)
    toward_b = f_a / (f_b - f_a) * f_c / (f_b - f_c)
    toward_c = f_a / (f_c - f_a) * f_b / (f_c - f_b)
    return np.where(is_smooth, toward_b + (c - a) / (b - a) * toward_c, 0.5)
