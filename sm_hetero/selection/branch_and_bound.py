"""
The exact search for the best subsets of each size.

A node holds fixed terms and an ordered list of free ones, and one QR of it gives the sum of squares
of every leading subset. A child is skipped once its bounds cannot beat the best so far at any size.
"""

from __future__ import annotations

import time
from bisect import insort
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.progress import progress_bar
from sm_hetero.selection.candidates import Candidates
from sm_hetero.selection.nodes import Node, Nodes

Model = tuple[int, ...]
Score = Callable[[Any, Any], Any]  # of sums of squares and ranks, as numbers or arrays
Leader = tuple[float, float, Model, int]  # a model's score, sum of squares, terms and rank


class _OutOfTime(Exception):
    pass


class BranchAndBound:
    """
    Finds the ``nbest`` least sums of squares for each number of terms, and the best by a score.

    Without ``every_size`` it finds only the ``nbest`` best by the score, and so can skip far more.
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
        every_size: bool = True,
    ) -> None:
        self.pool, self._nbest, self._score, self._exact = pool, nbest, score, exact_score
        self._nodes, self._nested, self._max_size = Nodes(pool), any(pool.margins), max_size
        self.best: list[list[tuple[float, Model, int]]] = [[] for _ in range(len(pool.terms) + 1)]
        listed = np.arange(len(self.best)) <= (max_size if every_size else -1)
        self._limits = np.where(listed, np.inf, -np.inf)
        self.leaders: list[Leader] = []
        self._places, self._to_beat = 1 if every_size else nbest, np.inf
        # With one column a term and no overlap, the best of each size holds the best by score.
        self._tracks = not every_size or exact_score is not None or not self._nodes.single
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
        self._tracks |= overlap
        self._record(pool.keep, float(block[:, -1] @ block[:, -1]), rank)
        if not free:
            return True
        if not overlap:
            self._nodes.calibrate(np.array(free), block, self._price(block[-1, -1] ** 2, len(kept)))
        self._deadline = time.monotonic() + max_seconds
        with progress_bar("best subsets", 1.0) as self._bar:
            try:
                self._visit(pool.keep, rank, self._nodes.make(np.array(free), block, overlap), 0, 1)
            except _OutOfTime:
                return False
        return True

    def _price(self, ssr: float, rank: int) -> float:
        """Return by how much a column must lower the sum of squares, if only the score matters."""
        ssr *= self.pool.nobs / max(self.pool.nobs - rank, 1)  # about that of a good small model
        score = self._score(ssr, 0)
        rise = self._score(1.001 * ssr, 0) - score
        if rise <= 0 or (self._limits > 0).any():
            return 0.0
        return float((self._score(ssr, 1) - score) / rise * 0.001 * ssr)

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
        if score < self._to_beat and self._exact is not None:
            score = self._exact(model)
        if score < self._to_beat or len(self.leaders) < self._places:
            insort(self.leaders, (score, ssr, model, rank), key=itemgetter(0))
            del self.leaders[self._places :]
            if len(self.leaders) == self._places:
                self._to_beat = self.leaders[-1][0]

    def _visit(self, fixed: Model, rank: int, node: Node, done: float, share: float) -> None:
        """Search below a node, which is ``share`` of the work, after ``done`` of it."""
        terms, count = node.terms.tolist(), len(node.terms)
        limits = self._limits[len(fixed) + 1 : len(fixed) + count + 1]
        # A term that adds no column to those before it is aliased, and so is any longer subset.
        sound = int(np.append(np.diff(node.ranks), 0).argmin()) if node.overlap else count
        better, hopeful = node.ssr[1:] < limits, np.asarray((node.bounds < limits[:-1]).any(axis=1))
        hopes = np.full(count - 1, np.inf)
        if self._tracks:
            better |= self._score(node.ssr[1:], rank + node.ranks[1:]) < self._to_beat
            hopes = self._least_scores(node, rank, self._max_size - len(fixed))
            hopeful |= hopes < self._to_beat
        for k in better[:sound].nonzero()[0].tolist():
            self._record((*fixed, *terms[: k + 1]), node.ssr[k + 1], rank + node.ranks[k + 1])
        self._tick(done)
        children = hopeful[: min(sound + 1, self._max_size - len(fixed))].nonzero()[0].tolist()
        for place, j in enumerate(reversed(children)):
            below = rank + node.ranks[j]
            is_promising = hopes[j] < self._to_beat or (node.bounds[j] < limits[:-1]).any()
            if below + 1 >= self.pool.nobs or not is_promising:
                continue
            held = (*fixed, *terms[:j])
            rest, block = node.terms[j + 1 :], node.r[node.ranks[j] :, node.edges[j + 1] :]
            if self._nested:
                rest, block = self._without_dependants(terms[j], held, rest, block)
            if len(rest):
                child, part = self._nodes.make(rest, block, node.overlap), share / len(children)
                self._visit(held, below, child, done + place * part, part)

    def _least_scores(self, node: Node, rank: int, room: int) -> Array:
        """Bound each child's score, given ``room`` for more terms. Each adds a column at least."""
        bounds, places = node.bounds[:, :room], np.arange(len(node.bounds))
        ranks = (rank + 1 + node.ranks[:-2] - places)[:, None] + places[:room]
        return np.asarray(self._score(bounds, ranks).min(axis=1, initial=np.inf))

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
