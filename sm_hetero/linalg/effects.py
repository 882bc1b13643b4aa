"""
Least squares on the dummies D of some factors, without forming them.

The first factor is taken out by weighted demeaning. The dummies of the others, once demeaned, have
cross-products that follow from a table of the weights by level, so they are taken out exactly too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import EPS, Array
from sm_hetero.linalg.rows import whiten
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

    @property
    def is_known(self) -> Array:
        """A mask of the rows that have all their levels. A new row has -1 for a missing one."""
        return np.min(self.codes, axis=0) >= 0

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
        return sum(self.counts[:1]) + len(self.independent)

    def totals(self, values: Array | None) -> Array:
        """Sum some values, or ones, in each level of the first factor."""
        return np.bincount(self.codes[0], values).astype(float, copy=False)

    def sums(self, values: Array) -> tuple[Array, Array]:
        """Sum a column in each level of the first factor, and in each of the later ones."""
        later = (np.bincount(columns, values, self.width) for columns in self.columns)
        return self.totals(values), sum(later, np.zeros(self.width))

    def times(self, coefficients: Array, out: Array | None = None) -> Array:
        """Add up, for each row, the coefficients of its dummies."""
        total = coefficients.take(self.codes[0], axis=0, out=out, mode="clip")  # "clip": no copy
        for columns in self.columns:
            total += coefficients[self.counts[0] :].take(columns, axis=0)
        return total

    def in_user_order(self, coefficients: Array) -> Array:
        """Return coefficients of the dummies, whose order is the user's already."""
        return coefficients

    def arranged(self, rows: Levels) -> Levels:
        """Return other rows' levels in the order of these factors, which is the user's already."""
        return rows

    def first_by_later(self, values: Array | None) -> Array:
        """Sum some values, or ones, by the first factor's levels and the later ones' dummies."""
        return self._table(self.codes[0], self.counts[0], values)

    def later_by_later(self, values: Array | None) -> Array:
        """Sum some values, or ones, by each pair of the later factors' dummies."""
        tables = (self._table(columns, self.width, values) for columns in self.columns)
        return sum(tables, np.zeros((self.width, self.width)))

    def _table(self, rows: Array, count: int, values: Array | None) -> Array:
        table = np.zeros(count * self.width)
        for columns in self.columns:
            table += np.bincount(rows * self.width + columns, values, count * self.width)
        return table.reshape(count, self.width)

    def of_rows(self, rows: Array | slice) -> Levels:
        """Keep some rows, with the levels numbered as before."""
        return Levels(tuple(codes[rows] for codes in self.codes), self.counts)

    def take(self, rows: Array) -> Levels:
        """Keep some rows, and only the levels that they have."""
        found = [np.unique(codes[rows], return_inverse=True) for codes in self.codes]
        return Levels(tuple(codes for _, codes in found), tuple(len(kept) for kept, _ in found))

    def is_unmoved_by(self, ratios: Array) -> bool:
        """Tell whether multiplying the weights by some ratios leaves the projection as it is."""
        if self.width:
            return False
        one_of_each = np.empty(self.counts[0])
        one_of_each[self.codes[0]] = ratios
        alike = one_of_each.take(self.codes[0])
        return np.array_equal(alike, ratios) or np.allclose(alike, ratios, rtol=4 * EPS, atol=0)

    def at(self, weights: Array | None) -> Effects:
        """Return the effects under some positive weights."""
        return self.unweighted if weights is None else Effects(self, weights)


@dataclass(frozen=True, eq=False)
class Moments:
    """Q' diag(v) Q for the orthonormal dummies Q. The first factor's own block is diagonal."""

    first: Array
    mixed: Array  # the first factor's levels by the later columns
    later: Array

    def flat(self) -> Array:
        """Return a vector whose product with another's is the trace of the matrices' product."""
        return np.concatenate([self.first, np.sqrt(2) * self.mixed.ravel(), self.later.ravel()])


