"""The power of the response that suits a linear model best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander
from scipy import optimize, special, stats
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.errors import DataError, HeteroError, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.totals import log_likelihood
from sm_hetero.linalg.qr import EPS, Array, r_of_blocks, row_blocks
from sm_hetero.progress import progress

_MAX_DEGREE = 150  # past this, a pass over the rows for each power is about as quick


@dataclass(frozen=True, eq=False, repr=False)
class BoxCox:
    """
    What :func:`boxcox` returns.

    Attributes
    ----------
    power : float
        The power with the highest likelihood; 0 stands for the log.
    interval : tuple of float
        Its likelihood-ratio confidence interval.
    llf : float
        The log likelihood at ``power``.
    profile : DataFrame
        The columns ``power`` and ``llf``. At power 1, ``llf`` is that of the fit itself.
    alpha : float
        One less the confidence level.
    """

    power: float
    interval: tuple[float, float]
    llf: float
    profile: pd.DataFrame
    alpha: float

    def __repr__(self) -> str:
        lower, upper = self.interval
        level = f"{100 * (1 - self.alpha):g}%"
        return f"Box-Cox power {self.power:.3f}, {level} interval [{lower:.3f}, {upper:.3f}]"


class _Profile:
    """
    The log likelihood at any power, from one pass over the rows.

    Map ln y onto t in [-1, 1]. A power of y is then a multiple of exp(a t), which is the sum over
    k of 2 I_k(a) T_k(t) and a constant, for Bessel functions I and Chebyshev polynomials T. So the
    residuals of a few dozen polynomials give those of every power.
    """

    def __init__(self, fit: Fit, largest_power: float) -> None:
        self._fit, logs = fit, np.log(fit.sample.y)
        weights = fit.whitener.precisions
        # In units of a typical heavy row, the 1 in y ** power - 1 costs those rows no digits.
        self._logs = logs - np.average(logs, weights=weights)
        self._log_weights = fit.whitener.log_det
        self._sums = self._logs.sum(), logs.sum()
        self._total_weight = len(logs) if weights is None else weights.sum()
        self._middle, self._half = (self._logs.max() + self._logs.min()) / 2, np.ptp(logs) / 2
        sizes = special.ive(np.arange(1, _MAX_DEGREE + 2), largest_power * self._half)
        degree = max(int(np.count_nonzero(sizes > EPS * sizes[0])), 1)
        self._r = None
        if degree <= _MAX_DEGREE:
            t = (self._logs - self._middle) / self._half
            self._r = self._residual_factor(lambda rows: chebvander(t[rows], degree)[:, 1:], degree)

    def _residual_factor(self, columns: Callable[[slice], Array], count: int) -> Array:
        """Return the R factor of what the regressors leave of some columns, once whitened."""
        projection, whitener = self._fit.projection, self._fit.whitener
        rank = projection.root.shape[1]
        weights = projection.weights
        if self._fit.sample.absorbed or self._fit.correlation:  # no row can be treated alone
            white = whitener.whiten(columns(slice(None)))
            for column in white.T:
                column[:] = projection.without_effects(column)
            columns, weights = white.__getitem__, None

        def block(rows: slice) -> Array:
            joined = np.empty((rows.stop - rows.start, rank + count), order="F")
            joined[:, :rank] = projection.rows(rows)
            joined[:, rank:] = columns(rows)
            if weights is not None:
                joined[:, rank:] *= np.sqrt(weights[rows])[:, None]
            return joined

        blocks = progress([*row_blocks(len(self._logs), rank + count)], "Box-Cox", "block")
        return r_of_blocks(map(block, blocks))[rank:, rank:]

    def _ssr_by_series(self, power: float) -> float | None:
        """Return the residual sum of squares; None if rounding in the series could show in it."""
        if self._r is None:
            return None
        degrees, a = np.arange(1, len(self._r) + 1), power * self._half
        if abs(a) < EPS:
            series = np.where(degrees == 1, self._half, 0)
        else:
            series = 2 * special.ive(degrees, a) * np.exp(power * self._middle + abs(a)) / power
        length = np.linalg.norm(self._r @ series)
        rounding = EPS * np.abs(series).sum() * np.sqrt(self._total_weight)
        return float(length**2) if rounding < 1e-10 * length else None

    def _ssr_by_rows(self, power: float) -> float:
        values = self._logs * special.exprel(power * self._logs)
        return float(self._residual_factor(lambda rows: values[rows, None], 1)[0, 0] ** 2)

    def llf(self, power: float) -> float:
        """Return the log likelihood of the original response, if this power of it is normal."""
        ssr = self._ssr_by_series(power) or self._ssr_by_rows(power)
        log_jacobian = power * self._sums[0] - self._sums[1]
        return float(log_likelihood(ssr, len(self._logs), self._log_weights) + log_jacobian)


@checked
def boxcox(res: RegressionResults, powers: Any = None, alpha: float = 0.05) -> BoxCox:
    """
    Find the Box-Cox power of the response by its profile likelihood.

    On a weighted fit the weights are held fixed, and so is any correlation.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels', with an intercept and a positive response.
    powers : array_like, optional
        The grid of the profile, and the range searched. By default, −3 to 3 in steps of 0.1.
    alpha : float
        One less the confidence level.

    Returns
    -------
    BoxCox
        With ``power``, ``interval``, ``llf`` and the DataFrame ``profile``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().boxcox()
    Box-Cox power -1.088, 95% interval [-2.395, 0.043]
    """
    powers = np.arange(-30, 31) / 10 if powers is None else np.ravel(powers)
    grid = np.unique(pd.to_numeric(powers, errors="coerce")).astype(float)
    if len(grid) < 2 or not np.isfinite(grid).all():
        raise HeteroError("powers must hold at least two different, finite numbers.")
    fit = view_of(res).fit
    sample = fit.sample
    if fit.whitener.is_absolute:
        raise HeteroError(
            f"The known variances are those of {sample.response}, and would not hold for a power "
            "of it, so boxcox() does not apply."
        )
    if not sample.has_constant:
        raise HeteroError("Box-Cox shifts the response, so it needs a model with an intercept.")
    if (bad := sample.y <= 0).any():
        raise DataError(
            f"Box-Cox needs a positive response, but {sample.response} is not positive in "
            f"{sample.table.name_rows(bad)}. Add a constant to it, or leave those rows out."
        )
    height = cache(_Profile(fit, float(np.abs(grid).max())).llf)
    heights = np.array([height(power) for power in progress(grid, "Box-Cox", "power")])
    peak = int(heights.argmax())
    bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    best = optimize.minimize_scalar(lambda p: -height(p), bounds=bounds, options={"xatol": 1e-8}).x
    level = height(best) - stats.chi2.isf(alpha, 1) / 2
    limits = []
    for side in (grid[grid < best][::-1], grid[grid > best]):
        outside = next((power for power in side if height(power) < level), None)
        if outside is None:
            limits.append(side[-1] if len(side) else best)
            warn(
                f"The Box-Cox interval reaches the end of the range searched, {limits[-1]:g}, and "
                "is cut there. Pass wider powers=."
            )
        else:
            limits.append(optimize.brentq(lambda p: height(p) - level, best, outside))
    profile = pd.DataFrame({"power": grid, "llf": heights})
    return BoxCox(float(best), (float(limits[0]), float(limits[1])), height(best), profile, alpha)
