"""The one numeric column that some expressions read, and tables in which it takes other values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.expression import Expression
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Column:
    """A numeric column of the data, or of a frame that the formula names, as in ``data.x``."""

    variable: str
    within: Any = None  # its label in the frame, if the variable is one

    @classmethod
    def read_by(cls, expression: Expression, table: Table) -> Column | None:
        """Return the column of which an expression is a function, if it is of one alone."""
        if len(expression.columns) != 1:
            return None
        (variable,) = expression.columns
        held = table.column(variable)
        labels = held.columns if isinstance(held, pd.DataFrame) else [None]
        columns = (cls(variable, label) for label in labels)
        return next((c for c in columns if c._determines(expression, table)), None)

    @property
    def name(self) -> str:
        """What a table or a message calls it."""
        return str(self.variable) if self.within is None else f"{self.variable}.{self.within}"

    def values(self, table: Table) -> Array:
        """Return its numbers in a table."""
        held = table.column(self.variable)
        return np.asarray(held if self.within is None else held[self.within], dtype=float)

    def table_at(self, values: Array) -> Table:
        """Make a table in which it has these values."""
        if self.within is None:
            return Table(pd.DataFrame({self.variable: values}))
        frame = pd.DataFrame({self.within: values})
        return Table(frame[[]], matrices={self.variable: frame})

    def apply(self, expression: Expression, values: Array) -> Array:
        """Evaluate an expression at these values; it is NaN or infinite where it is undefined."""
        return np.asarray(expression.evaluate(self.table_at(values)).data, dtype=float)

    def _determines(self, expression: Expression, table: Table) -> bool:
        """Tell whether each row's value of the expression follows from its own value here."""
        try:
            values = self.values(table)
            fitted = np.asarray(expression.evaluate(table).data, dtype=float)
            # A lag or a running sum changes when some rows are taken in another order.
            rows = np.arange(len(values))[:0:-1] if len(values) > 1 else np.arange(len(values))
            again = self.apply(expression, values[rows])
        except (HeteroError, ValueError, TypeError):
            return False
        return values.ndim == 1 and np.allclose(again, fitted[rows], rtol=1e-9, atol=0)
