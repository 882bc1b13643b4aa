"""Anderson's extrapolation, which shortens a steady approach to a fixed point of the weights."""

from __future__ import annotations

import numpy as np

from sm_hetero.linalg.qr import Array

_MEMORY = 4
# A change in a row's log variance. Past it the rounds are not nearly linear, and are left alone.
_NEARBY = 0.5


class Extrapolation:
    """Remembers each response's latest rounds, while they keep closing in."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Array, Array]] = []  # log variances found, and their change
        self._size: Array | float = _NEARBY

    def next(self, tried: Array, found: Array, going: Array) -> Array:
        """Return the variances to try for the responses marked, now that some led to others."""
        with np.errstate(all="ignore"):
            logs, change = np.log(found[going]), np.log(found / tried)[going]
        size = np.abs(change).max(axis=1)
        rounds = [(a[going], b[going]) for a, b in self._rounds[-_MEMORY:]]
        if not (size < self._size).all():
            rounds = []
        self._rounds = [*rounds, (logs, change)] if (size < _NEARBY).all() else []
        self._size = size.max()
        if not rounds:
            return found[going]
        # The mix of the rounds whose changes most nearly cancel.
        moves = np.stack([logs - old for old, _ in rounds], axis=1)
        turns = np.stack([change - old for _, old in rounds], axis=1)
        inverse = np.linalg.pinv(turns @ turns.swapaxes(1, 2), 1e-12, hermitian=True)
        return np.exp(logs - (change[:, None] @ turns.swapaxes(1, 2) @ inverse @ moves)[:, 0])
