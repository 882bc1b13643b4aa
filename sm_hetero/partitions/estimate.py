"""The fit of a Dask DataFrame. The engine is the usual one, given R factors in place of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, named
from sm_hetero.estimation.estimate import estimate_variance
from sm_hetero.estimation.failed_weights import MOST_ROWS, with_failure_noted
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import SampleProblem, covariate_values, refuse_too_few_rows
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.refine import add_parts, corrected, gradient_parts
from sm_hetero.linalg.solve import REFINE_LIMIT, Solution, independent_columns, solve_r
from sm_hetero.linalg.weighted import MatrixRows, WeightedFit
from sm_hetero.linalg.whitener import Weights
from sm_hetero.partitions.factors import Factors, merged
from sm_hetero.partitions.further import Expressions, over_fit
from sm_hetero.partitions.passes import add_up
from sm_hetero.partitions.reader import SomeRows
from sm_hetero.partitions.source import Source
from sm_hetero.variance.base import VarianceEstimate, VarianceFunction, check_method
from sm_hetero.variance.model import model_of
from sm_hetero.variance.residual_regression import (
    LogRegression,
    log_regression_rows,
    regression_estimate,
)

# Refinement costs passes. Below this condition number it changes only the last four digits.
_REFINE_LIMIT = 10 * REFINE_LIMIT


@dataclass(frozen=True, eq=False)
class Solved:
    """A fit without rows, and what else its results need."""

    source: Source
    fit: Fit
    first: Solution  # at the known weights
    r: Array  # of [1 | X | y], at the final weights
    log_weights: float
    pooled: SampleProblem | None = None  # the groups' R factors, if there are groups


def check_function(function: VarianceFunction | None) -> None:
    """Refuse a variance function whose estimate cannot be merged from those of partitions."""
    if function is None or model_of(function).can_pool:
        return
    if not (isinstance(function, LogRegression) and model_of(function).traits.takes_batches):
        raise HeteroError(
            f"{function!r} needs all the rows at once, so it cannot be fitted to a Dask "
            "DataFrame. Use Groups, LogLinear or Power, or fit data.compute()."
        )


def fit_source(
    source: Source, function: VarianceFunction | None, settings: Settings | None
) -> Solved:
    """Fit the rows: by FGLS with a variance function, else at their known weights."""
    r = source.r
    if function is None or settings is None:
        weights = source.examples.weights
        fit = Fit(source.examples, Weights(weights), solve_r(source.model_factor(r))).without_rows()
        fit = solved_at(source, fit, r)
        refuse_too_few_rows(fit.sample, fit.solution.rank, source.nobs)
        return Solved(source, fit, fit.solution, r, source.factors.log_weights)
    check_method(function, settings.method)
    grouped = model_of(function).can_pool
    methods = [name for name in METHODS if METHODS[name].passes] if grouped else ["twostep"]
    if settings.method not in methods:
        raise HeteroError(
            f"With a Dask DataFrame, {function!r} takes the {named('method', methods)}; "
            f"{settings.method!r} needs all the rows at once. For it, fit data.compute()."
        )
    if grouped:
        return _fit_groups(source, function, settings)
    return _fit_two_steps(source, function, settings, r)


def solved_at(source: Source, fit: Fit, r: Array) -> Fit:
    """Give a fit the solution of a factor of [1 | X | y]; with more passes if ill conditioned."""
    solution = solve_r(source.model_factor(r))
    if not fit.whitener.is_identity and solution.null.size:
        # Extreme weights can mimic dependence, but no positive weights change the rank.
        unweighted = source.over(_unweighted_factor, merged)
        solution = solve_r(solution.r, independent_columns(unweighted[:, :-1]))
    if solution.condition < _REFINE_LIMIT:
        return replace(fit, solution=solution)
    sums_of_squares = []

    def gradient(params: Array, low: Array) -> Array:
        parts, ssr = over_fit(source, fit, partial(_gradient, params, low), add_up)
        sums_of_squares.append(ssr)
        return add_parts(parts)

    params, step = corrected(gradient, solution.params, solution.root, solution.condition)
    gain = np.sum((solution.r[:, :-1] @ step) ** 2)
    ssr = max(sums_of_squares[-1] - gain, 0.0)
    return replace(fit, solution=replace(solution, params=params, ssr=float(ssr)))


def _unweighted_factor(sample: Sample) -> Array:
    return r_factor(sample.x, sample.y)


def _gradient(params: Array, low: Array, fit: Fit) -> tuple[list[Array], float]:
    resid, parts = gradient_parts(fit.sample.x, fit.sample.y, fit.system.weights, params, low)
    return [parts], float(np.sum(fit.whitener.whiten(resid) ** 2))


@dataclass(frozen=True, eq=False)
class _CountedGroups(Grouping):
    """Groups whose rows are elsewhere."""

    counts: Array | None = None

    @property
    def sizes(self) -> Array:
        """The number of rows in each group."""
        assert self.counts is not None
        return self.counts


def _fit_groups(source: Source, function: VarianceFunction, settings: Settings) -> Solved:
    groups, keys = source.examples.covariates, source.group_keys
    assert isinstance(groups, Grouping)
    factors = np.array([source.factors.r[key] for key in keys])
    sizes = np.array([source.factors.sizes[key] for key in keys])
    # Two rows a group have the response's sum of squares about its mean, for "replicates".
    spread = np.linalg.norm(factors[:, 1:, -1], axis=1) / np.sqrt(2)
    codes = np.repeat(np.arange(len(keys)), 2)
    pairs = replace(
        source.examples,
        y=np.outer(spread, [1, -1]).ravel(),
        weights=None,
        covariates=_CountedGroups(codes, groups.labels, groups.sources, sizes),
    )
    stacked = np.concatenate([source.model_factor(r) for r in factors])
    problem = SampleProblem.of_rows(
        pairs, model_of(function), *MatrixRows.of_factors(stacked, sizes)
    )
    variance = estimate_variance(problem, settings)[1]
    variances = variance.params
    r = merged(list(factors / np.sqrt(variances)[:, None, None]))
    first = problem.first.solution
    fit = solved_at(
        source, Fit(source.examples, Weights(np.empty(0)), first, variance).without_rows(), r
    )
    log_weights = source.factors.log_weights - sizes @ np.log(variances)
    return Solved(source, fit, first, r, float(log_weights), problem)


@dataclass(frozen=True, eq=False, kw_only=True)
class _TwoSteps(SampleProblem):
    """A problem whose rows are one R factor, and whose auxiliary regression is a pass."""

    source: Source

    def following(self, fit: WeightedFit) -> _TwoSteps:
        """Learn the covariates that use the fitted mean."""
        if not self.follows_fit:
            return self
        sample, params = self.sample, self.first.solution.params
        assert isinstance(sample.covariates, Covariates) and sample.covariates.recipe is not None
        terms, reader = sample.covariates.recipe.terms, self.source.reader
        expressions = Expressions(reader.covariates, reader.scope, ())
        recipe = expressions.recipe(self.source, params, terms)
        z = recipe.matrix(sample.table.with_fitted(sample.x @ params))
        covariates = Covariates(z, tuple(recipe.names), recipe)
        return replace(self, sample=replace(sample, covariates=covariates), z=z)

    def estimate(self, resid: Array) -> VarianceEstimate:
        """Regress ln e² on the covariates."""
        function = self.model.function
        assert isinstance(function, LogRegression)
        if self.model.traits.known:
            return super().estimate(resid)
        job = partial(_auxiliary, function, self.sample.without_rows(), self.first.solution)
        r, skipped = self.source.over(partial(job, self.nobs), _merge_auxiliary)
        return regression_estimate(function, solve_r(r), self.nobs, skipped)


def covariates_on(whole: Sample, mean_params: Array, sample: Sample) -> Array:
    """Return the variance function's covariates on one partition."""
    assert isinstance(whole.covariates, Covariates)
    return whole.covariates.values_for(sample.table.with_fitted(sample.x @ mean_params), sample.x)


