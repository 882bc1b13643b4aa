"""The bounds of the variance parameters, and the scale on which a likelihood is climbed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.jacobian import Jacobian

_STEEPEST_POWER = 10.0
_FLATTEST_POWER = 0.01  # if some x is zero, whose power jumps at an exponent of 0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The parameters themselves, between bounds."""

    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    linear: bool = False  # whether the log variance is a fixed matrix times the coordinates

    @cached_property
    def bounded(self) -> bool:
        """Whether any coordinate has a bound."""
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def position(self, params: Array) -> Array:
        """Return the coordinates of some parameters."""
        return params

    def params(self, position: Array) -> Array:
        """Return the parameters at some coordinates."""
        return position

    def chain(self, jacobian: Jacobian, params: Array) -> Jacobian:
        """Turn a Jacobian in the parameters into one in the coordinates."""
        return jacobian

    def holding(self, j: int, value: float, count: int) -> Coordinates:
        """Return coordinates in which one of ``count`` parameters is held at a value."""
        held = np.arange(count) == j
        lower, upper = np.where(held, value, self.lower), np.where(held, value, self.upper)
        return replace(self, lower=lower, upper=upper)

    def on_bounds(self, params: Array) -> Array:
        """Mark the parameters that lie on a bound."""
        if not self.bounded:
            return np.zeros(params.shape, dtype=bool)
        position = self.position(params)
        return (position == self.lower) | (position == self.upper)


class Logs(Coordinates):
    """The logs of positive parameters."""

    def position(self, params: Array) -> Array:
        """Return the coordinates of some parameters."""
        return np.log(params)

    def params(self, position: Array) -> Array:
        """Return the parameters at some coordinates."""
        return np.exp(position)

    def chain(self, jacobian: Jacobian, params: Array) -> Jacobian:
        """Turn a Jacobian in the parameters into one in the coordinates."""
        return jacobian.scaled(params)


@dataclass(frozen=True, eq=False)
class AtLargestCovariate(Coordinates):
    """
    For a + b·abs(x)^δ: a, the second term's value at the largest abs(x), and δ unless it is known.

    In most units a small change of δ needs a large change of b, but hardly any of that value.
    """

    log_largest: Array | float = 0.0
    exponent: float | None = None

    @classmethod
    def of(cls, x: Array, exponent: float | None) -> AtLargestCovariate:
        """Return the coordinates for some values of x."""
        count, largest = 2 + (exponent is None), np.abs(x).max(axis=-1)
        lower = np.array([0, 0, -_STEEPEST_POWER if x.all() else _FLATTEST_POWER])[:count]
        upper = np.array([np.inf, np.inf, _STEEPEST_POWER])[:count]
        return cls(lower, upper, False, np.log(np.where(largest > 0, largest, 1.0)), exponent)

    def holding(self, j: int, value: float, count: int) -> Coordinates:
        """Return coordinates in which one of ``count`` parameters is held at a value."""
        if j == 1:  # b is not one of these coordinates
            return Coordinates(self.lower, self.upper).holding(j, value, count)
        return super().holding(j, value, count)

    def _largest_power(self, values: Array) -> Array:
        exponent = values[..., 2] if self.exponent is None else self.exponent
        return np.exp(self.log_largest * exponent)

    def position(self, params: Array) -> Array:
        """Return the coordinates of some parameters."""
        position = params.copy()
        position[..., 1] *= self._largest_power(params)
        return position

    def params(self, position: Array) -> Array:
        """Return the parameters at some coordinates."""
        params = position.copy()
        params[..., 1] /= self._largest_power(position)
        return params

    def chain(self, jacobian: Jacobian, params: Array) -> Jacobian:
        """Turn a Jacobian in the parameters into one in the coordinates."""
        derivatives = np.tile(np.eye(params.shape[-1]), (len(params), 1, 1))
        derivatives[:, 1, 1] = 1 / self._largest_power(params)
        derivatives[:, 1, 2:] = -(params[:, 1] * self.log_largest)[:, None]
        single = np.asarray(jacobian).ndim == 2
        return jacobian.in_basis(derivatives[0] if single else derivatives)
