"""The textbooks' two-step method, and the loop that iterates a step until the weights settle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_hetero.estimation.problem import Outcome, Problem
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import WeightedFit
from sm_hetero.progress import progress
from sm_hetero.variance.base import VarianceEstimate

# Given a fit and the parameters that it was weighted by, a step returns a new estimate, and
# whether that converged for each response.
Step = Callable[[Problem, WeightedFit, Array | None], tuple[VarianceEstimate, Array | bool]]
# Given the variances that were tried and those that they led to, it returns the next to try, for
# the responses that are marked.
Advance = Callable[[Array, Array, Array], Array]

_SWING = 10.0  # a factor on a weight, from one round to the next


def two_steps(problem: Problem, maxiter: int, tol: float) -> Outcome:
    """Estimate the function once, from the residuals at the known weights."""
    problem = problem.following(problem.first)
    estimate = problem.estimate(problem.first.resid)
    variance = problem.variance(estimate.params)
    return Outcome(variance, np.ones(len(variance), bool), 1, estimate, problem, problem.first)


def iterate(problem: Problem, maxiter: int, tol: float) -> Outcome:
    """Repeat the two steps until the weights settle."""
    return repeat(problem, lambda own, fit, _: (own.estimate(fit.resid, True), True), maxiter, tol)


def _found(tried: Array, found: Array, going: Array) -> Array:
    return found[going]


def repeat(
    problem: Problem, step: Step, maxiter: int, tol: float, advance: Advance = _found
) -> Outcome:
    """Alternate a step with a weighted fit, until no weight changes by more than ``tol``."""
    fit, params = problem.first, None
    final = np.full(fit.resid.shape, np.nan)
    active, converged = np.arange(len(final)), np.zeros(len(final), dtype=bool)
    swings, means = np.zeros(len(final), dtype=int), fit.fitted
    for iteration in progress(range(1, maxiter + 1), "weights", "round"):
        problem = problem.following(fit)
        estimate, found = step(problem, fit, params)
        variance = problem.variance(estimate.params)
        # Weights are compared, since a row that is left out has an infinite variance.
        weights, tried = 1 / variance, final[active]
        settled = (np.abs(weights - 1 / tried) <= tol * weights).all(axis=1) & found
        if problem.follows_fit:
            means, before = fit.fitted, means
            swinging = _swinging(variance, tried, means, before)
            swings[active] += swinging.any(axis=1)
            if (hopeless := swings[active] > max(maxiter // 20, 10)).any():
                problem.refuse_swings(swinging, iteration)
                found = found & ~hopeless
        final[active], converged[active] = variance, settled
        going = ~settled & found & ~np.isnan(variance[:, 0])
        if iteration == maxiter or not going.any():
            break
        problem, active, means = problem.take(going), active[going], means[going]
        final[active] = variance = advance(tried, variance, going)
        fit, params = problem.rows.solve(variance), np.atleast_2d(estimate.params)[going]
    return Outcome(final, converged, iteration, estimate, problem, fit)


def _swinging(variance: Array, last: Array, means: Array, before: Array) -> Array:
    """Mark the rows whose weight leapt, as their mean moved by much of its distance from zero."""
    leapt = (variance / _SWING > last) | (last / _SWING > variance)
    return leapt & (np.abs(means - before) > np.minimum(np.abs(means), np.abs(before)))
