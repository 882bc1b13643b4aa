"""
The variance of a new observation, for prediction intervals that allow for its estimation.

A two-step, iterated or ML estimate is biased where rows are few, and no estimate is exact. So the
function is fitted again to e²/(1 - h), which removes the bias as REML would, and the information
in those squares gives each row's variance its degrees of freedom.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.estimation.problem import SampleProblem
from sm_hetero.estimation.squared_residuals import fit_squares
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.variance.base import is_usable
from sm_hetero.variance.model import VarianceModel

# Each round is a step toward REML. Three take out most of the bias, and stop short of its habit of
# driving a small group's variance to zero.
ROUNDS = 3
_MAXITER, _TOL = 200, 1e-8


@dataclass(frozen=True, eq=False)
class ErrorVariance:
    """A refitted variance function and its precision. It holds no rows."""

    params: Array
    factor: float  # on the function, if that has no scale of its own
    basis: Array | None  # a root of the inverse of J' diag(1 - h) J
    group_df: Array | None  # in place of the basis, for groups

    @classmethod
    def of(cls, problem: SampleProblem, start: Array) -> ErrorVariance:
        """Refit a function from a fit's parameters. Any ``_fitted`` stays as the fit left it."""
        params = start[None]
        variance = problem.variance(params)
        for _ in range(ROUNDS):
            found = fit_squares(problem, problem.rows.solve(variance), params, _MAXITER, _TOL)
            params, variance = found.params, found.shape
        return cls(params[0], float(found.factor[0]), *found.precision())

    def at(self, model: VarianceModel, z: Array) -> tuple[Array, Array]:
        """Return the variances at complete rows, NaN where not positive, and their df."""
        variance = self.factor * model.variances(self.params, z)
        variance[~is_usable(variance[:, None])] = np.nan
        if self.group_df is not None:
            return variance, self.group_df[z]
        directions = np.asarray(model.jacobian(self.params, z).with_scale().in_basis(self.basis))
        return variance, 1 / np.maximum(row_norms_squared(directions), 1e-300)
