"""Decides which rows a model keeps: those that are complete in every input."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import as_numbers, clean, missing_rows
from sm_hetero.design.expression import Expression, Value, bind_all, code_for
from sm_hetero.design.table import FITTED, Table
from sm_hetero.errors import DataError, check_option, counted, listing
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True)
class Dropped:
    """Rows left out for one reason."""

    reason: str
    count: int
    examples: str

    @classmethod
    def of(cls, reason: str, labels: pd.Index) -> Dropped:
        """Record the rows with these labels."""
        return cls(reason, len(labels), listing(labels))

    def __str__(self) -> str:
        return f"{counted(self.count, 'row')} dropped for {self.reason}: {self.examples}."


@dataclass(frozen=True, eq=False)
class Input:
    """One thing that a model reads, on the rows of the table before any are dropped."""

    name: str
    expression: Expression | None  # None if the values were handed over directly
    value: Value


class NotFiniteError(DataError):
    """An input is infinite or undefined in some rows, as the log of zero is."""

    table: Table
    rows: Array  # a mask over the table
    infinite: Array  # those of the rows that are infinite, and not undefined


def refuse_unusable(name: str, value: Value, table: Table, among: Array | None = None) -> None:
    """Refuse infinities, and NaNs that arithmetic made from values that were there."""
    data = value.data
    if data.dtype.kind != "f" or value.is_finite:
        return
    infinite = np.isinf(np.asarray(data)).reshape(len(data), -1).any(axis=1)
    bad = infinite if value.undefined is None else infinite | value.undefined
    bad = bad if among is None else bad & among
    if not bad.any():
        return
    where = table.name_rows(bad)
    if value.took_bad_log:
        error = NotFiniteError(
            f"{name} takes the log of zero or a negative number in {where}. Leave those rows "
            "out, or use another transformation."
        )
    else:
        kind = "infinite" if (infinite == bad).all() or value.undefined is None else "undefined"
        error = NotFiniteError(
            f"{name} is {kind} in {where}. Correct those values, or leave the rows out."
        )
    error.table, error.rows, error.infinite = replace(table, scope=None), bad, infinite & bad
    raise error


class RowMask:
    """Reads a model's inputs, noting the rows that any of them rules out."""

    def __init__(self, table: Table, missing: str = "drop") -> None:
        check_option("missing", missing, ("drop", "raise", "none"))
        self.table = replace(table, is_new=False)
        self.dropped: list[Dropped] = []
        self.rows: Array | None = None
        self._may_drop = missing == "drop"
        self._keep = np.ones(len(table), dtype=bool)
        self._inputs: list[Input] = []

    def read_code(self, code: str) -> Input:
        """Read an expression."""
        (expression,), self.table = bind_all([code], self.table)
        if not expression.needs_fit:
            return self._note(Input(expression.name, *expression.learn(self.table, survey=True)))
        # Made-up fitted values show which rows lack another of its inputs.
        usable = np.zeros(len(self.table))
        if any(
            missing_rows(self.table.column(n)) is not None
            for n in expression.columns
            if n != FITTED
        ):
            trial = self.table.with_fitted(np.linspace(0.25, 0.75, len(usable)))
            if (gaps := expression.learn(trial, survey=True)[1].missing) is not None:
                usable[gaps] = np.nan
        return self._note(Input(expression.name, expression, Value(usable, provisional=True)))

    def read_response(self, code: str) -> Input:
        """Read the first input, which sets the rows if it has fewer, as ``np.diff(y)`` has."""
        try:
            return self.read_code(code)
        except DataError:
            response = Expression.bind(code, self.table)
            if response.syntax.bare or (table := response.rows_for(self.table)) is self.table:
                raise
        self.table, self._keep = table, np.ones(len(table), dtype=bool)
        return self.read_code(code)

    def read(self, spec: Any, what: str) -> Input:
        """Read a column name, an expression, a Series or an array."""
        name = spec if isinstance(spec, str) else self.table.name_of(spec)
        if name is not None:
            return self.read_code(code_for(name, self.table))
        return self._note(Input(what, None, values_of(spec, self.table, what)))

    def read_weights(self, spec: Any) -> Input:
        """Read known weights: a zero drops its row, and a negative one is an error."""
        source = self.read(spec, "weights")
        if source.expression and source.expression.needs_fit:
            raise DataError(
                f"weights={spec!r} depends on the fit, but weights must be known. To estimate "
                "them, use fgls(..., variance=Power('_fitted'))."
            )
        if source.value.provisional:
            raise DataError(
                f"weights={spec!r} learns from the rows that are kept, which the weights help to "
                "decide. Compute the weights first, as a column."
            )
        if source.expression and source.expression.syntax.operator is ast.Invert:
            raise DataError(
                f"weights={spec!r}: leave out the ~. If the variance is proportional to x, "
                "write weights='1/x'."
            )
        weights = single_column(source.name, source.value)
        if (negative := (weights < 0) & self._keep).any():
            raise DataError(
                f"The weights are negative in {self.table.name_rows(negative)}. A weight is "
                "1/variance, so it must be positive, or zero to leave the row out."
            )
        self._drop("zero weight", weights == 0)
        return source

    def _note(self, source: Input) -> Input:
        self._drop_missing(source.name, source.value.missing)
        self._inputs.append(source)
        return source

    def _drop_missing(self, name: str, gaps: Array | None) -> None:
        if gaps is None or not gaps.any():
            return
        if gaps.all():
            raise DataError(f"{name} is missing in every row. Check how the data were read.")
        if not self._may_drop:
            raise DataError(
                f"{name} is missing in {self.table.name_rows(gaps)}. Fill in those values, or "
                "fit with missing='drop' to leave the rows out."
            )
        self._drop(f"missing {name}", gaps)

    def _drop(self, reason: str, rows: Array) -> None:
        if (rows := rows & self._keep).any():
            self.dropped.append(Dropped.of(reason, self.table.index[rows]))
            self._keep &= ~rows

    def close(self) -> Table:
        """Check what is left, and return the table of the kept rows."""
        if not self._keep.any():
            reasons = " ".join(map(str, self.dropped)) or "The data, or the subset, are empty."
            raise DataError(f"No rows are left to fit. {reasons}")
        for source in self._inputs:
            refuse_unusable(source.name, source.value, self.table, self._keep)
        self.rows = np.flatnonzero(self._keep) if self.dropped else None
        self._before, self.table = self.table, replace(self.table.take(self.rows), scope=None)
        return self.table

    def kept(self, source: Input) -> tuple[Expression | None, Value]:
        """Return an input on the kept rows, and its expression with what it learned from them."""
        learned = source.expression is not None and source.expression.transforms
        if source.expression and (source.value.provisional or (learned and self.dropped)):
            return learn_complete(source.expression, self.table)
        data = self.table.cut(source.value.data, self._before)
        return source.expression, Value(data, source.value.marked)

    def numbers(self, source: Input) -> Array:
        """Return a private copy of a one-column input on the kept rows."""
        return np.array(single_column(source.name, self.kept(source)[1]))


