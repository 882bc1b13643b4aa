"""Tables of the data themselves, and of the residuals against what the model left out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.columns import as_numbers
from sm_hetero.design.expression import bind_all, code_for
from sm_hetero.design.mask import refuse_unusable, single_column, values_of
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.design.table import Table
from sm_hetero.diagnostics.adapter import adapt, has_linear_model, view_of
from sm_hetero.diagnostics.influence import warn_of_unit_leverage
from sm_hetero.diagnostics.partial_correlations import (
    correlate_given,
    given_all_others,
    given_some,
    warn_of_undefined,
)
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError, named, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array, whitened_block
from sm_hetero.linalg.rows import whiten


def _read(table: Table, specs: Iterable[Any]) -> dict[Any, Array]:
    """Read names or expressions as numbers, leaving their missing values in."""
    columns: dict[Any, Array] = {}
    if isinstance(specs, (pd.Series, pd.DataFrame)):
        specs = [column for _, column in pd.DataFrame(specs).items()]
    for spec in [specs] if isinstance(specs, str) else specs:
        if np.ndim(spec) == 1:
            name = getattr(spec, "name", None) or f"column {len(columns) + 1}"
            columns[name] = single_column(name, values_of(spec, table, name))
            continue
        if spec in table:
            columns[spec] = as_numbers(str(spec), table.column(spec))
            continue
        (expression,), scoped = bind_all([code_for(spec, table)], table)
        value = expression.learn(scoped)[1]
        if value.marked:
            raise HeteroError(
                f"{spec} is a factor, not a number. Compare its groups with chow(), or hold it "
                "fixed by putting it in the model's formula."
            )
        refuse_unusable(spec, value, scoped)
        columns[spec] = single_column(spec, value)
    return columns


def _in_model(fit: Fit) -> set[str]:
    """Return the names of the variables that the response and the terms are made from."""
    return {*fit.sample.variables_of(fit.sample.response), *View(fit).regressor_variables}


def numeric_frame(data: Any, columns: Any) -> pd.DataFrame:
    """Return the chosen numeric columns of a frame; of a result, its variables on its rows."""
    if has_linear_model(data):
        fit = adapt(data).fit
        table, found = fit.sample.table, {fit.sample.response: fit.sample.y}
        used = _in_model(fit) - {"const", "Intercept"}
        usual = [name for name in table.numeric_columns() if str(name) in used]
    else:
        table, found = Table.open(data.to_frame() if isinstance(data, pd.Series) else data), {}
        usual = table.numeric_columns()
    found = found | _read(table, usual) if columns is None else _read(table, columns)
    if not found:
        raise HeteroError("The data have no column of numbers. Check how they were read.")
    return pd.DataFrame(found)


@checked
def describe(data: Any, columns: Any = None) -> pd.DataFrame:
    """
    Summarize each numeric variable.

    Parameters
    ----------
    data : DataFrame or RegressionResults
        A frame; or a fit, for the model's variables on the rows that it kept.
    columns : list of str, optional
        The columns or expressions to summarize.

    Returns
    -------
    DataFrame
        A row for each variable: ``nobs``, ``missing``, ``mean``, ``median``, ``sd``, ``min``
        and ``max``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.describe(smh.datasets.education()).loc["Y", ["median", "max"]].tolist()
    [269.5, 546.0]
    """
    frame = numeric_frame(data, columns)
    table = frame.agg(["mean", "median", "std", "min", "max"]).T.rename(columns={"std": "sd"})
    table.insert(0, "nobs", frame.count())
    table.insert(1, "missing", frame.isna().sum())
    return table


@checked
def correlations(
    data: Any, columns: Any = None, *, partial: bool = False, given: Any = None
) -> pd.DataFrame:
    """
    Correlate the numeric variables, plainly or with other variables held fixed.

    A plain correlation uses the rows where both variables are present, and no weights. Partial
    correlations use the rows where all are present, and the weights of a weighted fit.

    Parameters
    ----------
    data : DataFrame or RegressionResults
        A frame; or a fit, for the model's variables on the rows that it kept.
    columns : list of str, optional
        The columns or expressions to correlate.
    partial : bool
        Whether to correlate each pair given all the other variables. For a fit, the variables are
        by default the response and the design's columns. If the fit has an intercept, the
        response's row is then t / √(t² + df) for each coefficient's nonrobust t-ratio.
    given : str or list of str, optional
        Columns or expressions to hold fixed, in place of all the others. The table leaves them out.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> print(smh.correlations(edu).loc["Y", "X3"].round(2))
    0.32
    >>> print(smh.correlations(edu, given="X1").loc["Y", "X3"].round(2))
    -0.09
    """
    if not partial and given is None:
        table = numeric_frame(data, columns).corr()
        _warn_of_constants(table.index[np.isnan(np.diag(table))])
        return table
    fit = adapt(data).fit if has_linear_model(data) else None
    weights = None if fit is None else fit.whitener.row_weights("correlations(), if partial,")
    if given is not None:
        held = numeric_frame(data, given)
        frame = numeric_frame(data, columns).drop(columns=held.columns, errors="ignore")
        if frame.columns.empty:
            raise HeteroError("given= holds every variable fixed, so none is left to correlate.")
        return given_some(frame, held, weights)
    if fit is None or columns is not None:
        return given_all_others(numeric_frame(data, columns), weights)
    x, names = View(fit.with_dummies("A partial correlation")).regressors()
    frame = pd.DataFrame(np.column_stack([fit.sample.y, x]), columns=[fit.sample.response, *names])
    return given_all_others(frame, weights)


def _warn_of_constants(names: pd.Index) -> None:
    if len(names):
        warn(f"The correlation is NaN for {named('column', names)}, which never varies.")


@checked
def residual_correlations(
    res: RegressionResults, columns: Any = None, *, partial: bool = False
) -> pd.DataFrame:
    """
    Correlate the standardized residuals with variables that the model left out.

    On a weighted fit each variable is centred and whitened too.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    columns : list of str, optional
        Columns of the data, or expressions. By default, every numeric column not in the model.
    partial : bool
        Whether to give each variable's partial correlation with the response instead, with the
        regressors held fixed. That is the correlation in its added-variable plot, and its square
        is the share of the residual sum of squares that adding the variable would remove.

    Returns
    -------
    DataFrame
        A row for each variable: its ``correlation``, and the ``nobs`` on which it is present.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1", smh.datasets.education()).fit().residual_correlations().index.tolist()
    ['X2', 'X3', 'Region']
    """
    view = view_of(res)
    instead = "Use plot_added_variable(), or add the variable: res.refit('. ~ . + x')."
    refuse_correlated(view.fit.sample.subjects, "residual_correlations()", instead)
    if partial:
        view = View(view.fit.with_dummies("A partial correlation"))
    if columns is None:
        used = _in_model(view.fit)
        columns = [name for name in view.table.numeric_columns() if str(name) not in used]
    candidates = _read(view.table, columns)
    if not candidates:
        raise HeteroError("No numeric column is left outside the model. Name some with columns=.")
    if not partial:
        warn_of_unit_leverage(view, "it is left out, as its standardized residual is")
    correlate = _with_response if partial else _with_residuals
    rows = {name: correlate(view, values) for name, values in candidates.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=["correlation", "nobs"])
    (warn_of_undefined if partial else _warn_of_constants)(table.index[table["correlation"].isna()])
    return table


def _with_residuals(view: View, values: Array) -> tuple[float, int]:
    present = ~np.isnan(values + view.standardized)
    weights = view.fit.whitener.precisions
    values, weights = values[present], None if weights is None else weights[present]
    if not (len(values) and np.ptp(values)):
        return np.nan, len(values)
    centred = whiten(values - np.average(values, weights=weights), weights)
    return np.corrcoef(centred, view.standardized[present])[0, 1], len(values)


def _with_response(view: View, values: Array) -> tuple[float, int]:
    sample, count = view.fit.sample, int((~np.isnan(values)).sum())
    if count <= view.fit.solution.rank + 1:
        return np.nan, count
    pair = np.column_stack([values, sample.y])
    weights = view.fit.whitener.precisions
    return correlate_given(pair, sample.x, weights)[0, 1], count


@checked
def transformed_variables(res: RegressionResults) -> pd.DataFrame:
    """
    Return the variables y* and x* of the transformed model that the textbooks write out.

    Each row of the response and of the design is multiplied by the root of its weight, and freed of
    any correlation. Ordinary least squares on these columns, with no further constant, gives the
    weighted fit.

    Parameters
    ----------
    res : RegressionResults
        A WLS or FGLS result, ours or statsmodels'. For OLS, every weight is 1.

    Returns
    -------
    DataFrame
        On the data's index: the response first, then a column for each coefficient. The
        intercept's column holds the roots of the weights.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.wls("Y ~ X1", smh.datasets.education(), weights="1 / X1").fit()
    >>> res.transformed_variables().head(2).round(3)
           Y  Intercept      X1
    0  3.742      0.016  62.801
    1  3.414      0.015  67.661
    """
    fit = adapt(res).fit.with_dummies("transformed_variables()")
    sample, system = fit.sample, fit.system
    values = np.roll(whitened_block(system.x, system.y, system.weights, slice(None)), 1, axis=1)
    return pd.DataFrame(values, sample.index, [sample.response, *sample.names], copy=False)
