"""What every plot shares: the import of matplotlib, the colours, points and labels."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_hetero.diagnostics.plot_data import PlotAxis
from sm_hetero.errors import HeteroError, counted
from sm_hetero.linalg.qr import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, VERMILION = PALETTE[:2]
GREY = "#777777"
MARKERS = "os^Dv<"
SIZE = (6.0, 4.0)
_BARS = "±1 known standard error"
MANY_POINTS = 2_000
_MAX_TICKS = 30
_MAX_BARS = 60


class MissingExtraError(HeteroError, ImportError):
    """matplotlib is not installed."""


def matplotlib_part(name: str) -> Any:
    """Import a module of matplotlib, or say how to get it."""
    try:
        return importlib.import_module(f"matplotlib.{name}")
    except ImportError as error:
        raise MissingExtraError(
            "Plots need matplotlib, which the extra 'plot' (sm_hetero[plot]) brings. Run "
            "pip install '.[plot]' in a clone of sm_hetero, or pip install matplotlib."
        ) from error


def axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or new ones."""
    if ax is not None:
        return ax
    return matplotlib_part("pyplot").subplots(figsize=SIZE, layout="constrained")[1]


def panels(
    ax: Any, count: int, across: int, size: tuple[float, float] = (4.0, 3.2), sharey: bool = False
) -> Array:
    """Return the user's axes as a flat array, or new ones of this ``size``, ``across`` to a row."""
    if ax is not None:
        given = np.ravel(ax)
        if len(given) != count:
            raise HeteroError(
                f"This plot has {counted(count, 'panel')}, so ax must hold as many Axes; got "
                f"{len(given)}."
            )
        return given
    if count == 1:
        return np.array([axes(None)])
    down = math.ceil(count / across)
    figsize = (size[0] * across, size[1] * down)
    grid = matplotlib_part("pyplot").subplots(
        down, across, figsize=figsize, sharey=sharey, layout="constrained"
    )[1]
    for spare in grid.flat[count:]:
        spare.remove()
    return grid.ravel()[:count]


def literal(text: Any) -> str:
    """Keep matplotlib from reading a user's label as mathematics."""
    return str(text).replace("$", r"\$")


def entry(text: str) -> str:
    """Make a user's label fit for a legend, which would skip one that starts with an underscore."""
    return literal(f" {text}" if text.startswith("_") else text)


def finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Figure:
    """Label the axes, and return their figure."""
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure.figure


def legend(ax: Axes, columns: int = 3) -> None:
    """Put the legend below the axes, where it hides no point."""
    drawn = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.16),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    for text in drawn.get_texts():
        text.set_text(text.get_text().lstrip())


def points(ax: Axes, x: Array, y: Array, colour: str = BLUE, **style: Any) -> None:
    """Draw every point; many of them small, faint and as one image."""
    many = len(x) > MANY_POINTS
    usual: dict[str, Any] = {
        "marker": "o",
        "markersize": 1.5 if many else 4.5,
        "markeredgewidth": 0,
        "alpha": 0.3 if many else 0.75,
    }
    ax.plot(x, y, linestyle="none", color=colour, rasterized=many, **(usual | style))


def error_bars(
    ax: Axes, x: Array, y: Array, variances: Array | None, rows: Array | slice = slice(None)
) -> None:
    """Give some rows, drawn at x and y, a bar of one standard error each way if that is known."""
    if variances is not None and len(x) <= MANY_POINTS:
        is_first = _BARS not in ax.get_legend_handles_labels()[1]
        style: dict[str, Any] = {"ecolor": GREY, "elinewidth": 0.8, "capsize": 2, "zorder": 1.5}
        ax.errorbar(x, y, np.sqrt(variances[rows]), fmt="none", label=_BARS * is_first, **style)


