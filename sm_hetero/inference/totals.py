"""Measures of fit, such as R² and the likelihood, from a few sums over the rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sm_hetero.errors import check_option
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.sums import ResidualTotals


def log_likelihood(
    ssr: Any, df: float, log_weights: float, log_det: float = 0.0, fixed: bool = False
) -> Any:
    """
    Return the normal log likelihood with the scale profiled out; REML's with ``log_det``.

    If the scale is ``fixed``, it is 1. An array of sums of squares gives an array.
    """
    with np.errstate(divide="ignore"):
        misfit = ssr if fixed else df * (np.log(ssr / df) + 1)
    llf = (log_weights - log_det - df * np.log(2 * np.pi) - misfit) / 2
    return llf if np.ndim(llf) else float(llf)


_PENALTIES: dict[str, Callable[[int, Any], Any]] = {
    "aic": lambda n, k: 2 * k,
    "bic": lambda n, k: np.log(n) * k,
    "aicc": lambda n, k: ratio(2 * k * n, max(n - k - 1, 0)),
    "hqic": lambda n, k: 2 * np.log(np.log(n)) * k,
}


def information_criterion(name: str, llf: Any, nobs: int, count: Any) -> Any:
    """Return AIC, BIC or one of their kin, for a model with ``count`` parameters."""
    check_option("crit", name, _PENALTIES)
    return _PENALTIES[name](nobs, count) - 2 * llf


def ratio(top: Any, bottom: Any) -> float:
    """Divide, with NaN or infinity in place of an error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(top, bottom))


def within_rsquared(fit: Fit) -> float:
    """Return the share that the slopes explain of what absorbed effects leave; NaN without any."""
    left = fit.solution.r[:, -1]
    return 1 - ratio(fit.solution.ssr, left @ left) if fit.sample.absorbed else np.nan


class Totals:
    """A fit's measures. Those of the residuals wait for their pass until one is read."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.nobs, self.has_constant = fit, fit.nobs, fit.sample.has_constant
        self.rank, self.ssr, self.df_resid = fit.solution.rank, fit.solution.ssr, fit.df_resid
        self.variance_params = fit.variance.with_correlations if fit.variance else 0
        self.centered_tss, self.uncentered_tss, self.log_weights = fit.response_totals
        self.fixed_scale = fit.whitener.is_absolute

    @property
    def residuals(self) -> ResidualTotals:
        """The unweighted sums of squares, and the residuals' skew, kurtosis and Durbin-Watson."""
        return self.fit.residual_totals

    @property
    def tss(self) -> float:
        """The weighted total sum of squares, centred if the model has a constant."""
        return self.centered_tss if self.has_constant else self.uncentered_tss

    @property
    def rsquared(self) -> float:
        """R² of the weighted problem."""
        return 1 - ratio(self.ssr, self.tss) if self.tss else np.nan

    @property
    def rsquared_adj(self) -> float:
        """Adjusted R² of the weighted problem."""
        return 1 - (self.nobs - self.has_constant) / self.df_resid * (1 - self.rsquared)

    @property
    def rsquared_unweighted(self) -> float:
        """R² on the response's own scale."""
        sums = self.residuals
        return 1 - ratio(sums.ssr_unweighted, sums.tss_unweighted) if self.tss else np.nan

    @property
    def sigma_unweighted(self) -> float:
        """The residual standard deviation on the response's own scale."""
        return float(np.sqrt(self.residuals.ssr_unweighted / self.df_resid))

    @property
    def llf(self) -> float:
        """The normal log likelihood."""
        return log_likelihood(self.ssr, self.nobs, self.log_weights, fixed=self.fixed_scale)

    @property
    def llf_reml(self) -> float:
        """The restricted log likelihood, with the constant that nlme uses."""
        log_det = self.fit.solution.log_det
        return log_likelihood(self.ssr, self.df_resid, self.log_weights, log_det, self.fixed_scale)

    @property
    def jarque_bera(self) -> float:
        """The Jarque-Bera statistic of the whitened residuals."""
        return self.nobs / 6 * (self.residuals.skew**2 + (self.residuals.kurtosis - 3) ** 2 / 4)

    def criterion(self, name: str, extra: float = 0) -> float:
        """Return an information criterion, which counts the variance parameters too."""
        count = self.rank + self.variance_params + extra
        return float(information_criterion(name, self.llf, self.nobs, count))
