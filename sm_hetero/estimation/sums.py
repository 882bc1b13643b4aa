"""The sums over a fit's rows that its summary needs, and that are kept when the rows are not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sm_hetero.linalg.qr import Array, row_blocks
from sm_hetero.linalg.rows import total_ss


class ResponseTotals(NamedTuple):
    """The whitened response's sums of squares, and the whitener's log determinant."""

    centered_tss: float
    uncentered_tss: float
    log_weights: float


class ResidualTotals(NamedTuple):
    """The sums of squares in the response's units, and the shape of the whitened residuals."""

    ssr_unweighted: float
    tss_unweighted: float
    skew: float
    kurtosis: float
    durbin_watson: float

    @classmethod
    def of(cls, parts: list[Array], whitened_ssr: float) -> ResidualTotals:
        """Join the ``part_sums`` of consecutive parts. ``whitened_ssr`` is over spread squared."""
        nobs, ssr, centres, tss, steps, first, last, *powers = np.transpose(parts)
        between = nobs @ (centres - np.average(centres, weights=nobs)) ** 2
        changes = steps.sum() + np.sum((first[1:] - last[:-1]) ** 2)
        m1, m2, m3, m4 = np.sum(powers, axis=1) / nobs.sum()
        variance = max(m2 - m1**2, 0.0)
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        with np.errstate(divide="ignore", invalid="ignore"):
            shape = np.divide([third, fourth, changes], [variance**1.5, variance**2, whitened_ssr])
        return cls(float(ssr.sum()), float(tss.sum() + between), *shape.tolist())


def part_sums(y: Array, centred: bool, resid: Array, wresid: Array, spread: float) -> Array:
    """Sum over consecutive rows. The whitened residuals are over ``spread``, lest they overflow."""
    powers, steps, last = np.zeros(4), 0.0, np.empty(0)
    for rows in row_blocks(len(y), 2):
        white = wresid[rows] / spread
        squares, changes = white * white, np.diff(white, prepend=last)
        powers += white.sum(), squares.sum(), (squares * white).sum(), (squares * squares).sum()
        steps, last = steps + (changes * changes).sum(), white[-1:]
    centre, tss = y.mean() if centred else 0.0, total_ss(y, None, centred)
    return np.r_[len(y), resid @ resid, centre, tss, steps, wresid[[0, -1]] / spread, powers]
