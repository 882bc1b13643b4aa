"""
Maximum likelihood for counts out of trials, with the probability c + (1 − c) F(score).

c is the natural response rate. If it is estimated, its logit is the last parameter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, special

from sm_hetero.dose.assay import Assay
from sm_hetero.dose.links import LINKS, Link
from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import solve

_MAX_STEPS = 100
_TOLERANCE = 1e-10
_SMALLEST_LOGIT = -25.0  # a natural rate below this is on its way to zero


@dataclass(frozen=True, eq=False)
class CurveEstimates:
    """The coefficients and the natural rate, with a covariance whose last row is the rate's."""

    params: Array
    control: float
    cov: Array

    @classmethod
    def at_known_rate(cls, params: Array, control: float, cov: Array) -> CurveEstimates:
        """Add a rate that has no error to the coefficients and their covariance."""
        return cls(params, control, np.pad(cov, (0, 1)))


def log_probabilities(link: Link, scores: Array, control: float) -> tuple[Array, Array]:
    """Return the log probabilities of a response and of none. A control's score is -inf."""
    with np.errstate(divide="ignore"):
        natural, spared = np.log(control), np.log1p(-control)
    return np.logaddexp(natural, spared + link.log_cdf(scores)), spared + link.log_cdf(-scores)


def log_kernel(assay: Assay, log_yes: Array, log_no: Array) -> float:
    """Return the log likelihood without the binomial coefficients."""
    outcomes, logs = assay.outcomes, np.array([log_yes, log_no])
    return float(outcomes[outcomes > 0] @ logs[outcomes > 0])


def is_separated(assay: Assay, control: float) -> bool:
    """Tell whether some change of the coefficients raises every row's likelihood without end."""
    dosed = ~assay.is_control
    basis, shares = (assay.x @ solve(assay.x, assay.counts).root)[dosed], assay.shares[dosed]
    extreme = (shares <= control) | (shares == 1)
    if not extreme.any():
        return False
    signed, between = basis[extreme] * np.where(shares[extreme, None] == 1, 1, -1), basis[~extreme]
    best = optimize.linprog(
        -signed.sum(axis=0),
        A_ub=-signed,
        b_ub=np.zeros(len(signed)),
        A_eq=between if len(between) else None,
        b_eq=np.zeros(len(between)) if len(between) else None,
        bounds=(-1, 1),
    )
    return bool(best.success and best.fun < -1e-6)


def regress_proportions(assay: Assay, link: str, control: float) -> tuple[CurveEstimates, Array]:
    """Fit the transformed proportions by least squares; mark those that had to be moved."""
    dosed, curve = ~assay.is_control, LINKS[link]
    trials, excess = assay.trials[dosed], (assay.shares[dosed] - control) / (1 - control)
    inside = np.clip(excess, 0.5 / trials, 1 - 0.5 / trials)
    scores, shares = curve.quantile(inside), control + (1 - control) * inside
    weights = trials * ((1 - control) * curve.density(scores)) ** 2 / (shares * (1 - shares))
    solution = solve(assay.x[dosed], scores, weights)
    estimates = CurveEstimates.at_known_rate(solution.params, control, solution.normalized_cov)
    return estimates, inside != excess


def maximize(assay: Assay, link: str, control: float | None) -> CurveEstimates:
    """Find the maximum likelihood estimates; a ``control`` of None is estimated too."""
    # On an orthonormal basis, the units of the dose do not matter.
    plain = solve(assay.x, assay.counts)
    problem = _Problem(replace(assay, x=assay.x @ plain.root), link, control)
    climbs = [problem.climb(start) for start in problem.starts()]
    if control is None and not assay.counts[assay.is_control].any():
        at_zero = replace(problem, control=0.0)
        climbs += [at_zero.climb(start) for start in at_zero.starts()]
    # A climb that never settled but got higher shows that the best curve is a step.
    highest = max(climb.height for climb in climbs)
    settled = [c for c in climbs if c.estimates and c.height > highest - 1e-8 * (1 - highest)]
    if not settled:
        raise EstimationError(
            "Maximum likelihood did not converge: the data do not determine the curve. Add doses "
            "whose response lies between the natural rate and 100%, or use fewer terms."
        )
    best = settled[-1].estimates
    assert best is not None
    root = linalg.block_diag(plain.root, 1.0)
    return CurveEstimates(plain.root @ best.params, best.control, root @ best.cov @ root.T)


@dataclass(frozen=True)
class _Climb:
    """How high a search got, and its estimates if it settled there."""

    height: float
    estimates: CurveEstimates | None = None


