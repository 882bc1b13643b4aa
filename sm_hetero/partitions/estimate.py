"""Estimation from partitions. The engine is the usual one, given R factors in place of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.mask import SomeRows
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, named
from sm_hetero.estimation.estimate import estimate_variance
from sm_hetero.estimation.failed_weights import MOST_ROWS, with_failure_noted
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import SampleProblem, covariate_values, refuse_too_few_rows
from sm_hetero.linalg.parts import add_up, merged
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.refine import add_parts, corrected, gradient_parts
from sm_hetero.linalg.solve import REFINE_LIMIT, independent_columns, solve_r
from sm_hetero.linalg.weighted import MatrixRows, WeightedFit
from sm_hetero.linalg.whitener import Weights
from sm_hetero.partitions.expressions import Expressions
from sm_hetero.partitions.r_factors import Factors
from sm_hetero.partitions.sample import PartitionedSample
from sm_hetero.variance.base import VarianceEstimate, VarianceFunction, check_method
from sm_hetero.variance.model import model_of
from sm_hetero.variance.residual_regression import (
    LogRegression,
    log_regression_rows,
    regression_estimate,
)

# Refinement costs passes. Below this condition number it changes only the last four digits.
_REFINE_LIMIT = 10 * REFINE_LIMIT
# A fit, the factor of [1 | X | y] at its weights, the sum of their logs, and any groups' factors.
Factored: TypeAlias = tuple[Fit, Array, float, SampleProblem | None]
_ESTIMATED = Weights(np.empty(0))  # each partition works out its own from the variance function


def check_function(function: VarianceFunction | None) -> None:
    """Refuse a variance function whose estimate cannot be merged from those of partitions."""
    if function is None or model_of(function).can_pool:
        return
    if not (isinstance(function, LogRegression) and model_of(function).traits.takes_batches):
        raise HeteroError(
            f"{function!r} needs all the rows at once, so it cannot be fitted to a Dask "
            "DataFrame. Use Groups, LogLinear or Power, or fit data.compute()."
        )


def fit_partitions(
    data: PartitionedSample, function: VarianceFunction | None, settings: Settings | None
) -> Factored:
    """Fit the rows: by FGLS with a variance function, else at their known weights."""
    if function is None or settings is None:
        fit = Fit(data.examples, Weights(data.examples.weights), solve_r(data.model_factor(data.r)))
        fit = _solved_at(data, fit, data.r)
        refuse_too_few_rows(fit.sample, fit.solution.rank, data.nobs)
        return fit, data.r, data.factors.log_weights, None
    check_method(function, settings.method)
    grouped = model_of(function).can_pool
    methods = [name for name in METHODS if METHODS[name].passes] if grouped else ["twostep"]
    if settings.method not in methods:
        raise HeteroError(
            f"With a Dask DataFrame, {function!r} takes the {named('method', methods)}; "
            f"{settings.method!r} needs all the rows at once. For it, fit data.compute()."
        )
    return (_fit_groups if grouped else _fit_two_steps)(data, function, settings)


def _solved_at(data: PartitionedSample, fit: Fit, r: Array) -> Fit:
    """Give a fit the solution of a factor of [1 | X | y]; with more passes if ill conditioned."""
    solution = solve_r(data.model_factor(r))
    if not fit.whitener.is_identity and solution.null.size:
        # Extreme weights can mimic dependence, but no positive weights change the rank.
        unweighted = data.reduce(fit, _unweighted_factor, merged)
        solution = solve_r(solution.r, independent_columns(unweighted[:, :-1]))
    if solution.condition < _REFINE_LIMIT:
        return replace(fit, solution=solution)
    sums_of_squares = []

    def gradient(params: Array, low: Array) -> Array:
        parts, ssr = data.reduce(fit, partial(_gradient, params, low), add_up)
        sums_of_squares.append(ssr)
        return add_parts(parts)

    params, step = corrected(gradient, solution.params, solution.root, solution.condition)
    gain = np.sum((solution.r[:, :-1] @ step) ** 2)
    ssr = max(sums_of_squares[-1] - gain, 0.0)
    return replace(fit, solution=replace(solution, params=params, ssr=float(ssr)))


def _unweighted_factor(part: Fit) -> Array:
    return r_factor(part.sample.x, part.sample.y)


def _gradient(params: Array, low: Array, fit: Fit) -> tuple[list[Array], float]:
    resid, parts = gradient_parts(fit.sample.x, fit.sample.y, fit.system.weights, params, low)
    return [parts], float(np.sum(fit.whitener.whiten(resid) ** 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class _FactoredGroups(Grouping):
    """Groups that are each held as an R factor of [1 | X | y]."""

    factors: Array
    counts: Array

    @property
    def sizes(self) -> Array:
        """The number of rows in each group."""
        return self.counts

    def about_means(self, values: Array, weights: Array | None) -> tuple[Array, Array]:
        """Return them rotated as in the factors, where only the first row holds the mean."""
        count, width = self.factors.shape[:2]
        departures = self.factors[:, :, -1] * (np.arange(width) > 0)
        return np.repeat(np.arange(count), width), departures.ravel()


def _fit_groups(
    data: PartitionedSample, function: VarianceFunction, settings: Settings
) -> Factored:
    groups, keys = data.examples.covariates, data.group_keys
    assert isinstance(groups, Grouping)
    factors = np.array([data.factors.r[key] for key in keys])
    sizes = np.array([data.factors.sizes[key] for key in keys])
    groups = _FactoredGroups(
        groups.codes, groups.labels, groups.sources, factors=factors, counts=sizes
    )
    stacked = np.concatenate([data.model_factor(r) for r in factors])
    sample = replace(data.examples, covariates=groups)
    problem = SampleProblem.of_rows(
        sample, model_of(function), *MatrixRows.of_factors(stacked, sizes)
    )
    variance = estimate_variance(problem, settings)[1]
    r = merged(list(factors / np.sqrt(variance.params)[:, None, None]))
    fit = _solved_at(data, Fit(data.examples, _ESTIMATED, problem.first.solution, variance), r)
    return fit, r, float(data.factors.log_weights - sizes @ np.log(variance.params)), problem


@dataclass(frozen=True, eq=False, kw_only=True)
class _TwoSteps(SampleProblem):
    """A problem whose rows are one R factor, and whose auxiliary regression is a pass."""

    data: PartitionedSample

    @property
    def _first_stage(self) -> Fit:
        return Fit(self.sample, Weights(self.sample.weights), self.first.solution)

    def following(self, fit: WeightedFit) -> _TwoSteps:
        """Learn the covariates that use the fitted mean."""
        if not self.follows_fit:
            return self
        sample, params = self.sample, self.first.solution.params
        assert isinstance(sample.covariates, Covariates) and sample.covariates.recipe is not None
        terms, reader = sample.covariates.recipe.terms, self.data.reader
        expressions = Expressions(reader.covariates, reader.scope, ())
        recipe = expressions.recipe(self.data, self._first_stage, terms)
        z = recipe.matrix(sample.table.with_fitted(sample.x @ params))
        covariates = Covariates(z, tuple(recipe.names), recipe)
        return replace(self, sample=replace(sample, covariates=covariates), z=z)

    def estimate(self, resid: Array, iterating: bool = False) -> VarianceEstimate:
        """Regress ln e² on the covariates."""
        function = self.model.function
        assert isinstance(function, LogRegression)
        if self.model.traits.known:
            return super().estimate(resid)
        job = partial(_auxiliary, function, self.nobs)
        r, skipped = self.data.reduce(self._first_stage, job, _merge_auxiliary)
        return regression_estimate(function, solve_r(r), self.nobs, skipped)


def covariates_on(sample: Sample, mean_params: Array) -> Array:
    """Return the variance function's covariates on one partition."""
    assert isinstance(sample.covariates, Covariates)
    return sample.covariates.values_for(sample.table.with_fitted(sample.x @ mean_params), sample.x)


