"""The textbooks' two-step method, and the loop that iterates a step until the weights settle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_hetero.estimation.problem import Outcome, Problem
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import WeightedFit
from sm_hetero.variance.base import VarianceEstimate

# Given a fit and the parameters that it was weighted by, a step returns a new estimate, and
# whether that converged for each response.
Step = Callable[[Problem, WeightedFit, Array | None], tuple[VarianceEstimate, Array | bool]]


def two_steps(problem: Problem, maxiter: int, tol: float) -> Outcome:
    """Estimate the function once, from the residuals at the known weights."""
    problem = problem.following(problem.first)
    estimate = problem.estimate(problem.first.resid)
    variance = problem.variance(estimate.params)
    return Outcome(variance, np.ones(len(variance), bool), 1, estimate, problem, problem.first)


def iterate(problem: Problem, maxiter: int, tol: float) -> Outcome:
    """Repeat the two steps until the weights settle."""
    return repeat(problem, lambda own, fit, _: (own.estimate(fit.resid, True), True), maxiter, tol)


def repeat(problem: Problem, step: Step, maxiter: int, tol: float) -> Outcome:
    """Alternate a step with a weighted fit, until no weight changes by more than ``tol``."""
    fit, params, iteration = problem.first, None, 0
    final = np.full(fit.resid.shape, np.nan)
    active, converged = np.arange(len(final)), np.zeros(len(final), dtype=bool)
    while True:
        problem, iteration = problem.following(fit), iteration + 1
        estimate, found = step(problem, fit, params)
        variance = problem.variance(estimate.params)
        # Weights are compared, since a row that is left out has an infinite variance.
        weights = 1 / variance
        settled = (np.abs(weights - 1 / final[active]) <= tol * weights).all(axis=1) & found
        final[active], converged[active] = variance, settled
        going = ~settled & found & ~np.isnan(variance[:, 0])
        if iteration == maxiter or not going.any():
            return Outcome(final, converged, iteration, estimate, problem, fit)
        problem, active = problem.take(going), active[going]
        fit, params = problem.rows.solve(variance[going]), np.atleast_2d(estimate.params)[going]
