"""Base classes for a two-step estimate that regresses e², abs(e) or ln e² on the covariates."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample
from sm_hetero.errors import EstimationError, HeteroError, named
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten
from sm_hetero.linalg.solve import Solution, solve
from sm_hetero.variance.base import (
    HeldRows,
    Residuals,
    Search,
    Traits,
    VarianceEstimate,
    VarianceFunction,
    Wording,
    is_finite,
)
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Dense, row_products
from sm_hetero.variance.overrides import changes_fit, unless_variance_changed


class AuxiliaryRegression(VarianceFunction):
    """Regresses a transform of the residuals on a design made from the covariates."""

    @abstractmethod
    def _response(self, resid: Array) -> Array: ...

    def _design(self, z: Array) -> Array:
        return z

    def _useless(self, resid: Array, rounding_ss: float) -> Array | None:
        """Mark the residuals that must stay out of the regression."""
        return None

    def _traits(self) -> Traits:
        return Traits(has_scale=True, design=self._design, takes_batches=True)

    def fit(self, z: Array, resid: Array) -> Array:
        """Return the coefficients of the auxiliary regression."""
        skipped = self._useless(resid, 0.0)
        if resid.ndim == 1:
            return self._regress(z, resid, skipped).params
        design = Dense(self._design(z))
        params = design.solve(design.transpose_times(self._response(resid)))
        return (
            params if skipped is None else np.where(skipped.any(1, keepdims=True), np.nan, params)
        )

    def _regress(self, z: Array, resid: Array, skipped: Array | None) -> Solution:
        design = self._design(z)
        if skipped is not None:
            design, resid = design[~skipped], resid[~skipped]
        solution = solve(design, self._response(resid), polish=False) if len(resid) else None
        return _with_df(self, solution, design.shape[1], len(resid))

    def _two_step_estimate(self, residuals: Residuals) -> VarianceEstimate:
        # The regression's standard errors do not hold of a subclass's other estimate.
        if self._traits().known or changes_fit(self, residuals.z, residuals.values):
            return super()._two_step_estimate(residuals)
        skipped = self._useless(residuals.values, residuals.rounding_ss)
        solution = self._regress(residuals.z, residuals.values, skipped)
        labels = () if skipped is None else residuals.sample.index[skipped]
        return regression_estimate(self, solution, len(residuals.values), labels)


def regression_misses(
    function: VarianceFunction, params: Array, z: Array, resid: Array, rounding_ss: float
) -> Array:
    """Return an auxiliary regression's own residuals; 0 in the rows that it left out."""
    assert isinstance(function, AuxiliaryRegression)
    with np.errstate(divide="ignore"):
        misses = function._response(resid) - function._design(z) @ params
    skipped = function._useless(resid, rounding_ss)
    return misses if skipped is None else np.where(skipped, 0.0, misses)


def smoothed_slopes(
    function: VarianceFunction, params: Array, z: Array, resid: Array, size: float
) -> Array:
    """Return the slope of its response in e, if abs(e) averages ``size`` standard deviations."""
    assert isinstance(function, AuxiliaryRegression)
    step = np.sqrt(function.variance(params, z)) * (size * np.exp(-1))
    return (function._response(resid + step) - function._response(resid - step)) / (2 * step)


def _with_df(function: Any, solution: Solution | None, width: int, count: int) -> Solution:
    """Refuse a regression of ``count`` residuals that leaves no degree of freedom."""
    if solution is None or count <= solution.rank:
        raise EstimationError(
            f"{function!r} has {width} parameters, too many for {count} usable residuals. Give it "
            "fewer covariates."
        )
    return solution


def regression_estimate(
    function: VarianceFunction, solution: Solution, nobs: int, skipped: Collection[Any]
) -> VarianceEstimate:
    """Describe a solved regression, which left out the rows labelled ``skipped``."""
    count, notes = nobs - len(skipped), []
    df = count - _with_df(function, solution, len(solution.params), count).rank
    if len(skipped):
        notes.append(
            f"The residual is zero to rounding in {named('row', skipped)}, so ln e² is "
            "undefined there: left out of the variance regression, but kept in the fit."
        )
    cov = solution.ssr / df * solution.normalized_cov
    return VarianceEstimate(solution.params, cov, df, solution.rank, notes=tuple(notes))


class LogRegression(AuxiliaryRegression):
    """The log of the variance is linear in the parameters."""

    _wording = Wording(
        "ln variance = z'a",
        "regression of ln e² on z",
        "Its covariates are too extreme there; transform them, or use fewer.",
        "Iterating on ln e² often never settles; method='reml' does.",
    )

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance."""
        return np.exp(row_products(self._design(z), params))

    @unless_variance_changed
    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivatives of each row's log variance."""
        return self._design(z)

    def _response(self, resid: Array) -> Array:
        return np.log(resid**2)

    def _useless(self, resid: Array, rounding_ss: float) -> Array | None:
        squares = resid**2
        zero = squares <= _zero_square(squares.sum(-1, keepdims=True), rounding_ss, resid.shape[-1])
        return zero if zero.any() else None

    def _traits(self) -> Traits:
        # The mean of ln(chi2(1)) is -1.2704.
        return replace(super()._traits(), usual_mse=2 * np.exp(np.euler_gamma))

    def _starts_and_bounds(self, z: Array) -> Search:
        return Search(Coordinates(linear=True), starts=_constant_start)


def _constant_start(resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
    yield fit(np.sqrt(np.mean(resid**2, axis=-1, keepdims=True)) * np.ones_like(resid))


def _zero_square(ssr: Any, rounding_ss: float, nobs: int) -> Any:
    """Return the largest squared residual that counts as zero."""
    # The log of a residual that is zero but for rounding would decide the whole regression.
    return np.maximum(rounding_ss, 1e-20 * ssr) / nobs


def log_regression_rows(
    function: LogRegression, part: Sample, z: Array, first: Solution, nobs: int
) -> tuple[Array, Array, Array]:
    """Return the design and response on a part of ``nobs`` rows, and mark the rows left out."""
    function._check_sample(part, z)
    resid = whiten(first.residuals(part.x, part.y), part.weights)
    skipped = resid**2 <= _zero_square(first.ssr, first.rounding_ss, nobs)
    return function._design(z)[~skipped], function._response(resid[~skipped]), skipped


@checked
@dataclass(frozen=True, eq=False, repr=False)
class LineRegression(AuxiliaryRegression):
    """A line in the covariates, which can fall below zero unless it has a floor."""

    z: Any = None
    floor: float | None = None

    _wording = Wording(remedy="Use LogLinear, which is always positive, or set floor=.")

    def __post_init__(self) -> None:
        if self.floor is not None and not (is_finite(self.floor) and self.floor > 0):
            raise HeteroError(f"floor must be a positive number or None; got {self.floor!r}.")

    def _line(self, params: Array, z: Array) -> Array:
        return np.maximum(row_products(z, params), self.floor or 0.0)

    def _log_line_jacobian(self, params: Array, z: Array) -> Array:
        line = row_products(z, params)
        return z / np.where(line > (self.floor or 0.0), line, np.inf)[..., None]

    def _starts_and_bounds(self, z: Array) -> Search:
        # A negative intercept lets the line reach zero at the least covariate, and fit that row.
        narrower = Coordinates(np.r_[0, np.full(z.shape[-1] - 1, -np.inf)])
        return Search(narrower=narrower if (z[..., 0] == 1).all() else None)

    def _held_rows(self, params: Array, z: Array) -> HeldRows | None:
        if self.floor is None:
            return None
        return HeldRows(z @ params < self.floor, f"raised to the floor of {self.floor:g}")
