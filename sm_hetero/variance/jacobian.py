"""
The Jacobian J: the derivatives of each row's log variance in the variance parameters.

It is a matrix in general. For groups it has one entry a row, and the matrix is never formed.
Vectors and the matrix may have a leading axis of responses. W is the diagonal of row weights.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.rows import meat, whiten
from sm_hetero.linalg.solve import RANK_LIMIT, independent_columns, solve_r

# Differences have about ten digits, so columns that agree to seven are taken as dependent.
_RANK_LIMIT_OF_DIFFERENCES = 1e7
_LOG_VARIANCE_STEP = 1e-5
_NEGLIGIBLE_DF = 1e-6  # rows with fewer residual degrees of freedom are fitted exactly


@dataclass(frozen=True, eq=False)
class Dense:
    """J as a matrix."""

    matrix: Array
    weights: Array | None = None
    exact: bool = True  # false if it was found by differences

    @cached_property
    def root(self) -> Array:
        """A root of the pseudo-inverse of J'WJ."""
        limit = RANK_LIMIT if self.exact else _RANK_LIMIT_OF_DIFFERENCES
        if self.matrix.ndim == 2 and (self.weights is None or self.weights.ndim == 1):
            r = r_factor(self.matrix, np.zeros(len(self.matrix)), self.weights)
            return solve_r(r, independent_columns(r[:, :-1], limit=limit)).root
        # Many small problems are quickest by their normal equations, scaled to a unit diagonal.
        columns = self.matrix.swapaxes(-1, -2)
        weighted = columns if self.weights is None else columns * self.weights[..., None, :]
        gram = np.nan_to_num(weighted @ self.matrix, posinf=0, neginf=0)
        norms = np.sqrt(np.einsum("...ii->...i", gram))
        norms = np.where(norms > 0, norms, np.inf)[..., None]
        values, vectors = np.linalg.eigh(gram / norms / norms.swapaxes(-1, -2))
        return vectors / norms / np.sqrt(np.where(values > 1e-14, values, np.inf))[..., None, :]

    def times(self, step: Array) -> Array:
        """Return J @ step."""
        return row_products(self.matrix, step)

    def transpose_times(self, values: Array) -> Array:
        """Return J' @ values."""
        return row_products(self.matrix.swapaxes(-1, -2), values)

    def weighted(self, weights: Array | None) -> Dense:
        """Return the same derivatives under other row weights."""
        return self if weights is self.weights else replace(self, weights=weights)

    def scaled(self, factors: Array) -> Dense:
        """Multiply each column by a factor."""
        factors = factors[0] if factors.ndim == 2 and len(factors) == 1 else factors
        return replace(self, matrix=self.matrix * factors[..., None, :])

    def solve(self, vector: Array) -> Array:
        """Return the pseudo-inverse of J'WJ times a vector."""
        return row_products(self.root, row_products(self.root.swapaxes(-1, -2), vector))

    def leverages(self) -> Array:
        """Return each row's leverage."""
        weights = 1.0 if self.weights is None else self.weights
        if self.matrix.ndim == self.root.ndim == 2:
            return Projection(self.matrix, None, self.root).leverage() * weights
        rows = self.matrix @ self.root
        return np.einsum("...ij,...ij->...i", rows, rows) * weights

    def largest_change(self, step: Array) -> Array:
        """Return the most that a step changes any row's log variance, to first order."""
        return np.abs(self.times(step)).max(axis=-1)

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return int(self.root.any(axis=-2).sum(axis=-1).max())

    def spans_constant(self) -> Array:
        """Tell whether the parameters can multiply every variance by one factor."""
        weights = np.ones(self.matrix.shape[-2]) if self.weights is None else self.weights
        return np.abs(self.times(self.solve(self.transpose_times(weights))) - 1).max(-1) < 1e-4

    def uninformed_rows(self, leverage: Array) -> Array:
        """Mark rows that are fitted exactly, and alone determine some of the parameters."""
        exact = leverage > 1 - _NEGLIGIBLE_DF
        if not (exact.any() and self.rank):
            return np.zeros_like(exact)
        return exact & (np.linalg.norm(self.matrix[exact] @ self.root, 2) ** 2 > 1 - _NEGLIGIBLE_DF)

    def with_scale(self) -> Dense:
        """Add a last column for a factor on every variance; it may depend on the others."""
        ones = np.ones((*self.matrix.shape[:-1], 1))
        return replace(self, matrix=np.concatenate([self.matrix, ones], axis=-1))

    def without_scale(self) -> Dense:
        """Take out of each column what a factor on every variance could do as well."""
        return replace(self, matrix=self.matrix - self.matrix.mean(axis=-2, keepdims=True))

    def take(self, responses: Array) -> Dense:
        """Keep some responses."""
        matrix = self.matrix[responses] if self.matrix.ndim == 3 else self.matrix
        weights = _of_responses(self.weights, responses)
        if matrix is self.matrix and weights is self.weights:
            return self
        return replace(self, matrix=matrix, weights=weights)

    @property
    def basis(self) -> Array:
        """What turns the parameters into those whose columns are orthonormal."""
        return self.root

    def in_basis(self, basis: Any) -> Dense:
        """Return the derivatives in the parameters of a :attr:`basis`."""
        columns = self.matrix[..., : basis.shape[-2]].swapaxes(-1, -2)
        return replace(self, matrix=(basis.swapaxes(-1, -2) @ columns).swapaxes(-1, -2))

    def moments(self, projection: Projection) -> Array:
        """Return Q' diag(column) Q for each column."""
        # Q'Q is known. What a column has above its least has a root, which halves the work.
        least, most = self.matrix.min(axis=0), self.matrix.max(axis=0)
        moments = least[:, None, None] * np.eye(projection.root.shape[1])
        for rows, q in projection.blocks():
            for j in np.flatnonzero(least < most):
                scaled = whiten(q.T, self.matrix[rows, j] - least[j])
                moments[j] += scaled @ scaled.T
        return moments

    def gram(self, weights: Array) -> Array:
        """Return J' diag(weights) J, whatever the signs of the weights."""
        return meat(self.matrix, weights)

    def row_forms(self, matrix: Array) -> Array:
        """Return the diagonal of J M J'."""
        return np.einsum("ij,ij->i", self.matrix @ matrix, self.matrix)

    def local_means(self, values: Array) -> Array:
        """Average values round each row, weighted by the squares of its row of the hat matrix."""
        unit = self.in_basis(self.basis)
        return unit.row_forms(unit.gram(values)) / self.leverages()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.matrix, dtype) if copy else np.asarray(self.matrix, dtype)


