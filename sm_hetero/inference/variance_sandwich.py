"""
The precision of the variance parameters, whatever the shape of the errors.

It is a sandwich of each row's influence on them. Squared residuals are so skewed that a sandwich
alone is often too small: a part of the data that happens to hold no large one seems both quiet and
well measured. So it is never let fall below what the scatter of all the rows together implies. And
a row or cluster that holds a huge one draws the estimate to itself, so it is judged as if left out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sm_hetero.correlation.estimate import observed_covariance
from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.inference.dependence import Dependence, totals_by
from sm_hetero.inference.sandwich import below_one
from sm_hetero.linalg.parts import add_up
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.rows import UNIT_LEVERAGE, row_norms_squared
from sm_hetero.linalg.whitener import Weights
from sm_hetero.variance.base import LIKELIHOOD_METHODS
from sm_hetero.variance.jacobian import Dense
from sm_hetero.variance.model import GroupVariances
from sm_hetero.variance.residual_regression import regression_misses, smoothed_slopes

_SLIGHT = 0.002  # a leverage
_Reader = Callable[[Fit], Array]  # of some kind of residuals


@dataclass(frozen=True, eq=False)
class VarianceSandwich:
    """The parameters' covariance; for groups, the variance of each one's log variance."""

    cov: Array
    df: float  # for an excess over known variances, those that Q is worth


def variance_sandwich(fit: Fit, dependence: Dependence | None) -> VarianceSandwich | None:
    """Return the sandwich; None if the method, or the clusters, cannot give one."""
    variance = fit.variance
    if variance is None or not variance.count:
        return None
    if variance.model.traits.is_excess:
        return _of_excess(fit, variance, dependence)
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
    found = (_of_regression if is_regression else _of_likelihood)(fit, variance, dependence)
    return VarianceSandwich(found, df)


def _has_group_within(clusters: Array, groups: Array) -> bool:
    one_of_each = np.empty(groups.max() + 1, dtype=clusters.dtype)
    one_of_each[groups] = clusters
    return not np.bincount(groups, clusters != one_of_each[groups]).all()


def _standardized(fit: Fit) -> Array:
    """Return the residuals over the function's own standard deviations."""
    assert fit.variance is not None
    variances = fit.variance.model.variances(fit.variance.params, fit.z)
    return Weights(fit.sample.weights).whiten(fit.resid) / np.sqrt(variances)


def _excess(values: Array) -> float:
    """Return the variance of some squares, over what normal errors would give."""
    squares = values**2
    return max(float(squares.var() / (squares.mean() ** 2 or 1)) / 2, 1.0)


def _products(scores: Array, dependence: Dependence | None) -> Array:
    scores = scores.reshape(len(scores), -1)
    return scores.T @ scores if dependence is None else dependence.products(scores)


def _moments(misses: Array, dependence: Dependence | None) -> tuple[float, float]:
    """Return the mean square of some misses, and the mean product of two that may be related."""
    count, total = len(misses), float(misses @ misses)
    pairs = _products(np.ones(count), dependence).item() - count
    shared = (_products(misses, dependence).item() - total) / pairs if pairs > 0.5 else 0.0
    return total / count, shared


def _of_excess(fit: Fit, variance: VarianceFit, dependence: Dependence | None) -> VarianceSandwich:
    """Compare the scatter of the terms of Q with that of normal errors."""
    misses = fit.wresid**2 / (fit.mse or 1) - (1 - fit.hat)
    factor = max(_products(misses, dependence).item() / 2 / fit.df_resid, _excess(fit.wresid))
    cov = np.full((1, 1), np.nan) if variance.cov is None else variance.cov
    return VarianceSandwich(cov * factor, fit.df_resid / factor)


def _of_groups(fit: Fit, variance: VarianceFit, dependence: Dependence | None) -> Array:
    found = _of_log_mean_squares(fit, _standardized, dependence)
    if not fit.correlation:
        return found
    # The estimates rest on the whitened rows too, whose tails can be heavier.
    found = np.maximum(found, _of_log_mean_squares(fit, lambda same: same.wresid, dependence))
    if dependence or variance.settings.method not in LIKELIHOOD_METHODS:
        return found
    # Without clusters, only the model can tell what the correlation costs.
    likelihood, position = fit.joint_likelihood()
    sd = np.sqrt(observed_covariance(likelihood, position, fit.correlation.on_bound).diagonal())
    steps = np.log(likelihood.params_at(position + sd) / likelihood.params_at(position))
    return np.fmax(found, steps**2 * _excess(fit.wresid))


