"""
The distribution of the largest of several absolute t statistics: Tukey's and Dunnett's.

scipy's studentized range integrates afresh for each value, which is too slow for a thousand pairs
with their own degrees of freedom. Here the tail under a known variance is tabulated once for a
family, and each pair then needs one sum over the distribution of its estimated standard error.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import interpolate, special, stats

from sm_hetero.inference.covariance import in_batches
from sm_hetero.linalg.qr import Array
from sm_hetero.progress import progress

# Values of the largest |z|: close together where the tail bends, and on to where it underflows.
_TABULATED = np.concatenate([np.arange(0, 8, 0.02), np.arange(8, 37.1, 0.25)])
_NEGLIGIBLE = 1e-13  # the share of a probability that may be left out at each end of an integral
_MANY_DF = 1e8  # beyond this, the standard error is as good as known
_MAX_LOADING = 0.9995


@dataclass(frozen=True, eq=False)
class LargestT:
    """The largest |t| among ``count`` comparisons, when all the true differences are zero."""

    count: int
    log_normal_tail: interpolate.CubicSpline  # under a known variance

    def sf(self, t: Array, df: Array) -> Array:
        """Return the chance that the largest |t| exceeds each value, on its degrees of freedom."""
        return in_batches(self._tail, np.column_stack([np.abs(t), df]), 4_000)

    def _normal_tail(self, z: Array) -> Array:
        last = _TABULATED[-1]
        return np.where(z > last, 0.0, np.exp(self.log_normal_tail(np.minimum(z, last))))

    def _tail(self, pairs: Array) -> Array:
        """Average the normal tail at t·s over s, the ratio of estimated to true standard error."""
        t, df = pairs.T
        single = 2 * stats.t.sf(t, df)
        tail = np.where(df > _MANY_DF, self._normal_tail(t), single)
        todo = (df <= _MANY_DF) & (t > 0) & (single > 1e-280)
        t, half, small = t[todo], df[todo] / 2, _NEGLIGIBLE * single[todo]
        # Below the lower limit s is too rare to matter; above the upper, s or the tail is.
        lowest = np.maximum(special.gammaincinv(half, small) / half, 1e-300)
        highest = special.gammainccinv(half, _NEGLIGIBLE) / half
        lower = np.log(lowest) / 2
        upper = np.minimum(np.log(highest) / 2, np.log(stats.norm.isf(small / self.count) / t))
        nodes, weights = _quadrature()
        log_s = lower[:, None] + (upper - lower)[:, None] * nodes
        constant = np.log(2) + half * (np.log(half) - 1) - special.gammaln(half)
        density = np.exp(constant[:, None] + half[:, None] * (2 * log_s - np.expm1(2 * log_s)))
        integrand = density * self._normal_tail(t[:, None] * np.exp(log_s))
        tail[todo] = (upper - lower) * (integrand @ weights)
        return np.clip(tail, single, np.minimum(self.count * single, 1))

    def isf(self, alpha: float, df: Array) -> Array:
        """Return the value that the largest |t| exceeds with chance ``alpha``, for each df."""
        df, places = np.unique(df, return_inverse=True)

        def excess(log_t: Array) -> Array:
            return np.log(self.sf(np.exp(log_t), df) / alpha)

        # False position in its Illinois form, between the unadjusted value and Bonferroni's.
        old, new = (np.log(stats.t.isf(alpha / 2 / m, df)) for m in (1, self.count))
        at_old, at_new = excess(old), excess(new)
        for _ in progress(range(60), "critical values", "step"):
            if not (moving := (np.abs(at_new) > 1e-11) & (at_new != at_old)).any():
                break
            step = np.divide(new - old, at_new - at_old, out=np.zeros(len(df)), where=moving)
            guess = new - at_new * step
            at_guess = excess(guess)
            crossed = at_guess * at_new < 0
            old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
            new, at_new = guess, at_guess
        return np.exp(new)[places]


@cache
def _quadrature() -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = special.roots_legendre(200)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def among_all_pairs(means: int) -> LargestT:
    """Return Tukey's distribution: the studentized range of some means, over the root of 2."""
    # Given the largest mean z, the range exceeds w unless all the others lie within w below it.
    width, step = np.sqrt(2) * _TABULATED[:, None], 0.08
    z = width / 2 + np.arange(-9, 9, step)
    log_below = special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        log_near = np.log1p(-np.exp(special.log_ndtr(z - width) - log_below))
    largest = means * np.exp(stats.norm.logpdf(z) + (means - 1) * log_below)
    tail = step * (largest * -np.expm1((means - 1) * log_near)).sum(axis=1)
    return LargestT(means * (means - 1) // 2, interpolate.CubicSpline(_TABULATED, np.log(tail)))


def against_control(cov: Array) -> LargestT:
    """
    Return Dunnett's distribution, for differences that have the covariance ``cov``.

    It is exact if they are correlated only through the control's mean. Otherwise it is that of
    the nearest such correlations, which is Hsu's (1992) approximation.
    """
    loadings = _common_factor(cov)
    spreads = np.sqrt(1 - loadings**2)
    step = min(0.2, spreads.min() / 2)
    limit, common = _TABULATED[:, None], np.arange(step / 2, _TABULATED[-1] + 8, step)
    # Given the common part, the differences are independent. The integrand is even, and matters
    # only up to a little beyond the limit.
    limit, common = np.broadcast_arrays(limit, common)
    matters = common < limit + 8
    limit, common, log_inside = limit[matters], common[matters], 0.0
    for loading, spread in progress([*zip(loadings, spreads, strict=True)], "Dunnett", "level"):
        outside = sum(special.ndtr((sign * loading * common - limit) / spread) for sign in (1, -1))
        with np.errstate(divide="ignore"):
            log_inside = log_inside + np.log1p(-np.minimum(outside, 1))
    integrand = stats.norm.pdf(common) * -np.expm1(log_inside)
    tail = 2 * step * np.bincount(np.nonzero(matters)[0], integrand)
    return LargestT(len(cov), interpolate.CubicSpline(_TABULATED, np.log(tail)))


def _common_factor(cov: Array) -> Array:
    """Return the loadings whose products best match the correlations, by least squares."""
    sd = np.sqrt(cov.diagonal())
    correlations = cov / np.outer(sd, sd)
    np.fill_diagonal(correlations, 0)
    values, vectors = np.linalg.eigh(correlations)
    loadings = vectors[:, -1] * np.sqrt(max(values[-1], 0))
    for _ in range(1_000):
        before = loadings.copy()
        for i, row in enumerate(correlations):
            others = loadings @ loadings - loadings[i] ** 2
            best = row @ loadings / others if others > 1e-20 else 0.0
            loadings[i] = min(max(best, -_MAX_LOADING), _MAX_LOADING)
        if np.abs(loadings - before).max() < 1e-10:
            break
    return np.abs(loadings)
