"""statsmodels' regression results, with every number taken from our fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg, stats
from statsmodels.regression.linear_model import WLS, RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample
from sm_hetero.diagnostics.adapter import Adapter, adapt
from sm_hetero.errors import EstimationError, HeteroError, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.contrasts import FitWithCovariance
from sm_hetero.inference.cov_types import covariance_of
from sm_hetero.inference.covariance import Covariance, Wald
from sm_hetero.inference.sandwich import squares_times_multipliers
from sm_hetero.inference.significance import f_tail
from sm_hetero.inference.totals import Totals, ratio
from sm_hetero.linalg.qr import Array, triangularize
from sm_hetero.linalg.solve import independent_columns
from sm_hetero.models.covariances import keywords_for
from sm_hetero.models.statsmodels_compat import SampleModel

# What the user sees: pandas objects, unless the model was given plain arrays.
Vector: TypeAlias = "pd.Series | Array"
Matrix: TypeAlias = "pd.DataFrame | Array"
Results = TypeVar("Results", bound="BaseResults")


def _robust(name: str) -> cached_property[Array]:
    def covariance(self: BaseResults) -> Array:
        found, self._last_sandwich = covariance_of(self._solved, name), name
        if found.warning:
            warn(found.warning)
        return found.matrix

    covariance.__doc__ = f"The {name} covariance of the coefficients."
    return cached_property(covariance)


@checked
class BaseResults(RegressionResults):
    """The estimates, residuals and measures of fit."""

    # Declared for editors, which cannot see into statsmodels.
    model: WLS
    params: Vector
    HC0_se: Vector
    HC1_se: Vector
    HC2_se: Vector
    HC3_se: Vector
    normalized_cov_params: Matrix
    aic: float
    bic: float
    df_model: float
    df_resid: float
    ess: float
    mse_model: float
    mse_resid: float
    mse_total: float
    scale: float
    k_constant: int
    cov_type: str
    cov_kwds: dict[str, Any]

    # statsmodels' tests follow an assignment to these. Ours follow use_t, and refuse the rest.
    _INFERENCE_SETTINGS = frozenset(
        {"use_t", "df_resid", "df_resid_inference", "df_model", "scale", "cov_params_default"}
    )
    _SETTLED = _INFERENCE_SETTINGS - {"use_t"} | {"params", "normalized_cov_params"}

    def __init__(
        self,
        model: SampleModel,
        fit: Fit,
        covariance: Covariance,
        keywords: dict[str, Any],
    ) -> None:
        fit = fit.with_stated_scale(covariance.inner[0, 0] if "scale" in keywords else None)
        if fit.stated_scale:  # an older file holds the residual df
            covariance = replace(covariance, df=fit.scale_df)
        self._solved, self._covariance = fit, covariance
        super().__init__(
            model, fit.solution.params, fit.solution.normalized_cov, use_t=covariance.use_t
        )
        self.scale, self.cov_type = np.float64(fit.scale), covariance.name
        self.cov_kwds = keywords | {"description": covariance.description, "use_t": self.use_t}
        if covariance.name != "nonrobust":
            self.cov_params_default = covariance.matrix
        if covariance.df != self.df_resid:
            self.df_resid_inference = covariance.df
        self._complete = True

    def __setattr__(self, name: str, value: Any) -> None:
        settled = name in self._SETTLED and "_complete" in vars(self)
        if settled and not np.array_equal(value, getattr(self, name, np.nan)):
            raise HeteroError(
                f"{name} cannot be set, since the tests and intervals would not follow it. Use "
                "get_robustcov_results() for another covariance, or pass your own as cov_p= to "
                "t_test() and wald_test()."
            )
        super().__setattr__(name, value)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use t and F, rather than the normal. It may be set."""
        return self._covariance.use_t

    @use_t.setter
    @checked
    def use_t(self, use_t: bool) -> None:
        if use_t != self.use_t:
            self._covariance = replace(self._covariance, use_t=use_t)

    @property
    def _fit(self) -> Fit:
        """The fit, for whatever needs its rows."""
        self._solved.rows.require()
        return self._solved

    @property
    def _totals(self) -> Totals:
        return Totals(self._solved)

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return self.model.nobs

    @property
    def fittedvalues(self) -> Vector:
        """The fitted means."""
        return self._fit.fitted.copy()

    @property
    def resid(self) -> Vector:
        """The residuals, in the response's units."""
        return self._fit.resid.copy()

    @property
    def wresid(self) -> Vector:
        """The residuals, each times the root of its weight, and freed of any correlation."""
        return self._fit.wresid.copy()

    @property
    def resid_pearson(self) -> Array:
        """``wresid`` over the root of ``scale``, as in statsmodels' GLS."""
        if self._fit.solution.is_exact and not self._fit.known_scale:
            warn("The fit is exact, so there is no spread to divide the residuals by.")
            return self._fit.wresid.copy()
        return self._fit.wresid / np.sqrt(self.scale)

    @property
    def weights(self) -> Vector:
        """Each row's known weight times any estimated one. They hold nothing of a correlation."""
        weights = self._fit.whitener.precisions
        return np.ones(len(self._fit.sample)) if weights is None else weights.copy()

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return np.float64(self._solved.solution.ssr)

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares about the weighted mean."""
        return np.float64(self._totals.centered_tss)

    @property
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the response."""
        return np.float64(self._totals.uncentered_tss)

    @property
    def rsquared(self) -> float:
        """R² of the weighted problem."""
        return np.float64(self._totals.rsquared)

    @property
    def rsquared_adj(self) -> float:
        """Adjusted R² of the weighted problem."""
        return np.float64(self._totals.rsquared_adj)

    @property
    def llf(self) -> float:
        """The normal log likelihood."""
        return np.float64(self._totals.llf)

    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = map(_robust, ("HC0", "HC1", "HC2", "HC3"))

    @property
    def het_scale(self) -> Array:
        """Each row's variance under the last of ``cov_HC0`` to ``cov_HC3`` to be worked out."""
        if "_last_sandwich" not in vars(self):
            raise AttributeError("het_scale is there once HC0_se, or one like it, has been read.")
        return squares_times_multipliers(self._fit, self._last_sandwich)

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

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1", smh.datasets.education()).fit()
        >>> round(res.info_criteria("aic", dk_params=1) - res.info_criteria("aic"), 6)
        2.0
        """
        return self._totals.criterion(str(crit).lower(), dk_params + self.model._extra_df_model)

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
    def bse(self) -> Vector:
        """The standard errors."""
        with np.errstate(invalid="ignore"):  # a negative variance was warned of already
            return np.sqrt(np.diag(self.cov_params()))

    @property
    def tvalues(self) -> Vector:
        """The coefficients over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):  # statsmodels sets a global filter
            return self.params / self.bse

    @cached_property
    def _coefficient_df(self) -> Array | float:
        return self._covariance.contrast_df(np.eye(len(self.params)))

    def _null_distribution(self) -> tuple[Any, tuple[Any, ...]]:
        return (stats.t, (self._coefficient_df,)) if self.use_t else (stats.norm, ())

    @property
    def pvalues(self) -> Vector:
        """The two-sided p-values."""
        distribution, shape = self._null_distribution()
        return 2 * distribution.sf(np.abs(self.tvalues), *shape)

    def conf_int(self, alpha: float = 0.05) -> Matrix:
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

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1", smh.datasets.education()).fit()
        >>> res.conf_int().loc["X1"].round(3).tolist()
        [0.036, 0.08]
        """
        distribution, shape = self._null_distribution()
        half = distribution.isf(alpha / 2, *shape) * self.bse
        return np.column_stack([self.params - half, self.params + half])

    def cov_params(
        self,
        r_matrix: Any = None,
        column: int | Sequence[int] | Array | None = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Matrix:
        """
        Return the covariance of the coefficients, or of linear combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            A row of multipliers for each combination.
        column : int or list of int, optional
            The positions of the coefficients to keep, in place of ``r_matrix``.
        scale : float, optional
            An error variance to use in place of the estimate, under ``"nonrobust"``.
        cov_p : ndarray, optional
            A covariance of the coefficients to use in place of the fit's.
        other : array_like, optional
            A second set of combinations, for their covariances with those of ``r_matrix``.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import sm_hetero as smh
        >>> smh.ols("Y ~ X1", smh.datasets.education()).fit().cov_params().columns.tolist()
        ['Intercept', 'X1']
        """
        if r_matrix is None or any(given is not None for given in (column, scale, cov_p)):
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        left, right = np.asarray(r_matrix), np.asarray(r_matrix if other is None else other)
        cov = self._covariance.between(np.atleast_2d(left), np.atleast_2d(right))
        return cov.reshape(left.shape[:-1] + right.shape[:-1])

    @cached_property
    def _overall_or_reason(self) -> tuple[Wald | None, str]:
        """The joint test of all the slopes, and why there is none, or none to trust."""
        fit, count = self._solved, int(self.df_model)
        if not count:
            return None, ""
        if self.cov_type == "nonrobust" and not fit.sample.absorbed:
            return Wald(ratio(self.ess, self.scale), count, self._covariance.df), ""
        r, root = fit.solution.r, fit.solution.root
        directions = np.eye(root.shape[1])
        if self.k_constant and not fit.sample.absorbed:
            directions = linalg.null_space([fit.rows.column_totals(fit) @ root]).T
        departures = directions @ (r[:, -1] @ (r[:, :-1] @ root))
        try:
            test = self._covariance.wald(directions, departures, "the joint test of all the slopes")
            return test, test.warning
        except EstimationError as error:
            return None, f"There is no joint test of all the slopes. {error}"

    def _summary_tests(self) -> tuple[Any, ...]:
        """Cache and return what the summary could not work out again without the rows."""
        return self._coefficient_df, self._overall_or_reason

    @property
    def _overall(self) -> Wald | None:
        """The test that all of ``params`` but the constant are zero, or None if there is none."""
        return self._overall_or_reason[0]

    @property
    def _no_overall_test(self) -> str:
        """Why the slopes have no joint test, or none to trust; empty if all is well."""
        return self._overall_or_reason[1]

    def _with_dummies(self: Results, what: str) -> Results:
        """Return the same results with any absorbed effects written out, which ``what`` needs."""
        if not self._solved.sample.absorbed:
            return self
        fit = self._fit.with_dummies(what)
        covariance = covariance_of(fit, self.cov_type, **keywords_for(self.cov_type, self.cov_kwds))
        model = type(self.model)._of(fit.sample)._solved_as(fit)
        return type(self)(model, fit, replace(covariance, use_t=self.use_t), self.cov_kwds)

    @cached_property
    def _whole_test(self) -> tuple[Wald | None, str]:
        """The test that the slopes and any absorbed effects are all zero, and what to warn of."""
        if not self._solved.sample.absorbed:  # a covariance with a warning has given it already
            return self._overall, "" if self._covariance.warning else self._no_overall_test
        if self.cov_type == "nonrobust":
            return Wald(ratio(self.ess, self.scale), int(self.df_model), self._covariance.df), ""
        try:
            return self._with_dummies("A robust test of every effect")._whole_test
        except HeteroError as error:
            return None, f"fvalue is NaN. {error} The summary tests the slopes alone."

    def _overall_or_nan(self) -> Wald:
        test, warning = self._whole_test
        if warning:
            warn(warning)
        return test or Wald(np.nan, 1, np.nan)

    @property
    def fvalue(self) -> float:
        """The F statistic that all slopes are zero; NaN if there is no such test."""
        return self._overall_or_nan().fvalue

    @property
    def f_pvalue(self) -> float:
        """The p-value of ``fvalue``."""
        test = self._overall_or_nan()
        return float(f_tail(test.fvalue, test.rank, test.df))


@adapt.register(BaseResults)
class _OwnAdapter(Adapter):
    """Hands over what our results hold already."""

    results: BaseResults

    @property
    def estimated(self) -> Fit:
        return self.results._solved

    @property
    def estimates(self) -> FitWithCovariance:
        return FitWithCovariance(self.results._solved, self.results._covariance)

    def _our_covariance(self) -> Covariance:
        return self.results._covariance

    @property
    def sample_to_refit(self) -> Sample:
        return self.fit.sample

    @property
    def arguments(self) -> Mapping[str, Any]:
        return self.results.model._arguments

    def with_dummies(self, what: str) -> Adapter:
        return _OwnAdapter(self.results._with_dummies(what))
