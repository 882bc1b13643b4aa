"""The terms that a search chooses among, as columns of one whitened QR factor."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sm_hetero.design.columns import as_code
from sm_hetero.design.formula import INTERCEPT, Term, parse, term_name
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, listing, named, nearest
from sm_hetero.inference.totals import information_criterion, log_likelihood, ratio
from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array, r_factor, triangularize, whitened_block
from sm_hetero.linalg.rows import UNIT_LEVERAGE, sum_of_logs, total_ss
from sm_hetero.linalg.solve import Solution, column_norms, independent_columns, solve_r

# A search compares many near-copies, so it calls a column aliased a little sooner than a fit does.
ALIAS_LIMIT = 1e10


def press_of(resid: Array, hat: Array) -> float:
    """Return PRESS; infinite if some row cannot be predicted from the others."""
    return float(np.sum((resid / (1 - hat)) ** 2)) if hat.max() < UNIT_LEVERAGE else np.inf


@dataclass(frozen=True, eq=False)
class Candidates:
    """Terms are known by their numbers here, and a model is a sequence of those."""

    sample: Sample
    weights: Array | None
    x: Array
    r: Array  # of the whitened [x | y]
    terms: Sequence[Term]
    columns: Sequence[list[int]]  # of each term; none if its own margins span it
    base: list[int]  # the intercept's column, if there is one
    margins: Sequence[frozenset[int]]  # the terms that each one needs
    keep: tuple[int, ...]
    fixed_scale: bool = False  # whether the weights are one over the variances themselves

    @classmethod
    def of(cls, sample: Sample, weights: Array | None, keep: Sequence[str]) -> Candidates:
        """Factor a formula's sample at some weights."""
        assert sample.recipe is not None
        terms = [term for term in sample.recipe.terms if term]
        numbers = {frozenset(term): number for number, term in enumerate(terms)}
        margins = [
            frozenset(n for other, n in numbers.items() if len(term) > 1 and other < set(term))
            for term in terms
        ]
        x, columns = _own_columns(sample, terms, margins)
        r = r_factor(x, sample.y, weights)
        base = [0] if INTERCEPT in sample.recipe.terms else []
        for number, own in enumerate(columns):
            given = [*base, *(j for margin in margins[number] for j in columns[margin])]
            kept = independent_columns(r[:, [*given, *own]], limit=ALIAS_LIMIT)
            columns[number] = [own[j - len(given)] for j in kept if j >= len(given)]
        found = [_find(name, numbers) for name in keep]
        forced = [n for k in found if k is not None for n in (*sorted(margins[k]), k)]
        return cls(
            sample, weights, x, r, terms, columns, base, margins, tuple(dict.fromkeys(forced))
        )

    @property
    def nobs(self) -> int:
        """The number of rows, the same for every model."""
        return len(self.sample)

    @cached_property
    def rows(self) -> Array:
        """The whitened [x | y], for the criteria that need each row."""
        return whitened_block(self.x, self.sample.y, self.weights, slice(None))

    @cached_property
    def norms(self) -> Array:
        """The length of each whitened column."""
        return column_norms(self.r)

    @cached_property
    def _tss_and_logs(self) -> tuple[float, float]:
        return total_ss(self.sample.y, self.weights, bool(self.base)), sum_of_logs(self.weights)

    def name(self, number: int) -> str:
        """Name a term."""
        return term_name(self.terms[number])

    def columns_of(self, model: Iterable[int]) -> list[int]:
        """Return a model's columns, the intercept's first."""
        return [*self.base, *(j for number in model for j in self.columns[number])]

    def formula_terms(self, model: Iterable[int]) -> list[Term]:
        """Return a model's terms, with the intercept if there is one."""
        terms = [self.terms[number] for number in model]
        return [INTERCEPT, *terms] if self.base else terms

    def solve(self, model: Iterable[int]) -> Solution:
        """Fit a model from the factor alone."""
        return solve_r(triangularize(self.r[:, [*self.columns_of(model), -1]]))

    def press(self, model: Sequence[int]) -> float:
        """Return a model's PRESS."""
        x, solution = self.rows[:, self.columns_of(model)], self.solve(model)
        hat = Projection(x, None, solution.root).leverage()
        return press_of(solution.residuals(x, self.rows[:, -1]), hat)

    def criterion(self, name: str, ssr: Any, rank: Any) -> Any:
        """Return AIC or BIC, as a fit at these weights reports it."""
        ssr = np.maximum(ssr, self.exact_ssr)
        llf = log_likelihood(ssr, self.nobs, self._tss_and_logs[1], fixed=self.fixed_scale)
        return information_criterion(name, llf, self.nobs, rank)

    @property
    def exact_ssr(self) -> float:
        """The sum of squares below which a fit is exact but for rounding."""
        return float(1e-14 * self.norms[-1]) ** 2 or 1e-300

    def measures(self, ssr: float, rank: int) -> dict[str, float]:
        """Return a model's measures of fit."""
        unexplained, df = ratio(ssr, self._tss_and_logs[0]), self.nobs - rank
        return {
            "ssr": ssr,
            "rsquared": 1 - unexplained,
            "rsquared_adj": 1 - unexplained * (self.nobs - len(self.base)) / df,
            "sigma": np.sqrt(ssr / df),
            "aic": self.criterion("aic", ssr, rank),
            "bic": self.criterion("bic", ssr, rank),
        }

    def alias_note(self, numbers: Iterable[int]) -> list[str]:
        """Say which terms were passed over for adding nothing."""
        names = [self.name(number) for number in sorted(numbers)]
        if not names:
            return []
        return [f"Skipped as aliased, an exact combination of other terms: {named('term', names)}."]


def _own_columns(
    sample: Sample, terms: Sequence[Term], margins: Sequence[frozenset[int]]
) -> tuple[Array, list[list[int]]]:
    """
    Give each term the columns that it has beside its margins alone.

    These are the full model's, unless patsy's coding there leaned on a term that may be dropped,
    as it does for ``b`` in ``0 + a + b``.
    """
    recipe = sample.recipe
    assert recipe is not None
    blocks, columns, width = [sample.x], [], len(sample.names)
    for term, needed in zip(terms, margins, strict=True):
        span = sample.terms[term_name(term)]
        if any(recipe.factors[code].levels is not None for code in term):
            given = [t for t in recipe.terms if not t] + [terms[number] for number in needed]
            alone = recipe.with_terms([*given, term])
            own = alone.slices[term_name(term)]
            if tuple(alone.names[own]) != sample.names[span]:
                blocks.append(alone.matrix(sample.table)[:, own])
                span = slice(width, width := width + own.stop - own.start)
        columns.append(list(range(span.start, span.stop)))
    return (np.hstack(blocks) if len(blocks) > 1 else sample.x), columns


def _find(name: str, numbers: dict[frozenset[str], int]) -> int | None:
    """Find a term of ``keep`` by its formula or a column's plain name; None is the intercept."""
    if name in ("Intercept", "1"):
        return None
    quoted = as_code(name)
    spellings = [quoted, quoted.replace("'", '"')]
    for code in (*spellings, *(f"C({spelling})" for spelling in spellings)):
        if frozenset([code]) in numbers:
            return numbers[frozenset([code])]
    try:
        parsed = [frozenset(term) for term in parse(name).terms if term]
    except HeteroError:
        parsed = []
    if len(parsed) == 1 and parsed[0] in numbers:
        return numbers[parsed[0]]
    known = [":".join(sorted(term)) for term in numbers]
    raise HeteroError(
        f"keep names {name!r}, which is not a term of the formula.{nearest(name, known)} The terms "
        f"are {listing(known, 12)}."
    )
