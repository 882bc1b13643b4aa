"""The row source of a Dask DataFrame: all that models and fits ask of its partitions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from sm_hetero.design.covariates import side_terms
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, listing, user_frame, warn
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.fit import Fit, RowSource, Settings, VarianceFit
from sm_hetero.estimation.problem import SampleProblem
from sm_hetero.estimation.sums import ResidualTotals, ResponseTotals
from sm_hetero.inference.correlation import weights_within_clusters
from sm_hetero.inference.cov_types import covariance_of
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.ols_difference import OlsDifference
from sm_hetero.inference.sandwich import MULTIPLIERS
from sm_hetero.inference.variance_sandwich import VarianceSandwich, variance_sandwich
from sm_hetero.linalg.parts import Part, add_up
from sm_hetero.linalg.qr import EPS, Array
from sm_hetero.partitions.against_ols import difference_from, with_rows_drawn
from sm_hetero.partitions.clusters import cluster_covariance
from sm_hetero.partitions.error_variance import refit_by_passes
from sm_hetero.partitions.estimate import check_function, fit_partitions
from sm_hetero.partitions.expressions import Expressions
from sm_hetero.partitions.reader import UsedScope, header_of, refuse_values
from sm_hetero.partitions.sample import PartitionedSample
from sm_hetero.variance.base import VarianceFunction, input_of

# With no more rows than this a pass costs next to nothing, so the summary's is not put off.
FEW_ROWS = 100_000
# HC5 needs the largest leverage beforehand, and HC2-BM needs the rows for every new contrast.
_SANDWICHES = [name for name in MULTIPLIERS if name not in ("HC5", "HC2-BM")]
_COV_TYPES = ["nonrobust", "fixed scale", *_SANDWICHES, "cluster"]


@dataclass(eq=False)
class Partitions(RowSource):
    """Rows that are never in memory together, and their R factor at a fit's weights."""

    sample: PartitionedSample
    r: Array  # of [1 | X | y]
    log_weights: float
    pooled: SampleProblem | None = None  # the groups' R factors, if there are groups
    columns: Collection[Any] = ()  # that a pass reads beyond the model's own
    _residuals: ResidualTotals | None = field(default=None, init=False)
    _difference: OlsDifference | None = field(default=None, init=False)

    @classmethod
    def read(
        cls, formula: str, data: Any, function: VarianceFunction | None, absorb: Any, **others: Any
    ) -> Partitions:
        """Make the first pass."""
        if absorb is not None:
            raise HeteroError(
                "absorb= needs all the rows at once, so it cannot be used with a Dask DataFrame. "
                "Put the factor in the formula, as C(firm), or fit data.compute()."
            )
        check_function(function)
        reads = None if function is None else input_of(function)
        sample = PartitionedSample.read(formula, data, reads, **others)
        return cls(sample, sample.r, sample.factors.log_weights)

    def __deepcopy__(self, memo: Any) -> Partitions:
        return self

    def count(self, sample: Sample) -> int:
        """Return what the first pass counted."""
        return self.sample.nobs

    def require(self, what: str = "", remedy: str = "") -> NoReturn:
        """Refuse; by default, under the name of whatever the user's line called."""
        frames = inspect.stack(context=0)[1 : user_frame()[1] - 1]
        names = [frame.function for frame in frames if frame.function[0] not in "_<"]
        what = what or (names[-1] if names else "This")
        usual = "Fit data.compute(), or a sample such as data.sample(frac=0.01).compute()."
        raise HeteroError(
            f"{what} needs all the rows at once, and those of a Dask DataFrame are never in "
            f"memory together. {remedy or usual}"
        )

    def reduce(self, fit: Fit, job: Callable[[Fit], Part], merge: Callable[..., Part]) -> Part:
        """Make a pass."""
        return self.sample.reduce(fit, job, merge, self.columns)

    def ready_to_read(self, fit: Fit, spec: Any, what: str) -> tuple[Fit, Any]:
        """Let a fit know the columns' names, and learn the levels of any factors in ``spec``."""
        refuse_values(spec, what)
        header = header_of(self.sample.frame, UsedScope())
        fit = replace(fit, sample=replace(fit.sample, table=header))
        if spec is None or (spec in fit.sample.names and spec not in header):
            return fit, spec
        terms = side_terms(spec, header) or ()
        expressions = Expressions.of(terms, header)
        recipe = expressions.recipe(self.sample, fit, terms)
        return replace(fit, rows=replace(self, columns=expressions.columns)), recipe

    def solve(
        self,
        sample: Sample,
        function: VarianceFunction | None = None,
        settings: Settings | None = None,
    ) -> Fit:
        """Fit the rows: by FGLS with a variance function, else at their known weights."""
        covariates = None if function is None else self.sample.examples.covariates
        examples = replace(
            self.sample.examples, has_constant=sample.has_constant, covariates=covariates
        )
        whole = replace(self.sample, examples=examples)
        fit, r, log_weights, pooled = fit_partitions(whole, function, settings)
        return fit.with_rows_in(Partitions(whole, r, log_weights, pooled))

    def fit(
        self, sample: Sample, function: VarianceFunction | None, settings: Settings | None
    ) -> Fit:
        """Do what ``fit_sample`` does in memory."""
        fit = self.solve(sample, function, settings)
        if fit.nobs <= FEW_ROWS:
            assert isinstance(fit.rows, Partitions)
            fit.rows._sum_residuals(fit)
        return fit

    def covariance(self, fit: Fit, name: str, keywords: Mapping[str, Any]) -> Covariance:
        """Return a covariance that is a sum over partitions; ``groups`` names the clusters."""
        if name not in _COV_TYPES:
            types = listing(_COV_TYPES, limit=len(_COV_TYPES))
            self.require(f"cov_type={name!r}", f"Use one of {types}, or fit data.compute().")
        if "groups" in keywords:
            found = cluster_covariance(self.sample, fit.with_stated_scale(None), **keywords)
            # Only the names can show that the groups are nested, without another pass.
            if fit.sample.covariates and keywords["groups"] in fit.sample.covariates.variables:
                warning = f"{found.warning} {weights_within_clusters(fit, None)}".strip()
                return replace(found, warning=warning)
            return found
        return covariance_of(fit, name, **keywords)

    def response_totals(self, fit: Fit) -> ResponseTotals:
        """Take them from the factor, with no pass."""
        response = self.r[:, -1]
        whole, about_mean = float(response @ response), float(response[1:] @ response[1:])
        is_constant = about_mean <= (64 * EPS) ** 2 * whole
        return ResponseTotals(0.0 if is_constant else about_mean, whole, self.log_weights)

    def column_totals(self, fit: Fit) -> Array:
        """Take them from the factor, with no pass."""
        return self.r[:, 0] @ self.r[:, 0 if self.sample.has_intercept else 1 : -1]

    def residual_totals(self, fit: Fit) -> ResidualTotals:
        """Make one pass, when they are first needed."""
        try:
            return self._residuals or self._sum_residuals(fit)
        except Exception as error:  # of any file system or scheduler; the fit must outlive it
            _warn_unread(
                error,
                "the residuals' skew, kurtosis and Durbin-Watson, and the unweighted R² and sigma, "
                "are NaN",
            )
            self._residuals = ResidualTotals(*[np.nan] * 5)
            return self._residuals

    def _sum_residuals(self, fit: Fit) -> ResidualTotals:
        self._residuals = super().residual_totals(fit)
        return self._residuals

    def _summary_pass(self, fit: Fit, job: Callable[[Fit], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Let the same pass gather what the comparison with OLS needs."""
        if fit.whitener.is_identity:
            return super()._summary_pass(fit, job)
        *found, drawn = self.reduce(fit, partial(with_rows_drawn, job, fit.nobs), add_up)
        self._difference = difference_from(fit, drawn)
        return tuple(found)

    def moved_note(self, fit: Fit, cov_type: str) -> str:
        """Say which coefficients the weights have moved away from OLS."""
        if cov_type == "cluster":
            return (
                "With clusters, a Dask fit cannot check whether weighting has moved the "
                "coefficients away from OLS. Use compare_with_ols() on a fit of data.compute()."
            )
        self.residual_totals(fit)
        return self._difference.note() if self._difference else ""

    def variance_sandwich(self, fit: Fit, cov_type: str) -> VarianceSandwich | None:
        """Make two passes for groups, else three. Clusters get none, as the results then say."""
        try:
            return None if cov_type == "cluster" else variance_sandwich(fit, None)
        except Exception as error:  # as in residual_totals
            _warn_unread(error, "the variance model's tests and intervals assume normal errors")
            return None

    def error_variance(self, fit: Fit, variance: VarianceFit) -> ErrorVariance:
        """Refit the function. Groups need no pass; covariates need one for each step."""
        if self.pooled is None:
            return refit_by_passes(fit, variance)
        return ErrorVariance.of(self.pooled, variance.params)


def _warn_unread(error: Exception, result: str) -> None:
    warn(
        f"The Dask DataFrame could not be read again ({type(error).__name__}: {error}). So "
        f"{result}. The estimates and their errors stand."
    )
