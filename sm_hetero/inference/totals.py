"""The few sums over the rows from which every measure of fit follows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_hetero.errors import check_option
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array, row_blocks
from sm_hetero.linalg.rows import total_ss


def log_likelihood(ssr: Any, df: float, log_weights: float, log_det: float = 0.0) -> Any:
    """
    Return the normal log likelihood with the scale profiled out; REML's with ``log_det``.

    An array of sums of squares gives an array.
    """
    with np.errstate(divide="ignore"):
        llf = (log_weights - log_det - df * (np.log(2 * np.pi * ssr / df) + 1)) / 2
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


def residual_sums(fit: Fit, spread: float) -> tuple[Array, float]:
    """Sum the first four powers of the whitened residuals over ``spread``, and squared steps."""
    sums, steps, last = np.zeros(4), 0.0, np.empty(0)
    for rows in row_blocks(len(fit.resid), 2):
        white = fit.wresid[rows] / spread
        squares, changes = white * white, np.diff(white, prepend=last)
        sums += white.sum(), squares.sum(), (squares * white).sum(), (squares * squares).sum()
        steps, last = steps + (changes * changes).sum(), white[-1:]
    return sums, steps * spread**2


def shape_of(moments: Array) -> tuple[float, float]:
    """Return the skew and the kurtosis, given the first four moments about zero."""
    m1, m2, m3, m4 = moments
    variance = max(m2 - m1**2, 0.0)
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return ratio(third, variance**1.5), ratio(fourth, variance**2)


@dataclass(frozen=True)
class Totals:
    """Sums of squares and moments, which outlive the data that they came from."""

    nobs: int
    rank: int
    has_constant: bool
    variance_params: int  # beyond the scale, with any correlations
    ssr: float
    centered_tss: float
    uncentered_tss: float
    ssr_unweighted: float
    tss_unweighted: float
    log_weights: float
    log_det: float
    skew: float
    kurtosis: float
    durbin_watson: float

    @classmethod
    def of(cls, fit: Fit) -> Totals:
        """Sum over a fit's rows."""
        sample, solution, nobs = fit.sample, fit.solution, len(fit.sample)
        powers, steps = residual_sums(fit, np.sqrt(solution.ssr / nobs) or 1.0)
        skew, kurtosis = shape_of(powers / nobs)
        return cls(
            nobs=nobs,
            rank=solution.rank,
            has_constant=sample.has_constant,
            variance_params=fit.variance.with_correlations if fit.variance else 0,
            ssr=solution.ssr,
            centered_tss=fit.whitener.total_ss(sample.y, centred=True),
            uncentered_tss=fit.whitener.total_ss(sample.y, centred=False),
            ssr_unweighted=float(fit.resid @ fit.resid),
            tss_unweighted=total_ss(sample.y, None, centred=sample.has_constant),
            log_weights=fit.whitener.log_det,
            log_det=solution.log_det,
            skew=skew,
            kurtosis=kurtosis,
            durbin_watson=ratio(steps, solution.ssr),
        )

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self.nobs - self.rank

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
        return 1 - ratio(self.ssr_unweighted, self.tss_unweighted) if self.tss else np.nan

    @property
    def sigma_unweighted(self) -> float:
        """The residual standard deviation on the response's own scale."""
        return float(np.sqrt(self.ssr_unweighted / self.df_resid))

    @property
    def llf(self) -> float:
        """The normal log likelihood."""
        return log_likelihood(self.ssr, self.nobs, self.log_weights)

    @property
    def llf_reml(self) -> float:
        """The restricted log likelihood, with the constant that nlme uses."""
        return log_likelihood(self.ssr, self.df_resid, self.log_weights, self.log_det)

    @property
    def jarque_bera(self) -> float:
        """The Jarque-Bera statistic of the whitened residuals."""
        return self.nobs / 6 * (self.skew**2 + (self.kurtosis - 3) ** 2 / 4)

    def criterion(self, name: str, extra: float = 0) -> float:
        """Return an information criterion, which counts the variance parameters too."""
        count = self.rank + self.variance_params + extra
        return float(information_criterion(name, self.llf, self.nobs, count))
