"""The numbers behind the plot of the fitted mean along one regressor."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import is_number
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.new_rows import NewRows
from sm_hetero.diagnostics.plot_data import MAX_PANELS, curve_rows, is_curve
from sm_hetero.diagnostics.term_parts import TermPart, column_of, parts_of_terms, uses
from sm_hetero.diagnostics.track import Track, has_wide_gap
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError, listing, nearest
from sm_hetero.inference.prediction import Band, Predictor
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True)
class Interval:
    """Some intervals along the regressor, and whether their ends follow a curve."""

    x: Array
    centre: Array
    lower: Array
    upper: Array
    is_smooth: bool

    def in_order(self) -> Interval:
        """Sort them along the regressor."""
        order = np.argsort(self.x, kind="stable")
        return Interval(
            self.x[order], self.centre[order], self.lower[order], self.upper[order], self.is_smooth
        )


@dataclass(frozen=True)
class BandedCurve:
    """The fitted mean along the regressor for one group of rows, with its two intervals."""

    label: str
    rows: Array
    confidence: Interval
    prediction: Interval


@dataclass(frozen=True, eq=False)
class Along:
    """A fit seen along one regressor, with the variables that are not held at their means."""

    view: View
    terms: dict[str, list[TermPart]]
    name: str
    variable: Any  # the one behind the regressor, as x is behind np.log(x)
    x: Array
    lines: Grouping | None  # the groups that have a mean curve of their own
    unheld: list[str]  # numbers that interact with the regressor, and so keep their own values

    @classmethod
    def of(cls, view: View, against: str | None, by: Any) -> Along:
        """Give a line to each level of ``by``, and of the factors that interact with x."""
        terms = parts_of_terms(view)
        name, own, x = _regressor(view, _all_parts(terms), against)
        shared = [part for term in terms.values() if uses(term, [own]) for part in term]
        partners = [part for part in shared if set(part.variables) - {own}]
        factors = {part.name: part.labels for part in partners if part.labels is not None}
        numbers = [v for v in _numbers_in(partners) if v != own]
        for variable in numbers:
            column = column_of(view, variable)
            if column is not None and (not is_number(column) or column.nunique() == 2):
                factors[variable] = column
        lines = _crossed(None if by is None else view.groups(by), _grouping(factors))
        split = [] if lines is None else lines.labels.names
        return cls(view, terms, name, own, x, lines, [v for v in numbers if v not in split])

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
        if source is None:
            return None
        parts = _all_parts(self.terms) if source.own or source.needs_fit else []
        for code, factor in source.recipe.factors.items() if source.recipe else ():
            if not factor.expression.needs_fit:
                parts.append(TermPart.of(view, code, factor))
        others = [part for part in parts if part.variables != (self.variable,)]
        return _grouping({part.name: part.labels for part in others if part.labels is not None})

    def _columns_of(self, names: Any) -> Array:
        """Mark the design's columns that are made from any of some variables."""
        sample = self.view.fit.sample
        marked = np.zeros(len(sample.names), dtype=bool)
        for term, span in sample.terms.items():
            marked[span] = uses(self.terms[term], names)
        return marked

    @property
    def _held(self) -> Array:
        return ~self._columns_of([self.variable, *self.unheld])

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
        """Return the variables of the lines' factors, and those that interact with them."""
        names = list(lines.labels.names)
        names += [
            v for part in _all_parts(self.terms) if part.name in names for v in part.variables
        ]
        shared = [term for term in self.terms.values() if uses(term, names)]
        return [variable for term in shared for part in term for variable in part.variables]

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

    def curves(
        self, groups: Grouping | None, predictor: Predictor, alpha: float
    ) -> list[BandedCurve]:
        """Follow the fit over the range of each group's rows."""
        codes, means = self._held_values()
        found = []
        for label, members in _members(groups, len(self.x)).items():
            rows = curve_rows(self.x, members)
            intervals = self._intervals(rows, means[codes[rows[0]]], predictor, alpha)
            found.append(BandedCurve(label, members, *(one.in_order() for one in intervals)))
        return found

    def _intervals(
        self, rows: Array, means: Array, predictor: Predictor, alpha: float
    ) -> tuple[Interval, Interval]:
        """Return the two bands; at the rows alone, for one that is not known between them."""
        design = np.where(self._held, means, self.view.fit.sample.x[rows])
        at_rows = _band_for_rows(predictor, rows, design)
        joined = is_curve(at_rows.mean) and not self.unheld and not has_wide_gap(self.x[rows])
        confidence = _for_the_mean(self.x[rows], at_rows, alpha, joined)
        joined = joined and is_curve(at_rows.error_variance)
        prediction = Interval(self.x[rows], at_rows.mean, *at_rows.limits(alpha), joined)
        if self.unheld or (between := self._between(rows, means, design)) is None:
            return confidence, prediction
        track, x, new = between
        bands = [_band_for_rows(predictor, np.repeat(rows[0], len(x)), new.x)]
        confidence = _for_the_mean(x, bands[0], alpha, True)
        with suppress(HeteroError):  # weights or covariates that came as values have no others
            bands.insert(0, predictor.band(new))
        for band in bands:
            if track.passes_through(band.error_variance, at_rows.error_variance):
                return confidence, Interval(x, band.mean, *band.limits(alpha), True)
        return confidence, prediction

    def _between(
        self, rows: Array, means: Array, design: Array
    ) -> tuple[Track, Array, NewRows] | None:
        """Return a track through some rows, where it stands on the axis, and its design."""
        sample, values = self.view.fit.sample, np.asarray(column_of(self.view, self.variable))
        track = Track.through(rows, values[rows])
        for new in track.guesses(self.view, self.variable):
            is_column = self.name in sample.names  # as np.log(x) is
            x = new.x[:, sample.names.index(self.name)] if is_column else track.values
            moved = np.where(self._held, means, new.x)
            if track.passes_through(moved, design) and track.passes_through(x, self.x[rows]):
                return track, x, replace(new, x=moved)
        return None


