"""The rows that ``subset=`` selects. A string is read as ``DataFrame.query`` reads it."""

from __future__ import annotations

import re
from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import as_numbers, clean
from sm_hetero.design.evaluation import Query
from sm_hetero.design.expression import Expression, bind_all, code_for
from sm_hetero.design.scope import caller_scope
from sm_hetero.design.syntax import Syntax, read_syntax
from sm_hetero.design.table import Table, is_vector
from sm_hetero.errors import DataError, listing

# A quoted string, which is passed over; a `column name`; an @variable; a logical operator.
_TOKEN = re.compile(r"""("(?:\\.|[^"])*"|'(?:\\.|[^'])*')|`([^`]*)`|(?<![\w)\]])@(\w+)|([&|])""")
_QUERY_NAMES: dict[str, Any] = {name: f for name, f in vars(np).items() if isinstance(f, np.ufunc)}
_QUERY_NAMES |= {"inf": np.inf, "Timestamp": pd.Timestamp}


class _Condition(Expression):
    evaluation = Query

    @property
    def syntax(self) -> Syntax:
        return read_syntax(self.code, as_query=True)


def bind_condition(text: str, table: Table) -> tuple[Expression, Table]:
    """Return a condition as an expression, and the table on which to evaluate it."""
    scope, extra = caller_scope(table.scope), {}

    def translate(match: re.Match[str], operators: dict[str, str]) -> str:
        _, column, variable, symbol = match.groups()
        if variable:
            if variable not in scope:
                raise DataError(f"subset uses @{variable}, but no variable has that name.")
            extra[f"_at_{variable}"] = scope[variable]
            return f"_at_{variable}"
        return f"Q({column!r})" if column else operators.get(symbol, match[0])

    code = _TOKEN.sub(lambda match: translate(match, {}), code_for(text, table))
    try:
        nests = read_syntax(code).nests
    except DataError as error:
        raise DataError(
            f"subset={text!r} cannot be read. Write it as for DataFrame.query, such as "
            "\"x == 1 and not `net income` > 5 or g in ['a', 'b']\"."
        ) from error
    if not nests:  # query reads no lambda, so text with one is plain Python
        code = _TOKEN.sub(lambda match: translate(match, {"&": " and ", "|": " or "}), code)
    index = dict.fromkeys(["index", "ilevel_0"], table.frame.index.to_series())
    table = replace(table, scope=ChainMap(extra, index, scope, _QUERY_NAMES))  # type: ignore[arg-type]
    (condition,), table = bind_all([" ".join(code.splitlines())], table, _Condition)
    return condition, table


def _query(text: str, table: Table) -> pd.Series:
    condition, table = bind_condition(text, table)
    return condition.learn(table)[1].data


def apply_subset(table: Table, subset: Any) -> Table:
    """Keep the rows that a condition, a boolean mask or a list of index labels selects."""
    if subset is None:
        return table
    table = table.take(
        _selected(table, _query(subset, table) if isinstance(subset, str) else subset)
    )
    return replace(table, subset=table.rows)


def _selected(table: Table, subset: Any) -> Any:
    if isinstance(subset, slice):
        return np.arange(len(table))[
            table.index.slice_indexer(subset.start, subset.stop, subset.step)
        ]
    if not (is_vector(subset) or isinstance(subset, set)):
        raise DataError(f"subset must be a boolean mask or index labels; got {subset!r}.")
    given = subset if isinstance(subset, (pd.Series, pd.Index)) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(given, skipna=True) == "boolean":
        return np.flatnonzero(as_numbers("subset", clean(table.align(subset, "subset"))) == 1)
    labels = pd.Index(given)
    if not labels.is_unique:
        raise DataError(
            "subset repeats index labels. For a 0/1 column, pass column == 1; to resample, pass "
            "data.loc[labels] as the data."
        )
    if (absent := ~labels.isin(table.index)).any():
        raise DataError(f"subset names {listing(labels[absent])}, not in the data's index.")
    return np.flatnonzero(table.index.isin(labels))
