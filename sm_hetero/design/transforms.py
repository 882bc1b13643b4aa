"""Stateful transforms, such as ``center`` and ``bs``, run by patsy's public protocol."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import length_hint
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked_keywords
from sm_hetero.design.columns import is_finite, missing_rows
from sm_hetero.design.evaluation import has_rows
from sm_hetero.design.table import Table
from sm_hetero.limits import CELLS, COLUMNS, SPLINE_DEGREE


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
        first, seen = [*args, *kwargs.values()][0], self.seen
        if isinstance(first, np.ndarray) and len(first) not in (len(seen), len(seen.frame)):
            own = Table(pd.DataFrame(index=range(len(first))))  # it is not about these rows
            return replace(self, seen=own, kept=own)(function, args, kwargs, False)
        _check_options(function.__patsy_stateful_transform__, args, kwargs, len(seen))
        call = _Call(args, kwargs, seen)
        if outermost and self.survey:  # its value is missing just where its argument is
            self.skipped = True
            return call.faults
        kept = call.complete
        if self.kept.rows is not seen.rows:
            kept = self.kept.positions_in(seen)
            kept = kept[call.faults[kept] == 0]
        if self.known is None:
            transform = function.__patsy_stateful_transform__()
            call.on(kept, transform.memorize_chunk)
            transform.memorize_finish()
        elif len(self.learned) < len(self.known):
            transform = self.known[len(self.learned)]
        else:  # format 1 stored nothing for a dotted name, such as patsy.center
            return function(*args, **kwargs)
        self.learned.append(transform)
        # What is done to an inner transform's value, such as a lag, may need the dropped rows.
        values = call.transformed(transform, kept if outermost else call.complete)
        if isinstance(first, (pd.Series, pd.DataFrame)) and not outermost:  # in kind, as patsy does
            return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, seen.index)
        return values


class _Options(TypedDict):
    """The flags and numbers of patsy's transforms."""

    df: int | None
    degree: int
    include_intercept: bool
    center: bool
    rescale: bool
    ddof: float


def _check_options(transform: Any, args: Sequence[Any], kwargs: Any, nobs: int) -> None:
    """Check a call of one of patsy's transforms, and its size, before any column is made."""
    if not str(getattr(transform, "__module__", "")).startswith("patsy."):
        return
    given = inspect.signature(transform.transform).bind(None, *args, **kwargs).arguments
    options = checked_keywords(_Options, given)
    SPLINE_DEGREE.check(options.get("degree", 0), "The spline")
    product = math.prod(math.prod(np.shape(basis)[1:]) for basis in given.get("args", ()))  # te()
    knots = length_hint(given.get("knots"))
    width = COLUMNS.check(max(options.get("df") or 1, knots, product), "The spline")
    CELLS.check(nobs * int(width), "The spline")


class _Call:
    """The arguments of a transform, of which those with a value a row can be cut to some rows."""

    def __init__(self, args: Sequence[Any], kwargs: Any, table: Table) -> None:
        self._count, self._given = len(args), dict(enumerate(args)) | kwargs
        first = next(iter(self._given.values()))
        self._columns = {
            key: table.align(value.astype(float) if _is_flag(value) else value, "Its argument")
            for key, value in self._given.items()
            if value is first
            or (has_rows(value) and key not in kwargs and len(value) == len(first))
        }
        faults = [_faults(c) for c in self._columns.values() if not is_finite(np.asarray(c))]
        self.faults = sum(faults[1:], faults[0]) if faults else np.broadcast_to(0.0, len(table))
        self.complete = np.flatnonzero(self.faults == 0) if faults else None  # None for all

    def on(self, rows: Any, method: Any) -> Any:
        """Call one of a transform's methods on some rows."""
        cut = self._given | {key: _rows_of(c, rows, method) for key, c in self._columns.items()}
        return method(*[cut.pop(position) for position in range(self._count)], **cut)

    def transformed(self, transform: Any, rows: Any) -> Any:
        """Transform some rows; each of the others gets its fault, or NaN."""
        is_empty = not len(self.faults if rows is None else rows)
        values = np.empty(0) if is_empty else np.asarray(self.on(rows, transform.transform), float)
        if rows is None:
            return values
        result = np.empty((len(self.faults), *values.shape[1:]))
        result.T[:] = np.where(self.faults == 0, np.nan, self.faults)
        result[rows] = values
        return result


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
