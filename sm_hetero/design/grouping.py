"""Rows sorted into groups, by one column or by the crossing of several."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import clean, encode
from sm_hetero.design.expression import Expression, code_for
from sm_hetero.design.formula import parse_side, term_name
from sm_hetero.design.mask import Input, RowMask, read_complete
from sm_hetero.design.recipe import level_codes
from sm_hetero.design.syntax import read_syntax
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, named, warn
from sm_hetero.linalg.qr import Array


def _is_formula(spec: str) -> bool:
    """Tell whether text lists several things, as ``a + b`` and ``a:b`` do."""
    try:
        syntax = read_syntax(spec)
    except DataError:  # no Python, so perhaps a formula
        return True
    if syntax.operator is ast.Div and len(syntax.variables) > 1:
        warn(f"The groups are the values of the ratio {spec}. For b within a, write 'a:b'.")
    return syntax.operator in (ast.Add, ast.Mult)


def group_parts(spec: Any, table: Table) -> list[Any]:
    """Split a ``groups`` argument into the names or vectors to be crossed."""
    if isinstance(spec, str):
        whole = spec in table or not _is_formula(spec)
        return [code_for(spec, table)] if whole else parse_side(spec, table).codes
    if isinstance(spec, pd.DataFrame):
        return [column for _, column in spec.items()]
    if hasattr(spec, "get_columns"):  # a polars frame
        return spec.get_columns()
    if isinstance(spec, np.ndarray) and spec.ndim == 2:
        return list(spec.T)
    if isinstance(spec, (list, tuple)):
        if not spec:
            raise DataError("groups is empty. Name at least one column.")
        if len(spec) < 10 and any(np.ndim(item) == 1 for item in spec):
            return list(spec)
        labels = len(spec) in (len(table), len(table.frame)) and not all(s in table for s in spec)
        if not labels and all(isinstance(item, str) for item in spec):
            return [code_for(item, table) for item in spec]
    return [spec]


def cluster_ways(spec: Any, table: Table) -> list[Any]:
    """Split clusters into their ways: ``a + b`` is two, and ``a:b`` is one, of combinations."""
    if not isinstance(spec, str) or spec in table or not _is_formula(spec):
        return group_parts(spec, table)
    terms = [term for term in parse_side(spec, table).terms if term]
    # In a * b, the combinations lie within the other clusters, and so add nothing.
    return [term_name(term) for term in terms if not any(set(t) < set(term) for t in terms)]


@dataclass(frozen=True, eq=False)
class Grouping:
    """
    A code for each row, and the label of each code.

    As a variance function's covariate it answers what ``Covariates`` does. Its ``z`` is the codes
    and not a matrix, so that 10,000 groups cost no more than a few.
    """

    codes: Array
    labels: pd.Index
    sources: tuple[Expression | None, ...] = ()  # how to find new rows' groups, where known

    keyword = "groups"  # by which the user gives new rows' values
    names, recipe, own, needs_fit = (), None, False, False  # it has no columns, and no use for x

    @classmethod
    def cross(cls, names: Sequence[str], columns: Sequence[Any]) -> Grouping:
        """Group by the combinations of the columns that occur."""
        if any(column.ndim != 1 for column in columns):
            raise DataError(f"{' and '.join(names)} must give one label a row.")
        encoded = [encode(n, column, whole=True) for n, column in zip(names, columns, strict=True)]
        if len(encoded) == 1:
            codes, labels = encoded[0]
            return cls(codes, pd.Index(labels, name=names[0], tupleize_cols=False))
        crossed = np.zeros(len(columns[0]), dtype=np.int64)
        for codes, labels in encoded:
            _, first, crossed = np.unique(
                crossed * len(labels) + codes, return_index=True, return_inverse=True
            )
        levels = [pd.Index(labels)[codes[first]] for codes, labels in encoded]
        return cls(crossed, pd.MultiIndex.from_arrays(levels, names=list(names)))

    @classmethod
    def from_inputs(cls, inputs: Sequence[Input], mask: RowMask) -> Grouping:
        """Group the kept rows of a model."""
        if any(source.expression and source.expression.needs_fit for source in inputs):
            raise DataError("Groups cannot depend on _fitted. Use Power('_fitted') instead.")
        sources, values = zip(*map(mask.kept, inputs), strict=True)
        grouping = cls.cross([source.name for source in inputs], [value.data for value in values])
        return replace(grouping, sources=sources)

    @classmethod
    def read(cls, spec: Any, table: Table, what: str = "groups") -> Grouping:
        """Group the rows that a fit kept."""
        parts = [read_complete(part, table, what) for part in group_parts(spec, table)]
        return cls.cross([name for name, _ in parts], [value.data for _, value in parts])

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def name(self) -> str:
        """What the rows are grouped by."""
        return " and ".join(map(str, self.labels.names))

    @property
    def variables(self) -> list[str]:
        """The columns that the groups are made from."""
        return [name for source in self.sources if source for name in source.columns]

    @property
    def z(self) -> Array:
        """What a variance function receives."""
        return self.codes

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each group."""
        return np.bincount(self.codes, minlength=len(self))

    def total(self, values: Array) -> Array:
        """Sum a value within each group."""
        return np.bincount(self.codes, values, minlength=len(self))

    def squares_within(self, values: Array, weights: Array | None = None) -> Array:
        """Sum, within each group, the weighted squares about the group's weighted mean."""
        weights = np.ones(len(values)) if weights is None else weights
        means = self.total(weights * values) / self.total(weights)
        return self.total(weights * (values - means[self.codes]) ** 2)

    def about_means(self, values: Array, weights: Array | None) -> tuple[Array, Array]:
        """Return some rows' groups, and their whitened departures from their groups' means."""
        weights = np.ones(len(values)) if weights is None else weights
        means = self.total(weights * values) / self.total(weights)
        return self.codes, (values - means[self.codes]) * np.sqrt(weights)

    def name_groups(self, which: Array) -> str:
        """Name some groups for a message."""
        return f"{named('group', self.labels[which].tolist())} of {self.name}"

    def take(self, rows: Array) -> Grouping:
        """Keep some rows, and only the groups that they fall in."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, codes=codes, labels=self.labels[present])

    def without_rows(self) -> Grouping:
        """Keep only what is needed to treat new rows."""
        return replace(self, codes=np.zeros(0, dtype=int))

    def z_of(self, whole: Any, rows: Array) -> Array:
        """Code some rows of the grouping that this was taken from; -1 for a group that it lacks."""
        return self.labels.get_indexer(whole.labels)[whole.codes[rows]]

    def complete_rows(self, z: Array) -> Array:
        """Return the positions of the new rows that have their group."""
        return np.flatnonzero(z >= 0)

    def values_for(self, table: Table, x: Array | None = None, given: Any = None) -> Array:
        """Find the group of each new row, with -1 where it is missing."""
        if given is not None:
            parts = group_parts([given] * len(table) if _is_label(given, table) else given, table)
            columns = [
                Expression.bind(part, table).evaluate(table).data
                if isinstance(part, str)
                else clean(table.align(part, "groups"))
                for part in parts
            ]
        elif all(source and source.can_read(table) for source in self.sources):
            columns = [source.evaluate(table).data for source in self.sources if source]
        else:
            column = f"add the {named('column', self.variables)}, or " if all(self.sources) else ""
            raise DataError(
                f"The variance of a new row depends on its group: {column}pass groups=."
            )
        labels = columns[0]
        if len(columns) > 1:
            gaps = np.any([column.isna() for column in columns], axis=0)
            labels = pd.Series(list(zip(*columns, strict=True))).mask(gaps)
        return level_codes(self.name, labels, self.labels.tolist(), table)


def _is_label(given: Any, table: Table) -> bool:
    return pd.api.types.is_scalar(given) and given not in table
