"""
The precision of the variance parameters, whatever the shape of the errors.

It is a sandwich of each row's influence on them. Squared residuals are so skewed that a sandwich
alone is often too small: a part of the data that happens to hold no large one seems both quiet and
well measured. So it is never let fall below what the scatter of all the rows together implies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.inference.dependence import Dependence
from sm_hetero.inference.sandwich import below_one
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.linalg.whitener import Weights
from sm_hetero.variance.jacobian import Dense
from sm_hetero.variance.model import GroupVariances
from sm_hetero.variance.residual_regression import misses_and_slopes


@dataclass(frozen=True, eq=False)
class VarianceSandwich:
    """The parameters' covariance; for groups, the variance of each one's log variance."""

    cov: Array
    df: float


def variance_sandwich(fit: Fit, dependence: Dependence | None) -> VarianceSandwich | None:
    """Return the sandwich; None if the method, or the clusters, cannot give one."""
    variance = fit.variance
    if variance is None or not variance.count or variance.model.traits.is_excess:
        return None
    df = max(fit.df_resid - variance.count, 1)
    df = min(df, dependence.df or df) if dependence else df
    if isinstance(variance.model, GroupVariances):
        # The scores of a group that lies within one cluster cancel, and so tell nothing.
        if dependence and any(_has_group_within(units.codes, fit.z) for units in dependence.units):
            return None
        return VarianceSandwich(_of_groups(fit, variance, dependence), df)
    is_regression = METHODS[variance.settings.method].textbook
    if variance.cov is None or (is_regression and not variance.model.traits.design):
        return None
    influence, least = (_of_regression if is_regression else _of_likelihood)(fit, variance)
    cov = influence.T @ influence if dependence is None else dependence.products(influence)
    return VarianceSandwich(_no_less_than(cov, least), df)


def _has_group_within(clusters: Array, groups: Array) -> bool:
    one_of_each = np.empty(groups.max() + 1, dtype=clusters.dtype)
    one_of_each[groups] = clusters
    return not np.bincount(groups, clusters != one_of_each[groups]).all()


def _standardized(fit: Fit, variance: VarianceFit) -> Array:
    """Return the residuals over the function's own standard deviations, with a mean square of 1."""
    variances = variance.model.variances(variance.params, fit.z)
    values = Weights(fit.sample.weights).whiten(fit.resid) / np.sqrt(variances)
    return values / np.sqrt(values @ values / fit.df_resid)


def _excess(values: Array) -> float:
    """Return the variance of some squares, over what normal errors would give."""
    squares = values**2
    return max(float(squares.var() / squares.mean() ** 2) / 2, 1.0)


def _of_groups(fit: Fit, variance: VarianceFit, dependence: Dependence | None) -> Array:
    codes, counts, values = fit.z, 1 - fit.hat, _standardized(fit, variance)
    df = np.bincount(codes, counts)
    values = values / np.sqrt(np.bincount(codes, values**2) / df)[codes]
    influence = (values**2 - counts) / df[codes]
    if dependence is None:
        own = np.bincount(codes, influence**2)
    else:  # a group at a time, to spare memory
        columns = ((influence * (codes == group))[:, None] for group in range(len(df)))
        own = np.array([dependence.products(column).item() for column in columns])
    return np.maximum(own, 2 * _excess(values) / df)


def _of_likelihood(fit: Fit, variance: VarianceFit) -> tuple[Array, Array]:
    """Return each row's score times the inverse observed information, and the least covariance."""
    whitener, count = fit.whitener, len(variance.params)
    jacobian = variance.jacobian(fit.z)
    basis = np.asarray(jacobian.basis)
    columns, values = (basis.T @ np.asarray(jacobian).T).T, _standardized(fit, variance)
    leverage = Dense(columns, values**2).leverages()
    resid = values / np.sqrt(np.asarray(whitener.precisions))
    white = whitener.whiten(resid)
    # These are the squares of the values, unless the rows are correlated.
    squares = resid * whitener.transposed(white) * fit.df_resid / (white @ white)
    moved = whitener.whiten(columns * resid[:, None])
    information = (columns.T @ (columns * squares[:, None]) + moved.T @ moved) / 2
    scores = columns * ((squares - 1 + fit.hat) / (1 - below_one(leverage)))[:, None]
    influence = scores @ (basis[:count] @ np.linalg.pinv(information)).T
    return influence, np.asarray(variance.cov) * _excess(white)


def _of_regression(fit: Fit, variance: VarianceFit) -> tuple[Array, Array]:
    """Return each row's influence on the regression of ln e², abs(e) or e², and its usual cov."""
    design = variance.model.traits.design
    assert design is not None
    source = fit if METHODS[variance.settings.method].iterates else fit.first_stage
    known, columns = Weights(fit.sample.weights), Dense(design(fit.z))
    resid = known.whiten(source.resid)
    misses, slopes = misses_and_slopes(
        variance.function, variance.params, fit.z, resid, source.solution.rounding_ss
    )
    basis = columns.root.T @ columns.matrix.T  # the rows lie along the last axis, for speed
    misses /= 1 - below_one(row_norms_squared(basis.T))
    # Under skewed errors, an error in the mean shifts ln e² and abs(e) too.
    shifts, q = basis * source.whitener.unwhiten(known.whiten(slopes)), source.basis()
    by_mean = shifts @ q @ q.T
    for own, shift, axis in zip(by_mean, shifts, basis, strict=True):
        own += shift - source.projection.without_effects(shift)
        own[:] = axis * misses - own * source.wresid
    return (columns.root @ by_mean).T, np.asarray(variance.cov)


def _no_less_than(cov: Array, least: Array) -> Array:
    """Raise a covariance to another, along each of their common axes."""
    sd = np.sqrt(np.where(least.diagonal() > 0, least.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(least / np.outer(sd, sd))
    kept = values > 1e-14 * values[-1]
    root, inverse = (vectors[:, kept] * values[kept] ** power for power in (0.5, -0.5))
    ratios, axes = np.linalg.eigh(inverse.T @ (cov / np.outer(sd, sd)) @ inverse)
    root = sd[:, None] * root @ axes * np.sqrt(np.maximum(ratios, 1))
    return root @ root.T
