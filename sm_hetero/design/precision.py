"""Relations among regressors that only the rounding of float32 columns hides."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from sm_hetero.design.absorbed import Absorbed
from sm_hetero.design.recipe import Recipe
from sm_hetero.design.table import Table
from sm_hetero.linalg.qr import Array, r_factor, triangularize
from sm_hetero.linalg.solve import column_norms, independent_columns, solve, solve_r
from sm_hetero.linalg.system import System

ROUNDING = float(np.finfo(np.float32).eps)  # about four times the typical error of one rounding
_FIRST_ROWS = 10_000

# For each column of a design, the rounded variables in it, each with the expression that reads it.
Sources = Sequence[Collection[tuple[object, str]]]


def is_single(dtype: object) -> bool:
    """Tell whether a type is float32, in numpy's, the nullable or Arrow's form."""
    return getattr(dtype, "numpy_dtype", dtype) == np.float32


def is_rounded(column: pd.Series) -> bool:
    """Tell whether a column is float32, and holds more than whole numbers that it fits exactly."""
    if column.ndim > 1 or not is_single(column.dtype):
        return False
    sizes = np.abs(column.to_numpy(np.float32, na_value=np.nan))
    return any(((np.ceil(s) > s) | (s > 2**24)).any() for s in (sizes[:_FIRST_ROWS], sizes))


def relation_tolerance(*tables: Table) -> float:
    """Return the relative error with which rows may still follow a relation of a fit."""
    single = any(is_single(dtype) for table in tables for dtype in table.frame.dtypes)
    return 8 * ROUNDING if single else 1e-8


def rounded_sources(recipe: Recipe, table: Table) -> Sources:
    """Find the rounded variables behind each column of a formula."""
    columns = table.frame.columns  # an array that is lagged has another length
    read: Mapping[str, list[str]] = {
        code: [n for n in factor.expression.columns if n in columns and is_rounded(table.raw(n))]
        for code, factor in recipe.factors.items()
        if factor.levels is None
    }
    return [
        [(name, factor.code) for factor in term.factors for name in read.get(factor.code, ())]
        for term, span in recipe.info.term_slices.items()
        for _ in range(span.start, span.stop)
    ]


def restore_relations(x: Array, sources: Sources, absorbed: Absorbed) -> None:
    """
    Make exact, in place, each relation among the columns that holds to within their rounding.

    Left as it is, the rounding error would be fitted as if it were a regressor. The last column
    of a relation moves by that error alone, and is then collinear as it would be in doubles.
    """
    if not any(sources):
        return
    if absorbed:  # the effects stand for the intercept
        x, sources = x[:, 1:], sources[1:]
    if len(x) > _FIRST_ROWS:  # a relation would hold in these too, and most designs have none
        first = np.arange(_FIRST_ROWS)
        r, norms = _factor(x[first], absorbed.take(first))
        if len(independent_columns(r, norms, limit=0.01 / ROUNDING)) == len(r):
            return
    r, norms = _factor(x, absorbed)
    clear = independent_columns(r, norms, limit=1 / ROUNDING)
    for j in np.setdiff1d(independent_columns(r, norms), clear):
        earlier = clear[clear < j]
        rough = solve_r(triangularize(r[:, [*earlier, j]]))
        # A column is part of the relation if the rest would fit much worse without it.
        others = earlier[rough.params**2 > 4 * rough.ssr * column_norms(rough.root.T) ** 2]
        involved = [*others, j]
        # The errors of x and x**2 are one error, which cannot come between them.
        readers = Counter(name for name, _ in {pair for i in involved for pair in sources[i]})
        rounded = np.array([any(readers[name] == 1 for name, _ in sources[i]) for i in involved])
        mix = np.append(rough.params[np.isin(earlier, others)], 1.0)
        if not (size := np.abs(x[:, involved]) @ (np.abs(mix) * rounded)).any():
            continue
        # Each row is judged by its own size, so that a few large values excuse no others.
        size = np.maximum(size, np.median(size[size > 0]))
        error = _residuals(absorbed.system(x[:, others], x[:, j], size**-2))
        if np.mean((error / size) ** 2) < ROUNDING**2:
            x[:, j] -= error


def _factor(x: Array, absorbed: Absorbed) -> tuple[Array, Array]:
    """Return the R factor of the columns less any effects, and their lengths before that."""
    system = absorbed.system(x, x[:, 0], None)
    return r_factor(system.x, system.y)[:-1, :-1], column_norms(x)


def _residuals(system: System) -> Array:
    x, y = system.x, system.y
    return solve(x, y, system.weights).residuals(x, y) if x.size else y
