"""Finds the one numeric column behind a predictor or a response, and gives it new values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.mask import NotFiniteError
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array

Evaluate = Callable[[Table], Array]


@dataclass(frozen=True, eq=False)
class Column:
    """A numeric column of the data, or of a frame that the formula names, as in ``data.x``."""

    variable: str
    label: Any = None  # its label in the frame, if the variable is one

    @classmethod
    def behind(cls, evaluate: Evaluate, variables: Sequence[str], table: Table) -> Column | None:
        """Return the column of which some values are a function, if they are of one alone."""
        if len(variables) != 1:
            return None
        held = table.column(variables[0])
        labels = held.columns if isinstance(held, pd.DataFrame) else [None]
        columns = (cls(variables[0], label) for label in labels)
        return next((column for column in columns if column.determines(evaluate, table)), None)

    @property
    def name(self) -> str:
        """What a table or a message calls it."""
        return str(self.variable) if self.label is None else f"{self.variable}.{self.label}"

    def values(self, table: Table) -> Array:
        """Return its numbers in a table."""
        held = table.column(self.variable)
        return np.asarray(held if self.label is None else held[self.label], dtype=float)

    def table_at(self, values: Array, others: Mapping[str, Array] | None = None) -> Table:
        """Make a table in which it has these values, beside any other columns."""
        if self.label is None:
            return Table(pd.DataFrame({**(others or {}), self.variable: values}))
        frame = pd.DataFrame({self.label: values})
        return Table(pd.DataFrame(others, frame.index), originals={self.variable: frame})

    def determines(self, evaluate: Evaluate, table: Table, beside: Sequence[str] = ()) -> bool:
        """Tell whether each row's result follows from its own value here and in ``beside``."""
        try:
            values, others = self.values(table), {n: np.asarray(table.column(n)) for n in beside}
            fitted = evaluate(table)
            # statsmodels works in the column's own precision, and the probes are in double.
            is_single = np.asarray(table.raw(self.variable)).dtype == np.float32
            rtol, floor = (1e-6, 1e-6) if is_single else (1e-9, 1e-12)
            noise = floor * np.abs(fitted).max(axis=0)
            # A lag or a mean changes when rows are taken in another order, or on their own.
            extremes = np.repeat([[values.argmin()], [values.argmax()]], 2, axis=1)
            for rows in (np.arange(len(table))[::-1], *extremes):
                moved = self.table_at(values[rows], {n: x[rows] for n, x in others.items()})
                if not np.allclose(evaluate(moved), fitted[rows], rtol=rtol, atol=noise):
                    return False
        except (HeteroError, ValueError, TypeError, IndexError):
            return False
        return values.ndim == 1


def where_defined(function: Callable[[Array], Array], values: Array) -> Array:
    """Evaluate a function of new rows, with NaN where it meets a log of zero or the like."""
    rows = np.flatnonzero(np.isfinite(values))
    result = np.full(len(values), np.nan)
    while rows.size:
        try:
            result[rows] = function(values[rows])
            break
        except NotFiniteError as error:
            rows = rows[~error.rows]
    return result
