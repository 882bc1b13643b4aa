"""What each row contributes to a fit: leverages and sandwiches, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from sm_hetero.linalg.qr import Array, row_blocks

# A leverage this near 1 means that the row is fitted exactly, whatever its response.
UNIT_LEVERAGE = 1 - 1e-10
_PAIR_CELLS = 4_000_000


def orthonormal_rows(
    x: Array, weights: Array | None, root: Array, rows: slice | Array = slice(None)
) -> Array:
    """Return rows of Q, the orthonormal basis of the weighted X, in column-major order."""
    q = (root.T @ x[rows].T).T
    if weights is not None:
        q *= np.sqrt(weights[rows])[:, None]
    return q


def orthonormal_blocks(
    x: Array, weights: Array | None, root: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield Q in blocks, so that it never stands whole in memory."""
    for rows in row_blocks(*x.shape):
        yield rows, orthonormal_rows(x, weights, root, rows)


def row_norms_squared(matrix: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def leverage(x: Array, weights: Array | None, root: Array) -> Array:
    """Return the diagonal of the hat matrix."""
    hat = np.empty(len(x))
    for rows, q in orthonormal_blocks(x, weights, root):
        hat[rows] = row_norms_squared(q)
    return hat


def meat(q: Array, variances: Array) -> Array:
    """Return Q' diag(variances) Q."""
    return q.T @ (q * variances[:, None])


class Basis:
    """An orthonormal Q held whole, for sums over its rows under many sets of weights at once."""

    def __init__(self, q: Array) -> None:
        self.q = q

    @cached_property
    def _pairs(self) -> Array | None:
        """Each row's outer product, which turns a batch of sums into one matrix product."""
        nobs, rank = self.q.shape
        if nobs * rank**2 > _PAIR_CELLS:
            return None
        return np.einsum("ij,ik->ijk", self.q, self.q).reshape(nobs, -1)

    def gram(self, weights: Array) -> Array:
        """Return Q' diag(w) Q for each row w."""
        if self._pairs is None:
            return np.array([meat(self.q, row) for row in weights])
        rank = self.q.shape[1]
        return (weights @ self._pairs).reshape(len(weights), rank, rank)

    def row_forms(self, matrices: Array) -> Array:
        """Return the diagonal of Q M Q' for each matrix M."""
        if self._pairs is None:
            return np.array([((self.q @ matrix) * self.q).sum(axis=1) for matrix in matrices])
        return matrices.reshape(len(matrices), -1) @ self._pairs.T


def sandwich(
    x: Array, weights: Array | None, root: Array, row_variance: Callable[[slice, Array], Array]
) -> tuple[Array, Array]:
    """
    Return Q' diag(variances) Q, the meat of a sandwich, and the leverages, in one pass.

    ``row_variance(rows, leverages)`` estimates the variances of those rows' whitened errors. It may
    add to the leverages, in place, what other columns contribute.
    """
    total, hat = np.zeros((root.shape[1],) * 2), np.empty(len(x))
    for rows, q in orthonormal_blocks(x, weights, root):
        hat[rows] = row_norms_squared(q)
        total += meat(q, row_variance(rows, hat[rows]))
    return total, hat


def whiten(values: Array, weights: Array | None) -> Array:
    """Multiply each row's value by the root of its weight."""
    return values if weights is None else values * np.sqrt(weights)


def sum_of_logs(weights: Array | None) -> float:
    """Return the weights' part of the log likelihood, times two."""
    if weights is None:
        return 0.0
    return float(sum(np.log(weights[rows]).sum() for rows in row_blocks(len(weights), 1)))


def total_ss(y: Array, weights: Array | None, centred: bool) -> float:
    """Return the weighted sum of squares, about the weighted mean if ``centred``."""
    mean = 0.0
    if centred:
        mean = y.mean() if weights is None else weights @ y / weights.sum()
    total = 0.0
    for rows in row_blocks(len(y), 2):
        squares = (y[rows] - mean) ** 2
        total += (squares if weights is None else squares * weights[rows]).sum()
    return float(total)