def single_column(name: str, value: Value) -> Array:
    """Return a value that must be one column of numbers."""
    if value.data.ndim == 1:
        return as_numbers(name, value.data)
    if value.data.shape[1] != 1:
        raise DataError(f"{name} must be one column, but has {value.data.shape[1]}.")
    return value.data[:, 0]


def learn_complete(expression: Expression, table: Table) -> tuple[Expression, Value]:
    """Evaluate on rows that are already settled, so that no value may be missing."""
    learned, value = expression.learn(table)
    return learned, _complete(expression.name, value, table)


def _complete(name: str, value: Value, table: Table) -> Value:
    refuse_unusable(name, value, table)
    if (gaps := value.missing) is not None:
        raise DataError(
            f"{name} is missing in {table.name_rows(gaps)}, which the fit used. Fill in those "
            "values, or refit without the rows."
        )
    return value


def values_of(given: Any, table: Table, what: str) -> Value:
    """Match a number, a Series or an array to a table's rows, and clean it."""
    given = np.full(len(table), given) if pd.api.types.is_number(given) else given
    data = table.align(given, what)
    if data.ndim == 1:
        return Value(clean(data))
    frame = pd.DataFrame(data, copy=False)
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        data = np.column_stack([as_numbers(str(n), clean(column)) for n, column in frame.items()])
    return Value(np.asarray(data, dtype=float))


def read_complete(spec: Any, table: Table, what: str) -> tuple[str, Value]:
    """Read a name, expression, Series or array on the rows that a fit kept."""
    if isinstance(spec, str):
        (expression,), table = bind_all([code_for(spec, table)], table)
        return expression.name, learn_complete(expression, table)[1]
    return str(table.name_of(spec) or what), _complete(what, values_of(spec, table, what), table)


@dataclass(frozen=True)
class SomeRows:
    """How many rows there are of some kind, with the labels of the first few."""

    count: int = 0
    labels: tuple[Any, ...] = ()

    @classmethod
    def of(cls, index: pd.Index, marked: Array) -> SomeRows:
        """Count the rows that a mask marks."""
        rows = np.flatnonzero(marked)
        return cls(len(rows), tuple(index[rows[:5]]))

    def __add__(self, other: SomeRows) -> SomeRows:
        return SomeRows(self.count + other.count, (*self, *other)[:5])

    # With these a message can list them, as it does an index.

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return iter(self.labels)

    def __contains__(self, label: Any) -> bool:
        return label in self.labels
