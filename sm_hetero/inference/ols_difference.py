"""
How far weighting has moved the coefficients from OLS's, and whether chance explains that.

Both fits are weighted sums of the same errors. So their difference is one too, and its standard
error is a sandwich of each row's influence on the one fit less that on the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_hetero.errors import listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.inference.dependence import Dependence, totals_by
from sm_hetero.inference.sandwich import below_one
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.linalg.whitener import Weights

LEVEL = 0.05
# Times the rough figure of skew_bias, without and with iteration, which also hides the skew.
_PULL = {False: 1.25, True: 4.0}
_ROUNDING = 1e-7  # in OLS standard errors
_ENOUGH_ROWS = 20_000  # for the standard errors behind the summary's note


@dataclass(frozen=True, eq=False)
class OlsDifference:
    """A fit's coefficients less those of OLS. Each array has an entry a coefficient."""

    fit: Fit
    ols: Array
    ols_se: Array
    se: Array
    model_se: Array  # what ``se`` would be if the weights were right
    df: Array

    @classmethod
    def of(cls, fit: Fit, dependence: Dependence | None, quick: bool = False) -> OlsDifference:
        """Compare a fit with OLS. If ``quick``, a part of many independent rows stands for all."""
        ols = fit.first_stage if fit.sample.weights is None else Fit.at(fit.sample, Weights())
        is_plain = dependence is None and fit.whitener.blocks is None
        rows = _typical_rows(ols) if quick and is_plain else None
        some = slice(None) if rows is None else rows
        whitener = fit.whitener if rows is None else fit.whitener.take(rows)

        def parts(one: Fit) -> tuple[Array, Array]:
            """Return each row's multiplier in each coefficient, and its residual as in HC3."""
            q, effects, resid = one.projection.rows(some), one.projection.effects, one.resid[some]
            multipliers, resid = (one.solution.root @ q.T).T, whitener.whiten(resid)
            if dependence is not None:  # which has a small-sample factor of its own
                return multipliers, resid
            hat = row_norms_squared(q)
            if effects is not None:
                hat += effects.leverage if rows is None else one.solution.effects_rank / one.nobs
            return multipliers, resid / (1 - below_one(hat))

        def se_of(scores: Array) -> Array:
            if dependence is None:
                return np.sqrt(row_norms_squared(scores.T) * fit.nobs / len(scores))
            with np.errstate(invalid="ignore"):  # two-way clusters can give a negative variance
                return np.sqrt(dependence.products(scores).diagonal())

        (plain, plain_resid), (own, own_resid) = parts(ols), parts(fit)
        plain = whitener.inverse_transposed(plain)  # so that both multiply the whitened errors
        shares = (plain - own) ** 2
        plain *= plain_resid[:, None]
        se = se_of(plain - own * own_resid[:, None])
        model_se = np.sqrt(fit.mse * shares.sum(axis=0) * fit.nobs / len(shares))
        df = _df(shares, dependence, fit.df_resid)
        return cls(fit, ols.solution.params, se_of(plain), se, model_se, df)

    @property
    def difference(self) -> Array:
        """The weighted coefficients less those of OLS."""
        return self.fit.solution.params - self.ols

    def pvalues(self, sizes: Array, se: Array) -> Array:
        """Test differences of some sizes, and allow for their number as Bonferroni does."""
        # Weights cannot move some coefficients, such as the means of the groups that they follow.
        fixed = self.model_se <= _ROUNDING * np.fmax(self.ols_se, self._own_se)
        with np.errstate(invalid="ignore", divide="ignore"):
            tails = 2 * special.stdtr(self.df, -sizes / se)
        return np.where(fixed, 1.0, np.minimum(tails * len(se), 1))

    @property
    def _own_se(self) -> Array:
        return np.sqrt(self.fit.mse * self.fit.solution.normalized_cov.diagonal())

    def note(self) -> str:
        """Name the coefficients that moved by more than chance, and by enough to matter."""
        fit, sizes = self.fit, np.abs(self.difference)
        # Skewed errors pull a fit whose residuals set their own weights, even with a right mean.
        pull = 0.0
        if fit.variance is not None and fit.variance.self_weighting:
            pull = abs(fit.residual_totals.skew) * fit.variance.beyond_scale / np.sqrt(fit.nobs)
            pull *= _PULL[METHODS[fit.variance.settings.method].iterates]
        beyond = sizes - pull * self._own_se
        is_clear = self.pvalues(beyond, np.fmax(self.se, self.model_se)) < LEVEL
        moved = np.flatnonzero(is_clear & (sizes > self.ols_se))
        if not moved.size or fit.solution.is_exact:
            return ""
        names = listing([fit.sample.names[j] for j in moved], quote=False)
        return (
            f"Weighting has moved {names} away from OLS by more than chance; see "
            "compare_with_ols(). So the mean is not exactly this formula, or the effect differs "
            "among rows, and these intervals are not for the coefficients that OLS estimates."
        )


def _typical_rows(ols: Fit) -> Array | None:
    """Draw some of very many rows; None unless they span the regressors as all the rows do."""
    count = max(_ENOUGH_ROWS, ols.nobs // 20)
    if ols.nobs < 2 * count:
        return None
    rows = np.sort(np.random.default_rng(0).integers(ols.nobs, size=count))
    q = ols.projection.rows(rows)
    spans = np.linalg.eigvalsh(q.T @ q) * ols.nobs / count
    return rows if np.abs(spans - 1).max(initial=0) < 0.3 else None


def _df(shares: Array, dependence: Dependence | None, most: float) -> Array:
    """Return Satterthwaite's count of the rows, or clusters, that carry each variance."""
    ways = [shares]
    if dependence is not None:
        ways = [totals_by(shares, units.codes) for units in dependence.units]
        most = dependence.df or most
    with np.errstate(invalid="ignore"):
        counts = [way.sum(axis=0) ** 2 / row_norms_squared(way.T) for way in ways]
    return np.fmin(np.min(counts, axis=0), most)