@dataclass(frozen=True, eq=False)
class _Problem:
    """A likelihood, with its natural rate known or (if None) to be estimated."""

    assay: Assay
    link: str
    control: float | None

    def starts(self) -> list[Array]:
        """Return first guesses: with a natural rate, the likelihood can have several peaks."""
        assay = self.assay
        if self.control is not None:
            guess = regress_proportions(assay, self.link, self.control)[0].params
            return [guess, 3 * guess] if self.control else [guess]
        shares = (assay.counts + 0.5) / (assay.trials + 1)
        rates = [*np.quantile(shares, [0, 0.25, 0.5]), *shares[assay.is_control][:1]]
        return [
            np.append(guess, special.logit(rate))
            for rate in dict.fromkeys(rates)
            for guess in replace(self, control=rate).starts()
        ]

    def climb(self, params: Array) -> _Climb:
        """Take Newton's steps, or Fisher's where the surface is not concave."""
        height = self._height(params)
        for _ in range(_MAX_STEPS):
            gradient, observed, expected = self._derivatives(params)
            inverse = _inverse_if_positive(observed)
            inverse = _inverse_if_positive(expected) if inverse is None else inverse
            if inverse is None or (self.control is None and params[-1] < _SMALLEST_LOGIT):
                break
            step = inverse @ gradient
            if np.abs(step).max() < _TOLERANCE * (1 + np.abs(params).max()):
                return _Climb(height, self._estimates(params + step))
            # Near the top, rounding can make a good step look like a small loss.
            for _ in range(60):
                if (reached := self._height(params + step)) >= height - 1e-13 * (1 - height):
                    break
                step = step / 2
            else:
                break
            params, height = params + step, reached
        return _Climb(height)

    def _split(self, params: Array) -> tuple[Array, float]:
        if self.control is None:
            return params[:-1], float(special.expit(params[-1]))
        return params, self.control

    def _height(self, params: Array) -> float:
        coefficients, control = self._split(params)
        with np.errstate(all="ignore"):
            logs = log_probabilities(LINKS[self.link], self.assay.scores(coefficients), control)
            return log_kernel(self.assay, *logs)

    def _derivatives(self, params: Array) -> tuple[Array, Array, Array]:
        """Return the gradient, and the observed and the expected information."""
        assay, link, (coefficients, control) = self.assay, LINKS[self.link], self._split(params)
        scores, (yes, no) = assay.scores(coefficients), assay.outcomes
        log_yes, log_no = log_probabilities(link, scores, control)

        def gradients_over(log_probability: Array) -> Array:
            """Return each row's gradient of the probability of a response, over a probability."""
            with np.errstate(all="ignore"):
                in_score = (1 - control) * np.exp(link.log_density(scores) - log_probability)
                columns = assay.x * np.where(assay.is_control, 0, in_score)[:, None]
                if self.control is not None:
                    return columns
                return np.column_stack([columns, control * np.exp(log_no - log_probability)])

        over_yes, over_no = gradients_over(log_yes), gradients_over(log_no)
        by_row = yes[:, None] * over_yes - no[:, None] * over_no
        gradient, width = by_row.sum(axis=0), len(coefficients)
        observed = (over_yes.T * yes) @ over_yes + (over_no.T * no) @ over_no
        # Each second derivative of the probability is a multiple of a first derivative.
        bend = link.log_density_slope(assay.x @ coefficients)
        observed[:width, :width] -= (by_row[:, :width].T * bend) @ assay.x
        if self.control is None:
            observed[-1, :-1] += control * gradient[:-1]
            observed[:-1, -1] += control * gradient[:-1]
            observed[-1, -1] -= (1 - 2 * control) * gradient[-1]
        return gradient, observed, (over_yes.T * assay.trials) @ over_no

    def _estimates(self, params: Array) -> CurveEstimates | None:
        coefficients, control = self._split(params)
        cov = _inverse_if_positive(self._derivatives(params)[2])
        if cov is None:
            return None
        if self.control is not None:
            return CurveEstimates.at_known_rate(coefficients, control, cov)
        from_logit = np.append(np.ones(len(coefficients)), control * (1 - control))
        return CurveEstimates(coefficients, control, cov * np.outer(from_logit, from_logit))


def _inverse_if_positive(information: Array) -> Array | None:
    """Invert a matrix, unless it is not safely positive definite."""
    if not np.isfinite(information).all():
        return None
    values, vectors = np.linalg.eigh(information)
    return vectors / values @ vectors.T if values[0] > 1e-14 * max(values[-1], 1) else None
