"""The values that an expression gives, made plain: numbers, booleans, dates or trimmed labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sm_hetero.errors import DataError, listing, warn
from sm_hetero.linalg.qr import Array

_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"
_MOST_LABELS_WITH_UNITS = 12  # "10 mg" is a fine label, while there are few of them
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal"}
_EXACT_IN_FLOATS = 2**53
_TYPED_NUMBER = re.compile(
    r"""['=]?"?[(+\-−]?\s*[$€£¥]?\s*[+\-−]?[.,]?\d[\d.,'\u2019\s]*([eE][+-]?\d+)?\s*[%$€£¥]?[)\-]?"?"""
)


def trim(label: Any) -> Any:
    """Strip the padding from a text label; a blank one is missing."""
    return (label.strip(_PADDING) or None) if isinstance(label, str) else label


def clean(column: pd.Series) -> pd.Series:
    """
    Turn nullable, Arrow and object columns into plain numpy ones, and trim text.

    Numbers that differ still differ: long ids that fit no numpy type stay Python's own.
    """
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiubcmM":
        narrow = dtype.kind in "fiu" and dtype.itemsize < 8
        return column.astype(float if dtype.kind == "f" else np.int64) if narrow else column
    if isinstance(dtype, pd.CategoricalDtype):
        return _trim_categories(column)
    if isinstance(dtype, (pd.DatetimeTZDtype, pd.PeriodDtype, pd.IntervalDtype)):
        return column
    if dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        if dtype.kind == "f" or not (np.abs(values) >= _EXACT_IN_FLOATS).any():
            whole = dtype.kind != "f" and not column.hasnans
            return pd.Series(values, column.index, np.int64 if whole else float, column.name)
    return _clean_objects(column)


def _trim_categories(column: pd.Series) -> pd.Series:
    labels = [trim(label) for label in column.cat.categories]
    if labels == list(column.cat.categories):
        return column
    merged, categories = pd.factorize(pd.Series(labels, dtype=object))
    codes = np.append(merged, -1)[column.cat.codes]
    values = pd.Categorical.from_codes(codes, categories, ordered=column.cat.ordered)
    return pd.Series(values, column.index, name=column.name)


def _clean_objects(column: pd.Series) -> pd.Series:
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"Column {column.name!r} holds lists or other containers. Give it one value a row."
        ) from error
    labels = np.fromiter([*map(trim, uniques), None], dtype=object)
    kind, complete = _kind_of(labels), not pd.isna(labels)[codes].any()
    if kind in _NUMBER_KINDS or kind == "empty":
        labels = _numbers(labels, kind, complete)
    values = labels[codes].astype(bool) if kind == "boolean" and complete else labels[codes]
    plain = pd.Series(values, column.index, dtype=values.dtype, name=column.name)
    return plain.infer_objects() if column.dtype.kind in "mM" else plain


def _kind_of(values: Any) -> str:
    """Infer a type as pandas does, except that Decimals among other numbers are numbers."""
    kind = types.infer_dtype(values, skipna=True)
    is_mixed = kind in ("mixed", "mixed-integer")
    numbers = (v is None or (types.is_number(v) and not types.is_bool(v)) for v in values)
    return "decimal" if is_mixed and all(numbers) else kind


def _numbers(labels: Array, kind: str, complete: bool) -> Array:
    """Give distinct numbers, of which any may be None, the plainest type that keeps them apart."""
    present, floats = ~pd.isna(labels), labels.astype(float)
    if kind == "floating" or not np.isfinite(floats[present]).all():
        return floats
    is_long = (np.abs(floats) >= _EXACT_IN_FLOATS).any()
    if kind == "integer" or (is_long and all(int(n) == n for n in labels[present])):
        labels[present] = list(map(int, labels[present]))
        if complete and np.abs(floats[present]).max() < 2**63:
            return np.where(present, labels, 0).astype(np.int64)
        return labels if is_long else floats
    return floats if len(pd.unique(floats[present])) == present.sum() else labels


def is_finite(data: Any) -> bool:
    """Tell quickly that a column or matrix is floats with no NaN and no infinity."""
    return data.dtype.kind == "f" and bool(np.isfinite(np.asarray(data)).all())


def missing_rows(data: Any) -> Array | None:
    """Mark the rows of a column or matrix that have a missing cell; None if there is none."""
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "iub":
        return None
    is_float = getattr(dtype, "kind", None) == "f"
    gaps: Any = np.isnan(np.asarray(data)) if is_float else np.array(pd.isna(data))
    gaps = gaps.any(axis=1) if gaps.ndim > 1 else gaps
    return gaps if gaps.any() else None


def is_number(column: Any) -> bool:
    """Tell whether a column holds real numbers, of whatever type."""
    if column.dtype.kind == "O":
        return _kind_of(column) in _NUMBER_KINDS
    return column.dtype.kind in "fiu"


def is_text(column: Any) -> bool:
    """Tell whether a value is a Series of strings, or of objects that are not all numbers."""
    is_labels = isinstance(column, pd.Series) and types.is_string_dtype(column.dtype)
    return is_labels and not is_number(column)


