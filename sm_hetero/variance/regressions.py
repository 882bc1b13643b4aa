"""Variance functions whose two-step estimate is a regression of transformed residuals."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_hetero.design.covariates import with_constant
from sm_hetero.design.sample import VarianceInput
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import solve
from sm_hetero.variance.base import Step, VarianceFunction, describe_call


class AuxiliaryRegression(VarianceFunction):
    """Regresses a transform of the residuals on a design made from the covariates."""

    @abstractmethod
    def _response(self, resid: Array) -> Array: ...

    def _design(self, z: Array) -> Array:
        return z

    def _useless(self, resid: Array, rounding_ss: float) -> Array | None:
        """Mark the residuals that must stay out of the regression."""
        return None

    def fit(self, z: Array, resid: Array) -> Array:
        """Return the coefficients of the auxiliary regression."""
        if resid.ndim == 1:
            return self._step(z, resid, 0.0).params
        design = self._design(z)
        root = solve(design, resid[0], polish=False).root
        return (self._response(resid) @ (design @ root)) @ root.T

    def _step(self, z: Array, resid: Array, rounding_ss: float) -> Step:
        design, skipped = self._design(z), self._useless(resid, rounding_ss)
        if skipped is not None:
            design, resid = design[~skipped], resid[~skipped]
        solution = solve(design, self._response(resid), polish=False) if len(resid) else None
        if solution is None or len(resid) <= solution.rank:
            raise EstimationError(
                f"{self!r} has {design.shape[1]} parameters, too many for {len(resid)} usable "
                "residuals. Give it fewer covariates."
            )
        df = len(resid) - solution.rank
        cov = solution.ssr / df * solution.normalized_cov
        return Step(solution.params, cov, df, solution.rank, skipped)


class LogVariance(AuxiliaryRegression):
    """The log of the variance is linear in the parameters, so a likelihood is on offer too."""

    _usual_mse = 2 * np.exp(np.euler_gamma)  # the mean of ln(chi2(1)) is -1.2704

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance."""
        return np.exp(params @ self._design(z).T)

    def _response(self, resid: Array) -> Array:
        return np.log(resid**2)

    def _useless(self, resid: Array, rounding_ss: float) -> Array | None:
        # The log of a residual that is zero but for rounding would decide the whole regression.
        squares = resid**2
        floor = np.maximum(rounding_ss / resid.shape[-1], 1e-20 * squares.mean(-1, keepdims=True))
        zero = squares <= floor
        return zero if zero.any() else None

    def _check_method(self, method: str) -> None:
        pass

    def _remedy(self) -> str:
        return "Its covariates are too extreme there; transform them, or use fewer."


@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(LogVariance):
    """
    Variance exp(z'α), which is always positive.

    The two-step estimate regresses ln e² on ``z``. A residual that is zero to rounding is left
    out of that regression, with a warning.

    Parameters
    ----------
    z : str or array_like, optional
        A right-hand-side formula, in which ``_fitted`` is the fitted mean, or the covariates'
        values. By default, the model's own regressors. There is always an intercept.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> res = smh.fgls("Y ~ X1+X2+X3", edu, variance=smh.LogLinear("np.log(X1)")).fit("reml")
    >>> res.variance_params.index.tolist()
    ['Intercept', 'np.log(X1)']
    """

    z: Any = None

    _equation = "ln variance = z'a"
    _two_step = "regression of ln e² on z"

    def _input(self) -> VarianceInput:
        return VarianceInput("formula with intercept", self.z)


