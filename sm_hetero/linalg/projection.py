"""The projection of a solved fit: on its whitened regressors, and on any absorbed dummies."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sm_hetero.linalg.effects import Effects
from sm_hetero.linalg.qr import Array, row_blocks
from sm_hetero.linalg.rows import meat, row_norms_squared, whiten


@dataclass(frozen=True, eq=False)
class Projection:
    """The projection on the weighted ``x``. Its orthonormal basis Q is that times ``root``."""

    x: Array
    weights: Array | None
    root: Array

    def rows(self, rows: slice | Array = slice(None)) -> Array:
        """Return rows of Q, in column-major order."""
        q = (self.root.T @ self.x[rows].T).T
        if self.weights is not None:
            q *= np.sqrt(self.weights[rows])[:, None]
        return q

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield Q in blocks, so that it never stands whole in memory."""
        return ((rows, self.rows(rows)) for rows in row_blocks(*self.x.shape))

    def leverage_at(self, rows: slice, q: Array) -> Array:
        """Return the leverages of some rows, given their rows of Q."""
        return row_norms_squared(q)

    def leverage(self) -> Array:
        """Return the diagonal of the hat matrix."""
        hat = np.empty(len(self.x))
        for rows, q in Projection(self.x, None, self.root).blocks():
            hat[rows] = row_norms_squared(q)
        return hat if self.weights is None else np.multiply(hat, self.weights, out=hat)

    def sandwich(self, variances: Callable[[slice, Array], Array]) -> tuple[Array, Array]:
        """Return Q' diag(v) Q and the leverages, where v is ``variances(rows, leverages)``."""
        total, hat = np.zeros((self.root.shape[1],) * 2), np.empty(len(self.x))
        for rows, q in self.blocks():
            hat[rows] = self.leverage_at(rows, q)
            total += meat(q, variances(rows, hat[rows]))
        return total, hat

    def hat_between(self, first: Array, second: Array) -> Array:
        """Return the hat matrix at some pairs of rows."""
        entries = np.empty(len(first))
        for block in row_blocks(len(first), self.dense_width):
            (q, own, level), (p, other, home) = (self.split(r[block]) for r in (first, second))
            entries[block] = (q * p).sum(axis=1) + own * other * (level == home)
        return entries

    @property
    def dense_width(self) -> int:
        """The number of columns that :meth:`split` gives."""
        return self.root.shape[1]

    def split(self, rows: Array, most_cells: float = np.inf) -> tuple[Array, Array, Array]:
        """
        Return rows of the whole model's basis, with the first absorbed factor set apart.

        These are Q beside the later factors' columns, unless those would pass ``most_cells``; each
        row's one entry in the first factor's columns, which is 0 without effects; and its level.
        """
        return self.rows(rows), np.zeros(len(rows)), np.zeros(len(rows), dtype=int)

    def spanning(self, rows: Array) -> Array:
        """Return rows of the whole model's basis: Q, then the dummies' columns that they touch."""
        dense, first, level = self.split(rows)
        return np.hstack([dense, (level[:, None] == np.unique(level)) * first[:, None]])

    def on_dummies(self, whitened: Array) -> Array:
        """Return the coordinates of some columns in the dummies' orthonormal basis D."""
        return whitened[:0]

    def dummy_moments(self, times: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        """Return D' diag(v) Q, and D' diag(v) D made flat, for v = ``times`` each unit vector."""
        return np.empty((count, 0, self.root.shape[1])), np.empty((count, 0))

    def without_effects(self, whitened: Array) -> Array:
        """Take any absorbed effects out of a column that is whitened already."""
        return whitened


@dataclass(frozen=True, eq=False)
class AbsorbedProjection(Projection):
    """The projection on some dummies too, to which ``x`` is orthogonal."""

    effects: Effects

    def leverage_at(self, rows: slice, q: Array) -> Array:
        """Add the dummies' share."""
        return row_norms_squared(q) + self.effects.leverage[rows]

    def leverage(self) -> Array:
        """Add the dummies' share."""
        return super().leverage() + self.effects.leverage

    @property
    def dense_width(self) -> int:
        """The columns of Q, and of the later factors."""
        return self.root.shape[1] + self.effects.root.shape[1]

    def split(self, rows: Array, most_cells: float = np.inf) -> tuple[Array, Array, Array]:
        """Return the dense columns, the entries in the first factor's, and its levels."""
        effects = self.effects
        if len(rows) * effects.levels.width > most_cells:
            effects = effects.of_first_factor
        first, later = effects.basis_rows(rows)
        return np.hstack([self.rows(rows), later]), first, effects.levels.codes[0][rows]

    def on_dummies(self, whitened: Array) -> Array:
        """Return D' times some columns."""
        return self.effects.coordinates(whitened)

    def dummy_moments(self, times: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        """Work both out, one v at a time."""
        q, cross, own = self.rows(), [], []
        for column in map(times, np.eye(count)):
            cross.append(self.on_dummies(q * column[:, None]))
            own.append(self.effects.moments(column).flat())
        return np.array(cross), np.array(own)

    def without_effects(self, whitened: Array) -> Array:
        """Undo the weights, take the effects out, and weight again."""
        roots = whiten(np.ones(1), self.weights)
        return self.effects.remove(whitened / roots) * roots
