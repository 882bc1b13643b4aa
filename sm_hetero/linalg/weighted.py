"""
Least-squares problems that can be solved many times, under different variances.

This is all that the estimation of a variance function asks of the regressors. Variances and
residuals have a leading axis of responses: one for a fit, and many for a bootstrap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import BLOCK_CELLS, Array, group_r_factors, is_stiff
from sm_hetero.linalg.rows import Basis, whiten
from sm_hetero.linalg.solve import Solution, solve_by_products
from sm_hetero.linalg.system import System

# Past this ratio of a replicate's weights to the original's, its normal equations lose digits.
_WIDEST_RATIO = 1e6


class WeightedFit(Protocol):
    """A weighted least-squares fit of each response."""

    @property
    def resid(self) -> Array:
        """The residuals, each times the root of its known weight."""

    @property
    def fitted(self) -> Array:
        """The fitted means."""

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""

    @property
    def log_det(self) -> Array:
        """The log determinant of X'WX, up to a constant."""

    @property
    def rank(self) -> int:
        """The number of independent regressors."""


class Rows(Protocol):
    """Regressors, responses and known weights."""

    @property
    def counts(self) -> Array | None:
        """How many observations each row stands for, if not one."""

    def solve(self, variance: Array) -> WeightedFit:
        """Fit each response, weighting a row by its known weight over its variance."""

    def take(self, responses: Array) -> Rows:
        """Keep some responses."""

    def about(self, fit: WeightedFit) -> Rows:
        """Return rows with the same residuals, but responses small enough to lose no digits."""


@dataclass(frozen=True, eq=False)
class MatrixRows:
    """One response and a matrix of regressors, with or without absorbed effects."""

    system: System  # at the known weights
    y: Array  # the response, with any absorbed effects in it
    counts: Array | None = None
    is_searched: bool = False  # if so it is solved many times, and the normal equations may pay

    def pooled(self, codes: Array, sizes: Array, passes: int) -> tuple[MatrixRows, Array]:
        """Return one R factor a group, and its rows' groups, if that saves time over some fits."""
        system = self.system
        pooled_rows = len(sizes) * (system.x.shape[1] + 1)
        # For a single pass, sorting into groups pays only while the groups are long.
        pays = pooled_rows * (2 if passes > 1 else 200) < len(self.y)
        if not pays or is_stiff(system.weights) or not system.can_pool(codes):
            return self, codes
        stacked = group_r_factors(system.x, system.y, system.weights, codes, len(sizes))
        rows, groups = self.of_factors(stacked, sizes)
        return replace(rows, system=system.pooled_as(rows.system, codes, groups)), groups

    @classmethod
    def of_factors(cls, stacked: Array, sizes: Array) -> tuple[MatrixRows, Array]:
        """Return the rows of the groups' stacked R factors of [X | y], and those rows' groups."""
        system, width = System(stacked[:, :-1], stacked[:, -1], None), stacked.shape[1]
        codes = np.repeat(np.arange(len(sizes)), width)
        return cls(system, system.y, (sizes / width)[codes]), codes

    def solve(self, variance: Array | None = None) -> MatrixFit:
        """Fit the response, weighting a row by its known weight over its variance."""
        system, quick = self.system, None
        if variance is not None:
            system = system.at((1.0 if system.weights is None else system.weights) / variance[0])
        if self.is_searched and not system.has_effects and system.x.size > BLOCK_CELLS:
            quick = solve_by_products(system.x, system.y, system.weights)
        return MatrixFit(self, system, quick or system.solve(polish=False))

    def take(self, responses: Array) -> MatrixRows:
        """Keep the one response."""
        return self

    def about(self, fit: WeightedFit) -> MatrixRows:
        """Return the same rows, with a fit's residuals as the response."""
        resid = self.y - fit.fitted[0]
        return MatrixRows(self.system.with_response(resid), resid, self.counts, is_searched=True)


@dataclass(frozen=True, eq=False)
class MatrixFit:
    """A fit of :class:`MatrixRows`."""

    rows: MatrixRows
    system: System  # as it was solved
    solution: Solution

    @property
    def resid(self) -> Array:
        """The residuals, each times the root of its known weight."""
        resid = self.solution.residuals(self.system.x, self.system.y)
        return whiten(resid, self.rows.system.weights)[None]

    @property
    def fitted(self) -> Array:
        """The fitted means."""
        if self.system.has_effects:
            return (self.rows.y - self.solution.residuals(self.system.x, self.system.y))[None]
        return (self.system.x @ self.solution.params)[None]

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self.projection().leverage()[None]

    @property
    def log_det(self) -> Array:
        """The log determinant of X'WX."""
        return np.array([self.solution.log_det])

    @property
    def rank(self) -> int:
        """The number of independent regressors."""
        return self.solution.rank

    def projection(self) -> Projection:
        """Return the projection on the weighted regressors."""
        return self.system.projection(self.solution)


