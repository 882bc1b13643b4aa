"""Factors whose dummies are in a model, but are never formed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sm_hetero.design.covariates import side_terms
from sm_hetero.design.expression import Expression
from sm_hetero.design.formula import Term
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.recipe import MAX_COLUMNS, MAX_LEVELS, Recipe
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, EstimationError, HeteroError, counted, listing
from sm_hetero.linalg.demeaned import Demeaned
from sm_hetero.linalg.effects import Levels
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.system import System

# The most cells of a table of the first factor's levels by the others', or of rows by levels.
MAX_TABLE_CELLS = 100_000_000


def absorbed_terms(spec: Any, table: Table) -> list[Term]:
    """Read the argument ``absorb``: a term for each factor, with the expressions it crosses."""
    if spec is None:
        return []
    terms = side_terms(table.name_of(spec) or spec, table)
    if terms is None:
        raise DataError(
            "absorb takes a column's name, or a list of names, such as ['firm', 'year']; got "
            f"{type(spec).__name__}. Make the labels a column of the data."
        )
    return [term for term in terms if term]


@dataclass(frozen=True, eq=False)
class SlopesRecipe(Recipe):
    """A right-hand side less its intercept, and less any column that absorbed effects explain."""

    kept: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        """The names of the columns that are kept."""
        return [self.info.column_names[j] for j in self.kept]

    @property
    def left_out(self) -> list[str]:
        """The names of the other columns, but for the intercept."""
        return [name for j, name in enumerate(self.info.column_names) if j and j not in self.kept]

    @property
    def slices(self) -> dict[str, slice]:
        """The columns of each term that has any left."""
        ends = {
            term: np.searchsorted(self.kept, [span.start, span.stop]).tolist()
            for term, span in self.info.term_name_slices.items()
        }
        return {term: slice(start, stop) for term, (start, stop) in ends.items() if start < stop}

    def matrix(self, table: Table, given: Mapping[str, Array] | None = None) -> Array:
        """Build the kept columns of any rows."""
        return super().matrix(table, given)[:, self.kept]


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The absorbed factors, the one with the most levels first. With none, it is false."""

    factors: tuple[Grouping, ...] = ()
    single_levels: int = 0  # how many have one row; kept for the summary, which outlives the rows

    @classmethod
    def of(cls, factors: Sequence[Grouping]) -> Absorbed:
        """Put some factors in order, and check that they can be absorbed together."""
        if not factors:
            return cls()
        first, *later = sorted(factors, key=len, reverse=True)
        most = min(MAX_COLUMNS, MAX_TABLE_CELLS // max(len(first), 1))
        if sum(map(len, later)) > most:
            raise DataError(
                f"Beside the {len(first):,} levels of {first.name}, absorb can take {most:,} more "
                f"levels, but it was given {sum(map(len, later)):,}. Merge some, or absorb fewer."
            )
        return cls((first, *later), sum(int((factor.sizes == 1).sum()) for factor in factors))

    def __bool__(self) -> bool:
        return bool(self.factors)

    def system(self, x: Array, y: Array, weights: Array | None) -> System:
        """Return the least-squares problem that is left once the effects are taken out."""
        return Demeaned.of(self.levels, x, y, weights) if self.factors else System(x, y, weights)

    @cached_property
    def levels(self) -> Levels:
        """Each row's level of each factor."""
        return Levels(tuple(f.codes for f in self.factors), tuple(map(len, self.factors)))

    @property
    def sources(self) -> list[Expression | None]:
        """The expressions that the factors are made by."""
        return [source for factor in self.factors for source in factor.sources]

    @property
    def terms(self) -> list[Term]:
        """Each factor as the expressions that it crosses."""
        return [tuple(s.code for s in factor.sources if s) for factor in self.factors]

    @property
    def names(self) -> list[str]:
        """Each factor as ``absorb`` spells it."""
        return [":".join(term) for term in self.terms]

    @property
    def alone(self) -> Array:
        """A mask of the rows that are alone in a level, and so are fitted exactly."""
        return np.any([(factor.sizes == 1)[factor.codes] for factor in self.factors], axis=0)

    def __str__(self) -> str:
        parts = zip(self.names, self.factors, strict=True)
        return listing([f"{name} ({counted(len(f), 'level')})" for name, f in parts], quote=False)

    def take(self, rows: Array) -> Absorbed:
        """Keep some rows, and only the levels that they have."""
        return Absorbed.of([factor.take(rows) for factor in self.factors])

    def without_rows(self) -> Absorbed:
        """Keep only the labels of the levels."""
        none = np.zeros(0, dtype=int)
        return replace(self, factors=tuple(replace(f, codes=none) for f in self.factors))

    def refuse(self, what: str, error: type[Exception] = HeteroError) -> None:
        """Refuse something that knows nothing of absorbed effects, if there are any."""
        if dummies := " + ".join(":".join(f"C({code})" for code in term) for term in self.terms):
            raise error(
                f"{what} would miss the effects of absorb=. Put {dummies} in the formula instead."
            )

    def check_writable(self, what: str) -> None:
        """Refuse something that needs the dummies written out, if they are too many."""
        levels, nobs = sum(self.levels.counts), len(self.factors[0].codes)
        if levels > MAX_LEVELS or nobs * levels > MAX_TABLE_CELLS:
            raise EstimationError(
                f"{what} needs a column for each absorbed level, and is not available with "
                f"absorb= for {self} on {nobs:,} rows. The limit is {MAX_LEVELS:,} levels, and "
                f"{MAX_TABLE_CELLS:,} rows × levels."
            )

    def levels_at(self, table: Table) -> Levels:
        """Find the levels of new rows, with -1 where one is missing."""
        for factor in self.factors:
            if absent := [name for name in factor.variables if name not in table]:
                raise DataError(
                    f"A prediction includes the absorbed effect of {factor.name}, so the new rows "
                    f"need {listing(absent)} too."
                )
        return Levels(tuple(f.values_for(table) for f in self.factors), self.levels.counts)
