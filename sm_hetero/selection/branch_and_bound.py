"""
The exact search for the best subsets of each size.

A node holds fixed terms and an ordered list of free ones. One QR of it gives the sum of squares of
every leading subset; child j fixes the first j free terms and drops the next. No subset of a child
fits better than the child itself, so a child is skipped once that cannot beat the best so far at
any size it could reach. Putting the costliest terms first gives the big subtrees the worst bounds.
"""

from __future__ import annotations

import time
from bisect import insort
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack

from sm_hetero.linalg.qr import Array, triangularize
from sm_hetero.linalg.solve import independent_columns
from sm_hetero.progress import progress_bar
from sm_hetero.selection.candidates import ALIAS_LIMIT, Candidates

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
        self._widths = [len(columns) for columns in pool.columns]
        self._single = max(self._widths, default=1) == 1
        self._nested = any(pool.margins)
        self.best: list[list[tuple[float, Model, int]]] = [[] for _ in range(len(pool.terms) + 1)]
        self._limits = [np.inf if size <= max_size else -np.inf for size in range(len(self.best))]
        self._max_size = max_size
        self.winner: tuple[float, float, Model, int] = (np.inf, np.inf, pool.keep, 0)
        self._settled, self._nodes = 0.0, 0

    def run(self, max_seconds: float) -> bool:
        """Search, and tell whether the search finished."""
        pool = self.pool
        useless = {n for n, width in enumerate(self._widths) if not width}
        free = [n for n in range(len(pool.terms)) if n not in pool.keep]
        free = [n for n in free if not useless & {n, *pool.margins[n]}]
        fixed_columns = pool.columns_of(pool.keep)
        columns = [*fixed_columns, *(j for n in free for j in pool.columns[n]), -1]
        block, kept = self._reduce(pool.r[:, columns], columns[:-1])
        rank = int((kept < len(fixed_columns)).sum())
        overlap = len(kept) < len(columns) - 1
        # With one column a term and no overlap, the best of each size holds the best by score.
        self._tracks = self._exact is not None or overlap or not self._single
        block = block[rank:, len(fixed_columns) :]
        self._record(pool.keep, float(block[:, -1] @ block[:, -1]), rank)
        self._deadline, self._total = time.monotonic() + max_seconds, 2.0 ** len(free)
        with progress_bar("best subsets", 1.0) as self._bar:
            try:
                if free:
                    self._visit(pool.keep, rank, free, block, overlap)
            except _OutOfTime:
                return False
        return True

    def _reduce(self, block: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Triangularize in column order, where an aliased column takes no row of its own."""
        kept = independent_columns(block[:, :-1], self.pool.norms[list(columns)], ALIAS_LIMIT)
        order = [*kept, *np.setdiff1d(np.arange(block.shape[1]), kept)]
        return triangularize(block[:, order])[:, np.argsort(order)], kept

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

    def _costs(self, block: Array, free: list[int]) -> list[float]:
        """Return how much dropping each free term adds to the sum of squares."""
        r = triangularize(block)
        inverse = lapack.dtrtri(r[:-1, :-1])[0]
        params = inverse @ r[:-1, -1]
        costs = (params * params / np.einsum("ij,ij->i", inverse, inverse)).tolist()
        if not self._single:
            edges = [0, *accumulate(self._widths[n] for n in free)]
            for i, (start, stop) in enumerate(pairwise(edges)):
                costs[i] = costs[start]
                if stop - start > 1:
                    effects = r[:-1, -1] @ np.linalg.qr(inverse[start:stop].T)[0]
                    costs[i] = float(effects @ effects)
        return costs[: len(free)]

    def _arrange(
        self, free: list[int], block: Array, overlap: bool
    ) -> tuple[list[int], Array, list[float], list[int], Sequence[int], bool]:
        """Order a node's terms; return them, R, their costs, and their column and row edges."""
        widths = self._widths
        if overlap:
            columns = [j for n in free for j in self.pool.columns[n]]
            r, kept = self._reduce(block, columns)
            if len(kept) < len(columns):  # any term might then be dropped at no cost
                edges = [0, *accumulate(widths[n] for n in free)]
                return (
                    free,
                    r,
                    [0.0] * len(free),
                    edges,
                    np.searchsorted(kept, edges).tolist(),
                    True,
                )
        costs = self._costs(block, free)
        order = sorted(range(len(free)), key=costs.__getitem__, reverse=True)
        if self._single:
            columns, edges = order, list(range(len(free) + 1))
        else:
            starts = [0, *accumulate(widths[n] for n in free)]
            columns = [j for i in order for j in range(starts[i], starts[i + 1])]
            edges = [0, *accumulate(widths[free[i]] for i in order)]
        r = triangularize(block[:, [*columns, -1]])
        return [free[i] for i in order], r, [costs[i] for i in order], edges, edges, False

    def _visit(self, fixed: Model, rank: int, free: list[int], block: Array, overlap: bool) -> None:
        free, r, costs, edges, rows, overlap = self._arrange(free, block, overlap)
        tails = np.cumsum(r[::-1, -1] ** 2)[::-1].tolist()
        size, count, limits = len(fixed), len(free), self._limits
        # A term that adds no column to those before it is aliased: so is every longer subset.
        sound = (
            next((i for i in range(count) if rows[i] == rows[i + 1]), count) if overlap else count
        )
        for length in range(1, sound + 1):
            ssr = tails[rows[length]]
            if self._tracks or ssr < limits[size + length]:
                self._record((*fixed, *free[:length]), ssr, rank + rows[length])
        self._tick()
        full = tails[rows[-1]]
        for j in range(min(count - 2, sound, self._max_size - size - 1), -1, -1):
            bound = full + costs[j]
            promising = bound < max(limits[size + j + 1 : size + count]) or (
                self._tracks and self._score(bound, rank + rows[j] + 1) < self.winner[0]
            )
            held, rest = (*fixed, *free[:j]), free[j + 1 :]
            if promising and rank + rows[j] + 1 < self.pool.nobs:
                child = r[rows[j] :, edges[j + 1] :]
                if self._nested:
                    rest, child = self._without_dependants(free[j], held, rest, child)
                if rest:
                    self._visit(held, rank + rows[j], rest, child, overlap)
                    continue
            self._settled += 2.0 ** (count - j - 1)

    def _without_dependants(
        self, dropped: int, held: Model, rest: list[int], block: Array
    ) -> tuple[list[int], Array]:
        """Drop the interactions that need a dropped term; nothing is left if one is held."""
        margins = self.pool.margins
        if any(dropped in margins[n] for n in held):
            return [], block
        stays = [dropped not in margins[n] for n in rest]
        columns = np.append(np.repeat(stays, [self._widths[n] for n in rest]), True)
        return [n for n, stay in zip(rest, stays, strict=True) if stay], block[:, columns]

    def _tick(self) -> None:
        self._nodes += 1
        if self._nodes % 64 == 0:
            self._bar.update(min(self._settled / self._total, 1.0) - self._bar.n)
            if time.monotonic() > self._deadline:
                raise _OutOfTime