def refuse_numbers_as_text(name: str, column: pd.Series) -> None:
    """Refuse a text column that mostly looks like numbers, before it becomes dummies."""
    if not is_text(column):
        return
    column = clean(column)
    counts = column.value_counts(sort=False)
    cells = pd.Series([str(cell) for cell in counts.index], dtype=object)
    numeric = np.array([bool(_TYPED_NUMBER.fullmatch(cell)) for cell in cells], dtype=bool)
    units = cells.str.extract(r"^[+-]?\d[\d.,]*\s*([^\d\s.,]{1,6})$")[0]
    if units.count() > _MOST_LABELS_WITH_UNITS and units.nunique() == 1:
        numeric |= units.notna().to_numpy()
    # A few markers of missing values may fill most of the cells.
    varied = numeric.sum() > max(2 * (~numeric).sum(), 4)
    if not (varied or 2 * counts[numeric].sum() >= max(counts.sum(), 1)):
        return
    unreadable = cells[pd.to_numeric(cells, errors="coerce").isna()]
    examples = listing(list(unreadable if len(unreadable) else cells), limit=3)
    if name in set(cells):
        remedy = "A row repeats the header: delete it and read the file again"
    elif any("%" in cell for cell in unreadable):
        remedy = f"Convert it with data[{name!r}].str.rstrip('%').astype(float)"
    elif numeric[unreadable.index].any():
        remedy = "Read the file with thousands= or decimal= set to match, or remove the symbols"
    elif len(unreadable):
        remedy = f"Read the file with na_values={list(unreadable[:3])} if those mean missing"
    else:
        remedy = f"Convert it with pd.to_numeric(data[{name!r}])"
    raise DataError(
        f"Column {name!r} holds numbers as text, such as {examples}. {remedy}. If they are "
        f"labels, say so with C({as_code(name)}) or a categorical dtype."
    )


def as_numbers(name: str, column: pd.Series) -> Array:
    """Return a cleaned column as floats, with booleans as 0 and 1, or say why that fails."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = clean(column.astype(object))
    if is_number(column) or types.infer_dtype(column, skipna=True) == "boolean":
        return column.to_numpy(dtype=float, na_value=np.nan)
    refuse_numbers_as_text(name, column)
    raise DataError(
        f"{name!r} must hold numbers, but holds {listing(column.dropna().unique(), limit=3)}. "
        "Convert it, or use a comparison that gives True and False."
    )


def as_code(name: Any) -> str:
    """Write a column name as a formula has it: bare if it can be, else inside ``Q()``."""
    try:
        bare = str(name).isidentifier() and compile(name, "", "eval").co_names == (name,)
    except SyntaxError:
        bare = False
    return name if bare else f"Q({name!r})"


def factorize(column: pd.Series, sort: bool = False) -> tuple[Array, Any]:
    """Return a code for each row, and the values that occur."""
    # pandas builds an index of integers under a warnings filter, which threads can leave in place.
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    values = column.to_numpy() if plain else column
    if plain and sort and 0 <= values.min(initial=0) <= values.max(initial=0) < len(values):
        values = values.astype(np.intp, copy=False)  # counting is quicker than hashing
        occurs = np.bincount(values) > 0
        return (np.cumsum(occurs) - 1).take(values), np.flatnonzero(occurs)
    return pd.factorize(values, sort=sort)


def crossed(codes: Iterable[Array]) -> Array:
    """Give each combination of several columns' codes one code."""
    return reduce(lambda kinds, own: pd.factorize(kinds * (own.max() + 1) + own)[0], codes)


def encode(name: str, column: pd.Series, whole: bool = False) -> tuple[Array, list[Any]]:
    """
    Return a code for each row, and the sorted labels that occur. No value may be missing.

    With ``whole``, floats that are all whole numbers are labelled as integers.
    """
    codes, uniques = factorize(column, sort=column.dtype != object)
    labels = uniques.tolist()
    if column.dtype == object:
        try:
            order = sorted(range(len(labels)), key=labels.__getitem__)
        except TypeError:  # labels of mixed types
            order = sorted(range(len(labels)), key=lambda code: str(labels[code]))
        codes, labels = np.argsort(order)[codes], [labels[code] for code in order]
    if whole and all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = [int(label) for label in labels]
    _warn_of_case(name, labels)
    return codes, labels


def _warn_of_case(name: str, labels: Sequence[Any]) -> None:
    spellings: dict[str, list[Any]] = {}
    for label in labels if any(isinstance(label, str) for label in labels) else ():
        spellings.setdefault(str(label).casefold(), []).append(label)
    clashes = [listing(same) for same in spellings.values() if len(same) > 1]
    if clashes:
        warn(
            f"{name} has labels that differ only by letter case or type: {'; '.join(clashes[:3])}. "
            "They are kept apart. If they mean the same, merge them: .astype(str).str.lower()."
        )
