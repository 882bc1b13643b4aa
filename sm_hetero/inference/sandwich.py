"""Heteroscedasticity-consistent covariances: each is a multiplier on the squared residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_hetero.errors import named
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.bell_mccaffrey import BellMcCaffrey
from sm_hetero.inference.covariance import Covariance, DegreesOfFreedom, depends_on
from sm_hetero.inference.cr2 import adjusted_scores
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE, orthonormal_rows, sandwich


@dataclass(frozen=True)
class Context:
    """What a multiplier may use beside the leverages ``h``."""

    n: int
    p: int
    h_max: float = 0.0
    q: int = 0  # variance parameters through which a row moves its own weight
    h_first: Any = 0.0  # the same rows' leverages before any weights were estimated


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
_REMARKS = {
    "HC2-BM": ", with Bell-McCaffrey degrees of freedom",
    "HC-FGLS": " and allow for the estimation of the weights",
}


def below_one(hat: Array) -> Array:
    """Replace a leverage of 1 by 0: that row's residual is zero, and must not give 0/0."""
    return np.where(hat < UNIT_LEVERAGE, hat, 0.0)


def row_variances(name: str, resid: Array, hat: Array, rank: int) -> Array:
    """Estimate each row's variance from a fit's whitened residuals and leverages."""
    hat = below_one(hat)
    return resid**2 * MULTIPLIERS[name](hat, Context(len(hat), rank, float(hat.max())))


def sandwich_covariance(fit: Fit, name: str) -> tuple[Covariance, Array]:
    """Return a sandwich covariance, and each row's estimated variance."""
    x, weights, root = fit.projection.x, fit.weights, fit.solution.root
    effects = fit.projection.effects
    nobs, rank = len(x), fit.solution.rank
    h_max = float(below_one(fit.hat).max()) if name == "HC5" else 0.0
    count = fit.variance.self_weighting if name == "HC-FGLS" and fit.variance else 0
    h_first = fit.first_stage.hat if count else np.zeros(nobs)
    variances = fit.wresid**2

    def row_variance(rows: slice, hat: Array) -> Array:
        if effects is not None:
            hat += effects.leverage[rows]
        context = Context(nobs, rank, h_max, count, h_first[rows])
        variances[rows] *= MULTIPLIERS[name](below_one(hat), context)
        return variances[rows]

    meat, hat = sandwich(x, weights, root, row_variance)
    exact = np.flatnonzero(hat >= UNIT_LEVERAGE)
    exact_rows = orthonormal_rows(x, weights, root, exact) if exact.size else None
    # HC0 and HC1 never divide by 1 - h, so they keep statsmodels' numbers and only warn.
    keeps_numbers = name in ("HC0", "HC1")
    covariance = Covariance(
        name=name,
        root=root,
        inner=meat,
        description=f"Standard errors are robust to unequal variance ({name})"
        f"{_REMARKS.get(name, '')}.",
        use_t=name not in STATSMODELS_TYPES,
        df=nobs - rank,
        rule=_bell_mccaffrey(fit, hat) if name == "HC2-BM" else None,
        exact_rows=None if keeps_numbers else exact_rows,
        warning="" if exact_rows is None else _warning(fit, name, exact, exact_rows, keeps_numbers),
    )
    return covariance, variances


def _bell_mccaffrey(fit: Fit, hat: Array) -> DegreesOfFreedom:
    if fit.within is None:
        return BellMcCaffrey(fit.sample.x, fit.weights, fit.solution.root, hat)
    return adjusted_scores(fit, np.arange(len(hat)))[1]  # CR2's rule, for clusters of one row


def _warning(fit: Fit, name: str, exact: Array, exact_rows: Array, keeps_numbers: bool) -> str:
    affected = np.array(fit.sample.names)[depends_on(fit.solution.root, exact_rows)]
    if not affected.size:  # such a row fixes its own absorbed effect, and no more
        return ""
    return (
        f"The leverage is 1 in {fit.sample.table.name_rows(exact)}: such a row is fitted exactly "
        f"and shows nothing of its variance. So the {name} standard error is "
        f"{'too small' if keeps_numbers else 'NaN'} for {named('coefficient', affected.tolist())}"
        "; the others are not affected. Merge the level, or drop the row."
    )