@dataclass(frozen=True, eq=False)
class ReplicateRows:
    """
    Many responses ``mean + errors`` on the regressors of a fit that has been solved.

    Each is a small system in that fit's orthonormal basis, where the weights are all near 1. One
    whose weights are too far from the fit's has NaN for its residuals.
    """

    basis: Basis
    mean: Array
    root_weights: Array  # of the solved fit
    variance: Array  # of the solved fit: its known weights over its final ones
    whitened: Array  # the errors times root_weights, a row for each response
    counts: Array | None = None

    def solve(self, variance: Array | None = None) -> ReplicateFit:
        """Fit each response, weighting a row by its known weight over its variance."""
        if variance is None:  # the solved fit's own weights
            shift, identity = self.whitened @ self.basis.q, np.eye(self.basis.q.shape[1])[None]
            resid = self.whitened - shift @ self.basis.q.T
            return ReplicateFit(self, np.ones((1, len(self.mean))), identity, shift, resid)
        ratio = self.variance / variance
        # One pass over the whole batch is far quicker than one for each response.
        usable = _is_narrow(ratio, None)
        if not usable:
            usable = _is_narrow(ratio, 1)
            ratio[~usable] = 1.0
        inverse = np.linalg.inv(self.basis.gram(ratio))
        shift = np.einsum("...ij,...j->...i", inverse, (ratio * self.whitened) @ self.basis.q)
        if not usable.all():
            shift = np.where(usable[:, None], shift, np.nan)
        return ReplicateFit(self, ratio, inverse, shift, self.whitened - shift @ self.basis.q.T)

    def with_errors(self, errors: Array) -> ReplicateRows:
        """Return the same rows with other responses."""
        return replace(self, whitened=_times(errors, self.root_weights))

    def take(self, responses: Array) -> ReplicateRows:
        """Keep some responses."""
        return replace(self, whitened=self.whitened[responses])

    def about(self, fit: WeightedFit) -> ReplicateRows:
        """Return the same rows, whose responses are errors already."""
        return self


def _times(values: Array, factors: Array) -> Array:
    """Multiply each column by its factor, and spare the pass if all are 1."""
    return values if (factors == 1).all() else values * factors


def _is_narrow(ratio: Array, axis: int | None) -> Array:
    least = ratio.min(axis)
    return (least > 0) & (least * _WIDEST_RATIO > ratio.max(axis))


@dataclass(frozen=True, eq=False)
class ReplicateFit:
    """Fits of :class:`ReplicateRows`, in the solved fit's whitened coordinates."""

    rows: ReplicateRows
    ratio: Array  # of each response's weights to the solved fit's
    inverse: Array  # of Q' diag(ratio) Q
    shift: Array  # of the coefficients
    whitened_resid: Array

    @property
    def resid(self) -> Array:
        """The residuals, each times the root of its known weight."""
        return _times(self.whitened_resid, np.sqrt(self.rows.variance))

    @property
    def fitted(self) -> Array:
        """The fitted means."""
        return self.rows.mean + self.shift @ self.rows.basis.q.T / self.rows.root_weights

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self.ratio * self.rows.basis.row_forms(self.inverse)

    @property
    def log_det(self) -> Array:
        """The log determinant of X'WX, less that of the solved fit."""
        return -np.linalg.slogdet(self.inverse)[1]

    @property
    def rank(self) -> int:
        """The number of independent regressors."""
        return self.shift.shape[1]


@dataclass(frozen=True, eq=False)
class FixedResiduals:
    """Rows with no regressors, so that every fit of them has the same residuals."""

    resid: Array
    counts: Array | None = None
    rank: int = 0

    def solve(self, variance: Array) -> FixedResiduals:
        """Return the one fit that there is."""
        return self

    def take(self, responses: Array) -> FixedResiduals:
        """Keep some responses."""
        counts = self.counts
        if counts is not None and counts.ndim == 2:
            counts = counts[responses]
        return FixedResiduals(self.resid[responses], counts)

    def about(self, fit: WeightedFit) -> FixedResiduals:
        """Return the same rows."""
        return self

    @property
    def fitted(self) -> Array:
        """Zero for every row."""
        return np.zeros_like(self.resid)

    @property
    def leverage(self) -> Array:
        """Zero for every row."""
        return self.fitted

    @property
    def log_det(self) -> Array:
        """Zero for every response."""
        return np.zeros(len(self.resid))
