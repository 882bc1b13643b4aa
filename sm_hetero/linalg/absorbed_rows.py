"""Rows with absorbed effects, for the estimation of a variance function."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sm_hetero.linalg.demeaned import Demeaned
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.system import System
from sm_hetero.linalg.weighted import MatrixFit, MatrixRows, WeightedFit


def rows_of(system: System, counts: Array | None = None) -> MatrixRows:
    """Return the rows of a problem at its known weights."""
    if isinstance(system, Demeaned):
        return AbsorbedRows(system.x, system.y, system.weights, counts, demeaned=system)
    return MatrixRows(system.x, system.y, system.weights, counts)


@dataclass(frozen=True, eq=False)
class AbsorbedRows(MatrixRows):
    """One response on a matrix of regressors and on the dummies of some factors."""

    demeaned: Demeaned = field(kw_only=True)

    @property
    def system(self) -> System:
        """The problem at the known weights."""
        return self.demeaned

    def pooled(self, codes: Array, sizes: Array, passes: int) -> tuple[MatrixRows, Array]:
        """Return one R factor a group, if no group's weight can move the effects' projection."""
        demeaned, levels = self.demeaned, self.demeaned.effects.levels
        plain = MatrixRows(demeaned.x, demeaned.y, self.known)
        if not (plain.gains_from_pooling(sizes, passes) and levels.is_unmoved_by(codes + 1.0)):
            return self, codes
        rows, groups = plain.pooled(codes, sizes, passes)
        inside = np.bincount(codes, 1 / np.bincount(levels.codes[0])[levels.codes[0]]).round()
        shares = (inside / np.bincount(groups))[groups]
        return _PooledRows(
            rows.x, rows.y, None, rows.counts, demeaned=demeaned, shares=shares
        ), groups

    def fitted(self, fit: MatrixFit) -> Array:
        """Return the means, with the effects in them."""
        return self.y - fit.solution.residuals(fit.system.x, fit.system.y)

    def about(self, fit: WeightedFit) -> AbsorbedRows:
        """Return the same rows, with a fit's residuals as the response."""
        resid = self.y - fit.fitted[0]
        return replace(self, y=resid, demeaned=self.demeaned.with_response(resid))


@dataclass(frozen=True, eq=False)
class _PooledRows(MatrixRows):
    """The groups' R factors of demeaned rows, when each level lies inside one group."""

    demeaned: Demeaned = field(kw_only=True)
    shares: Array = field(kw_only=True)  # of its group's levels, each of which has leverage 1

    def solve(self, variance: Array | None = None) -> MatrixFit:
        plain = super().solve(variance)
        solution = self.demeaned.completed(plain.solution)
        if variance is not None:
            log_det = solution.log_det - self.shares @ np.log(variance[0])
            solution = replace(solution, log_det=float(log_det))
        return _PooledFit(self, plain.system, solution, self.shares)

    def about(self, fit: WeightedFit) -> _PooledRows:
        return replace(self, y=self.y - fit.fitted[0])

    def fit_separately(self, codes: Array, count: int) -> tuple[Array, Array]:
        resid, ranks = super().fit_separately(codes, count)
        return resid, ranks + np.bincount(codes, self.shares).round().astype(int)


@dataclass(frozen=True, eq=False)
class _PooledFit(MatrixFit):
    shares: Array

    @cached_property
    def leverage(self) -> Array:
        return (self.projection().leverage() + self.shares)[None]
