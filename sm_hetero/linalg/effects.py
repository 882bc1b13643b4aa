"""
Least squares on the dummies D of some factors, without forming them.

The first factor is taken out by weighted demeaning. The dummies of the others, once demeaned, have
cross-products that follow from a table of the weights by level, so they are taken out exactly too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import invert_triangle

# A dummy that keeps less than this share of its squared length depends on the others.
_DEPENDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Levels:
    """Each row's level of each factor. The factor with the most levels should come first."""

    codes: tuple[Array, ...]
    counts: tuple[int, ...]

    @cached_property
    def columns(self) -> list[Array]:
        """Each row's dummy for each factor after the first, numbered across those factors."""
        starts = np.cumsum([0, *self.counts[1:]])
        return [codes + start for codes, start in zip(self.codes[1:], starts, strict=False)]

    @property
    def width(self) -> int:
        """The number of dummies of the factors after the first."""
        return sum(self.counts[1:])

    @cached_property
    def unweighted(self) -> Effects:
        """The effects at equal weights, which settle the rank for all positive weights."""
        return Effects(self, None)

    @cached_property
    def independent(self) -> Array:
        """The dummies of the later factors that add something to those of the first."""
        if not self.width:
            return np.zeros(0, dtype=int)
        lengths = np.sqrt(sum(np.bincount(c, minlength=self.width) for c in self.columns))
        scaled = self.unweighted.gram / np.outer(lengths, lengths)
        if scaled.diagonal().max() <= _DEPENDENT:  # LAPACK would take a first pivot regardless
            return np.zeros(0, dtype=int)
        _, order, rank, _ = lapack.dpstrf(scaled, tol=_DEPENDENT)
        return np.sort(order[:rank] - 1)

    @property
    def rank(self) -> int:
        """The number of independent dummies."""
        return self.counts[0] + len(self.independent)

    def at(self, weights: Array | None) -> Effects:
        """Return the effects under some positive weights."""
        return self.unweighted if weights is None else Effects(self, weights)


@dataclass(frozen=True, eq=False)
class Effects:
    """The weighted projection on the dummies."""

    levels: Levels
    weights: Array | None

    @cached_property
    def totals(self) -> Array:
        """The sum of the weights in each level of the first factor."""
        return np.bincount(self.levels.codes[0], self.weights).astype(float)

    def _table(self, rows: Array, count: int) -> Array:
        """Sum the weights by ``rows`` and by the later factors' dummies."""
        width = self.levels.width
        table = np.zeros(count * width)
        for columns in self.levels.columns:
            table += np.bincount(rows * width + columns, self.weights, count * width)
        return table.reshape(count, width)

    @cached_property
    def shares(self) -> Array:
        """The weighted mean of each later dummy, in each level of the first factor."""
        return self._table(self.levels.codes[0], len(self.totals)) / self.totals[:, None]

    @property
    def gram(self) -> Array:
        """The weighted cross-products of the later dummies, demeaned."""
        width = self.levels.width
        products = sum(self._table(columns, width) for columns in self.levels.columns)
        return products - (self.shares.T * self.totals) @ self.shares

    @cached_property
    def root(self) -> Array:
        """What makes the later dummies orthonormal, once they are demeaned and whitened."""
        kept = self.levels.independent
        root = np.zeros((self.levels.width, len(kept)))
        if kept.size:
            root[kept] = invert_triangle(np.linalg.cholesky(self.gram[np.ix_(kept, kept)]).T)
        return root

    @property
    def log_det(self) -> float:
        """The log determinant of D'WD, over the independent dummies."""
        diagonal = self.root[self.levels.independent].diagonal()
        return float(np.log(self.totals).sum() - 2 * np.log(diagonal).sum())

    def estimate(self, values: Array) -> Array:
        """Return the coefficient of each dummy, the first factor's first, for one column."""
        levels = self.levels
        weighted = values if self.weights is None else values * self.weights
        sums = np.bincount(levels.codes[0], weighted)
        if not levels.width:
            return sums / self.totals
        others = sum(np.bincount(c, weighted, levels.width) for c in levels.columns)
        later = self.root @ ((others - sums @ self.shares) @ self.root)
        return np.concatenate([sums / self.totals - self.shares @ later, later])

    def remove(self, values: Array) -> Array:
        """Return the residuals from the dummies of a column, or of each column of a matrix."""
        within = np.empty(values.shape, order="F")
        for column, out in zip(np.atleast_2d(values.T), np.atleast_2d(within.T), strict=True):
            np.subtract(column, sum_effects(self.estimate(column), self.levels), out=out)
        return within

    def variances(self, rows: Levels) -> Array:
        """Return d'(D'WD)⁻d for the dummies d of some rows, which may be new ones."""
        first = rows.codes[0]
        if not rows.width:
            return (1 / self.totals)[first]
        inverse = self.root @ self.root.T
        mixed = self.shares @ inverse
        variances = (1 / self.totals + (mixed * self.shares).sum(axis=1))[first]
        for columns in rows.columns:
            variances += sum(inverse[columns, other] for other in rows.columns)
            variances -= 2 * mixed[first, columns]
        return variances

    @cached_property
    def leverage(self) -> Array:
        """What the dummies add to each row's leverage."""
        variances = self.variances(self.levels)
        return variances if self.weights is None else variances * self.weights

    def first_basis(self, rows: Array) -> Array:
        """Return each row's one non-zero entry in the first factor's orthonormal dummies."""
        weights = 1.0 if self.weights is None else self.weights[rows]
        return np.sqrt(weights / self.totals[self.levels.codes[0][rows]])

    def later_basis(self, rows: Array) -> Array:
        """Return rows of the orthonormal columns that the later factors add."""
        basis = -(self.shares @ self.root)[self.levels.codes[0][rows]]
        for columns in self.levels.columns:
            basis += self.root[columns[rows]]
        return basis if self.weights is None else basis * np.sqrt(self.weights[rows])[:, None]

    def determines(self, rows: Levels) -> Array:
        """Mark the rows whose combination of levels has an estimable sum of effects."""
        if not rows.width:
            return np.ones(len(rows.codes[0]), dtype=bool)
        null = np.eye(rows.width) - self.root @ (self.root.T @ self.gram)
        null = np.delete(null, self.levels.independent, axis=1)
        off = sum(null[columns] for columns in rows.columns) - (self.shares @ null)[rows.codes[0]]
        return np.abs(off).max(axis=1) < 1e-6


def sum_effects(coefficients: Array, rows: Levels) -> Array:
    """Add up, for each row, the coefficients of its dummies."""
    total = coefficients.take(rows.codes[0], axis=0)
    for columns in rows.columns:
        total += coefficients[rows.counts[0] :].take(columns, axis=0)
    return total
