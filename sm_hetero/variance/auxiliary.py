"""The bases of the functions whose two-step estimate is a regression of transformed residuals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.errors import EstimationError, HeteroError, named
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import Solution, solve
from sm_hetero.variance.base import Estimate, Residuals, VarianceFunction, describe_call, is_finite
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Dense, row_products


class AuxiliaryRegression(VarianceFunction):
    """Regresses a transform of the residuals on a design made from the covariates."""

    _includes_scale = True

    @abstractmethod
    def _response(self, resid: Array) -> Array: ...

    def _design(self, z: Array) -> Array:
        return z

    def _useless(self, resid: Array, rounding_ss: float) -> Array | None:
        """Mark the residuals that must stay out of the regression."""
        return None

    def _takes_batches(self) -> bool:
        return True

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

    def _can_be_constant(self, z: Array) -> bool:
        return self._constant_params(z) is not None

    def _constant_params(self, z: Array) -> Array | None:
        design = self._design(z)
        flat = solve(design, np.ones(len(design)), polish=False)
        return flat.params if flat.ssr <= 1e-18 * len(design) else None

    def _regress(self, z: Array, resid: Array, skipped: Array | None) -> Solution:
        design = self._design(z)
        if skipped is not None:
            design, resid = design[~skipped], resid[~skipped]
        solution = solve(design, self._response(resid), polish=False) if len(resid) else None
        return self._checked(solution, design.shape[1], len(resid))

    def _checked(self, solution: Solution | None, width: int, count: int) -> Solution:
        """Refuse a regression of ``count`` residuals that leaves no degree of freedom."""
        if solution is None or count <= solution.rank:
            raise EstimationError(
                f"{self!r} has {width} parameters, too many for {count} usable residuals. Give it "
                "fewer covariates."
            )
        return solution

    def _two_step_estimate(self, residuals: Residuals) -> Estimate:
        estimate = self._fit_in_detail(residuals)
        if estimate.cov is None and not self._is_known():
            # A subclass has its own fit. The regression's errors hold if that gave the same answer.
            with suppress(EstimationError):
                usual = AuxiliaryRegression._fit_in_detail(self, residuals)
                if np.array_equal(usual.params, estimate.params):
                    return usual
        return estimate

    def _fit_in_detail(self, residuals: Residuals) -> Estimate:
        skipped = self._useless(residuals.values, residuals.rounding_ss)
        solution = self._regress(residuals.z, residuals.values, skipped)
        labels = () if skipped is None else residuals.sample.index[skipped]
        return self._estimate_from(solution, len(residuals.values), labels)

    def _estimate_from(self, solution: Solution, nobs: int, skipped: Collection[Any]) -> Estimate:
        """Describe the solved regression, which left out the rows labelled ``skipped``."""
        df, notes = nobs - len(skipped) - solution.rank, []
        if len(skipped):
            notes.append(
                f"The residual is zero to rounding in {named('row', skipped)}, so ln e² is "
                "undefined there: left out of the variance regression, but kept in the fit."
            )
        cov = solution.ssr / df * solution.normalized_cov
        return Estimate(solution.params, cov, df, solution.rank, notes=tuple(notes))


class LogRegression(AuxiliaryRegression, keeps_shortcuts=True):
    """The log of the variance is linear in the parameters."""

    _usual_mse = 2 * np.exp(np.euler_gamma)  # the mean of ln(chi2(1)) is -1.2704
    _remedy = "Its covariates are too extreme there; transform them, or use fewer."
    _iteration_remedy = "Iterating on ln e² often never settles; method='reml' does."

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance."""
        return np.exp(row_products(self._design(z), params))

    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivatives of each row's log variance."""
        return self._design(z)

    def _response(self, resid: Array) -> Array:
        return np.log(resid**2)

    def _useless(self, resid: Array, rounding_ss: float) -> Array | None:
        squares = resid**2
        zero = squares <= self._floor(squares.sum(-1, keepdims=True), rounding_ss, resid.shape[-1])
        return zero if zero.any() else None

    def _floor(self, ssr: Any, rounding_ss: float, nobs: int) -> Any:
        """Return the largest squared residual that counts as zero."""
        # The log of a residual that is zero but for rounding would decide the whole regression.
        return np.maximum(rounding_ss, 1e-20 * ssr) / nobs

    def _starts(self, z: Array, resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
        yield fit(np.sqrt(np.mean(resid**2, axis=-1, keepdims=True)) * np.ones_like(resid))

    def _coordinates(self, z: Array) -> Coordinates:
        return Coordinates(linear=True)


@checked
@dataclass(frozen=True, eq=False, repr=False)
class LineRegression(AuxiliaryRegression):
    """A line in the covariates, which can fall below zero unless it has a floor."""

    z: Any = None
    floor: float | None = None

    _remedy = "Use LogLinear, which is always positive, or set floor=."

    def __post_init__(self) -> None:
        if self.floor is not None and not (is_finite(self.floor) and self.floor > 0):
            raise HeteroError(f"floor must be a positive number or None; got {self.floor!r}.")

    def __repr__(self) -> str:
        return describe_call(self, self.z, floor=(self.floor, None))

    def _line(self, params: Array, z: Array) -> Array:
        return np.maximum(row_products(z, params), self.floor or 0.0)

    def _log_line_jacobian(self, params: Array, z: Array) -> Array:
        line = row_products(z, params)
        return z / np.where(line > (self.floor or 0.0), line, np.inf)[..., None]

    def _narrower_coordinates(self, z: Array) -> Coordinates | None:
        # A negative intercept lets the line reach zero at the least covariate, and fit that row.
        has_intercept = (z[..., 0] == 1).all()
        return Coordinates(np.r_[0, np.full(z.shape[-1] - 1, -np.inf)]) if has_intercept else None

    def _held_rows(self, params: Array, z: Array) -> tuple[Array, str] | None:
        if self.floor is None:
            return None
        return z @ params < self.floor, f"raised to the floor of {self.floor:g}"
