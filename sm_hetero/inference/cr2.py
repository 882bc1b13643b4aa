"""
The bias-reduced cluster covariance CR2, with Satterthwaite's degrees of freedom.

It is unbiased if the rows are in fact independent, with variances in proportion to 1/weight
(Bell and McCaffrey, 2002; Pustejovsky and Tipton, 2018). Along a direction u it is Σ(g'r)² over
the clusters, where r is a cluster's whitened residuals and g its adjusted rows of Q times u. The
degrees of freedom follow from Ω, the covariance of those sums: Ω = diag(g'g) - TT', where a
cluster's row of T is g' times its rows of the whole orthonormal design.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.blind_spots import Units, with_blind_units
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.quartic import form_pays, quartic
from sm_hetero.linalg.clusters import cluster_batches, shortened
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.progress import progress

_UNSEEN = 1e-10  # the mean of the estimate along a unit direction, if no residual shows its error


@dataclass(frozen=True, eq=False)
class _Sums:
    """The clusters' sums along one direction: g, cluster by cluster, and T."""

    g: Array
    t: Array  # its dense columns
    cells: Any  # its sparse ones, for the levels of an absorbed factor that cuts across clusters


def _is_wide(matrix: Any) -> bool:
    """Tell whether a matrix times its transpose takes fewer products than the other order."""
    if not sparse.issparse(matrix):
        return bool(matrix.shape[0] < matrix.shape[1])
    in_rows, in_columns = np.diff(matrix.indptr).astype(float), np.bincount(matrix.indices)
    return bool(in_columns @ in_columns < in_rows @ in_rows)


def _trace(a: Any, b: Any, c: Any, d: Any) -> float:
    """Return the trace of ab'cd', for matrices with their entries in the same places."""
    return float(((a @ b.T) * (d @ c.T) if _is_wide(a) else (b.T @ c) * (a.T @ d)).sum())


def _square(a: Any, b: Any) -> Any:
    """Return ab' or a'b, whichever is the smaller; if a is b, they have the same norm."""
    return a @ b.T if _is_wide(a) else a.T @ b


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
        if not self.cell_places.size:
            return _Sums(g, t, t[:, :0])
        return _Sums(g, t, self._by_cell(self.cell_sums @ direction))

    def _by_cell(self, values: Array) -> sparse.csr_array:
        shape = self.owner.max() + 1, self.cell_places[1].max(initial=0) + 1
        return sparse.csr_array((values, tuple(self.cell_places)), shape)

    def _parts(self, a: _Sums, b: _Sums) -> tuple[Array, Array]:
        """Return the diagonals of the two parts of Ω between two directions."""
        explained = (a.t * b.t).sum(axis=1) + (a.cells * b.cells).sum(axis=1)
        return np.bincount(self.owner, a.g * b.g), explained

    def _mean(self, a: _Sums, b: _Sums) -> float:
        own, explained = self._parts(a, b)
        return float((own - explained).sum())

    def _product(self, a: _Sums, b: _Sums, c: _Sums, d: _Sums) -> float:
        """Return the trace of Ω between a and b, times Ω between c and d."""
        (own1, explained1), (own2, explained2) = self._parts(a, b), self._parts(c, d)
        cross = _trace(a.t, b.t, c.t, d.t) + _trace(a.cells, b.cells, c.cells, d.cells)
        cross += np.vdot(b.cells.T @ c.t, a.cells.T @ d.t)
        cross += np.vdot(c.cells.T @ b.t, d.cells.T @ a.t)
        return float(own1 @ own2 - own1 @ explained2 - own2 @ explained1 + cross)

    def _forms(self) -> tuple[Array, Array]:
        """Return the mean as a matrix in the direction, and the spread as one in its pairs."""
        units = list(map(self._sums, np.eye(self.adjusted.shape[1])))
        pattern = self._by_cell(np.ones(len(self.cell_sums)))
        places = _square(pattern, pattern).nonzero()

        def entries(a: _Sums, b: _Sums) -> Array:
            """Return a vector as long as TT', if a is b."""
            among_cells = _square(a.cells, b.cells)[places] if pattern.nnz else []
            mixed = np.sqrt(2) * (a.cells.T @ b.t)
            return np.concatenate([_square(a.t, b.t).ravel(), mixed.ravel(), among_cells])

        pairs = list(combinations_with_replacement(units, 2))
        own, explained = np.swapaxes([self._parts(a, b) for a, b in pairs], 0, 1)
        cross = np.array([(entries(a, b) + entries(b, a)) / 2 for a, b in pairs])
        mean = np.zeros((len(units),) * 2)
        mean[np.triu_indices(len(units))] = (own - explained).sum(axis=1)
        return mean + np.triu(mean, 1).T, own @ (own - 2 * explained).T + cross @ cross.T

    def single(self, directions: Array) -> Array:
        """Return the df of each direction."""
        lengths = (directions**2).sum(axis=1)
        mean, spread = np.zeros((2, len(directions)))
        alone = np.arange(len(directions))
        if form_pays(directions):
            of_mean, of_spread = self._forms()
            mean = (directions @ of_mean * directions).sum(axis=1)
            spread = quartic(of_spread, directions)
            # The mean is 1 along a unit direction, unless the clusters hardly show it. The forms
            # would then lose its digits.
            alone = np.flatnonzero((mean > _UNSEEN * lengths) & (mean < 1e-2 * lengths))
        for j in progress(alone, "degrees of freedom", "contrast"):
            s = self._sums(directions[j])
            mean[j], spread[j] = self._mean(s, s), self._product(s, s, s, s)
        seen = mean > _UNSEEN * lengths
        return np.divide(mean**2, spread, out=np.full(len(mean), np.nan), where=seen)

    def joint(self, basis: Array) -> tuple[float, float]:
        """Return what to multiply the Wald F of orthonormal directions by, and its df."""
        count, sums = len(basis), list(map(self._sums, basis))
        values, vectors = np.linalg.eigh([[self._mean(a, b) for a in sums] for b in sums])
        df = hotelling_df = 0.0
        if values[0] > _UNSEEN and count <= self.owner.max():
            sums = list(map(self._sums, (vectors / np.sqrt(values)).T @ basis))
            pairs = list(combinations_with_replacement(sums, 2))
            spread = sum(
                (1 if a is b else 2) * (self._product(a, b, a, b) + self._product(a, a, b, b))
                for a, b in progress(pairs, "degrees of freedom", "pair")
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
        fit = replace(fit, whitener=turned, solution=replace(fit.solution, resid=None))
    rank = fit.solution.root.shape[1]
    scores, rows, owners = np.empty((groups.max() + 1, rank)), [], []
    places, sums = [], []
    for batch in progress(cluster_batches(fit.projection, groups), "CR2", "batch"):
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
