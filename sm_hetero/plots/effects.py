"""Plots of what rows, regressors and transformations do to the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics import plot_data
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.diagnostics.boxcox import boxcox
from sm_hetero.diagnostics.influence import (
    OUTLIER_CUTOFF,
    row_by_row,
    usual_cooks_cutoff,
    usual_leverage_cutoff,
)
from sm_hetero.diagnostics.view import View
from sm_hetero.display import number
from sm_hetero.errors import check_option
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas
from sm_hetero.plots.residuals import residual_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLAGS = ("outlier", "high_leverage", "influential")
_MEASURES = ("leverage", "residual", "cooks_d", "dffits")


@checked
def plot_influence(
    res: RegressionResults | View, ax: Any = None, *, kind: str = "scatter"
) -> Figure:
    """
    Plot the standardized residuals against leverage, or a measure of influence row by row.

    The cutoffs are those of :func:`influence_table`; for DFFITS, Belsley's 2√(p/n).

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    ax : Axes or array of Axes, optional
        Where to draw: four Axes for ``kind="index"``, and otherwise one.
    kind : {"scatter", "index", "leverage", "residual", "cooks_d", "dffits"}
        ``"scatter"`` plots the residuals against leverage. Each of the last four is an index plot
        of that measure against the row's number, and ``"index"`` draws all four.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> figure = res.plot_influence()
    >>> len(res.plot_influence(kind="index").axes)
    4
    """
    check_option("kind", kind, ("scatter", "index", *_MEASURES))
    view, measures = row_by_row(res, "plot_influence()"), _MEASURES if kind == "index" else (kind,)
    panels = canvas.panels(ax, len(measures), across=2, size=(4.8, 3.2))
    if kind == "scatter":
        return _draw_against_leverage(panels[0], view)
    for panel, measure in zip(panels, measures, strict=True):
        figure = _draw_by_row(panel, view, measure)
    return figure


def _measure(view: View, measure: str) -> tuple[str, Array, tuple[float, ...]]:
    """Return a measure's name, its values, and its cutoffs with the upper one last."""
    if measure == "leverage":
        return "Leverage", view.fit.hat, (usual_leverage_cutoff(view),)
    if measure == "residual":
        return residual_name(view), view.standardized, (-OUTLIER_CUTOFF, OUTLIER_CUTOFF)
    if measure == "cooks_d":
        return "Cook's distance", view.cooks_d, (usual_cooks_cutoff(view),)
    cutoff = 2 * np.sqrt(view.fit.solution.rank / len(view.fit.sample))
    return "DFFITS", view.dffits, (-cutoff, cutoff)


def _draw_by_row(ax: Axes, view: View, measure: str) -> Figure:
    name, values, cutoffs = _measure(view, measure)
    numbers = view.table.positions + 1
    canvas.points(ax, numbers, values)
    canvas.label_points(ax, numbers, values, plot_data.rows_beyond(view, values, cutoffs[-1]))
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    # A cutoff far above every row would squash them all onto the axis.
    if cutoffs[-1] < 3 * np.nanmax(np.abs(values)):
        for cutoff in cutoffs:
            ax.axhline(cutoff, color=canvas.GREY, linewidth=0.8, linestyle=":")
    ax.locator_params(axis="x", integer=True)
    title = f"Index plot (cutoff {'±' if len(cutoffs) > 1 else ''}{cutoffs[-1]:.2g})"
    return canvas.finish(ax, title, "Row of the data, counted from 1", name)


def _draw_against_leverage(ax: Axes, view: View) -> Figure:
    hat, resid = view.fit.hat, np.nan_to_num(view.standardized)
    canvas.points(ax, hat, resid)
    canvas.label_points(ax, hat, resid, plot_data.labelled_rows(view, _FLAGS))
    high, cooks = usual_leverage_cutoff(view), usual_cooks_cutoff(view)
    right, top = 1.12 * max(hat.max(), min(high, 1)), 1.15 * np.abs(resid).max()
    grid = np.linspace(0, min(right, 1), 200)[1:]
    contour = plot_data.cooks_contour(view, cooks, grid)
    for sign, label in ((1, f"Cook's distance {cooks:.2f}"), (-1, None)):
        ax.plot(grid, sign * contour, "--", color=canvas.VERMILION, linewidth=1, label=label)
    ax.axvline(high, color=canvas.GREY, linestyle=":", label=f"leverage 3p/n = {high:.2g}")
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.set(xlim=(0, right), ylim=(-top, top))
    canvas.legend(ax)
    return canvas.finish(ax, "Influence", "Leverage", residual_name(view))


@checked
def plot_added_variable(res: RegressionResults, term: str, ax: Axes | None = None) -> Figure:
    """
    Plot the response against one regressor, each less what the other regressors explain.

    The slope is the regressor's coefficient in the model that includes it.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    term : str
        A coefficient's name, or a column of the data that the model left out.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> figure = smh.ols("Y ~ X1", smh.datasets.education()).fit().plot_added_variable("X2")
    """
    view = view_of(res)
    (x, y, slope), ax = plot_data.added_variable(view, term), canvas.axes(ax)
    canvas.points(ax, x, y)
    canvas.label_points(ax, x, y, plot_data.labelled_rows(view, _FLAGS))
    ax.axline((0, 0), slope=slope, color=canvas.GREY, label=f"slope {number(slope)}")
    canvas.legend(ax)
    rest = ", given the other regressors" + ("" if view.fit.whitener.is_identity else " (weighted)")
    return canvas.finish(ax, "Added variable", term + rest, view.fit.sample.response + rest)


@checked
def plot_boxcox(
    res: RegressionResults, powers: Any = None, alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """
    Plot the Box-Cox profile likelihood, with the best power and its interval.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels', with a positive response.
    powers, alpha
        As for :func:`boxcox`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> figure = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().plot_boxcox()
    """
    view = view_of(res)
    found, ax = boxcox(view, powers, alpha), canvas.axes(ax)
    ax.plot(found.profile["power"], found.profile["llf"], color=canvas.BLUE)
    ax.axvline(found.power, color=canvas.VERMILION, label=f"best power {found.power:.2f}")
    level = f"{100 * (1 - alpha):g}% interval"
    ax.axvspan(*found.interval, color=canvas.VERMILION, alpha=0.15, linewidth=0, label=level)
    canvas.legend(ax)
    xlabel = f"Power of {view.fit.sample.response} (0 is the log)"
    return canvas.finish(ax, "Box-Cox profile", xlabel, "Log likelihood")
