"""
Reads a file of format 1 as a record of format 2.

Format 1 gave each part a tag of its own. Most parts have the same keys in both formats.
"""

from __future__ import annotations

from typing import Any

from sm_hetero.design import storage
from sm_hetero.models.packing import Unpacker

_FUNCTIONS = {
    "bernoulli": "Bernoulli",
    "groups": "Groups",
    "linear-sd": "LinearSD",
    "linear-variance": "LinearVariance",
    "log-linear": "LogLinear",
    "power": "Power",
}
_RULES = ("bell-mccaffrey", "kenward-roger", "rule-without-data")


class Format1Unpacker(Unpacker):
    """Knows the tags that only format 1 has."""

    def _unpack_other(self, tag: str, body: Any) -> Any:
        if tag == "user-function":
            description, name, kind, state = body
            found = storage.unpack_object(kind, name)
            return {"class": {name: found}, "state": self(state), "description": description}
        fields = {field: self(item) for field, item in body.items()}
        if tag in _FUNCTIONS:
            return {"name": _FUNCTIONS[tag], "arguments": fields}
        return {"name": tag, **fields} if tag in _RULES else fields
