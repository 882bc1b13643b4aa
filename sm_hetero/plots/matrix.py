"""The scatterplot matrix."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.data_tables import numeric_frame
from sm_hetero.errors import HeteroError
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_VARIABLES = 12


@checked
def plot_scatter_matrix(data: Any, columns: Any = None, ax: Any = None) -> Figure:
    """
    Plot each pair of numeric variables, as the picture of :func:`correlations`.

    The scatterplots stand below the diagonal, each variable's histogram on it, and the
    correlations above it. Each pair uses the rows where both are present.

    Parameters
    ----------
    data : DataFrame or RegressionResults
        A frame; or a fit, for the model's variables on the rows that it kept.
    columns : list of str, optional
        Between 2 and 12 columns or expressions to plot.
    ax : square array of Axes, optional
        Where to draw, with a row and a column for each variable.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import sm_hetero as smh
    >>> figure = smh.plot_scatter_matrix(smh.datasets.education(), ["Y", "X1", "np.log(X2)"])
    """
    frame = numeric_frame(data, columns)
    count, values, names = frame.shape[1], frame.to_numpy(), list(map(canvas.literal, frame))
    if not 2 <= count <= MAX_VARIABLES:
        raise HeteroError(
            f"A scatterplot matrix takes 2 to {MAX_VARIABLES} variables, and there are {count}. "
            "Choose them with columns=."
        )
    side = max(1.5, 5.5 / count)
    grid = canvas.panels(ax, count**2, across=count, size=(side, side)).reshape(count, count)
    correlation = frame.corr().to_numpy()
    for i, j in product(range(count), repeat=2):
        panel = grid[i, j]
        if i < j:
            text = f"r = {correlation[i, j]:.2f}" if np.isfinite(correlation[i, j]) else ""
            panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes)
            panel.set_axis_off()
            continue
        if i == j:
            canvas.histogram(panel, values[:, j])
            panel.set_yticks([])
            panel.spines["left"].set_visible(False)
        else:
            small = {"markersize": 3} if len(values) <= canvas.MANY_POINTS else {}
            canvas.points(panel, values[:, j], values[:, i], canvas.BLUE, **small)
            panel.sharex(grid[j, j])
            panel.locator_params(axis="y", nbins=3)
        panel.locator_params(axis="x", nbins=3)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize="small", labelbottom=i == count - 1, labelleft=j == 0)
        panel.set(xlabel=names[j] if i == count - 1 else "", ylabel=names[i] if j == 0 else "")
    return grid[0, 0].figure.figure
