"""What each row does to the fit. Every measure is in closed form, at the fit's weights."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.regression.linear_model import RegressionResults
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.outliers_influence import OLSInfluence

from sm_hetero.arguments import checked
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError, warn
from sm_hetero.inference.significance import f_distribution
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared

OUTLIER_CUTOFF = 2.0


def usual_leverage_cutoff(view: View) -> float:
    """Return three times the mean leverage."""
    return 3 * view.fit.solution.rank / len(view.fit.sample)


def usual_cooks_cutoff(view: View) -> float:
    """Return the median of F(p, n - p)."""
    return float(f_distribution(view.fit.solution.rank, view.fit.scale_df).median())


def row_by_row(res: RegressionResults | View, what: str) -> View:
    """Return a view in which to leave out a whitened row is to leave out one of the data."""
    view = view_of(res)
    instead = (
        "Look for unusual rows with plot_qq() or plot_residuals(). To see what some rows or a "
        "subject do, use res.compare(res.refit(drop=...))."
    )
    refuse_correlated(view.fit.sample.subjects, what, instead)
    return view


def warn_of_unit_leverage(view: View, what: str) -> None:
    """Say why some values are NaN."""
    if (exact := np.isnan(view.one_minus_hat)).any():
        warn(
            f"The leverage is 1 in {view.table.name_rows(exact)}: the model cannot be fitted "
            f"without such a row, so {what} NaN. Merge its level, or drop it."
        )


def _deletion_changes(view: View, row_scale: Array | float, bread: Array, out: Array) -> Array:
    """Fill ``out`` with how far each row pulls the coefficients, in the given scales."""
    fit = view.fit
    pull = fit.wresid / view.one_minus_hat / row_scale
    for rows, q in fit.projection.blocks():
        np.multiply((bread @ q.T).T, pull[rows, None], out=out[rows])
    return out


def _dfbetas(view: View, out: Array) -> Array:
    root = view.fit.solution.root
    lengths = np.sqrt(row_norms_squared(root))
    bread = root / np.where(lengths > 0, lengths, 1)[:, None]
    return _deletion_changes(view, np.sqrt(view.deleted_scale), bread, out)


def _covratio(view: View) -> Array:
    return (view.deleted_scale / view.fit.scale) ** view.fit.solution.rank / view.one_minus_hat


@checked
def influence_table(
    res: RegressionResults,
    outlier_cutoff: float = OUTLIER_CUTOFF,
    leverage_cutoff: float | None = None,
    cooks_cutoff: float | None = None,
) -> pd.DataFrame:
    """
    Measure how unusual each row is, and how much it moves the fit.

    On a weighted fit the measures are those of the whitened problem, with the weights held fixed.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    outlier_cutoff : float
        A row is an ``outlier`` if its standardized residual is larger than this.
    leverage_cutoff : float, optional
        A row has ``high_leverage`` above this. By default, 3p/n.
    cooks_cutoff : float, optional
        A row is ``influential`` if Cook's distance is above this. By default, the median of
        F(p, n − p).

    Returns
    -------
    DataFrame
        On the data's index: ``resid`` (in the response's units), ``resid_scaled`` (e/s),
        ``resid_standardized`` (e/(s√(1 − h))), ``resid_studentized`` (the same, with s from the
        other rows), ``leverage``, ``cooks_d``, ``dffits``, ``covratio``, ``dfbetas_<name>`` for
        each coefficient, and the three flags.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().set_index("State")
    >>> table = smh.ols("Y ~ X1+X2+X3", edu).fit().influence_table()
    >>> table.loc[table.high_leverage, ["leverage", "cooks_d", "influential"]].round(2)
           leverage  cooks_d  influential
    State
    UT         0.29     0.00        False
    AK         0.44     2.13         True
    """
    view = row_by_row(res, "influence_table()")
    fit = view.fit
    warn_of_unit_leverage(view, "its measures are")
    measures = {
        "resid": fit.resid,
        "resid_scaled": fit.wresid / np.sqrt(fit.scale),
        "resid_standardized": view.standardized,
        "resid_studentized": view.studentized,
        "leverage": fit.hat,
        "cooks_d": view.cooks_d,
        "dffits": view.dffits,
        "covratio": _covratio(view),
    }
    names = [*measures, *(f"dfbetas_{name}" for name in fit.sample.names)]
    values = np.empty((len(fit.sample), len(names)), order="F")
    for column, measure in zip(values.T, measures.values(), strict=False):
        column[:] = measure
    _dfbetas(view, values[:, len(measures) :])
    table = pd.DataFrame(values, fit.sample.index, names, copy=False)
    for name, flag in flag_rows(view, outlier_cutoff, leverage_cutoff, cooks_cutoff).items():
        table[name] = flag
    return table


def flag_rows(
    view: View,
    outlier: float = OUTLIER_CUTOFF,
    leverage: float | None = None,
    cooks: float | None = None,
) -> dict[str, Array]:
    """Mark the outliers, the rows of high leverage and the influential rows."""
    leverage = usual_leverage_cutoff(view) if leverage is None else leverage
    cooks = usual_cooks_cutoff(view) if cooks is None else cooks
    return {
        "outlier": np.abs(view.standardized) > outlier,
        "high_leverage": (view.fit.hat > leverage) | np.isnan(view.one_minus_hat),
        "influential": view.cooks_d > cooks,
    }


def outlier_pvalues(view: View) -> Array:
    """Return each studentized residual's two-sided p-value, before any adjustment."""
    return 2 * special.stdtr(view.fit.scale_df - 1, -np.abs(view.studentized))


