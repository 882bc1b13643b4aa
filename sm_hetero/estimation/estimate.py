"""The estimation of a variance function, and the weighted fit that follows."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.carrier import with_values
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, counted, listing
from sm_hetero.estimation.failed_weights import with_failure_noted
from sm_hetero.estimation.fit import Fit, Settings, VarianceFit
from sm_hetero.estimation.methods import METHODS, method_for
from sm_hetero.estimation.problem import SampleProblem, covariate_values, refuse_too_few_rows
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import REFINE_LIMIT
from sm_hetero.linalg.weighted import MatrixFit
from sm_hetero.linalg.whitener import Weights
from sm_hetero.variance.base import VarianceFunction, evaluate
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.log_linear import LogLinear


def choose_function(groups: Any, variance: Any) -> VarianceFunction:
    """Turn the arguments ``groups`` and ``variance`` into a variance function."""
    if groups is not None and variance is not None:
        raise HeteroError(
            "Give groups= or variance=, not both. For groups and covariates together, write "
            "variance='C(g) + z'."
        )
    if groups is not None:
        variance = groups if isinstance(groups, Groups) else Groups(groups)
    if callable(variance):
        raise HeteroError(
            f"variance must be a formula or a VarianceFunction object, such as Power('x'); got "
            f"{variance!r}."
        )
    function = variance if isinstance(variance, VarianceFunction) else LogLinear(variance)
    return with_values(function, [function._input().spec], _private)


def _private(values: Any) -> Any:
    """Copy values, which a refit reads again, in case the user edits them meanwhile."""
    is_flat_list = type(values) is list and not (values and np.ndim(values[0]))
    return list(values) if is_flat_list and len(values) >= 10 else deepcopy(values)


def fit_sample(
    sample: Sample, function: VarianceFunction | None = None, settings: Settings | None = None
) -> Fit:
    """Fit a sample: by FGLS with a variance function, else at its known weights."""
    if not len(sample):
        raise HeteroError("This model holds no data, since remove_data() took them out.")
    if function is None:
        fit = Fit.of(sample)
        refuse_too_few_rows(sample, fit.solution.rank, len(sample))
        return fit
    settings = settings or Settings()
    function._check_method(settings.method)
    problem = SampleProblem.of(sample, function, METHODS[settings.method].passes)
    fit = _weighted_fit(*estimate_variance(problem, settings))
    return with_failure_noted(fit) if METHODS[settings.method].textbook else fit


def estimate_variance(
    problem: SampleProblem, settings: Settings
) -> tuple[SampleProblem, VarianceFit, Array]:
    """Return the problem at its final covariates, the estimate, and its rows' variances."""
    method = method_for(problem, settings.method)
    outcome = method.run(problem, settings.maxiter, settings.tol)
    assert isinstance(outcome.problem, SampleProblem) and isinstance(outcome.source, MatrixFit)
    problem, function, estimate = outcome.problem, problem.function, outcome.estimate
    params = estimate.params.ravel()
    labels, sizes = _labels(problem.sample, function, len(params))
    count = len(params) if estimate.rank is None else estimate.rank
    notes = [*estimate.notes, *_parameter_notes(function, params, problem.z, labels)]
    if not function._dropped_rows(params, problem.z):
        notes += bound_notes(function, params, problem.z, problem.sample.table)
    variance = VarianceFit(
        function=function,
        settings=settings,
        params=params,
        labels=labels,
        count=0 if function._is_known() else count,
        cov=estimate.cov,
        df=estimate.df if sizes is None else estimate.group_df,
        sizes=sizes,
        mean_params=outcome.source.solution.coefficients,
        first_mse=problem.first.solution.ssr / problem.nobs,
        converged=bool(outcome.converged[0]),
        iterations=outcome.iterations,
        notes=tuple(notes),
        factor=None if outcome.factor is None else float(outcome.factor[0]),
    )
    return problem, variance, outcome.variance


def _labels(
    sample: Sample, function: VarianceFunction, count: int
) -> tuple[pd.Index, Array | None]:
    """Return the parameters' labels, and the groups' sizes if there is a parameter for each."""
    covariates = sample.covariates
    assert covariates is not None
    if isinstance(covariates, Grouping):
        if len(covariates) == count:
            return covariates.labels, covariates.sizes
    elif len(names := function._param_names(covariates.names)) == count:
        return pd.Index(names), None
    return pd.Index([f"param{j}" for j in range(count)]), None


def _parameter_notes(
    function: VarianceFunction, params: Array, z: Array, labels: pd.Index
) -> list[str]:
    """Say which parameters ended on a bound."""
    held = (function._narrower_coordinates(z) or function._coordinates(z)).on_bounds(params)
    if not held.any():
        return []
    ends = [f"the {labels[j]} ends on its bound of {params[j]:g}" for j in np.flatnonzero(held)]
    return [
        f"{function!r}: {listing(ends, quote=False)}. The weights are sound, but a simpler "
        "function may do as well, and the standard errors of these parameters are rough."
    ]


def _weighted_fit(problem: SampleProblem, variance: VarianceFit, row_variance: Array) -> Fit:
    """Solve a sample at its final weights."""
    sample, function, solution = problem.sample, problem.function, None
    if problem.rows.counts is not None:  # the rows are the groups' R factors
        solution = problem.rows.solve(row_variance).solution
        row_variance = evaluate(function, variance.params, covariate_values(sample))[None]
    weights = (1.0 if sample.weights is None else sample.weights) / row_variance[0]
    dropped = function._dropped_rows(variance.params, problem.z)
    if dropped and dropped[0].any():
        kept = np.flatnonzero(~dropped[0])
        sample, weights = sample.take(kept, dropped[1]), weights[kept]
        variance = replace(variance, notes=(*variance.notes, str(sample.dropped[-1])))
    if solution is None or solution.condition >= REFINE_LIMIT:
        return Fit.at(sample, Weights(weights)).with_variance(variance)
    return Fit(sample, Weights(weights), solution, variance)


def bound_notes(function: VarianceFunction, params: Array, z: Array, table: Table) -> list[str]:
    """Say which rows' variances were held at a floor or a bound."""
    rows, how = function._held_rows(params, z) or (np.zeros(0, dtype=bool), "")
    if not rows.any():
        return []
    return [f"{function!r}: {counted(int(rows.sum()), 'row')} {how} ({table.name_rows(rows)})."]
