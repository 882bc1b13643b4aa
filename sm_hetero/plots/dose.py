"""The plot of a dose-response curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_curve(
    observed: tuple[Array, Array],
    curve: pd.DataFrame,
    names: tuple[str, str],
    level: str,
    log_scale: bool,
    ax: Axes | None,
) -> Figure:
    """Draw the proportions, and a curve whose index is the dose."""
    ax = canvas.axes(ax)
    dose = curve.index.to_numpy()
    style = {"color": canvas.VERMILION, "alpha": 0.2, "linewidth": 0, "label": f"{level} interval"}
    ax.fill_between(dose, curve["lower"], curve["upper"], **style)  # type: ignore[arg-type]
    ax.plot(dose, curve["probability"], color=canvas.VERMILION, label="fitted")
    canvas.points(ax, *observed, label="observed", clip_on=False)
    if log_scale:
        ax.set_xscale("log")
        plain = canvas.matplotlib_part("ticker").FuncFormatter(lambda value, _: f"{value:g}")
        ax.xaxis.set_major_formatter(plain)
        if dose.max() < 20 * dose.min():
            ax.xaxis.set_minor_formatter(plain)
    ax.set_ylim(0, 1)
    canvas.legend(ax)
    return canvas.finish(ax, "Dose response", names[0], f"Proportion {names[1]}")
