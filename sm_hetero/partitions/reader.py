"""How one partition is read: a model's arguments as expressions, and the rows that it keeps."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import crossed, factorize
from sm_hetero.design.covariates import side_terms
from sm_hetero.design.expression import Expression, Value, code_for
from sm_hetero.design.formula import Formula, parse_model
from sm_hetero.design.grouping import group_parts
from sm_hetero.design.mask import Input, RowMask, SomeRows, learn_complete
from sm_hetero.design.sample import VarianceInput
from sm_hetero.design.scope import caller_scope
from sm_hetero.design.subset import apply_subset, bind_condition
from sm_hetero.design.table import FITTED, Table
from sm_hetero.errors import DataError, check_option
from sm_hetero.linalg.qr import Array
from sm_hetero.partitions.example_rows import Pieces, first_rows, level_rows, tested_rows

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that no bit is lost


class Partition(Table):
    """The rows of one partition. No array of the user's can be matched to them."""

    def adopt(self, names: Iterable[str]) -> Table:
        """Take in nothing."""
        return self


class UsedScope(Mapping[str, Any]):
    """The user's variables, noting those that are looked up, since only they go to the workers."""

    def __init__(self, eval_env: Any = None) -> None:
        self._scope = caller_scope(0 if eval_env is None else eval_env)
        self.used: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        value = self._scope[name]
        if sys.modules["dask"].is_dask_collection(value):
            raise DataError(
                f"{name} is a Dask object, which an expression cannot use. If it is one number, "
                f"use {name}.compute(); else make it a column, with data.assign()."
            )
        editable = isinstance(value, (np.ndarray, pd.Series, pd.DataFrame, list, dict, set))
        return self.used.setdefault(name, copy(value) if editable else value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._scope)

    def __len__(self) -> int:
        return len(self._scope)


def header_of(data: Any, scope: UsedScope) -> Partition:
    """Return a table with the columns of a Dask DataFrame and no rows. Nothing is read."""
    index = pd.Index([], name=data.index.name)
    columns = {name: pd.Series(index=index, dtype=dtype) for name, dtype in data.dtypes.items()}
    return Partition(pd.DataFrame(columns, index), scope=scope)


def refuse_values(spec: Any, what: str, may_list: bool = True) -> None:
    """Refuse an argument that holds a value for each row, in place of naming columns."""
    names = spec if may_list and isinstance(spec, (list, tuple)) else [spec]
    if spec is not None and not all(isinstance(name, str) for name in names):
        raise DataError(
            f"With a Dask DataFrame, {what} must be text that names its columns; got "
            f"{type(spec).__name__}, which cannot be matched to the partitions. Make it a column "
            "first, with data.assign()."
        )


def columns_read(codes: Iterable[str], header: Table) -> set[Any]:
    """Return the columns that some expressions read, having checked that each name exists."""
    expressions = [Expression.bind(code, header) for code in codes]
    for expression in expressions:
        if expression.syntax.bare in expression.scope:
            refuse_values(np.empty(0), expression.name)
    return {name for expression in expressions for name in expression.columns}


class _PartitionMask(RowMask):
    """A mask that may leave no row, since other partitions may have some."""

    def __init__(self, table: Table, missing: str) -> None:
        super().__init__(table, missing)
        self.left_out: dict[str, SomeRows] = {}  # every reason in its turn, even with no row

    def _drop_missing(self, name: str, gaps: Array | None) -> None:
        if gaps is not None and gaps.any() and not self._may_drop:
            raise DataError(
                f"{name} is missing in {self.table.name_rows(gaps)} of a partition. Fill in those "
                "values, or fit with missing='drop' to leave the rows out."
            )
        self._drop(f"missing {name}", gaps)

    def _drop(self, reason: str, rows: Array | None) -> None:
        self.left_out.setdefault(reason, SomeRows())
        if rows is not None:
            self.left_out[reason] += SomeRows.of(self.table.index, rows & self._keep)
            super()._drop(reason, rows)


def _bits(column: Any) -> Array:
    """Give equal values equal integers. Floats keep 11 digits, since sums vary with their order."""
    if column.dtype.kind == "f":
        bits = np.asarray(column, dtype=float).view(np.uint64) + 2**15
        bits >>= 16
        return bits
    return pd.util.hash_pandas_object(column, index=False).to_numpy()


