"""Whose each row is and when it was observed, for errors that are correlated within subjects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sm_hetero.design.carrier import with_values
from sm_hetero.design.expression import Expression
from sm_hetero.design.grouping import Grouping, group_parts
from sm_hetero.design.mask import RowMask
from sm_hetero.design.table import Table
from sm_hetero.design.time import Times
from sm_hetero.errors import DataError, HeteroError
from sm_hetero.linalg.qr import Array, sort_by_group


class CorrelationInput(Protocol):
    """What a correlation structure reads: names or values, or None."""

    @property
    def subject(self) -> Any:
        """Each row's subject."""

    @property
    def time(self) -> Any:
        """Each row's time."""

    @property
    def _needs_order(self) -> bool:
        """Whether the order of the times matters, and so must be beyond doubt."""


@dataclass(frozen=True, eq=False)
class Subjects:
    """The rows' subjects and times. It holds the structure too, so that no refit can lose it."""

    correlation: CorrelationInput
    groups: Grouping  # a single one, for a series
    times: Times  # if none were given, the places of each subject's rows in the data
    time_source: Expression | None = None

    @property
    def sources(self) -> list[Expression | None]:
        """The expressions that they were read through."""
        return [*self.groups.sources, self.time_source]

    @property
    def codes(self) -> Array:
        """Each row's subject."""
        return self.groups.codes

    @cached_property
    def order(self) -> Array:
        """The rows by subject, and then by time."""
        return np.argsort(self.codes * len(self.times) + self.times.codes, kind="stable")

    @cached_property
    def previous(self) -> Array:
        """The row before each one in that order. A subject's first row has another's last."""
        return self._shifted(1)

    @cached_property
    def following(self) -> Array:
        """The row after each one in that order."""
        return self._shifted(-1)

    def _shifted(self, places: int) -> Array:
        rows = np.empty_like(self.order)
        rows[self.order] = np.roll(self.order, places)
        return rows

    @cached_property
    def is_later(self) -> Array:
        """A mask of the rows that are not their subject's first."""
        later = self.codes == self.codes[self.previous]
        later[self.order[:1]] = False
        return later

    @cached_property
    def gaps(self) -> tuple[Array, Array]:
        """The distinct times between neighbours, and which each row follows; -1 for a first row."""
        places = self.times.positions[self.times.codes]
        found, distinct = pd.factorize((places - places[self.previous])[self.is_later], sort=True)
        which = np.full(len(places), -1, np.min_scalar_type(-len(distinct) - 1))
        which[self.is_later] = found
        return distinct, which

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct masks of times at which subjects were seen, and which each subject has."""
        seen = np.zeros((len(self.groups), len(self.times)), dtype=bool)
        seen[self.codes, self.times.codes] = True
        keys = seen @ (1 << np.arange(seen.shape[1]))
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return seen[first], which

    @cached_property
    def grid(self) -> tuple[Array, Array]:
        """In a table of subjects by times: each row's cell, and each cell's row, or else row 0."""
        cells = self.codes * len(self.times) + self.times.codes
        rows = np.zeros(len(self.groups) * len(self.times), dtype=int)
        rows[cells] = np.arange(len(cells))
        return cells, rows.reshape(-1, len(self.times))

    def lie_within(self, values: Array) -> bool:
        """Tell whether some codes, or rows of values, are the same throughout each subject."""
        return bool((values == values[self.previous])[self.is_later].all())

    def take(self, rows: Array) -> Subjects:
        """Keep some rows, which stay as far apart in time as they were."""
        return replace(self, groups=self.groups.take(rows), times=self.times.take(rows))

    def without_rows(self) -> Subjects:
        """Keep only the structure, less any values that it was given, and the unit of time."""
        specs = [self.correlation.subject, self.correlation.time]
        bare = with_values(self.correlation, specs, lambda _: ...)
        return replace(self.take(np.zeros(0, dtype=int)), correlation=bare)

    def refuse_repeated_times(self) -> None:
        """Name the first time that a subject has twice."""
        times = self.times
        repeated = np.flatnonzero(self.is_later & (times.codes == times.codes[self.previous]))
        if not repeated.size:
            return
        time = times.labels[times.codes[repeated[:1]]].tolist()[0]
        owner, remedy = "The series", "Give subject= if the rows are several series"
        if self.correlation.subject is not None:
            label = self.groups.labels[self.codes[repeated[:1]]].tolist()[0]
            owner, remedy = f"{self.groups.name} {label!r}", "Average or drop the repeats"
        raise DataError(
            f"{owner} has {times.name} {time} more than once, and a time may not be repeated. "
            f"{remedy}, or use Exchangeable, which needs no time."
        )


def refuse_correlated(subjects: Subjects | None, what: str, instead: str) -> None:
    """Refuse something that needs independent rows, if a model has subjects; say what to do."""
    if subjects is not None:
        raise HeteroError(
            f"{what} takes the rows to be independent, but this model has "
            f"correlation={subjects.correlation!r}. {instead}"
        )


def subject_parts(correlation: CorrelationInput | None, table: Table) -> list[Any]:
    """Return the names or vectors whose crossing is the subject."""
    subject = None if correlation is None else correlation.subject
    return [] if subject is None else group_parts(subject, table)


class SubjectsReader:
    """Reads a structure's subject and time under the model's mask."""

    def __init__(self, correlation: CorrelationInput, mask: RowMask) -> None:
        self._correlation, self._mask = correlation, mask
        parts, time = subject_parts(correlation, mask.table), correlation.time
        self._subject = [mask.read(part, "subject") for part in parts]
        self._time = None if time is None else mask.read(time, "time")

    def finish(self) -> Subjects:
        """Return the subjects of the kept rows, once the mask is closed."""
        mask = self._mask
        groups = Grouping(np.zeros(len(mask.table), dtype=int), pd.Index([0], name="series"))
        if self._subject:
            groups = Grouping.from_inputs(self._subject, mask)
        if self._time is None:
            return Subjects(self._correlation, groups, _row_order(groups))
        source, value = mask.kept(self._time)
        if value.data.ndim != 1:
            raise DataError(f"time must be one column, but {self._time.name} has several.")
        try:
            times = Times.of(self._time.name, value.data)
        except DataError:
            if self._correlation._needs_order:
                raise
            times = Times.of(self._time.name, value.data.astype("category").cat.as_ordered())
        subjects = Subjects(self._correlation, groups, times, source)
        subjects.refuse_repeated_times()
        return subjects


def _row_order(groups: Grouping) -> Times:
    order, edges = sort_by_group(groups.codes, len(groups))
    places, longest = np.empty_like(order), groups.sizes.max()
    places[order] = np.arange(len(order)) - np.repeat(edges[:-1], groups.sizes)
    return Times("row", places, pd.RangeIndex(1, longest + 1), np.arange(float(longest)))
