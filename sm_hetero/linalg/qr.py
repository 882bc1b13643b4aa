"""The R factor of [X | y], by Householder QR over row blocks that fit in cache."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
# Small enough that BLAS stays on one thread: numpy and scipy each bring a pool of threads, and
# calls that alternate between the two spend most of their time waiting for each other.
BLOCK_CELLS = 44_000
# Past this ratio of weights, Householder QR is accurate only if heavy rows come first.
STIFF_RATIO = 1e8


def row_blocks(nobs: int, width: int) -> Iterator[slice]:
    """Cut the rows into blocks of about ``BLOCK_CELLS`` cells."""
    size = max(BLOCK_CELLS // max(width, 1), 512)
    return (slice(start, min(start + size, nobs)) for start in range(0, nobs, size))


@lru_cache(maxsize=128)
def _upper(width: int) -> Array:
    return ~np.tri(width, k=-1, dtype=bool)


def triangularize(matrix: Array) -> Array:
    """Return the square R factor of a matrix, padded with zero rows if the matrix is wide."""
    nobs, width = matrix.shape
    r = np.zeros((width, width), order="F")
    if nobs and width:
        packed = lapack.dgeqrf(matrix, lwork=32 * width)[0]
        np.copyto(r[:nobs], packed[:width], where=_upper(width)[:nobs])
    return r


def absorb(r: Array, block: Array) -> Array:
    """Fold more rows into an R factor. Both arguments may be overwritten."""
    width = len(r)
    panel = min(width, 4 if width < 48 else 16)
    return lapack.dtpqrt(0, panel, r, block, overwrite_a=True, overwrite_b=True)[0]


def r_of_blocks(blocks: Iterable[Array]) -> Array:
    """Return the R factor of the blocks, stacked. There must be at least one."""
    remaining = iter(blocks)
    first = next(remaining)
    head = max(first.shape[1], 256)  # the first rows are the pivots, which suits heavy ones
    r = triangularize(first[:head])
    for block in chain([first[head:]] if len(first) > head else [], remaining):
        r = absorb(r, block)
    return r


def is_stiff(weights: Array | None) -> bool:
    """Tell whether the weights span so wide a range that the order of rows matters."""
    return weights is not None and bool(weights.max() > STIFF_RATIO * weights.min())


def whitened_block(
    x: Array, y: Array, weights: Array | None, rows: slice | Array, centres: Array | None = None
) -> Array:
    """Copy some rows of [X | y] less ``centres``, each times the root of its weight."""
    response = y[rows]
    block = np.empty((len(response), x.shape[1] + 1), order="F")
    if weights is None or centres is not None:
        block[:, :-1], block[:, -1] = x[rows], response
        if centres is not None:
            block -= centres
        if weights is not None:
            block *= np.sqrt(weights[rows])[:, None]
    else:
        root = np.sqrt(weights[rows])
        np.multiply(x[rows], root[:, None], out=block[:, :-1])
        np.multiply(response, root, out=block[:, -1])
    return block


def r_factor(
    x: Array, y: Array, weights: Array | None = None, centres: Array | None = None
) -> Array:
    """Return the R factor of the weighted [X | y] less ``centres``, without forming it."""
    blocks: Iterable[slice | Array] = row_blocks(len(y), x.shape[1] + 1)
    if weights is not None and is_stiff(weights):
        heavy_first = np.argsort(-weights, kind="stable")
        blocks = (heavy_first[rows] for rows in blocks)
    return r_of_blocks(whitened_block(x, y, weights, rows, centres) for rows in blocks)


def far_centres(x: Array, y: Array, weights: Array | None) -> Array | None:
    """
    Return the rough means of the columns of [X | y] that lie far from zero, and 0 for the others.

    Such a column, a calendar year for one, is nearly parallel to the intercept. Taking its mean
    out removes that ill conditioning at far less cost than refinement. Returns None if there is
    no such column or no leading intercept, or if the rows are so few that refinement is cheap.
    """
    if x.size <= BLOCK_CELLS or is_stiff(weights):
        return None
    some = slice(None, None, max(len(y) // 256, 1))
    rows = np.column_stack([x[some], y[some]])
    shares = None if weights is None else weights[some]
    means = np.average(rows, axis=0, weights=shares)
    far = means**2 > 9 * np.average((rows - means) ** 2, axis=0, weights=shares)
    far[0] = False
    return np.where(far, means, 0.0) if far.any() and (x[:, 0] == 1).all() else None


def sort_by_group(codes: Array, count: int) -> tuple[Array, list[int]]:
    """Return the rows in group order, and the ``count + 1`` edges of the groups in it."""
    # numpy sorts 8- and 16-bit keys by radix, in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return order, [0, *np.bincount(codes, minlength=count).cumsum().tolist()]


def rows_by_group(codes: Array, count: int) -> Iterator[Array]:
    """Yield the rows of each group."""
    order, edges = sort_by_group(codes, count)
    return (order[start:stop] for start, stop in pairwise(edges))


def group_r_factors(x: Array, y: Array, weights: Array | None, codes: Array, count: int) -> Array:
    """Return one R factor of the weighted [X | y] for each group, stacked by rows."""
    nobs, width = len(y), x.shape[1] + 1
    factors = [np.zeros((width, width), order="F") for _ in range(count)]
    # Sorting a chunk at a time keeps the gather in cache, and the copy small.
    size = min(max(BLOCK_CELLS // width, 512) * count, 1 << 20, nobs)
    buffer = np.empty((size, width), order="F")
    # LAPACK needs each block contiguous. On a Dask worker, which hands freed memory back at once,
    # a new array for each block would cost as much as the factoring.
    scratch = np.empty(next(row_blocks(size, width // 2)).stop * width)
    for start in range(0, nobs, size):
        chunk = slice(start, start + size)
        order, edges = sort_by_group(codes[chunk], count)
        rows = buffer[: len(order)]
        for j, column in enumerate([*x.T, y]):
            column[chunk].take(order, out=rows[:, j], mode="clip")
        if weights is not None:
            rows *= np.sqrt(weights[chunk][order])[:, None]
        for group in range(count):
            members = rows[edges[group] : edges[group + 1]]
            for block in row_blocks(len(members), width // 2):
                part = members[block]
                packed = scratch[: part.size].reshape(part.shape, order="F")
                packed[:] = part
                factors[group] = absorb(factors[group], packed)
    return np.asfortranarray(np.concatenate(factors))
