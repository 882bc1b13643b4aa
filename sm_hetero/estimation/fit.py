"""A solved model: what estimation returns, and what inference and diagnostics start from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.correlation.estimate import CorrelationFit
from sm_hetero.correlation.likelihood import JointLikelihood
from sm_hetero.design.carrier import with_values
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample, with_dummies
from sm_hetero.errors import HeteroError, check_count, check_option
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import SampleProblem, covariate_values, follows_fit
from sm_hetero.estimation.residual_distribution import ResidualDistribution
from sm_hetero.estimation.sums import ResidualTotals, ResponseTotals, part_sums
from sm_hetero.linalg.effects import linear_mean
from sm_hetero.linalg.parts import Part, add_up
from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import Solution, solve
from sm_hetero.linalg.system import System
from sm_hetero.linalg.whitener import Weights, Whitener
from sm_hetero.variance.base import VarianceFunction, input_of
from sm_hetero.variance.jacobian import Jacobian
from sm_hetero.variance.known import Heterogeneity
from sm_hetero.variance.model import VarianceModel


@dataclass(frozen=True)
class Settings:
    """How a variance function is to be estimated."""

    method: str = "twostep"
    maxiter: int = 200
    tol: float = 1e-8  # on the change in any row's log variance

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)
        check_count("maxiter", self.maxiter)
        if not self.tol > 0:
            raise HeteroError(f"tol must be positive; got {self.tol!r}.")


@dataclass(frozen=True, eq=False)
class VarianceFit:
    """An estimated variance function."""

    model: VarianceModel
    settings: Settings
    params: Array
    labels: pd.Index  # of the parameters
    count: int  # of the free parameters, the scale among them; 0 if none was estimated
    cov: Array | None
    df: float | Array | None  # of the auxiliary regression, or behind each group's variance
    sizes: Array | None  # of the groups
    mean_params: Array  # the coefficients, with any absorbed effects, that _fitted stands for
    first_mse: float  # the first stage's sum of squares over n
    converged: bool
    iterations: int
    notes: tuple[str, ...]  # each one is warned of, and shown in the summary
    # The variance is this times the function. It is set only if the weights are not the function's
    # own, since otherwise the weighted MSE plays that part.
    factor: float | None = None
    correlation: CorrelationFit | None = None  # estimated along with it
    heterogeneity: Heterogeneity | None = None  # if the rows came with their variances

    @property
    def function(self) -> VarianceFunction:
        """The function, as the user gave it."""
        return self.model.function

    @property
    def beyond_scale(self) -> int:
        """How many parameters it has more than a constant variance."""
        return self.count if self.function.fixed_scale else max(self.count - 1, 0)

    @property
    def with_correlations(self) -> int:
        """How many parameters the errors have more than independent ones of a constant variance."""
        return self.beyond_scale + (len(self.correlation.position) if self.correlation else 0)

    @property
    def self_weighting(self) -> int:
        """Through how many parameters a row's residual can move its own weight."""
        return 0 if METHODS[self.settings.method].leaves_own_out else self.count

    def jacobian(self, z: Array) -> Jacobian:
        """Return the derivatives of some rows' log variances, in the parameters and the scale."""
        jacobian = self.model.jacobian(self.params, z)
        return jacobian if self.model.traits.has_scale and self.count else jacobian.with_scale()


class RowSource:
    """
    Answers whatever depends on where a fit's rows are. This one finds them in the fit's sample.

    ``Partitions`` reads them from a Dask DataFrame, and ``Absent`` has lost them. So code that can
    work a part at a time calls ``fit.reduce``, and code that cannot calls ``require`` first.
    """

    # Those of the residuals that were kept in place of the rows, by kind.
    distributions: Mapping[str, ResidualDistribution] = {}

    def count(self, sample: Sample) -> int:
        """Return the number of rows."""
        return len(sample)

    def require(self, what: str = "", remedy: str = "") -> None:
        """Refuse ``what`` unless all the rows are in memory."""

    def reduce(self, fit: Fit, job: Callable[[Fit], Part], merge: Callable[..., Part]) -> Part:
        """Run a job on each part's share of a fit. ``merge`` joins a list of answers, in order."""
        self.require()
        return job(fit)

    def ready_to_read(self, fit: Fit, spec: Any, what: str) -> tuple[Fit, Any]:
        """Return a fit and a ``spec`` of further columns, such that every part reads them alike."""
        return fit, spec

    def solve(self, sample: Sample) -> Fit:
        """Fit the rows at their known weights."""
        self.require()
        return Fit.of(sample)

    def response_totals(self, fit: Fit) -> ResponseTotals:
        """Return what R² and the likelihood need."""
        total = partial(fit.whitener.total_ss, fit.sample.y)
        return ResponseTotals(total(centred=True), total(centred=False), fit.whitener.log_det)

    def residual_totals(self, fit: Fit) -> ResidualTotals:
        """Return what the rest of the summary needs."""
        spread = np.sqrt(fit.solution.ssr / fit.nobs) or 1.0
        (parts,) = self._summary_pass(fit, partial(_sums_of_part, spread))
        totals = ResidualTotals.of(parts, fit.solution.ssr / spread**2)
        if not (subjects := fit.sample.subjects):
            return totals
        # Only the steps within subjects count, scaled so that independence still gives about 2.
        steps = (fit.wresid - fit.wresid[subjects.previous])[subjects.is_later] / spread
        return totals._replace(durbin_watson=float(np.mean(steps**2)) * (1 - 1 / fit.nobs))

    def _summary_pass(self, fit: Fit, job: Callable[[Fit], tuple[Any, ...]]) -> tuple[Any, ...]:
        return self.reduce(fit, job, add_up)

    def column_totals(self, fit: Fit) -> Array:
        """Return the weighted sum of each regressor."""
        self.require()
        return fit.whitener.transposed(fit.whitener.whiten(np.ones(fit.nobs))) @ fit.sample.x

    def error_variance(self, fit: Fit, variance: VarianceFit) -> ErrorVariance | None:
        """Return the variance function, refitted for prediction intervals."""
        return ErrorVariance.of(SampleProblem.of(fit.sample, variance.model), variance.params)


