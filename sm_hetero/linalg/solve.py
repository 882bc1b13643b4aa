"""From an R factor to the rank and the minimum-norm least-squares solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sm_hetero.linalg.qr import (
    EPS,
    Array,
    far_centres,
    r_factor,
    row_blocks,
    triangularize,
    whitened_block,
)
from sm_hetero.linalg.refine import refine

# Both limits are on columns scaled to unit length, so neither depends on the units.
# Exact dependence shows as about 1e15; NIST's Filip, which has full rank, as 2e9.
RANK_LIMIT = 1e12
REFINE_LIMIT = 3e2


@dataclass(frozen=True)
class Solution:
    """A solved least-squares problem. Only a refined one holds anything as long as the data."""

    params: Array
    root: Array  # root @ root.T is the pseudo-inverse of X'WX; the weighted X @ root is orthonormal
    r: Array  # of the weighted [X | y]
    null: Array  # a column for each exact relation among the regressors
    ssr: float
    log_det: float  # of X'WX, over the independent columns
    condition: float
    resid: Array | None = None
    effects: Array | None = None  # the coefficients of absorbed dummies; [X | y] is then demeaned
    effects_rank: int = 0
    effects_size: float = 0.0  # the lengths that demeaning took out of y and of the terms of Xb

    @property
    def rank(self) -> int:
        """The number of independent columns, absorbed ones among them."""
        return self.root.shape[1] + self.effects_rank

    @property
    def coefficients(self) -> Array:
        """The parameters, and after them any absorbed effects."""
        return self.params if self.effects is None else np.concatenate([self.params, self.effects])

    @property
    def normalized_cov(self) -> Array:
        """The pseudo-inverse of X'WX."""
        return self.root @ self.root.T

    @property
    def rounding_ss(self) -> float:
        """The residual sum of squares that rounding alone can leave on an exact fit."""
        norms = column_norms(self.r)
        size = np.abs(self.params) @ norms[:-1] + norms[-1] + self.effects_size
        return float(16 * EPS * size) ** 2

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are no more than rounding."""
        return self.ssr <= self.rounding_ss

    def broken_relations(self, x: Array, tolerance: float = 1e-8) -> Array:
        """Mark, for each new row, the exact relations of the fit that it does not follow."""
        return np.abs(x @ self.null) > tolerance * (np.abs(x) @ np.abs(self.null))

    def shifted(self, params: Array) -> Solution:
        """Return the solution for the response plus X times ``params``."""
        r = self.r.copy(order="F")
        r[:, -1] += r[:, :-1] @ params
        return replace(self, params=self.params + params, r=r)

    def residuals(self, x: Array, y: Array) -> Array:
        """Return y - Xb, unweighted, for the rows that were solved."""
        if self.resid is not None:
            return self.resid
        fitted = x @ self.params
        return np.subtract(y, fitted, out=fitted)


def column_norms(matrix: Array) -> Array:
    """Return the length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def invert_triangle(triangle: Array) -> Array:
    """Invert an upper triangular matrix that has no zero on its diagonal."""
    return lapack.dtrtri(triangle)[0] if len(triangle) else triangle.copy()


def independent_columns(
    matrix: Array, norms: Array | None = None, limit: float = RANK_LIMIT
) -> Array:
    """
    Return the positions of the columns that do not depend on those before them.

    ``norms`` are the lengths to judge against, for columns already reduced by a projection.
    """
    norms = column_norms(matrix) if norms is None else norms
    kept = np.flatnonzero(column_norms(matrix) * limit > norms)
    triangle = triangularize(matrix[:, kept] / norms[kept])
    while True:
        tiny = np.flatnonzero(np.abs(triangle.diagonal()) * limit < 1)
        sound = tiny[0] if tiny.size else len(kept)
        # Column j of the inverse is long when column j is nearly a mix of the earlier ones.
        long = np.flatnonzero(column_norms(invert_triangle(triangle[:sound, :sound])) > limit)
        first = long[0] if long.size else sound
        if first >= min(len(kept), len(matrix)):
            return kept[:first]
        kept = np.delete(kept, first)
        triangle = triangularize(np.delete(triangle, first, axis=1))


