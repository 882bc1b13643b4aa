"""The ways to divide a fit's rows into training rows and test rows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, check_count, listing
from sm_hetero.limits import SPLIT_ROWS
from sm_hetero.linalg.qr import Array


class Split(NamedTuple):
    """The positions, among a fit's rows, of those to fit on and those to predict."""

    train: Array
    test: Array


def read_splits(sample: Sample, folds: Any, rng: Any, groups: Any) -> tuple[Iterable[Split], int]:
    """Read the arguments of ``cross_validate``; return the splits and how many there are."""
    table = sample.table
    units = None if groups is None else Grouping.read(groups, table).codes
    if isinstance(folds, Real):
        # Predictions are for a new subject, which the rows of its own would flatter.
        if units is None and sample.subjects and len(sample.subjects.groups) > 1:
            units = sample.subjects.codes
        return _of_codes(*_random_codes(len(sample), folds, rng, units))
    # A string has a split method too.
    if hasattr(folds, "split") and not isinstance(folds, Iterable):
        return _checked(_of_splitter(sample, folds, units), table)
    if groups is not None:
        raise HeteroError("These folds already place every row, so leave out groups=.")
    folds = list(folds) if isinstance(folds, Iterator) else folds
    if isinstance(folds, (list, tuple)) and folds and all(map(_is_pair, folds)):
        return _checked(_of_pairs(folds, table), table)
    if _is_pair(folds) and min(map(len, folds)) < len(table):  # too short to be two columns
        raise HeteroError("For a single split, put the pair in a list: folds=[(train, test)].")
    if not isinstance(folds, Iterable) or (isinstance(folds, (list, tuple)) and not folds):
        raise HeteroError(
            "folds must be a number of folds, a share to hold out, a column of labels, a list of "
            f"(train, test) pairs or a scikit-learn splitter; got {folds!r}."
        )
    grouping = Grouping.read(folds, table, "folds")
    check_count("The number of folds", len(grouping), least=2)
    return _of_codes(grouping.codes, len(grouping))


def _of_codes(codes: Array, count: int) -> tuple[Iterable[Split], int]:
    """Test each of the first ``count`` codes in turn. One split at a time is held in memory."""
    masks = (codes == fold for fold in range(count))
    return (Split(np.flatnonzero(~test), np.flatnonzero(test)) for test in masks), count


def _random_codes(nobs: int, folds: Any, rng: Any, units: Array | None) -> tuple[Array, int]:
    """Deal out the rows, or whole groups of them; return their folds and how many are tested."""
    size, noun = (nobs, "rows") if units is None else (int(units.max()) + 1, "groups")
    places = np.random.default_rng(rng).permutation(size)
    places = places if units is None else places[units]
    if isinstance(folds, Integral):
        check_count("folds", folds, least=2)
        if int(folds) > size:
            raise HeteroError(f"folds={folds} is more than the {size} {noun}. Use fewer.")
        return places % int(folds), int(folds)
    if not 0 < folds < 1:
        raise HeteroError(
            "folds must be a whole number of folds, or a share between 0 and 1 to hold out; got "
            f"{folds!r}."
        )
    # Rounding first keeps 0.07 of 100 rows, which is 7.000000000000001, at 7.
    held_out = max(math.ceil(round(folds * size, 6)), 1)
    if held_out == size:
        raise HeteroError(f"folds={folds} holds out all {size} {noun}. Use a smaller share.")
    return np.where(places < held_out, 0, 1), 1


def _of_splitter(sample: Sample, splitter: Any, units: Array | None) -> list[Split]:
    """Let an object like scikit-learn's ``KFold`` divide the rows that the fit used."""
    arguments = (sample.x, sample.y) if units is None else (sample.x, sample.y, units)
    count = 0
    with suppress(AttributeError, TypeError, ValueError):  # not every splitter can say
        count = int(splitter.get_n_splits(*arguments))
    SPLIT_ROWS.check(count * len(sample), "The splitter in folds=")
    try:
        pairs = list(splitter.split(*arguments))
    except (TypeError, ValueError) as error:
        hint = " (if it needs groups, name them with groups=)" if units is None else ""
        raise HeteroError(f"The splitter in folds= failed{hint}: {error}") from error
    return [Split(*(_positions(part, len(sample)) for part in pair)) for pair in pairs]


def _is_pair(item: Any) -> bool:
    return isinstance(item, (list, tuple)) and len(item) == 2 and all(map(np.ndim, item))


def _of_pairs(pairs: Sequence[Any], table: Table) -> list[Split]:
    """Read pairs that refer to the user's data, and pass over rows that the fit left out."""
    parts = [part for pair in pairs for part in pair]
    place_in_fit = np.full(len(table.frame), -1)
    place_in_fit[table.positions] = np.arange(len(table))
    frame_rows = np.arange(len(table.frame))
    if _count_the_fits_rows(parts, len(table)):
        frame_rows = table.positions
    places = [place_in_fit[_rows_of_frame(part, table, frame_rows)] for part in parts]
    kept = [rows[rows >= 0] for rows in places]
    return [Split(train, test) for train, test in zip(kept[::2], kept[1::2], strict=True)]


def _count_the_fits_rows(parts: Sequence[Any], nobs: int) -> bool:
    """Tell whether positions run over exactly the fit's rows, as those made after dropna() do."""
    if any(isinstance(part, (pd.Index, pd.DataFrame)) for part in parts):
        return False
    return np.array_equal(np.unique(np.concatenate(parts)), np.arange(nobs))


def _rows_of_frame(part: Any, table: Table, frame_rows: Array) -> Array:
    """Find the rows that a mask, index labels or positions pick."""
    if isinstance(part, (pd.Index, pd.DataFrame)):
        labels, index = part if isinstance(part, pd.Index) else part.index, table.frame.index
        if not index.is_unique:
            raise HeteroError("The data's index repeats labels, so give folds as row positions.")
        if (absent := ~labels.isin(index)).any():
            raise HeteroError(f"folds has labels that the data lack: {listing(labels[absent])}.")
        return index.get_indexer(labels)
    if np.asarray(part).dtype == bool:
        return table.positions[table.align(part, "A mask in folds").to_numpy(bool)]
    return frame_rows[_positions(part, len(frame_rows))]


def _positions(part: Any, size: int) -> Array:
    rows = np.asarray(part)
    whole = rows.ndim == 1 and rows.dtype.kind in "iu"
    if rows.size and not (whole and 0 <= rows.min() <= rows.max() < size):
        raise HeteroError(
            f"A (train, test) pair in folds must hold row positions from 0 to {size - 1}, boolean "
            f"masks or pandas indexes; got {listing(rows.tolist())}."
        )
    return rows.astype(int)


def _checked(splits: list[Split], table: Table) -> tuple[list[Split], int]:
    """Refuse splits that cannot measure how well new rows are predicted."""
    if not any(len(split.test) for split in splits):
        raise HeteroError("folds tests none of the rows that the fit used.")
    for fold, (train, test) in enumerate(splits, 1):
        if not len(train):
            raise HeteroError(f"Pair {fold} of folds trains on none of the rows that the fit used.")
        if len(both := np.intersect1d(train, test)):
            raise HeteroError(
                f"Pair {fold} of folds both trains and tests on {table.name_rows(both)}, which "
                "would flatter the model. Put each row on one side only."
            )
    return splits, len(splits)
