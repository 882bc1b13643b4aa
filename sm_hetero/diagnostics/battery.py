"""The tests for unequal variance that apply to a fit, in one table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.diagnostics.group_tests import goldfeld_quandt, group_variance_test
from sm_hetero.diagnostics.spread import MAX_WHITE_COLUMNS, breusch_pagan, glejser, white
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.inference.significance import HypothesisTest, brief_note

_WHITE_CELLS = 50_000_000  # past this, White's test would take most of the table's time


@checked
def het_tests(res: RegressionResults | View, groups: Any = None) -> pd.DataFrame:
    """
    Run the tests for unequal variance that apply.

    A test that the data cannot bear is left out; call it alone to see why. White's test loses
    its products, and says so, where there would be too many.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    groups : str, list of str or array_like, optional
        Groups whose variances to compare too. By default, those of a grouped FGLS fit.

    Returns
    -------
    DataFrame
        A row for each test: ``statistic``, ``df``, ``pvalue`` and ``note``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> res.het_tests(groups="Region").loc["Breusch-Pagan", "df"]
    3
    """
    view = view_of(res)
    nobs, width = view.fit.sample.x.shape
    width += bool(view.fit.sample.absorbed)  # for the constant
    groups = view.own_groups if groups is None else groups
    products = width * (width + 1) // 2 < min(nobs - 1, _WHITE_CELLS // nobs, MAX_WHITE_COLUMNS)
    tests: dict[str, Callable[[], HypothesisTest]] = {
        "Breusch-Pagan": lambda: breusch_pagan(view),
        "Breusch-Pagan, on fitted": lambda: breusch_pagan(view, "_fitted"),
        "White" if products else "White, no products": lambda: white(view, products),
        "Glejser": lambda: glejser(view),
        "Goldfeld-Quandt, by fitted": lambda: goldfeld_quandt(
            view, "_fitted", alternative="two-sided"
        ),
    }
    if view.fit.solution.rank == view.fit.sample.has_constant:
        tests.clear()
    if groups is not None:
        tests["Brown-Forsythe"] = lambda: group_variance_test(view, groups)
        tests["Bartlett"] = lambda: group_variance_test(view, groups, "bartlett")
    rows = {}
    for name, run in tests.items():
        try:
            test = run()
        except EstimationError:
            continue
        rows[name] = (test.statistic, test.df, test.pvalue, brief_note(test))
    if not rows:
        raise HeteroError("No test applies: there is no regressor that varies. Give groups=.")
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue", "note"])
    return table.rename_axis("test")
