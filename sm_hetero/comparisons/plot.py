"""The plot of marginal means over the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.letters import meaning_of_letters
from sm_hetero.comparisons.means import means_table
from sm_hetero.display import wrap
from sm_hetero.errors import DataError, HeteroError, listing
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas
from sm_hetero.plots.styles import line_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINES = 24
_CURVE_POINTS = 200


@checked
def plot_means(
    res: RegressionResults,
    by: str | Sequence[str],
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
    back_transform: bool = False,
    letters: bool | Literal["tukey", "holm", "bonferroni", "none"] = False,
) -> Figure:
    """
    Plot the marginal means and their confidence intervals over the data.

    The points are the responses as observed. The means are adjusted for the rest of the model,
    so they need not lie in the middle of their points.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    by : str or list of str
        The factor along the horizontal axis. With a second, each of its levels gets a line; with
        more, each of their combinations. A covariate may be named too, with its values in ``at``.
    at : dict, optional
        Values for covariates, or levels for factors, as for :func:`marginal_means`.
    alpha : float
        One less the confidence level.
    ax : Axes, optional
        Where to draw.
    back_transform : bool
        Draw the data and the means on the response's original scale, as for
        :func:`marginal_means`.
    letters : bool or {"tukey", "holm", "bonferroni", "none"}
        Write the letters of :func:`marginal_means` above the intervals.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ C(Region)", smh.datasets.education(), groups="Region").fit()
    >>> figure = res.plot_means("Region")
    """
    cells = Cells.of(res, by, at, back_transform=back_transform)
    table, sample = means_table(cells, alpha, letters), cells.estimates.fit.sample
    back = cells.transform
    y = back.invert(sample.y) if back else sample.y
    first, *others = cells.by
    lines, line_of = np.unique(cells.positions[:, 1:], axis=0, return_inverse=True)
    if len(lines) > MAX_LINES:
        raise HeteroError(
            f"The plot would have {len(lines):,} lines, and has room for {MAX_LINES}. Name the "
            "factor with the most levels first, or choose some levels with at=."
        )
    ax = canvas.axes(ax)
    observed = np.column_stack([cells.reference.places(cells.grid, name) for name in cells.by])
    stations, abscissae, width = _lay_out(ax, cells, observed[:, 0])
    shown = ~np.isnan(abscissae) & _at_chosen_levels(cells)
    between = None if width else _between(res, cells)
    room = width * min(0.6 / len(lines), 0.3)
    for number, (line, style) in enumerate(zip(lines, line_styles(len(lines)), strict=True)):
        colour, marker = style
        shift = (number - (len(lines) - 1) / 2) * room
        rows = np.flatnonzero(shown & (observed[:, 1:] == line).all(axis=1))
        jitter = 0.7 * room * (np.arange(len(rows)) * 0.618034 % 1 - 0.5)
        x, shade = abscissae[rows] + shift + jitter, colour if others else canvas.GREY
        canvas.points(ax, x, y[rows], shade, marker=marker, alpha=0.25)
        members = np.flatnonzero(line_of.ravel() == number)
        members = members[np.argsort(stations[cells.positions[members, 0]])]
        means, x = table.iloc[members], stations[cells.positions[members, 0]] + shift
        _draw_intervals(ax, x, means, colour)
        levels = (cells.grid.axes[name].values[i] for name, i in zip(others, line, strict=True))
        label = ", ".join(f"{name} = {level}" for name, level in zip(others, levels, strict=True))
        path = x, means["mean"].to_numpy()
        if between is not None:
            path = _curve(between, line, *path)
        ax.plot(
            *path,
            markevery=np.searchsorted(path[0], x).tolist(),
            color=colour,
            marker=marker,
            markersize=6,
            markeredgecolor="white",
            linestyle="-" if between or (others and width) else "none",
            label=canvas.entry(label),
            zorder=4,
        )
    if others:
        canvas.legend(ax, columns=4)
    kind = "Marginal" if back is None else "Geometric" if back.is_log else "Back-transformed"
    title = f"{kind} means with {100 * (1 - alpha):g}% intervals"
    figure = canvas.finish(ax, title, first, back.original if back else sample.response)
    notes = cells.averaging_notes() + ([meaning_of_letters(alpha)] if letters else [])
    if endless := table.index[np.isinf(table[["lower", "upper"]]).any(axis=1)].tolist():
        notes.append(f"The interval is unbounded for {listing(endless)}.")
    if notes:
        _subtitle(ax, wrap(" ".join(notes)))
    return figure


def _draw_intervals(ax: Axes, x: Array, means: pd.DataFrame, colour: str) -> None:
    """Draw the bars, with any letters above them. One with no end runs to the edge."""
    lower, upper = means["lower"].to_numpy(), means["upper"].to_numpy()
    if np.isinf([lower, upper]).any():
        ax.update_datalim(np.column_stack([x, means["mean"]]))
        ax.autoscale_view()
        bottom, top = ax.get_ylim()
        lower, upper = np.nan_to_num([lower, upper], nan=np.nan, neginf=bottom, posinf=top)
    ax.vlines(x, lower, upper, color=colour, linewidth=2, zorder=5)
    for place, text in zip(zip(x, upper, strict=True), means.get("letters", ()), strict=False):
        ax.annotate(text, place, (0, 3), textcoords="offset points", ha="center", color=colour)


def _between(res: RegressionResults, cells: Cells) -> Cells | None:
    """Return cells all along the covariate; None if the model has no value between its own."""
    values = np.array(cells.grid.axes[cells.by[0]].values, dtype=float)
    along = np.union1d(values, np.linspace(values.min(), values.max(), _CURVE_POINTS))
    at = cells.reference.chosen | {cells.by[0]: along}
    try:
        return Cells.of(res, cells.by, at, back_transform=cells.transform is not None)
    except DataError:
        return None


def _curve(between: Cells, line: Array, x: Array, means: Array) -> tuple[Array, Array]:
    """Return the points that draw one line through its means, which suffice if it is straight."""
    members = (between.positions[:, 1:] == line).all(axis=1)
    rows, solution = between.rows[members], between.estimates.fit.solution
    heights = np.where(solution.broken_relations(rows).any(axis=1), np.nan, rows @ solution.params)
    heights = between.transform.invert(heights) if between.transform else heights
    along = np.array(between.grid.axes[between.by[0]].values)
    is_straight = np.abs(np.interp(along, x, means) - heights).max() <= 1e-9 * np.ptp(heights)
    return (x, means) if is_straight else (along, heights)


def _lay_out(ax: Axes, cells: Cells, places: Array) -> tuple[Array, Array, float]:
    """Return where the means and the data's rows stand, and how far they may be spread."""
    axis, column = cells.grid.axes[cells.by[0]], cells.reference.column(cells.by[0])
    if not axis.is_factor and all(isinstance(value, Real) for value in axis.values):
        rows = np.full(len(places), np.nan) if column is None else column.to_numpy(float)
        return np.array(axis.values, dtype=float), rows, 0.0
    canvas.name_ticks(ax, [str(level) for level in axis.values])
    ax.set_xlim(-0.6, len(axis) - 0.4)
    return np.arange(len(axis)), np.where(places < 0, np.nan, places), 1.0


def _at_chosen_levels(cells: Cells) -> Array:
    """Mark the data's rows that have the levels chosen with ``at``."""
    marked = np.ones(len(cells.estimates.fit.sample), dtype=bool)
    for name in cells.reference.chosen:
        if cells.grid.axes[name].is_factor:
            marked &= cells.reference.places(cells.grid, name) >= 0
    return marked


def _subtitle(ax: Axes, text: str) -> None:
    """Write a remark between the title and the axes."""
    style: dict[str, Any] = {"fontsize": "small", "color": canvas.GREY, "va": "bottom"}
    ax.annotate(canvas.literal(text), (0, 1), (0, 3), "axes fraction", "offset points", **style)
    height = 8 + 11 * len(text.splitlines())
    ax.set_title(ax.get_title("left"), loc="left", pad=height, fontsize="medium", fontweight="bold")
