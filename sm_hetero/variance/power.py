"""A variance that is a power of one covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import (
    Traits,
    VarianceFunction,
    is_finite,
    refuse_non_positive,
)
from sm_hetero.variance.residual_regression import LogRegression


@dataclass(frozen=True, eq=False, repr=False)
class PowerOfColumn(VarianceFunction):
    """A function of one covariate, with an exponent that may be known."""

    x: Any
    exponent: float | None = None

    def __post_init__(self) -> None:
        if self.x is None:
            name = type(self).__name__
            raise HeteroError(f"{name} needs a column name, '_fitted' or values; got None.")
        if self.exponent is not None and not is_finite(self.exponent):
            raise HeteroError(f"exponent must be a finite number or None; got {self.exponent!r}.")

    def _input(self) -> VarianceInput:
        return VarianceInput("column", self.x)


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Power(PowerOfColumn, LogRegression):
    """
    Variance σ² abs(x)^γ.

    The two-step estimate regresses ln e² on ln abs(x). The parameters are ``log_scale`` (ln σ²)
    and ``exponent`` (γ). The exponent is the variance's: twice that of ``nlme::varPower``.

    Parameters
    ----------
    x : str or array_like
        A column name, an expression, ``"_fitted"`` for the fitted mean, or the values.
    exponent : float, optional
        γ, if it is known. The weights are then abs(x)^−γ, and nothing is estimated.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> known = smh.fgls("Y ~ X1", edu, variance=smh.Power("X1", exponent=2)).fit()
    >>> by_hand = smh.wls("Y ~ X1", edu, weights="1/X1**2").fit()
    >>> print(f"{known.params['X1']:.5f} {by_hand.params['X1']:.5f}")
    0.05639 0.05639
    """

    _wording = replace(
        LogRegression._wording,
        equation="ln variance = log_scale + exponent · ln|x|",
        two_step="regression of ln e² on ln|x|",
        remedy="A power needs a covariate that is never zero; shift it, or use ConstantPower.",
    )

    def fit(self, z: Array, resid: Array) -> Array:
        """Return ``log_scale`` and ``exponent``, or the exponent alone if it is known."""
        if self.exponent is None:
            return super().fit(z, resid)
        return np.full((*resid.shape[:-1], 1), float(self.exponent))

    def _design(self, z: Array) -> Array:
        if self.exponent == 0:
            return np.zeros_like(z)  # 0 to the power 0 is 1
        logs = np.log(np.abs(z[..., 0]))
        columns = [np.ones_like(logs), logs] if self.exponent is None else [logs]
        return np.stack(columns, axis=-2).swapaxes(-1, -2)

    def _check_sample(self, sample: Sample, z: Array) -> None:
        if self.exponent != 0:
            refuse_non_positive(self, z[:, 0] == 0, sample.table)

    def _traits(self) -> Traits:
        known = self.exponent is not None
        return replace(super()._traits(), names=("log_scale", "exponent")[known:], known=known)
