"""Plots of what rows, regressors and transformations do to the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sm_hetero.diagnostics import plot_data
from sm_hetero.diagnostics.boxcox import boxcox
from sm_hetero.diagnostics.influence import usual_cooks_cutoff, usual_leverage_cutoff
from sm_hetero.diagnostics.view import view_of
from sm_hetero.display import number
from sm_hetero.plots import canvas
from sm_hetero.plots.residuals import residual_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLAGS = ("outlier", "high_leverage", "influential")


def plot_influence(res: Any, ax: Axes | None = None) -> Figure:
    """
    Plot the standardized residuals against leverage, with the cutoffs of the influence table.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> figure = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().plot_influence()
    """
    view, ax = view_of(res), canvas.axes(ax)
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


def plot_added_variable(res: Any, term: str, ax: Axes | None = None) -> Figure:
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
    rest = ", given the other regressors" + ("" if view.fit.weights is None else " (weighted)")
    return canvas.finish(ax, "Added variable", term + rest, view.fit.sample.response + rest)


def plot_boxcox(
    res: Any, powers: Any = None, alpha: float = 0.05, ax: Axes | None = None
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
