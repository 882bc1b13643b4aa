"""Inference on the variance function itself: its table, its intervals and its test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from sm_hetero.correlation.estimate import observed_covariance
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.correlated import at_constant_variance
from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import SampleProblem
from sm_hetero.inference.covariance import inverse_and_rank
from sm_hetero.inference.dependence import FEW_CLUSTERS
from sm_hetero.inference.significance import HypothesisTest, chi2_test, f_test, with_f_form
from sm_hetero.inference.variance_intervals import likelihood_intervals
from sm_hetero.inference.variance_sandwich import VarianceSandwich
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import solve
from sm_hetero.variance.base import LIKELIHOOD_METHODS
from sm_hetero.variance.jacobian import Dense
from sm_hetero.variance.known import Heterogeneity, excess_at

_NULL = "the variance is constant"
_NORMAL = "It assumes normal errors."
_FEW_DF = 10  # behind an excess
_FURTHEST = 20  # standard errors, past which a normal likelihood's shape means nothing
_HEAVY_TAILS = 0.08  # excess kurtosis over the root of the df: a kurtosis of 5 at 600 rows
_SMALL_GROUP = 9  # in the coverage study, groups of 6 fall short and groups of 9 do not


def variance_inference(fit: Fit, sandwich: VarianceSandwich | None = None) -> VarianceInference:
    """Return the inference that suits a fit's variance parameters, by a sandwich if given one."""
    assert fit.variance is not None
    if fit.variance.model.traits.is_excess:
        return _ExcessInference(fit, fit.variance, sandwich)
    if sandwich is not None and sandwich.cov.ndim == 1:  # so each group has fewer df
        return _RobustGroups(fit, replace(fit.variance, df=2 / sandwich.cov), sandwich)
    if sandwich is not None:
        return _Robust(fit, replace(fit.variance, cov=sandwich.cov), sandwich)
    kind = VarianceInference if fit.variance.sizes is None else _GroupInference
    return kind(fit, fit.variance)


