"""Stateful transforms, such as ``center`` and ``bs``, run by patsy's public protocol."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import is_finite, missing_rows
from sm_hetero.design.evaluation import has_rows
from sm_hetero.design.table import Table


def skip_transform(function: Any, args: Sequence[Any], kwargs: Any, outermost: bool) -> Any:
    """Stand in for a transform where only the rows matter."""
    return [*args, *kwargs.values()][0]


@dataclass(eq=False)
class Transforms:
    """Runs an expression's transforms on the rows ``seen``. They learn from those ``kept``."""

    seen: Table
    kept: Table
    known: Sequence[Any] | None  # what they learned before; None to learn now
    survey: bool = False
    skipped: bool = False
    learned: list[Any] = field(default_factory=list)

    def __call__(self, function: Any, args: Sequence[Any], kwargs: Any, outermost: bool) -> Any:
        """Transform the complete rows; the others keep their NaN or their infinity."""
        given, seen = dict(enumerate(args)) | kwargs, self.seen
        first = next(iter(given.values()))
        if isinstance(first, np.ndarray) and len(first) not in (len(seen), len(seen.frame)):
            own = Table(pd.DataFrame(index=range(len(first))))  # it is not about these rows
            return replace(self, seen=own, kept=own)(function, args, kwargs, False)
        columns = {
            key: seen.align(value.astype(float) if _is_flag(value) else value, "Its argument")
            for key, value in given.items()
            if value is first
            or (has_rows(value) and key not in kwargs and len(value) == len(first))
        }
        found = [
            _faults(column) for column in columns.values() if not is_finite(np.asarray(column))
        ]
        faults = sum(found[1:], found[0]) if found else np.broadcast_to(0.0, len(seen))
        if outermost and self.survey:  # its value is missing just where its argument is
            self.skipped = True
            return faults

        def on(rows: Any, method: Any) -> Any:
            cut = given | {key: _rows_of(column, rows, method) for key, column in columns.items()}
            return method(*(cut[j] for j in range(len(args))), **{key: cut[key] for key in kwargs})

        complete = np.flatnonzero(faults == 0) if found else None  # None for all the rows
        rows = complete
        if self.kept.rows is not seen.rows:
            rows = self.kept.positions_in(seen)
            rows = rows[faults[rows] == 0]
        if self.known is None:
            transform = function.__patsy_stateful_transform__()
            on(rows, transform.memorize_chunk)
            transform.memorize_finish()
        elif len(self.learned) < len(self.known):
            transform = self.known[len(self.learned)]
        else:  # format 1 stored nothing for a dotted name, such as patsy.center
            return function(*args, **kwargs)
        self.learned.append(transform)
        rows = rows if outermost else complete
        is_empty = not len(faults if rows is None else rows)
        values = faults[:0] if is_empty else np.asarray(on(rows, transform.transform), float)
        if rows is not None:
            result = np.empty((len(faults), *values.shape[1:]))
            result.T[:], result[rows] = np.where(faults == 0, np.nan, faults), values
            values = result
        if isinstance(first, (pd.Series, pd.DataFrame)) and not outermost:  # in kind, as patsy does
            return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, seen.index)
        return values


def _rows_of(column: Any, rows: Any, method: Any) -> Any:
    """Cut an argument. patsy's own transforms are much faster without the labels."""
    is_patsys = type(method.__self__).__module__.partition(".")[0] == "patsy"
    column = np.asarray(column) if is_patsys else column
    return column if rows is None else column.take(rows, axis=0)


def _is_flag(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind == "b"


def _faults(column: Any) -> Any:
    """Return NaN for each missing row, infinity for each infinite one, and zero for the rest."""
    values, faults = np.asarray(column), np.zeros(len(column))
    if values.dtype.kind == "f":
        faults[np.isinf(values).reshape(len(values), -1).any(axis=1)] = np.inf
    if (gaps := missing_rows(values)) is not None:
        faults[gaps] = np.nan
    return faults
