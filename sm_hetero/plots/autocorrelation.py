"""The plot of the residuals' correlation at each lag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.autocorrelation import autocorrelations
from sm_hetero.diagnostics.serial import RowOrder
from sm_hetero.errors import check_count, warn
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@checked
def plot_autocorrelation(
    res: RegressionResults,
    order_by: Any = None,
    groups: Any = None,
    lags: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """
    Plot the residuals' correlation at each lag; under ``correlation``, before and after whitening.

    The band holds about 95% of the values that independent errors would give, so the whitened
    residuals of a sound model stay within it. Absorbed effects move it below zero. If the times are
    evenly spaced but for gaps, a lag is a distance in time, and otherwise a number of rows.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    order_by : str or array_like, optional
        What puts the rows in order. By default the correlation's time, or the order of the data.
    groups : str, list of str or array_like, optional
        Separate series. By default the correlation's subjects, or one series.
    lags : int, optional
        How many lags to draw. The default grows slowly with the longest series.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> res = smh.ols("invest ~ value + capital", sm.datasets.grunfeld.load_pandas().data).fit()
    >>> figure = res.plot_autocorrelation(order_by="year", groups="firm")
    >>> figure = res.refit(correlation=smh.AR1("firm", "year")).plot_autocorrelation()
    """
    if lags is not None:
        check_count("lags", lags)
    adapter = adapt(res)
    fit, series = adapter.fit, RowOrder.of(adapter.view, order_by, groups)
    if ties := series.ties:
        warn(ties.text)
    scaled, curves = fit.wresid, {"whitened": "residuals"}
    if fit.correlation:
        scaled = fit.resid / np.sqrt(adapter.predictor.fitted_variance(None)[1])
        curves = {"whitened": "after whitening", "scaled": "before whitening"}
    table, in_time = autocorrelations(fit, series, scaled, lags)
    ax, lag = canvas.axes(ax), table.index.to_numpy()
    for (name, label), colour, marker in zip(curves.items(), canvas.PALETTE, "os", strict=False):
        ax.plot(lag, table[name], color=colour, marker=marker, markersize=4.5, label=label)
    half = 1.96 / np.sqrt(table["pairs"])
    lower, upper = np.clip([table["expected"] - half, table["expected"] + half], -1, 1)
    band: dict[str, Any] = {"color": canvas.GREY, "alpha": 0.2, "label": "95% if independent"}
    ax.bar(lag, upper - lower, lag[0], lower, linewidth=0, **band)
    ax.use_sticky_edges = False
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.locator_params(axis="x", integer=not (lag % 1).any(), min_n_ticks=1)
    canvas.legend(ax)
    unit = f"{series.times.unit}s" if series.times and series.times.unit else series.by
    within = "" if series.groups is None else f" within {series.groups.name}"
    xlabel = f"Lag ({unit if in_time else 'rows'})"
    return canvas.finish(ax, f"Autocorrelation{within}", xlabel, "Correlation of the residuals")