@dataclass(frozen=True, eq=False)
class VarianceInference:
    """For parameters that have a covariance matrix, if their precision is known at all."""

    fit: Fit
    variance: VarianceFit
    sandwich: VarianceSandwich | None = None

    def assumption(self) -> str:
        """Say what the standard errors and intervals rest on."""
        if self.sandwich is not None:
            return ""
        return "The variance model's tests and intervals assume normal errors."

    def shortfall(self) -> str:
        """Say when even a sandwich cannot bound the level of the variance."""
        if self.sandwich is None:
            return ""
        kurtosis, df = self.fit.residual_totals.kurtosis, self.sandwich.df
        if kurtosis - 3 > _HEAVY_TAILS * np.sqrt(df):
            why = f"The residuals' kurtosis is {kurtosis:.1f}. With tails so heavy"
        elif df < FEW_CLUSTERS:
            why = "So few rows or clusters cannot show the errors' tails. If those are heavy"
        else:
            return ""
        return (
            f"{why}, much of a variance can lie in rare rows that this sample lacks. So the upper "
            "limit of a variance, or of an intercept, is often too low. Slopes and variance_test() "
            "suffer far less."
        )

    def table(self) -> pd.DataFrame:
        """Return a row for each parameter."""
        variance, columns = self.variance, {"coef": self.variance.params}
        if variance.cov is not None:
            se = np.sqrt(variance.cov.diagonal())
            se[se == 0] = np.nan  # as of an exponent whose coefficient is 0, which has no effect
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio = variance.params / se
            name, null = ("z", stats.norm()) if variance.df is None else ("t", stats.t(variance.df))
            null = null if self.sandwich is None else stats.t(self.sandwich.df)
            columns |= {"se": se, name: ratio, "pvalue": 2 * null.sf(np.abs(ratio))}
        return pd.DataFrame(columns, variance.labels)

    def brief_table(self, most: int) -> tuple[pd.DataFrame, str]:
        """Return the rows for a summary, and words for its title if they are not all."""
        return self.table(), ""

    def caution(self) -> str:
        """Say when standard errors that allow for the estimated weights still fall short."""
        return ""

    def intervals(self, alpha: float) -> pd.DataFrame:
        """Return a lower and an upper limit for each parameter."""
        if not self.variance.count:
            function = self.variance.function
            raise HeteroError(f"{function!r} has no estimated parameter to give limits for.")
        is_joint = self._rows_were_mixed() and self.sandwich is None
        limits = self._limits_if_correlated(alpha) if is_joint else self._limits(alpha)
        return pd.DataFrame(limits, self.variance.labels, ["lower", "upper"])

    def _rows_were_mixed(self) -> bool:
        """Tell whether the variances were estimated from correlated rows, as by all but "loo"."""
        method = self.variance.settings.method
        if self.fit.correlation and METHODS[method].textbook:
            raise HeteroError(
                f"With correlation=, method={method!r} does not tell how precise the parameters of "
                f"{self.variance.function!r} are. Fit with method='reml'."
            )
        return bool(self.fit.correlation) and method in LIKELIHOOD_METHODS

    def _limits_if_correlated(self, alpha: float) -> Array:
        """Return Wald limits from the observed information; for groups, of the log variances."""
        likelihood, position = self._with_rows().joint_likelihood()
        assert self.fit.correlation is not None
        cov = observed_covariance(likelihood, position, self.fit.correlation.on_bound)
        half = stats.norm.isf(alpha / 2) * np.sqrt(cov.diagonal())
        limits = np.transpose([likelihood.params_at(position + shift) for shift in (-half, half)])
        bounds = self.variance.model.search(self.fit.z).coordinates
        return np.clip(limits.T, bounds.lower, bounds.upper).T

    def _limits(self, alpha: float) -> Array:
        variance = self.variance
        if variance.settings.method in LIKELIHOOD_METHODS:
            return likelihood_intervals(self._with_rows(), variance, stats.norm.isf(alpha / 2))
        if variance.cov is None:
            raise HeteroError(
                f"method={variance.settings.method!r} does not tell how precise the parameters of "
                f"{variance.function!r} are. Fit with method='reml'."
            )
        half = stats.t.isf(alpha / 2, variance.df or np.inf) * np.sqrt(variance.cov.diagonal())
        return variance.params[:, None] + half[:, None] * [-1, 1]

    def _with_rows(self) -> Fit:
        self.fit.rows.require("variance_conf_int")
        return self.fit

    def _has_errors(self) -> bool:
        return self.variance.cov is not None

    def test(self) -> HypothesisTest:
        """Test a constant variance against the fitted function."""
        fit, variance, flat = self.fit, self.variance, None
        if variance.function.fixed_scale:
            raise HeteroError(
                f"A constant variance is no case of {variance.function!r}, whose scale is fixed. "
                "goodness_of_fit() tests whether known variances account for the scatter."
            )
        is_mixed = variance.beyond_scale and self._rows_were_mixed()
        if not (variance.beyond_scale and self._has_errors()):
            raise HeteroError(
                f"{variance.function!r} has no estimated parameter with a standard error, beside "
                "the scale, to test. Use results.ols_results.breusch_pagan() instead."
            )
        if design := variance.model.traits.design:
            constant = solve(design(fit.z), np.ones(len(fit.z)), polish=False)
            if constant.ssr > 1e-18 * len(fit.z):
                raise HeteroError(
                    f"{variance.function!r} has no intercept, so a constant variance is not a case "
                    "of it. Use results.ols_results.breusch_pagan() instead."
                )
            flat = constant.params
        null = _NULL if fit.sample.weights is None else f"{_NULL}, given the known weights"
        if variance.settings.method in LIKELIHOOD_METHODS and self.sandwich is None:
            settings = variance.settings
            smaller = at_constant_variance(fit.sample, settings) if is_mixed else fit.first_stage
            return _likelihood_ratio(fit, smaller, variance, null)
        return self._wald(null, flat)

    def _wald(self, null: str, flat: Array | None) -> HypothesisTest:
        """Test that the parameters lie in the direction ``flat``, of a constant variance."""
        variance, count = self.variance, self.variance.beyond_scale
        if flat is None or variance.cov is None:
            raise HeteroError(
                f"{variance.function!r} has no Wald test of a constant variance. Fit with "
                "method='reml' for a likelihood-ratio test."
            )
        precision, _ = inverse_and_rank(variance.cov)
        level = flat @ precision @ variance.params / (flat @ precision @ flat)
        departure, name = variance.params - level * flat, f"Wald test of {variance.function!r}"
        test = self._test_of(name, null, departure @ precision @ departure)
        return (
            with_f_form(test, test.statistic / count, (count, int(np.asarray(variance.df))))
            if self.sandwich is None
            else test
        )

    def _test_of(self, name: str, null: str, chi2: float) -> HypothesisTest:
        count, sandwich = self.variance.beyond_scale, self.sandwich
        if sandwich is None:
            return chi2_test(name, null, chi2, count, _NORMAL)
        name, df = f"Robust {name}", (count, int(sandwich.df))
        if sandwich.df < self.fit.df_resid - self.variance.count:  # that of the clusters
            return f_test(name, null, chi2 / count, df)
        return with_f_form(chi2_test(name, null, chi2, count), chi2 / count, df)


