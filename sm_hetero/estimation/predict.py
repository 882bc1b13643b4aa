"""An estimated variance function at new rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, warn
from sm_hetero.estimation.estimate import bound_notes
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import checked_variance


def variance_needs_regressors(sample: Sample) -> bool:
    """Tell whether the variance depends on the regressors or on the fitted mean."""
    covariates = sample.covariates
    return isinstance(covariates, Covariates) and (covariates.own or covariates.needs_fit)


def covariates_at(fit: Fit, new: NewRows, groups: Any = None, z: Any = None) -> Array | None:
    """Return the new rows' group numbers or covariates; None if the model has neither."""
    covariates = fit.sample.covariates
    if groups is not None and not isinstance(covariates, Grouping):
        raise HeteroError("groups= is for a model with a variance for each group.")
    if z is not None and not isinstance(covariates, Covariates):
        raise HeteroError("z= is for a model whose variance is a function of covariates.")
    if fit.variance is None or covariates is None:
        return None
    if isinstance(covariates, Grouping):
        return covariates.codes_for(new.table, groups)
    table = new.table.with_fitted(new.x @ fit.variance.mean_params)
    return covariates.values_for(table, new.x, z)


def complete_rows(z: Array) -> Array:
    """Return the positions of the rows that have their group, or all their covariates."""
    return np.flatnonzero(z >= 0 if z.ndim == 1 else ~np.isnan(z).any(axis=1))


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
    function, params = fit.variance.function, fit.variance.params
    complete = complete_rows(z)
    table, variance = new.table.take(complete), np.full(len(z), np.nan)
    variance[complete] = checked_variance(function, params, z[complete], table)
    for note in bound_notes(function, params, z[complete], table) if new.table.is_new else ():
        warn(note)
    return weights / variance
