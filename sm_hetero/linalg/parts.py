"""How to merge what was worked out on separate parts of the rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from sm_hetero.linalg.qr import Array, triangularize
from sm_hetero.linalg.solve import column_norms

Part = TypeVar("Part")


def add_up(parts: list[Any]) -> Any:
    """Merge tuples field by field: numbers and arrays are added, and lists are joined."""
    return tuple(reduce(add, field) for field in zip(*parts, strict=True))


def merged(factors: Sequence[Array]) -> Array:
    """Return the R factor of the rows behind several."""
    if len(factors) == 1:
        return factors[0]
    rows = np.concatenate(factors)
    norms = column_norms(rows)
    # Householder QR is accurate under very unequal weights only if heavy rows come first.
    heaviness = np.abs(rows / np.where(norms > 0, norms, 1)).max(axis=1)
    return triangularize(rows[np.argsort(-heaviness, kind="stable")])
