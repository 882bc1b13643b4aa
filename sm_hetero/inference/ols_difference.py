"""
How far weighting has moved the coefficients from OLS's, and whether chance explains that.

Both fits are weighted sums of the same errors. So their difference is one too, and its standard
error is a sandwich of each row's influence on the one fit less that on the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sm_hetero.errors import listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.dependence import Dependence, totals_by
from sm_hetero.inference.sandwich import below_one
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.linalg.whitener import Weights

LEVEL = 0.05
_ROUNDING = 1e-6  # in standard errors
_ENOUGH_ROWS = 10_000  # for the standard errors behind the summary's note
_LEAST_DF = 4
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class OlsDifference:
    """A fit's coefficients less those of OLS. Each array has an entry a coefficient."""

    fit: Fit
    ols: Array
    ols_se: Array
    se: Array
    df: Array

    @classmethod
    def of(cls, fit: Fit, dependence: Dependence | None, quick: bool = False) -> OlsDifference:
        """Compare a fit with OLS. If ``quick``, a part of very many rows may stand for all."""
        is_thinned = quick and fit.whitener.blocks is None
        rows, counts = typical_rows(fit, fit.nobs) if is_thinned else (_ALL, 1.0)
        return cls.from_rows(fit, _ols(fit), fit, rows, counts, dependence)

    @classmethod
    def from_rows(
        cls,
        whole: Fit,
        ols: Fit,
        fit: Fit,
        rows: Array | slice,
        counts: Array | float,
        dependence: Dependence | None = None,
    ) -> OlsDifference:
        """Use some rows of two fits, each of which stands for so many rows of the ``whole``."""
        whitener = fit.whitener if isinstance(rows, slice) else fit.whitener.take(rows)
        q_ols, q_own = ols.projection.rows(rows), fit.projection.rows(rows)
        plain, own = ols.solution.root @ q_ols.T, fit.solution.root @ q_own.T
        plain, own, most = plain * np.sqrt(counts), own * np.sqrt(counts), whole.df_resid
        equal = _df((plain.T - whitener.transposed(own.T)) ** 2, rows, dependence, most)
        plain = whitener.inverse_transposed(plain.T).T  # so that both sum the whitened errors
        # Under the fitted variances fewer rows may count, but those can be wild at the extremes.
        fitted = _df((plain - own).T ** 2, rows, dependence, most)
        df = np.minimum(equal, np.maximum(fitted, _LEAST_DF))
        if dependence is not None:
            return cls(whole, ols.solution.params, *_dependent_errors(ols, fit, dependence), df)
        plain *= whitener.whiten(_resid(ols, rows)) / _room(ols, rows, q_ols)
        own *= whitener.whiten(_resid(fit, rows)) / _room(fit, rows, q_own)
        ols_se, se = np.sqrt([row_norms_squared(plain), row_norms_squared(plain - own)])
        return cls(whole, ols.solution.params, ols_se, se, df)

    @property
    def difference(self) -> Array:
        """The weighted coefficients less those of OLS."""
        return self.fit.solution.params - self.ols

    @property
    def _own_se(self) -> Array:
        return np.sqrt(self.fit.mse * self.fit.solution.normalized_cov.diagonal())

    def pvalues(self, sizes: Array) -> Array:
        """Test differences of some sizes, and allow for their number as Bonferroni does."""
        with np.errstate(invalid="ignore", divide="ignore"):
            tails = 2 * special.stdtr(self.df, -sizes / self.se)
        # Weights cannot move some coefficients, such as the means of the groups that they follow.
        is_fixed = (sizes <= _ROUNDING * self._own_se) | self.fit.solution.is_exact
        return np.where(is_fixed, 1.0, np.minimum(tails * len(sizes), 1))

    def note(self) -> str:
        """Name the coefficients that moved by more than chance, and by enough to matter."""
        sizes = np.abs(self.difference)
        is_clear = self.pvalues(sizes - _pull_of_skew(self.fit) * self._own_se) < LEVEL
        names = [self.fit.sample.names[j] for j in np.flatnonzero(is_clear & (sizes > self.ols_se))]
        if not names:
            return ""
        return (
            f"Weighting has moved {listing(names, quote=False)} away from OLS by more than chance; "
            "see compare_with_ols(). So the mean is not exactly this formula, or the effect "
            "differs among rows, and these intervals are not for what OLS estimates."
        )


