"""The grid behind marginal means: every level of each factor, and each covariate at its mean."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.comparisons.grid import Axis, Grid, Setting, factor_axis, level_setting
from sm_hetero.comparisons.occupancy import Occupancy
from sm_hetero.design.coding import CodedInput, Coding, column_in
from sm_hetero.design.columns import clean, encode, is_number
from sm_hetero.design.formula import parse
from sm_hetero.design.recipe import find_levels
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, HeteroError, listing, named, nearest
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array


class ReferenceGrid:
    """
    Chooses the axes of a model's grid, and finds them by the names that a user may give.

    An axis is usually a column of the data, so that ``x`` and ``np.log(x)`` move together. An
    input that cannot be worked out from one row's columns is an axis itself.
    """

    def __init__(self, coding: Coding, fit: Fit, at: Any, occupancy: Occupancy | None) -> None:
        """Given the occupancy, allow for unused levels, empty cells and nesting."""
        if not isinstance(at, (Mapping, pd.Series, type(None))):
            raise HeteroError(f"at must be a dict, such as {{'x': [1, 2]}}; got {at!r}.")
        chosen = {} if at is None else dict(at)
        self._coding, self._sample, self._rows = coding, fit.sample, fit.rows
        self._occupancy = occupancy
        self._readers = Counter(v for source in coding.inputs.values() for v in source.variables)
        self._factors: dict[str, str] = {}  # the input that gives each factor's axis its levels
        self._direct: dict[str, str] = {}  # the axis of each input that needs no evaluation
        self._aliases: dict[Any, str] = {}
        for code, source in coding.inputs.items():
            self._place(code, source, chosen)
        self.chosen = {self.find(name, "at"): values for name, values in chosen.items()}

    def _place(self, code: str, source: CodedInput, chosen: Mapping[str, Any]) -> None:
        """Decide which axes an input depends on."""
        alone = all(self._readers[v] == 1 and v not in chosen for v in source.variables)
        if source.stands_for is not None and source.width == 1:
            self._direct[code] = source.stands_for
        elif alone and source.levels is not None:
            self._direct[code] = code
        elif not self._goes_row_by_row(source):
            if not alone:
                raise DataError(
                    f"{code} cannot be worked out at chosen values of {listing(source.variables)}"
                    ", since it depends on more than one row's columns. Make it a column of the "
                    "data, or use center() or standardize()."
                )
            self._direct[code] = code
        else:
            self._aliases |= {name: name for name in source.variables}
            return
        name = self._direct[code]
        self._aliases |= {name: name, code: name}
        if source.levels is not None:
            self._factors.setdefault(name, code)
            if len(source.variables) == 1:
                self._aliases.setdefault(source.variables[0], name)

    def _goes_row_by_row(self, source: CodedInput) -> bool:
        """Tell whether rows have the same value alone as they have among the others."""
        table = self._sample.table
        if source.evaluate is None or not source.variables:
            return False
        if not len(table):
            return True
        if any(table.raw(name).ndim > 1 for name in source.variables):
            return False
        try:
            together = source.evaluate(table).reshape(len(table), -1)
            if not np.isfinite(together).all():  # statsmodels' lag, on the kept rows alone
                return False
            first = together[:, 0]
            for row in {int(first.argmin()), int(first.argmax()), len(table) // 2}:
                frame = {name: table.raw(name).iloc[[row]] for name in source.variables}
                probe = replace(Table.open(pd.DataFrame(frame)), is_new=False)
                alone = source.evaluate(probe).ravel()
                if not np.allclose(alone, together[row], 1e-9, 1e-12 * np.abs(together).max()):
                    return False
        except DataError:
            return False
        return True

    @property
    def names(self) -> list[str]:
        """The names of the axes."""
        return list(dict.fromkeys(self._aliases.values()))

    def find(self, name: Any, argument: str) -> str:
        """Return the axis that is meant by a column's name, or by a factor's term."""
        if found := self._lookup(name):
            return found
        raise HeteroError(
            f"{argument} names {name!r}, which is not a factor or a covariate of the model. Those "
            f"are {listing(self.names, 12) or 'none'}.{nearest(str(name), self.names)}"
        )

    def _lookup(self, name: Any) -> str | None:
        if not isinstance(name, str) or name in self._aliases:
            return self._aliases.get(name) if isinstance(name, (str, int)) else None
        unspaced = {str(alias).replace(" ", ""): axis for alias, axis in self._aliases.items()}
        return unspaced.get(name.replace(" ", "")) or self._aliases.get(column_in(name) or "")

    def find_all(self, spec: Any, argument: str) -> list[str]:
        """Return the axes in a name, a list of names, or a crossing such as ``"a:b"``."""
        given = list(spec) if isinstance(spec, (list, tuple, pd.Index)) else [spec]
        if not given or not all(isinstance(name, (str, int)) for name in given):
            raise HeteroError(
                f"{argument} must be the name of a factor of the model, or a list of names: "
                f"choose from {listing(self.names, 12)}."
            )
        names = [part for name in given for part in self._crossed(name)]
        return list(dict.fromkeys(self.find(name, argument) for name in names))

    def _crossed(self, name: Any) -> list[Any]:
        if self._lookup(name) is not None or not isinstance(name, str):
            return [name]
        try:
            return parse(name).codes or [name]
        except DataError:
            return [name]

    def build(self, shown: Sequence[str]) -> Grid:
        """Return the grid for a table that has a row for each cell of the axes ``shown``."""
        axes = {name: self._axis(name, name in shown) for name in self.names}
        settings = {code: self._setting(code, axes) for code in self._coding.inputs}
        grid = Grid(self._coding, axes, settings, self._occupancy).with_nesting()
        # Nesting is a matter of all the data, so the choice of levels comes after it.
        for name in self.chosen.keys() & self._factors.keys():
            grid = _keep_levels(grid, name, _as_values(name, self.chosen[name]))
        return grid

    def places(self, grid: Grid, name: str) -> Array:
        """Return each data row's position among the values of an axis; -1 if it has none."""
        if not len(self._sample):
            return np.empty(0, dtype=int)
        position = {value: i for i, value in enumerate(grid.axes[name].values)}
        if name in self._factors:
            source = self._coding.inputs[self._factors[name]]
            assert source.levels is not None and source.evaluate is not None
            places = np.array([position.get(level, -1) for level in source.levels])
            return places[source.evaluate(self._sample.table)]
        column = self.column(name)
        if column is None:
            return np.full(len(self._sample), -1)
        return np.array([position.get(value, -1) for value in column.tolist()])

    def _axis(self, name: str, is_shown: bool) -> Axis:
        if name in self._factors:
            return factor_axis(self._coding, self._factors[name], self._occupancy)
        column = self.column(name)
        is_covariate = column is None or is_number(column) or column.dtype.kind in "mM"
        if name in self.chosen:
            values = _as_values(name, self.chosen[name])
            numeric = name in self._direct.values() or (column is not None and is_number(column))
            if numeric and not all(isinstance(v, Real) and math.isfinite(v) for v in values):
                raise HeteroError(f"at must give finite numbers for {name}; got {list(values)}.")
            return Axis(values, is_factor=not is_covariate)
        if column is not None and (not is_covariate or (is_shown and column.nunique() == 2)):
            return Axis(tuple(encode(name, column.dropna())[1]), is_factor=True)
        if is_shown:
            raise HeteroError(
                f"{name} is a covariate, so it has no levels. Choose its values with "
                f"at={{{name!r}: [...]}}, or write C({name}) in the formula to make it a factor."
            )
        return Axis((self._own_mean(name) if column is None else column.mean(),), is_factor=False)

    def column(self, name: str) -> pd.Series | None:
        """Return the data's column behind an axis, if it has one."""
        table = self._sample.table
        return table.column(name) if name in table and table.raw(name).ndim == 1 else None

    def _own_mean(self, name: str) -> float | Array:
        """Return the mean of an input that is no column of the data, from the design."""
        remedy = f"Choose its value with at={{{name!r}: ...}}."
        self._rows.require(f"The mean of {name}", remedy)
        for part in self._coding.parts:
            if [self._direct.get(code) for code in part.contrasts] == [name]:
                columns = self._sample.x[:, part.columns] / part.scale
                means = columns.mean(axis=0)
                means[np.abs(means) < 1e-13 * np.abs(columns).max(axis=0)] = 0  # as if centred
                return means if len(means) > 1 else float(means[0])
        raise DataError(
            f"The mean of {name} is not known, as it is no column of the data. {remedy}"
        )

    def is_axis(self, code: str) -> bool:
        """Tell whether an input takes its axis's values as they are."""
        return code in self._direct

    def moved(self, code: str, grid: Grid, name: str, values: Array) -> Array:
        """Return an input's setting with one covariate moved to values close by."""
        source = self._coding.inputs[code]
        return _evaluate(code, source, grid.axes, self._sample.table, {name: values}).values

    def _setting(self, code: str, axes: Mapping[str, Axis]) -> Setting:
        source = self._coding.inputs[code]
        if (name := self._direct.get(code)) is None:
            return _evaluate(code, source, axes, self._sample.table, {})
        if source.levels is not None:
            return level_setting(self._coding, code, name, axes[name])
        values = np.array(axes[name].values, dtype=float).reshape(len(axes[name]), -1)
        if values.shape[1] != source.width:
            raise HeteroError(f"{code} has {source.width} columns, so at cannot set it.")
        return Setting((name,), values)


