"""An estimated correlation, and how precise it is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from sm_hetero.correlation.base import Parameters
from sm_hetero.correlation.likelihood import MOST_PARAMETERS, JointLikelihood, inverse_of
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.climb import climb


@dataclass(frozen=True, eq=False)
class CorrelationFit:
    """It holds no rows."""

    parameters: Parameters
    position: Array  # Fisher's z of each correlation
    likelihood_ratio: float | None  # against independence, if a likelihood was maximized
    se: Array | None = None  # of the position; None until it is asked for, since it is dear

    @property
    def params(self) -> pd.Series:
        """The correlations, by name."""
        return self.parameters.reported(self.position)

    @property
    def on_bound(self) -> Array:
        """A mask of the correlations that have run to a bound."""
        return self.parameters.near_bounds(self.position)

    def intervals(self, alpha: float) -> pd.DataFrame:
        """Return Wald limits on the scale of z, as correlations; NaN for one on its bound."""
        half = stats.norm.isf(alpha / 2) * np.asarray(self.se)
        ends = {"lower": self.position - half, "upper": self.position + half}
        return pd.DataFrame({name: self.parameters.reported(z) for name, z in ends.items()})

    def less_precise(self, factor: float) -> CorrelationFit:
        """Multiply the estimate's variance by a factor, and scale its test to match."""
        assert self.se is not None and self.likelihood_ratio is not None
        ratio = self.likelihood_ratio / factor
        return replace(self, se=self.se * np.sqrt(factor), likelihood_ratio=ratio)

    def with_se(self, likelihood: JointLikelihood, position: Array) -> CorrelationFit:
        """Add the standard errors, from the observed information at the maximum."""
        count = len(self.position)
        if likelihood.count <= MOST_PARAMETERS:
            cov = observed_covariance(likelihood, position, self.on_bound)[-count:, -count:]
        else:
            cov = inverse_of(_profile_information(likelihood, position, ~self.on_bound))
        variances = cov.diagonal()
        return replace(self, se=np.sqrt(np.where(variances > 0, variances, np.nan)))


def observed_covariance(likelihood: JointLikelihood, position: Array, held: Array) -> Array:
    """Return the covariance of a whole position, with some correlations held."""
    expected = likelihood.free_information(position, held)
    return expected.basis @ inverse_of(likelihood.observed(position, expected)) @ expected.basis.T


def _profile_information(likelihood: JointLikelihood, position: Array, free: Array) -> Array:
    """Move each correlation, and climb again in the variances, which are too many to move each."""
    step, count, bounds = 1e-3, len(free), likelihood.coordinates
    is_correlation = np.arange(len(position)) >= len(position) - count

    def slopes(shift: Array) -> Array:
        start, held = position + shift, replace(likelihood)
        lower, upper = (np.where(is_correlation, start, b) for b in (bounds.lower, bounds.upper))
        held.coordinates = replace(bounds, lower=lower, upper=upper)
        return held.at(climb(held, start[None], 200, 1e-8).params).gradient[0, -count:]

    information = np.zeros((count, count))
    shifts = step * np.eye(len(position))[is_correlation][free]
    for j, shift in zip(np.flatnonzero(free), shifts, strict=True):
        information[j] = (slopes(-shift) - slopes(shift)) * free / (2 * step)
    return (information + information.T) / 2