def _auxiliary(
    function: LogRegression, whole: Sample, first: Solution, nobs: int, sample: Sample
) -> tuple[Array, SomeRows]:
    z = covariates_on(whole, first.params, sample)
    design, response, skipped = log_regression_rows(function, sample, z, first, nobs)
    r = r_factor(design, response) if len(response) else np.zeros((design.shape[1] + 1,) * 2)
    return r, SomeRows.of(sample.index, skipped)


def _merge_auxiliary(parts: list[tuple[Array, SomeRows]]) -> tuple[Array, SomeRows]:
    return merged([r for r, _ in parts]), sum((rows for _, rows in parts), SomeRows())


def _fit_two_steps(
    source: Source, function: VarianceFunction, settings: Settings, r: Array
) -> Solved:
    rows = MatrixRows.of_factors(source.model_factor(r), np.array([source.nobs]))[0]
    z = covariate_values(source.examples)
    plain = SampleProblem.of_rows(source.examples, model_of(function), rows, z)
    start = _TwoSteps(
        source.examples, model=plain.model, rows=rows, z=z, first=plain.first, source=source
    )
    problem, variance, _ = estimate_variance(start, settings)
    fit = Fit(problem.sample, Weights(np.empty(0)), plain.first.solution, variance).without_rows()
    step = source.nobs // MOST_ROWS + 1
    factors, *thinned = over_fit(
        source, fit, partial(_weighted, source.has_intercept, step), _merge_weighted
    )
    whole = factors[0]
    fit = solved_at(source, fit, whole.r[()])
    x, y, known, weights = map(np.concatenate, thinned)
    some = replace(
        fit, sample=replace(fit.sample, x=x, y=y, weights=known), whitener=Weights(weights)
    )
    fit = replace(fit, variance=with_failure_noted(some).variance)
    return Solved(source, fit, plain.first.solution, whole.r[()], whole.log_weights)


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
