"""A weighted least-squares problem, in the form that the kernel solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array, r_factor, rows_by_group, whitened_block
from sm_hetero.linalg.solve import RANK_LIMIT, Solution, column_norms, residual_ss, solve

Mix: TypeAlias = Callable[[Array], Array]
Holds: TypeAlias = Callable[[Array], bool]  # whether some codes are constant within subjects


@dataclass(frozen=True, eq=False)
class System:
    """Regressors and a response whose rows are independent, with variances of 1/weight."""

    x: Array
    y: Array
    weights: Array | None
    has_effects: ClassVar[bool] = False  # whether absorbed dummies are out of x and y

    def at(self, weights: Array | None) -> System:
        """Return the same problem under other weights."""
        return replace(self, weights=weights)

    def with_response(self, resid: Array) -> System:
        """Replace the response by residuals from it."""
        return replace(self, y=resid)

    def mixed(
        self, mix: Mix, holds_subjects: Holds, rows: Array | slice, weights: Array | None
    ) -> System:
        """Mix the rows within subjects. ``rows`` has one of the same subject for each new one."""
        return System(mix(self.x), mix(self.y), weights)

    def solve(self, polish: bool = True) -> Solution:
        """Solve the problem."""
        return solve(self.x, self.y, self.weights, polish=polish)

    def projection(self, solution: Solution) -> Projection:
        """Return the projection on the weighted regressors."""
        return Projection(self.x, self.weights, solution.root)

    def can_pool(self, codes: Array) -> bool:
        """Tell whether one R factor a group can stand for the rows, whatever each group weighs."""
        return True

    def pooled_as(self, factors: System, codes: Array, groups: Array) -> System:
        """Add any absorbed effects to those factors, whose own rows are in ``groups``."""
        return factors

    def apart(self, codes: Array, count: int) -> tuple[System, Array]:
        """Give each group any absorbed effects of its own; return the problem, and their ranks."""
        return self, np.zeros(count, dtype=int)

    def separate_ss(self, codes: Array, count: int) -> tuple[Array, Array]:
        """Fit each group alone; return the sums of squares and their degrees of freedom."""
        system, ranks = self.apart(codes, count)
        ssr, df = np.zeros(count), -ranks
        for group, rows in enumerate(rows_by_group(codes, count)):
            weights = None if self.weights is None else self.weights[rows]
            ssr[group], slopes = residual_ss(r_factor(system.x[rows], system.y[rows], weights))
            df[group] += len(rows) - slopes
        return ssr, df

    def separate_residuals(self, codes: Array, count: int) -> tuple[Array, Array]:
        """Fit each group alone; return the whitened residuals, and each group's rank."""
        system, ranks = self.apart(codes, count)
        resid = np.empty(len(self.y))
        for group, rows in enumerate(rows_by_group(codes, count)):
            block = whitened_block(system.x, system.y, self.weights, rows)
            norms = column_norms(block[:, :-1])
            scaled, response = block[:, :-1] / np.where(norms > 0, norms, 1.0), block[:, -1]
            params, _, slopes, _ = np.linalg.lstsq(scaled, response, rcond=1 / RANK_LIMIT)
            resid[rows] = response - scaled @ params
            ranks[group] += slopes
        return resid, ranks
