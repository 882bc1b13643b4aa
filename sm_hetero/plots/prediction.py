"""The plot of the fitted mean along one regressor, with its bands."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.plot_data import MAX_PANELS
from sm_hetero.diagnostics.prediction_bands import Along, BandedCurve, Interval
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas
from sm_hetero.plots.styles import line_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_BANDS = len(canvas.PALETTE)
_DASHES = ("--", ":", "-.")


@checked
def plot_prediction(
    res: RegressionResults,
    against: str | None = None,
    alpha: float = 0.05,
    ax: Axes | Sequence[Axes] | None = None,
    *,
    by: Any = None,
    errors: str = "normal",
) -> Figure:
    """
    Plot the fitted mean along one regressor, with its confidence and prediction bands.

    Other regressors are held at their means, and the points are adjusted to match. Each level of
    a factor that interacts with the regressor gets its own line, and a number that does keeps its
    own values. The prediction band follows the fitted variance: there is one for each group, and
    a bar for each row where the variance depends on other numbers. The bands use the fit's own
    covariance and degrees of freedom, as ``get_prediction`` does. What cannot be worked out between
    values that lie far apart, such as weights given row by row, is drawn as bars too.

    With known variances each point has its error bar, and the prediction band is that of a row's
    true value: it takes in any excess, but not the row's own error.

    Up to six groups share the axes, and up to 24 get a panel each. With more, or with a single
    ``ax`` for them all, the lines are drawn without their bands.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    against : str, optional
        A numeric regressor. By default, the first.
    alpha : float
        One less the confidence level.
    ax : Axes or sequence of Axes, optional
        Where to draw. A sequence gives each group a panel, however few they are.
    by : str or list of str, optional
        A factor whose levels get their own lines although it does not interact with the regressor.
    errors : {"normal", "empirical"}
        Where the prediction band comes from, as in ``get_prediction``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), variance=smh.Power("X1")).fit()
    >>> figure = res.plot_prediction()
    """
    adapter = adapt(res).with_dummies("plot_prediction()")
    along, predictor = Along.of(adapter.view, against, by), adapter.predictor.assuming(errors)
    level, groups = f"{100 * (1 - alpha):g}%", along.bands()
    count = 1 if groups is None else len(groups)
    several_given = np.size(np.array(ax, dtype=object)) > 1
    if several_given or (ax is None and MAX_BANDS < count <= MAX_PANELS):
        along = replace(along, lines=groups)
        return _draw_panels(ax, along, along.curves(groups, predictor, alpha), level)
    only, (y_name, y) = canvas.panels(ax, 1, 1)[0], along.points()
    canvas.error_bars(only, along.x, y, along.view.fit.known_variances)
    lines = along.curves(along.lines, predictor, alpha)
    if len(lines) > MAX_BANDS:
        _draw_lines(only, along.x, y, lines)
        return canvas.finish(only, "Fitted means", along.name, y_name)
    bands = lines if count > MAX_BANDS else along.curves(groups, predictor, alpha)
    _draw_bands(only, along.x, y, lines, bands, level)
    canvas.legend(only, columns=2)
    return canvas.finish(only, "Prediction", along.name, y_name)


def _draw_panels(given: Any, along: Along, curves: list[BandedCurve], level: str) -> Figure:
    """Give each group its own axes, all on the same scales."""
    across, (y_name, y) = math.ceil(math.sqrt(len(curves))), along.points()
    axes = canvas.panels(given, len(curves), across, size=(2.6, 2.2), sharey=True)
    for ax, curve in zip(axes, curves, strict=True):
        unnamed = [replace(curve, label="")]
        known = along.view.fit.known_variances
        canvas.error_bars(ax, along.x[curve.rows], y[curve.rows], known, curve.rows)
        _draw_bands(ax, along.x, y, unnamed, unnamed, level)
        ax.update_datalim([(along.x.min(), y.min()), (along.x.max(), y.max())])
        names = ("", "") if given is None else (along.name, y_name)
        figure = canvas.finish(ax, curve.label, *names)
    if given is None:
        figure.supxlabel(canvas.literal(along.name), fontsize="medium")
        figure.supylabel(canvas.literal(y_name), fontsize="medium")
        handles, labels = axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False)
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return figure


def _draw_lines(ax: Axes, x: Array, y: Array, lines: list[BandedCurve]) -> None:
    for line, (colour, marker) in zip(lines, line_styles(len(lines)), strict=True):
        canvas.points(ax, x[line.rows], y[line.rows], colour, marker=marker, alpha=0.3)
        _draw_mean(ax, line, colour)
    if len(lines) <= MAX_PANELS:
        canvas.legend(ax, columns=4)


def _draw_bands(
    ax: Axes, x: Array, y: Array, lines: list[BandedCurve], bands: list[BandedCurve], level: str
) -> None:
    """Give each line's colour to all that belongs to it; under a single line, each band its own."""
    colours = canvas.PALETTE[: len(lines)] if len(lines) > 1 else ()
    owners = [next(i for i, line in enumerate(lines) if b.rows[0] in line.rows) for b in bands]
    for place, (band, (colour, marker)) in enumerate(
        zip(bands, line_styles(len(bands)), strict=True)
    ):
        colour = colours[owners[place]] if colours else colour
        canvas.points(ax, x[band.rows], y[band.rows], colour, marker=marker)
        label = f"{level} prediction, {band.label}" if band.label else f"{level} prediction"
        dashes = _DASHES[owners[:place].count(owners[place]) % len(_DASHES)]
        _draw_band(ax, band.prediction, colour, label, dashes if len(bands) > 1 else None)
    for place, line in enumerate(lines):
        label = "" if place else f"{level} for the mean"
        _draw_band(ax, line.confidence, colours[place] if colours else canvas.GREY, label)
        _draw_mean(ax, line, colours[place] if colours else "k")


def _draw_mean(ax: Axes, line: BandedCurve, colour: str) -> None:
    mean, label = line.confidence, canvas.entry(line.label)
    ax.plot(mean.x, mean.centre, "-" if mean.is_smooth else ".", color=colour, label=label)


def _draw_band(
    ax: Axes, interval: Interval, colour: str, label: str, dashes: str | None = None
) -> None:
    """Shade a band, or with ``dashes`` draw its edges."""
    x, lower, upper = interval.x, interval.lower, interval.upper
    label = canvas.entry(label)
    if not interval.is_smooth:
        ax.vlines(x, lower, upper, color=colour, alpha=0.3, label=label)
    elif dashes:
        ax.plot(x, lower, x, upper, color=colour, linewidth=1, linestyle=dashes)[0].set_label(label)
    else:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)
