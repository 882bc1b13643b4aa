"""
One Python expression of a formula, such as ``np.log(x)``, evaluated on a table.

patsy's own evaluator cannot be pickled, and learns ``center(x)`` from rows that are later dropped.
This one keeps what it needs as plain data, and runs stateful transforms by patsy's public protocol.
"""

from __future__ import annotations

import builtins
import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.columns import as_code, clean, refuse_numbers_as_text
from sm_hetero.design.frames import unknown_column
from sm_hetero.design.scope import caller_scope
from sm_hetero.design.storage import Portable
from sm_hetero.design.syntax import Syntax, read_syntax
from sm_hetero.design.table import FITTED, Table, is_vector
from sm_hetero.errors import DataError, HeteroError, warn
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True)
class Marked:
    """What ``C(data, contrast, levels)`` returns: values that are meant as labels."""

    data: Any
    contrast: Any = None
    levels: Any = None


_PROVIDED = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_PROVIDED |= {"C": Marked, "np": np}


@dataclass(frozen=True)
class Value:
    """An evaluated expression: a cleaned Series, or a matrix of floats."""

    data: Any
    marked: Marked | None = None
    undefined: Array | None = None  # rows where arithmetic gave NaN from values that were there

    @cached_property
    def is_finite(self) -> bool:
        """Whether it is floats with no NaN and no infinity."""
        return _all_finite(self.data)

    @property
    def missing(self) -> Array | None:
        """The rows that lack a value, or None if none does."""
        gaps = None if self.is_finite else missing_rows(self.data)
        return gaps if gaps is None or self.undefined is None else gaps & ~self.undefined


def missing_rows(data: Any) -> Array | None:
    """Mark the rows of a column or matrix that have a missing cell; None if there is none."""
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, np.dtype) and (dtype.kind in "iub" or _all_finite(data)):
        return None
    gaps: Any = np.asarray(pd.isna(data))
    gaps = gaps.any(axis=1) if gaps.ndim > 1 else gaps
    return gaps if gaps.any() else None


def _all_finite(data: Any) -> bool:
    """Tell quickly that floats hold no NaN and no infinity."""
    return data.dtype.kind == "f" and bool(np.isfinite(np.asarray(data)).all())


