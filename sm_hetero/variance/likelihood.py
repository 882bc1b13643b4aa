"""
The normal likelihood of a variance function, full or restricted.

The coefficients are profiled out. Positions, values and gradients have a leading axis of responses.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import Rows, WeightedFit
from sm_hetero.variance.base import is_usable
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Jacobian
from sm_hetero.variance.model import VarianceModel


@dataclass(frozen=True, eq=False)
class LikelihoodValue:
    """The log likelihood at one position for each response, up to a constant."""

    position: Array
    value: Array  # minus infinity where some variance is not positive
    gradient: Array
    variance: Array
    fit: WeightedFit
    jacobian: Jacobian  # in the coordinates


@dataclass(eq=False)
class Likelihood:
    """The likelihood of some rows, as a function of a position in the function's coordinates."""

    model: VarianceModel
    z: Array
    rows: Rows
    restricted: bool = False
    free_scale: bool = False  # whether a factor on every variance is profiled out as well
    other_coordinates: Coordinates | None = None  # in place of the function's own
    _fixed_jacobian: Jacobian | None = None
    _latest: LikelihoodValue | None = field(default=None, init=False)

    @cached_property
    def coordinates(self) -> Coordinates:
        """How positions relate to the function's parameters."""
        return self.other_coordinates or self.model.search(self.z).coordinates

    @property
    def length(self) -> int:
        """The number of rows."""
        return self.z.shape[-min(self.z.ndim, 2)]

    def take(self, responses: Array) -> Likelihood:
        """Keep the responses that are marked."""
        if responses.all():
            return self
        fixed = self._fixed_jacobian
        return replace(
            self,
            z=self.z[responses] if self.z.ndim == 3 else self.z,
            rows=self.rows.take(responses),
            _fixed_jacobian=None if fixed is None else fixed.take(responses),
        )

    def on(self, rows: Rows, restricted: bool) -> Likelihood:
        """Return the likelihood of other rows with the same covariates and counts."""
        return replace(self, rows=rows, restricted=restricted)

    def jacobian(self, position: Array) -> Jacobian:
        """Return the derivatives of the log variance in the coordinates."""
        if self._fixed_jacobian is not None:
            return self._fixed_jacobian
        if self._latest is not None and np.array_equal(position, self._latest.position):
            return self._latest.jacobian
        coordinates = self.coordinates
        # A linear log variance has one Jacobian everywhere, so it is taken where all is finite.
        params = coordinates.params(np.zeros(position.shape[1]) if coordinates.linear else position)
        jacobian = coordinates.chain(self.model.jacobian(params, self.z), params)
        jacobian = jacobian.weighted(self.rows.counts)
        if self.free_scale:
            jacobian = jacobian.without_scale()
        if coordinates.linear:
            self._fixed_jacobian = jacobian
        return jacobian

    def at(self, position: Array) -> LikelihoodValue:
        """Evaluate the likelihood and its gradient."""
        if self._latest is None or not np.array_equal(position, self._latest.position):
            with np.errstate(all="ignore"):
                self._latest = self._evaluate(position)
        return self._latest

    def at_params(self, params: Array) -> LikelihoodValue:
        """Evaluate the likelihood at some parameters, which are often the latest ones."""
        latest = self._latest
        if latest is not None and np.array_equal(self.coordinates.params(latest.position), params):
            return latest
        return self.at(self.coordinates.position(params))

    def _evaluate(self, position: Array) -> LikelihoodValue:
        jacobian = self.jacobian(position)
        if self.coordinates.linear:
            logs = jacobian.times(position)
            variance = np.exp(logs)
        else:
            variance = self.model.variances(self.coordinates.params(position), self.z)
            logs = np.log(variance)
        usable = is_usable(variance)
        fit = self.rows.solve(variance if usable.all() else np.where(usable[:, None], variance, 1))
        shares, counts = fit.resid**2 / variance, self.rows.counts
        deviance = (logs if counts is None else logs * counts).sum(axis=1)
        if self.free_scale:
            nobs = self.length if counts is None else counts.sum(axis=-1)
            df = nobs - fit.rank if self.restricted else nobs
            scale = shares.sum(axis=1) / df
            shares, variance = shares / scale[:, None], variance * scale[:, None]
            deviance += df * np.log(scale)
        deviance += shares.sum(axis=1)
        if self.restricted:
            deviance += fit.log_det
            shares += fit.leverage
        shares -= 1.0 if counts is None else counts
        gradient = jacobian.transpose_times(shares) / 2
        usable &= np.isfinite(deviance + gradient.sum(axis=1))
        value = np.where(usable, -deviance / 2, -np.inf)
        return LikelihoodValue(position.copy(), value, gradient, variance, fit, jacobian)
