"""Whatever was passed as ``data``, as a DataFrame; and why a column is not in it."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import as_code, trim
from sm_hetero.errors import DataError, listing, nearest, warn

LARGEST_COPY = 1_000_000  # of a frame with more cells, a fit copies only what it lacks


def is_dask(data: Any) -> bool:
    """Tell whether ``data`` is a Dask DataFrame, without importing Dask."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def is_borrowed(data: Any) -> bool:
    """Tell whether :func:`as_frame` leaves the cells of ``data`` where they are."""
    return isinstance(data, pd.DataFrame) and data.size > LARGEST_COPY


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a pandas or polars frame, a mapping of columns, or one row as a Series or dict."""
    if isinstance(data, pd.DataFrame):
        # Copy-on-write is no guard: a frame may share its cells with an array of the user's.
        frame = data.copy(deep=not is_borrowed(data))
        frame.index = data.index.copy(deep=True)
        return frame
    if is_dask(data):
        raise DataError(
            "This needs all the rows at once, and only ols(), wls() and fgls() take a Dask "
            "DataFrame. Pass data.compute(), or some of its rows, such as data.head(1000)."
        )
    if _library(data) == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, pd.Series):
        return data.to_frame().T
    if _library(data) == "pyarrow":  # which would make floats of integers with gaps
        return data.to_pandas(integer_object_nulls=True)
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values())):
        return pd.DataFrame([dict(data)])
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            if isinstance(data, Mapping):
                data = {name: as_column(column) for name, column in data.items()}
            return pd.DataFrame(data, copy=True)
        except ValueError as error:
            raise DataError(f"The columns of data do not form a table: {error}.") from error
    raise DataError(
        f"data must be a pandas or polars DataFrame, or a dict of columns; got "
        f"{type(data).__name__}. Read a file with pd.read_csv first."
    )


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_column(values: Any) -> Any:
    """Convert a column that numpy would spoil, by making floats of integers with gaps."""
    if _library(values) == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if _library(values) == "pyarrow" and hasattr(values, "null_count"):
        return pd.arrays.ArrowExtensionArray(values)
    if isinstance(values, (list, tuple)) and pd.api.types.infer_dtype(values) == "integer":
        return np.array(values, dtype=object) if pd.isna(list(values)).any() else values
    return values


def _from_polars(column: Any) -> Any:
    """Convert one polars column without needing pyarrow."""
    dtype, kind = column.dtype, type(column.dtype).__name__
    if dtype.is_nested():  # no model can use it, and it may be large, so only its gaps are kept
        return np.where(column.is_null().to_numpy(), np.array(None), SimpleNamespace(type=kind))
    if kind in ("Enum", "Categorical"):
        categories = dtype.categories.to_list() if kind == "Enum" else None
        return pd.Categorical(column.to_list(), categories)
    if kind.endswith("Int128"):
        return np.array(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if zone := getattr(dtype, "time_zone", None):
        return pd.array(column.to_numpy()).tz_localize("UTC").tz_convert(zone)
    return column.to_numpy()


def warn_if_shifted(frame: pd.DataFrame) -> None:
    """Warn of what read_csv makes of a separator at the end of each row but the header."""
    if frame.empty or frame.index.names != [None] or str(frame.columns[-1]).startswith("Unnamed"):
        return
    index = frame.index
    if index.dtype.kind in "iu" and not index.equals(pd.RangeIndex(1, len(index) + 1)):
        return
    if (last := frame.iloc[:, -1]).dtype.kind == "f" and last.isna().all():
        warn(
            f"The last column, {last.name!r}, is empty, and the index holds {listing(index, 2)}. "
            "If the file's rows end in a separator, every column has slipped under the wrong "
            "name: read it with index_col=False."
        )


def unknown_column(name: Any, frame: pd.DataFrame) -> DataError:
    """Explain a missing column, including the usual ways in which a file is misread."""
    return DataError(f"There is no column {name!r} in the data.{_likely_cause(str(name), frame)}")


def _skeleton(name: Any) -> str:
    """Reduce a name to what survives changes of case, spacing, quoting and encoding marks."""
    text = unicodedata.normalize("NFKC", str(name).removeprefix("ï»¿")).casefold()
    return "".join(filter(str.isalnum, text))


def _likely_cause(name: str, frame: pd.DataFrame) -> str:
    columns = list(frame.columns)
    for column in columns:
        if _skeleton(column) == _skeleton(name):
            return (
                f" There is {column!r}, which differs only by case, spaces, punctuation or a "
                f"byte-order mark. Write {as_code(column)} in a formula, or rename the column."
            )
    for separator in ";\t|,":
        header = str(columns[0]) if columns else ""
        if separator in header and (len(columns) == 1 or name in header.split(separator)):
            return (
                f" The frame's header is one column, {header[:60]!r}, so the file was split on "
                f"the wrong character. Read it with sep={separator!r}."
            )
    for row, cells in enumerate(frame.head(10).itertuples(name=None)):
        # A short title makes pandas read the real columns as the index.
        cells = (*cells[0], *cells[1:]) if isinstance(cells[0], tuple) else cells
        if name in [trim(cell) for cell in cells if isinstance(cell, str)]:
            return (
                f" It is a cell of row {row}, so the header, {listing(columns, limit=2)}, is "
                f"really a title row. Read the file with header={row + 1}."
            )
    if not columns:
        return " Pass data=, or define a variable of that name."
    return f"{nearest(name, columns)} The columns are {listing(columns, limit=12)}."
