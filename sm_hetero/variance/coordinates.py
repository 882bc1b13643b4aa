"""The coordinates in which a likelihood is climbed, where they are not the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.jacobian import Jacobian


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The parameters themselves, between bounds."""

    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    linear: bool = False  # whether the log variance is a fixed matrix times the coordinates

    @property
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
