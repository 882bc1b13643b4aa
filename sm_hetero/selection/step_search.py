"""The stepwise search itself."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array
from sm_hetero.progress import progress
from sm_hetero.selection.candidates import Candidates, press_of
from sm_hetero.selection.moves import Moves, State


class MoveMade(NamedTuple):
    """A move, and the model that it led to."""

    action: str
    term: int
    df: int
    t: float
    pvalue: float
    members: tuple[int, ...]
    ssr: float
    rank: int


@dataclass(frozen=True)
class Rules:
    """How the search moves."""

    direction: str
    criterion: str
    enter: float
    remove: float
    cov_type: str

    @property
    def by_row(self) -> bool:
        """Whether the R factor is not enough."""
        return self.criterion == "press" or self.cov_type != "nonrobust"


@dataclass
class Search:
    """One run, and its record."""

    pool: Candidates
    rules: Rules
    steps: list[MoveMade] = field(default_factory=list)
    aliased: set[int] = field(default_factory=set)
    cycle: bool = False

    def run(self) -> Search:
        """Search until no move qualifies, or the only one leads back to an earlier model."""
        self.start = self._first_model()
        self.state = State(self.pool, self.start, self.rules.by_row)
        if self.state.rank >= self.pool.nobs:
            raise DataError(
                f"Too few rows ({self.pool.nobs}) for the model that the search starts from. Use "
                "direction='forward' or 'both', and keep fewer terms."
            )
        self._visited = {frozenset(self.start)}
        for _ in progress(iter(self._round, False), "stepwise", "round"):
            pass
        self.aliased -= set(self.state.members)
        return self

    def _round(self) -> bool:
        """Make the next moves, and tell whether there were any."""
        if self.rules.criterion not in ("t", "p"):
            return self._by_criterion()
        # Both moves are tried in each round, as the textbook has it.
        return self._by_test(self._additions()) | self._by_test(self._removals())

    def _first_model(self) -> tuple[int, ...]:
        pool, members = self.pool, list(self.pool.keep)
        if self.rules.direction != "backward":
            return pool.keep
        others = [number for number in range(len(pool.terms)) if number not in pool.keep]
        everything = State(pool, [*members, *others], by_row=False)
        if everything.rank in (len(pool.columns_of(everything.members)), pool.nobs):
            self.aliased = {number for number in others if not pool.columns[number]}
            return (*members, *(n for n in others if not self.aliased & {n, *pool.margins[n]}))
        for number in progress(sorted(others, key=lambda n: len(pool.terms[n])), "aliases", "term"):
            adds = State(pool, members, by_row=False).additions([number]).df[0]
            if adds and pool.margins[number] <= set(members):
                members.append(number)
            else:
                self.aliased.add(number)
        return tuple(members)

    def _additions(self) -> Moves:
        members, margins = set(self.state.members), self.pool.margins
        numbers = [n for n, needed in enumerate(margins) if n not in members and needed <= members]
        moves = self.state.additions([] if self.rules.direction == "backward" else numbers)
        self.aliased.update(n for n, df in zip(moves.terms, moves.df, strict=True) if not df)
        return moves

    def _removals(self) -> Moves:
        members = () if self.rules.direction == "forward" else self.state.members
        held = set(self.pool.keep).union(*(self.pool.margins[number] for number in members))
        return self.state.removals([number for number in members if number not in held])

    def _by_test(self, moves: Moves) -> bool:
        if not moves.terms:
            return False
        t, limit = moves.t_ratios(self.rules.cov_type), self.rules.enter
        limit = limit if moves.sign > 0 else self.rules.remove
        strength, limit = (
            (t, limit) if self.rules.criterion == "t" else (-self._pvalues(t, moves), -limit)
        )
        margin = np.where(_possible(moves), moves.sign * (strength - limit), -np.inf)
        best = int(np.lexsort((-moves.sign * t, -margin))[0])  # p-values tie once they underflow
        return bool(margin[best] > 0) and self._take(moves, best, t)

    def _pvalues(self, t: Array, moves: Moves) -> Array:
        return 2 * special.stdtr(moves.scale_df(self.rules.cov_type), -t)

    def _by_criterion(self) -> bool:
        state, name = self.state, self.rules.criterion
        if name == "press":
            lowest = press_of(state.resid, state.hat)
        else:
            lowest = self.pool.criterion(name, state.ssr, state.rank)
        choice = None
        for moves in (self._removals(), self._additions()):
            if not moves.terms:
                continue
            scores = (
                moves.press()
                if name == "press"
                else self.pool.criterion(name, moves.ssr, moves.rank)
            )
            scores = np.where(_possible(moves), scores, np.inf)
            # A member that others have made redundant goes at no cost.
            free = np.flatnonzero((moves.df == 0) & (moves.sign < 0))
            if len(free):
                return self._take(moves, int(free[0]), moves.t_ratios(self.rules.cov_type))
            if scores.min() < lowest:
                lowest, choice = scores.min(), (moves, int(scores.argmin()))
        return choice is not None and self._take(*choice, choice[0].t_ratios(self.rules.cov_type))

    def _take(self, moves: Moves, i: int, t: Array) -> bool:
        term = moves.terms[i]
        members = [*self.state.members, term] if moves.sign > 0 else self.state.members
        members = tuple(m for m in members if moves.sign > 0 or m != term)
        if frozenset(members) in self._visited:
            self.cycle = True
            return False
        self._visited.add(frozenset(members))
        self.state = State(self.pool, members, self.rules.by_row)
        action, pvalue = "add" if moves.sign > 0 else "remove", self._pvalues(t, moves)[i]
        ssr, rank = self.state.ssr, self.state.rank
        self.steps.append(MoveMade(action, term, moves.df[i], t[i], pvalue, members, ssr, rank))
        return True


def _possible(moves: Moves) -> Array:
    return (moves.df_resid > 0) & ((moves.df > 0) | (moves.sign < 0))
