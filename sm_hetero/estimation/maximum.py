"""ML and REML: where to start, which summit to keep, and how well it is determined."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.estimation.problem import Outcome, Problem, SampleProblem
from sm_hetero.estimation.repeat import repeat
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import FixedResiduals, MatrixFit, WeightedFit
from sm_hetero.variance.ascent import Summit, climb, lacks_scale
from sm_hetero.variance.base import Estimate, evaluate_each, is_usable, jacobian_of
from sm_hetero.variance.jacobian import reml_information
from sm_hetero.variance.likelihood import Likelihood, LikelihoodValue

# With more rows than this for each parameter, a second peak is unlikely and a fit is dear.
MANY_ROWS = 500


def maximize(problem: Problem, maxiter: int, tol: float, method: str) -> Outcome:
    """Maximize the likelihood; with ``_fitted``, again and again with the mean held fixed."""
    search = _Search(method, maxiter, tol)
    if problem.follows_fit:
        outcome = repeat(problem, search.step, maxiter, 10 * tol)
    else:
        estimate, converged = search.step(problem, problem.first, None)
        variance = problem.variance(estimate.params)
        outcome = Outcome(variance, converged, search.iterations, estimate, problem, problem.first)
    return replace(outcome, estimate=search.describe(outcome))


@dataclass
class _Search:
    """The search for a maximum, and what is kept of its latest climb."""

    method: str
    maxiter: int
    tol: float
    cautious: bool = False  # whether it has had to fall back on narrower bounds
    iterations: int = 0
    count: int = 0  # of the free parameters, the scale among them
    likelihood: Likelihood | None = None

    def step(
        self, problem: Problem, fit: WeightedFit, previous: Array | None
    ) -> tuple[Estimate, Array]:
        """Climb at the present covariates, from the last round's parameters if they still serve."""
        function, z = problem.function, problem.z
        rows = problem.rows.about(problem.first)
        narrower = function._narrower_coordinates(z) if self.cautious else None
        likelihood = Likelihood(
            function, z, rows, self.method == "reml", other_coordinates=narrower
        )
        try:
            if previous is not None and is_usable(evaluate_each(function, previous, z)).any():
                summit = self._climb(problem, likelihood, previous)
            else:
                summit = self._best_summit(problem, likelihood, fit.resid)
        except EstimationError:
            if self.cautious or function._narrower_coordinates(z) is None:
                raise
            self.cautious = True
            return self.step(problem, fit, None)
        self.iterations = int(summit.iterations.max())
        return Estimate(summit.params), summit.converged

    def _best_summit(self, problem: Problem, likelihood: Likelihood, resid: Array) -> Summit:
        """Climb from each start that the function offers, and keep the highest summit."""
        best: Summit | None = None
        errors: list[EstimationError] = []
        for start in problem.starts(resid):
            many_rows = likelihood.length > MANY_ROWS * start.shape[1]
            try:
                problem.variance(start)
            except EstimationError as error:
                errors.insert(0, error)  # a failed climb tells more than a poor start
                continue
            try:
                self._count_params(problem, likelihood, start)
                if many_rows and likelihood.coordinates.linear:
                    # Steps on fixed residuals cost little beside a fit.
                    fixed = FixedResiduals(resid, problem.rows.counts)
                    start = climb(likelihood.on(fixed, False), start, 6, 1e-4).params
                summit = self._climb(problem, likelihood, start)
            except EstimationError as error:
                errors.append(error)
                continue
            best = summit if best is None else higher(best, summit)
            if many_rows and best.converged.all():
                break
        if best is None:
            raise errors[-1]
        return best

    def _count_params(self, problem: Problem, likelihood: Likelihood, start: Array) -> None:
        with np.errstate(all="ignore"):
            count = likelihood.jacobian(likelihood.coordinates.position(start)).rank
        self.count = max(self.count, count + lacks_scale(problem.function, start, problem.z))
        problem.check_count(self.count)

    def _climb(self, problem: Problem, likelihood: Likelihood, start: Array) -> Summit:
        least = np.inf

        def check(here: LikelihoodValue) -> None:
            nonlocal least
            previous, least = least, here.variance.min()
            if least < previous < np.inf:  # a poor start may be climbing out of a tiny variance
                stiff = least < 1e-6 * here.variance.max()  # else ML need not find the leverages
                problem.check_collapse(here, self.method, likelihood.restricted or stiff)

        function, z = problem.function, problem.z
        if lacks_scale(function, start, z):
            likelihood = replace(likelihood, free_scale=True)
        summit = climb(likelihood, start, self.maxiter, self.tol, check)
        if not likelihood.free_scale and lacks_scale(function, summit.params, z):
            return self._climb(problem, likelihood, summit.params)
        if len(start) == 1:
            by_leverage = likelihood.restricted or not summit.converged[0]
            problem.check_collapse(likelihood.at_params(summit.params), self.method, by_leverage)
        self.likelihood = likelihood
        return summit

    def describe(self, outcome: Outcome) -> Estimate:
        """Add the precision, by the expected information, unless this is a bootstrap's batch."""
        problem, params = outcome.problem, outcome.estimate.params[0]
        if not isinstance(problem, SampleProblem):
            return outcome.estimate
        assert self.likelihood is not None
        function, likelihood = problem.function, self.likelihood
        caution = function._caution(problem.residuals(np.empty(0)), self.method)
        estimate = Estimate(params, rank=self.count, notes=(caution,) if caution else ())

        def final_fit() -> MatrixFit:
            fit = likelihood.at_params(params[None]).fit
            assert isinstance(fit, MatrixFit)
            return fit

        if function._params_are_group_variances:
            counts = 1.0 if problem.rows.counts is None else problem.rows.counts
            return replace(
                estimate, group_df=np.bincount(problem.z, counts - final_fit().leverage[0])
            )
        if likelihood.coordinates.linear:
            jacobian = likelihood.jacobian(params[None])
        else:
            jacobian = jacobian_of(function, params, problem.z)
        if lacks_scale(function, params, problem.z):
            jacobian = jacobian.with_scale()
        if not jacobian.rank:  # as when a floor holds every row
            return replace(estimate, rank=0)
        information = np.eye(jacobian.rank) / 2
        if likelihood.restricted:
            information = reml_information(final_fit().projection(), jacobian)[0]
        assert jacobian.basis is not None
        basis = jacobian.basis[: len(params)]
        return replace(estimate, cov=basis @ np.linalg.solve(information, basis.T))


def higher(old: Summit, new: Summit) -> Summit:
    """Keep, for each response, a summit that converged, and of two such the clearly higher."""
    better = np.where(new.converged == old.converged, new.value > old.value + 1e-6, new.converged)
    return Summit(
        np.where(better[:, None], new.params, old.params),
        np.where(better, new.value, old.value),
        np.where(better, new.iterations, old.iterations),
        old.converged | new.converged,
    )
