"""The numbers behind the plots, so that the plots only draw."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_hetero.design.columns import is_number
from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.table import FITTED
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.influence import flag_rows
from sm_hetero.diagnostics.track import Track, has_wide_gap
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import DataError, HeteroError, listing
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.inference.cov_types import plain_covariance
from sm_hetero.inference.prediction import Predictor
from sm_hetero.linalg.qr import Array

MAX_LABELS = 8
MAX_PANELS = 24
_MAX_LEVELS = 12  # with more, such a variable is probably cut into classes by its term
_CURVE_POINTS = 500


@dataclass(frozen=True)
class PlotAxis:
    """What the rows are plotted against: numbers or dates, or the codes of ``levels``."""

    name: str
    values: Array
    levels: list[str] | None = None

    @classmethod
    def of_groups(cls, groups: Grouping) -> PlotAxis:
        """Place each group at its own number."""
        parts = groups.labels.to_frame().itertuples(index=False, name=None)
        return cls(groups.name, groups.codes, [", ".join(map(str, label)) for label in parts])

    @classmethod
    def of_column(cls, name: str, column: pd.Series) -> PlotAxis:
        """Place numbers and dates at their values, and anything else in ordered groups."""
        if is_number(column) or column.dtype.kind == "M":
            return cls(name, column.to_numpy())
        with suppress(DataError):  # labels that show no order can still be drawn
            times = Times.of(name, column)
            return cls.of_groups(Grouping(times.codes, times.labels.rename(name)))
        return cls.of_groups(Grouping.cross([name], [column]))


def axis_of(view: View, against: Any = None, groups: Any = None) -> PlotAxis:
    """Read what to plot against; by default, the fitted values."""
    if groups is not None and against is not None:
        raise HeteroError("Give against= or groups=, not both.")
    if groups is not None:
        return PlotAxis.of_groups(view.groups(groups))
    if against is None or (isinstance(against, str) and against == FITTED):
        return PlotAxis(f"Fitted {view.fit.sample.response}", view.fit.fitted)
    return PlotAxis.of_column(*view.column(against, "against"))


def residual_axes(view: View, against: Any, groups: Any) -> list[PlotAxis]:
    """Read what each panel of residuals is plotted against."""
    if groups is None and isinstance(against, str) and against == "all" and "all" not in view.table:
        axes = _regressor_axes(view)
        if not axes:
            raise HeteroError("The model has no regressor to plot against. Name a column.")
    elif _is_list_of_names(view, against):
        axes = [axis_of(view, name, groups) for name in against]
    else:
        axes = [axis_of(view, against, groups)]
    if len(axes) > MAX_PANELS:
        raise HeteroError(
            f"{len(axes)} panels are too many to read. Name up to {MAX_PANELS} columns in against=."
        )
    return axes


def _regressor_axes(view: View) -> list[PlotAxis]:
    """Return an axis for each variable of the terms; numbers that name levels count as groups."""
    recipe, axes = view.fit.sample.recipe, []
    factors = recipe.factors.values() if recipe else ()
    numeric = {name for f in factors if f.levels is None for name in f.expression.columns}
    for name in view.regressor_variables:
        column = view.table.column(name) if name in view.table else view.column(name, "against")[1]
        if column.ndim > 1 or column.nunique() < 2:
            continue
        as_levels = recipe is not None and name not in numeric and column.nunique() <= _MAX_LEVELS
        axes.append(PlotAxis.of_column(name, column.astype("category") if as_levels else column))
    return axes


def _is_list_of_names(view: View, against: Any) -> bool:
    """Tell a list of columns from a list with a label for each row."""
    if not isinstance(against, (list, tuple, pd.Index)) or not len(against):
        return False
    if not all(isinstance(item, str) for item in against):
        return False
    one_for_each_row = len(against) in (len(view.table), len(view.table.frame))
    return not one_for_each_row or all(item in view.table for item in against)


def trend(x: Array, y: Array) -> tuple[float, float] | None:
    """Return the intercept and slope of the least-squares line; None if x is constant."""
    if np.ptp(x) <= 1e-12 * np.abs(x).max():
        return None
    centred = x - x.mean()
    slope = centred @ y / (centred @ centred)
    # Residuals have no trend along a regressor: show that as 0, and not as rounding error.
    noise = 1e-9 * np.abs(y).max()
    slope = slope if abs(slope) * np.ptp(x) > noise else 0.0
    intercept = y.mean() - slope * x.mean()
    return float(intercept if abs(intercept) > noise else 0.0), float(slope)


def variance_axis(view: View, against: Any = None, groups: Any = None) -> PlotAxis:
    """Read what to plot against; by default, what the variance was modelled on."""
    sample = view.fit.sample
    if against is None and groups is None:
        names = sample.weights_source.columns if sample.weights_source else []
        if isinstance(sample.covariates, Covariates):
            source = sample.recipe if sample.covariates.own else sample.covariates
            names = source.variables if source else []
        against, groups = (names[0] if len(names) == 1 else None), view.own_groups
    return axis_of(view, against if groups is None else None, groups)


def labelled_rows(view: View, kinds: tuple[str, ...]) -> dict[int, str]:
    """Return the positions and names of the most striking rows that have one of some flags."""
    flags = flag_rows(view)
    rows = np.flatnonzero(np.any([flags[kind] for kind in kinds], axis=0))
    size = view.cooks_d if "high_leverage" in kinds else np.abs(view.standardized)
    order = np.lexsort((-np.nan_to_num(size[rows], nan=np.inf), ~flags["influential"][rows]))
    rows = rows[order[:MAX_LABELS]]
    return dict(zip(rows.tolist(), view.row_names(rows), strict=True))


def rows_beyond(view: View, values: Array, cutoff: float) -> dict[int, str]:
    """Return the positions and names of the rows that are farthest past a cutoff."""
    rows = np.flatnonzero(np.abs(values) > cutoff)
    rows = rows[np.argsort(-np.abs(values[rows]), kind="stable")[:MAX_LABELS]]
    return dict(zip(rows.tolist(), view.row_names(rows), strict=True))


def fitted_sd(view: View, axis: PlotAxis, x: Array) -> tuple[Array, Array, bool]:
    """Return places along ``x``, the fitted standard deviation there, and whether it is a curve."""
    fit, rows = view.fit, curve_rows(x, np.arange(len(x)))
    predictor = Predictor(fit, plain_covariance(fit, fit.scale), fit.scale)
    at_rows = predictor.fitted_variance(None)[1][rows]
    if axis.levels is not None:
        return x[rows], np.sqrt(at_rows), False
    if x.dtype.kind in "fiu":
        track = Track.through(rows, x[rows])
        for new in track.guesses(view, axis.name):
            with suppress(HeteroError):  # weights or covariates that came as values have no others
                if track.passes_through(between := predictor.fitted_variance(new)[1], at_rows):
                    order = np.argsort(track.values)
                    return track.values[order], np.sqrt(between[order]), True
    joined = is_curve(at_rows) and not (has_wide_gap(x[rows]) and np.ptp(at_rows))
    return x[rows], np.sqrt(at_rows), joined


def normal_scores(values: Array) -> Array:
    """Return the normal quantile that belongs to each value's rank; NaN for a NaN."""
    count = int((~np.isnan(values)).sum())
    offset = 3 / 8 if count <= 10 else 1 / 2
    scores = np.full(len(values), np.nan)
    positions = (np.arange(1, count + 1) - offset) / (count + 1 - 2 * offset)
    scores[np.argsort(values)[:count]] = special.ndtri(positions)
    return scores


