"""
The exact search for the best subsets of each size.

A node holds fixed terms and an ordered list of free ones, and one QR of it gives the sum of squares
of every leading subset. A child is skipped once its bounds cannot beat the best so far at any size.
"""

from __future__ import annotations

import time
from bisect import insort
from collections.abc import Callable
from typing import Any

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.progress import progress_bar
from sm_hetero.selection.candidates import Candidates
from sm_hetero.selection.nodes import Node, Nodes

Model = tuple[int, ...]
Score = Callable[[float, int], float]


class _OutOfTime(Exception):
    pass


class BranchAndBound:
    """
    Finds the ``nbest`` least sums of squares for each number of terms, and the best by a score.

    ``score(ssr, rank)`` must rise with both. If ``exact_score`` is given it is the true score of a
    model, and ``score`` only a lower bound.
    """

    def __init__(
        self,
        pool: Candidates,
        nbest: int,
        max_size: int,
        score: Score,
        exact_score: Callable[[Model], float] | None = None,
    ) -> None:
        self.pool, self._nbest, self._score, self._exact = pool, nbest, score, exact_score
        self._nodes, self._nested, self._max_size = Nodes(pool), any(pool.margins), max_size
        self.best: list[list[tuple[float, Model, int]]] = [[] for _ in range(len(pool.terms) + 1)]
        self._limits = np.where(np.arange(len(self.best)) <= max_size, np.inf, -np.inf)
        self.winner: tuple[float, float, Model, int] = (np.inf, np.inf, pool.keep, 0)
        self._visits = 0

    def run(self, max_seconds: float) -> bool:
        """Search, and tell whether the search finished."""
        pool = self.pool
        useless = {n for n, columns in enumerate(pool.columns) if not columns}
        free = [n for n in range(len(pool.terms)) if n not in pool.keep]
        free = [n for n in free if not useless & {n, *pool.margins[n]}]
        held, columns = len(pool.columns_of(pool.keep)), pool.columns_of([*pool.keep, *free])
        block, kept = self._nodes.reduce(pool.r[:, [*columns, -1]], columns)
        rank = int((kept < held).sum())
        block, overlap = block[rank:, held:], len(kept) - rank < len(columns) - held
        # With one column a term and no overlap, the best of each size holds the best by score.
        self._tracks = self._exact is not None or overlap or not self._nodes.single
        self._record(pool.keep, float(block[:, -1] @ block[:, -1]), rank)
        if not free:
            return True
        if not overlap:
            self._nodes.calibrate(np.array(free), block)
        self._deadline = time.monotonic() + max_seconds
        with progress_bar("best subsets", 1.0) as self._bar:
            try:
                self._visit(pool.keep, rank, self._nodes.make(np.array(free), block, overlap), 0, 1)
            except _OutOfTime:
                return False
        return True

    def _record(self, model: Model, ssr: float, rank: int) -> None:
        size = len(model)
        if size > self._max_size or rank >= self.pool.nobs:
            return
        if self._nested and not all(self.pool.margins[n].issubset(model) for n in model):
            return
        if ssr < self._limits[size]:
            best = self.best[size]
            insort(best, (ssr, model, rank))
            del best[self._nbest :]
            if len(best) == self._nbest:
                self._limits[size] = best[-1][0]
        score = self._score(ssr, rank)
        if score < self.winner[0] and self._exact is not None:
            score = self._exact(model)
        if score < self.winner[0] or self.winner[1] == np.inf:
            self.winner = (score, ssr, model, rank)

    def _visit(self, fixed: Model, rank: int, node: Node, done: float, share: float) -> None:
        """Search below a node, which is ``share`` of the work, after ``done`` of it."""
        terms, count = node.terms.tolist(), len(node.terms)
        limits = self._limits[len(fixed) + 1 : len(fixed) + count + 1]
        # A term that adds no column to those before it is aliased, and so is any longer subset.
        sound = int(np.append(np.diff(node.ranks), 0).argmin()) if node.overlap else count
        better = range(sound) if self._tracks else (node.ssr[1:] < limits).nonzero()[0].tolist()
        for k in better:
            self._record((*fixed, *terms[: k + 1]), node.ssr[k + 1], rank + node.ranks[k + 1])
        self._tick(done)
        hopeful: Any = (node.bounds < limits[:-1]).any(axis=1) | self._tracks
        children = hopeful[: min(sound + 1, self._max_size - len(fixed))].nonzero()[0].tolist()
        for place, j in enumerate(reversed(children)):
            below = rank + node.ranks[j]
            if below + 1 >= self.pool.nobs or not self._is_promising(node.bounds[j], limits, below):
                continue
            held = (*fixed, *terms[:j])
            rest, block = node.terms[j + 1 :], node.r[node.ranks[j] :, node.edges[j + 1] :]
            if self._nested:
                rest, block = self._without_dependants(terms[j], held, rest, block)
            if len(rest):
                child, part = self._nodes.make(rest, block, node.overlap), share / len(children)
                self._visit(held, below, child, done + place * part, part)

    def _is_promising(self, bounds: Array, limits: Array, rank: int) -> bool:
        if (bounds < limits[:-1]).any():
            return True
        reachable = bounds[bounds < np.inf].tolist() if self._tracks else ()
        return any(self._score(b, rank + k) < self.winner[0] for k, b in enumerate(reachable, 1))

    def _without_dependants(
        self, dropped: int, held: Model, rest: Array, block: Array
    ) -> tuple[Array, Array]:
        """Drop the interactions that need a dropped term; nothing is left if one is held."""
        margins = self.pool.margins
        if any(dropped in margins[n] for n in held):
            return rest[:0], block
        stays = np.array([dropped not in margins[n] for n in rest])
        return rest[stays], block[:, np.append(stays.repeat(self._nodes.widths[rest]), True)]

    def _tick(self, done: float) -> None:
        self._visits += 1
        if self._visits % 64 == 0:
            self._bar.update(done - self._bar.n)
            if time.monotonic() > self._deadline:
                raise _OutOfTime
