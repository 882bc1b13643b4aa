"""
pandas' and patsy's objects, and a formula's scope, as plain Python and numpy values.

pandas does not promise that its pickles open in other versions, and patsy refuses to be pickled.
"""

from __future__ import annotations

import importlib
import pickle
from dataclasses import fields
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.scope import caller_scope
from sm_hetero.errors import warn

_UNPICKLABLE = (pickle.PicklingError, AttributeError, TypeError)


def pack_vector(values: Any) -> dict[str, Any]:
    """Store a Series or a flat Index, without labels."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes, categories = np.asarray(values.array.codes), pack_index(dtype.categories)
        return {"codes": codes, "categories": categories, "ordered": dtype.ordered}
    if isinstance(dtype, np.dtype):
        return {"values": _storable(values) if dtype.kind == "O" else values.to_numpy()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"values": values.array.tz_convert(None).to_numpy(), "zone": dtype.tz}
    return {"values": values.to_numpy(dtype=object, na_value=None), "dtype": str(dtype)}


def _storable(values: Any) -> Any:
    try:
        pickle.dumps(values.to_numpy())
    except _UNPICKLABLE:
        warn(f"Column {values.name!r} holds objects that cannot be stored, so is saved as text.")
        values = values.map(str)
    return values.to_numpy(dtype=object)


def unpack_vector(stored: dict[str, Any]) -> pd.Series:
    """Restore what :func:`pack_vector` stored."""
    if "codes" in stored:
        categories = unpack_index(stored["categories"])
        return pd.Series(pd.Categorical.from_codes(stored["codes"], categories, stored["ordered"]))
    series = pd.Series(stored["values"], dtype=stored["values"].dtype)
    if "zone" in stored:
        return series.dt.tz_localize("UTC").dt.tz_convert(stored["zone"])
    if stored.get("dtype") in (None, "str"):  # pandas 2 would turn a missing str into 'None'
        return series.infer_objects() if "dtype" in stored else series
    try:
        return series.astype(stored["dtype"])
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return series  # the same values, as objects


def pack_index(index: pd.Index) -> dict[str, Any]:
    """Store an index of any depth."""
    if isinstance(index, pd.RangeIndex):
        return {"range": (index.start, index.stop, index.step), "names": [index.name]}
    regular = isinstance(index, pd.DatetimeIndex) and index.freq is not None
    levels = [pack_vector(index.get_level_values(level)) for level in range(index.nlevels)]
    return {"levels": levels, "names": list(index.names), "regular": regular}


def unpack_index(stored: dict[str, Any]) -> pd.Index:
    """Restore what :func:`pack_index` stored."""
    names = stored["names"]
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=names[0])
    levels = [unpack_vector(level) for level in stored["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    if stored["regular"]:  # frequencies are inferred again, since their names change in pandas
        return pd.DatetimeIndex(levels[0], freq="infer", name=names[0])
    return pd.Index(levels[0], dtype=levels[0].dtype, name=names[0])


def pack_frame(frame: pd.DataFrame) -> dict[str, Any]:
    """Store a frame."""
    data = [pack_vector(column) for _, column in frame.items()]
    return {"index": pack_index(frame.index), "columns": pack_index(frame.columns), "data": data}


def unpack_frame(stored: dict[str, Any]) -> pd.DataFrame:
    """Restore what :func:`pack_frame` stored."""
    index = unpack_index(stored["index"])
    columns = dict(enumerate(map(unpack_vector, stored["data"])))
    frame = pd.DataFrame(columns, pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(unpack_index(stored["columns"]), axis=1)


def pack_object(value: Any, name: str) -> tuple[Any, ...]:
    """Store something from the user's scope, or one of patsy's transforms or contrasts."""
    if isinstance(value, ModuleType):
        return "module", value.__name__
    if callable(value) and value is vars(patsy.builtins).get(name):  # center does not pickle
        return ("builtin",)
    if type(value).__module__.startswith("patsy."):
        return "patsy", type(value).__module__, type(value).__name__, dict(vars(value))
    try:
        # Pickled apart, so that one function which cannot be found does not spoil the file.
        return "pickle", pickle.dumps(value, protocol=4)
    except _UNPICKLABLE:
        warn(f"{name} cannot be stored. To predict after load(), define {name} before loading.")
        return ("absent",)


def unpack_object(stored: tuple[Any, ...], name: str) -> Any:
    """Restore what :func:`pack_object` stored, or else look for it in the user's scope."""
    kind, *parts = stored
    try:
        if kind == "module":
            return importlib.import_module(parts[0])
        if kind == "builtin":
            return getattr(patsy.builtins, name)
        if kind == "patsy":
            value = object.__new__(getattr(importlib.import_module(parts[0]), parts[1]))
            vars(value).update(parts[2])
            return value
        if kind == "pickle":
            return pickle.loads(parts[0])
    except (AttributeError, ImportError):
        pass
    if name not in caller_scope():
        warn(f"The results use {name}, which is not defined. To predict, define it and load again.")
    return caller_scope().get(name)


class Portable:
    """A frozen dataclass that holds the user's or patsy's objects, yet pickles and copies."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {part.name: _pack(getattr(self, part.name), part.name) for part in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _unpack(stored, name) for name, stored in state.items()})

    def __copy__(self) -> Any:
        return self  # nothing ever changes it, so a copy may share it, functions and all

    def __deepcopy__(self, memo: Any) -> Any:
        return self


def _pack(value: Any, name: str) -> tuple[Any, ...]:
    if isinstance(value, (Portable, np.ndarray)):
        return "plain", value
    if isinstance(value, pd.DataFrame):
        return "frame", pack_frame(value)
    if type(value) is dict:
        return "dict", {key: _pack(item, key) for key, item in value.items()}
    if type(value) is tuple:
        return "tuple", [_pack(item, name) for item in value]
    return pack_object(value, name)


def _unpack(stored: tuple[Any, ...], name: str) -> Any:
    match stored:
        case "plain", value:
            return value
        case "frame", frame:
            return unpack_frame(frame)
        case "dict", items:
            return {key: _unpack(item, key) for key, item in items.items()}
        case "tuple", items:
            return tuple(_unpack(item, name) for item in items)
    return unpack_object(stored, name)
