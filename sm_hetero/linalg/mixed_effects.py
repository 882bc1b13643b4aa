"""
Absorbed effects, after the rows have been mixed within subjects.

The dummies of a factor whose levels hold whole subjects stay apart from one another, so they are
still taken out level by level. Those of the other factors are held as columns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sm_hetero.linalg.effects import Effects, Levels
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared, whiten


@dataclass(frozen=True, eq=False)
class MixedLevels(Levels):
    """Mixed dummies. The first factor is one that holds whole subjects, or else a constant."""

    unmixed: Levels  # in the same order
    factors: tuple[int, ...]  # where each stood before; -1 for the constant
    entries: Array  # each row's, in its dummy of the first factor
    later: Array

    @classmethod
    def of(
        cls,
        levels: Levels,
        mix: Callable[[Array], Array],
        holds_subjects: Callable[[Array], bool],
        rows: Array | slice,
    ) -> MixedLevels:
        """Mix the dummies. ``rows`` has a row of the same subject for each mixed one."""
        every = range(len(levels.codes))
        first = next((j for j in every if holds_subjects(levels.codes[j])), -1)
        factors = (first, *(j for j in every if j != first))
        own = _arranged(levels, factors)
        later = np.zeros((len(own.codes[0]), own.width), order="F")
        for columns in own.columns:
            later[np.arange(len(later)), columns] = 1
        entries = mix(np.ones(len(later)))
        return cls((own.codes[0][rows],), own.counts, own, factors, entries, mix(later))

    @cached_property
    def independent(self) -> Array:
        """The later dummies that add something, which no mixing changes."""
        return self.unmixed.independent

    @cached_property
    def _first(self) -> sparse.csc_array:
        starts = np.arange(len(self.entries) + 1)
        return sparse.csc_array((self.entries, self.codes[0], starts))

    def totals(self, values: Array | None) -> Array:
        """Return the squared length of each first dummy, under some weights."""
        return self._first @ (self.entries if values is None else self.entries * values)

    def sums(self, values: Array) -> tuple[Array, Array]:
        """Return the products of a column with the first dummies, and with the later ones."""
        return self._first @ values, values @ self.later

    def _weighted_later(self, values: Array | None) -> Array:
        return self.later if values is None else self.later * values[:, None]

    def first_by_later(self, values: Array | None) -> Array:
        """Return the weighted products of the first dummies with the later ones."""
        return self._first @ self._weighted_later(values)

    def later_by_later(self, values: Array | None) -> Array:
        """Return the weighted products of the later dummies."""
        return self.later.T @ self._weighted_later(values)

    def times(self, coefficients: Array, out: Array | None = None) -> Array:
        """Return the dummies times their coefficients."""
        first, later = np.split(coefficients, self.counts[:1])
        return np.add(self._first.T @ first, self.later @ later, out=out)

    def is_unmoved_by(self, ratios: Array) -> bool:
        """Say no, which is always safe."""
        return False

    def at(self, weights: Array | None) -> Effects:
        """Return the effects under some positive weights."""
        return _MixedEffects(self, weights)

    def arranged(self, rows: Levels) -> Levels:
        """Return other rows' levels in the order of these factors."""
        return _arranged(rows, self.factors)

    def from_user_order(self, coefficients: Array) -> Array:
        """Arrange coefficients of the factors as they were given, for these dummies."""
        counts = [
            count for j, count in sorted(zip(self.factors, self.counts, strict=True)) if j >= 0
        ]
        parts = [*np.split(coefficients, np.cumsum(counts)[:-1]), np.zeros_like(coefficients[:1])]
        return np.concatenate([parts[j] for j in self.factors])

    def in_user_order(self, coefficients: Array) -> Array:
        """Arrange coefficients of these dummies for the factors as they were given."""
        split = np.split(coefficients, np.cumsum(self.counts)[:-1])
        parts = dict(zip(self.factors, split, strict=True))
        parts[0] = parts[0] + parts.pop(-1, 0)
        return np.concatenate([parts[j] for j in sorted(parts)])


def _arranged(levels: Levels, factors: tuple[int, ...]) -> Levels:
    codes, counts = (*levels.codes, np.zeros_like(levels.codes[0])), (*levels.counts, 1)
    return Levels(tuple(codes[j] for j in factors), tuple(counts[j] for j in factors))


@dataclass(frozen=True, eq=False)
class _MixedEffects(Effects):
    levels: MixedLevels

    def basis_rows(self, rows: Array) -> tuple[Array, Array]:
        levels = self.levels
        codes, entries = levels.codes[0][rows], levels.entries[rows]
        later = levels.later[rows] @ self.root - entries[:, None] * (self.shares @ self.root)[codes]
        weights = None if self.weights is None else self.weights[rows]
        return whiten(entries / np.sqrt(self.totals)[codes], weights), whiten(later.T, weights).T

    @cached_property
    def leverage(self) -> Array:
        first, later = self.basis_rows(np.arange(len(self.levels.entries)))
        return first**2 + row_norms_squared(later)
