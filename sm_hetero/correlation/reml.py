"""What Kenward and Roger's formulas need of a correlated fit: the sums of products of the Aₐ."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sm_hetero.correlation.likelihood import Information
from sm_hetero.limits import PARAMETER_ROWS
from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array

_BATCH_CELLS = 12_000_000


def expected_information(of_ml: Information, projection: Projection) -> Array:
    """Return that of REML, which is ML's less tr(Q'AₐAᵦQ), plus half of tr(Q'AₐQ Q'AᵦQ)."""
    directions, nobs = of_ml.basis.T, len(projection.x)
    PARAMETER_ROWS.check(len(directions) * nobs, "The expected information")
    dense, first, level = projection.split(np.arange(nobs))
    dummies = sparse.csr_array((first, level, np.arange(nobs + 1)))

    def gram(parts: Array) -> Array:
        flat = parts.reshape(len(directions), -1)
        return flat @ flat.T

    moved = np.vstack(list(of_ml.changes(directions, first[None])))
    total = of_ml.matrix + gram(moved @ dummies) / 2 - gram(moved)
    width = max(_BATCH_CELLS // (len(directions) * nobs), 1)
    for start in range(0, dense.shape[1], width):
        moved = np.vstack(list(of_ml.changes(directions, dense.T[start : start + width])))
        total += gram(moved @ dense) / 2 + gram(moved @ dummies) - gram(moved)
    return total


def products(of_ml: Information, projection: Projection, cov: Array) -> tuple[Array, Array]:
    """Return each Q'AₐQ, with any dummies' rows after Q's own, and Σ covₐᵦ Q'AₐAᵦQ."""
    values, vectors = np.linalg.eigh(cov)
    # Along these directions the parameters are uncorrelated, so one pass makes the double sum.
    q, moments, direct = projection.rows(), [], np.zeros((projection.root.shape[1],) * 2)
    for value, moved in zip(values, of_ml.changes((of_ml.basis @ vectors).T, q.T), strict=True):
        direct += value * (moved @ moved.T)
        moments.append(np.vstack([(moved @ q).T, projection.on_dummies(moved.T)]))
    return np.tensordot(vectors, np.array(moments), 1), direct
