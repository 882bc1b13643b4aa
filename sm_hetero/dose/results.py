"""A fitted dose-response curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.display import Block, Page, ShowsSummary, coefficient_block, number, probability
from sm_hetero.dose.effective import DoseAxis, effective_doses
from sm_hetero.dose.links import DISTRIBUTIONS
from sm_hetero.errors import EstimationError, HeteroError, check_alpha, check_option
from sm_hetero.inference.hypothesis_test import HypothesisTest, chi2_test
from sm_hetero.linalg.qr import Array
from sm_hetero.plots.dose import draw_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DoseResponseResults(ShowsSummary):
    """
    What ``dose_response(...).fit()`` returns. The scale is fixed at 1, so tests use the normal.

    Attributes
    ----------
    link, method : str
        How the curve was fitted.
    """

    _sample: Sample
    _trials: Array
    link: str
    method: str
    _params: Array
    _cov: Array
    _notes: tuple[str, ...]

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the scale of the link."""
        return pd.Series(self._params, self._sample.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(self._cov.diagonal()), self._sample.names)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values."""
        return 2 * special.ndtr(-self.tvalues.abs())

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self._sample)

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients."""
        return self.nobs - len(self._params)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted probabilities."""
        return self.predict()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the coefficients."""
        return pd.DataFrame(self._cov, self._sample.names, self._sample.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' lower limits in column 0, and the upper in column 1."""
        check_alpha(alpha)
        half = stats.norm.isf(alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def _curve(self, x: Array, alpha: float) -> dict[str, Array]:
        check_alpha(alpha)
        curve, score = DISTRIBUTIONS[self.link], x @ self._params
        se, z = np.sqrt(np.einsum("ij,ij->i", x @ self._cov, x)), stats.norm.isf(alpha / 2)
        return {
            "probability": curve.cdf(score),
            "se": curve.pdf(score) * se,
            "lower": curve.cdf(score - z * se),
            "upper": curve.cdf(score + z * se),
        }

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
            ``probability``, ``se``, ``lower`` and ``upper``.
        """
        sample = self._sample
        rows = NewRows(sample.x, sample.table, True) if new is None else NewRows.read(sample, new)
        columns = self._curve(rows.x, alpha)
        return pd.DataFrame(columns, rows.label(columns["probability"], "prediction").index)

    def predict(self, new: Any = None) -> pd.Series:
        """Return the probabilities of new rows, or by default of the fit's own."""
        return self.get_prediction(new)["probability"]

    def goodness_of_fit(self, statistic: str = "pearson") -> HypothesisTest:
        """
        Test the observed counts against the fitted ones.

        Parameters
        ----------
        statistic : {"pearson", "deviance"}
            The statistic, read against chi-squared.

        Returns
        -------
        HypothesisTest
        """
        check_option("statistic", statistic, ("pearson", "deviance"))
        if self.df_resid < 1:
            raise EstimationError("There are as many coefficients as rows, so no fit to test.")
        curve, score = DISTRIBUTIONS[self.link], self._sample.x @ self._params
        observed = np.array([self._sample.y, self._trials - self._sample.y])
        expected = np.maximum(self._trials * [curve.cdf(score), curve.sf(score)], 1e-300)
        if statistic == "pearson":
            value = ((observed - expected) ** 2 / expected).sum()
        else:
            value = 2 * special.rel_entr(observed, expected).sum()
        sparse = (expected < 5).mean() > 0.5
        note = "Most expected counts are under 5, so the p-value is rough." if sparse else ""
        name = f"Goodness of fit ({statistic.capitalize()})"
        null = f"the counts are binomial about the {self.link} curve"
        return chi2_test(name, null, value, self.df_resid, note)

    def _axis(self, dose: str | None, at: Any) -> DoseAxis:
        assert self._sample.recipe is not None
        return DoseAxis.find(self._sample.recipe, dose, at)

    def effective_dose(
        self,
        p: Any = 0.5,
        alpha: float = 0.05,
        method: str = "delta",
        *,
        dose: str | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """
        Find the dose at which the curve reaches a probability.

        If the regressor is the log of a column, the answer is in that column's units, and the
        interval is transformed back from the log scale. Otherwise it is in the regressor's units.

        Parameters
        ----------
        p : float or array_like
            The probabilities: 0.5 for the ED50.
        alpha : float
            One less the confidence level.
        method : {"delta", "fieller"}
            The interval. Fieller's is the more accurate, and is unbounded if the slope is flat.
        dose : str, optional
            Which regressor is the dose, if more than one is numeric.
        at : dict, optional
            One value for each of the model's other variables.

        Returns
        -------
        DataFrame
            A row for each ``p``: ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        check_option("method", method, ("delta", "fieller"))
        check_alpha(alpha)
        shares, axis = np.atleast_1d(np.asarray(p, dtype=float)), self._axis(dose, at)
        if not ((shares > 0) & (shares < 1)).all():
            raise HeteroError(f"p must lie between 0 and 1 (0.5 for the ED50); got {p!r}.")
        scores = DISTRIBUTIONS[self.link].ppf(shares)
        columns = effective_doses(axis, self._params, self._cov, scores, alpha, method)
        return pd.DataFrame(columns, pd.Index(shares, name="p")).rename_axis(columns=axis.name)

    def summary(self, alpha: float = 0.05) -> Page:
        """
        Summarize the coefficients and the goodness of fit.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Summary
        """
        method = {"wls": "weighted least squares", "ml": "maximum likelihood"}[self.method]
        left = [("Dep. Variable:", self._sample.response), ("Link:", self.link)]
        left += [("Method:", method), ("Rows (trials):", f"{self.nobs} ({self._trials.sum():.0f})")]
        right, notes = [("Df Residuals:", f"{self.df_resid}")], [*self._notes]
        if self.df_resid:
            fit = self.goodness_of_fit()
            right += [("Pearson chi2:", number(fit.statistic))]
            right += [("Prob (chi2):", probability(fit.pvalue))]
            right += [("Deviance:", number(self.goodness_of_fit("deviance").statistic))]
            if fit.pvalue < 0.05:
                notes.append("The counts depart from the curve, so the intervals are too narrow.")
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        blocks = [
            Block.of_pairs("Dose-Response Results", left, right),
            coefficient_block("", pd.concat(columns, axis=1), alpha, "z"),
        ]
        notes += [*map(str, self._sample.dropped), "The scale is fixed at 1: binomial variation."]
        return Page(blocks, notes)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        dose: str | None = None,
        at: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """
        Plot the observed proportions and the fitted curve, with its confidence band.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        dose, at
            As for :meth:`effective_dose`. Only the rows at the levels in ``at`` are drawn.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        sample, axis = self._sample, self._axis(dose, at)
        assert sample.recipe is not None
        values = sample.recipe.factors[axis.code].apply(sample.table).ravel()
        grid = np.linspace(values.min(), values.max(), 200)
        columns = self._curve(axis.origin + grid[:, None] * axis.slope, alpha)
        shown = np.ones(len(sample), dtype=bool)
        for factor in sample.recipe.factors.values():
            if factor.levels is not None:
                shown &= factor.apply(sample.table) == factor.apply(Table.open(at))
        return draw_curve(
            (axis.in_dose_units(values[shown]), (sample.y / self._trials)[shown]),
            pd.DataFrame(columns, axis.in_dose_units(grid)),
            (axis.name, sample.response),
            f"{100 * (1 - alpha):g}%",
            axis.base is not None,
            ax,
        )
