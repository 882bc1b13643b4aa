"""The test that several dose-response curves have one slope."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sm_hetero.design.formula import Term
from sm_hetero.design.recipe import Recipe
from sm_hetero.dose.assay import Assay
from sm_hetero.errors import EstimationError, HeteroError, listing
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import independent_columns


def nested_assays(assay: Assay, dose: str, variables: Sequence[str]) -> tuple[Assay, Assay, int]:
    """Return the assay with one slope and with a slope a level, and how many slopes that adds."""
    sample, recipe = assay.dosed, assay.dosed.recipe
    assert recipe is not None
    groups = tuple(
        code
        for code, factor in recipe.factors.items()
        if code != dose and {*factor.expression.columns} & {*variables}
    )
    if not groups:
        raise HeteroError(
            f"by= must name the groups to compare, not the dose {listing(variables)}."
        )
    for code in groups:
        factor = recipe.factors[code]
        if factor.levels is None and len(np.unique(factor.apply(sample.table), axis=0)) > 2:
            raise HeteroError(
                f"{code} is a number in the formula, so its levels have no curves of their own. "
                f"Write C({code}) to compare them, or test a trend in the slope by the "
                f"coefficient of {code}:{dose}."
            )
    common = [
        tuple(code for code in term if code not in groups) if dose in term else term
        for term in recipe.terms
    ]
    common = [*common, groups]
    narrow, wide = (
        _independent(Recipe(_distinct(terms), recipe.factors).matrix(sample.table))
        for terms in (common, [*common, *recipe.terms, (*groups, dose)])
    )
    added = wide.shape[1] - narrow.shape[1]
    if added < 1:
        raise EstimationError(
            f"The data cannot give each level of {listing(variables)} a slope of its own. Each "
            "needs at least two doses."
        )
    return assay.with_regressors(narrow), assay.with_regressors(wide), added


def _distinct(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple({frozenset(term): term for term in terms}.values())


def _independent(x: Array) -> Array:
    return x[:, independent_columns(x)]