def _of_log_mean_squares(fit: Fit, read: _Reader, dependence: Dependence | None) -> Array:
    """Return the jackknife variance of the log of each group's mean square."""
    df, sums, fourths = fit.reduce(partial(_group_sums, read), add_up)
    spread = fit.nobs * (fourths @ (df / sums) ** 2) / df.sum() ** 2 - 1  # as in _excess
    least = max(spread, 2) / df
    if dependence is None:
        (own,) = fit.reduce(partial(_group_jackknife, read, df, sums), add_up)
        return np.maximum(own, least)
    codes = fit.z
    shares, due = read(fit) ** 2 / sums[codes], (1 - fit.hat) / df[codes]
    changes = np.zeros(len(codes))
    for units in dependence.units:  # a cell's change is shared out among its rows
        cells = np.unique(units.codes * len(df) + codes, return_inverse=True)[1]
        found = _log_change(np.bincount(cells, shares), np.bincount(cells, due))
        found = (found / np.bincount(cells))[cells]
        changes = found if found @ found >= changes @ changes else changes
    alone, shared = _moments((shares - due) * df[codes], dependence)
    for group, size in enumerate(np.bincount(codes)):  # one at a time, to spare memory
        members = codes == group
        own, pairs = dependence.products(np.column_stack([changes * members, members])).diagonal()
        pooled = (alone * size + shared * (pairs - size)) / df[group] ** 2
        least[group] = max(own, pooled, least[group])
    return least


def _by_group(part: Fit, values: Array) -> Array:
    assert part.variance is not None
    return np.bincount(part.z, values, len(part.variance.params))


def _group_sums(read: _Reader, part: Fit) -> tuple[Array, ...]:
    squares = read(part) ** 2
    return tuple(_by_group(part, values) for values in (1 - part.hat, squares, squares**2))


def _group_jackknife(read: _Reader, df: Array, sums: Array, part: Fit) -> tuple[Array]:
    changes = _log_change(read(part) ** 2 / sums[part.z], (1 - part.hat) / df[part.z])
    return (_by_group(part, changes**2),)


def _log_change(shares: Array, due: Array) -> Array:
    """Return how a log mean square moves on losing these shares of its sum and of its count."""
    kept = np.maximum([1 - shares, 1 - due], 1 - UNIT_LEVERAGE)
    return np.log(kept[0] / kept[1])


def _of_likelihood(fit: Fit, variance: VarianceFit, dependence: Dependence | None) -> Array:
    """Take a row's influence to be its score times the inverse observed information."""
    whitener, count = fit.whitener, len(variance.params)
    jacobian = variance.jacobian(fit.z)
    basis = np.asarray(jacobian.basis)
    columns, values = (basis.T @ np.asarray(jacobian).T).T, _standardized(fit)
    values /= np.sqrt(values @ values / fit.df_resid)
    resid = values / np.sqrt(np.asarray(whitener.precisions))
    white = whitener.whiten(resid)
    # These are the squares of the values, unless the rows are correlated.
    squares = resid * whitener.transposed(white) * fit.df_resid / (white @ white)
    moved = whitener.whiten(columns * resid[:, None])
    information = (columns.T @ (columns * squares[:, None]) + moved.T @ moved) / 2
    misses, axes = squares - 1 + fit.hat, columns @ Dense(columns, values**2).root
    effects = columns @ (basis[:count] @ np.linalg.pinv(information)).T
    influence = effects * (misses / _room(axes, values**2, misses, dependence))[:, None]
    least = np.asarray(variance.cov) * _excess(white)
    least = _no_less_than(_pooled(effects, misses, dependence), least)
    return _no_less_than(_products(influence, dependence), least)


def _of_regression(fit: Fit, variance: VarianceFit, dependence: Dependence | None) -> Array:
    """Find each row's influence on the regression of ln e², abs(e) or e²."""
    factors, sizes = fit.reduce(_design_and_sizes, add_up)
    root, size = Dense(np.vstack(factors)).root, sizes / fit.nobs
    (by_mean,) = fit.reduce(partial(_shift_by_mean, root, size), add_up)
    job = partial(_regression_meat, root, size, by_mean, dependence)
    meat, pooled, squares = fit.reduce(job, add_up)
    least = _no_less_than(pooled, np.eye(len(meat)) * squares / np.asarray(variance.df))
    return root @ _no_less_than(meat, least) @ root.T


