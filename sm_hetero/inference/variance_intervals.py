"""Confidence intervals for variance parameters that were estimated by ML or REML."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.estimation.problem import SampleProblem
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.climb import Summit, climb
from sm_hetero.variance.likelihood import Likelihood

_PROFILE_STEPS = 60


def likelihood_intervals(fit: Fit, variance: VarianceFit, critical: float | Array) -> Array:
    """Return each parameter's limits, at a point of the normal distribution, or at one each."""
    model, params = variance.model, variance.params
    problem = SampleProblem.of(fit.sample, model)
    narrower = model.search(problem.z).narrower
    likelihood = Likelihood(
        model,
        problem.z,
        problem.rows.about(problem.first),
        restricted=variance.settings.method == "reml",
        free_scale=model.lacks_scale(params, problem.z),
        other_coordinates=narrower if narrower and narrower.on_bounds(params).any() else None,
    )
    if likelihood.coordinates.linear:
        half = critical * np.sqrt(_observed_covariance(likelihood, params).diagonal())
        return params[:, None] + half[:, None] * [-1, 1]
    # On any other scale the likelihood is far from symmetric, and such limits could be negative.
    assert variance.cov is not None
    top = likelihood.at_params(params[None]).value[0]
    se = np.sqrt(variance.cov.diagonal())
    steps, points = critical * np.where(se > 0, se, 1.0), np.broadcast_to(critical, se.shape)
    return np.array(
        [
            [_profile_limit(likelihood, params, j, s, top, points[j]) for s in (-step, step)]
            for j, step in enumerate(steps)
        ]
    )


def _observed_covariance(likelihood: Likelihood, params: Array) -> Array:
    """Invert the observed information, which is found by differences of the exact gradient."""
    basis = likelihood.jacobian(params[None]).basis
    assert basis is not None
    step = 1e-4  # in standard errors, roughly

    def slopes(shift: Array) -> Array:
        return likelihood.at((params + shift)[None]).gradient[0] @ basis

    information = np.array([slopes(-shift) - slopes(shift) for shift in step * basis.T]) / step / 2
    return basis @ np.linalg.solve(information, basis.T)


def _profile_limit(
    likelihood: Likelihood, params: Array, j: int, step: float, top: float, critical: float
) -> float:
    """Move one parameter, refitting the others, until the likelihood ratio rejects it."""
    coordinates = likelihood.coordinates
    lower, upper = (
        np.broadcast_to(b, params.shape)[j] for b in (coordinates.lower, coordinates.upper)
    )
    inside, met_edge = params, False

    def refit(value: float) -> Summit:
        held = coordinates.holding(j, value, len(params))
        return climb(replace(likelihood, other_coordinates=held), inside[None], 200, 1e-6)

    def excess(summit: Summit) -> float:
        return np.sqrt(np.clip(2 * (top - summit.value[0]), 0, 1e4)) - critical

    for _ in range(_PROFILE_STEPS):
        value = float(np.clip(inside[j] + step, lower, upper))
        summit = refit(value)
        if not np.isfinite(summit.value[0]):  # some variance is not positive there
            step, met_edge = (value - inside[j]) / 2, True
            if abs(step) < 1e-9 * abs(params[j] - inside[j]):
                return inside[j]
        elif excess(summit) > 0:
            ends = inside[j], value
            return optimize.brentq(
                lambda v: excess(refit(v)), *ends, xtol=1e-300, rtol=1e-8, disp=False
            )
        elif value in (lower, upper):
            return value
        else:
            inside, step = summit.params[0], 2 * step
    return inside[j] if met_edge else np.copysign(np.inf, step)
