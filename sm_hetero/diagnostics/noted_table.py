"""A DataFrame that shows, under itself, what a reader must know to read it."""

from __future__ import annotations

import html
from collections.abc import Iterable

import pandas as pd

from sm_hetero.display import wrap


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


def with_notes(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Return a table that prints with some notes; the empty ones are left out."""
    table = NotedTable(frame)
    table.attrs["notes"] = [note for note in notes if note]
    return table
