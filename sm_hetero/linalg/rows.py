"""Weighted sums over the rows of a fit, made without a copy of its matrix where that matters."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sm_hetero.linalg.qr import Array, row_blocks

# A leverage this near 1 means that the row is fitted exactly, whatever its response.
UNIT_LEVERAGE = 1 - 1e-10
_PAIR_CELLS = 4_000_000


def row_norms_squared(matrix: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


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