class _Robust(VarianceInference):
    """For parameters whose covariance is a sandwich."""

    sandwich: VarianceSandwich

    def table(self) -> pd.DataFrame:
        is_by_group = self.variance.sizes is not None
        return variance_inference(self.fit).table() if is_by_group else super().table()

    def _limits(self, alpha: float) -> Array:
        fit, plain = self.fit, self.fit.variance
        assert plain is not None and plain.cov is not None
        half = stats.t.isf(alpha / 2, self.sandwich.df) * np.sqrt(self.sandwich.cov.diagonal())
        is_likelihood = plain.settings.method in LIKELIHOOD_METHODS and not fit.correlation
        wald = plain.params[:, None] + half[:, None] * [-1, 1]
        if not is_likelihood or (bounds := plain.model.search(fit.z).coordinates).linear:
            return wald
        # The profile keeps its shape and its bounds, and is read as much further out.
        se = np.sqrt(plain.cov.diagonal())
        points = np.divide(half, se, out=np.full(len(se), stats.norm.isf(alpha / 2)), where=se > 0)
        if points.max() > _FURTHEST:
            return np.clip(wald.T, bounds.lower, bounds.upper).T
        return likelihood_intervals(self._with_rows(), plain, points)

    def _wald(self, null: str, flat: Array | None) -> HypothesisTest:
        """Unless the estimate is a regression, test the log variances, whatever the parameters."""
        variance, z = self.variance, self.fit.z
        if METHODS[variance.settings.method].textbook:
            return super()._wald(null, flat)
        slopes = (
            Dense(np.asarray(variance.model.jacobian(variance.params, z))).without_scale().matrix
        )
        scaled = slopes * np.sqrt(self.sandwich.cov.diagonal())
        axes, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        axes = axes[:, : min(variance.beyond_scale, np.sum(sizes > 1e-10 * sizes[0]))]
        logs, moved = np.log(variance.model.variances(variance.params, z)) @ axes, axes.T @ slopes
        precision, _ = inverse_and_rank(moved @ self.sandwich.cov @ moved.T)
        return self._test_of(f"Wald test of {variance.function!r}", null, logs @ precision @ logs)


class _ExcessInference(VarianceInference):
    """For an excess over known variances, whose estimate is too skewed for a z-test."""

    def table(self) -> pd.DataFrame:
        table = super().table().filter(["coef", "se"])
        if self.sandwich is not None and "se" in table:
            table["se"] = np.sqrt(self.sandwich.cov.diagonal())
        return table

    def caution(self) -> str:
        few = self.fit.df_resid < _FEW_DF
        return "With so few rows they can still fall short, if the known variances differ." * few

    def _limits(self, alpha: float) -> Array:
        """Find the excesses at which Q is a tail point of chi-square (Viechtbauer, 2007)."""
        problem = SampleProblem.of(self._with_rows().sample, self.variance.model)
        variances = partial(self.variance.model.variances, z=problem.z)
        df = self.fit.df_resid if self.sandwich is None else self.sandwich.df
        points = stats.chi2.isf([alpha / 2, 1 - alpha / 2], df) * self.fit.df_resid / df
        return np.array([[excess_at(problem.rows, variances, point) for point in points]])


