"""
How terms become columns, for the rows of a fit and for new rows.

patsy chooses the contrasts and names the columns. The matrix is filled here, a column at a time
in column-major order, since patsy's builder takes longer than the whole fit should.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from operator import length_hint
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_hetero.design.columns import (
    as_numbers,
    encode,
    factorize,
    is_number,
    refuse_numbers_as_text,
)
from sm_hetero.design.expression import Expression, Value
from sm_hetero.design.formula import Term, term_name
from sm_hetero.design.mask import refuse_unusable
from sm_hetero.design.storage import Portable
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, listing, named, warn
from sm_hetero.limits import CELLS, COLUMNS, POLY_DEGREE, TERMS
from sm_hetero.linalg.qr import Array

MAX_LEVELS = 2_000
MAX_COLUMNS, MAX_CELLS = COLUMNS.most, CELLS.most


@dataclass(frozen=True, eq=False)
class Factor(Portable):
    """An expression, with what the fit learned of it: its width, or its levels and contrast."""

    expression: Expression
    width: int = 1
    levels: tuple[Any, ...] | None = None
    contrast: Any = None

    @classmethod
    def learn(cls, expression: Expression, value: Value, table: Table) -> tuple[Factor, Array]:
        """Classify a value; return its factor, and its numbers or its level codes."""
        data, marked, name = value.data, value.marked, expression.name
        if data.ndim > 1:
            return cls(expression, width=data.shape[1]), data
        if marked is None and is_number(data):
            return cls(expression), as_numbers(name, data)
        if marked is None:
            _refuse_accidental_factor(expression, data, table)
        contrast = marked.contrast if marked else None
        if marked and marked.levels is not None:
            COLUMNS.check(length_hint(marked.levels), name)
            factor = cls(expression, levels=tuple(marked.levels), contrast=contrast)
            return factor, level_codes(name, data, marked.levels, table)
        if pd.api.types.infer_dtype(data) == "boolean":
            return cls(expression, levels=(False, True), contrast=contrast), data.to_numpy(int)
        inputs = [column for column in expression.columns if column in table]
        whole = data.dtype.kind == "f" and bool(inputs) and all(map(table.was_integer, inputs))
        codes, levels = encode(name, data, whole)
        if len(levels) > MAX_LEVELS or len(levels) == len(data) > 2:
            limit = f"over the limit of {MAX_LEVELS:,}" if len(levels) < len(data) else "one a row"
            raise DataError(
                f"{name} has {len(levels):,} levels ({limit}), such as {listing(levels, 3)}. If "
                "it identifies rows, leave it out of the formula; else merge its levels, or fit an "
                f'intercept for each with absorb="{(inputs or [name])[0]}".'
            )
        return cls(expression, levels=tuple(levels), contrast=contrast), codes

    def apply(self, table: Table) -> Array:
        """Return the numbers (NaN if missing) or the level codes (-1 if missing) of new rows."""
        name, value = self.expression.name, self.expression.evaluate(table)
        refuse_unusable(name, value, table)
        if self.levels is not None:
            return level_codes(name, value.data, self.levels, table)
        return value.data if value.data.ndim > 1 else as_numbers(name, value.data)


def _refuse_accidental_factor(expression: Expression, data: pd.Series, table: Table) -> None:
    name, kind = expression.name, pd.api.types.infer_dtype(data)
    labels = data.cat.categories if kind == "categorical" else ()
    text = [label for label in labels if isinstance(label, str)]
    if text and (numbers := list(filter(pd.api.types.is_number, labels))):
        warn(
            f"{name} has numbers, such as {listing(numbers, 3)}, beside the "
            f"{named('label', text)}, so each value gets a coefficient. If that is meant, write "
            f"C({expression.code}). For one slope, with the labels as missing values, convert it "
            "with pd.to_numeric(column.astype(object), errors='coerce')."
        )
    if kind.startswith(("date", "time", "period", "complex")):
        raise DataError(
            f"{name!r} holds {kind} values, such as {data.iloc[0]}. Convert it to a number (of "
            "days, say), or wrap it in C() to give each value its own coefficient."
        )
    # Text that the expression itself makes from numbers, as k.astype(str) does, is meant as labels.
    inputs = [table.raw(column) for column in expression.columns]
    if not inputs or not all(column.ndim == 1 and is_number(column) for column in inputs):
        refuse_numbers_as_text(name, data)


def find_levels(labels: Iterable[Any], levels: Sequence[Any]) -> list[int]:
    """Find each label among the levels, or give -2. As in pandas, 0.3 finds a float32 0.3."""
    position = {level: code for code, level in enumerate(levels)}

    def in_single(label: Any) -> int:
        is_fraction = isinstance(label, float) and abs(label) < 2**24 and not label.is_integer()
        return position.get(float(np.float32(label)), -2) if is_fraction else -2

    return [position[label] if label in position else in_single(label) for label in labels]


def level_codes(name: str, data: pd.Series, levels: Sequence[Any], table: Table) -> Array:
    """Find each value among the levels, with -1 for a missing one; refuse any other."""
    codes, uniques = factorize(data)
    found = np.array([*find_levels(uniques, levels), -1])
    if unseen := list(uniques[found[:-1] == -2]):
        raise DataError(
            f"{name} has the unknown {named('value', unseen)} in "
            f"{table.name_rows(found[codes] == -2)}. The model knows only "
            f"{listing(levels, limit=8)}: correct the label, or leave those rows out."
        )
    return found[codes]


class _PatsyFactor(patsy.EvalFactor):
    """Presents a learned factor to patsy, through its documented factor protocol."""

    def __init__(self, factor: Factor) -> None:
        self.code, self.origin, self._factor = factor.expression.code, None, factor

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        """Evaluate on ``data``; given None, show patsy only the factor's shape."""
        factor = self._factor
        if factor.levels is None:
            return np.empty((0, factor.width)) if data is None else factor.apply(Table.open(data))
        codes: Any = [] if data is None else factor.apply(Table.open(data))
        labels = [None if code < 0 else factor.levels[code] for code in codes]
        return patsy.builtins.C(labels, factor.contrast, factor.levels)


