"""A least-squares problem with the dummies of some factors taken out of every column."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.linalg.effects import Effects, Levels
from sm_hetero.linalg.mixed_effects import MixedLevels
from sm_hetero.linalg.projection import AbsorbedProjection, Projection
from sm_hetero.linalg.qr import Array, rows_by_group
from sm_hetero.linalg.solve import RANK_LIMIT, Solution
from sm_hetero.linalg.system import Holds, Mix, System

# What is left of a column, if it is this small beside the effects, may be only rounding error.
_NEARLY_ALL_REMOVED = 1e-5


@dataclass(frozen=True, eq=False)
class Demeaned(System):
    """
    The residuals of [X | y] from the dummies, under some weights.

    Regressing this y on this X gives the slopes and the residuals of the fit with the dummies.
    """

    effects: Effects
    means: Array  # each dummy's coefficient, for each column of [X | y]
    has_effects = True

    @classmethod
    def of(cls, levels: Levels, x: Array, y: Array, weights: Array | None) -> Demeaned:
        """Take the dummies out. A column that they explain wholly becomes exactly zero."""
        effects = levels.at(weights)
        both = np.empty((len(y), x.shape[1] + 1), order="F")
        means = np.empty((sum(levels.counts), x.shape[1] + 1))
        some = slice(None, None, len(y) // 1000 + 1)
        for column, left, mean in zip([*x.T, y], both.T, means.T, strict=True):
            mean[:] = effects.estimate(column)
            np.subtract(column, levels.times(mean, out=left), out=left)
            if np.abs(left[some]).max() <= _NEARLY_ALL_REMOVED * np.abs(mean).max():
                rest = effects.estimate(left)
                mean += rest
                left -= levels.times(rest)
                if np.abs(left).max() * RANK_LIMIT < np.abs(column).max():
                    left[:] = 0
        return cls(both[:, :-1], both[:, -1], weights, effects, means)

    def at(self, weights: Array | None) -> Demeaned:
        """Return the same problem under other weights."""
        levels, old = self.effects.levels, self.weights
        if weights is old:
            return self
        if weights is not None and levels.is_unmoved_by(weights if old is None else weights / old):
            return replace(self, weights=weights, effects=levels.at(weights))
        again = Demeaned.of(levels, self.x, self.y, weights)
        return replace(again, means=self.means + again.means)

    def mixed(
        self, mix: Mix, holds_subjects: Holds, rows: Array | slice, weights: Array | None
    ) -> Demeaned:
        """Mix the rows within subjects, those of the dummies too, and take those out again."""
        levels = MixedLevels.of(self.effects.levels, mix, holds_subjects, rows)
        again = Demeaned.of(levels, mix(self.x), mix(self.y), weights)
        return replace(again, means=levels.from_user_order(self.means) + again.means)

    def solve(self, polish: bool = True) -> Solution:
        """Solve the whole problem."""
        return self.completed(super().solve(polish))

    def projection(self, solution: Solution) -> AbsorbedProjection:
        """Return the projection on the weighted regressors and the dummies."""
        return AbsorbedProjection(self.x, self.weights, solution.root, self.effects)

    def completed(self, slopes: Solution) -> Solution:
        """Add to a solution for the slopes what the dummies contribute."""
        totals = self.effects.totals
        lengths = np.sqrt(totals @ self.means[: len(totals)] ** 2)
        lengths += np.sqrt(totals.sum()) * np.abs(self.means[len(totals) :]).max(0, initial=0)
        return replace(
            slopes,
            effects_size=float(np.abs(slopes.params) @ lengths[:-1] + lengths[-1]),
            effects=self.effects.levels.in_user_order(self.means @ np.append(-slopes.params, 1)),
            effects_rank=self.effects.levels.rank,
            log_det=slopes.log_det + self.effects.log_det,
        )

    def can_pool(self, codes: Array) -> bool:
        """Tell whether no group's weight can move the effects' projection."""
        return self.effects.levels.is_unmoved_by(codes + 1.0)

    def pooled_as(self, factors: System, codes: Array, groups: Array) -> System:
        """Share each group's levels out among the rows of its factor."""
        levels = self.effects.levels.codes[0]
        inside = np.bincount(codes, 1 / np.bincount(levels)[levels]).round()
        return _Pooled(factors.x, factors.y, None, self, (inside / np.bincount(groups))[groups])

    def apart(self, codes: Array, count: int) -> tuple[System, Array]:
        """Take the dummies out again, in each group alone."""
        levels, weights = self.effects.levels, self.weights
        x, y, ranks = np.empty_like(self.x), np.empty_like(self.y), np.zeros(count, dtype=int)
        for group, rows in enumerate(rows_by_group(codes, count)):
            if not rows.size:
                continue
            own = None if weights is None else weights[rows]
            alone = Demeaned.of(levels.take(rows), self.x[rows], self.y[rows], own)
            x[rows], y[rows], ranks[group] = alone.x, alone.y, alone.effects.levels.rank
        return System(x, y, weights), ranks

    def less_effects(self, x: Array, levels: Levels) -> Array:
        """Take out of new rows' regressors what their levels account for."""
        return x - levels.times(self.effects.levels.in_user_order(self.means[:, :-1]))

    def with_response(self, resid: Array) -> Demeaned:
        """Replace the response by residuals from it, which the dummies are out of already."""
        return replace(self, means=self.means * np.r_[np.ones(self.x.shape[1]), 0], y=resid)

    def with_columns(self, kept: Array) -> Demeaned:
        """Keep some of the regressors."""
        if len(kept) == self.x.shape[1]:
            return self
        return replace(self, means=self.means[:, [*kept, -1]], x=np.asfortranarray(self.x[:, kept]))


@dataclass(frozen=True, eq=False)
class _Pooled(System):
    """The groups' R factors of demeaned rows, when each level lies inside one group."""

    whole: Demeaned
    shares: Array  # of its group's levels, each of which has leverage 1
    has_effects = True

    def solve(self, polish: bool = True) -> Solution:
        solution = self.whole.completed(super().solve(polish))
        moved = 0.0 if self.weights is None else float(self.shares @ np.log(self.weights))
        return replace(solution, log_det=solution.log_det + moved)

    def projection(self, solution: Solution) -> Projection:
        return _PooledProjection(self.x, self.weights, solution.root, self.shares)

    def apart(self, codes: Array, count: int) -> tuple[System, Array]:
        return self, np.bincount(codes, self.shares).round().astype(int)


@dataclass(frozen=True, eq=False)
class _PooledProjection(Projection):
    shares: Array

    def leverage(self) -> Array:
        return super().leverage() + self.shares
