"""An estimated variance function at new rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.precision import relation_tolerance
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.independent import held_note
from sm_hetero.linalg.demeaned import Demeaned
from sm_hetero.linalg.effects import linear_mean
from sm_hetero.linalg.qr import Array

_TAKES = {
    "groups": "with a variance for each group",
    "z": "whose variance is a function of covariates",
}


def variance_needs_regressors(sample: Sample) -> bool:
    """Tell whether the variance depends on the regressors or on the fitted mean."""
    covariates = sample.covariates
    return covariates is not None and (covariates.own or covariates.needs_fit)


def mean_at(sample: Sample, new: NewRows, coefficients: Array) -> Array:
    """Return new rows' means under some coefficients, which end with any absorbed effects."""
    return linear_mean(coefficients, new.x, sample.levels_at(new.table))


def undetermined_rows(fit: Fit, new: NewRows) -> Array:
    """Mark the new rows whose mean the data do not determine."""
    solution, absorbed = fit.solution, fit.sample.absorbed
    tolerance = relation_tolerance(fit.sample.table, new.table) if solution.null.size else 0.0
    if not absorbed:
        return np.count_nonzero(solution.broken_relations(new.x, tolerance), axis=1) > 0
    # Factors that are linked by their rows repeat one another in nothing but the constant.
    linked = solution.effects_rank > sum(absorbed.levels.counts) - len(absorbed.factors)
    if linked and not solution.null.size:
        return np.zeros(len(new.x), dtype=bool)
    fit.rows.require("Telling which predictions some partly confounded effects determine")
    system = fit.system
    assert isinstance(system, Demeaned)
    levels = absorbed.levels_at(new.table)
    off = np.abs(system.less_effects(new.x, levels) @ solution.null)
    size = np.abs(new.x) + np.abs(system.means[:, :-1]).max(axis=0)
    broken = (off > tolerance * (size @ np.abs(solution.null))).any(axis=1)
    return (broken | ~system.effects.determines(levels)) & levels.is_known


def covariates_at(fit: Fit, new: NewRows, groups: Any = None, z: Any = None) -> Array | None:
    """Return the new rows' group numbers or covariates; None if the model has neither."""
    covariates, given = fit.sample.covariates, {"groups": groups, "z": z}
    for keyword, values in given.items():
        if values is not None and (covariates is None or keyword != covariates.keyword):
            raise HeteroError(f"{keyword}= is for a model {_TAKES[keyword]}.")
    if fit.variance is None or covariates is None:
        return None
    table = new.table
    if covariates.needs_fit:
        table = table.with_fitted(mean_at(fit.sample, new, fit.variance.mean_params))
    return covariates.values_for(table, new.x, given[covariates.keyword])


def weights_at(fit: Fit, new: NewRows, z: Array | None, known: Any = None) -> Array:
    """Return the weight that the fit would have given each new row; NaN if an input is missing."""
    if known is not None and fit.variance is not None and fit.sample.weights is None:
        raise HeteroError(
            "weights= is for known weights, and this model has none. The estimated weights of new "
            "rows come from the variance function, so leave it out."
        )
    weights = new.known_weights(fit.sample, known)
    weights = np.ones(len(new.x)) if weights is None else weights
    if fit.variance is None or z is None:
        return weights
    assert fit.sample.covariates is not None
    model, params = fit.variance.model, fit.variance.params
    complete, variance = fit.sample.covariates.complete_rows(z), np.full(len(z), np.nan)
    if model.function.fixed_scale:  # a new row with no error of its own stands for a true value
        variance[complete] = model.variances(params, z[complete])
        complete = complete[variance[complete] != 0]
    table = new.table.take(complete)
    variance[complete] = model.checked_variances(params, z[complete], table)
    if new.table.is_new and (note := held_note(model, model.held_rows(params, z[complete]), table)):
        warn(note)
    with np.errstate(divide="ignore"):
        return weights / variance