class Reading:
    """A model's inputs on one partition, under the one row mask."""

    def __init__(self, reader: Reader, frame: pd.DataFrame) -> None:
        table = apply_subset(Partition(frame, scope=reader.scope), reader.subset)
        self.mask = mask = _PartitionMask(table, reader.missing)
        self.nobs = 0
        if not len(table):
            return
        self.response = mask.read_code(str(reader.formula.response))
        self.regressors = [mask.read_code(code) for code in reader.formula.codes]
        self._weights = None if reader.weights is None else mask.read_weights(reader.weights)
        self._groups = [mask.read_code(code) for code in reader.groups]
        self.covariates = [mask.read_code(code) for code in reader.covariates]
        if mask._keep.any():
            self.table = mask.close()
            self.nobs = len(self.table)

    def value(self, source: Input) -> Value:
        """Return an input on the kept rows."""
        return self.mask.kept(source)[1]

    @cached_property
    def y(self) -> Array:
        """The response."""
        return self.mask.numbers(self.response)

    @cached_property
    def weights(self) -> Array | None:
        """The known weights."""
        return None if self._weights is None else self.mask.numbers(self._weights)

    @cached_property
    def groups(self) -> Crossing | None:
        """The variance groups."""
        values = {source.name: self.value(source) for source in self._groups}
        return Crossing.of(values) if values else None

    def checksum(self) -> int:
        """Add up a hash of each kept row's inputs, which their order and the cuts do not change."""
        if not self.nobs:
            return 0
        hashes = np.zeros(self.nobs, dtype=np.uint64)
        for values in self._known_values():
            for column in values.T if values.ndim > 1 else [values]:
                hashes *= _HASH_MULTIPLIER
                hashes += _bits(column)
        return int((pd.util.hash_array(hashes) >> 32).sum())

    def _known_values(self) -> Iterator[Any]:
        """Yield each input; for one that waits for the fitted mean, the columns that it reads."""
        for source in self.mask._inputs:
            if source.expression and source.value.provisional:
                yield from (self.table.column(n) for n in source.expression.columns if n != FITTED)
            else:
                yield self.value(source).data

    def level_rows(self) -> list[Array]:
        """Find, in the frame, a kept row for each group and for each level of each factor."""
        if not self.nobs:
            return []
        inputs = [s for s in (*self.regressors, *self.covariates) if not s.value.provisional]
        rows = [np.zeros(1, dtype=int), *(level_rows(s.name, self.value(s)) for s in inputs)]
        rows += [self.groups.first] if self.groups else []
        return rows if self.table.rows is None else [self.table.rows[some] for some in rows]


@dataclass(frozen=True, eq=False)
class Crossing:
    """The combinations of some columns that occur in a partition, in the order that they do."""

    codes: Array
    first: Array  # the first row of each
    labels: list[pd.Series]  # each column at those rows

    @classmethod
    def of(cls, values: Mapping[str, Value]) -> Crossing:
        """Number the combinations."""
        columns = [value.data for value in values.values()]
        if any(column.ndim != 1 for column in columns):
            raise DataError(f"{' and '.join(values)} must give one label a row.")
        codes = crossed(factorize(column)[0] for column in columns)
        first = first_rows(codes)
        return cls(codes, first, [column.iloc[first] for column in columns])

    @property
    def keys(self) -> list[tuple[Any, ...]]:
        """The labels of each combination, which mean the same in every partition."""
        return list(zip(*self.labels, strict=True))


