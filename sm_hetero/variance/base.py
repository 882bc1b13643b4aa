"""`VarianceFunction`, and the small records in which a function describes itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, ClassVar

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.carrier import is_names
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.design.table import Table
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import MatrixRows
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Jacobian, by_differences
from sm_hetero.variance.overrides import built_in

LIKELIHOOD_METHODS = ("ml", "reml")
TEXTBOOK_METHODS = ("twostep", "iterate")  # the only ones whose estimate is the function's own

_Starts = Callable[[Array, Callable[[Array], Array]], Iterable[Array]]


@dataclass(frozen=True)
class Wording:
    """What summaries and messages say of a function."""

    equation: str = "user-defined"
    two_step: str = "its own fit()"
    remedy: str = "LogLinear is always positive."  # for a variance that is not
    iteration_remedy: str = ""
    why_no_bootstrap: str = ""
    why_only_textbook: str = ""  # refuses the other methods; it may name {method} and {function}
    iterated: str = ""  # the name of the limit of the two steps, if it has one


@dataclass(frozen=True)
class Traits:
    """What is known of a function's parameters. The defaults suit any function."""

    names: tuple[str, ...] = ()  # if not those of the columns of z
    known: bool = False  # whether they were given, so that there is nothing to estimate
    has_scale: bool = False  # whether they surely include the overall scale; else it is found out
    usual_mse: float = 1.0  # the weighted MSE of a two-step fit, if the model is right
    design: Callable[[Array], Array] | None = None  # of z, if the variance follows design @ params
    takes_batches: bool = False  # whether any argument may have a leading axis of responses
    is_excess: bool = False  # whether the only one is added to known variances, and may well be 0


@dataclass(frozen=True)
class Search:
    """Where the climb of a likelihood starts, and its bounds."""

    coordinates: Coordinates = field(default_factory=Coordinates)
    narrower: Coordinates | None = None  # to fall back on, if there is no maximum without them
    starts: _Starts | None = None  # of the residuals, and the two-step estimate from any residuals


@dataclass(frozen=True)
class HeldRows:
    """The rows whose variance is held at a limit."""

    rows: Array
    how: str
    why_dropped: str = ""  # if a fit is to leave them out


@dataclass(frozen=True)
class Residuals:
    """One fit's residuals, and where they come from."""

    values: Array  # each times the root of its known weight
    z: Array
    rounding_ss: float  # the sum of squares that rounding alone can leave
    rank: int  # of the regressors
    rows: MatrixRows
    sample: Sample
    iterating: bool = False  # whether the step is to be repeated until it settles


@dataclass(frozen=True)
class VarianceEstimate:
    """An estimate of the variance parameters."""

    params: Array
    cov: Array | None = None
    df: float | None = None  # of the auxiliary regression
    rank: int | None = None  # how many of the parameters are free, if not all
    group_df: Array | None = None  # behind each group's variance
    notes: tuple[str, ...] = ()  # what the user must be warned of


@checked
class VarianceFunction(ABC):
    """
    Base of the variance functions. Subclass it to add your own.

    A subclass defines :meth:`fit` and :meth:`variance`. It then works with every method of
    fitting and every covariance, in prediction, in the bootstrap and in ``select_variance``.
    It may also define :meth:`log_jacobian`, for speed.

    Parameters
    ----------
    z : str or array_like, optional
        The covariates: a right-hand-side formula, in which ``_fitted`` is the fitted mean, or
        their values. By default, the model's own regressors. The matrix that the methods
        receive has a constant as its first column, unless the formula removes it or ``z`` has
        one of its own.

    Attributes
    ----------
    fixed_scale : bool
        Set it to True in a subclass whose :meth:`variance` is the whole variance, as for
        :class:`KnownVariance`. The scale is then 1, and is not estimated from the residuals.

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
    fixed_scale: ClassVar[bool] = False
    _wording: ClassVar[Wording] = Wording()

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

    def log_jacobian(self, params: Array, z: Array) -> Array | Jacobian:
        """
        Compute the derivatives of the log variance in the parameters.

        The likelihood, Kenward-Roger and the intervals for the parameters rest on these. They are
        found by differences unless a subclass gives them exactly.

        Parameters
        ----------
        params : ndarray
            What :meth:`fit` returned.
        z : ndarray
            The covariates, of the fit's rows or of new ones.

        Returns
        -------
        array_like
            A row for each row of ``z``, and a column for each parameter.

        Examples
        --------
        >>> import numpy as np
        >>> import sm_hetero as smh
        >>> smh.LinearVariance().log_jacobian(np.array([1.0, 1.0]), np.array([[1.0, 3.0]]))
        array([[0.25, 0.75]])
        """
        return by_differences(self.variance, params, z)

    def __repr__(self) -> str:
        # The arguments are those of the built-in class, since a subclass need not keep its own.
        shown = []
        for name, parameter in signature(built_in(self)).parameters.items():
            value = getattr(self, name)
            if parameter.annotation == "Any":  # a formula, or values
                shown += [] if value is None else [describe_argument(value)]
            elif value != parameter.default:
                shown.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    # The rest is optional. Other parts of the package read it through a VarianceModel.

    def _input(self) -> VarianceInput:
        return VarianceInput("formula", self.z)

    def _traits(self) -> Traits:
        return Traits()

    def _starts_and_bounds(self, z: Array) -> Search:
        return Search()

    def _check_sample(self, sample: Sample, z: Array) -> None:  # noqa: B027
        """Refuse data that do not suit this function."""

    def _two_step_estimate(self, residuals: Residuals) -> VarianceEstimate:
        """Return what :meth:`fit` does, with whatever else is known about it."""
        params = np.asarray(self.fit(residuals.z, residuals.values), float)
        return VarianceEstimate(np.atleast_1d(params))

    def _held_rows(self, params: Array, z: Array) -> HeldRows | None:
        return None


def input_of(function: VarianceFunction) -> VarianceInput:
    """Return what a function reads from the data."""
    return function._input()


def check_method(function: VarianceFunction, method: str) -> None:
    """Refuse a method of fitting that does not suit a function."""
    if function.fixed_scale and method == "loo":
        raise HeteroError(
            f"method='loo' shrinks the variances toward a constant, so it would not keep the scale "
            f"of {function!r} fixed. Use method='reml'."
        )
    if method not in TEXTBOOK_METHODS and (why := function._wording.why_only_textbook):
        raise HeteroError(why.format(method=method, function=function))


def refuse_non_positive(function: VarianceFunction, rows: Array, table: Table) -> None:
    """Refuse the marked rows, whose variance cannot be a weight."""
    if rows.any():
        raise EstimationError(
            f"{function!r} gives a fitted variance that is not positive and finite in "
            f"{table.name_rows(rows)}. {function._wording.remedy}"
        )


def is_usable(variance: Array) -> Array:
    """Tell, along the last axis, whether every variance can be turned into a weight."""
    return (variance.min(-1, initial=1.0) > 1e-300) & (variance.max(-1, initial=1.0) < np.inf)


def is_finite(value: Any) -> bool:
    """Tell whether an argument is a finite number."""
    return isinstance(value, (int, float, np.number)) and bool(np.isfinite(value))


def describe_argument(spec: Any) -> str:
    """Show a formula or a list of names as code, and values by a placeholder."""
    return repr(spec) if is_names(spec) else "<values>"