@dataclass(frozen=True, eq=False, repr=False)
class Power(LogVariance):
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

    x: Any
    exponent: float | None = None

    _equation = "ln variance = log_scale + exponent · ln|x|"
    _two_step = "regression of ln e² on ln|x|"

    def __post_init__(self) -> None:
        if self.x is None:
            raise HeteroError("Power needs a column name, '_fitted' or values; got None.")
        if self.exponent is not None and not _is_finite(self.exponent):
            raise HeteroError(f"exponent must be a finite number or None; got {self.exponent!r}.")

    def fit(self, z: Array, resid: Array) -> Array:
        """Return ``log_scale`` and ``exponent``, or the exponent alone if it is known."""
        if self.exponent is None:
            return super().fit(z, resid)
        return np.full((*resid.shape[:-1], 1), float(self.exponent))

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance."""
        return super().variance(params, z) if self.exponent is None else np.abs(z[:, 0]) ** params

    def __repr__(self) -> str:
        return describe_call(self, self.x, exponent=(self.exponent, None))

    def _input(self) -> VarianceInput:
        return VarianceInput("column", self.x)

    def _design(self, z: Array) -> Array:
        return with_constant(np.log(np.abs(z)))

    def _step(self, z: Array, resid: Array, rounding_ss: float) -> Step:
        if self.exponent is None:
            return super()._step(z, resid, rounding_ss)
        return Step(self.fit(z, resid), rank=0)

    def _param_names(self, columns: tuple[str, ...], count: int) -> list[str]:
        return ["log_scale", "exponent"][-count:]

    def _remedy(self) -> str:
        return "A power needs a covariate that is never zero; shift it, or use LogLinear."


@dataclass(frozen=True, eq=False, repr=False)
class _Linear(AuxiliaryRegression):
    """A line in the covariates, which can fall below zero unless it has a floor."""

    z: Any = None
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.floor is not None and not (_is_finite(self.floor) and self.floor > 0):
            raise HeteroError(f"floor must be a positive number or None; got {self.floor!r}.")

    def __repr__(self) -> str:
        return describe_call(self, self.z, floor=(self.floor, None))

    def _line(self, params: Array, z: Array) -> Array:
        return np.maximum(params @ z.T, self.floor or 0.0)

    def _bounded(self, params: Array, z: Array) -> tuple[Array, str] | None:
        if self.floor is None:
            return None
        return z @ params < self.floor, f"raised to the floor of {self.floor:g}"

    def _remedy(self) -> str:
        return "Use LogLinear, which is always positive, or set floor=."


class LinearSD(_Linear):
    """
    Standard deviation z'α.

    The two-step estimate regresses abs(e) on ``z``.

    Parameters
    ----------
    z : str or array_like, optional
        A right-hand-side formula, in which ``_fitted`` is the fitted mean, or the covariates'
        values. By default, the model's own regressors.
    floor : float, optional
        The least standard deviation, in the response's units. Without one, a line that reaches
        zero is an error.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), variance=smh.LinearSD("X1")).fit()
    >>> res.variance_table().columns.tolist()
    ['coef', 'se', 't', 'pvalue']
    """

    _equation = "standard deviation = z'a"
    _two_step = "regression of |e| on z"
    _usual_mse = np.pi / 2  # the mean of |e| is 0.8 standard deviations

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance, or zero where the line is not positive."""
        return self._line(params, z) ** 2

    def _response(self, resid: Array) -> Array:
        return np.abs(resid)


class LinearVariance(_Linear):
    """
    Variance z'α.

    The two-step estimate regresses e² on ``z``.

    Parameters
    ----------
    z : str or array_like, optional
        A right-hand-side formula, in which ``_fitted`` is the fitted mean, or the covariates'
        values. By default, the model's own regressors.
    floor : float, optional
        The least variance, in the response's units squared. Without one, a line that reaches
        zero is an error.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> variance = smh.LinearVariance("X3")
    >>> smh.fgls("Y ~ X1", smh.datasets.education(), variance=variance).fit().converged
    True
    """

    _equation = "variance = z'a"
    _two_step = "regression of e² on z"

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance, or zero where the line is not positive."""
        return self._line(params, z)

    def _response(self, resid: Array) -> Array:
        return resid**2


def _is_finite(value: Any) -> bool:
    return isinstance(value, (int, float, np.number)) and bool(np.isfinite(value))