def _auxiliary(function: LogRegression, nobs: int, part: Fit) -> tuple[Array, SomeRows]:
    sample, first = part.sample, part.solution
    z = covariates_on(sample, first.params)
    design, response, skipped = log_regression_rows(function, sample, z, first, nobs)
    r = r_factor(design, response) if len(response) else np.zeros((design.shape[1] + 1,) * 2)
    return r, SomeRows.of(sample.index, skipped)


def _merge_auxiliary(parts: list[tuple[Array, SomeRows]]) -> tuple[Array, SomeRows]:
    return merged([r for r, _ in parts]), sum((rows for _, rows in parts), SomeRows())


def _fit_two_steps(
    data: PartitionedSample, function: VarianceFunction, settings: Settings
) -> Factored:
    rows = MatrixRows.of_factors(data.model_factor(data.r), np.array([data.nobs]))[0]
    z = covariate_values(data.examples)
    plain = SampleProblem.of_rows(data.examples, model_of(function), rows, z)
    start = _TwoSteps(
        data.examples, model=plain.model, rows=rows, z=z, first=plain.first, data=data
    )
    problem, variance, _ = estimate_variance(start, settings)
    fit = Fit(problem.sample, _ESTIMATED, plain.first.solution, variance)
    step = data.nobs // MOST_ROWS + 1
    factors, *thinned = data.reduce(
        fit, partial(_weighted, data.has_intercept, step), _merge_weighted
    )
    whole = factors[0]
    fit = _solved_at(data, fit, whole.r[()])
    x, y, known, weights = map(np.concatenate, thinned)
    some = replace(
        fit, sample=replace(fit.sample, x=x, y=y, weights=known), whitener=Weights(weights)
    )
    fit = replace(fit, variance=with_failure_noted(some).variance)
    return fit, whole.r[()], whole.log_weights, None


def _weighted(has_intercept: bool, step: int, fit: Fit) -> tuple[list[Any], ...]:
    """Return the factor at the final weights, and a thin sample of rows to check those by."""
    x, y, known = fit.sample.x, fit.sample.y, fit.sample.weights
    rows = x, y, np.ones(len(y)) if known is None else known, np.asarray(fit.system.weights)
    return [Factors.of(x, y, fit.system.weights, has_intercept)], *(
        [part[::step].copy()] for part in rows
    )


def _merge_weighted(parts: list[tuple[list[Any], ...]]) -> tuple[list[Any], ...]:
    factors, *thinned = add_up(parts)
    return [Factors.merge(factors)], *thinned
