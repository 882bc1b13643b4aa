"""
Each cluster's block of the hat matrix, and the CR2 adjustment for it, from thin factors alone.

With W a cluster's weights and H its block of the whitened hat matrix, the adjustment needs the
inverse square root of B = W⁻¹(I - H)W⁻¹. That is (2/π)∫(B + t²)⁻¹dt. A quadrature rule turns the
integral into a few solves, and Woodbury's identity makes each as small as the number of columns.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array, sort_by_group

_BATCH_CELLS = 200_000
_DENSE_CELLS = 20_000_000
_FITTED_EXACTLY = 1e-9  # an eigenvalue of I - H this small is zero but for rounding


def inverse_root_rule(least: float) -> tuple[Array, Array]:
    """
    Return shifts s and weights c such that Σ c/(λ + s) is λ^-½ to rounding, on [least, 1].

    It is the elliptic rule of Hale, Higham and Trefethen (2008).
    """
    half = int(np.ceil(3 - np.log(least)))
    step = special.ellipkm1(least) / (2 * half)
    sn, cn, dn, _ = special.ellipj((np.arange(half) + 0.5) * step, 1 - least)
    shifts, weights = least * (sn / cn) ** 2, 2 / np.pi * step * np.sqrt(least) * dn / cn**2
    # The upper half mirrors the lower, where the elliptic functions are the more accurate.
    return np.r_[shifts, least / shifts], np.r_[weights, weights * np.sqrt(least) / shifts]


def shortened(matrices: Array) -> Array:
    """Replace tall matrices by their R factors, which have the same cross-products."""
    is_tall = matrices.shape[-2] > matrices.shape[-1]
    return np.asarray(np.linalg.qr(matrices, mode="r")) if is_tall else matrices


class Cells:
    """What the first absorbed factor adds to the clusters' blocks of H: here, nothing."""

    @property
    def least_outside(self) -> float:
        """The least share, above zero, of a level's weight that lies outside a cluster."""
        return 1.0

    def solve(self, extra: Array, values: Array) -> Array:
        """Solve (I + diag(extra) - the dummies' part of H) u = values; 0 along a null vector."""
        return values / (1 + extra[..., None])

    def without_null(self, values: Array) -> Array:
        """Take out the dummy of each level that lies inside its cluster."""
        return values

    def crossing(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the cluster, level and sums of each cell whose level is in other clusters too."""
        return np.arange(0), np.arange(0), np.empty((0, values.shape[-1]))


def cells_of(basis: Array, levels: Array) -> Cells:
    """Find the cells of a batch, from its rows' entries in the first factor's dummies."""
    if not basis.any():
        return Cells()
    count = levels.max() + 1
    keys = np.arange(len(levels))[:, None] * count + levels
    found, codes = np.unique(keys.ravel(), return_inverse=True)
    outside = 1 - np.bincount(codes, basis.ravel() ** 2)
    outside[outside < _FITTED_EXACTLY] = 0
    return _LevelCells(codes.reshape(levels.shape), basis, found // count, found % count, outside)


@dataclass(frozen=True, eq=False)
class _LevelCells(Cells):
    """The rows that share both a cluster and a level of the first absorbed factor."""

    codes: Array  # each row's cell, a line for each cluster
    basis: Array  # each row's entry in its level's orthonormal dummy
    cluster: Array  # each cell's place in the batch
    level: Array
    outside: Array  # the share of the level's weight that lies in other clusters

    @property
    def least_outside(self) -> float:
        return self.outside.min(where=self.outside > 0, initial=1.0)

    def without_null(self, values: Array) -> Array:
        inside = self.totals(values, self.basis) * (self.outside == 0)[:, None]
        return values - self.basis[..., None] * inside[self.codes]

    def crossing(self, values: Array) -> tuple[Array, Array, Array]:
        kept = self.outside > 0
        return self.cluster[kept], self.level[kept], self.totals(values, self.basis)[kept]

    def totals(self, values: Array, factor: Array) -> Array:
        """Sum rows of values, each times its factor, within the cells."""
        starts = np.arange(self.codes.size + 1)
        members = sparse.csc_array((factor.ravel(), self.codes.ravel(), starts))
        return members @ values.reshape(self.codes.size, -1)

    def solve(self, extra: Array, values: Array) -> Array:
        scaled = self.basis / (1 + extra)
        rest = self.outside + np.bincount(self.codes.ravel(), (self.basis * scaled * extra).ravel())
        sums = self.totals(values, scaled) / np.where(rest > 0, rest, np.inf)[:, None]
        return values / (1 + extra[..., None]) + scaled[..., None] * sums[self.codes]


@dataclass(frozen=True, eq=False)
class Clusters:
    """A batch of clusters of one size. Every array has a line for each cluster."""

    labels: Array
    rows: Array
    weights: Array  # over the cluster's least
    basis: Array  # the rows of Q, then those of the later absorbed factors' columns
    cells: Cells

    def _spectrum(self, factor: Array) -> tuple[Array, Array, Array]:
        """
        Split the inverse of I - H into the cells' own, and U diag(1/values) U'.

        Returns the values, which are infinite along a null vector of I - H; U; and those vectors.
        """
        solved = self.cells.solve(np.zeros(self.rows.shape), factor)
        values, vectors = np.linalg.eigh(np.eye(factor.shape[2]) - factor.mT @ solved)
        exact, vectors = values <= _FITTED_EXACTLY, solved @ vectors
        null = (vectors * exact[:, None])[..., exact.any(axis=0)]
        return np.where(exact, np.inf, values), vectors, null

    def left_out(self, resid: Array) -> tuple[Array, Array]:
        """
        Return each cluster's whitened residuals from a fit without it.

        With them come the patterns in its rows that no other cluster determines, at unit length.
        """
        own = resid[self.rows, None]
        values, vectors, null = self._spectrum(shortened(self.basis.mT).mT)
        errors = self.cells.solve(np.zeros(self.rows.shape), own)
        errors += vectors @ (vectors.mT @ own / values[..., None])
        if null.size:
            errors -= null @ (np.linalg.pinv(null) @ errors)
        return errors[..., 0], null / np.linalg.norm(null, axis=1, keepdims=True).clip(1)

    def adjusted(self, columns: int) -> Array:
        """Return W⁻¹B^-½ times the first columns of the basis, less what no residual can show."""
        factor = shortened(self.basis.mT).mT  # few rows need no more columns than rows
        width, (values, _, null) = factor.shape[2], self._spectrum(factor)
        least = values.min(initial=1.0) * self.cells.least_outside  # bounds those of I - H
        both = np.concatenate([factor, self.basis[..., :columns] * self.weights[..., None]], axis=2)
        adjusted = np.zeros((*self.rows.shape, columns))
        for shift, share in zip(*inverse_root_rule(least / self.weights.max() ** 2), strict=True):
            solved = self.cells.solve(shift * self.weights**2, both)
            inner = factor.mT @ solved
            mix = np.linalg.solve(np.eye(width) - inner[..., :width], inner[..., width:])
            adjusted += share * (solved[..., width:] + solved[..., :width] @ mix)
        if null.size:
            adjusted -= null @ (np.linalg.pinv(null) @ adjusted)
        return self.cells.without_null(adjusted)


def patterns_within(projection: Projection, rows: Array, leverage: float, share: float) -> Array:
    """
    Return the eigenvectors of a cluster's block of H that reach some leverage, times its Q.

    There are taken to be none if the cluster carries less than ``share`` of every direction of Q.
    """
    q = projection.rows(rows)
    if np.linalg.eigvalsh(q.T @ q if len(q) > q.shape[1] else q @ q.T)[-1] < share:
        return q[:0]
    # Past so many cells the later factors are left out, and the leverage is a lower bound.
    basis, first, level = projection.split(rows, _DENSE_CELLS)
    factor, cells = shortened(basis.T).T, cells_of(first[None], level[None])
    solved = cells.solve(np.zeros((1, len(rows))), factor[None])[0]
    values, vectors = np.linalg.eigh(factor.T @ solved)
    return np.linalg.qr(solved @ vectors[:, values >= leverage])[0].T @ q


def cluster_batches(projection: Projection, codes: Array) -> Iterator[Clusters]:
    """Yield all the clusters, in batches small enough for the cache."""
    sizes = np.bincount(codes)
    order, edges = sort_by_group(codes, len(sizes))
    starts = np.array(edges)
    weights, width = projection.weights, projection.dense_width
    for size in np.unique(sizes):
        alike, count = np.flatnonzero(sizes == size), max(_BATCH_CELLS // (size * width), 1)
        for start in range(0, len(alike), count):
            labels = alike[start : start + count]
            rows = order[starts[labels, None] + np.arange(size)]
            basis, first, level = projection.split(rows.ravel())
            own = np.ones(rows.shape) if weights is None else weights[rows]
            yield Clusters(
                labels,
                rows,
                own / own.min(axis=1, keepdims=True),
                np.ascontiguousarray(basis).reshape(*rows.shape, width),
                cells_of(first.reshape(rows.shape), level.reshape(rows.shape)),
            )
