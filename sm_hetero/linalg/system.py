"""A weighted least-squares problem, in the form that the kernel solves."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import Solution, separate_residuals, solve


@dataclass(frozen=True, eq=False)
class System:
    """Regressors and a response whose rows are independent, with variances of 1/weight."""

    x: Array
    y: Array
    weights: Array | None

    def at(self, weights: Array | None) -> System:
        """Return the same problem under other weights."""
        return replace(self, weights=weights)

    def solve(self, polish: bool = True) -> Solution:
        """Solve the problem."""
        return solve(self.x, self.y, self.weights, polish=polish)

    def projection(self, solution: Solution) -> Projection:
        """Return the projection on the weighted regressors."""
        return Projection(self.x, self.weights, solution.root)

    def fit_separately(self, codes: Array, count: int) -> tuple[Array, Array]:
        """Fit each group alone; return the whitened residuals, and each group's rank."""
        return separate_residuals(self.x, self.y, self.weights, codes, count)