def solve_r(r: Array, kept: Array | None = None) -> Solution:
    """Solve the problem whose [X | y] has the factor ``r``, on the columns ``kept``."""
    width = len(r) - 1
    norms = column_norms(r[:, :-1])
    kept = independent_columns(r[:, :-1], norms) if kept is None else kept
    rank = len(kept)
    aliased = np.setdiff1d(np.arange(width), kept) if rank < width else kept[:0]
    reduced = triangularize(r[:, [*kept, width, *aliased]]) if rank < width else r
    inverse = invert_triangle(reduced[:rank, :rank])
    root, params, null = np.zeros((width, rank)), np.zeros(width), np.zeros((width, len(aliased)))
    root[kept] = inverse
    if rank:
        params[kept] = lapack.dtrtrs(reduced[:rank, :rank], reduced[:rank, rank])[0]
    if rank < width:
        mix = inverse @ reduced[:rank, rank + 1 :]
        mix[np.abs(mix) * norms[kept, None] < 1e-11 * norms[aliased]] = 0
        null[kept], null[aliased] = -mix, np.eye(len(aliased))
        params, root = _shortest(params, null), _shortest(root, null)
    return Solution(
        params=params,
        root=root,
        r=r,
        null=null,
        ssr=float(reduced[rank, rank] ** 2),
        log_det=2 * float(np.log(np.abs(reduced.diagonal()[:rank])).sum()),
        condition=float(np.linalg.norm(inverse * norms[kept, None])),
    )


def _shortest(coefficients: Array, null: Array) -> Array:
    """Remove the part of the coefficients that the data do not determine."""
    basis = np.linalg.qr(null)[0]
    return coefficients - basis @ (basis.T @ coefficients)


def solve(x: Array, y: Array, weights: Array | None = None, *, polish: bool = True) -> Solution:
    """Solve weighted least squares; with ``polish``, refine an ill-conditioned solution."""
    centres = far_centres(x, y, weights)
    centred = r_factor(x, y, weights, centres)
    r = _uncentred(centred, centres)
    solution = solve_r(r)
    if weights is not None and solution.null.size:
        # Extreme weights can mimic dependence, but no positive weights change the rank.
        unweighted = r_factor(x, y, (weights > 0).astype(float))
        solution = solve_r(r, independent_columns(unweighted[:, :-1]))
    if not polish or solution.condition < REFINE_LIMIT:
        return solution
    if centres is not None and _is_well_conditioned(centred, solution.rank):
        return solution
    params, resid = refine(x, y, weights, solution.params, solution.root, solution.condition)
    ssr = resid @ (resid if weights is None else weights * resid)
    return replace(solution, params=params, resid=resid, ssr=float(ssr))


def solve_by_products(x: Array, y: Array, weights: Array | None) -> Solution | None:
    """
    Solve the normal equations, in half the time of a QR; None if they would lose many digits.

    They square the condition number, so the coefficients are final only as a correction to others.
    """
    centres, width = far_centres(x, y, weights), x.shape[1] + 1
    blocks = (whitened_block(x, y, weights, rows, centres) for rows in row_blocks(len(y), width))
    centred, failed = lapack.dpotrf(sum(block.T @ block for block in blocks))
    if failed:
        return None
    condition = np.linalg.norm(column_norms(centred)[:, None] * invert_triangle(centred))
    if not condition < REFINE_LIMIT:
        return None
    return solve_r(_uncentred(centred, centres), np.arange(width - 1))


def _uncentred(centred: Array, centres: Array | None) -> Array:
    if centres is None:
        return centred
    r = centred.copy(order="F")
    r[0] += r[0, 0] * centres  # the centres are multiples of the first column
    return r


def _is_well_conditioned(r: Array, rank: int) -> bool:
    solution = solve_r(r)
    return solution.rank == rank and solution.condition < REFINE_LIMIT


def residual_ss(r: Array) -> tuple[float, int]:
    """Return the residual sum of squares and the rank; quick when many columns are aliased."""
    norms = column_norms(r[:, :-1])
    scaled = r[:, :-1][:, norms > 0] / norms[norms > 0]
    if not scaled.size:
        return float(r[:, -1] @ r[:, -1]), 0
    q, triangle, _ = linalg.qr(scaled, pivoting=True, check_finite=False)
    rank = int((np.abs(triangle.diagonal()) * RANK_LIMIT > 1).sum())
    outside = q[:, rank:].T @ r[:, -1]
    return float(outside @ outside), rank


def spans(x: Array, column: Array) -> bool:
    """Tell whether a column is a linear combination of the columns of ``x``."""
    return residual_ss(r_factor(x, column))[0] <= 1e-18 * float(column @ column)
