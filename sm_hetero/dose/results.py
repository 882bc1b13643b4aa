"""What is reported from a dose-response curve: effective doses, potencies and the plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.design.table import Table
from sm_hetero.display import Page, ShowsSummary
from sm_hetero.dose.assay import Assay
from sm_hetero.dose.curve import FittedCurve
from sm_hetero.dose.effective import (
    Ratios,
    effective_doses,
    potency_ratios,
    warn_if_falling,
    warn_if_flat,
)
from sm_hetero.dose.likelihood import maximize
from sm_hetero.dose.lines import DoseLines, dose_code, grouping_variables, variables_named
from sm_hetero.dose.links import LINKS
from sm_hetero.dose.parallel import nested_assays
from sm_hetero.dose.summary import summarize
from sm_hetero.dose.units import LogUnits, direction_of, find_units, warn_if_already_logged
from sm_hetero.errors import HeteroError, check_option, listing, warn
from sm_hetero.inference.significance import HypothesisTest, chi2_test, f_test
from sm_hetero.linalg.qr import Array
from sm_hetero.plots.dose import DoseCurve, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@checked
@dataclass(frozen=True, eq=False, repr=False)
class DoseResponseResults(FittedCurve, ShowsSummary):
    """
    What ``dose_response(...).fit()`` returns.

    Attributes
    ----------
    link, method : str
        How the curve was fitted.
    scale : float
        The heterogeneity factor under ``scale="pearson"``, and otherwise 1.
    use_t : bool
        Whether tests and intervals use t, as they do with that factor, or the normal.
    """

    def _solve(self, lines: DoseLines, shares: Array, alpha: float, method: str) -> Ratios:
        """Find the regressor at which each line reaches each probability, with any cautions."""
        check_option("method", method, ("delta", "fieller"))
        scores = LINKS[self.link].quantile(shares)
        ratios = Ratios.at_scores(lines, scores, self._estimates.params, self._cov)
        warn_if_flat(lines, ratios, self._critical(alpha), alpha, method)
        if self.control > 0:
            direction = direction_of(lines.regressor, self._assay.dosed.table)
            warn_if_falling(ratios, direction, self._critical(alpha), self._assay.dosed.response)
        if misfit := self._misfit():
            warn(misfit)
        return ratios

    def effective_dose(
        self,
        p: Any = 0.5,
        alpha: float = 0.05,
        method: str = "delta",
        *,
        dose: str | None = None,
        at: Any = None,
        by: str | Sequence[str] | None = None,
        units: str | None = None,
    ) -> pd.DataFrame:
        """
        Find the dose at which the curve reaches a probability.

        It warns if the goodness-of-fit test rejects at 5% and the fit has no heterogeneity factor.

        Parameters
        ----------
        p : float or array_like
            The probabilities: 0.5 for the ED50. With ``control=``, they refer to the subjects
            that would not have responded anyway.
        alpha : float
            One less the confidence level.
        method : {"delta", "fieller"}
            The interval. Fieller's is the more accurate, and is unbounded if the slope is flat.
        dose : str, optional
            Which regressor is the dose, if more than one is numeric.
        at : dict or DataFrame, optional
            The values of the model's other variables: one each, or a row for each curve.
        by : str or list of str, optional
            Variables to set at each of their levels in turn.
        units : {None, "column", "regressor"}
            ``"column"`` undoes any monotone transform of the dose, such as
            ``np.log10(dose + 1)``, and ``"regressor"`` undoes none. The default undoes a plain
            ``np.log``, ``np.log2`` or ``np.log10`` of a column, and nothing else. The table's
            heading names the units.

        Returns
        -------
        DataFrame
            A row for each curve and ``p``: ``estimate``, ``se``, ``lower`` and ``upper``. The
            interval is made on the regressor's scale and transformed back.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [0, 1, 3, 7], "killed": [2, 7, 13, 18]}
        >>> res = smh.dose_response("killed ~ np.log10(dose + 1)", made_up, trials=20).fit("ml")
        >>> res.effective_dose(units="column").round(2)
        dose  estimate    se  lower  upper
        p
        0.5       1.83  0.39   1.16    2.7
        """
        sample, shares = self._assay.dosed, _probabilities(p)
        lines = DoseLines.find(sample, dose, at, by)
        wanted = find_units(lines.regressor, sample.table, units)
        ratios = self._solve(lines, shares, alpha, method)
        columns = effective_doses(ratios, wanted, self._critical(alpha), method)
        return pd.DataFrame(columns, lines.index(shares)).rename_axis(columns=wanted.name)

    def potency_ratio(
        self,
        by: str | Sequence[str],
        p: Any = 0.5,
        alpha: float = 0.05,
        method: str = "delta",
        *,
        dose: str | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """
        Compare each level's effective dose with that of the first level.

        The ratio is the first level's dose over the other's, in the units of the dose column. So
        a ratio of 2 says that half the dose has the same effect.

        Parameters
        ----------
        by : str or list of str
            The variable whose levels are compared, or several for their combinations.
        p : float or array_like
            The probability at which to compare. For parallel lines in a log it does not matter.
        alpha : float
            One less the confidence level.
        method : {"delta", "fieller"}
            The interval: the delta method on the log of the ratio, or Fieller's theorem, which
            needs parallel lines in the log of the dose.
        dose : str, optional
            Which regressor is the dose, if more than one is numeric.
        at : dict, optional
            One value for each of the model's other variables.

        Returns
        -------
        DataFrame
            A row for each level but the first: ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4] * 2, "drug": [*"aaabbb"], "dead": [2, 7, 13, 6, 14, 18]}
        >>> res = smh.dose_response("dead ~ drug + np.log(dose)", made_up, trials=20).fit("ml")
        >>> res.potency_ratio("drug").round(2)
        dose  estimate  lower  upper
        drug
        b          2.0    1.3   3.07
        """
        sample, shares = self._assay.dosed, _probabilities(p)
        lines = DoseLines.find(sample, dose, at, by)
        if len(lines) < 2 or (at is not None and len(Table.open(at)) > 1):
            raise HeteroError(
                "A potency ratio compares the levels of by=, so it needs at least two of them, "
                "and one value for each variable in at=."
            )
        units = find_units(lines.regressor, sample.table, "column")
        warn_if_already_logged(lines.regressor, sample.table)
        ratios = self._solve(lines, shares, alpha, method)
        columns = potency_ratios(ratios, len(shares), units, self._critical(alpha), method)
        index = lines.index(shares if np.ndim(p) else None)[len(shares) :]
        return pd.DataFrame(columns, index).rename_axis(columns=units.name)

    def parallel_test(self, by: str | Sequence[str], *, dose: str | None = None) -> HypothesisTest:
        """
        Test by the likelihood ratio that the curves of all levels have the same slope.

        The model is fitted by maximum likelihood with one slope and with a slope for each level,
        so its formula may have either. Under ``scale="pearson"`` the test is an F test, with the
        heterogeneity factor of the separate slopes.

        Parameters
        ----------
        by : str or list of str
            The variable whose levels are compared, or several for their combinations.
        dose : str, optional
            Which regressor is the dose, if more than one is numeric.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4] * 2, "drug": [*"aaabbb"], "dead": [2, 7, 13, 6, 14, 18]}
        >>> res = smh.dose_response("dead ~ drug + np.log(dose)", made_up, trials=20).fit("ml")
        >>> round(res.parallel_test("drug").pvalue, 2)
        0.76
        """
        recipe = self._assay.dosed.recipe
        assert recipe is not None
        variables = variables_named(recipe, by)
        code = dose_code(recipe, dose, variables)
        narrow, wide, added = nested_assays(self._assay, code, variables)
        parallel, separate = self._refitted(narrow), self._refitted(wide)
        gain = max(2 * (separate.llf - parallel.llf), 0.0)
        null = (
            f"the slope on {code} is the same at every level of {listing(variables, quote=False)}"
        )
        if not self.use_t:
            name = "Likelihood-ratio test of parallel curves"
            return chi2_test(name, null, gain, added, separate._misfit())
        name = "Likelihood-ratio test of parallel curves, over the heterogeneity factor"
        factor = separate._with_heterogeneity().scale
        return f_test(name, null, gain / added / factor, (added, separate.df_resid))

    def _refitted(self, assay: Assay) -> FittedCurve:
        """Fit the same rows on other columns, by maximum likelihood."""
        estimates = maximize(assay, self.link, None if self._estimates_control else self.control)
        return FittedCurve(assay, self.link, "ml", self._control_option, estimates, ())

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

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
        >>> page = smh.dose_response("killed ~ dose", made_up, trials=20).fit("ml").summary()
        >>> "Pearson chi2" in str(page)
        True
        """
        return summarize(self, alpha)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        dose: str | None = None,
        at: Any = None,
        ax: Axes | None = None,
        by: str | Sequence[str] | None = None,
        units: str | None = None,
    ) -> Figure:
        """
        Plot the observed proportions, and each level's fitted curve with its band and its ED50.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        dose, at, units
            As for :meth:`effective_dose`. Only the rows at the levels in ``at`` are drawn.
        ax : Axes, optional
            Where to draw.
        by : str or list of str, optional
            Variables to give a curve at each level. By default, every categorical variable that
            is not in ``at``.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4] * 2, "drug": [*"aaabbb"], "dead": [2, 7, 13, 6, 14, 18]}
        >>> res = smh.dose_response("dead ~ drug + np.log(dose)", made_up, trials=20).fit("ml")
        >>> figure = res.plot()
        """
        assay, sample = self._assay, self._assay.dosed
        by = grouping_variables(sample, at) or None if by is None else by
        lines = DoseLines.find(sample, dose, at, by)
        wanted = find_units(lines.regressor, sample.table, units)
        values = lines.regressor.numbers(sample.table)
        shares, grid = assay.shares[~assay.is_control], np.linspace(values.min(), values.max(), 200)
        half = LINKS[self.link].quantile(np.array([0.5]))
        with np.errstate(all="ignore"):  # a flat line has no ED50
            medians = wanted.dose(
                Ratios.at_scores(lines, half, self._estimates.params, self._cov).estimate
            )
        curves = []
        for line in range(len(lines)):
            band = self._curve(lines.origins[line] + grid[:, None] * lines.slopes[line], alpha)
            rows = lines.rows_on(line, sample)
            observed = wanted.dose(values[rows]), shares[rows]
            fitted = pd.DataFrame(band, wanted.dose(grid))
            curves.append(DoseCurve(lines.describe(line), observed, fitted, medians[line]))
        return draw_curves(
            curves,
            names=(wanted.name, sample.response),
            level=f"{100 * (1 - alpha):g}%",
            log_scale=isinstance(wanted, LogUnits),
            natural_rate=None if self._control_option is None else self.control,
            controls=assay.shares[assay.is_control],
            ax=ax,
        )


def _probabilities(p: Any) -> Array:
    try:
        shares = np.atleast_1d(np.asarray(p, dtype=float))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    if shares.ndim > 1 or not ((shares > 0) & (shares < 1)).all():
        raise HeteroError(f"p must lie between 0 and 1 (0.5 for the ED50); got {p!r}.")
    return shares
