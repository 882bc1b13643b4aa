"""
A few rows that stand for all: one for each level, and those on which an expression is tested.

The in-memory code reads these rows, and so codes the factors as it would with all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import factorize, is_number, refuse_numbers_as_text
from sm_hetero.design.expression import Value
from sm_hetero.design.recipe import MAX_LEVELS
from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array

_ROW_BY_ROW = (
    "A Dask DataFrame is read a partition at a time, so a row's value must come from that row's "
    "own columns."
)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Which partition each of some rows came from, and the categories that it had there."""

    numbers: Array
    dtypes: Sequence[pd.Series]  # of each partition

    def take(self, rows: Array) -> Pieces:
        """Keep some rows."""
        return replace(self, numbers=self.numbers[rows])

    def split(self, frame: pd.DataFrame) -> Iterator[tuple[Array, pd.DataFrame]]:
        """Yield the positions of each partition's rows, and those rows as it held them."""
        for number, dtypes in enumerate(self.dtypes):
            rows = np.flatnonzero(self.numbers == number)[::-1]
            some = frame.take(rows)
            for name in frame.select_dtypes("category"):
                some[name] = some[name].cat.set_categories(dtypes[name].categories)
            yield rows, some


def tested_rows(
    name: str, evaluate: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, pieces: Pieces | None
) -> Array:
    """
    Refuse an expression whose value in a row changes with the company that the row is in.

    The rows are evaluated together, in their ``pieces`` (by default, every other row), and some
    of them alone. Returns those, to be tested with other partitions' rows.
    """
    try:
        together = np.asarray(evaluate(frame))
    except DataError as error:
        raise DataError(f"{error} ({_ROW_BY_ROW})") from error
    pieces = pieces or Pieces(np.arange(len(frame)) % 2, [frame.dtypes] * 2)
    telling = _telling_rows(frame)
    few = [telling, *(np.array([row, row]) for row in telling)]
    for rows, some in [*pieces.split(frame), *((rows, frame.iloc[rows]) for rows in few)]:
        if not len(rows):
            continue
        try:
            agrees = _agree(together[rows], np.asarray(evaluate(some)))
        except DataError:
            agrees = some.isna().all().any()  # a column with no value does not show its type
        if not agrees:
            raise DataError(
                f"{name} needs all the rows at once, as a lag, a mean, a spline's knots or an "
                "array of values does, or the codes of categories that differ between partitions. "
                f"{_ROW_BY_ROW} Make it a column of the data first (for codes, after "
                "data.categorize()), or write in the numbers that it needs, as in I(x - 4.5)."
            )
    return telling


def _telling_rows(frame: pd.DataFrame) -> Array:
    """Find the first and last rows, and each column's extremes and first missing value."""
    rows = [0, len(frame) - 1]
    for _, column in frame.items():
        gaps = column.isna().to_numpy()
        rows.append(int(gaps.argmax()))
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.codes.mask(gaps)
        if column.dtype.kind in "fiubMm" and not gaps.all():
            rows += [column.argmin(), column.argmax()]
    return np.unique(rows)


def _agree(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        # Vector instructions may round differently at the end of an array.
        size = np.abs(first[np.isfinite(first)]).max(initial=0)
        return np.allclose(first, second, rtol=1e-12, atol=1e-15 * size, equal_nan=True)
    present = ~pd.isna(first)
    return np.array_equal(present, ~pd.isna(second)) and (first[present] == second[present]).all()


def has_open_levels(value: Value) -> bool:
    """Tell whether a value is a factor, so that its columns depend on what other rows hold."""
    data = value.data
    return data.ndim == 1 and not (value.marked is None and (is_number(data) or data.dtype == bool))


def first_rows(codes: Array) -> Array:
    """Find where each code first occurs, if they are numbered in that order."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(highest[-1] + 1))


def level_rows(name: str, value: Value) -> Array:
    """Find a row for each level of a factor, and enough more to show that one repeats."""
    if not has_open_levels(value):
        return np.zeros(1, dtype=int)
    codes, levels = factorize(value.data)
    if len(levels) > MAX_LEVELS:
        if value.marked is None:
            refuse_numbers_as_text(name, value.data)
        raise DataError(
            f"{name} has more than {MAX_LEVELS:,} levels, which is the limit. If it identifies "
            "rows, leave it out of the formula; else merge its levels."
        )
    rows = first_rows(codes)
    return np.union1d(rows, np.arange(min(len(rows) + 1, len(codes))))


def joined(frames: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, Pieces]:
    """Stack some partitions' rows; return them, and where each came from."""
    numbers = np.repeat(np.arange(len(frames)), list(map(len, frames)))
    pieces = Pieces(numbers, [frame.dtypes for frame in frames])
    frames = [frame.copy() for frame in frames]
    for name in frames[0].columns:
        dtypes = [frame[name].dtype for frame in frames]
        if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
            categories = _all_categories([dtype.categories for dtype in dtypes])
            for frame in frames:
                frame[name] = frame[name].cat.set_categories(categories)
    return pd.concat(frames), pieces


def _all_categories(each: list[pd.Index]) -> pd.Index:
    """Unite categories. Sorted ones stay sorted, so that no cut changes the reference level."""
    each = [categories for categories in each if len(categories)] or each
    united = each[0].append(each[1:]).unique()
    is_sorted = all(categories.is_monotonic_increasing for categories in each)
    return united.sort_values() if is_sorted else united