@dataclass(frozen=True, eq=False)
class Effects:
    """
    The weighted projection on the dummies.

    Its orthonormal basis Q has a column for each level of the first factor, and after those a
    column for each independent dummy of the later factors.
    """

    levels: Levels
    weights: Array | None

    @cached_property
    def totals(self) -> Array:
        """The sum of the weights in each level of the first factor."""
        totals = self.levels.totals(self.weights)
        if not totals.all():
            raise EstimationError(
                "Every row of some absorbed level was left out during the iteration, so its "
                "effect is lost. Use method='twostep', or keep those rows."
            )
        return totals

    @cached_property
    def of_first_factor(self) -> Effects:
        """The projection on the first factor's dummies alone."""
        return replace(self, levels=Levels(self.levels.codes[:1], self.levels.counts[:1]))

    @cached_property
    def shares(self) -> Array:
        """The weighted mean of each later dummy, in each level of the first factor."""
        return self.levels.first_by_later(self.weights) / self.totals[:, None]

    @property
    def gram(self) -> Array:
        """The weighted cross-products of the later dummies, demeaned."""
        products = self.levels.later_by_later(self.weights)
        return products - (self.shares.T * self.totals) @ self.shares

    @cached_property
    def root(self) -> Array:
        """What makes the later dummies orthonormal, once they are demeaned and whitened."""
        kept = self.levels.independent
        root = np.zeros((self.levels.width, len(kept)))
        if kept.size:
            triangle, failed = lapack.dpotrf(self.gram[np.ix_(kept, kept)])
            if failed:
                raise EstimationError(
                    "The weights are so unequal that the absorbed factors cannot be told apart. If "
                    "they are estimated, a variance is collapsing to zero: use method='reml' or "
                    "'loo'. If they are known, absorb one factor and put the others in the formula."
                )
            root[kept] = invert_triangle(triangle)
        return root

    @property
    def log_det(self) -> float:
        """The log determinant of D'WD, over the independent dummies."""
        diagonal = self.root[self.levels.independent].diagonal()
        return float(np.log(self.totals).sum() - 2 * np.log(diagonal).sum())

    def _weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def _project(self, weighted: Array) -> tuple[Array, Array]:
        """Return a column's totals by the first factor, and its later coordinates in Q."""
        sums, others = self.levels.sums(weighted)
        if not others.size:
            return sums, others
        return sums, (others - sums @ self.shares) @ self.root

    def estimate(self, values: Array) -> Array:
        """Return the coefficient of each dummy, the first factor's first, for one column."""
        sums, coordinates = self._project(self._weighted(values))
        later = self.root @ coordinates
        return np.concatenate([sums / self.totals - self.shares @ later, later])

    def coordinates(self, whitened: Array) -> Array:
        """Return Q' times the columns of a matrix."""
        parts = [self._project(whiten(column, self.weights)) for column in whitened.T]
        return np.transpose([np.r_[sums / np.sqrt(self.totals), later] for sums, later in parts])

    def remove(self, values: Array) -> Array:
        """Return the residuals from the dummies of a column, or of each column of a matrix."""
        left = np.empty(values.shape, order="F")
        for column, out in zip(np.atleast_2d(values.T), np.atleast_2d(left.T), strict=True):
            np.subtract(column, self.levels.times(self.estimate(column)), out=out)
        return left

    def moments(self, values: Array) -> Moments:
        """Return Q' diag(values) Q."""
        levels, weighted, shares = self.levels, self._weighted(values), self.shares
        totals, table = levels.totals(weighted), levels.first_by_later(weighted)
        mixed = table - totals[:, None] * shares
        later = levels.later_by_later(weighted) - shares.T @ mixed - table.T @ shares
        return Moments(
            first=totals / self.totals,
            mixed=mixed @ self.root / np.sqrt(self.totals)[:, None],
            later=self.root.T @ later @ self.root,
        )

    def directions(self, rows: Levels) -> tuple[Array, Array]:
        """Write ``arranged`` rows' dummies in the basis Q: one first entry, and the later ones."""
        later = -(self.shares @ self.root)[rows.codes[0]]
        for columns in rows.columns:
            later += self.root[columns]
        return 1 / np.sqrt(self.totals)[rows.codes[0]], later

    def basis_rows(self, rows: Array) -> tuple[Array, Array]:
        """Return some rows of Q, in the form of :meth:`directions`."""
        first, later = self.directions(self.levels.of_rows(rows))
        root = np.ones(len(rows)) if self.weights is None else np.sqrt(self.weights[rows])
        return first * root, later * root[:, None]

    @cached_property
    def leverage(self) -> Array:
        """What the dummies add to each row's leverage."""
        first, columns = self.levels.codes[0], self.levels.columns
        inverse = self.root @ self.root.T
        mixed = self.shares @ inverse
        variances = (1 / self.totals + (mixed * self.shares).sum(axis=1)).take(first)
        for own in columns:
            variances += sum(inverse[own, other] for other in columns) - 2 * mixed[first, own]
        return self._weighted(variances)

    def determines(self, rows: Levels) -> Array:
        """Mark the rows whose combination of levels has an estimable sum of effects."""
        rows = self.levels.arranged(rows)
        if not rows.width:
            return np.ones(len(rows.codes[0]), dtype=bool)
        null = np.eye(rows.width) - self.root @ (self.root.T @ self.gram)
        null = np.delete(null, self.levels.independent, axis=1)
        off = sum(null[columns] for columns in rows.columns) - (self.shares @ null)[rows.codes[0]]
        return np.abs(off).max(axis=1, initial=0) < 1e-6


def linear_mean(coefficients: Array, x: Array, rows: Levels | None) -> Array:
    """Return X times the first coefficients, plus the rows' effects, which are the others."""
    slopes, effects = np.split(coefficients, [x.shape[1]])
    if rows is None:
        return x @ slopes
    return np.where(rows.is_known, x @ slopes + rows.times(effects), np.nan)