@dataclass(frozen=True, eq=False)
class Recipe(Portable):
    """The terms of a right-hand side and their learned factors."""

    terms: tuple[Term, ...]
    factors: Mapping[str, Factor]

    @classmethod
    def learn(
        cls, terms: Sequence[Term], inputs: Sequence[tuple[Any, Value]], table: Table
    ) -> tuple[Recipe, Array]:
        """Return the recipe for evaluated expressions, and its matrix."""
        factors, values = {}, {}
        for expression, value in inputs:
            code = expression.code
            factors[code], values[code] = Factor.learn(expression, value, table)
        recipe = cls(tuple(terms), factors)
        recipe._refuse_if_huge(len(table))
        return recipe, recipe._fill(values, len(table))

    @cached_property
    def info(self) -> patsy.DesignInfo:
        """The layout in patsy's terms, which other libraries read too."""
        proxies = {code: _PatsyFactor(factor) for code, factor in self.factors.items()}
        terms = [patsy.Term([proxies[code] for code in term]) for term in self.terms]
        try:
            return patsy.design_matrix_builders(
                [terms], lambda: iter([None]), patsy.EvalEnvironment([])
            )[0]
        except (patsy.PatsyError, ValueError, AttributeError) as error:
            raise DataError(
                f"The formula's terms cannot be coded: {error}. Check the contrast and the levels "
                "of each C(), as in C(g, Sum), and rename any column called Intercept."
            ) from error

    @property
    def names(self) -> list[str]:
        """The column names."""
        return self.info.column_names

    @property
    def slices(self) -> dict[str, slice]:
        """The columns of each term."""
        return dict(self.info.term_name_slices)

    @property
    def expressions(self) -> list[Expression]:
        """The expressions of the factors."""
        return [factor.expression for factor in self.factors.values()]

    @property
    def variables(self) -> list[str]:
        """The variables that the columns are made from."""
        return list(dict.fromkeys(name for source in self.expressions for name in source.columns))

    def with_terms(self, terms: Sequence[Term]) -> Recipe:
        """Return the recipe of some of the terms, coded as if they were the whole formula."""
        return Recipe(tuple(terms), {code: self.factors[code] for term in terms for code in term})

    def matrix(self, table: Table, given: Mapping[str, Array] | None = None) -> Array:
        """Build the columns of any rows, some factors' values ``given``; NaN if one is missing."""
        values = dict(given or {})
        values |= {code: f.apply(table) for code, f in self.factors.items() if code not in values}
        matrix = self._fill(values, len(table))
        gaps = np.isnan(matrix).any(axis=1)
        for code, factor in self.factors.items():
            if factor.levels is not None:
                gaps |= values[code] < 0
        matrix[gaps] = np.nan
        return matrix

    def _refuse_if_huge(self, nobs: int) -> None:
        sizes = {code: len(f.levels or ()) or f.width for code, f in self.factors.items()}
        for code, factor in self.factors.items():
            # patsy makes an array of a contrast, or of Poly's scores, before it counts them.
            COLUMNS.check(length_hint(getattr(factor.contrast, "scores", factor.contrast)), code)
            if factor.contrast is patsy.Poly or isinstance(factor.contrast, patsy.Poly):
                POLY_DEGREE.check(sizes[code] - 1, code)
        widths = {term: math.prod(sizes[code] for code in term) for term in self.terms}
        width = sum(widths.values())
        if width > MAX_COLUMNS or nobs * width > MAX_CELLS:
            widest = max(widths, key=widths.__getitem__)
            raise DataError(
                f"The design would have {nobs:,} rows and up to {width:,} columns, past the limit "
                f"of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Its widest term is "
                f"{term_name(widest)}, with {widths[widest]:,}: drop it, or merge its levels."
            )
        for term in self.terms:  # to code a term, patsy goes through every subset of its factors
            TERMS.check(2 ** sum(bool(self.factors[c].levels) for c in term), "An interaction")

    def _fill(self, values: Mapping[str, Array], nobs: int) -> Array:
        matrix = np.empty((nobs, len(self.info.column_name_indexes)), order="F")
        columns = iter(matrix.T)
        for subterm in (part for parts in self.info.term_codings.values() for part in parts):
            # Each piece is a matrix of columns, with the codes that pick its rows if it has levels.
            pieces = [
                (subterm.contrast_matrices[factor].matrix, values[factor.code])
                if factor in subterm.contrast_matrices
                else (values[factor.code].reshape(nobs, self.factors[factor.code].width), ...)
                for factor in reversed(subterm.factors)  # patsy varies the first factor fastest
            ]
            for choice in product(*(range(piece.shape[1]) for piece, _ in pieces)):
                parts = [piece[:, j][rows] for (piece, rows), j in zip(pieces, choice, strict=True)]
                column = next(columns)
                column[:] = parts.pop() if parts else 1.0
                for part in reversed(parts):
                    column *= part
        return matrix