IN_MEMORY = RowSource()


def _sums_of_part(spread: float, part: Fit) -> tuple[list[Array]]:
    return ([part_sums(part.sample.y, part.sample.has_constant, part.resid, part.wresid, spread)],)


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved model: its rows, the structure of its errors and, if that was estimated, how."""

    sample: Sample
    whitener: Whitener
    solution: Solution
    variance: VarianceFit | None = None
    rows: RowSource = IN_MEMORY  # if they are elsewhere, the sample only describes them
    stated_scale: float | None = None  # by the covariance type, so another type sheds it

    @classmethod
    def at(cls, sample: Sample, whitener: Whitener) -> Fit:
        """Solve a sample whose errors have a given structure."""
        system = whitener.applied_to(sample.system)
        return cls(sample, whitener, system.solve())._knowing(system)

    @classmethod
    def of(cls, sample: Sample) -> Fit:
        """Solve a sample at its known weights."""
        return cls.at(sample, Weights(sample.weights))

    def _knowing(self, system: System | None) -> Fit:
        if system is not None:
            vars(self)["system"] = system
        return self

    def with_mean(self, sample: Sample) -> Fit:
        """Fit other regressors, or another response, on the same rows and with the same errors."""
        return Fit.at(sample, self.whitener)

    def with_variance(self, variance: VarianceFit | None) -> Fit:
        """Return the same fit, with another account of where its weights came from."""
        return replace(self, variance=variance)._knowing(vars(self).get("system"))

    def with_stated_scale(self, scale: float | None) -> Fit:
        """Return the same fit with its scale fixed by the user; with None, no longer so."""
        if scale == self.stated_scale:
            return self
        fit = copy(self)  # nothing that is cached depends on the scale
        vars(fit)["stated_scale"] = scale
        return fit

    def with_dummies(self, what: str) -> Fit:
        """Return the same fit with any absorbed effects written out, which ``what`` needs."""
        if not self.sample.absorbed:
            return self
        sample, variance = with_dummies(self.sample, what), self.variance
        if variance is not None and follows_fit(sample):
            mean = linear_mean(variance.mean_params, self.sample.x, self.sample.absorbed.levels)
            variance = replace(variance, mean_params=solve(sample.x, mean).params)
        fit = self.with_mean(sample).with_variance(variance)
        return fit.with_stated_scale(self.stated_scale)

    @cached_property
    def system(self) -> System:
        """The least-squares problem that was solved."""
        return self.whitener.applied_to(self.sample.system)

    @property
    def projection(self) -> Projection:
        """The projection on the whitened regressors, and on any absorbed dummies."""
        return self.system.projection(self.solution)

    @property
    def weights_estimated(self) -> bool:
        """Whether the weights depend on the response."""
        if self.variance is None:
            return False
        return self.variance.count > 0 or follows_fit(self.sample) or bool(self.correlation)

    @property
    def correlation(self) -> CorrelationFit | None:
        """The estimated correlation of the errors, if they have one."""
        return self.variance.correlation if self.variance else None

    @cached_property
    def correlation_with_se(self) -> CorrelationFit:
        """That estimate, with its standard errors."""
        found = self.correlation
        assert found is not None
        return found if found.se is not None else found.with_se(*self.joint_likelihood())

    def joint_likelihood(self) -> tuple[JointLikelihood, Array]:
        """Return the likelihood of the variances and the correlation, and the fit's position."""
        sample, variance = self.sample, self.variance
        assert sample.subjects and variance and variance.correlation
        likelihood = JointLikelihood(
            sample.system.with_response(self.resid),
            CorrelationModel(sample.subjects),
            variance.model,
            self.z,
            variance.params,
            restricted=variance.settings.method != "ml",
            in_params=True,
        )
        df = self.df_resid if likelihood.restricted else len(sample)
        scale = self.solution.ssr / df
        return likelihood, likelihood.position(scale, variance.correlation.position)

    @cached_property
    def z(self) -> Array:
        """The variance function's covariates, or group numbers, at the fit's own rows."""
        return covariate_values(self.sample)

    @cached_property
    def error_variance(self) -> ErrorVariance | None:
        """The function refitted for prediction; None if nothing of it was estimated, or kept."""
        if self.variance is None or not self.variance.count:
            return None
        if self.correlation:  # the refit takes the rows to be independent
            return None
        return self.rows.error_variance(self, self.variance)

    @property
    def nobs(self) -> int:
        """The number of rows, wherever they are."""
        return self.rows.count(self.sample)

    def reduce(self, job: Callable[[Fit], Part], merge: Callable[[list[Part]], Part]) -> Part:
        """Run a job on each part of the rows, at the estimates from all, and merge its answers."""
        return self.rows.reduce(self, job, merge)

    @cached_property
    def response_totals(self) -> ResponseTotals:
        """What R² and the likelihood need of the rows."""
        return self.rows.response_totals(self)

    @cached_property
    def residual_totals(self) -> ResidualTotals:
        """What the rest of the summary needs of them."""
        return self.rows.residual_totals(self)

    def with_rows_in(self, rows: RowSource) -> Fit:
        """Return the estimates alone, which leave it to another source to answer for the rows."""
        whitener = self.whitener.take(np.zeros(0, dtype=int))
        solution = replace(self.solution, resid=None)
        variance = self.variance
        if variance is not None:
            bare = with_values(variance.function, [input_of(variance.function).spec], lambda _: ...)
            correlation = self.correlation and self.correlation_with_se
            model = replace(variance.model, function=bare)
            variance = replace(variance, model=model, correlation=correlation)
        sample = self.sample.without_rows()
        return replace(
            self, sample=sample, whitener=whitener, solution=solution, variance=variance, rows=rows
        )

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self.nobs - self.solution.rank

    @property
    def mse(self) -> float:
        """The weighted mean squared error."""
        return self.solution.ssr / self.df_resid

    def deviance(self, restricted: bool) -> float:
        """Return -2 log likelihood, up to a constant that fits of one mean share."""
        df, log_det = (self.df_resid, self.solution.log_det) if restricted else (self.nobs, 0.0)
        return df * np.log(self.solution.ssr) + log_det - self.whitener.log_det

    @property
    def known_scale(self) -> float | None:
        """The scale if it is not to be estimated. Every test and residual follows this."""
        return self.stated_scale or (1.0 if self.whitener.is_absolute else None)

    @property
    def known_variances(self) -> Array | None:
        """The variances that the rows came with, without any excess."""
        if self.variance is None or self.variance.heterogeneity is None:
            return None
        known = self.variance.model.known_part(self.variance.params, self.z)
        return known if self.sample.weights is None else known / self.sample.weights

    @property
    def scale(self) -> float:
        """The variance of a whitened error."""
        return self.known_scale or self.mse

    @property
    def scale_df(self) -> float:
        """The degrees of freedom behind the scale."""
        return np.inf if self.known_scale else self.df_resid

    @cached_property
    def first_stage(self) -> Fit:
        """The fit of the same rows at the known weights alone."""
        return self.rows.solve(self.sample)

    @cached_property
    def resid(self) -> Array:
        """The residuals, in the response's units."""
        return self.whitener.unmixed(self.solution.residuals(self.system.x, self.system.y))

    @cached_property
    def wresid(self) -> Array:
        """The whitened residuals."""
        return self.whitener.whiten(self.resid)

    @cached_property
    def fitted(self) -> Array:
        """The fitted means."""
        if self.solution.resid is None and not self.sample.absorbed:
            return self.sample.x @ self.solution.params
        return self.sample.y - self.resid

    @cached_property
    def hat(self) -> Array:
        """The leverages of the whitened problem."""
        return self.projection.leverage()

    def basis(self) -> Array:
        """Return orthonormal columns for the whitened regressors. Too large to cache."""
        return self.projection.rows()


def has_own_means(fit: Fit, groups: Grouping) -> bool:
    """Tell whether the model fits the mean of every group, so that its residuals cancel."""
    weighted = fit.whitener.transposed(fit.wresid)
    return bool(np.abs(groups.total(weighted)).max() <= 1e-8 * np.linalg.norm(weighted))
