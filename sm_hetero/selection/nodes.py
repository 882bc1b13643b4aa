"""
One node of the best-subset search: its free terms in order, and bounds on its children.

Child j fixes the first j free terms and drops the next. Putting the costliest terms first gives
the big subtrees the worst bounds. Three things bound a child's sum of squares from below:

- no subset fits better than the child itself;
- dropping a set of columns costs at least the sum of their b²/v over λ, where v and λ are the
  variances and the top eigenvalue of the correlations of the full model's coefficients (dropping
  or fixing columns can only lower their covariance);
- the best single term to add to the fixed ones is known exactly.

The second is loose for correlated terms. If each column has a price, as under BIC, it is taken
about the solution of the search's convex (perspective) relaxation, where it is far tighter.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sm_hetero.linalg.qr import EPS, Array, triangularize
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.linalg.solve import independent_columns, invert_triangle
from sm_hetero.selection.candidates import ALIAS_LIMIT, Candidates

_RELAXATION_STEPS = 5  # the bounds hold after any number


class Node(NamedTuple):
    """The free terms, with the R factor of what they and y add to the fixed ones."""

    terms: Array
    r: Array
    edges: Array  # where each term's columns start in r, and where the last ends
    ranks: Array  # the rank of each leading subset, which is also its rows in r
    ssr: Array  # of each leading subset, from the empty one on
    bounds: Array  # [j, k]: no subset of child j with k + 1 free terms fits better
    overlap: bool  # whether some column is a combination of others


@lru_cache(maxsize=128)
def _unreachable(count: int) -> Array:
    """Return infinity where child j has no subset of k + 1 free terms, and 0 elsewhere."""
    return np.where(np.tri(count, k=-1, dtype=bool), np.inf, 0.0)


class Nodes:
    """Makes the nodes of one search."""

    def __init__(self, pool: Candidates) -> None:
        self._pool = pool
        self.widths = np.array([len(columns) for columns in pool.columns], dtype=int)
        self.single = bool(self.widths.max(initial=1) == 1)
        self._shares = np.zeros(len(pool.r))  # 1 / (v λ) of each column, if the first node has it
        self._price = 0.0
        self._first_columns = np.array([[*columns, 0][0] for columns in pool.columns], dtype=int)

    def reduce(self, block: Array, columns: Sequence[int] | Array) -> tuple[Array, Array]:
        """Triangularize in column order, where an aliased column takes no row of its own."""
        kept = independent_columns(block[:, :-1], self._pool.norms[list(columns)], ALIAS_LIMIT)
        order = [*kept, *np.setdiff1d(np.arange(block.shape[1]), kept)]
        return triangularize(block[:, order])[:, np.argsort(order)], kept

    def calibrate(self, terms: Array, block: Array, price: float) -> None:
        """Take v and λ from a first node with no overlap. A column must gain ``price`` to pay."""
        self._price = price
        inverse = invert_triangle(triangularize(block)[:-1, :-1])
        variances = row_norms_squared(inverse)
        largest = np.linalg.norm(inverse / np.sqrt(variances)[:, None], 2) ** 2
        self._shares[self._columns(terms)] = (1 - 1e-6) / (variances * largest)

    def _columns(self, terms: Array) -> Array:
        if self.single:
            return self._first_columns[terms]
        return np.array([j for term in terms for j in self._pool.columns[term]])

    def _edges(self, terms: Array) -> Array:
        return (
            np.arange(len(terms) + 1) if self.single else np.append(0, self.widths[terms].cumsum())
        )

    def make(self, terms: Array, block: Array, overlap: bool) -> Node:
        """Order and factor the terms whose columns, then y, are ``block``."""
        edges, count = self._edges(terms), len(terms)
        if overlap:
            r, kept = self.reduce(block, self._columns(terms))
            if len(kept) < edges[-1]:  # any term might then be dropped at no cost
                ranks = np.searchsorted(kept, edges)
                ssr = _sums_from_below(r[:, -1] ** 2)[ranks]
                return Node(terms, r, edges, ranks, ssr, ssr[-1] + _unreachable(count - 1), True)
        costs, worths, floors, slack = self._costs(terms, triangularize(block), edges)
        order = (-worths).argsort()
        columns = (
            order if self.single else np.concatenate([range(*edges[i : i + 2]) for i in order])
        )
        terms, r = terms[order], triangularize(block.take(np.append(columns, -1), axis=1))
        edges = edges if self.single else self._edges(terms)
        # Sums from below of y times each column; the last column's are the sums of squares.
        products = _sums_from_below(r * r[:, -1:])
        ssr = products[edges, -1]
        floors, others = floors[order], np.zeros(count)
        np.sort(floors)[:-1].cumsum(out=others[1:])
        gains = np.maximum(costs[order[:-1], None], floors[:-1, None] + (others[-2::-1] - slack))
        bounds = gains + (ssr[-1] + _unreachable(count - 1))
        if self.single and count > 1:
            later = np.s_[: count - 1, 1:count]
            squares = _sums_from_below(r * r)[later] + _unreachable(count - 1)
            bounds.flat[::count] = ssr[:-2] - (products[later] ** 2 / squares).max(axis=1)
        return Node(terms, r, edges, edges, ssr, bounds, False)

    def _costs(self, terms: Array, r: Array, edges: Array) -> tuple[Array, Array, Array, float]:
        """
        Return what dropping each term costs alone, and its worth, by which to order the terms.

        Also return a floor for each, and a slack: dropping some costs their floors less that.
        """
        inverse, roots = invert_triangle(r[:-1, :-1]), np.sqrt(self._shares[self._columns(terms)])
        params = inverse @ r[:-1, -1]
        costs = params**2 / row_norms_squared(inverse)
        if not self.single:
            costs = costs[edges[:-1]]
            for i, (start, stop) in enumerate(pairwise(edges)):
                if stop - start > 1:
                    costs[i] = np.sum((r[:-1, -1] @ np.linalg.qr(inverse[start:stop].T)[0]) ** 2)
        if not self._price:
            return costs, costs, np.add.reduceat((params * roots) ** 2, edges[:-1]), 0.0
        relaxed, floors, slack = _relax(r[:-1, :-1] / roots, params * roots, self._price)
        worths = np.maximum.reduceat(np.abs(relaxed), edges[:-1])
        return costs, worths, np.add.reduceat(floors, edges[:-1]), slack


def _relax(x: Array, params: Array, price: float) -> tuple[Array, Array, float]:
    """
    Return nearly the coefficients of the relaxation, and the floors and slack about them.

    The columns are scaled so that X'X - I has no negative eigenvalue. A move m from ``params``
    costs m'm + m'(X'X - I)m, and the second part is no less than its tangent at any other move.
    """
    gram, relaxed, whole = x.T @ x, params, np.sqrt(price)
    moments, diagonal = gram @ params, gram.diagonal() - 1
    for _ in range(
        _RELAXATION_STEPS
    ):  # ridge regressions, which shrink what is not worth its price
        gram.flat[:: len(x) + 1] = diagonal + np.maximum(whole / (np.abs(relaxed) + EPS * whole), 1)
        relaxed = lapack.dposv(gram, moments)[1]
    move = relaxed - params
    tangent = x.T @ (x @ move) - move
    return relaxed, (params - tangent) ** 2, (1 + 1e-6) * float(tangent @ (move + tangent))


def _sums_from_below(values: Array) -> Array:
    return values[::-1].cumsum(axis=0)[::-1]