@checked
def outlier_test(
    res: RegressionResults,
    method: str = "bonf",
    alpha: float = 0.05,
    labels: Any = None,
    order: bool = False,
    cutoff: float | None = None,
) -> pd.DataFrame:
    """
    Test each studentized residual, allowing for the number of rows.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    method : str
        Bonferroni's adjustment, or another of ``statsmodels.stats.multitest.multipletests``.
    alpha : float
        The error rate, for the adjustments that use it.
    labels : array_like, optional
        Row labels, in place of the data's index.
    order : bool
        Whether to put the largest residuals first.
    cutoff : float, optional
        Keep only the rows whose adjusted p-value is below this.

    Returns
    -------
    DataFrame
        ``student_resid``, ``unadj_p`` and the adjusted p-value, such as ``bonf(p)``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().set_index("State")
    >>> smh.ols("Y ~ X1+X2+X3", edu).fit().outlier_test(cutoff=0.05).index.tolist()
    ['AK']
    """
    view = row_by_row(res, "outlier_test()")
    warn_of_unit_leverage(view, "its test is")
    pvalues = outlier_pvalues(view)
    adjusted, tested = pvalues.copy(), ~np.isnan(pvalues)
    try:
        adjusted[tested] = multipletests(pvalues[tested], alpha, method)[1]
    except ValueError as error:
        raise HeteroError(f"method={method!r} is not an adjustment; try 'bonf'.") from error
    index = view.fit.sample.index if labels is None else view.table.align(labels, "labels").array
    columns = {"student_resid": view.studentized, "unadj_p": pvalues, f"{method}(p)": adjusted}
    table = pd.DataFrame(columns, index)
    if order:
        table = table.iloc[np.argsort(-np.abs(view.studentized), kind="stable")]
    return table if cutoff is None else table[table.iloc[:, -1] < cutoff]


@checked
class Influence(OLSInfluence):
    """statsmodels' ``OLSInfluence`` on the whitened problem, with no refit for each row."""

    def __init__(self, res: RegressionResults) -> None:
        self._view = row_by_row(res, "get_influence()")
        super().__init__(res)
        self.resid, self.k_vars = self._view.fit.wresid, self._view.fit.solution.rank
        self.scale = self._view.fit.scale
        warn_of_unit_leverage(self._view, "its measures are")

    @cached_property
    def hat_matrix_diag(self) -> Array:
        """The leverages; NaN for one of 1, which statsmodels' formulas would divide by 0."""
        return np.where(np.isnan(self._view.one_minus_hat), np.nan, self._view.fit.hat)

    @cached_property
    def sigma2_not_obsi(self) -> Array:
        """The mean squared error without each row."""
        return self._view.deleted_scale

    @cached_property
    def dfbeta(self) -> Array:
        """The coefficients less those without each row."""
        fit = self._view.fit
        return _deletion_changes(self._view, 1.0, fit.solution.root, np.empty_like(fit.sample.x))

    @cached_property
    def dfbetas(self) -> Array:
        """``dfbeta`` in standard errors."""
        return _dfbetas(self._view, np.empty_like(self._view.fit.sample.x))

    @cached_property
    def params_not_obsi(self) -> Array:
        """The coefficients without each row."""
        return self._view.fit.solution.params - self.dfbeta

    @cached_property
    def cov_ratio(self) -> Array:
        """The determinant of the covariance without each row, over that with it."""
        return _covratio(self._view)

    @cached_property
    def det_cov_params_not_obsi(self) -> Array:
        """The determinant of the covariance without each row."""
        fit = self._view.fit
        fit.sample.absorbed.refuse("This determinant")
        return self.cov_ratio * np.linalg.det(fit.scale * fit.solution.normalized_cov)


@checked
def get_influence(res: RegressionResults) -> Influence:
    """
    Return statsmodels' influence object, right for weights and without a refit for each row.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result.

    Returns
    -------
    OLSInfluence

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit()
    >>> print(res.get_influence().hat_matrix_diag.sum().round(6))
    4.0
    """
    return Influence(res)
