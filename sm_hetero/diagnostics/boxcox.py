"""The power of the response that suits a linear model best."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from sm_hetero.diagnostics.view import view_of
from sm_hetero.errors import DataError, HeteroError, check_alpha, warn
from sm_hetero.inference.totals import log_likelihood, sum_of_logs
from sm_hetero.linalg.rows import whiten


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


def boxcox(res: Any, powers: Any = None, alpha: float = 0.05) -> BoxCox:
    """
    Find the Box-Cox power of the response by its profile likelihood.

    On a weighted fit the weights are held fixed.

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
    check_alpha(alpha)
    grid = np.arange(-30, 31) / 10 if powers is None else np.unique(np.asarray(powers, float))
    if len(grid) < 2 or not np.isfinite(grid).all():
        raise HeteroError("powers must hold at least two different, finite numbers.")
    fit = view_of(res).fit
    sample = fit.sample
    if not sample.has_constant:
        raise HeteroError("Box-Cox shifts the response, so it needs a model with an intercept.")
    if (bad := sample.y <= 0).any():
        raise DataError(
            f"Box-Cox needs a positive response, but {sample.response} is not positive in "
            f"{sample.table.name_rows(bad)}. Add a constant to it, or leave those rows out."
        )
    log_mean = np.log(sample.y).mean()
    relative = sample.y / np.exp(log_mean)
    q = fit.basis()
    offset = sum_of_logs(fit.weights) - 2 * len(q) * log_mean

    @cache
    def height(power: float) -> float:
        white = whiten(special.boxcox(relative, power), fit.weights)
        resid = white - q @ (white @ q)
        return log_likelihood(resid @ resid, len(q), offset)

    heights = np.array([height(power) for power in grid])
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
