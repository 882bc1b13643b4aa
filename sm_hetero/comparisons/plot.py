"""The plot of marginal means over the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.means import means_table
from sm_hetero.design.columns import is_number
from sm_hetero.display import wrap
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas
from sm_hetero.plots.styles import line_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINES = 24


@checked
def plot_means(
    res: RegressionResults,
    by: str | Sequence[str],
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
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

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ C(Region)", smh.datasets.education(), groups="Region").fit()
    >>> figure = res.plot_means("Region")
    """
    cells = Cells.of(res, by, at)
    table, sample = means_table(cells, alpha), cells.estimates.fit.sample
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
    room = width * min(0.6 / len(lines), 0.3)
    for number, (line, style) in enumerate(zip(lines, line_styles(len(lines)), strict=True)):
        colour, marker = style
        shift = (number - (len(lines) - 1) / 2) * room
        rows = np.flatnonzero(shown & (observed[:, 1:] == line).all(axis=1))
        jitter = 0.7 * room * (np.arange(len(rows)) * 0.618034 % 1 - 0.5)
        x, shade = abscissae[rows] + shift + jitter, colour if others else canvas.GREY
        canvas.points(ax, x, sample.y[rows], shade, marker=marker, alpha=0.25)
        members = np.flatnonzero(line_of.ravel() == number)
        members = members[np.argsort(stations[cells.positions[members, 0]])]
        means, x = table.iloc[members], stations[cells.positions[members, 0]] + shift
        ax.vlines(x, means["lower"], means["upper"], color=colour, linewidth=2, zorder=5)
        levels = (cells.grid.axes[name].values[i] for name, i in zip(others, line, strict=True))
        label = ", ".join(f"{name} = {level}" for name, level in zip(others, levels, strict=True))
        ax.plot(
            x,
            means["mean"].to_numpy(),
            color=colour,
            marker=marker,
            markersize=6,
            markeredgecolor="white",
            linestyle="-" if others or not width else "none",
            label=canvas.entry(label),
            zorder=4,
        )
    if others:
        canvas.legend(ax, columns=4)
    title = f"Marginal means with {100 * (1 - alpha):g}% intervals"
    figure = canvas.finish(ax, title, first, sample.response)
    if notes := cells.averaging_notes():
        _subtitle(ax, wrap(" ".join(notes)))
    return figure


def _lay_out(ax: Axes, cells: Cells, places: Array) -> tuple[Array, Array, float]:
    """Return where the means and the data's rows stand, and how far they may be spread."""
    axis, column = cells.grid.axes[cells.by[0]], cells.reference.column(cells.by[0])
    if not axis.is_factor and column is not None and is_number(column):
        return np.array(axis.values, dtype=float), column.to_numpy(float), 0.0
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
