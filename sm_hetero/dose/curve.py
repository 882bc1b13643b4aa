"""A fitted curve: its coefficients, its predictions, and how well it fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special, stats

from sm_hetero.arguments import checked
from sm_hetero.dose.assay import Assay
from sm_hetero.dose.likelihood import CurveEstimates, log_kernel, log_probabilities
from sm_hetero.dose.links import LINKS
from sm_hetero.errors import EstimationError, check_option
from sm_hetero.inference.significance import HypothesisTest, chi2_test, describe_statistic
from sm_hetero.linalg.qr import Array

_Curve = TypeVar("_Curve", bound="FittedCurve")


@checked
@dataclass(frozen=True, eq=False, repr=False)
class FittedCurve:
    """The part of :class:`DoseResponseResults` that needs no regressor to be named as the dose."""

    _assay: Assay
    link: str
    method: str
    _control_option: float | str | None
    _estimates: CurveEstimates  # with the binomial covariance
    _notes: tuple[str, ...]
    scale: float = 1.0
    use_t: bool = False

    def _with_heterogeneity(self: _Curve) -> _Curve:
        if self.df_resid < 1 or (self._assay.trials == 1).all():
            raise EstimationError(
                "scale='pearson' needs more rows than parameters, and more than one trial a row. "
                "Add doses or replicates, or leave scale= out."
            )
        factor = self.goodness_of_fit().statistic / self.df_resid
        if factor < 1e-12:
            raise EstimationError(
                "The counts lie exactly on the curve, so the heterogeneity factor is 0 and every "
                "interval would be a point. Leave scale= out."
            )
        return replace(self, scale=factor, use_t=True)

    @property
    def _cov(self) -> Array:
        return self.scale * self._estimates.cov[:-1, :-1]

    @property
    def _estimates_control(self) -> bool:
        return isinstance(self._control_option, str)

    @property
    def _parameter_count(self) -> int:
        return len(self._estimates.params) + int(self._estimates_control)

    def _critical(self, alpha: float) -> float:
        """Return how many standard errors a two-sided interval reaches on each side."""
        tail = alpha / 2
        return float(stats.t.isf(tail, self.df_resid) if self.use_t else stats.norm.isf(tail))

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the scale of the link."""
        return pd.Series(self._estimates.params, self._assay.dosed.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(self._cov.diagonal()), self._assay.dosed.names)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values."""
        below = -self.tvalues.abs()
        return 2 * (special.stdtr(self.df_resid, below) if self.use_t else special.ndtr(below))

    @property
    def control(self) -> float:
        """The natural response rate: as given or estimated, and otherwise 0."""
        return self._estimates.control

    @property
    def control_se(self) -> float:
        """The natural rate's standard error: 0 if it is known, and NaN if it is estimated as 0."""
        if self._estimates_control and self.control == 0:
            return np.nan
        return float(np.sqrt(self.scale * self._estimates.cov[-1, -1]))

    @property
    def nobs(self) -> int:
        """The number of rows, with any controls."""
        return len(self._assay.counts)

    @property
    def df_resid(self) -> int:
        """The number of rows less that of parameters. With ``control=0``, only dosed rows count."""
        rows = len(self._assay.dosed) if self._control_option == 0 else self.nobs
        return rows - self._parameter_count

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probabilities."""
        return self.predict()

    @property
    def llf(self) -> float:
        """The binomial log likelihood at the estimates, which is its maximum under ``"ml"``."""
        counts, trials = self._assay.counts, self._assay.trials
        log_choices = -np.log1p(trials) - special.betaln(counts + 1, trials - counts + 1)
        return log_kernel(self._assay, *self._log_fitted()) + float(log_choices.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion, from ``llf``. An estimated natural rate counts as a parameter."""
        return 2 * self._parameter_count - 2 * self.llf

    def _log_fitted(self) -> tuple[Array, Array]:
        scores = self._assay.scores(self._estimates.params)
        return log_probabilities(LINKS[self.link], scores, self.control)

    def cov_params(self) -> pd.DataFrame:
        """
        Return the covariance of the coefficients.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
        >>> smh.dose_response("killed ~ dose", made_up, trials=20).fit("ml").cov_params().shape
        (2, 2)
        """
        names = self._assay.dosed.names
        return pd.DataFrame(self._cov, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Return intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The lower limits in column 0, and the upper in column 1.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
        >>> res = smh.dose_response("killed ~ np.log2(dose)", made_up, trials=20).fit("ml")
        >>> res.conf_int().round(2).iloc[1].tolist()
        [0.82, 2.01]
        """
        half = self._critical(alpha) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def _curve(self, x: Array, alpha: float, is_control: Array | bool = False) -> dict[str, Array]:
        """Return the probabilities at some design rows, with their errors and intervals."""
        link, rate, critical = LINKS[self.link], self.control, self._critical(alpha)
        scores = np.where(is_control, -np.inf, x @ self._estimates.params)
        probability = rate + (1 - rate) * link.cdf(scores)
        in_score = (1 - rate) * link.density(scores)
        gradient = np.column_stack([x * in_score[:, None], link.cdf(-scores)])
        se = np.sqrt(self.scale * _variances(gradient, self._estimates.cov))
        half, floor = critical * np.sqrt(_variances(x, self._cov)), rate
        if self.control_se > 0:
            # The rate is uncertain too, so the interval is made for the link of the whole
            # probability. Where that rounds to 1, only the curve's own error is left.
            spared = (1 - rate) * link.cdf(-scores)
            with np.errstate(all="ignore"):
                whole, floor = -link.quantile(spared), 0.0
                half = np.where(spared > 1e-300, critical * se / link.density(whole), half)
            scores = np.where(spared > 1e-300, whole, scores)
        lower, upper = (floor + (1 - floor) * link.cdf(scores + side * half) for side in (-1, 1))
        return {"probability": probability, "se": se, "lower": lower, "upper": upper}

    def get_prediction(self, new: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """
        Predict probabilities, with intervals made on the scale of the link.

        Parameters
        ----------
        new : DataFrame or dict, optional
            New rows. By default, those of the fit.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``probability``, ``se``, ``lower`` and ``upper``. They include any natural response.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
        >>> res = smh.dose_response("killed ~ np.log2(dose)", made_up, trials=20).fit("ml")
        >>> res.get_prediction({"dose": [3]}).round(2)
           probability    se  lower  upper
        0         0.53  0.07   0.39   0.66
        """
        assay = self._assay
        if new is None:
            return pd.DataFrame(self._curve(assay.x, alpha, assay.is_control), assay.index)
        rows, is_control = assay.new_rows(new, keep_controls=self._control_option is not None)
        columns = self._curve(rows.x, alpha, is_control)
        return pd.DataFrame(columns, rows.label(columns["probability"], "prediction").index)

    def predict(self, new: Any = None) -> pd.Series:
        """
        Predict probabilities.

        Parameters
        ----------
        new : DataFrame or dict, optional
            New rows. By default, those of the fit.

        Returns
        -------
        Series

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
        >>> res = smh.dose_response("killed ~ np.log2(dose)", made_up, trials=20).fit("ml")
        >>> res.predict({"dose": [3, 6]}).round(2).tolist()
        [0.53, 0.82]
        """
        return self.get_prediction(new)["probability"]

    def goodness_of_fit(self, statistic: str = "pearson") -> HypothesisTest:
        """
        Test the observed counts against the fitted ones.

        Parameters
        ----------
        statistic : {"pearson", "deviance"}
            The statistic, read against chi-squared. It is not divided by ``scale``.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8, 16], "killed": [2, 19, 15, 36, 35]}
        >>> res = smh.dose_response("killed ~ np.log2(dose)", made_up, trials=40).fit("ml")
        >>> round(res.goodness_of_fit().pvalue, 3)
        0.001
        """
        check_option("statistic", statistic, ("pearson", "deviance"))
        if self.df_resid < 1:
            raise EstimationError("There are as many coefficients as rows, so no fit to test.")
        observed = self._assay.outcomes
        expected = np.maximum(self._assay.trials * np.exp(self._log_fitted()), 1e-300)
        if statistic == "pearson":
            value = ((observed - expected) ** 2 / expected).sum()
        else:
            value = 2 * special.rel_entr(observed, expected).sum()
        sparse = (expected < 5).mean() > 0.5
        note = "Most expected counts are under 5, so the p-value is rough." if sparse else ""
        name = f"Goodness of fit ({statistic.capitalize()})"
        null = f"the counts are binomial about the {self.link} curve"
        return chi2_test(name, null, value, self.df_resid, note)

    def _misfit(self) -> str:
        """Say why the binomial intervals are too narrow; the text is empty if they are not."""
        # Single trials cannot show more than binomial scatter, whatever the statistic says.
        if self.use_t or self.df_resid < 1 or (self._assay.trials == 1).all():
            return ""
        test = self.goodness_of_fit()
        if test.pvalue >= 0.05:
            return ""
        return (
            f"The counts depart from the curve, so the intervals are too narrow (goodness of fit: "
            f"{describe_statistic(test.statistic, test.df, test.pvalue)}). Check the curve's "
            f"shape, or allow for the scatter with .fit({self.method!r}, scale='pearson')."
        )


def _variances(rows: Array, cov: Array) -> Array:
    return np.einsum("ij,ij->i", rows @ cov, rows)
