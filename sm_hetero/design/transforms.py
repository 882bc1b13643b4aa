"""Stateful transforms, such as ``center`` and ``bs``, run by patsy's public protocol."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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
        given = dict(enumerate(args)) | kwargs
        first = next(iter(given.values()))
        columns = {
            key: self.seen.align(value.astype(float) if _is_flag(value) else value, "Its argument")
            for key, value in given.items()
            if value is first
            or (has_rows(value) and key not in kwargs and len(value) == len(first))
        }
        faults = sum(map(_faults, columns.values()), np.zeros(len(self.seen)))
        if outermost and self.survey:  # its value is missing just where its argument is
            self.skipped = True
            return faults

        def on(rows: Any, method: Callable[..., Any]) -> Any:
            whole = len(rows) == len(faults) and self.kept is self.seen
            cut = given | {key: c if whole else c.take(rows, axis=0) for key, c in columns.items()}
            return method(*(cut[j] for j in range(len(args))), **{key: cut[key] for key in kwargs})

        rows = self.kept.positions_in(self.seen)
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
        rows = rows if outermost else np.flatnonzero(faults == 0)
        values = np.asarray(on(rows, transform.transform)) if len(rows) else faults[:0]
        if not np.array_equal(rows, np.arange(len(faults))):
            result = np.empty((len(faults), *values.shape[1:]), np.result_type(values, float))
            result.T[:], result[rows] = np.where(faults == 0, np.nan, faults), values
            values = result
        if isinstance(first, (pd.Series, pd.DataFrame)):  # as patsy's transforms answer in kind
            return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.seen.index)
        return values


def _is_flag(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind == "b"


def _faults(column: Any) -> Any:
    """Return NaN for each missing row, infinity for each infinite one, and zero for the rest."""
    if is_finite(values := np.asarray(column)):
        return 0.0
    infinite = (
        np.isinf(values).reshape(len(values), -1).any(axis=1) if values.dtype.kind == "f" else False
    )
    gaps = missing_rows(values)
    return np.where(False if gaps is None else gaps, np.nan, np.where(infinite, np.inf, 0.0))