def histogram(ax: Axes, values: Array) -> tuple[int, float]:
    """Draw the counts of the values that are present; return their number and the bars' width."""
    present = values[~np.isnan(values)]
    bars = min(math.ceil(2 * len(present) ** (1 / 3)), _MAX_BARS)  # Rice's rule
    edges = ax.hist(present, max(bars, 1), color=BLUE, alpha=0.75, edgecolor="white")[1]
    return len(present), float(edges[1] - edges[0])


def label_points(ax: Axes, x: Array, y: Array, labels: Mapping[int, str]) -> None:
    """Mark the flagged rows, and write their names where there is room, the first ones first."""
    from sm_hetero.plots.labels import LabelPlacer  # it needs matplotlib, which is optional

    rows = [row for row in labels if not np.isnan(y[row])]
    points(ax, x[rows], y[rows], VERMILION, marker="D", alpha=1)
    style: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "fontsize": "small",
        "in_layout": False,
    }
    names = [
        ax.annotate(
            literal(labels[row]), (x[row], y[row]), (0, 9), textcoords="offset points", **style
        )
        for row in rows
    ]
    if names:
        ax.add_artist(LabelPlacer(ax, names))


def log_axis(ax: Axes, name: str, values: Array, least: float = 0.0) -> None:
    """Make the axis "x" or "y" logarithmic; if a value is not positive, linear below ``least``."""
    ticker, axis = matplotlib_part("ticker"), getattr(ax, f"{name}axis")
    set_scale, top = getattr(ax, f"set_{name}scale"), np.abs(values).max()
    inches = (ax.bbox.width if name == "x" else ax.bbox.height) / ax.figure.dpi
    if values.min() > 0:
        set_scale("log")
        low, high = np.log10([values.min(), top])
        powers = 10 ** np.arange(np.floor(low) - 1, high + 1)
        choices = [np.outer(powers, steps).ravel() for steps in ((1, 2, 5), (1, 3))]
        if high - low < 1:
            even = [ticker.MaxNLocator(n).tick_values(values.min(), top) for n in (6, 4, 3, 2)]
            even = [ticks[(ticks >= values.min()) & (ticks <= top)] for ticks in even]
            choices = [ticks for ticks in even if len(ticks) > 1] + choices
    else:
        low, high = np.floor(np.log10(least)), np.log10(top)
        set_scale("symlog", linthresh=10**low, linscale=0.5)
        powers, choices = 10 ** np.arange(low, high + 1), []
    decade = 0.9 * inches / max(high - low + (values.min() <= 0), 1e-9)
    choices += [powers[::step] for step in range(1, len(powers) + 1)]

    def has_room(ticks: Array) -> bool:
        letters = max(len(f"{tick:g}") for tick in ticks) if name == "x" else 1
        return bool((np.diff(np.log10(ticks)) * decade > 0.1 * (letters + 1)).all())

    ticks = next(filter(has_room, choices))
    if values.min() <= 0:  # zero stands half a decade from the first power
        ticks = ticks if has_room(np.array([ticks[0] / 3, ticks[0]])) else ticks[1:]
        ticks = np.r_[-ticks, 0, ticks]
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def name_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Name the positions 0, 1, 2 and so on, as many of them as there is room for."""
    step = -(-len(names) // _MAX_TICKS)
    shown = [literal(name) for name in names[::step]]
    letters_that_fit = 13 * ax.bbox.width / ax.figure.dpi
    crowded = len(shown) * max(map(len, shown)) > letters_that_fit
    ax.set_xticks(range(0, len(names), step), shown, rotation=90 if crowded else 0)


def positions(ax: Axes, axis: PlotAxis) -> Array:
    """Return where the rows stand; groups get ticks, and are spread so that points show."""
    if axis.levels is None:
        return axis.values
    name_ticks(ax, axis.levels)
    ax.set_xlim(-0.6, len(axis.levels) - 0.4)
    return axis.values + 0.4 * (np.arange(len(axis.values)) * 0.618034 % 1 - 0.5)