def _evaluate(
    code: str,
    source: CodedInput,
    axes: Mapping[str, Axis],
    table: Table,
    moved: Mapping[str, Array],
) -> Setting:
    """Evaluate an input at every combination of its variables' values."""
    assert source.evaluate is not None
    held = [moved.get(n, _as_held(n, axes[n].values, table)) for n in source.variables]
    cells = pd.MultiIndex.from_product(held)
    frame = cells.set_names(source.variables).to_frame(index=False)
    where = ", ".join(f"{n} = {listing(axes[n].values, quote=False)}" for n in source.variables)
    try:
        values = source.evaluate(Table.open(frame))
    except DataError as error:
        raise DataError(f"{code} has no value at {where}; choose with at=. {error}") from error
    if not (np.isfinite(values) if source.levels is None else values >= 0).all():
        raise DataError(f"{code} has no value at {where}. Choose other values with at=.")
    shape = [len(axes[name]) for name in source.variables]
    if source.levels is None:
        shape.append(source.width)
    return Setting(source.variables, values.reshape(shape))


def _as_held(name: str, values: Sequence[Any], table: Table) -> Any:
    """Give values from a column their own type and spelling again, for conditions to see."""
    if name in table and table.raw(name).dtype != float:
        distinct = table.raw(name).drop_duplicates()
        rows = find_levels(values, clean(distinct).tolist())
        if min(rows) >= 0:
            return distinct.iloc[rows]
    return values