def _pull_of_skew(fit: Fit) -> float:
    """Bound, in standard errors, the bias that ``skew_bias`` describes, which a right mean has."""
    if fit.variance is None or not fit.variance.self_weighting:
        return 0.0
    share = fit.variance.beyond_scale / fit.nobs
    # Many parameters also hide the skew, and shrink the errors. This allowance is by simulation.
    return abs(fit.residual_totals.skew) * share * np.sqrt(fit.nobs) * (1.25 + 15 * share)


def _ols(fit: Fit) -> Fit:
    sample = fit.sample
    return fit.first_stage if sample.weights is None else Fit.at(sample, Weights())


def _resid(fit: Fit, rows: Array | slice) -> Array:
    if rows is _ALL:
        return fit.resid
    return fit.system.y[rows] - fit.system.x[rows] @ fit.solution.params


def _room(fit: Fit, rows: Array | slice, q: Array) -> Array:
    """Return one less the leverages. Of a part, those of any effects are taken at their mean."""
    if rows is _ALL:
        return 1 - below_one(fit.projection.leverage_at(_ALL, q))
    return 1 - below_one(row_norms_squared(q) + fit.solution.effects_rank / fit.nobs)


def _dependent_errors(ols: Fit, fit: Fit, dependence: Dependence) -> tuple[Array, Array]:
    """Return the standard errors of OLS and of the difference, from one sandwich of both fits."""
    width = ols.solution.root.shape[1]
    scores = np.empty((fit.nobs, width + fit.solution.root.shape[1]))
    for one, columns in zip((ols, fit), np.hsplit(scores, [width]), strict=True):
        for rows, q in one.projection.blocks():
            np.multiply(q, one.wresid[rows, None], out=columns[rows])
    inner = dependence.products(scores)
    roots = (np.hstack([ols.solution.root, sign * fit.solution.root]) for sign in (0, -1))
    # Two-way clusters can give a negative variance, and rounding can where there is none.
    with np.errstate(invalid="ignore"):
        ols_se, se = (np.sqrt(((root @ inner) * root).sum(axis=1)) for root in roots)
    return ols_se, se


def typical_rows(part: Fit, nobs: int) -> tuple[Array | slice, Array | float]:
    """Draw some rows if ``nobs`` are very many, and say for how many each one stands."""
    if nobs < 2 * _ENOUGH_ROWS:
        return _ALL, 1.0
    # Rows of high leverage, with or without their weights, are the more likely to be drawn.
    own = np.concatenate([row_norms_squared(q) for _, q in part.projection.blocks()])
    plain, share = own / np.asarray(part.whitener.precisions), _ENOUGH_ROWS / nobs / 2
    chances = share + own * (share / (own.mean() or 1)) + plain * (share / (plain.mean() or 1))
    rows = np.flatnonzero(np.random.default_rng(0).random(len(own)) < chances)
    return rows, np.maximum(1 / chances[rows], 1)


def _df(shares: Array, rows: Array | slice, dependence: Dependence | None, most: float) -> Array:
    """Return Satterthwaite's count of the rows, or clusters, that carry each difference."""
    ways = [shares]
    if dependence is not None:
        ways = [totals_by(shares, pd.factorize(units.codes[rows])[0]) for units in dependence.units]
        most = dependence.df or most
    with np.errstate(invalid="ignore"):
        counts = [way.sum(axis=0) ** 2 / row_norms_squared(way.T) for way in ways]
    return np.fmin(np.min(counts, axis=0), most)
