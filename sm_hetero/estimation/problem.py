"""
What a method of estimation works on: rows, a variance function, and its covariates.

Variances have a leading axis of responses. A :class:`Problem` has many, for the bootstrap, and
marks one that fails by NaN. A :class:`SampleProblem` has the user's one, and says why it fails.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sm_hetero.design.covariates import Covariates
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import FITTED
from sm_hetero.errors import DataError, EstimationError, HeteroError, counted
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import Solution
from sm_hetero.linalg.weighted import MatrixFit, MatrixRows, Rows, WeightedFit
from sm_hetero.variance.base import Residuals, VarianceEstimate, is_usable
from sm_hetero.variance.likelihood import LikelihoodValue
from sm_hetero.variance.model import VarianceModel

_Self = TypeVar("_Self", bound="Problem")


@dataclass(frozen=True, eq=False)
class Problem:
    """Many responses on the same regressors, for a function that takes batches."""

    sample: Sample
    model: VarianceModel
    rows: Rows
    z: Array  # of those rows; it has a leading axis of responses if it follows their fits
    first: WeightedFit  # at the known weights

    @property
    def follows_fit(self) -> bool:
        """Whether the covariates change with the fitted mean."""
        return follows_fit(self.sample)

    def following(self: _Self, fit: WeightedFit) -> _Self:
        """Bring the covariates up to date with a fit."""
        if not self.follows_fit:
            return self
        return replace(self, z=_covariates_of_each(self.sample, fit.fitted))

    def take(self: _Self, responses: Array) -> _Self:
        """Keep the responses that are marked. ``first`` stays whole."""
        if responses.all():
            return self
        z = self.z[responses] if self.z.ndim == 3 else self.z
        return replace(self, rows=self.rows.take(responses), z=z)

    def estimate(self, resid: Array, iterating: bool = False) -> VarianceEstimate:
        """Return the two-step estimate from some residuals."""
        return VarianceEstimate(self.model.function.fit(self.z, resid))

    def variance(self, params: Array) -> Array:
        """Return the rows' variances."""
        variance = self.model.variances(params, self.z)
        if is_usable(variance.ravel("K")):
            return variance
        return np.where(is_usable(variance)[:, None], variance, np.nan)

    def starts(self, resid: Array) -> Iterator[Array]:
        """Yield rows of parameters from which to climb a likelihood. Some may not be usable."""
        return self.model.starts(self.z, resid, lambda some: self.estimate(some).params)

    def check_count(self, count: int) -> None:
        """Refuse a likelihood with more free parameters than the rows can bear."""

    def check_collapse(self, here: LikelihoodValue, method: str, by_leverage: bool) -> None:
        """Refuse a likelihood that is heading for a variance of zero."""

    def refuse_swings(self, swinging: Array, rounds: int) -> None:
        """Refuse weights that keep leaping, in the rows that are marked."""


