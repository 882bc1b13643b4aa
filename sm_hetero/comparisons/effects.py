"""
Which contrasts of the coefficients belong to each term, for the analysis of variance.

A term is made of *effects*. Those of ``a:b:x`` are the slope of x, and its differences across a,
across b and across both. Each effect is a set of contrasts of a grid, so it is the same under any
coding of the factors, and leaving effects out of a model means setting those contrasts to zero.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sm_hetero.comparisons.grid import grid_of_inputs
from sm_hetero.comparisons.occupancy import Occupancy
from sm_hetero.design.coding import Coding
from sm_hetero.design.formula import Term, term_name
from sm_hetero.errors import listing
from sm_hetero.linalg.qr import Array


class Effect(NamedTuple):
    """The differences, across some factors, of the slope of a product of numbers."""

    numbers: frozenset[str]
    factors: frozenset[str]


_CONSTANT = Effect(frozenset(), frozenset())


class TermEffects:
    """The effects of a model's terms, and their contrasts."""

    def __init__(self, coding: Coding, occupancy: Occupancy | None) -> None:
        self.coding, self.grid = coding, grid_of_inputs(coding, occupancy)
        self.terms = [term for term in coding.terms if term]
        self.of_term = {term: self._effects_of(term) for term in self.terms}
        self._spans: dict[frozenset[Effect], Array] = {}

    def _effects_of(self, term: Term) -> set[Effect]:
        factors = [code for code in term if self.coding.inputs[code].levels is not None]
        numbers = frozenset(term).difference(factors)
        subsets = (s for size in range(len(factors) + 1) for s in combinations(factors, size))
        return {Effect(numbers, frozenset(subset)) for subset in subsets} - {_CONSTANT}

    def only_in(self, terms: Iterable[Term]) -> set[Effect]:
        """Return the effects that a model without some terms would lack."""
        left_out = set(terms)
        inside = {effect for term in left_out for effect in self.of_term[term]}
        return inside.difference(*(e for t, e in self.of_term.items() if t not in left_out))

    def contrasts(self, effects: Iterable[Effect]) -> Array:
        """Return orthonormal rows that span some effects, for coefficients in common units."""
        if (key := frozenset(effects)) not in self._spans:
            self._spans[key] = self._span(key)
        return self._spans[key]

    def _span(self, effects: Iterable[Effect]) -> Array:
        blocks = [np.empty((0, self.coding.width))]
        for numbers, factors in sorted(effects, key=lambda e: [*map(sorted, e)]):
            parts = [part for part in self.coding.parts if part.numbers == numbers]
            rows = self.grid.rows([*sorted(factors), *sorted(numbers)], parts)
            size = np.abs(rows).max()
            for dimension in range(len(factors)):
                rows = np.diff(rows, axis=dimension)
            blocks.append(rows.reshape(-1, self.coding.width) / (size or 1.0))
        stacked = np.vstack(blocks)
        used = np.flatnonzero(stacked.any(axis=0))
        _, values, vectors = np.linalg.svd(stacked[:, used], full_matrices=False)
        basis = np.zeros((np.count_nonzero(values > 1e-12), self.coding.width))
        basis[:, used] = vectors[: len(basis)]
        return basis

    def containing(self, term: Term) -> list[Term]:
        """Return the interactions that contain a term."""
        return [other for other in self.terms if set(term) < set(other)]

    def at_zero(self) -> list[str]:
        """Say where the type 3 test of a term is made at a covariate's zero."""
        notes = []
        for term in self.terms:
            extra = [code for other in self.containing(term) for code in other if code not in term]
            if numbers := [c for c in dict.fromkeys(extra) if c not in self.coding.factors]:
                where = listing([f"{code} = 0" for code in numbers], quote=False)
                notes.append(f"{term_name(term)} is tested at {where}")
        remedy = "To test at a covariate's mean, center() it in the formula."
        return [f"{'; '.join(notes)}. {remedy}"] if notes else []