class _GroupInference(VarianceInference):
    """For a parameter a group, each with degrees of freedom of its own."""

    def _variances(self) -> Array:
        model, params = self.variance.model, self.variance.params
        changed = "variance" in model.changed
        return model.variances(params, np.arange(len(params))) if changed else params

    def _df(self) -> Array:
        if self.variance.df is None:  # as in a file of format 1, after ML or REML
            return np.bincount(self._with_rows().z, 1 - self.fit.hat)
        return np.asarray(self.variance.df)

    def _has_errors(self) -> bool:
        return True

    def table(self) -> pd.DataFrame:
        variance, variances = self.variance, self._variances()
        relative_sd = np.sqrt(variances / variance.first_mse)
        columns = {"nobs": variance.sizes, "variance": variances, "relative_sd": relative_sd}
        return pd.DataFrame(columns, variance.labels)

    def brief_table(self, most: int) -> tuple[pd.DataFrame, str]:
        table, order, half = self.table(), np.argsort(self.variance.params), most // 4
        if len(table) <= most:
            return table, ""
        which = f", the {half} least and most variable of {len(table):,} groups"
        return table.iloc[np.r_[order[:half], order[-half:]]], which

    def caution(self) -> str:
        small = np.asarray(self.variance.sizes).min() < _SMALL_GROUP
        if not (small and METHODS[self.variance.settings.method].iterates):
            return ""
        return "After iterating on groups this small they can fall short; prefer fit('loo')."

    def _limits(self, alpha: float) -> Array:
        """Read each group's sum of squares against chi-square, on its residual df."""
        variance = self.variance
        if "variance" in variance.model.changed:  # so a parameter is no mean square
            return super()._limits(alpha)
        df = self._df()
        squares = variance.params * (variance.sizes if variance.settings.method == "ml" else df)
        return (squares / stats.chi2.isf([[alpha / 2], [1 - alpha / 2]], df)).T

    def _wald(self, null: str, flat: Array | None) -> HypothesisTest:
        # The exact mean and variance of ln(chi2 / df) keep the size right for small groups.
        variance, half = self.variance, self._df() / 2
        logs = np.log(self._variances()) - special.digamma(half) + np.log(half)
        precision = 1 / special.polygamma(1, half)
        statistic = precision @ (logs - np.average(logs, weights=precision)) ** 2
        name = f"Wald test of {variance.function!r}, on the log variances"
        return self._test_of(name, null, statistic)


class _RobustGroups(_GroupInference):
    """For groups whose degrees of freedom are those that a sandwich implies."""

    sandwich: VarianceSandwich

    def _limits(self, alpha: float) -> Array:
        # A sum of squares is worth at least its largest term. The tail allows for few clusters.
        df, tail = (
            np.maximum(self._df(), 1),
            stats.norm.sf(stats.t.isf(alpha / 2, self.sandwich.df)),
        )
        return (self.variance.params * df / stats.chi2.isf([[tail], [1 - tail]], df)).T


def q_test(found: Heterogeneity) -> HypothesisTest:
    """Read the weighted sum of squares at known variances against chi-square."""
    null, note = "the known variances account for the scatter", f"I² is {found.i_squared:.2%}."
    return chi2_test("Cochran's Q", null, found.q, found.df, note)


def _likelihood_ratio(fit: Fit, constant: Fit, variance: VarianceFit, null: str) -> HypothesisTest:
    method = variance.settings.method
    gain = constant.deviance(method == "reml") - fit.deviance(method == "reml")
    name = f"Likelihood-ratio test of {variance.function!r} ({method.upper()})"
    note = _NORMAL
    if variance.model.search(fit.z).coordinates.bounded:
        note += " A constant variance lies on a bound of this function, so the p-value is rough."
    return chi2_test(name, null, gain, variance.beyond_scale, note)
