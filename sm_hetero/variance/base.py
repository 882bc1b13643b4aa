"""What every variance function is: a way from residuals to parameters, and on to variances."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.carrier import is_names, with_values
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.design.table import Table
from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import MatrixRows
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Dense, Jacobian, by_differences

LIKELIHOOD_METHODS = ("ml", "reml")
TEXTBOOK_METHODS = ("twostep", "iterate")  # the only ones whose estimate is the function's own

# What a class may claim only while the public methods are the ones that it was written for.
_DEPENDS_ON = {
    "log_jacobian": ("variance",),
    "_coordinates": ("variance",),
    "_narrower_coordinates": ("variance",),
    "_equation": ("variance",),
    "_params_are_group_variances": ("variance",),
    "_includes_scale": ("variance",),
    "_fit_in_detail": ("fit",),
    "_two_step": ("fit",),
    "_starts": ("fit", "variance"),
    "_usual_mse": ("fit", "variance"),
    "_needs_only_group_totals": ("fit", "variance"),
    "_takes_batches": ("fit", "variance", "log_jacobian"),
}


@dataclass(frozen=True)
class Residuals:
    """One fit's residuals, and where they come from."""

    values: Array  # each times the root of its known weight
    z: Array
    rounding_ss: float  # the sum of squares that rounding alone can leave
    rank: int  # of the regressors
    rows: MatrixRows
    sample: Sample


