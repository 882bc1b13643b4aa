"""
A variance function fitted to one fit's squared residuals, allowing for their leverages.

If the weights are right, a squared residual has the mean (1 - h) times its row's variance. So it
counts as 1 - h observations in a gamma likelihood. Arrays have a leading axis of responses.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_hetero.estimation.maximum_likelihood import best_summit
from sm_hetero.estimation.problem import Problem
from sm_hetero.estimation.shrinkage import shrunk_by_covariates, shrunk_by_groups
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.linalg.weighted import WeightedFit
from sm_hetero.variance.base import is_usable
from sm_hetero.variance.climb import (
    climb,
    fit_to_squares,
    likelihood_of_squares,
)
from sm_hetero.variance.jacobian import Jacobian, group_totals, row_weights
from sm_hetero.variance.likelihood import Likelihood
from sm_hetero.variance.model import GroupVariances


@dataclass(frozen=True, eq=False)
class SquaresFit:
    """The squares, what each counts for, and the parameters that fit them best."""

    problem: Problem
    squares: Array
    counts: Array
    params: Array
    converged: Array
    likelihood: Likelihood | None = None  # that was climbed, whose Jacobian may serve again

    @cached_property
    def shape(self) -> Array:
        """The function's variance at each row."""
        return self.problem.variance(self.params)

    @cached_property
    def _lacks_scale(self) -> bool:
        return self.problem.model.lacks_scale(self.params, self.problem.z)

    @cached_property
    def factor(self) -> Array:
        """What the function is to be multiplied by: 1, unless it has no scale of its own."""
        if not self._lacks_scale:
            return np.ones(len(self.params))
        return (self.squares / self.shape).sum(axis=1) / self.counts.sum(axis=1)

    @cached_property
    def jacobian(self) -> Jacobian:
        """The derivatives of the log variance in the parameters and the scale, under the counts."""
        if self.likelihood and self.likelihood.coordinates.linear and not self._lacks_scale:
            return self.likelihood.jacobian(self.params)
        jacobian = self.problem.model.jacobian(self.params, self.problem.z)
        jacobian = jacobian.with_scale() if self._lacks_scale else jacobian
        return jacobian.weighted(row_weights(self.counts))

    def from_other_rows(self) -> Array:
        """Return the variance that the other rows give each row, shrunk toward a constant."""
        variance = self.shape * self.factor[:, None]
        return shrunk_by_covariates(self.squares, self.counts, variance, self.jacobian)

    def precision(self) -> tuple[Array | None, Array | None]:
        """Return a root of the inverse of J' diag(1 - h) J, or else each group's df."""
        return self.jacobian.basis, None


class _GroupSquaresFit(SquaresFit):
    def from_other_rows(self) -> Array:
        codes, shares = self.problem.z, self.problem.rows.counts
        return shrunk_by_groups(self.squares, self.counts, self.shape, self.params, codes, shares)

    def precision(self) -> tuple[Array | None, Array | None]:
        return None, np.bincount(self.problem.z, self.counts[0])


def squares_of(resid: Array, leverage: Array, stands_for: Array | None) -> tuple[Array, Array]:
    """Return the squares and what each counts for, if a row stands for so many observations."""
    leverage = np.broadcast_to(leverage, resid.shape)
    squares, counts = resid**2, (1 if stands_for is None else stands_for) - leverage
    exact = np.abs(counts) <= 1 - UNIT_LEVERAGE
    squares[exact] = counts[exact] = 0
    return squares, counts


def fit_squares(
    problem: Problem, fit: WeightedFit, previous: Array | None, maxiter: int, tol: float
) -> SquaresFit:
    """Fit the function to a fit's squares, from the ``previous`` parameters if they still serve."""
    model, z, resid = problem.model, problem.z, fit.resid
    squares, counts = squares_of(resid, fit.leverage, problem.rows.counts)
    if isinstance(model, GroupVariances):  # whose maximum has a closed form
        if previous is None:
            problem.estimate(resid)  # which refuses a group that is fitted exactly
        params = group_totals(z, squares) / group_totals(z, counts)
        return _GroupSquaresFit(problem, squares, counts, params, is_usable(params))
    if previous is not None and is_usable(model.variances(previous, z)).any():
        likelihood = likelihood_of_squares(model, z, squares, previous, counts)
        summit = climb(likelihood, previous, maxiter, tol)
        return SquaresFit(problem, squares, counts, summit.params, summit.converged, likelihood)
    summit = best_summit(
        problem, resid, lambda start: fit_to_squares(model, z, squares, start, counts, maxiter, tol)
    )
    return SquaresFit(problem, squares, counts, summit.params, summit.converged)
