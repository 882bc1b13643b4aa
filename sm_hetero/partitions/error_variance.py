"""The variance function refitted to e²/(1 - h), for prediction intervals under HC-FGLS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sm_hetero.estimation.error_variance import ROUNDS, ErrorVariance
from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.estimation.squared_residuals import squares_of
from sm_hetero.linalg.parts import merged
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.rows import whiten
from sm_hetero.linalg.solve import solve_r
from sm_hetero.linalg.weighted import FixedResiduals
from sm_hetero.partitions.estimate import covariates_on
from sm_hetero.variance.climb import climb
from sm_hetero.variance.jacobian import Dense
from sm_hetero.variance.likelihood import Likelihood, LikelihoodValue

# The steps are measured by their root mean square over the rows, not by their largest.
_MAXITER, _TOL = 200, 1e-10


def refit_by_passes(fit: Fit, variance: VarianceFit) -> ErrorVariance:
    """Refit a function of covariates, with a pass for each step of the climb."""
    params = variance.params
    for later in range(ROUNDS):
        if later:
            fit = replace(fit, variance=replace(variance, params=params))
            fit = replace(fit, solution=solve_r(fit.reduce(_factor, merged)))
        none = FixedResiduals(np.empty((1, 0)))
        likelihood = _Summed(variance.model, fit.z, none, fit=fit)
        params = climb(likelihood, params[None], _MAXITER, _TOL).params[0]
    return ErrorVariance(params, 1.0, likelihood.jacobian(params[None]).basis, None)


@dataclass(eq=False, kw_only=True)
class _Summed(Likelihood):
    """The likelihood of a fit's squared residuals, as the sum of each partition's."""

    fit: Fit

    @property
    def length(self) -> int:
        """The number of rows."""
        return self.fit.nobs

    def jacobian(self, position: Array) -> Any:
        """Return a few rows that have the same J'WJ as all of them."""
        return (self._latest or self.at(position)).jacobian

    def _evaluate(self, position: Array) -> LikelihoodValue:
        value, gradient, r = self.fit.reduce(partial(_share, position), _merge)
        jacobian = Dense(r[:, :-1] / np.sqrt(self.length), np.full(len(r), float(self.length)))
        return LikelihoodValue(
            position.copy(), value, gradient, np.empty(0), self.rows.solve(r), jacobian
        )


def _factor(fit: Fit) -> Array:
    return r_factor(fit.sample.x, fit.sample.y, fit.system.weights)


def _share(position: Array, fit: Fit) -> tuple[Array, Array, Array]:
    """Return one partition's likelihood and gradient, and the R factor of its Jacobian."""
    sample, variance = fit.sample, fit.variance
    assert variance is not None
    z = covariates_on(sample, variance.mean_params)
    squares, counts = squares_of(whiten(fit.resid, sample.weights), fit.hat, None)
    rows = FixedResiduals(np.sqrt(squares)[None], counts)
    here = Likelihood(variance.model, z, rows).at(position)
    return here.value, here.gradient, r_factor(np.asarray(here.jacobian), np.zeros(len(z)), counts)


def _merge(parts: list[tuple[Array, Array, Array]]) -> tuple[Any, Any, Array]:
    values, gradients, factors = zip(*parts, strict=True)
    return sum(values), sum(gradients), merged(factors)
