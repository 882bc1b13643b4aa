"""The plot of the fitted mean along one regressor, with its bands, and the numbers behind it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from sm_hetero.design.columns import is_number
from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.plot_data import curve_rows, fitted_sd, is_curve
from sm_hetero.diagnostics.view import View, mentions, view_of
from sm_hetero.errors import HeteroError, check_alpha, listing, nearest
from sm_hetero.linalg.qr import Array
from sm_hetero.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_BANDS = 6


@dataclass(frozen=True)
class Band:
    """Intervals along one regressor, for some of the rows."""

    label: str
    rows: Array
    x: Array
    centre: Array
    half: Array


@dataclass(frozen=True)
class BandsAlongRegressor:
    """The points, the band of the mean and the prediction bands, along one regressor."""

    x_name: str
    y_name: str
    x: Array
    y: Array
    means: list[Band]
    bands: list[Band]


def _regressor(view: View, against: str | None) -> tuple[str, Array]:
    """Return a numeric regressor's name and values."""
    terms = view.fit.sample.terms
    numeric = [
        name
        for name in view.table.numeric_columns()
        if any(mentions(term, name) for term in terms)
        and not _is_factor(view, name)
        and np.ptp(view.table.column(name).to_numpy())
    ]
    if against is None and not numeric:
        raise HeteroError("The model has no numeric regressor to draw a band along.")
    name, column = view.column(numeric[0] if against is None else against, "against")
    if not (any(mentions(term, name) for term in terms) and is_number(column)):
        raise HeteroError(f"{name!r} is not a numeric regressor.{nearest(name, numeric)}")
    return name, column.to_numpy()


def _is_factor(view: View, name: Any) -> bool:
    marked = any(re.search(rf"\bC\({re.escape(str(name))}\b", t) for t in view.fit.sample.terms)
    return marked or not is_number(view.table.column(name))


def _split(groups: Grouping | None, nobs: int) -> dict[str, Array]:
    """Return each group's name and rows, if they are few enough to draw apart."""
    if groups is None or len(groups) > MAX_BANDS:
        return {"": np.arange(nobs)}
    names = (f"{groups.name} {label}" for label in groups.labels)
    return {name: np.flatnonzero(groups.codes == code) for code, name in enumerate(names)}


def prediction_bands(
    view: View, cov: Array, against: str | None, alpha: float
) -> BandsAlongRegressor:
    """
    Follow the fit along one regressor, with the other columns at their means.

    Variables that interact with it keep their own values; a factor among them splits the bands.
    """
    check_alpha(alpha)
    sample, params = view.fit.sample, view.fit.solution.params
    name, x = _regressor(view, against)
    shared = [term for term in sample.terms if mentions(term, name) and term != name]
    others = [column for column in view.table.frame.columns if column != name]
    partners = [column for column in others if any(mentions(term, column) for term in shared)]
    held = np.ones(len(sample.names), dtype=bool)
    for term, span in sample.terms.items():
        held[span] = not any(mentions(term, variable) for variable in (name, *partners))
    means, quantile = sample.x.mean(axis=0), special.stdtrit(view.fit.df_resid, 1 - alpha / 2)

    def bands(groups: Grouping | None, sd: Array) -> list[Band]:
        found = []
        for label, members in _split(groups, len(x)).items():
            rows = curve_rows(x, members)
            design = np.where(held, means, sample.x[rows])
            half = quantile * np.sqrt(np.einsum("ij,ij->i", design @ cov, design) + sd[rows] ** 2)
            found.append(Band(label, members, x[rows], design @ params, half))
        return found

    factors = [partner for partner in partners if _is_factor(view, partner)]
    lines, sd = Grouping.read(factors, view.table) if factors else None, fitted_sd(view)
    adjusted = sample.y - sample.x @ (params * held) + means @ (params * held)
    y_name = sample.response
    if held.sum() > (sample.constant is not None):
        y_name += ", other regressors at their means"
    if unheld := [partner for partner in partners if partner not in factors]:
        y_name += f", at each row's {listing(unheld, quote=False)}"
    return BandsAlongRegressor(
        name, y_name, x, adjusted, bands(lines, 0 * sd), bands(lines or view.own_groups, sd)
    )


def plot_prediction(
    res: Any, against: str | None = None, alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """
    Plot the fitted mean along one regressor, with its confidence and prediction bands.

    Other regressors are held at their means, and the points are adjusted to match. The prediction
    band follows the fitted variance: one for each of up to six groups, and a bar for each row where
    it is not a function of the regressor. A variable that interacts with it keeps its own values.
    The bands use t on the residual degrees of freedom.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    against : str, optional
        A numeric regressor. By default, the first.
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
    >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), variance=smh.Power("X1")).fit()
    >>> figure = res.plot_prediction()
    """
    view = view_of(res)
    shown = prediction_bands(view, np.asarray(res.cov_params()), against, alpha)
    ax, level = canvas.axes(ax), f"{100 * (1 - alpha):g}%"
    for band, colour, marker in zip(shown.bands, canvas.PALETTE, canvas.MARKERS, strict=False):
        canvas.points(ax, shown.x[band.rows], shown.y[band.rows], colour, marker=marker)
        label = canvas.literal(f"{level} prediction{band.label and ', '}{band.label}")
        _draw_band(ax, band, colour, label, edges_only=len(shown.bands) > 1)
    for place, mean in enumerate(shown.means):
        _draw_band(ax, mean, canvas.GREY, "" if place else f"{level} for the mean", False)
        joined = is_curve(mean.centre)
        ax.plot(mean.x, mean.centre, "k-" if joined else "k.", linewidth=1.2)
    canvas.legend(ax, columns=2)
    return canvas.finish(ax, "Prediction", shown.x_name, shown.y_name)


def _draw_band(ax: Axes, band: Band, colour: str, label: str, edges_only: bool) -> None:
    lower, upper = band.centre - band.half, band.centre + band.half
    if not (is_curve(band.half) and is_curve(band.centre)):
        ax.vlines(band.x, lower, upper, color=colour, alpha=0.3, label=label)
    elif edges_only:
        ax.plot(band.x, lower, band.x, upper, color=colour, linewidth=1)[0].set_label(label)
    else:
        ax.fill_between(band.x, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)
