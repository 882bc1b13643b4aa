"""What a model's terms are made from: which variables, and whether as numbers or as levels."""

from __future__ import annotations

import ast
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sm_hetero.design.columns import is_number
from sm_hetero.design.formula import parse_model, term_name
from sm_hetero.design.recipe import Factor
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError


@dataclass(frozen=True, eq=False)
class TermPart:
    """One of the expressions that a term multiplies together."""

    name: Any  # its code; but C(g) is named g, since they group the rows alike
    variables: tuple[Any, ...]
    labels: pd.Series | None  # each row's level; None if it enters as numbers

    @classmethod
    def of(
        cls, view: View, code: str, factor: Factor | None, outside: Collection[str] = ()
    ) -> TermPart:
        """Read an expression, with what the fit learned of it; statsmodels' fits have none."""
        found = (*_columns_in(view, code), *(name for name in outside if _contains(code, name)))
        variables, labels = found or (code,), None
        if factor is None:
            with suppress(HeteroError):  # such as a spline, which has several columns of numbers
                column = view.column(code, "term")[1]
                labels = None if is_number(column) else column
        elif factor.levels is not None:
            labels = factor.expression.evaluate(view.table).data
        if labels is not None and len(variables) == 1:
            column = column_of(view, variables[0])
            if column is not None and column.nunique() == labels.nunique():
                return cls(variables[0], variables, column)
        return cls(code, variables, labels)


def parts_of_terms(view: View) -> dict[str, list[TermPart]]:
    """Return the parts of each term of the mean."""
    sample = view.fit.sample
    terms = parse_model(sample.formula, sample.table).terms if sample.formula else ()
    named = {term_name(term): term for term in terms}
    codes = {term: named.get(term, (term,)) for term in sample.terms}
    factors = sample.recipe.factors if sample.recipe else {}
    distinct = dict.fromkeys(code for term in codes.values() for code in term)
    # What reads no column of the data, as d.x does, is a variable itself, of I(d.x**2) too.
    loose = [code for code in distinct if sample.formula and not _columns_in(view, code)]
    outside = [code for code in loose if sum(_contains(code, other) for other in loose) == 1]
    parts = {code: TermPart.of(view, code, factors.get(code), outside) for code in distinct}
    return {name: [parts[code] for code in term] for name, term in codes.items()}


def uses(term: list[TermPart], names: Collection[Any]) -> bool:
    """Tell whether a term is made from any of some variables."""
    return any(name in names for part in term for name in part.variables)


def column_of(view: View, name: Any) -> pd.Series | None:
    """Return a variable if it is one column of the data, and not a matrix or a whole frame."""
    if name in view.table:
        return view.table.column(name) if view.table.raw(name).ndim == 1 else None
    with suppress(HeteroError):
        return view.column(name, "term")[1]
    return None


def _columns_in(view: View, code: str) -> list[str]:
    """Return the single columns of the data that an expression reads."""
    names = view.fit.sample.variables_of(code)
    return [name for name in names if name in view.table and view.table.raw(name).ndim == 1]


def _contains(code: str, inner: str) -> bool:
    """Tell whether one expression is another, or a part of it."""
    try:
        whole, wanted = (ast.parse(text, mode="eval").body for text in (code, inner))
    except SyntaxError:  # formulaic's own spellings, such as `net income`
        return code == inner
    return any(ast.dump(node) == ast.dump(wanted) for node in ast.walk(whole))