@dataclass(frozen=True, eq=False)
class Expression(Portable):
    """Source code, with the constants, functions and learned transforms that it needs."""

    code: str
    scope: Mapping[str, Any] = field(default_factory=dict)
    transforms: tuple[Any, ...] = ()  # one for each call of center(), bs() and the like

    @classmethod
    def bind(cls, code: str, table: Table) -> Expression:
        """Capture from the user's scope what the table does not hold."""
        syntax = read_syntax(code)
        wanted = [name for name in syntax.variables if name not in table and name != FITTED]
        if not wanted and not syntax.functions:
            return cls(code)
        scope = caller_scope(table.scope)
        if syntax.bare in wanted and not is_vector(scope.get(syntax.bare)):
            raise unknown_column(syntax.bare, table.frame)
        found = {}
        for name in wanted:
            if name in scope:
                editable = isinstance(scope[name], (np.ndarray, pd.Series, list, dict))
                found[name] = copy.copy(scope[name]) if editable else scope[name]
            elif name == "np" or isinstance(_provided(name), type):  # as in C(g, Sum)
                found[name] = _provided(name)
            else:
                raise unknown_column(name, table.frame)
        # A stray variable named C or I, or patsy's own C, must not replace ours.
        found |= {
            name: scope[name]
            for name in syntax.functions
            if callable(scope.get(name)) and scope[name] is not getattr(patsy.builtins, name, None)
        }
        return cls(code, found)

    @property
    def syntax(self) -> Syntax:
        """The names in the code."""
        return read_syntax(self.code)

    @property
    def name(self) -> str:
        """What a message calls it."""
        return self.code if self.syntax.bare is None else str(self.syntax.bare)

    @property
    def columns(self) -> list[str]:
        """The variables that must come from a table."""
        return [name for name in self.syntax.variables if name not in self.scope]

    def can_read(self, table: Table) -> bool:
        """Tell whether a table has every column that it needs."""
        return all(name in table for name in self.columns)

    @property
    def needs_fit(self) -> bool:
        """Whether it uses the fitted mean."""
        return FITTED in self.syntax.variables

    @property
    def is_stateful(self) -> bool:
        """Whether it learns something, such as a mean or knots, from the rows."""
        return any(_is_transform(self._lookup(name)) for name in self.syntax.functions)

    def _lookup(self, name: str) -> Any:
        return self.scope.get(name, _provided(name))

    def input_gaps(self, table: Table, names: Any = None) -> Array:
        """Mark the rows in which one of the columns that it reads is missing."""
        gaps = np.zeros(len(table), dtype=bool)
        for name in self.columns if names is None else names:
            if name in table and (missing := missing_rows(table.column(name))) is not None:
                gaps |= missing
        return gaps

    def learn(self, table: Table, as_subset: bool = False) -> tuple[Expression, Value]:
        """
        Evaluate, letting stateful transforms learn from this table.

        A condition on a missing value is missing; but ``as_subset`` it is False, as in pandas.
        """
        learned: list[Any] = []

        def call(function: Any, *args: Any, **kwargs: Any) -> Any:
            transform = function.__patsy_stateful_transform__()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            learned.append(transform)
            return transform.transform(*args, **kwargs)

        value = self._evaluate(table, call, () if as_subset else self.syntax.tested)
        return replace(self, transforms=tuple(learned)) if learned else self, value

    def evaluate(self, table: Table) -> Value:
        """Evaluate on new rows, with what was learned before."""
        if self.syntax.summarizes and self.columns:
            warn(
                f"{self.code} summarizes the rows that it is given, so on new rows it does not "
                "mean what it did in the fit. Make it a column, or use center() or standardize()."
            )
        learned = iter(self.transforms)

        def call(_: Any, *args: Any, **kwargs: Any) -> Any:
            return next(learned).transform(*args, **kwargs)

        return self._evaluate(table, call, self.syntax.tested)

    def _namespace(self, table: Table, call_transform: Callable[..., Any]) -> dict[str, Any]:
        variables = {}
        for name in self.syntax.variables:
            if name in self.scope:
                variables[name] = self.scope[name]
            else:
                variables[name] = _without_overflow(table.column(name), self.code)
        functions = {"Q": variables.__getitem__}
        for name in set(self.syntax.functions) - {"Q"}:
            function = self._lookup(name)
            if function is None:
                hint = f"Write np.{name}." if hasattr(np, name) else "Define or import it first."
                raise DataError(f"{self.code} calls {name}(), which is not defined. {hint}")
            if _is_transform(function):
                function = partial(call_transform, function)
            functions[name] = function
        return variables | functions

    def _evaluate(
        self, table: Table, call_transform: Callable[..., Any], tested: tuple[str, ...]
    ) -> Value:
        syntax = self.syntax
        if syntax.bare is not None and syntax.bare not in self.scope:
            return Value(_plain(table.raw(syntax.bare), self.name))
        namespace, faults = self._namespace(table, call_transform), []
        # Booleans with gaps are objects, on which ~ and + would mean something else.
        flags = [
            n for n in self.columns if _is_gappy_flag(namespace[n]) and not syntax.handles_gaps
        ]
        namespace |= {name: namespace[name].eq(True) for name in flags}
        try:
            with np.errstate(all="ignore", invalid="call", call=lambda *_: faults.append(True)):
                result = eval(self.code.strip(), namespace)
        except HeteroError:
            raise
        except Exception as error:
            self._refuse_text(namespace)
            raise DataError(
                f"{self.code} could not be evaluated: {type(error).__name__}: {error}"
            ) from error
        marked = result if isinstance(result, Marked) else None
        data = _plain(table.align(marked.data if marked else result, self.code), self.code)
        # Text times a number repeats the text, and text never equals a number.
        repeats = data.dtype == object and "*" in self.code
        if repeats or (syntax.tested and re.search(r"[=<>]\s*-?[\d.]", self.code)):
            self._refuse_text(namespace, self.columns if repeats else syntax.tested)
        if not syntax.handles_gaps and (gaps := self.input_gaps(table, [*tested, *flags])).any():
            data = data.mask(gaps) if data.ndim == 1 else np.where(gaps[:, None], np.nan, data)
        missing = missing_rows(data) if faults or syntax.can_be_undefined else None
        return Value(data, marked, None if missing is None else missing & ~self.input_gaps(table))

    def _refuse_text(self, namespace: Mapping[str, Any], names: Any = None) -> None:
        for name in self.columns if names is None else names:
            if isinstance(namespace[name], pd.Series):
                refuse_numbers_as_text(name, namespace[name])


def _is_gappy_flag(column: Any) -> bool:
    objects = isinstance(column, pd.Series) and column.dtype == object
    return objects and pd.api.types.infer_dtype(column, skipna=True) == "boolean"


def _provided(name: str) -> Any:
    """Return what a name means in every formula, if anything."""
    return _PROVIDED.get(name, getattr(builtins, str(name), None))


def _is_transform(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def _without_overflow(column: Any, code: str) -> Any:
    """Make integers floats where powers or products could wrap round in silence."""
    integers = isinstance(column, pd.Series) and column.dtype.kind in "iu"
    grows = "*" in code or "power" in code or "square" in code
    return column.astype(float) if integers and grows and not code.startswith("C(") else column


def _plain(data: Any, name: str) -> Any:
    """Reduce an aligned result to a cleaned Series or a matrix of floats."""
    if data.ndim == 1:
        return clean(data)
    if isinstance(data, pd.DataFrame):
        data = data.apply(clean)
    try:
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} has several columns, so all must hold numbers.") from error


def code_for(spec: Any, table: Table) -> str:
    """Read a string as a column's plain name if it is one, else as an expression."""
    return as_code(spec) if spec in table else str(spec)


def bind_all(codes: list[str], table: Table) -> tuple[list[Expression], Table]:
    """Bind expressions, after taking the variables they name from the scope into the table."""
    table = table.adopt(name for code in codes for name in read_syntax(code).variables)
    return [Expression.bind(code, table) for code in codes], table
