"""
One Python expression of a formula, such as ``np.log(x)``, evaluated on a table.

patsy's own evaluator cannot be pickled, and learns ``center(x)`` from rows that are later dropped.
This one keeps what it needs as plain data, and runs stateful transforms by patsy's public protocol.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.columns import as_code, clean, refuse_numbers_as_text
from sm_hetero.design.frames import unknown_column
from sm_hetero.design.table import FITTED, Table, caller_scope, is_vector
from sm_hetero.errors import DataError, HeteroError
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True)
class Marked:
    """What ``C(data, contrast, levels)`` returns: values that are meant as labels."""

    data: Any
    contrast: Any = None
    levels: Any = None


_PROVIDED = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_PROVIDED |= {"C": Marked, "np": np}
_MAKES_GAPS = re.compile(r"nan|(?<!\bnp)\.[a-z_]+\(")


@dataclass(frozen=True)
class Syntax:
    """The names that an expression uses, by role."""

    variables: tuple[str, ...]
    functions: tuple[str, ...]
    compared: tuple[str, ...]  # direct operands of <, == and the like
    bare: str | None  # the column, if the expression is nothing more


def _variable(node: ast.AST) -> Any:
    """Return the name in ``x`` or ``Q("x")``, or None for any other node."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None


@lru_cache(maxsize=4096)
def read_syntax(code: str) -> Syntax:
    """Find the names in an expression."""
    try:
        root = ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise DataError(
            f"{code!r} is neither a column of the data nor a valid expression. In a formula, "
            f"write a name with spaces or symbols as Q({code!r})."
        ) from error
    nodes = list(ast.walk(root))
    called = [n.func for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]
    local: set[Any] = {
        n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    local |= {n.arg for n in nodes if isinstance(n, ast.arg)} | {None}
    operands = [o for n in nodes if isinstance(n, ast.Compare) for o in (n.left, *n.comparators)]
    names = (_variable(node) for node in nodes if node not in called)
    return Syntax(
        variables=tuple(dict.fromkeys(name for name in names if name not in local)),
        functions=tuple(dict.fromkeys(node.id for node in called)),
        compared=tuple(name for name in map(_variable, operands) if name is not None),
        bare=_variable(root),
    )


@dataclass(frozen=True)
class Value:
    """An evaluated expression: a cleaned Series, or a matrix of floats."""

    data: Any
    marked: Marked | None = None
    undefined: Array | None = None  # rows where arithmetic gave NaN from values that were there

    @property
    def missing(self) -> Array | None:
        """The rows that lack a value, or None if none does."""
        gaps = missing_rows(self.data)
        return gaps if gaps is None or self.undefined is None else gaps & ~self.undefined


def missing_rows(data: Any) -> Array | None:
    """Mark the rows of a column or matrix that have a missing cell; None if there is none."""
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, np.dtype) and (dtype.kind in "iub" or all_finite(data)):
        return None
    gaps: Any = np.asarray(pd.isna(data))
    gaps = gaps.any(axis=1) if gaps.ndim > 1 else gaps
    return gaps if gaps.any() else None


def all_finite(data: Any) -> bool:
    """Tell quickly that floats hold no NaN and no infinity."""
    return data.dtype.kind == "f" and bool(np.isfinite(np.asarray(data)).all())


@dataclass(frozen=True, eq=False)
class Expression:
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
        scope = caller_scope()
        if syntax.bare in wanted and not is_vector(scope.get(syntax.bare)):
            raise unknown_column(syntax.bare, table.frame)
        found = {}
        for name in wanted:
            if name in scope:
                found[name] = scope[name]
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

    def learn(self, table: Table) -> tuple[Expression, Value]:
        """Evaluate, letting stateful transforms learn from this table."""
        learned: list[Any] = []

        def call(function: Any, *args: Any, **kwargs: Any) -> Any:
            transform = function.__patsy_stateful_transform__()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            learned.append(transform)
            return transform.transform(*args, **kwargs)

        value = self._evaluate(table, call)
        return replace(self, transforms=tuple(learned)) if learned else self, value

    def evaluate(self, table: Table) -> Value:
        """Evaluate with what was learned before."""
        learned = iter(self.transforms)
        return self._evaluate(table, lambda _, *a, **kw: next(learned).transform(*a, **kw))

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

    def _evaluate(self, table: Table, call_transform: Callable[..., Any]) -> Value:
        bare = self.syntax.bare
        if bare is not None and bare not in self.scope:
            return Value(_plain(table.raw(bare), self.name))
        namespace, faults = self._namespace(table, call_transform), []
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
        if data.dtype == object and "*" in self.code:  # text times a number repeats the text
            self._refuse_text(namespace)
        # NaN > 3 is False, which would file a missing value under a level.
        if self.syntax.compared and (gaps := self.input_gaps(table, self.syntax.compared)).any():
            data = data.mask(gaps) if data.ndim == 1 else np.where(gaps[:, None], np.nan, data)
        # pandas hides the faults of its own / and **; but shift() or np.nan make NaNs on purpose.
        arithmetic = re.search(r"/|\*\*", self.code) and not _MAKES_GAPS.search(self.code)
        missing = missing_rows(data) if faults or arithmetic else None
        return Value(data, marked, None if missing is None else missing & ~self.input_gaps(table))

    def _refuse_text(self, namespace: Mapping[str, Any]) -> None:
        for name in self.columns:
            if isinstance(namespace[name], pd.Series):
                refuse_numbers_as_text(name, namespace[name])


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
