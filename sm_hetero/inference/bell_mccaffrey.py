"""
Degrees of freedom for HC2: Bell and McCaffrey's for one contrast, Hotelling's T² for several.

Both need g'(M*M)g, where M = I - QQ' and * is elementwise. That equals
sum(g²(1 - 2h)) + ||Q' diag(g) Q||², so no n-by-n array is formed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.inference.covariance import in_batches
from sm_hetero.inference.quartic import form_pays, quartic
from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array, row_blocks
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.progress import progress

_CELLS = 2_000_000
_HIGH_LEVERAGE = 0.9  # above it the identity loses digits, so those few rows are summed directly


def _own_products(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->j", left, right)


def _every_product(left: Array, right: Array) -> Array:
    return left.T @ right


@dataclass(frozen=True, eq=False)
class BellMcCaffrey:
    """The rule for one weighted design."""

    projection: Projection
    hat: Array
    too_few = None

    def single(self, directions: Array) -> Array:
        """Return the df of each direction."""
        with np.errstate(invalid="ignore", divide="ignore"):
            directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
            if not form_pays(directions):
                return 1 / self._spread(directions, directions)
            units = np.eye(directions.shape[1])[np.transpose(np.triu_indices(directions.shape[1]))]
            return 1 / quartic(self._spread_of_pairs(units, _every_product), directions)

    def joint(self, basis: Array) -> tuple[float, float]:
        """Return what to multiply the Wald F of orthonormal directions by, and its df."""
        count, rank = basis.shape
        if 8 * len(self.hat) < count**2 * rank:  # the pairs of rows are the less work
            spread = self._over_pairs_of_rows(basis)
        else:
            first, second = np.triu_indices(count)
            twice = np.where(first == second, 1, 2)
            spread = float(self._spread(basis[first], basis[second]) @ twice)
        hotelling_df = count * (count + 1) / (2 * spread)
        df = hotelling_df - count + 1
        if not df > 0:
            raise EstimationError(
                f"HC2-BM leaves no degrees of freedom for a joint test of {count} restrictions. "
                "Test fewer at once."
            )
        return df / hotelling_df, df

    @property
    def _inflation(self) -> Array:
        return 1 / np.where(self.hat < UNIT_LEVERAGE, 1 - self.hat, np.inf)

    def _over_pairs_of_rows(self, basis: Array) -> float:
        """Add up the spread of every pair of directions, from a few rows of M at a time."""
        q = self.projection.rows()
        tested, total = q @ basis.T * np.sqrt(self._inflation)[:, None], 0.0
        size = max(_CELLS // len(q), 1)
        for start in progress(range(0, len(q), size), "degrees of freedom", "batch"):
            rows = slice(start, start + size)
            maker = np.eye(len(q[rows]), len(q), start) - q[rows] @ q.T
            total += np.sum((maker * (tested[rows] @ tested.T)) ** 2)
        return total

    def _spread(self, left: Array, right: Array) -> Array:
        """Return g'(M*M)g for each pair of rows, where g = (Q left)(Q right) / (1 - h)."""
        rank = self.projection.root.shape[1]
        size = min(4 * _CELLS // rank**2, 2000)
        return in_batches(self._spread_of_pairs, np.stack([left, right], axis=1), size)

    def _spread_of_pairs(self, pairs: Array, dot: Callable[..., Array] = _own_products) -> Array:
        rank, left, right = self.projection.root.shape[1], pairs[:, 0].T, pairs[:, 1].T
        first, second = np.triu_indices(rank)
        twice = np.where(first == second, 1.0, 2.0)
        inflation, high = self._inflation, self.hat > _HIGH_LEVERAGE
        total, moments = np.zeros(()), np.zeros((len(first), len(pairs)))
        for rows in row_blocks(len(self.hat), len(first) + len(pairs)):
            q = self.projection.rows(rows)
            g = (q @ left) * (q @ right) * (inflation[rows] * ~high[rows])[:, None]
            total = total + dot(g * (1 - 2 * self.hat[rows, None]), g)
            moments += (q[:, first] * q[:, second]).T @ g
        q = self.projection.rows(np.flatnonzero(high))
        g = (q @ left) * (q @ right) * inflation[high][:, None]
        with_others = (q[:, first] * q[:, second] * twice) @ moments
        with_each_other = (np.eye(len(q)) - q @ q.T) ** 2 @ g
        total += dot(twice[:, None] * moments, moments)
        return total + dot(g, 2 * with_others + with_each_other)
