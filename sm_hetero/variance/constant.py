"""The variance of a fit that has a correlation and no variance function."""

from __future__ import annotations

import numpy as np

from sm_hetero.design.sample import VarianceInput
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import Traits, VarianceFunction, Wording


class Constant(VarianceFunction):
    """The same variance for every row. It is the fit's scale, so there are no parameters."""

    _wording = Wording(equation="constant")

    def __init__(self) -> None:
        super().__init__()

    def fit(self, z: Array, resid: Array) -> Array:
        """Return no parameters."""
        return np.empty(0)

    def variance(self, params: Array, z: Array) -> Array:
        """Return ones."""
        return np.ones(len(z))

    def __repr__(self) -> str:
        return "a constant variance"

    def _input(self) -> VarianceInput:
        return VarianceInput("formula", "1")

    def _traits(self) -> Traits:
        return Traits(known=True)
