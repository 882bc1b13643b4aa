"""The user's DataFrame and variables, restricted to the rows that a model uses."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import clean, is_number
from sm_hetero.design.frames import as_column, as_frame, is_borrowed, unknown_column
from sm_hetero.design.scope import caller_scope
from sm_hetero.design.storage import Portable
from sm_hetero.errors import DataError, named
from sm_hetero.linalg.qr import Array

FITTED = "_fitted"
_MOST_SPARE_CELLS = 10_000_000  # that a fit copies from columns which it does not use


def is_vector(value: Any) -> bool:
    """Tell whether a value could be a column."""
    shape = getattr(value, "shape", None)
    return isinstance(value, (list, tuple, range)) or (isinstance(shape, tuple) and len(shape) == 1)


def _could_be_rows(value: Any) -> bool:
    return is_vector(value) or (isinstance(value, (np.ndarray, pd.DataFrame)) and value.ndim == 2)


def _is_numeric_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fiu"


def _is_labelled(value: Any) -> bool:
    return isinstance(value, (pd.Series, pd.DataFrame))


@dataclass(frozen=True, eq=False)
class Table(Portable):
    """
    Columns by name, cut to ``rows``. The user's frame is never changed.

    Everything that must stay in step with a fit (its regressors, weights and groups, and any
    column that a diagnostic names later) is read through one of these.
    """

    frame: pd.DataFrame
    rows: Array | None = None  # positions in the frame; None for all
    fitted: Array | None = None  # what the name _fitted stands for, on the rows in play
    indexed: bool = True  # false if we made the index up, so that a Series cannot be matched to it
    subset: Array | None = None  # the positions that subset= chose, before any row was dropped
    originals: Mapping[str, Any] = field(default_factory=dict)  # the user's arrays, uncut
    scope: Mapping[str, Any] | None = None  # where other names are looked up, if not the caller's
    is_new: bool = False  # the user's new rows, and not those of a fit
    borrowed: bool = False  # some columns are still the user's own, and so could be edited

    @classmethod
    def open(cls, data: Any, scope: Any = None) -> Table:
        """Wrap ``data``, which may be a table already."""
        if isinstance(data, Table):
            return replace(data, scope=scope)
        if not isinstance(data, Mapping):
            table = cls(as_frame(data), indexed=_is_labelled(data), scope=scope, is_new=True)
            return replace(table, borrowed=is_borrowed(data))
        arrays = {n: v.copy() for n, v in data.items() if _is_numeric_array(v)}
        frame = as_frame({n: v for n, v in data.items() if n not in arrays or v.ndim < 2})
        indexed = any(map(_is_labelled, data.values()))
        table = cls(frame, indexed=indexed, originals=arrays, scope=scope, is_new=True)
        return table.with_rows_of(arrays.values()) if frame.columns.empty else table

    def detached(self, used: Collection[Any], copies: Mapping[Any, Array]) -> Table:
        """
        Copy borrowed columns: those ``used``, and the rest too unless they are very many.

        ``copies`` holds columns that a model has as doubles already, on the rows in play.
        """
        frame, unlabelled, columns = self.frame, self.frame.copy(deep=False), {}
        unlabelled.index = pd.RangeIndex(len(frame))
        all_fit = (~frame.columns.isin(used)).sum() * len(frame) <= _MOST_SPARE_CELLS
        for place, (name, column) in enumerate(unlabelled.items()):
            if name in copies and self.rows is None and column.dtype == float:
                columns[place] = pd.Series(copies[name], copy=False)
            else:
                columns[place] = column.copy(deep=all_fit or name in used)
        own = pd.DataFrame(columns, copy=False)
        own.index, own.columns = frame.index.copy(deep=True), frame.columns
        return replace(self, frame=own, borrowed=not all_fit)

    def with_rows_of(self, values: Iterable[Any]) -> Table:
        """Take the rows from the first array among ``values``, if it has another number."""
        values = [value for value in values if _could_be_rows(value)]
        if not values or (count := len(values[0])) == len(self):
            return self
        has_labels = self.indexed or self.frame.columns.empty
        labelled = [v for v in values if has_labels and _is_labelled(v) and len(v) == count]
        frame = pd.DataFrame(index=labelled[0].index if labelled else pd.RangeIndex(count))
        originals = {name: self.raw(name) for name in self.frame} | dict(self.originals)
        unselected = replace(self, rows=None, subset=None)
        return replace(unselected, frame=frame, indexed=bool(labelled), originals=originals)

    def __len__(self) -> int:
        return len(self.frame) if self.rows is None else len(self.rows)

    def __contains__(self, name: Any) -> bool:
        if name == FITTED and self.fitted is not None:
            return True
        if not isinstance(name, Hashable):
            return False
        in_index = name is not None and name in self.frame.index.names
        return name in self.frame.columns or in_index or name in self.originals

    @cached_property
    def index(self) -> pd.Index:
        """The user's labels of the rows in play."""
        return self.frame.index if self.rows is None else self.frame.index[self.rows]

    @property
    def positions(self) -> Array:
        """Where the rows in play stand in the frame."""
        return np.arange(len(self.frame)) if self.rows is None else self.rows

    def name_rows(self, rows: Array) -> str:
        """Name some rows for a message, by mask or by position."""
        return named("row", self.index[rows])

    def take(self, rows: Array | None) -> Table:
        """Keep some of the rows in play, by position."""
        if rows is None:
            return self
        fitted = None if self.fitted is None else self.fitted[rows]
        return replace(self, rows=rows if self.rows is None else self.rows[rows], fitted=fitted)

    def before_drops(self) -> Table:
        """Return all the rows of the subset, with any that were dropped from it."""
        return self if self.rows is self.subset else replace(self, rows=self.subset, fitted=None)

    def positions_in(self, wider: Table) -> Array:
        """Return where the rows in play stand among those of ``wider``, a table of this frame."""
        if wider.rows is None:
            return self.positions
        place = np.empty(len(self.frame), dtype=int)
        place[wider.rows] = np.arange(len(wider))
        return place[self.positions]

    def cut(self, data: Any, wider: Table | None = None) -> Any:
        """Cut a column or a matrix to the rows in play, from the frame's or from ``wider``'s."""
        if self.rows is (None if wider is None else wider.rows):
            return data
        rows = self.positions if wider is None else self.positions_in(wider)
        if data.ndim > 1:
            return data.take(rows, axis=0)
        return pd.Series(data.array.take(rows), self.index, data.dtype, data.name, copy=False)

    def with_fitted(self, fitted: Array) -> Table:
        """Give the name ``_fitted`` its values."""
        return replace(self, fitted=fitted)

    def adopt(self, names: Iterable[str]) -> Table:
        """Take in those of ``names`` that are variables of the user's with a value for each row."""
        names = [name for name in names if name not in self]
        scope = caller_scope(self.scope) if names else {}
        found = {
            name: scope[name] for name in names if name in scope and _could_be_rows(scope[name])
        }
        if not found:
            return self
        frame, originals = self.frame.copy(deep=False), dict(self.originals)
        for name, value in found.items():
            value = value.copy() if _is_labelled(value) else copy(value)
            if (rows := self._on_the_frame(value)) is None:
                continue
            if rows.ndim == 1:
                frame[name] = rows.set_axis(frame.index)
            # Matched by position, it must lose its labels, or arithmetic would match by them.
            originals[name] = rows if _is_labelled(value) and not self.indexed else value
        return replace(self, frame=frame, originals=originals)

    def _on_the_frame(self, value: Any) -> Any:
        """Give a value for each row of the frame; None if it is not about these rows at all."""
        with suppress(DataError):
            return replace(self, rows=None).align(value, "")
        with suppress(DataError):
            if (column := self.align(value, "")).ndim == 1:
                return column.set_axis(self.positions).reindex(range(len(self.frame)))
        return None

    def raw(self, name: Any) -> Any:
        """Return a variable as the user holds it, cut to the rows in play."""
        if name == FITTED and self.fitted is not None:
            return pd.Series(self.fitted, self.index, name=name)
        if name in self.frame.columns:
            column = self.frame[name]
        elif name in self.frame.index.names:
            column = self.frame.index.get_level_values(name).to_series(index=self.frame.index)
        elif name in self.originals:
            return self.align(self.originals[name], name)
        else:
            raise unknown_column(name, self.frame)
        if column.ndim > 1:
            raise DataError(f"The data have {column.shape[1]} columns named {name!r}. Rename them.")
        return self.cut(column)

    def column(self, name: Any) -> Any:
        """Return a variable, cleaned."""
        value = self.raw(name)
        return clean(value) if isinstance(value, pd.Series) else value

    def was_integer(self, name: str) -> bool:
        """Tell whether a column would hold integers but for its missing cells or empty rows."""
        if name not in self.frame.columns:
            return False
        if (column := self.raw(name)).dtype.kind != "f":
            return pd.api.types.infer_dtype(column, skipna=True) == "integer"
        gaps = self.frame[self.frame[name].isna().to_numpy()]
        return len(gaps) > 0 and not gaps.notna().any(axis=None)

    def align(self, value: Any, what: str) -> Any:
        """Match given values to the rows in play: pandas ones by label, others by position."""
        if _is_labelled(value):
            return self._align_labels(value, what)
        value = _as_array(value, what)
        if value.ndim and len(value) == len(self.frame) != len(self):
            value = value[self.positions]
        value = self._checked(value, what)
        return pd.Series(value, self.index, copy=False) if value.ndim == 1 else value

    def _checked(self, value: Any, what: str) -> Any:
        if value.ndim not in (1, 2) or len(value) != len(self):
            got = f"{len(value)} values" if value.ndim in (1, 2) else f"shape {value.shape}"
            raise DataError(
                f"{what} has {got}, but the data have {len(self.frame)} rows. Give one value a "
                "row, or a column name."
            )
        return value

    def _align_labels(self, value: Any, what: str) -> Any:
        if value.index.equals(self.index):
            return value
        if value.index.equals(self.frame.index):
            return value.iloc[self.positions]
        if not self.indexed:
            if len(value) == len(self.frame) != len(self):
                value = value.iloc[self.positions]
            return self._checked(value, what).set_axis(self.index)
        if not value.index.is_unique:
            raise DataError(
                f"{what} cannot be matched to the data: its index repeats labels and is not the "
                "data's. Make it a column, or pass .to_numpy() to match by position."
            )
        absent = ~self.index.isin(value.index)
        if absent.any():
            raise DataError(
                f"{what} is matched by index, and has no entry for {self.name_rows(absent)}. "
                "Give it the data's index, or pass .to_numpy() to match by position."
            )
        return value.reindex(self.index)

    def name_of(self, value: Any) -> Any:
        """Return the name of the column that ``value`` is, if it is one."""
        # 1 / data.x is also named x, so the name alone proves nothing.
        name = getattr(value, "name", None)
        if isinstance(value, pd.Series) and name in self.frame.columns:
            return name if value.equals(self.frame[name]) else None
        return None

    def tidy(self) -> pd.DataFrame:
        """Return the rows in play as a frame in which patsy would see what the fit saw."""
        frame = self.frame.copy(deep=False) if self.rows is None else self.frame.take(self.rows)
        for position, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.CategoricalDtype):
                frame.isetitem(position, clean(column).cat.remove_unused_categories())
            elif not isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
                frame.isetitem(position, clean(column))
        return frame

    def label_column(self) -> Any:
        """Return the name of the first text column that gives every row its own label."""
        return next((name for name in self.frame.columns.unique() if self.labels_rows(name)), None)

    def labels_rows(self, name: Any) -> bool:
        """Tell whether a column is text that differs in every row, such as a name or an ID."""
        column = self.frame[name]
        if column.ndim > 1 or pd.api.types.infer_dtype(column, skipna=True) != "string":
            return False
        labels = column.dropna()
        numbers = labels.head(20).str.fullmatch(r"[^A-Za-z]*").mean()
        return 2 * len(labels) > len(column) and numbers < 0.5 and labels.is_unique

    def numeric_columns(self) -> list[Any]:
        """Return the names of the columns that hold numbers."""
        names = self.frame.columns[~self.frame.columns.duplicated(keep=False)]
        return [name for name in names if is_number(self.frame[name])]


def _as_array(value: Any, what: str) -> Any:
    """Keep pandas' own arrays, whose categories matter; make anything else a numpy array."""
    value = as_column(value)
    if isinstance(value, (pd.Index, pd.api.extensions.ExtensionArray)):
        return value
    if isinstance(value, (list, tuple)) and value and np.ndim(value[0]) == 0:
        return pd.Series(value, dtype=object).to_numpy()
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value).astype(object))
    try:
        return np.asarray(value)
    except ValueError as error:
        raise DataError(
            f"{what} must be a name or a column; got {type(value).__name__}."
        ) from error
