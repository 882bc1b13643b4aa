"""ML and REML: where to start, which summit to keep, and how well it is determined."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.estimation.extrapolation import Extrapolation
from sm_hetero.estimation.problem import Outcome, Problem, SampleProblem
from sm_hetero.estimation.two_step import repeat
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import FixedResiduals, MatrixFit, WeightedFit
from sm_hetero.variance.base import VarianceEstimate, is_usable
from sm_hetero.variance.climb import Summit, climb
from sm_hetero.variance.jacobian import row_weights
from sm_hetero.variance.likelihood import Likelihood, LikelihoodValue

# With more rows than this for each parameter, a second peak is unlikely and a fit is dear.
MANY_ROWS = 500
_QUICK_ROUNDS = 20  # most fits settle within them; one that does not needs fewer of the full kind
_ROUGHLY = 0.02  # the share of its way that a climb may leave to the next round


def maximize(problem: Problem, maxiter: int, tol: float, method: str) -> Outcome:
    """Maximize the likelihood; with ``_fitted``, again and again with the mean held fixed."""
    if _has_quick_rounds(problem):
        # They can creep towards a variance of zero, where full rounds would keep to safer bounds.
        is_final = problem.model.search(problem.following(problem.first).z).narrower is None
        with nullcontext() if is_final else suppress(EstimationError):
            search = _Search(method, maxiter, tol, _QUICK_ROUNDS)
            outcome = repeat(problem, search.step, maxiter, 10 * tol, Extrapolation().next)
            if is_final or outcome.converged.any():
                return search.describe(outcome)
    search = _Search(method, maxiter, tol)
    if problem.follows_fit:
        outcome = repeat(problem, search.step, maxiter, 10 * tol)
    else:
        estimate, converged = search.step(problem, problem.first, None)
        variance = problem.variance(estimate.params)
        outcome = Outcome(variance, converged, search.iterations, estimate, problem, problem.first)
    return search.describe(outcome)


def _has_quick_rounds(problem: Problem) -> bool:
    """Tell whether the rows are so many that the rounds are dear, and each changes little."""
    return problem.follows_fit and len(problem.sample) > MANY_ROWS * problem.first.rank


@dataclass
class _Search:
    """The search for a maximum, and what is kept of its latest climb."""

    method: str
    maxiter: int
    tol: float
    quick_rounds: int = 0
    cautious: bool = False  # whether it has had to fall back on narrower bounds
    rounds: int = 0
    iterations: int = 0
    count: int = 0  # of the free parameters, the scale among them
    likelihood: Likelihood | None = None

    def step(
        self, problem: Problem, fit: WeightedFit, previous: Array | None
    ) -> tuple[VarianceEstimate, Array]:
        """Climb at the present covariates, from the last round's parameters if they still serve."""
        model, z = problem.model, problem.z
        rows = problem.rows.about(problem.first)
        narrower = model.search(z).narrower
        bounds = narrower if self.cautious else None
        likelihood = Likelihood(model, z, rows, self.method == "reml", other_coordinates=bounds)
        climbed, share = likelihood, 0.0
        if self.rounds < self.quick_rounds:
            climbed, share = _for_one_round(likelihood, fit), _ROUGHLY
        try:
            if previous is not None and is_usable(model.variances(previous, z)).any():
                summit = self._climb(problem, climbed, previous, share)
            else:
                summit = self._best_summit(problem, climbed, fit.resid)
        except EstimationError:
            if self.cautious or narrower is None:
                raise
            self.cautious = True
            return self.step(problem, fit, None)
        self.likelihood, self.rounds = likelihood, self.rounds + 1
        self.iterations = int(summit.iterations.max())
        return VarianceEstimate(summit.params), summit.converged

    def _best_summit(self, problem: Problem, likelihood: Likelihood, resid: Array) -> Summit:
        def climb_from(start: Array) -> Summit:
            self._count_params(problem, likelihood, start)
            if likelihood.length > MANY_ROWS * start.shape[1] and likelihood.coordinates.linear:
                # Steps on fixed residuals cost little beside a fit.
                fixed = FixedResiduals(resid, likelihood.rows.counts)
                start = climb(likelihood.on(fixed, False), start, 6, 1e-4).params
            return self._climb(problem, likelihood, start)

        return best_summit(problem, resid, climb_from)

    def _count_params(self, problem: Problem, likelihood: Likelihood, start: Array) -> None:
        with np.errstate(all="ignore"):
            count = likelihood.jacobian(likelihood.coordinates.position(start)).rank
        self.count = max(self.count, count + problem.model.lacks_scale(start, problem.z))
        problem.check_count(self.count)

    def _climb(
        self, problem: Problem, likelihood: Likelihood, start: Array, share: float = 0.0
    ) -> Summit:
        least = np.inf

        def check(here: LikelihoodValue) -> None:
            nonlocal least
            previous, least = least, here.variance.min()
            if least < previous < np.inf:  # a poor start may be climbing out of a tiny variance
                stiff = least < 1e-6 * here.variance.max()  # else ML need not find the leverages
                problem.check_collapse(here, self.method, likelihood.restricted or stiff)

        model, z = problem.model, problem.z
        if model.lacks_scale(start, z):
            likelihood = replace(likelihood, free_scale=True)
        summit = climb(likelihood, start, self.maxiter, self.tol, check, share)
        if not likelihood.free_scale and model.lacks_scale(summit.params, z):
            return self._climb(problem, likelihood, summit.params, share)
        if len(start) == 1:
            by_leverage = likelihood.restricted or not summit.converged[0]
            problem.check_collapse(likelihood.at_params(summit.params), self.method, by_leverage)
        return summit

    def describe(self, outcome: Outcome) -> Outcome:
        """Add the precision, by the expected information, unless this is a bootstrap's batch."""
        problem, params = outcome.problem, outcome.estimate.params[0]
        if not isinstance(problem, SampleProblem):
            return outcome
        assert self.likelihood is not None
        model, likelihood, z = problem.model, self.likelihood, problem.z
        if model.lacks_scale(params, z):
            likelihood = replace(likelihood, free_scale=True, _fixed_jacobian=None)
        top = likelihood.at_params(params[None])
        if problem.follows_fit:  # its rounds may not have looked at the leverages
            problem.check_collapse(top, self.method, likelihood.restricted)
        notes = model.cautions(problem.residuals(np.empty(0)), self.method)
        linear = likelihood.coordinates.linear
        estimate = model.with_precision(
            VarianceEstimate(params, rank=self.count, notes=notes),
            z,
            likelihood.jacobian(params[None]) if linear else model.jacobian(params, z),
            top.fit,
            likelihood.restricted,
        )
        assert isinstance(top.fit, MatrixFit)
        return replace(outcome, estimate=estimate, problem=replace(problem, last=top.fit))


