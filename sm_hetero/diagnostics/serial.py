"""Whether each row's error is correlated with those of the rows before it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.diagnostics.curvature import new_directions
from sm_hetero.diagnostics.tied_residuals import (
    NO_VARIANCE,
    lagged_products,
    level_caution,
    untestable,
)
from sm_hetero.diagnostics.view import View, in_words
from sm_hetero.errors import EstimationError, check_count
from sm_hetero.estimation.fit import Fit, has_own_means
from sm_hetero.inference.significance import (
    Caution,
    HypothesisTest,
    chi2_test,
    with_caution,
    with_f_form,
    with_working,
)
from sm_hetero.limits import ADDED_CELLS
from sm_hetero.linalg.qr import Array

SORTED_BY_RESPONSE = Caution(
    "sorted by the response",
    "The rows are in the order of the response, which by itself makes neighbouring residuals "
    "alike. Unless that is also their order in time, name the true order with order_by=.",
)
OWN_MEANS = Caution(
    "groups have their own means",
    "The model gives each group its own mean, which makes the residuals of a short series "
    "negatively correlated even if the errors are independent. Name the groups in absorb= "
    "instead, and the test allows for that.",
)
ALREADY_FITTED = Caution(
    "descriptive only",
    "The correlation was estimated from the same residuals, so this p-value is only descriptive: "
    "it is usually too large. To test a structure, fit a wider one and use compare_lr_test().",
)


@dataclass(frozen=True, eq=False)
class RowOrder:
    """A fit's rows, sorted by group and then in time."""

    groups: Grouping | None
    times: Times | None  # None for the order of the data
    codes: Array
    order: Array

    @classmethod
    def of(cls, view: View, order_by: Any, groups: Any) -> RowOrder:
        """Read the arguments, which by default are the subject and time of any correlation."""
        subjects, grouping, times = view.fit.sample.subjects, None, None
        if groups is not None:
            grouping = view.groups(groups)
        elif subjects and len(subjects.groups) > 1:
            grouping = subjects.groups
        if order_by is not None:
            times = Times.of(*view.column(order_by, "order_by"))
        elif subjects and subjects.correlation.time is not None:
            times = subjects.times
        codes = np.zeros(len(view.fit.sample), dtype=int) if grouping is None else grouping.codes
        order = np.lexsort((codes,) if times is None else (times.codes, codes))
        return cls(grouping, times, codes, order)

    @property
    def by(self) -> str:
        """What puts the rows in order."""
        return "the rows" if self.times is None else in_words(self.times.name)

    @property
    def ties(self) -> Caution | None:
        """A caution if two rows of a series have the same time."""
        later, earlier = neighbours(self.order, self.codes)
        if self.times is None or not (self.times.codes[later] == self.times.codes[earlier]).any():
            return None
        text = (
            f"Some rows tie in {self.by}, and keep the order that they have in the data. If they "
            "belong to separate series, name those with groups=."
        )
        return Caution("ties in the order", text)


