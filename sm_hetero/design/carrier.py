"""Carries per-row arguments, such as an array of weights, from a fit over to its refit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sm_hetero.design.identity import UNKNOWN, earlier_positions
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array

Holder = TypeVar("Holder")


def is_names(spec: Any) -> bool:
    """Tell whether an argument is a formula or a short list of names, rather than values."""
    listed = isinstance(spec, (list, tuple)) and len(spec) < 6
    return isinstance(spec, str) or (listed and all(isinstance(item, str) for item in spec))


def with_values(holder: Holder, specs: Iterable[Any], convert: Callable[[Any], Any]) -> Holder:
    """Convert, in a copy of an object, those of its arguments ``specs`` that are values."""
    given = {id(spec) for spec in specs if spec is not None and not is_names(spec)}
    if not given:
        return holder
    twin = copy(holder)
    for name, value in vars(holder).items():
        if id(value) in given:
            object.__setattr__(twin, name, convert(value))
    return twin


@dataclass(frozen=True, eq=False)
class Carrier:
    """
    Carries values from the rows of an earlier fit to those that are provably the same.

    In each method, ``target`` is a table of the new frame, and ``argument`` names what to pass
    if a row is not provably an old one.
    """

    old: Table
    new: Table | None = None  # None if the data have not changed

    @cached_property
    def _origins(self) -> Array:
        """Where each row of the new frame stands in the old one."""
        old = self.old.frame
        if self.new is None:
            return np.arange(len(old))
        return earlier_positions(old.drop(columns=self.outside, errors="ignore"), self.new.frame)

    @property
    def outside(self) -> list[str]:
        """The arrays that the fit read by name, and that are not in the new data."""
        return [n for n in self.old.originals if self.new is not None and n not in self.new]

    def _places(self, source: Table, target: Table) -> Array:
        """Find each of the target's rows among some old ones."""
        places = np.full(len(self.old.frame) + 1, UNKNOWN)  # the last is for the unknown rows
        places[source.positions] = np.arange(len(source))
        return places[self._origins[target.positions]]

    def _refusal(self, target: Table, uncovered: Array, argument: str) -> DataError:
        unknown = self._origins[target.positions] == UNKNOWN
        why = f"those do not cover {target.name_rows(uncovered)}"
        if unknown.any():
            why = f"{target.name_rows(unknown)} of the new data cannot be matched to its rows"
        remedy = "Make it a column" if argument in self.outside else f"Pass {argument} again"
        return DataError(f"In the fit, {argument} came as values, and {why}. {remedy}.")

    def has_only_old_rows(self, target: Table) -> bool:
        """Tell whether the data are as they were, and the earlier fit used all of these rows."""
        return self.new is None and bool((self._places(self.old, target) != UNKNOWN).all())

    def rows(self, target: Table, argument: str) -> Array:
        """Return the place of each row among those that the earlier fit used."""
        places = self._places(self.old, target)
        if (places == UNKNOWN).any():
            raise self._refusal(target, places == UNKNOWN, argument)
        return places

    def values(self, spec: Any, target: Table, argument: str) -> Any:
        """Return an argument for the new rows. It may hold names, values, or a list of both."""
        if spec is None or is_names(spec) or pd.api.types.is_number(spec):
            return spec
        if isinstance(spec, (list, tuple)) and len(spec) < 10 and any(map(np.ndim, spec)):
            return [self.values(part, target, argument) for part in spec]
        name = self.old.name_of(spec)
        if name is not None and name in target.frame.columns:
            return target.frame[name]
        uncovered = np.ones(len(target), dtype=bool)
        for source, values in self._readings(spec):
            for rows in _widest_first(target):
                uncovered = (places := self._places(source, rows)) == UNKNOWN
                if not uncovered.any():
                    is_matrix = isinstance(values, np.ndarray)
                    return values[places] if is_matrix else values.iloc[places].set_axis(rows.index)
            break
        raise self._refusal(target, uncovered, argument)

    def _readings(self, spec: Any) -> Iterator[tuple[Table, Any]]:
        """Yield the old rows that some values may have been given for, and the values on them."""
        for source in _widest_first(self.old):
            with suppress(DataError):
                yield source, source.align(spec, "")

    def subset(self, target: Table) -> Table:
        """Choose the rows that the earlier fit's mask or labels chose."""
        origins = self._origins[target.positions]
        if (origins == UNKNOWN).any():
            raise self._refusal(target, origins == UNKNOWN, "subset=")
        rows = target.positions[np.isin(origins, self.old.before_drops().positions)]
        return replace(target, rows=rows, subset=rows)

    def dropped(self, positions: Array, target: Table) -> Array:
        """Find, in the new frame, the rows that were dropped from the old one."""
        if not len(positions):
            return positions
        is_dropped = np.isin(self._origins, positions)
        unknown = self._origins[target.positions] == UNKNOWN
        lost = np.setdiff1d(positions, self._origins[is_dropped])
        if lost.size and unknown.any():  # one of these may be a dropped row
            raise DataError(
                f"An earlier refit dropped {replace(self.old, rows=None).name_rows(lost)}, which "
                "cannot be matched to the new data. To choose the rows afresh, pass subset= "
                "(None for all), with drop= for the labels that the new data use."
            )
        return np.flatnonzero(is_dropped)


def _widest_first(table: Table) -> list[Table]:
    """Return the rows that values may be given for: the frame's, the subset's, those in play."""
    return [replace(table, rows=None), table.before_drops(), table]


@dataclass(frozen=True, eq=False)
class CarriedScope(Mapping[str, Any]):
    """The arrays outside the data that a fit read. Each is carried only if it is looked up."""

    carrier: Carrier
    target: Table

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return self.carrier.values(self.carrier.old.originals[name], self.target, name)

    def __contains__(self, name: object) -> bool:
        return name in self.carrier.outside

    def __iter__(self) -> Iterator[str]:
        return iter(self.carrier.outside)

    def __len__(self) -> int:
        return len(self.carrier.outside)
