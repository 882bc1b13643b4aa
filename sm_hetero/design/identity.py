"""
Which rows of a new frame are provably rows of an old one.

Sorting, deleting and ``reset_index()`` give the same numbers to other rows, so a number that counts
rows proves nothing. A row is known by its values.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import crossed
from sm_hetero.linalg.qr import Array

UNKNOWN = -1


def earlier_positions(old: pd.DataFrame, new: pd.DataFrame) -> Array:
    """
    Find where each row of ``new`` stands in ``old``, or ``UNKNOWN``.

    A row is found if it equals just one old row, in the columns that both frames have. While no
    such row has changed its label, labels also settle identical rows, if all of them are still
    there, and edited rows, if the cells that were left alone tell them from every other row.
    """
    before, after = _columns(old), _columns(new)
    if before and old.index.equals(new.index) and _all_equal(before, after):
        return np.arange(len(new))
    shared = [n for n in before if n in after and not (_counts(before[n]) or _counts(after[n]))]
    if not (shared and len(old) and len(new)):
        return np.full(len(new), UNKNOWN)
    codes = [_codes(before[name], after[name]) for name in shared]
    kinds = crossed(codes)
    was, now = kinds[: len(old)], kinds[len(old) :]
    in_old, in_new = (np.bincount(part, minlength=kinds.max() + 1) for part in (was, now))
    position = np.full(len(in_old), UNKNOWN)
    position[was] = np.arange(len(old))
    found = np.where((in_old[now] == 1) & (in_new[now] == 1), position[now], UNKNOWN)

    labelled = _under_the_same_label(old.index, new.index)
    if (found != labelled)[found != UNKNOWN].any():
        return found
    unchanged = (labelled != UNKNOWN) & (was[labelled] == now)
    edited = np.flatnonzero((labelled != UNKNOWN) & (in_old[now] == 0))
    if before.keys() <= after.keys():  # else the missing column may be what told them apart
        absent = np.delete(was, labelled[unchanged])
        settled = ~np.isin(now, np.concatenate([absent, now[~unchanged]]))
        found[settled] = labelled[settled]
    if _are_corrections(codes, len(old), labelled[edited], len(old) + edited):
        found[edited] = labelled[edited]
    return found


def _columns(frame: pd.DataFrame) -> dict[Any, pd.Series]:
    """Return the columns, and the levels of the index that are more than a numbering."""
    columns = {}
    for level, name in enumerate(frame.index.names):
        values = pd.Series(frame.index.get_level_values(level))
        if name is not None or values.dtype.kind not in "iu":
            columns[("index", level) if name is None else name] = values
    return columns | {name: column.reset_index(drop=True) for name, column in frame.items()}


def _all_equal(before: dict[Any, pd.Series], after: dict[Any, pd.Series]) -> bool:
    return all(name in after and column.equals(after[name]) for name, column in before.items())


def _counts(column: pd.Series) -> bool:
    """Tell whether a column counts the rows, and so may have been written afresh."""
    is_long = column.dtype.kind in "iuf" and len(column) > 2
    return is_long and bool((np.diff(column.to_numpy(float, na_value=np.nan)) == 1).all())


def _codes(old: pd.Series, new: pd.Series) -> Array:
    """Number the values of a column in both frames, the old rows first."""
    if old.dtype != new.dtype:
        old, new = old.astype(object), new.astype(object)
    both = pd.concat([old, new])
    try:
        return pd.factorize(both)[0] + 1
    except (TypeError, NotImplementedError):  # cells that are lists, say
        return pd.factorize(both.map(repr))[0] + 1


def _under_the_same_label(old: pd.Index, new: pd.Index) -> Array:
    if old.equals(new):
        return np.arange(len(new))
    if old.is_unique and old.nlevels == new.nlevels:
        return old.get_indexer(new)
    return np.full(len(new), UNKNOWN)


def _are_corrections(codes: Sequence[Array], count: int, old: Array, new: Array) -> bool:
    """Tell whether the rows ``new`` are the rows ``old``, edited. ``count`` rows are old."""
    agrees = np.column_stack([column[old] == column[new] for column in codes])
    doubtful = np.ones(len(old), dtype=bool)
    for column, same in zip(codes, agrees.T, strict=True):
        if not same.all() and np.array_equal(np.sort(column[old]), np.sort(column[new])):
            return False  # its values have moved between the rows, or the rows beneath it
        doubtful &= ~(same & (np.bincount(column[:count])[column[old]] == 1))
    for left_alone in np.unique(agrees[doubtful], axis=0):
        if not left_alone.any():
            return False
        kinds = crossed([codes[j][:count] for j in np.flatnonzero(left_alone).tolist()])
        if (np.bincount(kinds)[kinds[old[(agrees == left_alone).all(axis=1)]]] > 1).any():
            return False
    return True