@dataclass(frozen=True, eq=False)
class Reader:
    """A model's arguments, as expressions that a worker can evaluate."""

    formula: Formula
    weights: str | float | None
    groups: tuple[str, ...]
    covariates: tuple[str, ...]
    subset: str | None
    missing: str
    scope: Mapping[str, Any]
    columns: frozenset[Any] = frozenset()

    @classmethod
    def of(
        cls,
        text: Any,
        data: Any,
        *,
        weights: Any,
        variance: VarianceInput | None,
        subset: Any,
        missing: str,
        eval_env: Any,
    ) -> Reader:
        """Check the arguments against the names of the columns."""
        check_option("missing", missing, ("drop", "raise", "none"))
        if not pd.api.types.is_number(weights):
            refuse_values(weights, "weights", may_list=False)
        if not isinstance(subset, (str, type(None))):
            raise DataError(
                "With a Dask DataFrame, subset must be a condition as text, such as 'x > 0'; got "
                f"{type(subset).__name__}. Or select the rows first, as in data[mask]."
            )
        scope = UsedScope(eval_env)
        header = header_of(data, scope)
        groups, covariates = _variance_codes(variance, header)
        weights = code_for(weights, header) if isinstance(weights, str) else weights
        reserved = [*groups, weights] if isinstance(weights, str) else groups
        formula = parse_model(text, header, reserved)
        if FITTED in formula.variables and FITTED not in header:
            raise DataError("_fitted can stand in a variance function, but not in the formula.")
        reader = cls(formula, weights, groups, covariates, subset, missing, scope.used)
        columns = columns_read(reader.codes, header)
        columns |= set() if subset is None else {*bind_condition(subset, header)[0].columns}
        return replace(reader, columns=frozenset(columns))

    @property
    def codes(self) -> list[str]:
        """Every expression but the subset's."""
        weights = [self.weights] if isinstance(self.weights, str) else []
        response, regressors = str(self.formula.response), self.formula.codes
        return [*dict.fromkeys([response, *regressors, *weights, *self.groups, *self.covariates])]

    def examine(
        self, frame: pd.DataFrame, pieces: Pieces | None = None
    ) -> tuple[Reading, pd.DataFrame]:
        """Test each expression on a frame; return its reading, and its examples."""
        table: Table = Partition(frame, scope=self.scope)
        rows = [np.zeros(1, dtype=int)]
        if self.subset is not None:
            columns = frame.columns.isin(bind_condition(self.subset, table)[0].columns)
            name = f"subset={self.subset!r}"
            rows.append(tested_rows(name, self._is_chosen, frame.loc[:, columns], pieces))
            table = apply_subset(table, self.subset)
        # Those with _fitted are tested later, once there is a fitted mean.
        codes = [code for code in self.codes if not Expression(code).needs_fit]
        rows += _tested_rows(codes, table, pieces)
        reading = Reading(self, frame)
        return reading, frame.take(np.unique(np.concatenate(rows + reading.level_rows())))

    def _is_chosen(self, frame: pd.DataFrame) -> Array:
        chosen = np.zeros(len(frame), dtype=bool)
        chosen[apply_subset(Partition(frame, scope=self.scope), self.subset).positions] = True
        return chosen


def _variance_codes(variance: VarianceInput | None, header: Table) -> tuple[tuple[str, ...], ...]:
    """Return the expressions of a variance function's groups, and those of its covariates."""
    if variance is None or variance.spec is None:
        return (), ()
    spec = variance.spec
    refuse_values(spec, "groups" if variance.form == "groups" else "the variance covariate")
    if variance.form == "groups":
        return tuple(group_parts(spec, header)), ()
    if variance.form == "column" and isinstance(spec, str):
        return (), (code_for(spec, header),)
    return (), tuple(dict.fromkeys(c for term in side_terms(spec, header) or () for c in term))


def _tested_rows(codes: Iterable[str], table: Table, pieces: Pieces | None) -> list[Array]:
    """Test some expressions on a table's rows, and find their telling rows in its frame."""
    found = []
    for code in codes if len(table) else ():
        expression = Expression.bind(code, table)
        if expression.syntax.bare is None:
            frame = table.frame.loc[:, table.frame.columns.isin(expression.columns)]
            if table.rows is not None:
                frame = frame.take(table.rows)
            own = pieces if pieces is None else pieces.take(table.positions)
            rows = tested_rows(code, partial(_evaluate, expression), frame, own)
            found.append(table.positions[rows])
    return found


def _evaluate(expression: Expression, frame: pd.DataFrame) -> Any:
    return expression.learn(Partition(frame))[1].data


def examples_for(
    codes: Sequence[str],
    scope: Mapping[str, Any],
    with_levels: bool,
    frame: pd.DataFrame,
    pieces: Pieces | None = None,
) -> pd.DataFrame:
    """Test further expressions on rows that a fit used, and return their examples."""
    table = Partition(frame, scope=scope)
    rows = [np.zeros(1, dtype=int), *_tested_rows(codes, table, pieces)]
    for code in codes if with_levels else ():
        expression, value = learn_complete(Expression.bind(code, table), table)
        rows.append(level_rows(expression.name, value))
    return frame.take(np.unique(np.concatenate(rows)))
