"""A variance function estimated on independent rows, and the weighted fit that follows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import counted, listing
from sm_hetero.estimation.fit import Fit, Settings, VarianceFit
from sm_hetero.estimation.methods import method_for
from sm_hetero.estimation.problem import SampleProblem, covariate_values
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import REFINE_LIMIT
from sm_hetero.linalg.weighted import MatrixFit
from sm_hetero.linalg.whitener import Weights
from sm_hetero.variance.base import HeldRows
from sm_hetero.variance.known import Heterogeneity
from sm_hetero.variance.model import VarianceModel


def estimate_variance(
    problem: SampleProblem, settings: Settings
) -> tuple[SampleProblem, VarianceFit, Array]:
    """Return the problem at its final covariates, the estimate, and its rows' variances."""
    method = method_for(problem, settings.method)
    outcome = method.run(problem, settings.maxiter, settings.tol)
    assert isinstance(outcome.problem, SampleProblem) and isinstance(outcome.source, MatrixFit)
    problem, model, estimate = outcome.problem, problem.model, outcome.estimate
    params = estimate.params.ravel()
    labelled = model.labelled(estimate, problem.sample)
    count = len(params) if estimate.rank is None else estimate.rank
    notes = variance_notes(model, params, problem.z, labelled["labels"], problem.sample)
    known = model.known_part(params, problem.z)
    excess = params[0] if model.traits.is_excess else None
    variance = VarianceFit(
        model=model,
        settings=settings,
        params=params,
        **labelled,
        count=0 if model.traits.known else count,
        cov=estimate.cov,
        mean_params=outcome.source.solution.coefficients,
        first_mse=problem.first.solution.ssr / problem.nobs,
        converged=bool(outcome.converged[0]),
        iterations=outcome.iterations,
        notes=(*estimate.notes, *notes),
        factor=None if outcome.factor is None else float(outcome.factor[0]),
        heterogeneity=None
        if known is None
        else Heterogeneity.of(problem.rows.solve(known[None]), excess),
    )
    return problem, variance, outcome.variance


def variance_notes(
    model: VarianceModel, params: Array, z: Array, labels: pd.Index, sample: Sample
) -> tuple[str, ...]:
    """Say which parameters, and which rows' variances, ended on a bound."""
    notes = _parameter_notes(model, params, z, labels)
    if (held := model.held_rows(params, z)) and not held.why_dropped:
        notes.append(held_note(model, held, sample.table))
    return tuple(filter(None, notes))


def _parameter_notes(model: VarianceModel, params: Array, z: Array, labels: pd.Index) -> list[str]:
    """Say which parameters ended on a bound."""
    search = model.search(z)
    held = (search.narrower or search.coordinates).on_bounds(params)
    if model.traits.is_excess or not held.any():
        return []
    ends = [f"the {labels[j]} ends on its bound of {params[j]:g}" for j in np.flatnonzero(held)]
    return [
        f"{model!r}: {listing(ends, quote=False)}. The weights are sound, but a simpler "
        "function may do as well, and the standard errors of these parameters are rough."
    ]


def weighted_fit(problem: SampleProblem, variance: VarianceFit, row_variance: Array) -> Fit:
    """Solve a sample at its final weights."""
    sample, model, solution = problem.sample, problem.model, None
    if problem.rows.counts is not None:  # the rows are the groups' R factors
        solution = problem.rows.solve(row_variance).solution
        row_variance = model.variances(variance.params, covariate_values(sample))[None]
    weights = (1.0 if sample.weights is None else sample.weights) / row_variance[0]
    held = model.held_rows(variance.params, problem.z)
    if held and held.why_dropped and held.rows.any():
        kept = np.flatnonzero(~held.rows)
        sample, weights = sample.take(kept, held.why_dropped), weights[kept]
        variance = replace(variance, notes=(*variance.notes, str(sample.dropped[-1])))
    else:
        solution = solution or problem.solution_at(weights)
    whitener = Weights(weights, model.function.fixed_scale)
    if solution is None or solution.condition >= REFINE_LIMIT:
        return Fit.at(sample, whitener).with_variance(variance)
    return Fit(sample, whitener, solution, variance)


def held_note(model: VarianceModel, held: HeldRows | None, table: Table) -> str:
    """Say which rows' variances were held at a floor or a bound; empty if none."""
    if not (held and (count := int(held.rows.sum()))):
        return ""
    return f"{model!r}: {counted(count, 'row')} {held.how} ({table.name_rows(held.rows)})."