def _as_values(name: str, given: Any) -> tuple[Any, ...]:
    """Read one value of ``at``, or several."""
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values or any(pd.api.types.is_list_like(value) for value in values):
        raise HeteroError(f"at must give {name} one value, or a list of values; got {given!r}.")
    return tuple(
        dict.fromkeys(v.item() if isinstance(v, np.number | np.bool_) else v for v in values)
    )


def level_positions(name: str, levels: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    """Find some of a factor's levels, or say which it has."""
    found = find_levels(wanted, levels)
    if unknown := [value for value, place in zip(wanted, found, strict=True) if place < 0]:
        raise HeteroError(
            f"{name} has no {named('level', unknown)}. Its levels are {listing(levels, 12)}."
        )
    return found


def _keep_levels(grid: Grid, name: str, wanted: Sequence[Any]) -> Grid:
    """Cut one axis of a grid down to some of its levels."""
    axes, settings = dict(grid.axes), dict(grid.settings)
    kept = level_positions(name, axes[name].values, wanted)
    values = tuple(axes[name].values[i] for i in kept)
    axes[name] = replace(axes[name], values=values)
    for other, axis in axes.items():
        if axis.occurs is not None and name in (order := (*axis.parents, other)):
            axes[other] = replace(axis, occurs=axis.occurs.take(kept, order.index(name)))
    for code, setting in settings.items():
        if name in setting.axes:
            cut = setting.values.take(kept, setting.axes.index(name))
            settings[code] = Setting(setting.axes, cut)
    return replace(grid, axes=axes, settings=settings)
