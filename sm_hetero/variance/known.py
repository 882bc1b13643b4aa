"""Rows that come with their own variance, and perhaps share an excess over it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import MatrixFit, MatrixRows
from sm_hetero.variance.base import (
    Residuals,
    Search,
    Traits,
    VarianceEstimate,
    VarianceFunction,
    Wording,
    is_usable,
    refuse_non_positive,
)
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Dense, reml_information
from sm_hetero.variance.overrides import changes_fit, unless_variance_changed


@checked
@dataclass(frozen=True, eq=False, repr=False)
class KnownVariance(VarianceFunction):
    """
    Each row's variance is given, as in a meta-analysis or a table of measurements with error bars.

    The scale is 1 and is not estimated, so tests are read against the normal.

    Parameters
    ----------
    v : str or array_like
        The variances: a column name, an expression such as ``"se**2"``, or the values.
    excess : bool
        Whether to add one variance that all rows share, the τ² of a random-effects meta-analysis.
        ``"twostep"`` estimates it as DerSimonian and Laird do, and ``"iterate"`` as Paule and
        Mandel do; ``"ml"`` and ``"reml"`` work as usual. It may come out as 0.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> labs = {"g": [9.79, 9.81, 9.86], "se": [0.01, 0.01, 0.02]}
    >>> res = smh.fgls("g ~ 1", labs, variance=smh.KnownVariance("se**2")).fit()
    >>> print(f"{res.params.iloc[0]:.4f} {res.bse.iloc[0]:.4f}")
    9.8067 0.0067
    """

    v: Any
    excess: bool = False

    fixed_scale = True
    _wording = Wording(
        "variance = known + excess",
        "DerSimonian-Laird",
        iterated="Paule-Mandel",
        remedy="Give every row a positive variance, or leave the row out.",
    )

    def __post_init__(self) -> None:
        if self.v is None:
            raise HeteroError("KnownVariance needs a column name, an expression or values.")

    def fit(self, z: Array, resid: Array) -> Array:
        """Return a first excess, if any. The methods of fitting allow for the regressors too."""
        return np.full(int(self.excess), max(np.mean(resid**2 - z[:, 0]), 0.0))

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance; ``z`` holds the known ones."""
        return np.where(z[:, 0] >= 0, z[:, 0] + np.sum(params), np.nan)

    @unless_variance_changed
    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivative of each row's log variance in the excess."""
        return np.ones(len(params)) / (z + np.sum(params))

    def _input(self) -> VarianceInput:
        return VarianceInput("column", self.v)

    def _traits(self) -> Traits:
        return Traits(("excess",)[: self.excess], known=not self.excess, is_excess=self.excess)

    def _starts_and_bounds(self, z: Array) -> Search:
        def starts(resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
            # The likelihood may have one peak at 0 and another above it.
            yield from (np.zeros(1), fit(resid), np.mean(resid**2, axis=-1))

        return Search(Coordinates(lower=0.0), starts=starts)

    def _check_sample(self, sample: Sample, z: Array) -> None:
        if sample.weights is not None:
            raise HeteroError(f"{self!r} gives every row its weight, so leave out weights=.")
        refuse_non_positive(self, ~is_usable(z), sample.table)

    def _two_step_estimate(self, residuals: Residuals) -> VarianceEstimate:
        rows, z = residuals.rows, residuals.z
        if not self.excess or changes_fit(self, z, residuals.values):
            return super()._two_step_estimate(residuals)

        count, df = len(z), len(z) - residuals.rank
        if residuals.iterating:  # the steps can swing about their limit, so it is solved for
            excess = excess_at(rows, lambda value: self.variance(value, z), df)
            spread = (
                2 * count**2 / df / float(np.sum(1 / self.variance(np.array([excess]), z))) ** 2
            )
        else:
            known = rows.solve(self.variance(np.zeros(1), z)[None])
            first, second = traces(known)
            excess = max(known.solution.ssr - df, 0.0) / first
            spread = 2 * (df + 2 * excess * first + excess**2 * second) / first**2
        return VarianceEstimate(np.array([excess]), np.array([[spread]]))


def traces(fit: MatrixFit) -> tuple[float, float]:
    """Return the traces of P and of P², where y'Py is a fit's weighted sum of squares."""
    weights = np.asarray(fit.system.weights)
    jacobian = Dense(weights[:, None])
    information = reml_information(fit.projection(), jacobian)[0] / jacobian.basis**2
    return float(weights @ (1 - fit.leverage[0])), 2 * information.item()


def excess_at(rows: MatrixRows, variance: Callable[[Array], Array], target: float) -> float:
    """Return the excess at which the weighted sum of squares falls to a target; 0 if it is less."""

    def above(excess: float) -> float:
        return rows.solve(variance(np.array([excess]))[None]).solution.ssr - target

    if above(0.0) <= 0:
        return 0.0
    enough = 2 * rows.solve().solution.ssr / target  # even if the known variances were zero
    return optimize.brentq(above, 0.0, enough, xtol=1e-300, rtol=1e-13, maxiter=1000)


@dataclass(frozen=True)
class Heterogeneity:
    """How far the rows scatter beyond their known variances."""

    q: float  # the weighted sum of squares at those variances alone
    df: int
    i_squared: float  # the share of a typical row's variance that is excess
    excess: float

    @classmethod
    def of(cls, known: MatrixFit, excess: float | None) -> Heterogeneity:
        """Measure it on the fit at the known variances. Without an excess, I² rests on Q."""
        q, df = known.solution.ssr, len(known.rows.y) - known.rank
        beyond = max(q - df, 0.0) if excess is None else excess * traces(known)[0]
        return cls(q, df, beyond / (beyond + df), excess or 0.0)
