"""Plots of the residuals and of their spread."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.columns import is_number
from sm_hetero.diagnostics import plot_data
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.diagnostics.influence import OUTLIER_CUTOFF
from sm_hetero.diagnostics.view import View
from sm_hetero.display import number
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNUSUAL = ("outlier", "influential")
# These kinds are in the response's units and not weighted, as a variance function must fit them.
_RAW_KINDS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "raw": ("Residual", np.asarray),
    "absolute": ("Absolute residual", np.abs),
    "squared": ("Squared residual", np.square),
}
_KINDS = ("standardized", "studentized", *_RAW_KINDS)


def residual_name(view: View, kind: str = "standardized") -> str:
    """Name a kind of residual on an axis."""
    if kind in _RAW_KINDS:
        return f"{_RAW_KINDS[kind][0]} of {view.fit.sample.response}"
    how = "" if view.fit.whitener.is_identity else "weighted "
    return f"{kind.capitalize()} {'whitened ' if view.fit.correlation else how}residual"


def _residuals(view: View, kind: str) -> Array:
    if kind in _RAW_KINDS:
        return _RAW_KINDS[kind][1](view.fit.resid)
    return view.standardized if kind == "standardized" else view.studentized


def _draw_residuals(
    ax: Axes, view: View, axis: plot_data.PlotAxis, title: str, kind: str = "standardized"
) -> Figure:
    x, values = canvas.positions(ax, axis), _residuals(view, kind)
    canvas.points(ax, x, values)
    canvas.error_bars(ax, x, values, view.fit.known_variances if kind == "raw" else None)
    canvas.label_points(ax, x, values, plot_data.labelled_rows(view, _UNUSUAL))
    if kind in _RAW_KINDS:
        _draw_trend(ax, axis, values)
    for level in (0,) if kind in _RAW_KINDS else (-OUTLIER_CUTOFF, 0, OUTLIER_CUTOFF):
        ax.axhline(level, color=canvas.GREY, linewidth=0.8, linestyle=":" if level else "-")
    return canvas.finish(ax, title, axis.name, residual_name(view, kind))


def _draw_trend(ax: Axes, axis: plot_data.PlotAxis, values: Array) -> None:
    """Draw the least-squares line of the values, or each group's mean."""
    if axis.levels is not None:
        means = np.bincount(axis.values, values) / np.bincount(axis.values)
        middles = np.arange(len(means))
        ax.hlines(means, middles - 0.3, middles + 0.3, color=canvas.VERMILION, label="group mean")
        canvas.legend(ax)
        return
    x, dated = axis.values, not is_number(pd.Series(axis.values))
    numbers = canvas.matplotlib_part("dates").date2num(x) if dated else x.astype(float)
    if (line := plot_data.trend(numbers, values)) is None:
        return
    (intercept, slope), ends = line, [numbers.argmin(), numbers.argmax()]
    equation = number(intercept).replace("-", "−")
    if slope:
        equation += f" {'−' if slope < 0 else '+'} {number(abs(slope))} · {axis.name}"
    label = "fitted line" if dated else canvas.literal(f"fitted line: {equation}")
    ax.plot(x[ends], intercept + slope * numbers[ends], color=canvas.VERMILION, label=label)
    canvas.legend(ax)


def _draw_histogram(ax: Axes, view: View, kind: str) -> Figure:
    values = _residuals(view, kind)
    count, width = canvas.histogram(ax, values)
    if kind not in ("absolute", "squared"):
        mean, sd = np.nanmean(values), np.nanstd(values, ddof=1)
        grid = np.linspace(mean - 3.5 * sd, mean + 3.5 * sd, 200)
        heights = count * width * stats.norm.pdf(grid, mean, sd)
        ax.plot(grid, heights, color=canvas.VERMILION, label="normal, with the same mean and sd")
        canvas.legend(ax)
    ax.locator_params(axis="y", integer=True)
    return canvas.finish(ax, "Residuals", residual_name(view, kind), "Rows")


@checked
def plot_residuals(
    res: RegressionResults | View,
    against: Any = None,
    groups: Any = None,
    ax: Any = None,
    *,
    kind: str = "standardized",
    histogram: bool = False,
) -> Figure:
    """
    Plot the residuals against the fitted values, columns or groups, or as a histogram.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    against : str, list of str or array_like, optional
        Any column of the data, or an expression. By default, the fitted values. A list gives a
        panel for each item, and ``"all"`` one for each variable among the regressors.
    groups : str, list of str or array_like, optional
        Groups to plot against instead.
    ax : Axes or array of Axes, optional
        Where to draw: one Axes for each panel.
    kind : {"standardized", "studentized", "raw", "absolute", "squared"}
        Which residuals to plot. The first two allow for the weights and the leverage. The others
        are the response less the fitted value, with no weighting, and come with their
        least-squares line, or with each group's mean. Absolute residuals that follow a line
        suggest :class:`LinearSD`, and squared ones that do suggest :class:`LinearVariance`.
    histogram : bool
        Whether to draw a histogram of the residuals instead.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> figure = res.plot_residuals("X1", kind="absolute")
    >>> len(res.plot_residuals("all").axes)
    3
    """
    check_option("kind", kind, _KINDS)
    view = view_of(res)
    if histogram:
        if against is not None or groups is not None:
            raise HeteroError("A histogram has no other variable, so leave out against and groups.")
        return _draw_histogram(canvas.panels(ax, 1, across=1)[0], view, kind)
    axes = plot_data.residual_axes(view, against, groups)
    across = 2 if len(axes) == 4 else min(len(axes), 3)
    panels = canvas.panels(ax, len(axes), across, sharey=True)
    for place, (panel, axis) in enumerate(zip(panels, axes, strict=True)):
        figure = _draw_residuals(panel, view, axis, "" if place else "Residuals", kind)
        if ax is None and place % across:
            panel.set_ylabel("")
    return figure


@checked
def plot_variance(
    res: RegressionResults | View, against: Any = None, groups: Any = None, ax: Axes | None = None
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
    x = canvas.positions(ax, axis)
    canvas.points(ax, x, view.fit.resid)
    canvas.label_points(ax, x, view.fit.resid, plot_data.labelled_rows(view, _UNUSUAL))
    along, sd, joined = plot_data.fitted_sd(view, axis, x)
    style: dict[str, Any] = {} if joined else {"linestyle": "none", "marker": "_", "markersize": 9}
    for sign, label in ((1, "±2 fitted standard deviations"), (-1, None)):
        ax.plot(along, sign * 2 * sd, color=canvas.VERMILION, label=label, **style)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    canvas.legend(ax)
    return canvas.finish(ax, "Fitted spread", axis.name, residual_name(view, "raw"))


@checked
def plot_qq(res: RegressionResults | View, ax: Axes | None = None) -> Figure:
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


@checked
def plot_before_after(
    res: RegressionResults, against: Any = None, groups: Any = None, ax: Any = None
) -> Figure:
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
    left, right = canvas.panels(ax, 2, across=2, size=(4.5, 3.8), sharey=True)
    step = "whitening" if view.fit.correlation else "weighting"
    _draw_residuals(left, before, axis, f"Before {step}")
    return _draw_residuals(right, view, axis, f"After {step}")