@dataclass(frozen=True, eq=False)
class SampleProblem(Problem):
    """The user's own response. Its estimates have no leading axis."""

    rows: MatrixRows
    first: MatrixFit
    last: MatrixFit | None = None  # where a search ended, with the first residuals as the response

    @classmethod
    def of(cls, sample: Sample, model: VarianceModel, passes: int = 0) -> SampleProblem:
        """Set up a sample, on one R factor a group if that saves time over some ``passes``."""
        rows = MatrixRows(sample.system, sample.y, is_searched=passes > 1)
        z = covariate_values(sample)
        if passes and model.can_pool:
            rows, z = rows.pooled(z, np.bincount(z), passes)
        return cls.of_rows(sample, model, rows, z)

    @classmethod
    def of_rows(
        cls, sample: Sample, model: VarianceModel, rows: MatrixRows, z: Array
    ) -> SampleProblem:
        """Set up any rows that stand for a sample. ``z`` holds their covariates or groups."""
        problem = cls(sample, model, rows, z, rows.solve())
        refuse_too_few_rows(sample, problem.first.rank, problem.nobs)
        if problem.first.solution.is_exact and not model.function.fixed_scale:
            raise EstimationError(
                f"The regressors fit {sample.response} exactly, so there is no error variance to "
                "model. Use ols()."
            )
        if not problem.follows_fit:
            model.check_sample(sample, z)
        return problem

    @property
    def nobs(self) -> int:
        """The number of observations that the rows stand for."""
        counts = self.rows.counts
        return len(self.rows.y) if counts is None else round(counts.sum())

    def following(self, fit: WeightedFit) -> SampleProblem:
        """Bring the covariates up to date with a fit."""
        if not self.follows_fit:
            return self
        sample = at_fitted(self.sample, self.model, fit.fitted[0])
        return replace(self, sample=sample, z=covariate_values(sample))

    def solution_at(self, weights: Array) -> Solution | None:
        """Return the solution under some weights, if a search has found it already."""
        last = self.last
        if (
            last is None
            or last.system.has_effects
            or not np.array_equal(np.asarray(last.system.weights), weights)
        ):
            return None
        return last.solution.shifted(self.first.solution.params)

    def with_overrides_tried(self) -> SampleProblem:
        """Find out, on these rows, which of a subclass's overrides change anything."""
        if not self.model.changed:
            return self
        z = self.following(self.first).z
        return replace(self, model=self.model.tried_on(z, self.first.resid[0]))

    def residuals(self, values: Array) -> Residuals:
        """Describe some residuals to the function."""
        rounding_ss = self.first.solution.rounding_ss
        return Residuals(values, self.z, rounding_ss, self.first.rank, self.rows, self.sample)

    def estimate(self, resid: Array, iterating: bool = False) -> VarianceEstimate:
        """Return the two-step estimate from some residuals."""
        return self.model.two_step(replace(self.residuals(resid[0]), iterating=iterating))

    def variance(self, params: Array) -> Array:
        """Return the rows' variances; infinite for a row that is to be left out."""
        params = params.ravel()
        variance = self.model.checked_variances(params, self.z, self.sample.table)
        if (held := self.model.held_rows(params, self.z)) and held.why_dropped:
            variance = np.where(held.rows, np.inf, variance)
            if len(variance) - held.rows.sum() <= self.first.rank:
                raise EstimationError(
                    f"Too few rows are left once those with {held.why_dropped} are dropped. "
                    f"{self.model.wording.remedy}"
                )
        return variance[None]

    def check_count(self, count: int) -> None:
        """Refuse a likelihood with more free parameters than the rows can bear."""
        self.model.check_count(count, self.nobs, self.first.rank)

    def check_collapse(self, here: LikelihoodValue, method: str, by_leverage: bool) -> None:
        """Refuse a likelihood that is heading for a variance of zero."""
        if not np.isfinite(here.value[0]):
            return
        exact = np.zeros(len(self.z), dtype=bool)
        if by_leverage:
            exact = here.jacobian.uninformed_rows(here.fit.leverage[0])
        self.model.check_collapse(here.variance[0], exact, self.residuals(np.empty(0)), method)

    def refuse_swings(self, swinging: Array, rounds: int) -> None:
        """Refuse weights that keep leaping, in the rows that are marked."""
        raise EstimationError(
            f"The weights of {self.model!r} do not settle, since some fitted means are near zero. "
            "Such a row gets an extreme weight, which moves the fit, and so the weight again: "
            f"after {rounds} rounds it still changes tenfold in "
            f"{self.sample.table.name_rows(swinging[0])}. Use a variance that stays above zero, "
            "such as LinearVariance('I(_fitted**2)'); or a model whose means do, as for the log of "
            "the response. Or, to keep trying, raise maxiter tenfold."
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found. Of a batch, only ``variance`` and ``converged`` cover every response."""

    variance: Array  # by which the rows are to be weighted
    converged: Array
    iterations: int
    estimate: VarianceEstimate
    problem: Problem  # with the covariates as they stood at the end
    source: WeightedFit  # the fit that _fitted stands for
    factor: Array | None = None  # on the function, if ``variance`` is not the function's own


def follows_fit(sample: Sample) -> bool:
    """Tell whether a sample's variance covariates change with the fitted mean."""
    return sample.covariates is not None and sample.covariates.needs_fit


def covariate_values(sample: Sample) -> Array:
    """Return the ``z`` of a sample's own rows; empty if it still waits for a fitted mean."""
    assert sample.covariates is not None
    return sample.covariates.z


def at_fitted(sample: Sample, model: VarianceModel, fitted: Array) -> Sample:
    """Bring any ``_fitted`` in a sample's covariates up to date, and check the new values."""
    if follows_fit(sample):
        sample = _following(sample, fitted)
        model.check_sample(sample, covariate_values(sample))
    return sample


def _following(sample: Sample, fitted: Array) -> Sample:
    assert isinstance(sample.covariates, Covariates)
    return replace(sample, covariates=sample.covariates.at(sample.table, fitted))


def _covariates_of_each(sample: Sample, fitted: Array) -> Array:
    """Evaluate the covariates at each row of fitted means; NaN where that fails."""
    assert sample.covariates is not None
    names = sample.covariates.names
    z = np.ones((len(fitted), len(names), len(sample))).swapaxes(1, 2)
    if names in ((FITTED,), ("Intercept", FITTED)):  # there is no expression to evaluate
        z[..., -1] = fitted
        return z
    for own, means in zip(z, fitted, strict=True):
        try:
            values = covariate_values(_following(sample, means))
            own[:] = values if values.shape == own.shape else np.nan
        except HeteroError:
            own[:] = np.nan
    return z


def refuse_too_few_rows(sample: Sample, rank: int, nobs: int) -> None:
    """Refuse a fit that leaves no residual degree of freedom."""
    if nobs <= rank:
        dropped = "".join(f" {reason}" for reason in sample.dropped)
        count = len(sample.names) + sample.absorbed.levels.rank
        raise DataError(
            f"Too few rows: {nobs} for {counted(count, 'coefficient')}, where "
            f"there must be more rows than coefficients.{dropped} Add rows, or remove terms."
        )
