"""Plots of the residuals and of their spread."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sm_hetero.diagnostics import plot_data
from sm_hetero.diagnostics.influence import OUTLIER_CUTOFF
from sm_hetero.diagnostics.view import View, view_of
from sm_hetero.errors import HeteroError
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNUSUAL = ("outlier", "influential")


def residual_name(view: View) -> str:
    """Name the standardized residuals on an axis."""
    return "Standardized residual" if view.fit.weights is None else "Standardized weighted residual"


def _draw_residuals(ax: Axes, view: View, axis: plot_data.Axis, title: str) -> Figure:
    x = canvas.positions(ax, axis)
    canvas.points(ax, x, view.standardized)
    canvas.label_points(ax, x, view.standardized, plot_data.labelled_rows(view, _UNUSUAL))
    for level in (-OUTLIER_CUTOFF, 0, OUTLIER_CUTOFF):
        ax.axhline(level, color=canvas.GREY, linewidth=0.8, linestyle=":" if level else "-")
    return canvas.finish(ax, title, axis.name, residual_name(view))


def plot_residuals(
    res: Any, against: Any = None, groups: Any = None, ax: Axes | None = None
) -> Figure:
    """
    Plot the standardized residuals against the fitted values, a column or groups.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    against : str or array_like, optional
        Any column of the data, or an expression. By default, the fitted values.
    groups : str, list of str or array_like, optional
        Groups to plot against instead.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> figure = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().plot_residuals("X1")
    """
    view = view_of(res)
    axis = plot_data.axis_of(view, against, groups)
    return _draw_residuals(canvas.axes(ax), view, axis, "Residuals")


def plot_variance(
    res: Any, against: Any = None, groups: Any = None, ax: Axes | None = None
) -> Figure:
    """
    Plot the fitted variance function, as two standard deviations, over the raw residuals.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    against : str or array_like, optional
        Any column of the data. By default, the variance function's groups or its one covariate,
        else the fitted values.
    groups : str, list of str or array_like, optional
        Groups to plot against instead.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit()
    >>> figure = res.plot_variance()
    """
    view = view_of(res)
    axis, ax = plot_data.variance_axis(view, against, groups), canvas.axes(ax)
    x, reach = canvas.positions(ax, axis), 2 * plot_data.fitted_sd(view)
    canvas.points(ax, x, view.fit.resid)
    canvas.label_points(ax, x, view.fit.resid, plot_data.labelled_rows(view, _UNUSUAL))
    rows = plot_data.curve_rows(x, np.arange(len(x)))
    joined = axis.levels is None and plot_data.is_curve(reach[rows])
    style: dict[str, Any] = {} if joined else {"linestyle": "none", "marker": "_", "markersize": 9}
    for sign, label in ((1, "±2 fitted standard deviations"), (-1, None)):
        ax.plot(x[rows], sign * reach[rows], color=canvas.VERMILION, label=label, **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    canvas.legend(ax)
    return canvas.finish(ax, "Fitted spread", axis.name, f"Residual of {view.fit.sample.response}")


def plot_qq(res: Any, ax: Axes | None = None) -> Figure:
    """
    Plot the standardized residuals against normal quantiles.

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
    >>> figure = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().plot_qq()
    """
    view, ax = view_of(res), canvas.axes(ax)
    scores = plot_data.normal_scores(view.standardized)
    canvas.points(ax, scores, view.standardized)
    canvas.label_points(ax, scores, view.standardized, plot_data.labelled_rows(view, _UNUSUAL))
    ax.axline((0, 0), slope=1, color=canvas.GREY, linewidth=0.8)
    return canvas.finish(ax, "Normal Q-Q", "Normal quantile", residual_name(view))


def plot_before_after(res: Any, against: Any = None, groups: Any = None, ax: Any = None) -> Figure:
    """
    Plot the standardized residuals before and after weighting, side by side.

    Parameters
    ----------
    res : RegressionResults
        A WLS or FGLS result, ours or statsmodels'.
    against : str or array_like, optional
        As for :func:`plot_variance`.
    groups : str, list of str or array_like, optional
        Groups to plot against instead.
    ax : pair of Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit()
    >>> figure = res.plot_before_after()
    """
    view = view_of(res)
    before, axis = plot_data.before_weighting(view), plot_data.variance_axis(view, against, groups)
    if ax is None:
        pyplot = canvas.matplotlib_part("pyplot")
        ax = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")[1]
    if np.shape(ax) != (2,):
        raise HeteroError("plot_before_after draws two panels, so ax must be a pair of Axes.")
    _draw_residuals(ax[0], before, axis, "Before weighting")
    return _draw_residuals(ax[1], view, axis, "After weighting")
