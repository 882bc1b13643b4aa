"""The plot of one or several dose-response curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas
from sm_hetero.plots.styles import line_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class DoseCurve:
    """One level's observed doses and proportions, and its fitted curve, indexed by the dose."""

    label: str
    observed: tuple[Array, Array]
    fitted: pd.DataFrame
    median: float  # the ED50


def draw_curves(
    curves: Sequence[DoseCurve],
    names: tuple[str, str],
    level: str,
    log_scale: bool,
    natural_rate: float | None,
    controls: Array,
    ax: Axes | None,
) -> Figure:
    """Draw each curve with its band, its points and its ED50. Controls stand on the left edge."""
    ax = canvas.axes(ax)
    if len(curves) == 1:
        _draw_band(ax, curves[0], canvas.VERMILION, f"{level} interval")
        ax.plot(curves[0].fitted["probability"], color=canvas.VERMILION, label="fitted")
        canvas.points(ax, *curves[0].observed, label="observed", clip_on=False)
    else:
        _draw_levels(ax, curves)
    _mark_medians(ax, curves, (1 + (natural_rate or 0)) / 2)
    if log_scale:
        canvas.log_axis(ax, "x", curves[0].fitted.index.to_numpy())
    if natural_rate is not None:
        ax.axhline(natural_rate, color=canvas.GREY, linestyle=":", label="natural rate")
    if len(controls):
        ax.plot(
            np.zeros(len(controls)),
            controls,
            "D",
            color=canvas.GREY,
            markersize=4.5,
            transform=ax.get_yaxis_transform(),
            clip_on=False,
            label="zero dose",
        )
    ax.set_ylim(0, 1)
    canvas.legend(ax)
    title = "Dose response" + (f", with {level} intervals and ED50s" if len(curves) > 1 else "")
    return canvas.finish(ax, title, names[0], f"Proportion {names[1]}")


def _draw_band(ax: Axes, curve: DoseCurve, colour: str, label: str | None = None) -> None:
    band = curve.fitted
    ax.fill_between(
        band.index, band["lower"], band["upper"], color=colour, alpha=0.2, linewidth=0, label=label
    )


def _draw_levels(ax: Axes, curves: Sequence[DoseCurve]) -> None:
    for curve, (colour, marker) in zip(curves, line_styles(len(curves)), strict=True):
        _draw_band(ax, curve, colour)
        ax.plot(curve.fitted["probability"], color=colour, label=canvas.entry(curve.label))
        canvas.points(ax, *curve.observed, colour, marker=marker, clip_on=False)


def _mark_medians(ax: Axes, curves: Sequence[DoseCurve], half: float) -> None:
    """Drop a line from each curve to its ED50, if that is among the doses."""
    for curve, (colour, _) in zip(curves, line_styles(len(curves)), strict=True):
        if curve.fitted.index.min() <= curve.median <= curve.fitted.index.max():
            mark = ax.vlines(curve.median, 0, half, colour, "dashed", linewidth=1)
            if len(curves) == 1:
                mark.set(color=canvas.VERMILION, label=f"ED50 {float(f'{curve.median:.3g}'):g}")
