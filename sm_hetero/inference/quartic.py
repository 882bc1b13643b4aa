"""
Degrees of freedom for very many contrasts, as in a prediction at every row.

The spread of a variance estimate is a quadratic form in the products of pairs of a direction's
entries. Once the matrix of that form is known, a direction needs no pass over the rows.
"""

from __future__ import annotations

import numpy as np

from sm_hetero.inference.covariance import in_batches
from sm_hetero.linalg.qr import Array

_MOST_PAIRS = 3300  # those of 80 coefficients, whose matrix takes 87 MB
_BATCH_CELLS = 500_000


def form_pays(directions: Array) -> bool:
    """Tell whether the matrix, which costs a pass for each pair, is the quicker way."""
    count, rank = directions.shape
    return rank * (rank + 1) // 2 <= min(count / 2, _MOST_PAIRS)


def quartic(form: Array, directions: Array) -> Array:
    """Evaluate a form whose rows are for the pairs of ``triu_indices``, each one way round."""
    first, second = np.triu_indices(directions.shape[1])
    twice = np.where(first == second, 1.0, 2.0)

    def of_batch(some: Array) -> Array:
        products = some[:, first] * some[:, second] * twice
        return np.einsum("ij,ij->i", products @ form, products)

    return in_batches(of_batch, directions, _BATCH_CELLS // len(form))
