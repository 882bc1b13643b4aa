"""
Checks that estimated weights have not gone plainly wrong.

A regression of e² or abs(e) is ruled by the largest residuals. Where the variance spans orders of
magnitude it can miss the smallest variances by far, and those rows matter most to the fit. And
with few rows any method can send a row's variance toward zero, since the mean can pass through it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.linalg.whitener import Weights

MOST_ROWS = 3000
_PLAIN_FACTOR = 4.0  # between the weighted residuals at the two ends
_CLEAR = 3.3  # standard errors of the log of that factor
_SD_OF_LOG_MEDIAN = 1.17  # of the absolute values of n normal errors, times the root of n
_COLLAPSED = np.array([0.9, 0.99, 0.999])  # shares of the weight, in the heaviest 1, 2 and 3 rows
_BEYOND_CHANCE = 1e-5  # a p-value


def with_failure_noted(fit: Fit) -> Fit:
    """Add a note if the weights have collapsed, or plainly fail."""
    variance = fit.variance
    assert variance is not None
    is_textbook = METHODS[variance.settings.method].textbook and not fit.correlation
    note = collapse_note(fit) or (_failure_note(fit) if is_textbook else "")
    return fit.with_variance(replace(variance, notes=(*variance.notes, note))) if note else fit


def collapse_note(fit: Fit) -> str:
    """Say that the estimate gives nearly all the weight to a few rows, as chance may have it."""
    variance, sample, weights = fit.variance, fit.sample, fit.whitener.precisions
    if variance is None or not variance.beyond_scale or weights is None:
        return ""
    estimated = weights if sample.weights is None else weights / sample.weights
    if estimated.max() < estimated.sum() / 4:
        return ""
    heaviest = np.argsort(-estimated)[: min(len(estimated) // 2, len(_COLLAPSED))]
    shares = np.cumsum(estimated[heaviest]) / estimated.sum()
    reached = np.flatnonzero(shares >= _COLLAPSED[: len(shares)])
    if not reached.size:
        return ""
    # A series of dilutions has such weights by right. REML gives no credit for a row fitted
    # exactly, so its likelihood ratio tells whether the other rows bear them out.
    gain = fit.first_stage.deviance(restricted=True)
    gain -= Fit.at(sample, Weights(weights)).deviance(restricted=True)
    if gain > special.chdtri(variance.beyond_scale, _BEYOND_CHANCE):
        return ""
    return (
        f"The weights of {variance.function!r} have collapsed: {shares[reached[0]]:.1%} of the "
        f"weight is on {sample.table.name_rows(np.sort(heaviest[: reached[0] + 1]))}. So few rows "
        "can give that by chance, and the standard errors are then far too small. Use a constant "
        "variance, known weights, or method='loo'."
    )


def _failure_note(fit: Fit) -> str:
    """Say that the weighted residuals differ widely between the two ends of the weights."""
    variance = fit.variance
    assert variance is not None
    # A group's variance is its own residuals' mean square, with no regression to go wrong.
    regressed = variance.sizes is None and not variance.model.traits.is_excess
    factor = _failure(fit) if regressed and variance.beyond_scale else None
    if factor is None:
        return ""
    return (
        f"The weights of {variance.function!r} plainly fail: the weighted residuals are "
        f"{max(factor, 1 / factor):.0f} times {'smaller' if factor < 1 else 'larger'} where the "
        "fitted variance is least than where it is greatest, and should be alike. Try "
        "method='reml', or another variance function."
    )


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
