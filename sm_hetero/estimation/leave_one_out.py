"""
Leave-one-out weights: a row's variance comes from the other rows, shrunk toward a constant.

A residual that has a say in its own weight biases the fit under skewed errors, and makes the
standard errors too small under any. docs/methods.md gives the formulas. Arrays have a leading
axis of responses.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.estimation.maximum_likelihood import MANY_ROWS
from sm_hetero.estimation.problem import Outcome, Problem, SampleProblem
from sm_hetero.estimation.squared_residuals import SquaresFit, fit_squares
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import WeightedFit
from sm_hetero.variance.base import VarianceEstimate, is_usable
from sm_hetero.variance.climb import fit_to_squares
from sm_hetero.variance.model import FunctionOfGroups

_PILOT_ROWS = 20_000


def leave_one_out(problem: Problem, maxiter: int, tol: float) -> Outcome:
    """Find the weights from the residuals at the known weights, and again from the new ones."""
    problem, converged = problem.following(problem.first), np.array(True)
    if (pilot := _pilot(problem)) is not None:
        params, variance = pilot
    else:
        found, variance = _round(problem, problem.first, None, maxiter, tol)
        params, converged = found.params, found.converged
    fit = problem.rows.solve(variance)
    problem = problem.following(fit)
    found, variance = _round(problem, fit, params, maxiter, tol)
    converged = converged & found.converged & is_usable(variance)
    estimate = (
        _describe(problem, found)
        if isinstance(problem, SampleProblem)
        else VarianceEstimate(found.params)
    )
    return Outcome(variance, converged, 2, estimate, problem, fit, found.factor)


def _round(
    problem: Problem, fit: WeightedFit, previous: Array | None, maxiter: int, tol: float
) -> tuple[SquaresFit, Array]:
    """Fit the function to one fit's residuals, and give each row a variance from the others."""
    found = fit_squares(problem, fit, previous, maxiter, tol)
    if isinstance(problem, SampleProblem):
        _refuse_collapse(problem, found)
    return found, found.from_other_rows()


def _pilot(problem: Problem) -> tuple[Array, Array] | None:
    """
    Return rough parameters and variances to stand for the first round, if rows are very many.

    That round serves only to make better residuals for the second. So long groups take their
    two-step estimate, and other functions are fitted to a part of the rows.
    """
    model, z, nobs = problem.model, problem.z, problem.first.resid.shape[1]
    if nobs < 5 * _PILOT_ROWS or len(resid := problem.first.resid) > 1:
        return None
    if isinstance(model, FunctionOfGroups):
        if np.bincount(z).min() < MANY_ROWS:
            return None
        params = np.atleast_2d(problem.estimate(resid).params)
        return params, problem.variance(params)
    if (step := nobs // max(_PILOT_ROWS, MANY_ROWS * z.shape[-1])) < 5:
        return None
    # Rows are taken evenly by the size of their residual, so that their order does not matter.
    rows = np.argsort(np.abs(resid[0]))[step // 2 :: step]
    some, resid = z.reshape(nobs, -1)[rows], resid[:, rows]
    with suppress(EstimationError):  # the full round will say what is wrong
        for start in model.starts(some, resid, lambda e: model.function.fit(some, e[0])):
            summit = fit_to_squares(model, some, resid**2, start, tol=1e-4)
            if summit.converged[0] and is_usable(variance := problem.variance(summit.params))[0]:
                return summit.params, variance
    return None


def _refuse_collapse(problem: SampleProblem, found: SquaresFit) -> None:
    variance, first = found.shape[0] * found.factor, problem.residuals(np.empty(0))
    exact = variance <= first.rounding_ss / len(variance)
    problem.model.check_collapse(variance, exact, first, "loo")


def _describe(problem: SampleProblem, found: SquaresFit) -> VarianceEstimate:
    """Return the unshrunk parameters, with their precision under normal errors."""
    params, rank, (basis, group_df) = found.params[0], found.jacobian.rank, found.precision()
    problem.check_count(rank)
    cov = None if basis is None else 2 * basis[: len(params)] @ basis[: len(params)].T
    return VarianceEstimate(params, cov, problem.nobs - problem.first.rank - rank, rank, group_df)