def cooks_contour(view: View, distance: float, leverage: Array) -> Array:
    """Return the standardized residual at which a leverage gives a Cook's distance."""
    return np.sqrt(distance * view.fit.solution.rank * (1 - leverage) / leverage)


def before_weighting(view: View) -> View:
    """Return the fit that the weights were meant to mend."""
    fit = view.fit
    if fit.whitener.is_identity:
        raise HeteroError("This fit has no weights, so no before and after. Use plot_residuals().")
    return View(fit.first_stage if fit.variance else fit_sample(replace(fit.sample, weights=None)))


def added_variable(view: View, name: str) -> tuple[Array, Array, float]:
    """Return a column and the response, each less what the other columns explain, and the slope."""
    if not isinstance(name, str):
        raise HeteroError("term must be the name of a coefficient or of a column of the data.")
    fit, sample = view.fit, view.fit.sample
    q = fit.basis()
    if name in sample.names:
        j = sample.names.index(name)
        if fit.solution.null[j].any():
            raise HeteroError(f"{name} is an exact combination of other columns: it adds nothing.")
        direction = fit.solution.root[j]
        x, slope = q @ direction / (direction @ direction), float(fit.solution.params[j])
        return x, fit.wresid + slope * x, slope
    if name in sample.terms:
        columns = listing(sample.names[sample.terms[name]])
        raise HeteroError(f"{name} has several columns. Choose one of {columns}.")
    candidate, names = view.columns(name, "term")
    if len(names) != 1:
        raise HeteroError(
            f"{name} makes {len(names)} columns, and the plot takes one. Name a single numeric "
            "column, or add it to the model and name one of its coefficients."
        )
    white = fit.whitener.whiten(candidate[:, 0])
    x = fit.projection.without_effects(white)
    x = x - q @ (x @ q)
    if x @ x <= 1e-20 * (white @ white):
        raise HeteroError(f"{name} is an exact combination of the regressors: it adds nothing.")
    return x, fit.wresid, float(x @ fit.wresid / (x @ x))


def curve_rows(x: Array, rows: Array) -> Array:
    """Sort some rows along ``x``, and thin them to enough for a curve."""
    rows = rows[np.argsort(x[rows], kind="stable")]
    return rows[np.unique(np.linspace(0, len(rows) - 1, _CURVE_POINTS).astype(int))]


def is_curve(values: Array) -> bool:
    """Tell whether sorted values follow a curve, rather than jump about."""
    steps = np.diff(values)
    turns = np.diff(np.sign(steps[np.abs(steps) > 1e-9 * np.abs(values).max()]))
    return bool(np.count_nonzero(turns) <= max(1, min(6, len(values) // 8)))
