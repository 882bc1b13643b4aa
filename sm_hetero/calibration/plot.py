"""The plot of a calibration: the curve with its band and limits, and the relative errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.calibration.band import ReadingBand, UnknownVarianceError
from sm_hetero.calibration.curve import Curve
from sm_hetero.calibration.limits import Limits, check_risks, find_limits
from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDE = 50  # values that span this factor get a log axis
_LIMIT_STYLES = (
    ("critical value", ":", canvas.GREY),
    ("detection limit", "--", canvas.VERMILION),
    ("quantitation limit", "-.", canvas.PALETTE[2]),
)


@dataclass(frozen=True, eq=False)
class _Margins:
    """Half-widths of the prediction interval: along the curve, or only at the standards."""

    x: Array
    half: Array
    is_band: bool

    def draw(self, ax: Axes, centre: Array | float, half: Array, label: str = "") -> None:
        """Shade the band, or draw a bar at each standard."""
        edges = self.x, centre - half, centre + half
        if self.is_band:
            ax.fill_between(*edges, color=canvas.BLUE, alpha=0.2, linewidth=0, label=label)
        else:
            ax.vlines(*edges, color="#CCE3F0", linewidth=7, label=label, zorder=1)


@checked
def plot_calibration(
    res: RegressionResults,
    alpha: float = 0.05,
    beta: float = 0.05,
    k: float = 3,
    *,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
    """
    Plot a calibration curve with its prediction band and its limits, above the relative errors.

    The lower panel shows each back-calculated standard as a percentage error, inside the band on
    the same scale. A model that has no detection limits is drawn without them. If the variance is
    known only at the standards, each has a bar in place of the band.

    Parameters
    ----------
    res : RegressionResults
        A fit to the standards, as for :func:`inverse_prediction`, with weights of any kind.
    alpha, beta, k : float
        As for :func:`detection_limits`. The band is two-sided, with the level 1 − α.
    log : bool, optional
        Whether the axes are logarithmic; they stay linear near zero, so that blanks show. By
        default they are if the standards and the limits span a factor of 50.
    ax : Axes or pair of Axes, optional
        Where to draw. A single one gets the upper panel alone.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> made_up = {"conc": [0, 1, 2, 3, 4, 5], "area": [0.2, 2.1, 3.8, 6.3, 7.9, 10.1]}
    >>> figure = smh.ols("area ~ conc", made_up).fit().plot_calibration()
    """
    check_risks(alpha, beta, k)
    curve = Curve.of(res)
    band, limits = _band_and_limits(curve, alpha, beta, k)
    styled = zip(limits[1:], _LIMIT_STYLES, strict=True) if limits else ()
    shown = {limit: style for limit, style in styled if 0 < limit <= 2 * curve.span[1]}
    levels = curve.mean.data
    sizes = np.abs([*levels[levels != 0], *shown])
    log = bool(levels[0] >= 0 and sizes.max() >= _WIDE * sizes.min()) if log is None else log
    grid = _grid(levels, list(shown), log)
    grid = grid[(grid >= curve.mean.grid[0]) & (grid <= curve.mean.grid[-1])]
    if band is None:
        margins = _Margins(
            curve.rows.standards, curve.predictor.band(None).margin(alpha / 2), False
        )
    else:
        margins = _Margins(grid, band.at(grid, alpha / 2).margin, True)

    top, *bottom = panels = _panels(ax)
    for panel in panels if log else ():
        canvas.log_axis(panel, "x", grid, sizes.min())
    _draw_curve(top, curve, grid, margins, f"{100 * (1 - alpha):g}% prediction", log)
    for panel in bottom:
        _draw_errors(panel, curve, margins, None if limits is None else 100 / k)
    for limit, (name, style, colour) in shown.items():
        label = f"{name} {float(f'{limit:.3g}'):g}"
        for panel in panels:
            panel.axvline(limit, linestyle=style, color=colour, label=label)
    panels[-1].legend(
        *top.get_legend_handles_labels(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.3 if bottom else -0.16),
        ncols=2 if shown else 3,
        frameon=False,
        fontsize="small",
    )
    title = "Calibration" if limits else "Calibration (this model gives no detection limits)"
    return canvas.finish(top, title, "" if bottom else curve.name, curve.fit.sample.response)


def _band_and_limits(
    curve: Curve, alpha: float, beta: float, k: float
) -> tuple[ReadingBand | None, Limits | None]:
    try:
        band = ReadingBand.of(curve)
    except UnknownVarianceError:
        return None, None
    try:
        return band, find_limits(band, alpha, beta, k, 1)
    except EstimationError:
        return band, None


def _grid(levels: Array, limits: list[float], log: bool) -> Array:
    """Return points that cover the standards and the limits, closely on either kind of axis."""
    marks = np.concatenate([levels, limits])
    grid = np.linspace(marks.min() if log or not limits else min(levels[0], 0), marks.max(), 200)
    if log and (positive := marks[marks > 0]).size:
        start = positive.min() / (10 if levels[0] <= 0 else 1.5 if limits else 1)
        grid = np.union1d(grid, np.geomspace(start, positive.max(), 300))
    return grid


def _panels(ax: Any) -> list[Axes]:
    if ax is not None:
        return list(canvas.panels(ax, 1 if np.size(ax) == 1 else 2, 1))
    subplots = canvas.matplotlib_part("pyplot").subplots
    layout = {"figsize": (6.0, 6.0), "height_ratios": (5, 3), "layout": "constrained"}
    return list(subplots(2, sharex=True, **layout)[1])


def _draw_curve(
    ax: Axes, curve: Curve, grid: Array, margins: _Margins, label: str, log: bool
) -> None:
    y, line, centre = curve.fit.sample.y, curve.mean.function(grid), curve.mean.function(margins.x)
    # The response is resolved down to its noise, and needs no log if it spans little more.
    least = max(np.abs(line).min(), np.nanmin(margins.half, initial=np.inf) / 2)
    if log and least > 0 and np.abs(line).max() > _WIDE / 2 * least:
        canvas.log_axis(
            ax, "y", np.concatenate([y, line, centre - np.nan_to_num(margins.half)]), 3 * least
        )
    canvas.points(ax, curve.rows.standards, y, label="standards", zorder=3)
    canvas.error_bars(ax, curve.rows.standards, y, curve.fit.known_variances)
    ax.plot(grid, line, color="black", linewidth=1, label="fitted")
    margins.draw(ax, centre, margins.half, label)


def _draw_errors(ax: Axes, curve: Curve, margins: _Margins, tolerance: float | None) -> None:
    """Draw the standards' errors and the band as percentages of x, which a blank has none of."""
    standards, at = (np.where(x == 0, np.nan, x) for x in (curve.rows.standards, margins.x))
    errors = 100 * (curve.mean.invert(curve.fit.sample.y) - standards) / np.abs(standards)
    with np.errstate(divide="ignore", invalid="ignore"):
        half = 100 * margins.half / np.abs(at * curve.mean.slope(at))
    canvas.points(ax, standards, errors, zorder=3)
    margins.draw(ax, 0.0, half)
    ax.axhline(0, color="black", linewidth=1)
    # The band grows without end toward zero, so it cannot set the height.
    heights = np.abs([*errors, np.nanmin(half, initial=np.inf), tolerance or 0])
    reach = 1.3 * heights[np.isfinite(heights)].max() or 1.0
    ax.set_ylim(-reach, reach)
    canvas.finish(ax, "", curve.name, "Back-calculated error, %")
