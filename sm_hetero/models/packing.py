"""Turns pandas objects and the user's objects into plain values for a saved file, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design import storage

_PLAIN = (str, bytes, int, float, slice, np.ndarray, np.generic, type(None))


class Packer:
    """Turns a record into plain values. An object that is met twice is stored once."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any, name: str = "") -> Any:
        """Pack a value; ``name`` is what the user calls it, for when it cannot be stored."""
        if isinstance(value, _PLAIN):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._pack(value, name)
        return self._seen[id(value)][1]

    def _pack(self, value: Any, name: str) -> tuple[str, Any]:
        if type(value) in (tuple, list):
            return type(value).__name__, [self(item, name) for item in value]
        if type(value) is dict:
            return "dict", [(key, self(item, str(key))) for key, item in value.items()]
        if isinstance(value, pd.DataFrame):
            return "frame", storage.pack_frame(value)
        if isinstance(value, pd.Series):
            return "series", (value.name, storage.pack_frame(value.to_frame(0)))
        if isinstance(value, pd.Index):
            return "index", storage.pack_index(value)
        return "object", (name, storage.pack_object(value, name or type(value).__name__))


class Unpacker:
    """Turns what :class:`Packer` made back into a record."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}

    def __call__(self, stored: Any) -> Any:
        """Unpack a value."""
        if isinstance(stored, _PLAIN):
            return stored
        if id(stored) not in self._seen:
            self._seen[id(stored)] = self._unpack(*stored)
        return self._seen[id(stored)]

    def _unpack(self, tag: str, body: Any) -> Any:
        match tag:
            case "tuple":
                return tuple(map(self, body))
            case "list":
                return list(map(self, body))
            case "dict":
                return {key: self(item) for key, item in body}
            case "frame":
                return storage.unpack_frame(body)
            case "series":
                return storage.unpack_frame(body[1])[0].rename(body[0])
            case "index":
                return storage.unpack_index(body)
            case "object":
                return storage.unpack_object(body[1], body[0])
        return self._unpack_other(tag, body)

    def _unpack_other(self, tag: str, body: Any) -> Any:
        raise LookupError(f"unknown tag {tag!r}")