@dataclass(frozen=True, eq=False)
class Indicators:
    """J for groups: a row has its group's slope in that group's column, and zeros elsewhere."""

    codes: Array
    slopes: Array
    weights: Array | None = None

    @cached_property
    def _totals(self) -> Array:
        count = self.slopes.shape[-1]
        if self.weights is None:
            return np.bincount(self.codes, minlength=count)
        return group_totals(self.codes, self.weights, count)

    def times(self, step: Array) -> Array:
        """Return J @ step."""
        return np.take(self.slopes * step, self.codes, axis=-1)

    def transpose_times(self, values: Array) -> Array:
        """Return J' @ values."""
        return self.slopes * group_totals(self.codes, values, self.slopes.shape[-1])

    def weighted(self, weights: Array | None) -> Indicators:
        """Return the same derivatives under other row weights."""
        return Indicators(self.codes, self.slopes, weights)

    def scaled(self, factors: Array) -> Indicators:
        """Multiply each column by a factor."""
        return Indicators(self.codes, self.slopes * factors, self.weights)

    def solve(self, vector: Array) -> Array:
        """Return the inverse of J'WJ times a vector."""
        return vector / self.slopes / self.slopes / self._totals

    def leverages(self) -> Array:
        """Return each row's leverage."""
        return (1.0 if self.weights is None else self.weights) / self._totals[..., self.codes]

    def largest_change(self, step: Array) -> Array:
        """Return the most that a step changes any row's log variance, to first order."""
        return np.abs(self.slopes * step).max(axis=-1)

    @property
    def rank(self) -> int:
        """The number of groups."""
        return self.slopes.shape[-1]

    def spans_constant(self) -> Array:
        """Return true, since each row is in one group."""
        return np.array(True)

    def uninformed_rows(self, leverage: Array) -> Array:
        """Mark the rows of each group that is fitted exactly."""
        return (self._totals - np.bincount(self.codes, leverage) < _NEGLIGIBLE_DF)[self.codes]

    def with_scale(self) -> Indicators:
        """Return the same derivatives, since the groups' variances can all move together."""
        return self

    def without_scale(self) -> Indicators:
        """Return the same derivatives."""
        return self

    def take(self, responses: Array) -> Indicators:
        """Keep some responses."""
        weights = _of_responses(self.weights, responses)
        return self if weights is self.weights else self.weighted(weights)

    @property
    def basis(self) -> None:
        """Nothing, since the log variances need no turning."""
        return None

    def in_basis(self, basis: Any) -> Indicators:
        """Return the derivatives in the groups' log variances."""
        return replace(self, slopes=np.ones_like(self.slopes))

    def moments(self, projection: Projection) -> Array:
        """Return Q' diag(column) Q for each column."""
        moments = np.zeros((self.rank, *(projection.root.shape[1],) * 2))
        for rows, q in projection.blocks():
            codes = self.codes[rows]
            for group in np.unique(codes):
                members = q[codes == group]
                moments[group] += self.slopes[group] * members.T @ members
        return moments

    def gram(self, weights: Array) -> Array:
        """Return J' diag(weights) J, whatever the signs of the weights."""
        return np.diag(self.slopes * self.transpose_times(weights))

    def row_forms(self, matrix: Array) -> Array:
        """Return the diagonal of J M J'."""
        return (self.slopes**2 * matrix.diagonal())[self.codes]

    def local_means(self, values: Array) -> Array:
        """Return the mean of each row's group."""
        return group_totals(self.codes, values)[self.codes] * self.leverages()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray((self.codes[:, None] == np.arange(self.rank)) * self.slopes, dtype)