def _regressed(part: Fit) -> tuple[VarianceFit, Fit, Array, Array]:
    """Return the estimate, the fit whose residuals were regressed, those, and their design."""
    variance = part.variance
    assert variance is not None and variance.model.traits.design is not None
    source = part if METHODS[variance.settings.method].iterates else part.first_stage
    resid = Weights(part.sample.weights).whiten(source.resid)
    return variance, source, resid, variance.model.traits.design(part.z)


def _design_and_sizes(part: Fit) -> tuple[list[Array], float]:
    variance, _, resid, design = _regressed(part)
    sd = np.sqrt(variance.model.variances(variance.params, part.z))
    return [r_factor(design, resid)[:, :-1]], float(np.sum(np.abs(resid) / sd))


def _shifts(root: Array, size: float, part: Fit) -> Array:
    """Under skewed errors, an error in a row's mean shifts its ln e² or abs(e) too."""
    variance, source, resid, design = _regressed(part)
    slopes = smoothed_slopes(variance.function, variance.params, part.z, resid, size)
    shifts = root.T @ design.T  # the rows lie along the last axis, for speed
    shifts *= source.whitener.unwhiten(Weights(part.sample.weights).whiten(slopes))
    return shifts


def _shift_by_mean(root: Array, size: float, part: Fit) -> tuple[Array]:
    return (_shifts(root, size, part) @ _regressed(part)[1].basis(),)


def _regression_meat(
    root: Array, size: float, by_mean: Array, dependence: Dependence | None, part: Fit
) -> tuple[Array, Array, float]:
    variance, source, resid, design = _regressed(part)
    rounding_ss = source.solution.rounding_ss
    misses = regression_misses(variance.function, variance.params, part.z, resid, rounding_ss)
    basis, influence = root.T @ design.T, by_mean @ source.basis().T
    if part.sample.absorbed:
        shifts = _shifts(root, size, part)
        influence += shifts - [source.projection.without_effects(shift) for shift in shifts]
    room = _room(basis.T, 1.0, misses, dependence)
    left_out = misses / room
    for own, axis in zip(influence, basis, strict=True):
        own[:] = axis * left_out - own * source.wresid
    # Among so many clusters that none counts, their own scatter is enough, and saves time.
    pooled = _pooled(basis.T, misses, dependence if room.min() < 1 - _SLIGHT else None)
    return _products(influence.T, dependence), pooled, float(misses @ misses)


def _room(
    axes: Array, weights: Array | float, misses: Array, dependence: Dependence | None
) -> Array:
    """Return one less each row's leverage, or that of its cluster along the cluster's score."""
    leverage = own = row_norms_squared(axes) * weights
    for units in dependence.units if dependence else ():
        whole: Array = np.bincount(units.codes, own)  # a bound, which will do if it is slight
        if whole.max() > _SLIGHT and len(whole) < len(own):
            scores = totals_by(axes * misses[:, None], units.codes)
            along = weights * np.einsum("ij,ij->i", axes, scores[units.codes]) ** 2
            whole = np.bincount(units.codes, along) / np.maximum(row_norms_squared(scores), 1e-300)
        leverage = np.maximum(leverage, whole[units.codes])
    return 1 - below_one(leverage)


def _pooled(effects: Array, misses: Array, dependence: Dependence | None) -> Array:
    """Return Moulton's covariance, for misses that are alike in every cluster; 0 without any."""
    if dependence is None:
        return np.zeros((effects.shape[1],) * 2)
    alone, shared = _moments(misses, dependence)
    return (alone - shared) * (effects.T @ effects) + shared * dependence.products(effects)


def _no_less_than(cov: Array, least: Array) -> Array:
    """Raise a covariance to another, along each of their common axes."""
    sd = np.sqrt(np.where(least.diagonal() > 0, least.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(least / np.outer(sd, sd))
    kept = values > 1e-14 * values[-1]
    root, inverse = (vectors[:, kept] * values[kept] ** power for power in (0.5, -0.5))
    ratios, axes = np.linalg.eigh(inverse.T @ (cov / np.outer(sd, sd)) @ inverse)
    root = np.sqrt(least.diagonal())[:, None] * root @ axes * np.sqrt(np.maximum(ratios, 1))
    return root @ root.T
