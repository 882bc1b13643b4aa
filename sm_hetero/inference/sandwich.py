"""Heteroscedasticity-consistent covariances: each is a multiplier on the squared residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sm_hetero.design.mask import SomeRows
from sm_hetero.errors import named
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.bell_mccaffrey import BellMcCaffrey
from sm_hetero.inference.blind_spots import spot_of_rows, with_blind_spots
from sm_hetero.inference.covariance import Covariance, DegreesOfFreedom
from sm_hetero.inference.cr2 import adjusted_scores
from sm_hetero.linalg.parts import add_up
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE


@dataclass(frozen=True)
class Context:
    """What a multiplier may use beside the leverages ``h``."""

    n: int
    p: int
    h_max: float = 0.0
    q: int = 0  # variance parameters through which a row moves its own weight
    h_first: Any = 0.0  # the same rows' leverages before any weights were estimated

    @classmethod
    def of(cls, fit: Fit, name: str) -> Context:
        """Return what is the same for every row."""
        count = fit.variance.self_weighting if name == "HC-FGLS" and fit.variance else 0
        h_max = float(below_one(fit.hat).max()) if name == "HC5" else 0.0
        return cls(fit.nobs, fit.solution.rank, h_max, count)


def _hc5(h: Array, c: Context) -> Array:
    return (1 - h) ** -(np.minimum(h * c.n / c.p, max(4, 0.7 * c.h_max * c.n / c.p)) / 2)


def _hc4m(h: Array, c: Context) -> Array:
    return (1 - h) ** -(np.minimum(h * c.n / c.p, 1) + np.minimum(h * c.n / c.p, 1.5))


MULTIPLIERS: dict[str, Callable[[Array, Context], Any]] = {
    "HC0": lambda h, c: 1.0,
    "HC1": lambda h, c: c.n / (c.n - c.p),
    "HC2": lambda h, c: 1 / (1 - h),
    "HC3": lambda h, c: 1 / (1 - h) ** 2,
    "HC4": lambda h, c: (1 - h) ** -np.minimum(h * c.n / c.p, 4),
    "HC4m": _hc4m,
    "HC5": _hc5,
    "HC2-BM": lambda h, c: 1 / (1 - h),
    "HC-FGLS": lambda h, c: 1 / (1 - h) ** 2 + 4 * c.q * c.h_first / c.p,
}
STATSMODELS_TYPES = ("HC0", "HC1", "HC2", "HC3")
_REMARKS = {"HC2-BM": ", with Bell-McCaffrey degrees of freedom"}
_REMARKS_IF_ESTIMATED = _REMARKS | {"HC-FGLS": " and allow for the estimation of the weights"}


def below_one(hat: Array) -> Array:
    """Replace a leverage of 1 by 0: that row's residual is zero, and must not give 0/0."""
    return np.where(hat < UNIT_LEVERAGE, hat, 0.0)


def row_variances(name: str, resid: Array, hat: Array, rank: int) -> Array:
    """Estimate each row's variance from a fit's whitened residuals and leverages."""
    hat = below_one(hat)
    return resid**2 * MULTIPLIERS[name](hat, Context(len(hat), rank, float(hat.max())))


def squares_times_multipliers(fit: Fit, name: str) -> Array:
    """Return each row's variance, as a sandwich estimates it."""
    return _row_variance(name, Context.of(fit, name), fit, slice(None), fit.hat)


def _row_variance(name: str, context: Context, fit: Fit, rows: slice, hat: Array) -> Array:
    if context.q:
        context = replace(context, h_first=fit.first_stage.hat[rows])
    return fit.wresid[rows] ** 2 * MULTIPLIERS[name](below_one(hat), context)


def _meat(name: str, context: Context, part: Fit) -> tuple[Array, SomeRows, list[Array]]:
    """Return a part's share of the middle of the sandwich, and its rows of leverage 1, in Q too."""
    projection = part.projection
    meat, hat = projection.sandwich(partial(_row_variance, name, context, part))
    exact = hat >= UNIT_LEVERAGE
    return meat, SomeRows.of(part.sample.index, exact), [projection.rows(np.flatnonzero(exact))]


def sandwich_covariance(fit: Fit, name: str) -> Covariance:
    """Return a sandwich covariance, whose middle is a sum over the rows."""
    meat, exact, of_q = fit.reduce(partial(_meat, name, Context.of(fit, name)), add_up)
    # HC0 and HC1 never divide by 1 - h, so they keep statsmodels' numbers and only warn.
    spot = spot_of_rows(np.vstack(of_q), named("row", exact), withholds=name not in ("HC0", "HC1"))
    remark = (_REMARKS_IF_ESTIMATED if fit.weights_estimated else _REMARKS).get(name, "")
    covariance = Covariance(
        name=name,
        root=fit.solution.root,
        inner=meat,
        description=f"Standard errors are robust to unequal variance ({name}){remark}.",
        use_t=name not in STATSMODELS_TYPES,
        df=fit.df_resid,
    )
    covariance = with_blind_spots(fit, covariance, [spot])
    return replace(covariance, rule=_bell_mccaffrey(fit)) if name == "HC2-BM" else covariance


def _bell_mccaffrey(fit: Fit) -> DegreesOfFreedom:
    if not fit.sample.absorbed:
        return BellMcCaffrey(fit.projection, fit.hat)
    return adjusted_scores(fit, np.arange(fit.nobs))[1]  # CR2's rule, for clusters of one row
