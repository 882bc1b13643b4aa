"""
One pass over a Dask DataFrame: a pure function of each partition, and a tree of merges.

Since every task is pure, a scheduler may run again whatever a lost worker took with it.
"""

from __future__ import annotations

import io
import pickle
import uuid
from collections.abc import Callable, Collection
from dataclasses import fields
from functools import cached_property
from typing import Any

import cloudpickle
import dask
import pandas as pd

from sm_hetero.design.storage import Portable, pack_object, unpack_object
from sm_hetero.errors import DataError, EstimationError
from sm_hetero.linalg.parts import Part

_MERGED_AT_ONCE = 8


def run_pass(
    data: Any,
    columns: Collection[Any],
    job: Callable[[pd.DataFrame], Part | None],
    merge: Callable[[list[Part]], Part],
) -> Part | None:
    """Merge, in their order, what a job makes of the partitions. None stands for no rows."""
    # Naming the columns lets Dask leave the others unread, but costs a copy.
    needed = [name for name in data.columns if name in columns]
    partitions = (data[needed] if len(needed) < len(data.columns) else data).to_delayed()
    job, merge = _Parcel(job), _Parcel(merge)
    read, merged = dask.delayed(_read_partition), dask.delayed(_merge_parts)
    parts = [read(job, partition) for partition in partitions]
    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [merged(merge, *parts[start : start + _MERGED_AT_ONCE]) for start in starts]
    return parts[0].compute()


def _read_partition(job: _Parcel, frame: pd.DataFrame) -> Any:
    return job(frame) if len(frame) else None


def _merge_parts(merge: _Parcel, *parts: Any) -> Any:
    found = [part for part in parts if part is not None]
    return merge(found) if len(found) > 1 else next(iter(found), None)


class _Parcel:
    """A function that can be sent to a worker, with the user's own functions inside it."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._token = function, uuid.uuid4().hex

    def __call__(self, argument: Any) -> Any:
        # Some errors hold the rows that they speak of, which must not travel back.
        try:
            return self._function(argument)
        except (DataError, EstimationError) as error:
            kind = DataError if isinstance(error, DataError) else EstimationError
            message = str(error)
        raise kind(message)

    def __dask_tokenize__(self) -> str:
        return self._token

    @cached_property
    def _payload(self) -> bytes:
        file = io.BytesIO()
        _Pickler(file).dump(self._function)
        return file.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return _open_parcel, (self._payload,)


def _open_parcel(payload: bytes) -> _Parcel:
    parcel = _Parcel(pickle.loads(payload))
    parcel._payload = payload
    return parcel


class _Pickler(cloudpickle.Pickler):
    """Sends a notebook's functions whole, where a saved file would hold only their names."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Portable):
            portable: Any = value
            return type(value), tuple(getattr(value, part.name) for part in fields(portable))
        if type(value).__module__.startswith("patsy."):  # which refuses to be pickled
            return unpack_object, (pack_object(value, ""), "")
        return super().reducer_override(value)
