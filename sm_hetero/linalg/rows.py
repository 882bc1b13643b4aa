"""What each row contributes to a fit: leverages and sandwiches, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from sm_hetero.linalg.qr import Array, row_blocks

# A leverage this near 1 means that the row is fitted exactly, whatever its response.
UNIT_LEVERAGE = 1 - 1e-10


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


def sandwich(
    x: Array, weights: Array | None, root: Array, row_variance: Callable[[slice, Array], Array]
) -> tuple[Array, Array]:
    """
    Return Q' diag(variances) Q, the meat of a sandwich, and the leverages, in one pass.

    ``row_variance(rows, leverages)`` estimates the variances of those rows' whitened errors.
    """
    meat, hat = np.zeros((root.shape[1],) * 2), np.empty(len(x))
    for rows, q in orthonormal_blocks(x, weights, root):
        hat[rows] = row_norms_squared(q)
        meat += q.T @ (q * row_variance(rows, hat[rows])[:, None])
    return meat, hat


def whiten(values: Array, weights: Array | None) -> Array:
    """Multiply each row's value by the root of its weight."""
    return values if weights is None else values * np.sqrt(weights)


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
