"""Passes that follow a fit: each partition as a fit of its own rows, and other columns on them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from sm_hetero.design.expression import Expression
from sm_hetero.design.formula import Term
from sm_hetero.design.mask import learn_complete
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.recipe import Factor, Recipe
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import FITTED
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.predict import covariates_at, weights_at
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.whitener import Weights
from sm_hetero.partitions.examples import joined
from sm_hetero.partitions.passes import Part
from sm_hetero.partitions.reader import Partition, columns_read, examples_for
from sm_hetero.partitions.source import Source


def fit_on(whole: Fit, sample: Sample) -> Fit:
    """Return one partition's share of a fit: its own rows, at the estimates from all the rows."""
    weights = sample.weights
    if whole.variance is not None:
        rows = NewRows(sample.x, sample.table, labelled=True)
        weights = weights_at(whole, rows, covariates_at(whole, rows), sample.weights)
    sample = replace(sample, covariates=whole.sample.covariates)
    return Fit(sample, Weights(weights), whole.solution, whole.variance)


def _on_fit(whole: Fit, job: Callable[[Fit], Any], sample: Sample) -> Any:
    return job(fit_on(whole, sample))


def over_fit(
    source: Source,
    whole: Fit,
    job: Callable[[Fit], Part],
    merge: Callable[[list[Part]], Part],
    columns: Collection[Any] = (),
) -> Part:
    """Make a pass in which the job gets each partition's share of a fit."""
    return source.over(partial(_on_fit, whole.without_rows(), job), merge, columns)


@dataclass(frozen=True, eq=False)
class Expressions:
    """Expressions that are to be read on a fit's rows. They may use ``_fitted``."""

    codes: Sequence[str]
    scope: Mapping[str, Any]
    columns: Collection[Any]

    @classmethod
    def of(cls, codes: Sequence[str], header: Any) -> Expressions:
        """Check the names, against a table that notes which of the user's variables they use."""
        columns = columns_read(codes, header)
        return cls(codes, header.scope.used, columns)

    def examples(self, source: Source, params: Array, with_levels: bool) -> Partition:
        """Make a pass that refuses any which needs all the rows at once, and finds the levels."""
        find = partial(examples_for, self.codes, self.scope, with_levels)
        job, merge = partial(_examples, find, params), partial(_merge_examples, find)
        return Partition(source.over(job, merge, self.columns), scope=self.scope)

    def recipe(self, source: Source, params: Array, terms: Sequence[Term]) -> Recipe:
        """Learn how some terms become columns; with no pass, if the model knows their factors."""
        assert source.examples.recipe is not None
        known = {FITTED: Factor(Expression(FITTED)), **source.examples.recipe.factors}
        if all(code in known and not known[code].expression.scope for code in self.codes):
            return Recipe(tuple(terms), {code: known[code] for code in self.codes})
        table = self.examples(source, params, with_levels=True)
        inputs = [learn_complete(Expression.bind(code, table), table) for code in self.codes]
        return Recipe.learn(terms, inputs, table)[0]


def _examples(find: Callable[..., pd.DataFrame], params: Array, sample: Sample) -> pd.DataFrame:
    table = sample.table
    frame = table.frame if table.rows is None else table.frame.take(table.rows)
    return find(frame.assign(**{FITTED: sample.x @ params}))


def _merge_examples(find: Callable[..., pd.DataFrame], parts: list[pd.DataFrame]) -> pd.DataFrame:
    return find(*joined(parts))
