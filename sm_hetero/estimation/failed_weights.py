"""
A check that a two-step estimate has not gone plainly wrong.

A regression of e² or abs(e) is ruled by the largest residuals. Where the variance spans orders of
magnitude it can miss the smallest variances by far, and those rows matter most to the fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE

MOST_ROWS = 3000
_PLAIN_FACTOR = 4.0  # between the weighted residuals at the two ends
_CLEAR = 3.3  # standard errors of the log of that factor
_SD_OF_LOG_MEDIAN = 1.17  # of the absolute values of n normal errors, times the root of n


def with_failure_noted(fit: Fit) -> Fit:
    """Add a note if the weighted residuals differ widely between the two ends of the weights."""
    variance = fit.variance
    assert variance is not None
    # A group's variance is its own residuals' mean square, with no regression to go wrong.
    factor = _failure(fit) if variance.sizes is None and variance.beyond_scale else None
    if factor is None:
        return fit
    note = (
        f"The weights of {variance.function!r} plainly fail: the weighted residuals are "
        f"{max(factor, 1 / factor):.0f} times {'smaller' if factor < 1 else 'larger'} where the "
        "fitted variance is least than where it is greatest, and should be alike. Try "
        "method='reml', or another variance function."
    )
    return fit.with_variance(replace(variance, notes=(*variance.notes, note)))


def _failure(fit: Fit) -> float | None:
    sample, weights = fit.sample, fit.whitener.precisions
    assert weights is not None
    some = slice(None, None, len(sample) // MOST_ROWS + 1)
    sizes = np.abs(fit.resid[some]) * np.sqrt(weights[some])
    variance = (1.0 if sample.weights is None else sample.weights[some]) / weights[some]
    if _imbalance(sizes, variance) is None:
        return None
    # Rows of high leverage have small residuals by right. That is dearer to check, so comes second.
    hat = fit.hat[some]
    kept = hat < UNIT_LEVERAGE
    return _imbalance(sizes[kept] / np.sqrt(1 - hat[kept]), variance[kept])


def _imbalance(sizes: Array, variance: Array) -> float | None:
    """Return the median size in the least variable third over that in the most, if far from 1."""
    count, order = len(sizes) // 3, np.argsort(variance, kind="stable")
    if count < 3:
        return None
    least, most = np.median(sizes[order[:count]]), np.median(sizes[order[-count:]])
    limit = max(np.log(_PLAIN_FACTOR), _CLEAR * _SD_OF_LOG_MEDIAN * np.sqrt(2 / count))
    if not (least > 0 and most > 0) or abs(np.log(least / most)) < limit:
        return None
    return float(least / most)
