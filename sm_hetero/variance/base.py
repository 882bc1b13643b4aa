"""What every variance function is: a way from residuals to parameters, and on to variances."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sm_hetero.design.sample import VarianceInput
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array

LIKELIHOOD_METHODS = ("ml", "reml")
METHODS = ("twostep", "iterate", *LIKELIHOOD_METHODS)


@dataclass(frozen=True)
class Step:
    """One estimate of the variance parameters, from one set of residuals."""

    params: Array
    cov: Array | None = None
    df: float | None = None  # of the auxiliary regression
    rank: int | None = None  # how many of the parameters are free, if not all
    skipped: Array | None = None  # rows whose residual was of no use
    group_df: Array | None = None  # behind each group's variance
    note: str | None = None  # what the user must be warned of


class VarianceFunction(ABC):
    """
    Base of the variance functions. Subclass it to add your own.

    A subclass defines :meth:`fit` and :meth:`variance`. It then works with the methods
    ``"twostep"`` and ``"iterate"``, in prediction, in the bootstrap and in ``select_variance``.

    Parameters
    ----------
    z : str or array_like, optional
        The covariates: a right-hand-side formula, in which ``_fitted`` is the fitted mean, or
        their values. By default, the model's own regressors. The matrix that the methods
        receive has a constant as its first column, unless the formula removes it or ``z`` has
        one of its own.

    Examples
    --------
    >>> import numpy as np
    >>> import sm_hetero as smh
    >>> class LogSD(smh.VarianceFunction):
    ...     def fit(self, z, resid):
    ...         return np.linalg.lstsq(z, np.log(np.abs(resid)), rcond=None)[0]
    ...
    ...     def variance(self, params, z):
    ...         return np.exp(2 * z @ params)
    >>> edu = smh.datasets.education()
    >>> smh.fgls("Y ~ X1", edu, variance=LogSD("X1")).fit().variance_params.index.tolist()
    ['Intercept', 'X1']
    """

    z: Any = None

    _equation: ClassVar[str] = "user-defined"
    _two_step: ClassVar[str] = "its own fit()"
    _usual_mse: ClassVar[float] = 1.0  # of a two-step fit, if the model is right

    def __init__(self, z: Any = None) -> None:
        object.__setattr__(self, "z", z)

    @abstractmethod
    def fit(self, z: Array, resid: Array) -> Array:
        """
        Estimate the parameters.

        Parameters
        ----------
        z : ndarray
            The covariates, a row for each observation.
        resid : ndarray
            The residuals, each times the root of its known weight if there are any.

        Returns
        -------
        ndarray
            The parameters, as a vector.
        """

    @abstractmethod
    def variance(self, params: Array, z: Array) -> Array:
        """
        Compute variances.

        Parameters
        ----------
        params : ndarray
            What :meth:`fit` returned.
        z : ndarray
            The covariates, of the fit's rows or of new ones.

        Returns
        -------
        ndarray
            A positive variance for each row of ``z``.
        """

    def __repr__(self) -> str:
        shown = [] if self.z is None else [describe_argument(self.z)]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _input(self) -> VarianceInput:
        return VarianceInput("formula", self.z)

    def _without_values(self) -> VarianceFunction:
        """Return a copy that no longer holds covariates which came as values."""
        twin, spec = copy(self), self._input().spec
        for name, value in vars(self).items():
            if value is spec is not None and not is_names(spec):
                object.__setattr__(twin, name, ...)
        return twin

    def _step(self, z: Array, resid: Array, rounding_ss: float) -> Step:
        return Step(np.atleast_1d(np.asarray(self.fit(z, resid), dtype=float)))

    def _param_names(self, columns: tuple[str, ...], count: int) -> list[str]:
        return list(columns) if count == len(columns) else [f"param{j}" for j in range(count)]

    def _bounded(self, params: Array, z: Array) -> tuple[Array, str] | None:
        """Return the rows whose variance is held at a bound, and how to say so."""
        return None

    def _remedy(self) -> str:
        return "LogLinear is always positive."

    def _check_method(self, method: str) -> None:
        if method in LIKELIHOOD_METHODS:
            raise HeteroError(
                f"method={method!r} is defined for Groups, LogLinear and Power, not for "
                f"{type(self).__name__}. Use method='twostep' or 'iterate'."
            )


def is_names(spec: Any) -> bool:
    """Tell whether an argument is a formula or a short list of names, rather than values."""
    listed = isinstance(spec, (list, tuple)) and len(spec) < 6
    return isinstance(spec, str) or (listed and all(isinstance(item, str) for item in spec))


def describe_argument(spec: Any) -> str:
    """Show a formula or a list of names as code, and values by a placeholder."""
    return repr(spec) if is_names(spec) else "<values>"


def describe_call(function: Any, first: Any, **options: tuple[Any, Any]) -> str:
    """Write a built-in function's constructor call, given each option's value and default."""
    shown = [] if first is None else [describe_argument(first)]
    shown += [f"{name}={value!r}" for name, (value, usual) in options.items() if value != usual]
    return f"{type(function).__name__}({', '.join(shown)})"
