"""The projection of a solved fit: on its whitened regressors, and on any absorbed dummies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sm_hetero.linalg.effects import Effects
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import leverage, orthonormal_blocks, orthonormal_rows


@dataclass(frozen=True, eq=False)
class Projection:
    """Q is the orthonormal basis of the whitened ``x``, which is orthogonal to the dummies."""

    x: Array
    weights: Array | None
    root: Array
    effects: Effects | None = None

    def rows(self, rows: slice | Array = slice(None)) -> Array:
        """Return rows of Q."""
        return orthonormal_rows(self.x, self.weights, self.root, rows)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield Q in blocks, so that it never stands whole in memory."""
        return orthonormal_blocks(self.x, self.weights, self.root)

    def leverage(self) -> Array:
        """Return the diagonal of the hat matrix."""
        hat = leverage(self.x, self.weights, self.root)
        return hat if self.effects is None else hat + self.effects.leverage

    def spanning(self, rows: Array) -> Array:
        """Return rows of the whole model's basis: Q, then the dummies' columns that they touch."""
        if self.effects is None:
            return self.rows(rows)
        first, later = self.effects.basis_rows(rows)
        codes = self.effects.levels.codes[0][rows, None]
        return np.hstack([self.rows(rows), later, (codes == np.unique(codes)) * first[:, None]])

    def without_effects(self, whitened: Array) -> Array:
        """Take any absorbed effects out of a column that is whitened already."""
        if self.effects is None or self.weights is None:
            return self.demeaned(whitened)
        roots = np.sqrt(self.weights)
        return self.demeaned(whitened / roots) * roots

    def demeaned(self, columns: Array) -> Array:
        """Take any absorbed effects out of a column, or out of each column of a matrix."""
        return columns if self.effects is None else self.effects.remove(columns)
