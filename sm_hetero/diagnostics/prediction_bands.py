"""The numbers behind the plot of the fitted mean along one regressor."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import is_number
from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.plot_data import MAX_PANELS, curve_rows, is_curve
from sm_hetero.diagnostics.view import View, mentions
from sm_hetero.errors import HeteroError, listing, nearest
from sm_hetero.inference.prediction import Predictor, upper_quantile
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True)
class Interval:
    """The half-widths of some intervals, and whether their ends follow a curve."""

    half: Array
    is_smooth: bool


@dataclass(frozen=True)
class Curve:
    """The fitted mean along the regressor for one group of rows, with its two intervals."""

    label: str
    rows: Array
    x: Array
    centre: Array
    confidence: Interval
    prediction: Interval


@dataclass(frozen=True, eq=False)
class Along:
    """A fit seen along one regressor, with the variables that are not held at their means."""

    view: View
    name: str
    x: Array
    lines: Grouping | None  # the groups that have a mean curve of their own
    unheld: list[str]  # numbers that interact with the regressor, and so keep their own values

    @classmethod
    def of(cls, view: View, against: str | None, by: Any) -> Along:
        """Give a line to each level of ``by``, and of the factors that interact with x."""
        name, x = _regressor(view, against)
        shared = [term for term in view.fit.sample.terms if mentions(term, name) and term != name]
        others = [column for column in view.table.frame.columns if column != name]
        partners = [column for column in others if any(mentions(term, column) for term in shared)]
        factors = [p for p in partners if _is_factor(view, p) or _levels(view, p) == 2]
        lines = _crossed(None if by is None else view.groups(by), _grouping(view, factors))
        split = [] if lines is None else lines.labels.names
        return cls(view, name, x, lines, [p for p in partners if p not in split])

    def bands(self) -> Grouping | None:
        """Return the lines, split further where the variance differs within them."""
        finer = _crossed(self.lines, self.view.own_groups or self._variance_factors())
        if finer is None or len(finer) > MAX_PANELS:
            return self.lines
        # Replicates at one value of the regressor have no extent for a band to follow.
        has_extent = pd.Series(self.x).groupby(finer.codes).nunique().max() > 1
        return finer if has_extent else self.lines

    def _variance_factors(self) -> Grouping | None:
        view, source = self.view, self.view.fit.sample.covariates
        if not isinstance(source, Covariates):
            return None
        names = view.regressor_variables if source.own or source.needs_fit else []
        factors = [name for name in names if name in view.table and _is_factor(view, name)]
        for factor in source.recipe.factors.values() if source.recipe else ():
            if factor.levels is not None and not factor.expression.needs_fit:
                factors += factor.expression.columns
        return _grouping(view, [name for name in dict.fromkeys(factors) if name != self.name])

    def _columns_of(self, names: Any) -> Array:
        """Mark the design's columns that are made from any of some variables."""
        sample = self.view.fit.sample
        marked = np.zeros(len(sample.names), dtype=bool)
        for term, span in sample.terms.items():
            marked[span] = any(mentions(term, name) for name in names)
        return marked

    @property
    def _held(self) -> Array:
        return ~self._columns_of([self.name, *self.unheld])

    def _held_values(self) -> tuple[Array, Array]:
        """
        Return each row's line, and for each line the means of the held columns; 0 for the rest.

        What interacts with a line's factor is held at its mean within the line.
        """
        x = self.view.fit.sample.x
        means, codes = x.mean(axis=0)[None], np.zeros(len(x), dtype=int)
        if (lines := self.lines) is not None:
            means, codes = np.repeat(means, len(lines), axis=0), lines.codes
            for column in np.flatnonzero(self._columns_of(self._with_partners(lines)) & self._held):
                means[:, column] = lines.total(x[:, column]) / lines.sizes
        return codes, means * self._held

    def _with_partners(self, lines: Grouping) -> list[Any]:
        """Return the lines' factors, and the variables that interact with them."""
        names = list(lines.labels.names)
        shared = [t for t in self.view.fit.sample.terms if any(mentions(t, n) for n in names)]
        columns = self.view.table.frame.columns
        return [*names, *(column for column in columns if any(mentions(t, column) for t in shared))]

    def points(self) -> tuple[str, Array]:
        """Return the response, moved as the fit says to the held values, and what to call it."""
        sample, params = self.view.fit.sample, self.view.fit.solution.params
        codes, means = self._held_values()
        y = sample.y - sample.x @ (params * self._held) + (means @ params)[codes]
        name = sample.response
        if np.abs(y - sample.y).max() > 1e-9 * np.abs(sample.y).max():
            name += ", other regressors at their means"
        if self.unheld:
            name += f", at each row's {listing(self.unheld, quote=False)}"
        return name, y

    def curves(self, groups: Grouping | None, predictor: Predictor, alpha: float) -> list[Curve]:
        """Follow the fit through each group's rows, with each row's own error variance."""
        fit, held, found = self.view.fit, self._held, []
        codes, means = self._held_values()
        for label, members in _members(groups, len(self.x)).items():
            rows = curve_rows(self.x, members)
            design = np.where(held, means[codes[rows]], fit.sample.x[rows])
            band = predictor.band_for_rows(rows, design)
            half = upper_quantile(alpha / 2, band.df_mean, band.use_t) * np.sqrt(band.mean_variance)
            confidence = Interval(half, is_curve(band.mean) and not self.unheld)
            follows = confidence.is_smooth and is_curve(band.error_variance)
            prediction = Interval(band.margin(alpha / 2), follows)
            found.append(Curve(label, members, self.x[rows], band.mean, confidence, prediction))
        return found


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
        raise HeteroError(
            "The model has no numeric regressor to draw a band along. For factors, use "
            "plot_means()."
        )
    name, column = view.column(numeric[0] if against is None else against, "against")
    if not (any(mentions(term, name) for term in terms) and is_number(column)):
        raise HeteroError(f"{name!r} is not a numeric regressor.{nearest(name, numeric)}")
    return name, column.to_numpy()


def _is_factor(view: View, name: Any) -> bool:
    marked = rf"""\bC\((Q\(["'])?{re.escape(str(name))}(?!\w)"""
    is_marked = any(re.search(marked, term) for term in view.fit.sample.terms)
    return is_marked or not is_number(view.table.column(name))


def _levels(view: View, name: Any) -> int:
    return view.table.column(name).nunique()


def _grouping(view: View, names: list[str]) -> Grouping | None:
    return Grouping.cross(names, [view.table.column(name) for name in names]) if names else None


def _crossed(first: Grouping | None, second: Grouping | None) -> Grouping | None:
    """Cross two groupings, counting once a factor that they share."""
    if first is None or second is None:
        return second if first is None else first
    columns: dict[str, pd.Series] = {}
    for groups in (first, second):
        for name, labels in groups.labels.to_frame(index=False).items():
            in_order = pd.Categorical(labels, labels.unique())
            columns.setdefault(name, pd.Series(in_order[groups.codes]))
    return Grouping.cross(list(columns), list(columns.values()))


def _members(groups: Grouping | None, nobs: int) -> dict[str, Array]:
    """Return each group's name and rows."""
    if groups is None:
        return {"": np.arange(nobs)}
    levels = groups.labels.to_frame(index=False).to_dict("records")
    names = (", ".join(f"{name} {level}" for name, level in cell.items()) for cell in levels)
    return {name: np.flatnonzero(groups.codes == code) for code, name in enumerate(names)}