def _for_one_round(likelihood: Likelihood, fit: WeightedFit) -> Likelihood:
    """
    Hold the residuals and leverages still along with the mean.

    The gradient is the same once the rounds settle, and a round then costs one fit and not many.
    """
    counts = row_weights(1 - fit.leverage) if likelihood.restricted else None
    return likelihood.on(FixedResiduals(fit.resid, counts), False)


def best_summit(problem: Problem, resid: Array, climb_from: Callable[[Array], Summit]) -> Summit:
    """Climb from each start that the function offers, and keep the highest summit."""
    best: Summit | None = None
    errors: list[EstimationError] = []
    for start in problem.starts(resid):
        try:
            problem.variance(start)
        except EstimationError as error:
            errors.insert(0, error)  # a failed climb tells more than a poor start
            continue
        try:
            summit = climb_from(start)
        except EstimationError as error:
            errors.append(error)
            continue
        best = summit if best is None else _higher(best, summit)
        if resid.shape[1] > MANY_ROWS * start.shape[1] and best.converged.all():
            break
    if best is None:
        raise errors[-1]
    return best


def _higher(old: Summit, new: Summit) -> Summit:
    """Keep, for each response, a summit that converged, and of two such the clearly higher."""
    better = np.where(new.converged == old.converged, new.value > old.value + 1e-6, new.converged)
    return Summit(
        np.where(better[:, None], new.params, old.params),
        np.where(better, new.value, old.value),
        np.where(better, new.iterations, old.iterations),
        old.converged | new.converged,
    )
