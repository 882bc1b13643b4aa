"""Plots of a search's course."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_steps(moves: Sequence[str], values: Sequence[float], name: str, ax: Axes | None) -> Figure:
    """Draw a criterion after each move."""
    ax = canvas.axes(ax)
    ax.plot(values, "o-", color=canvas.BLUE)
    canvas.name_ticks(ax, moves)
    return canvas.finish(ax, "Stepwise selection", "Step", name)


def draw_subsets(sizes: Array, values: Array, chosen: int, name: str, ax: Axes | None) -> Figure:
    """Draw a criterion against the size, with a line through each size's first subset."""
    ax = canvas.axes(ax)
    first = np.unique(sizes, return_index=True)[1]
    ax.plot(sizes[first], values[first], color=canvas.BLUE, linewidth=1)
    canvas.points(ax, sizes, values)
    canvas.label_points(ax, sizes, values, {chosen: "chosen"})
    ax.locator_params(axis="x", integer=True)
    return canvas.finish(ax, "Best subsets", "Number of terms", name)