# Estimation and inference ask the same of either.
Jacobian = Dense | Indicators


def _of_responses(weights: Array | None, responses: Array) -> Array | None:
    return weights[responses] if weights is not None and weights.ndim == 2 else weights


def row_weights(values: Array) -> Array:
    """Leave off the axis of responses if there is one response, which a Jacobian solves by QR."""
    return values[0] if len(values) == 1 else values


def row_products(matrix: Array, vector: Array) -> Array:
    """Return ``matrix @ vector``, where either may have a leading axis of responses."""
    return vector @ matrix.T if matrix.ndim == 2 else (matrix @ vector[..., None])[..., 0]


def group_totals(codes: Array, values: Array, count: int = 0) -> Array:
    """Sum within groups along the last axis."""
    nobs = len(codes)
    if values.size == nobs:
        return np.bincount(codes, values.ravel(), count).reshape(*values.shape[:-1], -1)
    return (sparse.csc_array((np.ones(nobs), codes, np.arange(nobs + 1))) @ values.T).T


def by_differences(variance: Callable[[Array, Array], Array], params: Array, z: Array) -> Array:
    """Differentiate the log of a variance by central differences, whatever the units."""
    params = np.asarray(params, dtype=float)
    with np.errstate(all="ignore"):
        centre = np.asarray(variance(params, z), dtype=float)
        columns = [
            _difference(lambda p: variance(p, z), params, j, centre) for j in range(len(params))
        ]
    return np.array(columns).reshape(len(params), len(centre)).T


def _difference(variance: Callable[[Array], Array], params: Array, j: int, centre: Array) -> Array:
    """Return one column, with the step adjusted until it moves the log variance just enough."""
    step = np.zeros(len(params))
    step[j] = _LOG_VARIANCE_STEP * (abs(params[j]) or 1.0)
    column = np.zeros(len(centre))
    for _ in range(16):
        up, down = (np.log(np.asarray(variance(params + s)) / centre) for s in (step, -step))
        change = np.maximum(np.abs(up), np.abs(down)).max(initial=0.0)
        if change < 30 * _LOG_VARIANCE_STEP:
            column = (up - down) / (2 * step[j])
            if change > _LOG_VARIANCE_STEP / 30:
                break
        elif np.isfinite(up).all() != np.isfinite(down).all():
            # The parameter may be at the edge of what the function allows.
            side = up if np.isfinite(up).all() else -down
            if np.abs(side).max() > 1e-10:
                column = side / step[j]
        step[j] *= np.clip(_LOG_VARIANCE_STEP / change, 1e-6, 1e6) if change < np.inf else 1e-2
    return column


def reml_information(
    projection: Projection, jacobian: Jacobian, leverage: Array | None = None
) -> tuple[Array, Array]:
    """
    Return the expected REML information, and each parameter's Q' diag(column) Q.

    Q is the orthonormal basis of the weighted regressors. Under any absorbed effects, the second
    array has more rows than columns: those of the dummies' basis, against Q. The parameters are
    those of the Jacobian's :attr:`~Jacobian.basis`.
    """
    count, turned = jacobian.rank, jacobian.in_basis(jacobian.basis)
    moments = turned.moments(projection)
    leverage = projection.leverage() if leverage is None else leverage
    cross, own = projection.dummy_moments(turned.times, count)
    flat = np.hstack([moments.reshape(count, -1), np.sqrt(2) * cross.reshape(count, -1), own])
    moments = np.concatenate([moments, cross], axis=1)
    return (turned.gram(1 - 2 * leverage) + flat @ flat.T) / 2, moments
