"""The regression of squared residuals behind the Breusch-Pagan test, as a pass."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from sm_hetero.design.covariates import side_terms
from sm_hetero.design.formula import INTERCEPT
from sm_hetero.design.recipe import Recipe
from sm_hetero.diagnostics.spread import Auxiliary
from sm_hetero.diagnostics.view import View, diagnosable
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.partitions.estimate import Solved
from sm_hetero.partitions.factors import merged
from sm_hetero.partitions.further import Expressions, over_fit
from sm_hetero.partitions.reader import UsedScope, header_of, refuse_values

Columns = Callable[[View], tuple[Array, list[str]]]


def regress_squares(solved: Solved, on: Any) -> tuple[View, Auxiliary]:
    """Return a view that knows the names of the columns, and the regression on ``on``."""
    refuse_values(on, "on")
    source, fit = solved.source, solved.fit
    header = header_of(source.data, UsedScope())
    named = replace(fit, sample=replace(fit.sample, table=header))
    view = diagnosable(View(named))
    columns: Columns = partial(View.columns, spec=on, what="on")
    needed: Any = ()
    if on is not None and not view._is_design_column(on):
        terms = side_terms(on, header) or ()
        expressions = Expressions.of([*dict.fromkeys(c for term in terms for c in term)], header)
        recipe = expressions.recipe(source, fit.solution.params, terms)
        columns, needed = partial(_of_recipe, recipe), expressions.columns
    return view, over_fit(source, fit, partial(_regress, columns), _merge, needed)


def _of_recipe(recipe: Recipe, view: View) -> tuple[Array, list[str]]:
    first = int(INTERCEPT in recipe.terms)
    return recipe.matrix(view.table)[:, first:], recipe.names[first:]


def _regress(columns: Columns, fit: Fit) -> Auxiliary:
    z, names = columns(View(fit))
    return Auxiliary.of(fit.wresid**2, z.__getitem__, names)


def _merge(parts: list[Auxiliary]) -> Auxiliary:
    r, nobs = merged([part.r for part in parts]), sum(part.nobs for part in parts)
    return Auxiliary(r, nobs, parts[0].names)
