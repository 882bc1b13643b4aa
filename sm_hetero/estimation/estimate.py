"""The four ways to estimate a variance function, and the weighted fit that follows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, counted
from sm_hetero.estimation.fit import Fit, Settings, VarianceFit
from sm_hetero.estimation.likelihood import Likelihood
from sm_hetero.estimation.schemes import CovariateScheme, GroupScheme, Scheme, refuse_too_few_rows
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import REFINE_LIMIT, Solution, solve
from sm_hetero.variance.base import LIKELIHOOD_METHODS, Step, VarianceFunction
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.regressions import LogLinear, Power


def choose_function(groups: Any, variance: Any) -> VarianceFunction:
    """Turn the arguments ``groups`` and ``variance`` into a variance function."""
    if groups is not None and variance is not None:
        raise HeteroError(
            "Give groups= or variance=, not both. For groups and covariates together, write "
            "variance='C(g) + z'."
        )
    if groups is not None:
        return groups if isinstance(groups, Groups) else Groups(groups)
    if callable(variance):
        raise HeteroError(
            f"variance must be a formula or a VarianceFunction object, such as Power('x'); got "
            f"{variance!r}."
        )
    return variance if isinstance(variance, VarianceFunction) else LogLinear(variance)


def fit_sample(
    sample: Sample, function: VarianceFunction | None = None, settings: Settings | None = None
) -> Fit:
    """Fit a sample: by FGLS with a variance function, else at its known weights."""
    if not len(sample):
        raise HeteroError("This model holds no data, since remove_data() took them out.")
    if function is None:
        fit = Fit.at(sample, sample.weights)
        refuse_too_few_rows(sample, fit.solution)
        return fit
    settings = settings or Settings()
    function._check_method(settings.method)
    scheme: Scheme
    if isinstance(function, Groups):
        scheme = GroupScheme(sample, function, iterative=settings.method != "twostep")
    else:
        scheme = CovariateScheme(sample, function)
    is_known = isinstance(function, Power) and function.exponent is not None
    by_likelihood = settings.method in LIKELIHOOD_METHODS and not is_known
    outcome = _maximize(scheme, settings) if by_likelihood else _repeat(scheme, settings)
    return _conclude(scheme, function, settings, outcome)


@dataclass(frozen=True)
class _Outcome:
    step: Step
    source: Solution  # the fit that the step was made from
    iterations: int
    converged: bool


def _settled(weights: Array, previous: Array | None, tol: float) -> bool:
    return previous is not None and bool(np.all(np.abs(weights - previous) <= tol * weights))


def _repeat(scheme: Scheme, settings: Settings) -> _Outcome:
    """Take the two-step estimate once, or until the weights stop changing."""
    fit, previous, iteration = scheme.first, None, 0
    while True:
        scheme.follow(fit)
        step, iteration = scheme.step(fit), iteration + 1
        if settings.method == "twostep":
            return _Outcome(step, fit, iteration, True)
        weights = scheme.weights(step.params)
        converged = _settled(weights, previous, settings.tol)
        if converged or iteration == settings.maxiter:
            return _Outcome(step, fit, iteration, converged)
        fit, previous = scheme.solve(weights), weights


def _maximize(scheme: Scheme, settings: Settings) -> _Outcome:
    """Maximize the likelihood; with ``_fitted``, again and again with the mean held fixed."""
    resid = scheme.first.residuals(scheme.x, scheme.y)
    fit, point, rounds = scheme.first, None, 0
    while True:
        scheme.follow(fit)
        structure, start = scheme.likelihood_start()
        likelihood = Likelihood(scheme.x, resid, scheme.known, structure, settings.method == "reml")
        previous = None if point is None else point.weights
        point, iterations, converged = likelihood.maximize(
            start if point is None else point.theta,
            settings.maxiter,
            settings.tol,
            scheme.check_collapse,
        )
        if converged and scheme.follows_fit:
            iterations = rounds = rounds + 1
            converged = _settled(point.weights, previous, 10 * settings.tol)
            if not converged and rounds < settings.maxiter:
                fit = scheme.solve(point.weights)
                continue
        scheme.check_collapse(point)
        return _Outcome(scheme.likelihood_step(point), fit, iterations, converged)


def _conclude(
    scheme: Scheme, function: VarianceFunction, settings: Settings, outcome: _Outcome
) -> Fit:
    """Solve at the final weights, and record how they came about."""
    sample, step = scheme.sample, outcome.step
    weights = scheme.sample_weights(step.params)
    notes = [step.note] if step.note else []
    if step.skipped is not None:
        notes.append(
            f"The residual is zero to rounding in {sample.table.name_rows(step.skipped)}, so ln e² "
            "is undefined there: left out of the variance regression, but kept in the fit."
        )
    if isinstance(scheme, CovariateScheme):
        sample, sizes = replace(sample, covariates=scheme.covariates), None
        labels = pd.Index(function._param_names(scheme.covariates.names, len(step.params)))
        if weights.all():
            notes += bound_notes(function, step.params, scheme.z, sample.table)
        else:
            kept = np.flatnonzero(weights)
            sample, weights = sample.take(kept, "a fitted probability out of range"), weights[kept]
            notes.append(str(sample.dropped[-1]))
    else:
        assert isinstance(scheme, GroupScheme)
        labels, sizes = scheme.groups.labels, scheme.groups.sizes
    solution = scheme.solve(scheme.weights(step.params)) if len(scheme.y) < len(sample) else None
    if solution is None or solution.condition >= REFINE_LIMIT:
        solution = solve(sample.x, sample.y, weights)
    variance = VarianceFit(
        function=function,
        settings=settings,
        params=step.params,
        labels=labels,
        count=len(step.params) if step.rank is None else step.rank,
        cov=step.cov,
        df=step.df if step.group_df is None else step.group_df,
        sizes=sizes,
        mean_params=outcome.source.params,
        first_mse=scheme.first.ssr / len(scheme.sample),
        converged=outcome.converged,
        iterations=outcome.iterations,
        notes=tuple(notes),
    )
    return Fit(sample, weights, solution, variance)


def bound_notes(function: VarianceFunction, params: Array, z: Array, table: Table) -> list[str]:
    """Say which rows' variances were held at a floor or a bound."""
    rows, how = function._bounded(params, z) or (np.zeros(0, dtype=bool), "")
    if not rows.any():
        return []
    return [f"{function!r}: {counted(int(rows.sum()), 'row')} {how} ({table.name_rows(rows)})."]
