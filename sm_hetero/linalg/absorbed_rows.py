"""Rows with absorbed effects, for the estimation of a variance function."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import leverage, whiten
from sm_hetero.linalg.system import System
from sm_hetero.linalg.weighted import MatrixFit, MatrixRows, WeightedFit
from sm_hetero.linalg.within import Within


def rows_of(system: System, counts: Array | None = None) -> MatrixRows:
    """Return the rows of a problem at its known weights."""
    if isinstance(system, Within):
        return AbsorbedRows(system.x, system.y, system.weights, counts, within=system)
    return MatrixRows(system.x, system.y, system.weights, counts)


@dataclass(frozen=True, eq=False)
class AbsorbedRows(MatrixRows):
    """One response on a matrix of regressors and on the dummies of some factors."""

    within: Within = field(kw_only=True)  # at the known weights

    def pooled(self, codes: Array, sizes: Array, passes: int) -> tuple[MatrixRows, Array]:
        """Return one R factor a group, if no group's weight can move the effects' projection."""
        within, levels = self.within, self.within.effects.levels
        plain = MatrixRows(within.x, within.y, self.known)
        if not (plain.gains_from_pooling(sizes, passes) and levels.is_unmoved_by(codes + 1.0)):
            return self, codes
        rows, groups = plain.pooled(codes, sizes, passes)
        inside = np.bincount(codes, 1 / np.bincount(levels.codes[0])[levels.codes[0]]).round()
        shares = (inside / np.bincount(groups))[groups]
        return _PooledRows(rows.x, rows.y, None, rows.counts, within=within, shares=shares), groups

    def solve(self, variance: Array | None = None) -> MatrixFit:
        """Fit the response, weighting a row by its known weight over its variance."""
        within = self.within.at(self.weights_under(variance))
        return _AbsorbedFit(self, within.effects.weights, within.solve(polish=False), within)

    def about(self, fit: WeightedFit) -> AbsorbedRows:
        """Return the same rows, with a fit's residuals as the response."""
        resid = self.y - fit.fitted[0]
        return replace(self, y=resid, within=self.within.with_response(resid))

    def fit_separately(self, codes: Array, count: int) -> tuple[Array, Array]:
        """Fit each group alone; return the whitened residuals, and each group's rank."""
        return self.within.fit_separately(codes, count)


@dataclass(frozen=True, eq=False)
class _AbsorbedFit(MatrixFit):
    within: Within

    @property
    def _resid(self) -> Array:
        return self.solution.residuals(self.within.x, self.within.y)

    @property
    def resid(self) -> Array:
        return whiten(self._resid, self.rows.known)[None]

    @property
    def fitted(self) -> Array:
        return (self.rows.y - self._resid)[None]

    @cached_property
    def leverage(self) -> Array:
        return self.projection().leverage()[None]

    def projection(self) -> Projection:
        return Projection(self.within.x, self.weights, self.solution.root, self.within.effects)


@dataclass(frozen=True, eq=False)
class _PooledRows(MatrixRows):
    """The groups' R factors of demeaned rows, when each level lies inside one group."""

    within: Within = field(kw_only=True)
    shares: Array = field(kw_only=True)  # of its group's levels, each of which has leverage 1

    def solve(self, variance: Array | None = None) -> MatrixFit:
        plain = super().solve(variance)
        solution = self.within.completed(plain.solution)
        if variance is not None:
            log_det = solution.log_det - self.shares @ np.log(variance[0])
            solution = replace(solution, log_det=float(log_det))
        return _PooledFit(self, plain.weights, solution, self.shares)

    def fit_separately(self, codes: Array, count: int) -> tuple[Array, Array]:
        resid, ranks = super().fit_separately(codes, count)
        return resid, ranks + np.bincount(codes, self.shares).round().astype(int)


@dataclass(frozen=True, eq=False)
class _PooledFit(MatrixFit):
    shares: Array

    @cached_property
    def leverage(self) -> Array:
        return (leverage(self.rows.x, self.weights, self.solution.root) + self.shares)[None]
