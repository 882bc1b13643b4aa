"""
Whether an expression summarizes its rows, as ``x - x.mean()`` does, found by experiment.

Some rows are evaluated with their neighbours alone, and again with extreme rows far off on both
sides. A lag gives the same values both times, and a mean, a rank or a length does not.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import as_numbers, clean, is_number
from sm_hetero.design.evaluation import Evaluation
from sm_hetero.design.table import Table
from sm_hetero.linalg.qr import Array

_TESTED_ROWS = 20
_LONGEST_LAG = 100
_EXTREME_ROWS = 2 * _LONGEST_LAG + _TESTED_ROWS + 1  # enough on each side to move a median


def summarizes(
    evaluate: Callable[[Table, dict[str, Any]], Array | None], columns: Sequence[str], table: Table
) -> bool:
    """Run the experiment. ``evaluate`` takes rows and changed columns; it gives None on failure."""
    count = min(len(table), _TESTED_ROWS)
    if not count or not columns:
        return False

    def surrounded(margin: int) -> tuple[Table, slice]:
        return table.take(np.arange(-margin, count + margin) % count), slice(margin, -margin)

    near, among_near = surrounded(_LONGEST_LAG)
    if (alone := evaluate(near, {})) is None:
        return False
    far, among_far = surrounded(_LONGEST_LAG + _EXTREME_ROWS)
    for name in columns:
        for sign in (1, -1):
            again = evaluate(
                far, {name: _with_extreme_ends(Evaluation.operand(far.raw(name)), sign)}
            )
            if again is not None and _differ(alone[among_near], again[among_far]):
                return True
    return False


def _with_extreme_ends(column: Any, sign: int) -> Any:
    """Move the first and last values of a column above, or below, all the others."""
    if not isinstance(column, pd.Series):
        return column
    steps = np.zeros(len(column), dtype=int)
    steps[:_EXTREME_ROWS] = steps[-_EXTREME_ROWS:] = sign * np.arange(1, _EXTREME_ROWS + 1)
    column = clean(column) if column.dtype == object and is_number(column) else column
    if column.dtype.kind in "fiu":
        size = np.abs(np.nan_to_num(as_numbers("", column), posinf=0, neginf=0)).max()
        with np.errstate(all="ignore"):  # in its own type, or conditions would change too
            return column + (steps * (2 * size + 1)).astype(np.asarray(column.dropna()).dtype)
    if column.dtype.kind in "Mm":
        return column + steps * np.timedelta64(100, "D")
    return column.mask(steps != 0, sign > 0) if column.dtype.kind == "b" else column


def _differ(first: Array, second: Array) -> bool:
    if first.shape == second.shape and {first.dtype.kind, second.dtype.kind} <= set("fiu"):
        return not np.allclose(first, second, rtol=1e-6, atol=1e-6, equal_nan=True)
    return not pd.DataFrame(first, dtype=object).equals(pd.DataFrame(second, dtype=object))
