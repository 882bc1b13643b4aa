"""
A variance function fitted to one fit's squared residuals, allowing for their leverages.

If the weights are right, a squared residual has the mean (1 - h) times its row's variance. So it
counts as 1 - h observations in a gamma likelihood. Arrays have a leading axis of responses.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.estimation.maximum import MANY_ROWS, higher
from sm_hetero.estimation.problem import Problem
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.linalg.weighted import WeightedFit
from sm_hetero.variance.ascent import (
    Summit,
    climb,
    fit_to_squares,
    lacks_scale,
    likelihood_of_squares,
)
from sm_hetero.variance.base import evaluate_each, is_usable, jacobian_of
from sm_hetero.variance.jacobian import Jacobian, group_totals
from sm_hetero.variance.likelihood import Likelihood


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
        return lacks_scale(self.problem.function, self.params, self.problem.z)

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
        jacobian = jacobian_of(self.problem.function, self.params, self.problem.z)
        jacobian = jacobian.with_scale() if self._lacks_scale else jacobian
        return jacobian.weighted(row_weights(self.counts))


def row_weights(values: Array) -> Array:
    """Leave off the axis of responses if there is one response, which a Jacobian solves by QR."""
    return values[0] if len(values) == 1 else values


def squares_of(resid: Array, leverage: Array, stands_for: Array | None) -> tuple[Array, Array]:
    """Return the squares and what each counts for, if a row stands for so many observations."""
    leverage = np.broadcast_to(leverage, resid.shape)
    if stands_for is not None:
        return resid**2, stands_for - leverage
    squares, counts, exact = resid**2, 1 - leverage, leverage >= UNIT_LEVERAGE
    squares[exact] = counts[exact] = 0
    return squares, counts


def fit_squares(
    problem: Problem, fit: WeightedFit, previous: Array | None, maxiter: int, tol: float
) -> SquaresFit:
    """Fit the function to a fit's squares, from the ``previous`` parameters if they still serve."""
    function, z, resid = problem.function, problem.z, fit.resid
    squares, counts = squares_of(resid, fit.leverage, problem.rows.counts)
    if function._params_are_group_variances:
        if previous is None:
            problem.estimate(resid)  # which refuses a group that is fitted exactly
        params = group_totals(z, squares) / group_totals(z, counts)
        return SquaresFit(problem, squares, counts, params, is_usable(params))
    if previous is not None and is_usable(evaluate_each(function, previous, z)).any():
        likelihood = likelihood_of_squares(function, z, squares, previous, counts)
        summit = climb(likelihood, previous, maxiter, tol)
        return SquaresFit(problem, squares, counts, summit.params, summit.converged, likelihood)
    summit = _best_summit(problem, resid, squares, counts, maxiter, tol)
    return SquaresFit(problem, squares, counts, summit.params, summit.converged)


def _best_summit(
    problem: Problem, resid: Array, squares: Array, counts: Array, maxiter: int, tol: float
) -> Summit:
    """Climb from each start that the function offers, and keep the highest summit."""
    best, errors = None, []
    for start in problem.starts(resid):
        try:
            problem.variance(start)
        except EstimationError as error:
            errors.append(error)
            continue
        summit = fit_to_squares(problem.function, problem.z, squares, start, counts, maxiter, tol)
        best = summit if best is None else higher(best, summit)
        if squares.shape[1] > MANY_ROWS * start.shape[1] and best.converged.all():
            break
    if best is None:
        raise errors[-1]
    return best
