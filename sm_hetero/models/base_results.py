"""statsmodels' regression results, with every number taken from our fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, stats
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.errors import EstimationError, HeteroError, check_alpha, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.covariance import Covariance, Wald
from sm_hetero.inference.sandwich import sandwich_covariance
from sm_hetero.inference.totals import Totals, ratio
from sm_hetero.linalg.qr import Array, triangularize
from sm_hetero.linalg.solve import independent_columns

NO_DATA = "This needs the data, which remove_data() took out of these results. Fit again."


@dataclass(frozen=True)
class Remains:
    """What is worked out before the data are removed, so that ``summary()`` outlives them."""

    totals: Totals
    coefficient_df: Array | float
    overall: Wald | None


def _total(name: str, doc: str) -> Any:
    return property(lambda self: np.float64(getattr(self._totals, name)), doc=doc)


def _robust(name: str) -> Any:
    def covariance(self: BaseResults) -> Array:
        found, self.het_scale = sandwich_covariance(self._fit, name)
        if found.warning:
            warn(found.warning)
        return found.matrix

    covariance.__doc__ = f"The {name} covariance of the coefficients."
    return cached_property(covariance)


class BaseResults(RegressionResults):
    """The estimates, residuals and measures of fit."""

    def __init__(
        self,
        model: Any,
        fit: Fit,
        covariance: Covariance,
        keywords: dict[str, Any],
        remains: Remains | None = None,
    ) -> None:
        self._solved, self._covariance, self._remains = fit, covariance, remains
        super().__init__(model, fit.solution.params, fit.solution.normalized_cov)
        self.scale = np.float64(keywords.get("scale", fit.solution.ssr / self.df_resid))
        self.cov_type, self.use_t = covariance.name, covariance.use_t
        self.cov_kwds = keywords | {"description": covariance.description, "use_t": self.use_t}
        if covariance.name != "nonrobust":
            self.cov_params_default = covariance.matrix
        if covariance.df != self.df_resid:
            self.df_resid_inference = covariance.df

    @property
    def _fit(self) -> Fit:
        """The fit, for whatever needs its rows."""
        if self._remains is not None:
            raise HeteroError(NO_DATA)
        return self._solved

    @cached_property
    def _totals(self) -> Totals:
        return self._remains.totals if self._remains else Totals.of(self._solved)

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return self.model.nobs

    @property
    def fittedvalues(self) -> Array:
        """The fitted means."""
        return self._fit.fitted.copy()

    @property
    def resid(self) -> Array:
        """The residuals, in the response's units."""
        return self._fit.resid.copy()

    @property
    def wresid(self) -> Array:
        """The residuals, each times the root of its weight."""
        return self._fit.wresid.copy()

    @property
    def resid_pearson(self) -> Array:
        """The residuals over their fitted standard deviations."""
        return self._fit.wresid / (np.sqrt(self.scale) or 1.0)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return np.float64(self._solved.solution.ssr)

    centered_tss = _total("centered_tss", "The weighted sum of squares about the weighted mean.")
    uncentered_tss = _total("uncentered_tss", "The weighted sum of squares of the response.")
    rsquared = _total("rsquared", "R² of the weighted problem.")
    rsquared_adj = _total("rsquared_adj", "Adjusted R² of the weighted problem.")
    llf = _total("llf", "The normal log likelihood.")
    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = map(_robust, ("HC0", "HC1", "HC2", "HC3"))

    def info_criteria(self, crit: str, dk_params: float = 0) -> float:
        """
        Return an information criterion. It counts the variance parameters beyond the scale.

        Parameters
        ----------
        crit : {"aic", "bic", "aicc", "hqic"}
            The criterion.
        dk_params : float
            How many more parameters to count, such as 1 for the scale.

        Returns
        -------
        float
        """
        return self._totals.criterion(crit.lower(), dk_params)

    @property
    def eigenvals(self) -> Array:
        """The eigenvalues of the weighted X'X, largest first."""
        return self.model.wexog_singular_values**2

    @property
    def condition_number(self) -> float:
        """The condition number of the weighted regressors, unscaled as in statsmodels."""
        return ratio(*self.model.wexog_singular_values[[0, -1]])

    @property
    def effects(self) -> Array:
        """Q'y of the weighted problem, from which ``anova_lm`` takes its sums of squares."""
        r = self._solved.solution.r
        kept, effects = independent_columns(r[:, :-1]), np.zeros(len(r) - 1)
        effects[kept] = triangularize(r[:, [*kept, -1]])[: len(kept), -1]
        return effects

    @cached_property
    def bse(self) -> Array:
        """The standard errors."""
        with np.errstate(invalid="ignore"):  # a negative variance was warned of already
            return np.sqrt(np.diag(self.cov_params()))

    @cached_property
    def _coefficient_df(self) -> Array | float:
        if self._remains is not None:
            return self._remains.coefficient_df
        return self._covariance.contrast_df(np.eye(len(self.params)))

    def _null_distribution(self) -> tuple[Any, tuple[Any, ...]]:
        return (stats.t, (self._coefficient_df,)) if self.use_t else (stats.norm, ())

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values."""
        distribution, shape = self._null_distribution()
        return 2 * distribution.sf(np.abs(self.tvalues), *shape)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """
        Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame or ndarray
            The lower limits, and the upper.
        """
        check_alpha(alpha)
        distribution, shape = self._null_distribution()
        half = distribution.isf(alpha / 2, *shape) * self.bse
        return np.column_stack([self.params - half, self.params + half])

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """Return the covariance of the coefficients, or of contrasts, as statsmodels does."""
        if r_matrix is None or any(given is not None for given in (column, scale, cov_p)):
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        left, right = np.asarray(r_matrix), np.asarray(r_matrix if other is None else other)
        cov = self._covariance.between(np.atleast_2d(left), np.atleast_2d(right))
        return cov.reshape(left.shape[:-1] + right.shape[:-1])

    @cached_property
    def _overall(self) -> Wald | None:
        """The test that all slopes are zero, or None if there is none."""
        if self._remains is not None:
            return self._remains.overall
        fit, count = self._solved, int(self.df_model)
        if not count:
            return None
        if self.cov_type == "nonrobust":
            return Wald(ratio(self.ess, self.mse_resid), count, self.df_resid)
        r, root = fit.solution.r, fit.solution.root
        directions = np.eye(root.shape[1])
        if self.k_constant:
            weights = np.ones(len(fit.sample)) if fit.weights is None else fit.weights
            directions = linalg.null_space([weights @ fit.sample.x @ root]).T
        try:
            return self._covariance.wald(directions, directions @ (r[:, -1] @ (r[:, :-1] @ root)))
        except EstimationError:
            return None

    @property
    def fvalue(self) -> float:
        """The F statistic that all slopes are zero; NaN if there is no such test."""
        return self._overall.fvalue if self._overall else np.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of ``fvalue``."""
        test = self._overall
        return float(stats.f.sf(test.fvalue, test.rank, test.df)) if test else np.nan
