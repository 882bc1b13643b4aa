"""Expressions that are read after the first pass: clusters, ``on=``, and those of ``_fitted``."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from sm_hetero.design.expression import Expression
from sm_hetero.design.formula import Term
from sm_hetero.design.mask import learn_complete
from sm_hetero.design.recipe import Factor, Recipe
from sm_hetero.design.table import FITTED
from sm_hetero.estimation.fit import Fit
from sm_hetero.partitions.example_rows import joined
from sm_hetero.partitions.reader import Partition, columns_read, examples_for
from sm_hetero.partitions.sample import PartitionedSample


@dataclass(frozen=True, eq=False)
class Expressions:
    """Expressions that are to be read on a fit's rows. They may use ``_fitted``."""

    codes: Sequence[str]
    scope: Mapping[str, Any]
    columns: Collection[Any]

    @classmethod
    def of(cls, terms: Sequence[Sequence[str]], header: Any) -> Expressions:
        """Check the names, against a table that notes which of the user's variables they use."""
        codes = list(dict.fromkeys(code for term in terms for code in term))
        return cls(codes, header.scope.used, columns_read(codes, header))

    def examples(self, data: PartitionedSample, fit: Fit, with_levels: bool) -> Partition:
        """Make a pass that refuses any which needs all the rows at once, and finds the levels."""
        find = partial(examples_for, self.codes, self.scope, with_levels)
        job, merge = partial(_examples, find), partial(_merge_examples, find)
        return Partition(data.reduce(fit, job, merge, self.columns), scope=self.scope)

    def recipe(self, data: PartitionedSample, fit: Fit, terms: Sequence[Term]) -> Recipe:
        """Learn how some terms become columns; with no pass, if the model knows their factors."""
        assert data.examples.recipe is not None
        known = {FITTED: Factor(Expression(FITTED)), **data.examples.recipe.factors}
        if all(code in known and not known[code].expression.scope for code in self.codes):
            return Recipe(tuple(terms), {code: known[code] for code in self.codes})
        table = self.examples(data, fit, with_levels=True)
        inputs = [learn_complete(Expression.bind(code, table), table) for code in self.codes]
        return Recipe.learn(terms, inputs, table)[0]


def _examples(find: Callable[..., pd.DataFrame], part: Fit) -> pd.DataFrame:
    table = part.sample.table
    frame = table.frame if table.rows is None else table.frame.take(table.rows)
    return find(frame.assign(**{FITTED: part.fitted}))


def _merge_examples(find: Callable[..., pd.DataFrame], parts: list[pd.DataFrame]) -> pd.DataFrame:
    return find(*joined(parts))
