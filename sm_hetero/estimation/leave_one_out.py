"""
Leave-one-out weights: a row's variance comes from the other rows, shrunk toward a constant.

A residual that has a say in its own weight biases the fit under skewed errors, and makes the
standard errors too small under any. docs/inference.md gives the formulas. Arrays have a leading
axis of responses.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import special

from sm_hetero.errors import EstimationError
from sm_hetero.estimation.maximum import MANY_ROWS
from sm_hetero.estimation.problem import Outcome, Problem, SampleProblem
from sm_hetero.estimation.squares import SquaresFit, fit_squares, row_weights
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import WeightedFit
from sm_hetero.variance.ascent import fit_to_squares
from sm_hetero.variance.base import Estimate, is_usable
from sm_hetero.variance.jacobian import group_totals

_PILOT_ROWS = 20_000
_SLIGHT_SHARE = 0.01  # of the information, below which a row is taken out to first order
# A spread of the groups' log variances that leaves the weights equal to about eight digits.
_NO_SPREAD = 1e-12
_TINY = 1e-12  # keeps a share of the information from reaching zero by rounding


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
        _describe(problem, found) if isinstance(problem, SampleProblem) else Estimate(found.params)
    )
    return Outcome(variance, converged, 2, estimate, problem, fit, found.factor)


def _round(
    problem: Problem, fit: WeightedFit, previous: Array | None, maxiter: int, tol: float
) -> tuple[SquaresFit, Array]:
    """Fit the function to one fit's residuals, and give each row a variance from the others."""
    found = fit_squares(problem, fit, previous, maxiter, tol)
    if isinstance(problem, SampleProblem):
        _refuse_collapse(problem, found)
    grouped = problem.function._params_are_group_variances
    return found, _of_groups(found) if grouped else _of_covariates(found)


def _pilot(problem: Problem) -> tuple[Array, Array] | None:
    """
    Return rough parameters and variances to stand for the first round, if rows are very many.

    That round serves only to make better residuals for the second. So long groups take their
    two-step estimate, and other functions are fitted to a part of the rows.
    """
    function, z = problem.function, problem.z
    nobs, size = len(problem.sample), max(_PILOT_ROWS, MANY_ROWS * z.shape[-1] * (z.ndim > 1))
    if nobs < 5 * size or len(resid := problem.first.resid) > 1:
        return None
    if z.ndim == 1:
        if np.bincount(z).min() < MANY_ROWS:
            return None
        params = np.atleast_2d(problem.estimate(resid).params)
        return params, problem.variance(params)
    # Rows are taken evenly by the size of their residual, so that their order does not matter.
    step = nobs // size
    rows = np.argsort(np.abs(resid[0]))[step // 2 :: step]
    some, resid = z.reshape(nobs, -1)[rows], resid[:, rows]
    with suppress(EstimationError):  # the full round will say what is wrong
        for start in function._starts(some, resid, lambda e: function.fit(some, e[0])):
            summit = fit_to_squares(function, some, resid**2, np.atleast_2d(start), tol=1e-4)
            if summit.converged[0] and is_usable(variance := problem.variance(summit.params))[0]:
                return summit.params, variance
    return None


def _of_groups(found: SquaresFit) -> Array:
    """Pool the other squares of each row's group with a prior that all the groups share."""
    codes, squares, counts = found.problem.z, found.squares, found.counts
    df, sizes = group_totals(codes, counts), group_totals(codes, np.sign(counts))
    excess = _excess(squares / found.shape, counts, _dot(sizes, _normal_scatter(1 / sizes)))
    prior_df, prior = _prior(found.params, df / excess)
    prior_df *= excess
    others = (found.params * df)[:, codes] - squares
    return (prior_df * prior + np.maximum(others, 0)) / ((prior_df + df)[:, codes] - counts)


def _prior(variances: Array, df: Array) -> tuple[Array, Array]:
    """Match a scaled inverse chi-square to the log variances' mean and spread (Smyth, 2004)."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    centre = logs.mean(axis=1, keepdims=True)
    observed = ((logs - centre) ** 2).sum(axis=1, keepdims=True) / max(logs.shape[1] - 1, 1)
    by_chance = _trigamma(df / 2).mean(axis=1, keepdims=True)
    half = _inverse_trigamma(np.maximum(observed - by_chance, _NO_SPREAD))
    return 2 * half, np.exp(centre + special.digamma(half) - np.log(half))


def _trigamma(x: Array) -> Array:
    return special.zeta(2, x)


def _inverse_trigamma(value: Array) -> Array:
    """Solve by Newton's method on the reciprocal, which is nearly a straight line."""
    x = 0.5 + 1 / value
    for _ in range(50):
        trigamma = _trigamma(x)
        step = trigamma * (trigamma / value - 1) / (2 * special.zeta(3, x))
        x = x + step
        if not (np.abs(step) > 1e-10 * x).any():
            break
    return x


def _of_covariates(found: SquaresFit) -> Array:
    """Take each row out of the fitted log variance, and shrink that as James and Stein would."""
    jacobian, counts = found.jacobian, found.counts
    variance = found.shape * found.factor[:, None]
    ratios = found.squares / variance
    own = jacobian.leverages()
    own_square = own * ratios / np.maximum(counts, _TINY)
    if not own_square.max() < _SLIGHT_SHARE:
        own_square = jacobian.weighted(row_weights(ratios)).leverages()
    excess = _excess(ratios, counts, _dot(np.sign(counts), _normal_scatter(own)))

    logs = np.log(variance)
    centre = _dot(counts, logs) / counts.sum(axis=1, keepdims=True)
    logs -= centre
    noise = 2 * excess * (np.rint(own.sum(axis=-1, keepdims=True)) - 1)
    signal = _dot(counts * logs, logs)
    kept = np.maximum(signal - noise, 0) / np.maximum(signal, _TINY)

    rest = np.maximum(1 - own, _TINY)
    logs += np.log(np.maximum(1 - own_square, _TINY) / rest)
    # Where a row's own share exceeds the other rows', shrink further, by the ratio of the two.
    return np.exp(centre + kept * np.minimum(rest / np.maximum(own, _TINY), 1) * logs)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("...j,...j->...", left, right)[:, None]


def _normal_scatter(leverage: Array) -> Array:
    """Return a row's mean squared departure under normal errors; it is exact for groups."""
    return 2 * (1 - leverage) / (1 + 2 * leverage)


def _excess(ratios: Array, counts: Array, normal: Array) -> Array:
    """Return how much more e²/(1 - h) scatters about the fitted variance than a ``normal`` sum."""
    departures = (ratios - counts) / np.maximum(counts, _TINY)
    return np.maximum(_dot(departures, departures) / np.maximum(normal, _TINY), 1)


def _refuse_collapse(problem: SampleProblem, found: SquaresFit) -> None:
    variance, first = found.shape[0] * found.factor, problem.residuals(np.empty(0))
    exact = variance <= first.rounding_ss / len(variance)
    problem.function._check_collapse(variance, exact, first, "loo")


def _describe(problem: SampleProblem, found: SquaresFit) -> Estimate:
    """Return the unshrunk parameters, with their precision under normal errors."""
    params, jacobian = found.params[0], found.jacobian
    problem.check_count(jacobian.rank)
    if jacobian.basis is None:
        return Estimate(params, group_df=np.bincount(problem.z, found.counts[0]))
    basis = jacobian.basis[: len(params)]
    df = problem.nobs - problem.first.rank - jacobian.rank
    return Estimate(params, 2 * basis @ basis.T, df, jacobian.rank)