@checked
def serial_correlation(
    res: RegressionResults, order_by: Any = None, groups: Any = None, lags: int = 1
) -> HypothesisTest:
    """
    Test whether the errors are correlated from row to row, by Breusch and Godfrey's test.

    The residuals are regressed on the regressors and on the residuals of the rows before them,
    with zero where there is no such row. On a weighted fit all of these are whitened. Rows that
    the fit dropped are passed over, so the rows on either side of a gap count as neighbours.

    Absorbed effects make the residuals of a level negatively correlated. The test then compares
    the products of neighbouring residuals with what independent errors would give.

    Under ``correlation`` it looks for what the structure has missed, by default within its
    subjects and in the order of its time. The p-value is then only descriptive.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    order_by : str or array_like, optional
        What puts the rows in order, such as a date. By default they stay as they are.
    groups : str, list of str or array_like, optional
        Separate series, such as the firms of a panel. A lag never reaches into another group.
    lags : int
        How many earlier rows to test together.

    Returns
    -------
    HypothesisTest
        The statistic is n R², and there is an F form too. Its ``table`` has the residuals'
        ``autocorrelation`` at each lag.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> res = smh.ols("invest ~ value + capital", sm.datasets.grunfeld.load_pandas().data).fit()
    >>> test = res.serial_correlation(order_by="year", groups="firm")
    >>> print(test.table["autocorrelation"].round(2).tolist(), test.pvalue < 0.001)
    [0.82] True
    """
    check_count("lags", lags)
    view = view_of(res)
    fit, resid = view.fit, view.fit.wresid
    series = RowOrder.of(view, order_by, groups)
    grouping, codes, order = series.groups, series.codes, series.order
    if lags >= min(np.bincount(codes).max(), fit.df_resid):
        raise EstimationError(
            f"lags={lags} needs a series of more rows than that, and more residual degrees of "
            "freedom. Use fewer lags, or longer series."
        )
    ADDED_CELLS.check(len(resid) * int(lags), f"lags={lags}")
    pairs = [neighbours(order, codes, lag) for lag in range(1, lags + 1)]
    lagged = np.zeros((len(resid), lags), order="F")
    for column, (later, earlier) in zip(lagged.T, pairs, strict=True):
        column[later] = resid[earlier]
    within = "" if grouping is None else f", within each group of {grouping.name}"
    null = f"the errors are uncorrelated up to lag {lags}, in the order of {series.by}{within}"
    if fit.sample.absorbed:
        test = _after_effects(fit, pairs, lagged, null)
    else:
        test = _breusch_godfrey(fit, lagged, null)
    columns = {"autocorrelation": resid @ lagged / fit.solution.ssr}
    test = with_working(
        test, partial(pd.DataFrame, columns, pd.RangeIndex(1, lags + 1, name="lag"))
    )
    steps = np.subtract(*(fit.sample.y[rows] for rows in neighbours(order, codes)))
    if (steps >= 0).all() or (steps <= 0).all():
        test = with_caution(test, SORTED_BY_RESPONSE)
    own_means = grouping is not None and not fit.sample.absorbed and has_own_means(fit, grouping)
    test = with_caution(test, OWN_MEANS if own_means else level_caution(view))
    if (blocks := fit.whitener.blocks) is not None and np.equal(*blocks[np.array(pairs[0])]).any():
        test = with_caution(test, ALREADY_FITTED)
    return with_caution(test, series.ties)


def neighbours(order: Array, codes: Array, lag: int = 1) -> tuple[Array, Array]:
    """Return the rows that have a row ``lag`` places before them in their group, and that row."""
    later, earlier = order[lag:], order[:-lag]
    same = codes[later] == codes[earlier]
    return later[same], earlier[same]


def _breusch_godfrey(fit: Fit, lagged: Array, null: str) -> HypothesisTest:
    effects = fit.wresid @ new_directions(fit, lagged)
    if not len(effects):
        raise EstimationError("There is nothing to test: the lags repeat the regressors.")
    rsquared = min(float(effects @ effects) / fit.solution.ssr, 1.0)
    df = len(effects), fit.df_resid - len(effects)
    test = chi2_test("Breusch-Godfrey test", null, len(lagged) * rsquared, df[0])
    fvalue = rsquared / df[0] / ((1 - rsquared) / df[1]) if rsquared < 1 else np.inf
    return with_f_form(replace(test, rsquared=rsquared), fvalue, df)


def _after_effects(
    fit: Fit, pairs: list[tuple[Array, Array]], lagged: Array, null: str
) -> HypothesisTest:
    """Test how far the residuals' products lie from what absorbed effects alone would give."""
    excess, covariance = lagged_products(fit, pairs)
    variances, directions = np.linalg.eigh(covariance)
    real = variances > NO_VARIANCE * fit.scale**2 * len(pairs[0][0])
    if not real.any():
        raise untestable("Serial correlation")
    # As in Breusch and Godfrey's test, only what a lag adds to the regressors can show anything.
    lagged = np.column_stack([fit.projection.without_effects(column) for column in lagged.T])
    new = 1 - ((fit.basis().T @ lagged) ** 2).sum(axis=0) / (lagged**2).sum(axis=0)
    statistic = (excess / np.sqrt(new) @ directions[:, real]) ** 2 @ (1 / variances[real])
    df = int(real.sum())
    by_fit = (fit.wresid @ lagged[:, 0] - excess[0]) / fit.solution.ssr
    note = f"Independent errors would show an autocorrelation of {by_fit:.2f} at lag 1."
    test = chi2_test("Serial correlation test (after absorbed effects)", null, statistic, df, note)
    return with_f_form(test, statistic / df, (df, fit.df_resid - df))
