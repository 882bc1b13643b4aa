"""A DataFrame that shows, under itself, what a reader must know to read it."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.display import wrap

COUNTS = {"nobs", "n_params"}  # the rows of a table of fits that are whole numbers


class NotedTable(pd.DataFrame):
    """A DataFrame that prints the sentences in ``attrs["notes"]``, in a notebook too."""

    @property
    def _constructor(self) -> type[NotedTable]:
        return NotedTable

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *map(wrap, self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        table, notes = super()._repr_html_(), self.attrs.get("notes")
        if table is None or not notes:
            return table
        return f"{table}\n<p>{'<br>'.join(map(html.escape, notes))}</p>"


def _of_cells(write: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(write)
    def method(table: FitsTable, *args: Any, **kwargs: Any) -> Any:
        return write(table._cells(**kwargs), *args, **kwargs)

    return method


class FitsTable(NotedTable):
    """Fits side by side. It holds floats, and prints with its gaps blank and its counts whole."""

    @property
    def _constructor(self) -> type[FitsTable]:
        return FitsTable

    def _cells(self, na_rep: str = "", **options: Any) -> NotedTable:
        """Return what to print. The other floats stay floats, if the user has a format for them."""
        cells = self.to_numpy(object, copy=True)
        for own, (name, column) in zip(cells.T, self.items(), strict=True):
            if column.dtype.kind != "f":
                continue
            values, gaps = column.to_numpy(), column.isna().to_numpy()
            is_count = [bool({name, label} & COUNTS) for label in self.index]
            whole = np.logical_and(is_count, values == values.round())
            own[gaps], own[whole] = na_rep, values[whole].astype(int)
            if (rest := ~gaps & ~whole).any() and not {"float_format", "formatters"} & set(options):
                own[rest] = pd.Series(values[rest]).to_string(index=False).split()
        return NotedTable(cells, self.index, self.columns).__finalize__(self)

    __repr__, _repr_html_ = _of_cells(NotedTable.__repr__), _of_cells(NotedTable._repr_html_)
    to_string, to_html = _of_cells(NotedTable.to_string), _of_cells(NotedTable.to_html)
    to_markdown = _of_cells(NotedTable.to_markdown)

    @wraps(pd.DataFrame.to_latex)
    def to_latex(self, *args: Any, **kwargs: Any) -> str | None:
        """Call pandas' method, with the numbers still aligned to the right."""
        labels = self.index.nlevels if kwargs.get("index", True) else 0
        kwargs.setdefault("column_format", "l" * labels + "r" * self.shape[1])
        return self._cells(**kwargs).to_latex(*args, **kwargs)


def with_notes(
    frame: pd.DataFrame, notes: Iterable[str], kind: type[NotedTable] = NotedTable
) -> pd.DataFrame:
    """Return a table that prints with some notes; the empty ones are left out."""
    table = kind(frame)
    table.attrs["notes"] = [note for note in notes if note]
    return table
