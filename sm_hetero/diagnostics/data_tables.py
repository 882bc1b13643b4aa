"""Tables of the data themselves, and of the residuals against what the model left out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from sm_hetero.design.columns import as_numbers
from sm_hetero.design.expression import bind_all, code_for
from sm_hetero.design.mask import refuse_unusable, single_column, values_of
from sm_hetero.design.table import Table
from sm_hetero.diagnostics.influence import warn_of_unit_leverage
from sm_hetero.diagnostics.view import fit_of, mentions, view_of
from sm_hetero.errors import HeteroError, named, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten


def _read(table: Table, specs: Iterable[Any]) -> dict[Any, Array]:
    """Read names or expressions as numbers, leaving their missing values in."""
    columns: dict[Any, Array] = {}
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
            raise HeteroError(f"{spec} is a factor, not a number. Compare its groups with chow().")
        refuse_unusable(spec, value, scoped)
        columns[spec] = single_column(spec, value)
    return columns


def _in_model(fit: Fit, name: Any) -> bool:
    return any(mentions(code, name) for code in (fit.sample.response, *fit.sample.terms))


def _numeric_frame(data: Any, columns: Any) -> pd.DataFrame:
    """Return the chosen numeric columns of a frame; of a result, its variables on its rows."""
    if isinstance(getattr(data, "model", None), WLS):
        fit = fit_of(data)
        table, found = fit.sample.table, {fit.sample.response: fit.sample.y}
        usual = [name for name in table.numeric_columns() if _in_model(fit, name)]
        usual = [name for name in usual if name not in ("const", "Intercept")]
    else:
        table, found = Table.open(data.to_frame() if isinstance(data, pd.Series) else data), {}
        usual = table.numeric_columns()
    found = found | _read(table, usual) if columns is None else _read(table, columns)
    if not found:
        raise HeteroError("The data have no column of numbers. Check how they were read.")
    return pd.DataFrame(found)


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
    frame = _numeric_frame(data, columns)
    table = frame.agg(["mean", "median", "std", "min", "max"]).T.rename(columns={"std": "sd"})
    table.insert(0, "nobs", frame.count())
    table.insert(1, "missing", frame.isna().sum())
    return table


def correlations(data: Any, columns: Any = None) -> pd.DataFrame:
    """
    Correlate the numeric variables, each pair on the rows where both are present.

    Parameters
    ----------
    data : DataFrame or RegressionResults
        A frame; or a fit, for the model's variables on the rows that it kept.
    columns : list of str, optional
        The columns or expressions to correlate.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import sm_hetero as smh
    >>> print(smh.correlations(smh.datasets.education()).loc["Y", "X1"].round(2))
    0.61
    """
    table = _numeric_frame(data, columns).corr()
    _warn_of_constants(table.index[np.isnan(np.diag(table))])
    return table


def _warn_of_constants(names: pd.Index) -> None:
    if len(names):
        warn(f"The correlation is NaN for {named('column', names)}, which never varies.")


def residual_correlations(res: Any, columns: Any = None) -> pd.DataFrame:
    """
    Correlate the standardized residuals with variables that the model left out.

    On a weighted fit each variable is centred and whitened too.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    columns : list of str, optional
        Columns of the data, or expressions. By default, every numeric column not in the model.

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
    fit = view.fit
    if columns is None:
        columns = [name for name in view.table.numeric_columns() if not _in_model(fit, name)]
    if isinstance(columns, (pd.Series, pd.DataFrame)):
        columns = [column for _, column in pd.DataFrame(columns).items()]
    candidates = _read(view.table, columns)
    if not candidates:
        raise HeteroError("No numeric column is left outside the model. Name some with columns=.")
    warn_of_unit_leverage(view, "it is left out, as its standardized residual is")
    rows = {}
    for name, values in candidates.items():
        present = ~np.isnan(values + view.standardized)
        values, weights = values[present], None if fit.weights is None else fit.weights[present]
        correlation = np.nan
        if len(values) and np.ptp(values):
            centred = whiten(values - np.average(values, weights=weights), weights)
            correlation = np.corrcoef(centred, view.standardized[present])[0, 1]
        rows[name] = correlation, len(values)
    table = pd.DataFrame.from_dict(rows, "index", columns=["correlation", "nobs"])
    _warn_of_constants(table.index[table["correlation"].isna()])
    return table