@dataclass(frozen=True)
class Estimate:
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

    # The wording of summaries and messages.
    _equation: ClassVar[str] = "user-defined"
    _two_step: ClassVar[str] = "its own fit()"
    _remedy: ClassVar[str] = "LogLinear is always positive."
    _iteration_remedy: ClassVar[str] = ""
    _why_no_bootstrap: ClassVar[str] = ""
    _usual_mse: ClassVar[float] = 1.0  # of a two-step fit, if the model is right

    _includes_scale: ClassVar[bool] = False  # whether that is known; if not, it is found out
    _params_are_group_variances: ClassVar[bool] = False
    _needs_only_group_totals: ClassVar[bool] = False  # so one R factor can stand for a group

    def __init__(self, z: Any = None) -> None:
        object.__setattr__(self, "z", z)

    def __init_subclass__(cls, *, keeps_shortcuts: bool = False, **options: Any) -> None:
        """Withdraw each inherited shortcut that an overridden method may have made untrue."""
        super().__init_subclass__(**options)
        if keeps_shortcuts:
            return
        for shortcut, methods in _DEPENDS_ON.items():
            below = cls.__mro__[: [shortcut in vars(kind) for kind in cls.__mro__].index(True)]
            # A parent that is a variance function has been through this already; a mixin has not.
            new = [kind for kind in below if kind is cls or not issubclass(kind, VarianceFunction)]
            if any(method in vars(kind) for kind in new for method in methods):
                setattr(cls, shortcut, vars(VarianceFunction)[shortcut])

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
        return by_differences(lambda moved: self.variance(moved, z), np.asarray(params, float))

    def __repr__(self) -> str:
        shown = [] if self.z is None else [describe_argument(self.z)]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _input(self) -> VarianceInput:
        return VarianceInput("formula", self.z)

    def _without_values(self) -> VarianceFunction:
        """Return a copy that no longer holds covariates which came as values."""
        return with_values(self, [self._input().spec], lambda _: ...)

    def _param_names(self, columns: tuple[str, ...]) -> list[str]:
        return list(columns)

    def _is_known(self) -> bool:
        """Tell whether the parameters were given, so that there is nothing to estimate."""
        return False

    def _takes_batches(self) -> bool:
        """Tell whether the public methods accept a leading axis of responses on any argument."""
        return False

    def _check_method(self, method: str) -> None:  # noqa: B027
        """Refuse a method of fitting that does not suit this function."""

    def _check_sample(self, sample: Sample, z: Array) -> None:  # noqa: B027
        """Refuse data that do not suit this function."""

    def _two_step_estimate(self, residuals: Residuals) -> Estimate:
        """Return the two-step estimate from a fit's residuals."""
        return self._fit_in_detail(residuals)

    def _fit_in_detail(self, residuals: Residuals) -> Estimate:
        """Return what :meth:`fit` does, with whatever else is known about it."""
        return Estimate(np.atleast_1d(np.asarray(self.fit(residuals.z, residuals.values), float)))

    def _starts(self, z: Array, resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield parameters from which to climb a likelihood; ``fit`` is the two-step estimate."""
        # The more even the residuals, the more surely their fitted variance is positive.
        yield fit(resid)
        mean_square = np.mean(resid**2, axis=-1, keepdims=True)
        for share in (0.5, 0.0):
            yield fit(np.copysign(np.sqrt(share * resid**2 + (1 - share) * mean_square), resid))
        # Where the variance spans decades, those climbs can all stop at a low summit.
        if z.ndim > 1 and (z[..., 1:] >= 0).all() and z[..., 1:].any():
            line = _steep_line(z[..., 1:])
            for squares in (line, line**2):  # as the variance, and as the standard deviation
                yield fit(np.sqrt(mean_square * squares / squares.mean(axis=-1, keepdims=True)))

    def _coordinates(self, z: Array) -> Coordinates:
        """Return the coordinates in which a likelihood is climbed, and their bounds."""
        return Coordinates()

    def _narrower_coordinates(self, z: Array) -> Coordinates | None:
        """Return bounds to fall back on if the likelihood has no maximum without them."""
        return None

    def _held_rows(self, params: Array, z: Array) -> tuple[Array, str] | None:
        """Return the rows whose variance is held at a limit, and how to say so."""
        return None

    def _dropped_rows(self, params: Array, z: Array) -> tuple[Array, str] | None:
        """Return the rows that are to be left out of the fit, and why."""
        return None

    def _can_be_constant(self, z: Array) -> bool:
        """Tell whether a constant variance is a case of this function, as far as is known."""
        return True

    def _constant_params(self, z: Array) -> Array | None:
        """Return the direction in which the parameters give a constant variance, if known."""
        return None

    def _caution(self, first: Residuals, method: str) -> str:
        """Return a warning about the maximum of a likelihood, or nothing."""
        return ""

    def _check_collapse(self, variance: Array, exact: Array, first: Residuals, method: str) -> None:
        """Refuse a likelihood that is heading for a variance of zero, as in the ``exact`` rows."""
        collapsed = exact | (variance * len(variance) <= 1e-4 * first.rounding_ss)
        if collapsed.any():
            raise EstimationError(
                f"The likelihood of {self!r} is unbounded or has no maximum: the variance of "
                f"{first.sample.table.name_rows(collapsed)} collapses to zero, since the model "
                "can fit them exactly. Use fewer variance covariates, or method='twostep'."
            )

    def _refuse_non_positive(self, rows: Array, table: Table) -> None:
        if rows.any():
            raise EstimationError(
                f"{self!r} gives a fitted variance that is not positive and finite in "
                f"{table.name_rows(rows)}. {self._remedy}"
            )


def _steep_line(columns: Array) -> Array:
    """Add up columns that are not negative, each in units of its mean, and a small intercept."""
    means = columns.mean(axis=-2, keepdims=True)
    line = (columns / np.where(means > 0, means, 1.0)).sum(axis=-1)
    return line + np.where(line > 0, line, np.inf).min(axis=-1, keepdims=True)


def jacobian_of(function: VarianceFunction, params: Array, z: Array) -> Jacobian:
    """Return a function's Jacobian of the log variance, in the form that the engine uses."""
    params = params[0] if _is_batch_of_one(params, z) else params
    with np.errstate(all="ignore"):
        found = function.log_jacobian(params, z)
    if isinstance(found, Jacobian):
        return found
    matrix = np.asarray(found, dtype=float)
    if matrix.shape[-2:] != (z.shape[-min(z.ndim, 2)], params.shape[-1]):
        raise EstimationError(
            f"{function!r}.log_jacobian must return a row for each row of z and a column for each "
            f"parameter; got shape {matrix.shape}."
        )
    return Dense(matrix, exact=type(function).log_jacobian is not VarianceFunction.log_jacobian)


def checked_variance(function: VarianceFunction, params: Array, z: Array, table: Table) -> Array:
    """Evaluate a variance function on complete rows, and refuse what cannot be a weight."""
    variance = evaluate(function, params, z)
    if not is_usable(variance):
        function._refuse_non_positive(~is_usable(variance[:, None]), table)
    return variance


def evaluate(function: VarianceFunction, params: Array, z: Array) -> Array:
    """Return a function's variances for one set of parameters, whether positive or not."""
    with np.errstate(all="ignore"):
        variance = np.asarray(function.variance(params, z), dtype=float)
    if variance.shape != (len(z),):
        raise EstimationError(
            f"{function!r}.variance must return one value for each of the {len(z)} rows; got "
            f"shape {variance.shape}."
        )
    return variance


def evaluate_each(function: VarianceFunction, params: Array, z: Array) -> Array:
    """Return a row of variances for each row of parameters, whether positive or not."""
    if _is_batch_of_one(params, z):
        return evaluate(function, params[0], z)[None]
    with np.errstate(all="ignore"):
        return function.variance(params, z)


def _is_batch_of_one(params: Array, z: Array) -> bool:
    """Tell whether the leading axis can be left off, as most functions need it to be."""
    return params.ndim == 2 and len(params) == 1 and z.ndim < 3


def is_usable(variance: Array) -> Array:
    """Tell, along the last axis, whether every variance can be turned into a weight."""
    return (variance.min(-1, initial=1.0) > 1e-300) & (variance.max(-1, initial=1.0) < np.inf)


def is_finite(value: Any) -> bool:
    """Tell whether an argument is a finite number."""
    return isinstance(value, (int, float, np.number)) and bool(np.isfinite(value))


def describe_argument(spec: Any) -> str:
    """Show a formula or a list of names as code, and values by a placeholder."""
    return repr(spec) if is_names(spec) else "<values>"


def describe_call(function: Any, first: Any, **options: tuple[Any, Any]) -> str:
    """Write a built-in function's constructor call, given each option's value and default."""
    shown = [] if first is None else [describe_argument(first)]
    shown += [f"{name}={value!r}" for name, (value, usual) in options.items() if value != usual]
    return f"{type(function).__name__}({', '.join(shown)})"
