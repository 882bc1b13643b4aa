"""
The bias-reduced cluster covariance CR2, with Satterthwaite's degrees of freedom.

It is unbiased if the rows are in fact independent, with variances in proportion to 1/weight
(Bell and McCaffrey, 2002; Pustejovsky and Tipton, 2018). Along a direction u it is Σ(g'r)² over
the clusters, where r is a cluster's whitened residuals and g its adjusted rows of Q times u. The
degrees of freedom follow from Ω, the covariance of those sums: Ω = diag(g'g) - TT', where a
cluster's row of T is g' times its rows of the whole orthonormal design.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.blind_spots import Units, with_blind_units
from sm_hetero.inference.covariance import Covariance
from sm_hetero.linalg.clusters import cluster_batches, shortened
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE


@dataclass(frozen=True, eq=False)
class _Sums:
    """The clusters' sums along one direction: g, cluster by cluster, and T."""

    g: Array
    t: Any  # sparse if an absorbed factor cuts across the clusters


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """The rule for one fit. A long cluster's rows are replaced by the few of their R factor."""

    groups: Array  # each row's cluster, from which the rest can be made again
    owner: Array  # the cluster of each row of the next two
    basis: Array
    adjusted: Array
    cell_places: Array  # the cluster and the level of each cell that is only part of its level
    cell_sums: Array
    too_few = None

    def _sums(self, direction: Array) -> _Sums:
        g = self.adjusted @ direction
        t = sparse.csc_array((g, self.owner, np.arange(len(g) + 1))) @ self.basis
        if self.cell_places.size:
            shape = len(t), self.cell_places[1].max() + 1
            cells = sparse.csr_array((self.cell_sums @ direction, tuple(self.cell_places)), shape)
            t = sparse.hstack([sparse.csr_array(t), cells], format="csr")
        return _Sums(g, t)

    def _parts(self, a: _Sums, b: _Sums) -> tuple[Array, Array]:
        """Return the diagonals of the two parts of Ω between two directions."""
        return np.bincount(self.owner, a.g * b.g), (a.t * b.t).sum(axis=1)

    def _mean(self, a: _Sums, b: _Sums) -> float:
        own, explained = self._parts(a, b)
        return float((own - explained).sum())

    def _product(self, a: _Sums, b: _Sums, c: _Sums, d: _Sums) -> float:
        """Return the trace of Ω between a and b, times Ω between c and d."""
        (own1, explained1), (own2, explained2) = self._parts(a, b), self._parts(c, d)
        if a.t.shape[0] < a.t.shape[1]:  # either order gives the trace, so take the smaller
            cross = (a.t @ b.t.T) * (d.t @ c.t.T)
        else:
            cross = (b.t.T @ c.t) * (a.t.T @ d.t)
        return float(own1 @ own2 - own1 @ explained2 - own2 @ explained1 + cross.sum())

    def single(self, directions: Array) -> Array:
        """Return the df of each direction."""
        moments = [
            (self._mean(s, s), self._product(s, s, s, s)) for s in map(self._sums, directions)
        ]
        mean, spread = np.reshape(moments, (-1, 2)).T
        seen = mean > 1e-10 * (directions**2).sum(axis=1)
        return np.divide(mean**2, spread, out=np.full(len(mean), np.nan), where=seen)

    def joint(self, basis: Array) -> tuple[float, float]:
        """Return what to multiply the Wald F of orthonormal directions by, and its df."""
        count, sums = len(basis), list(map(self._sums, basis))
        values, vectors = np.linalg.eigh([[self._mean(a, b) for a in sums] for b in sums])
        df = hotelling_df = 0.0
        if values[0] > 1e-10 and count <= self.owner.max():
            sums = list(map(self._sums, (vectors / np.sqrt(values)).T @ basis))
            spread = sum(
                (1 if a is b else 2) * (self._product(a, b, a, b) + self._product(a, a, b, b))
                for a, b in combinations_with_replacement(sums, 2)
            )
            hotelling_df = count * (count + 1) / spread
            df = hotelling_df - count + 1
        if not df > 0:
            raise EstimationError(
                f"CR2 leaves no degrees of freedom for a joint test of {count} restrictions on "
                f"{self.owner.max() + 1} clusters. Test fewer at once."
            )
        return df / hotelling_df, df


def adjusted_scores(fit: Fit, groups: Array) -> tuple[Array, Satterthwaite]:
    """Return each cluster's adjusted score, and the rule for the degrees of freedom."""
    if (turned := fit.whitener.on_axes()) is not fit.whitener:
        fit = fit.whitened_by(turned)
    rank = fit.solution.root.shape[1]
    scores, rows, owners = np.empty((groups.max() + 1, rank)), [], []
    places, sums = [], []
    for batch in cluster_batches(fit.projection, groups):
        adjusted = batch.adjusted(rank)
        cluster, level, totals = batch.cells.crossing(adjusted)
        places.append([batch.labels[cluster], level])
        sums.append(totals)
        scores[batch.labels] = np.einsum("cij,ci->cj", adjusted, fit.wresid[batch.rows])
        short = shortened(np.concatenate([batch.basis, adjusted], axis=2))
        rows.append(short.reshape(-1, short.shape[2]))
        owners.append(np.repeat(batch.labels, short.shape[1]))
    basis, adjusted = np.hsplit(np.vstack(rows), [-rank])
    owner, basis = np.concatenate(owners), np.ascontiguousarray(basis)
    return scores, Satterthwaite(groups, owner, basis, adjusted, np.hstack(places), np.vstack(sums))


def cr2_covariance(fit: Fit, name: str, groups: Array) -> Covariance:
    """Return the covariance, given each row's cluster."""
    if groups.ndim > 1:
        raise HeteroError(f"cov_type={name!r} clusters one way. For two, use cov_type='cluster'.")
    scores, rule = adjusted_scores(fit, groups)
    description = (
        f"Standard errors are robust to correlation within {len(scores):,} clusters, with a "
        "small-sample correction and Satterthwaite degrees of freedom (CR2)."
    )
    inner, df = scores.T @ scores, len(scores) - 1
    covariance = Covariance(name, fit.solution.root, inner, description, True, df, rule)
    return with_blind_units(fit, covariance, [Units(groups, "cluster", UNIT_LEVERAGE)])