def _band_for_rows(predictor: Predictor, rows: Array, x: Array) -> Band:
    """Predict new observations; or, if each comes with its own variance, their true values."""
    band, variance = predictor.band_for_rows(rows, x), predictor.fit.variance
    if variance is None or variance.heterogeneity is None:
        return band
    return replace(band, error_variance=np.full(len(rows), variance.heterogeneity.excess))


def _for_the_mean(x: Array, band: Band, alpha: float, is_smooth: bool) -> Interval:
    half = band.mean_margin(alpha / 2)
    return Interval(x, band.mean, band.mean - half, band.mean + half, is_smooth)


def _regressor(view: View, parts: list[TermPart], against: str | None) -> tuple[str, Any, Array]:
    """Return a numeric regressor's name, the variable behind it, and its values."""
    columns = {name: column_of(view, name) for name in _numbers_in(parts)}
    numeric = [
        name
        for name in dict.fromkeys([*view.table.frame.columns, *columns])
        if (column := columns.get(name)) is not None and is_number(column) and column.nunique() > 1
    ]
    if against is None and not numeric:
        raise HeteroError(
            "The model has no numeric regressor to draw a band along. For factors, use "
            "plot_means()."
        )
    name, column = view.column(numeric[0] if against is None else against, "against")
    own = next((p.variables[0] for p in parts if p.name == name and len(p.variables) == 1), name)
    if not uses(parts, [own]):  # it may be a regressor by another name, as x is of d["x"]
        twins = (other for other in numeric if np.array_equal(np.asarray(columns[other]), column))
        own = next(twins, own)
    if not (uses(parts, [own]) and column_of(view, own) is not None and is_number(column)):
        raise HeteroError(
            f"{name!r} is not a numeric regressor of the model.{nearest(name, numeric)}"
        )
    return name, own, column.to_numpy()


def _all_parts(terms: dict[str, list[TermPart]]) -> list[TermPart]:
    return [part for term in terms.values() for part in term]


def _numbers_in(parts: list[TermPart]) -> list[Any]:
    """Return the variables of those parts that are not factors."""
    return list(dict.fromkeys(v for part in parts if part.labels is None for v in part.variables))


def _grouping(factors: dict[Any, pd.Series]) -> Grouping | None:
    return Grouping.cross(list(factors), list(factors.values())) if factors else None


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
