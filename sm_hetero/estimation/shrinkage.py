"""The formulas of leave-one-out weights, on squares that each count as 1 - h observations."""

from __future__ import annotations

import numpy as np
from scipy import special

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.jacobian import Jacobian, group_totals, row_weights

_SLIGHT_SHARE = 0.01  # of the information, below which a row is taken out to first order
# A spread of the groups' log variances that leaves the weights equal to about eight digits.
_NO_SPREAD = 1e-12
_TINY = 1e-12  # keeps a share of the information from reaching zero by rounding


def shrunk_by_groups(
    squares: Array,
    counts: Array,
    variance: Array,
    params: Array,
    codes: Array,
    shares: Array | None,
) -> Array:
    """
    Pool the other squares of each row's group with a prior that all the groups share.

    A row with a share of less than one observation is a departure from its subject's mean. The
    rest of its error lies in the other departures, and is left out too.
    """
    df, sizes = group_totals(codes, counts), group_totals(codes, np.sign(counts))
    excess = _excess(squares / variance, counts, _dot(sizes, _normal_scatter(1 / sizes)))
    prior_df, prior = _prior(params, df / excess)
    prior_df *= excess
    if shares is not None:
        squares, counts = (own / np.maximum(shares, _TINY) for own in (squares, counts))
    others = (params * df)[:, codes] - squares
    return (prior_df * prior + np.maximum(others, 0)) / (
        prior_df + np.maximum(df[:, codes] - counts, 0)
    )


def _prior(variances: Array, df: Array) -> tuple[Array, Array]:
    """Match a scaled inverse chi-square to the log variances' mean and spread (Smyth, 2004)."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    centre = logs.mean(axis=1, keepdims=True)
    observed = ((logs - centre) ** 2).sum(axis=1, keepdims=True) / max(logs.shape[1] - 1, 1)
    by_chance = _trigamma(df / 2).mean(axis=1, keepdims=True)
    half = _inverse_trigamma(np.maximum(observed - by_chance, _NO_SPREAD))
    return 2 * half, np.exp(centre + special.digamma(half) - np.log(half))


def _trigamma(x: Array) -> Array:
    return special.zeta(2, x)


def _inverse_trigamma(value: Array) -> Array:
    """Solve by Newton's method on the reciprocal, which is nearly a straight line."""
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = _trigamma(x)
        step = trigamma * (trigamma / value - 1) / (2 * special.zeta(3, x))
        x = x + step
        if not (np.abs(step) > 1e-10 * x).any():
            break
    return x


def shrunk_by_covariates(
    squares: Array, counts: Array, variance: Array, jacobian: Jacobian
) -> Array:
    """Take each row out of the fitted log variance, and shrink that as James and Stein would."""
    ratios = squares / variance
    own = jacobian.leverages()
    own_square = own * ratios / np.maximum(counts, _TINY)
    if not own_square.max() < _SLIGHT_SHARE:
        own_square = jacobian.weighted(row_weights(ratios)).leverages()
    excess = _excess(ratios, counts, _dot(np.sign(counts), _normal_scatter(own)))

    logs = np.log(variance)
    centre = _dot(counts, logs) / counts.sum(axis=1, keepdims=True)
    logs -= centre
    noise = 2 * excess * (np.rint(own.sum(axis=-1, keepdims=True)) - 1)
    signal = _dot(counts * logs, logs)
    kept = np.maximum(signal - noise, 0) / np.maximum(signal, _TINY)

    rest = np.maximum(1 - own, _TINY)
    logs += np.log(np.maximum(1 - own_square, _TINY) / rest)
    # Where a row's own share exceeds the other rows', shrink further, by the ratio of the two.
    return np.exp(centre + kept * np.minimum(rest / np.maximum(own, _TINY), 1) * logs)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("...j,...j->...", left, right)[:, None]


def _normal_scatter(leverage: Array) -> Array:
    """Return a row's mean squared departure under normal errors; it is exact for groups."""
    return 2 * (1 - leverage) / (1 + 2 * leverage)


def _excess(ratios: Array, counts: Array, normal: Array) -> Array:
    """Return how much more e²/(1 - h) scatters about the fitted variance than a ``normal`` sum."""
    departures = (ratios - counts) / np.maximum(counts, _TINY)
    return np.maximum(_dot(departures, departures) / np.maximum(normal, _TINY), 1)
