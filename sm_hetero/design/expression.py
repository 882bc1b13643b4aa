"""
One Python expression of a formula, such as ``np.log(x)``, evaluated on a table.

It is evaluated on all the rows of the subset, as in patsy, and the rows in play are taken from its
value. Only a stateful transform sees which those are: it learns from them alone.
"""

from __future__ import annotations

import builtins
import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.columns import as_code, clean, is_finite, missing_rows, refuse_numbers_as_text
from sm_hetero.design.evaluation import Evaluation, as_operand, has_rows
from sm_hetero.design.frames import unknown_column
from sm_hetero.design.habits import LOGIC, undefined_function
from sm_hetero.design.scope import caller_scope, with_names_quoted
from sm_hetero.design.storage import Portable
from sm_hetero.design.syntax import Syntax, read_syntax
from sm_hetero.design.table import FITTED, Table, is_vector
from sm_hetero.design.transforms import Transforms, skip_transform
from sm_hetero.errors import DataError, HeteroError, warn
from sm_hetero.linalg.qr import Array

_PROVIDED = vars(builtins) | {name: vars(patsy.builtins)[name] for name in patsy.builtins.__all__}
_MARKED = type(patsy.builtins.C([]))
_LONGEST_LAG = 100


@dataclass(frozen=True)
class Value:
    """An evaluated expression: a cleaned Series, or a matrix of floats."""

    data: Any
    marked: Any = None  # what C() returned, with its contrast and levels
    undefined: Array | None = None  # rows where arithmetic gave NaN from values that were there
    took_bad_log: bool = False
    provisional: bool = False  # it shows only which rows are usable

    @cached_property
    def is_finite(self) -> bool:
        """Whether it is floats with no NaN and no infinity."""
        return is_finite(self.data)

    @property
    def missing(self) -> Array | None:
        """The rows that lack a value, or None if none does."""
        gaps = None if self.is_finite else missing_rows(self.data)
        return gaps if gaps is None or self.undefined is None else gaps & ~self.undefined


@dataclass(frozen=True, eq=False)
class Expression(Portable):
    """Source code, with the constants, functions and learned transforms that it needs."""

    code: str
    scope: Mapping[str, Any] = field(default_factory=dict)
    transforms: tuple[Any, ...] = ()  # one for each call of center(), bs() and the like

    evaluation: ClassVar[type[Evaluation]] = Evaluation

    @classmethod
    def bind(cls, code: str, table: Table) -> Expression:
        """Capture from the user's scope what the table does not hold."""
        syntax, scope, found = cls(code).syntax, caller_scope(table.scope), {}
        for name in syntax.attributes:
            if name in table:
                raise DataError(
                    f"Python reads the dot in {name}. Write that column as Q({name!r})."
                )
        for name in syntax.variables:
            if name in table or name == FITTED:
                continue
            if name not in scope and name not in _PROVIDED and name != "np":
                raise unknown_column(name, table.frame)
            value = scope.get(name, _PROVIDED.get(name, np))
            if name == syntax.bare and not has_rows(value) and not is_vector(value):
                raise unknown_column(name, table.frame)
            editable = isinstance(value, (np.ndarray, pd.Series, pd.DataFrame, list, dict))
            found[name] = copy.copy(value) if editable else value
        for name in syntax.functions:  # a stray variable named C or I must not replace patsy's
            if callable(scope.get(name)) and scope[name] is not _PROVIDED.get(name):
                found[f"{name}()" if name in syntax.variables else name] = scope[name]
        return cls(code, found)

    @property
    def syntax(self) -> Syntax:
        """The compiled code, and the names in it."""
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

    def learn(self, table: Table, survey: bool = False) -> tuple[Expression, Value]:
        """Evaluate, and let transforms learn. A ``survey`` need only find the usable rows."""
        value, _, transforms = self._value(
            table, lambda seen: Transforms(seen, table, None, survey)
        )
        if transforms is None or not transforms.learned:
            return self, value
        return replace(self, transforms=tuple(transforms.learned)), value

    def evaluate(self, table: Table) -> Value:
        """Evaluate with what was learned before."""
        value, run, _ = self._value(table, lambda seen: Transforms(seen, table, self.transforms))
        if table.is_new and run and run.may_mix_rows and self.depends_on_other_rows(table):
            warn(
                f"{self.code} summarizes the rows that it is given, so on new rows it does not "
                "mean what it did in the fit. Make it a column, or use center() or standardize()."
            )
        return value

    def variables_on(self, table: Table, as_given: bool = True) -> dict[str, Any]:
        """Return what each name stands for. New rows may replace an array from the scope."""
        found = {}
        for name in self.syntax.variables:
            if name in self.scope and not (name in table and is_vector(self.scope[name])):
                found[name] = self.scope[name]
            elif as_given and name in table.originals:
                found[name] = table.originals[name]
            else:
                found[name] = as_operand(table.column(name))
        return found

    def run(self, evaluation: Evaluation, variables: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return what Python makes of the code, and the ``C()`` around it if there is one."""
        functions = {}
        for name in self.syntax.functions:
            own = self.scope.get(f"{name}()", self.scope.get(name))
            functions[name] = own if callable(own) else _PROVIDED.get(name)
            if functions[name] is None:
                raise undefined_function(self.code, name)
        try:
            result = evaluation.run(self.syntax, variables, functions)
        except HeteroError:
            raise
        except Exception as error:
            for name, value in variables.items():
                if name in self.columns and isinstance(value, pd.Series):
                    refuse_numbers_as_text(name, value)
            hint = LOGIC if self.syntax.has_logic else ""
            raise DataError(
                f"{self.code} could not be evaluated: {type(error).__name__}: {error}{hint}"
            ) from error
        return (result.data, result) if isinstance(result, _MARKED) else (result, None)

    def rows_for(self, table: Table, others: Any = ()) -> Table:
        """Return a table as long as the value, for one such as ``np.diff(y)`` or ``y[1:]``."""
        with suppress(DataError):
            evaluation = Evaluation(self.code, table.index, skip_transform)
            others = [self.run(evaluation, self.variables_on(table))[0], *others]
        return table.with_rows_of(others)

    def _value(self, table: Table, transforms_on: Callable[[Table], Transforms]) -> tuple[Any, ...]:
        if self.syntax.bare is not None and self.syntax.bare not in self.scope:
            return Value(_plain(table.raw(self.syntax.bare), self.name)), None, None
        views = [table if self.needs_fit else table.before_drops()]
        has_arrays = any(name in table.originals for name in self.syntax.variables)
        if has_arrays and table.subset is not None and not self.needs_fit:
            views.append(replace(table, rows=None))  # subset= did not cut the user's array
        for seen in views if has_arrays or table.rows is not None else ():
            with suppress(DataError):
                found = self._value_on(seen, table, self.variables_on(seen), transforms_on)
                if found[0].missing is None or not found[0].missing.all():
                    return found
        try:  # It may need no more than the rows in play, or arrays that have a column's methods.
            return self._value_on(table, table, self.variables_on(table, False), transforms_on)
        except DataError as error:
            for name in self.syntax.variables:  # such as id or type
                if name in _PROVIDED and self.scope.get(name) is _PROVIDED[name]:
                    note = f"If {name} is meant as a column: there is no column {name!r}."
                    raise DataError(f"{error} ({note})") from error
            raise

    def _value_on(self, seen: Table, table: Table, variables: Any, transforms_on: Any) -> Any:
        def run(fill_undefined: bool) -> tuple[Any, ...]:
            transforms = transforms_on(seen)
            evaluation = self.evaluation(self.code, seen.index, transforms, fill_undefined)
            result, marked = self.run(evaluation, variables)
            data = table.cut(seen.align(result, self.code), seen)
            data = _plain(data, self.code)
            return data, marked, evaluation, transforms

        data, marked, evaluation, transforms = run(False)
        undefined = missing_rows(data) if evaluation.made_undefined else None
        if undefined is not None and (still := missing_rows(run(True)[0])) is not None:
            undefined &= ~still
        value = Value(data, marked, undefined, evaluation.took_bad_log, transforms.skipped)
        return value, evaluation, transforms

    def depends_on_other_rows(self, table: Table, reach: int = _LONGEST_LAG) -> bool:
        """
        Tell whether a row's value hangs on rows that are more than ``reach`` away, as a mean does.

        Some rows are evaluated alone, and again between rows that are far larger or far smaller.
        """
        count = min(len(table), 20)

        def middle(company: int, name: str | None = None, sign: int = 0) -> Any:
            start = reach + company
            rows = table.take(np.arange(-start, count + start) % count)
            evaluation = Evaluation(self.code, rows.index, skip_transform)
            with suppress(DataError):
                variables = self.variables_on(rows, as_given=False)
                if name is not None:
                    variables[name] = _with_extremes(variables[name], company, sign)
                data = _plain(rows.align(self.run(evaluation, variables)[0], ""), "")
                return np.asarray(data)[start : start + count]

        alone = middle(0) if count and self.columns else None
        trials = [(name, sign) for name in self.columns for sign in (1, -1) if alone is not None]
        return any(_differ(alone, middle(2 * reach + 21, *trial)) for trial in trials)


def _with_extremes(column: Any, count: int, sign: int) -> Any:
    """Move the first and last ``count`` values of a column beyond all the others."""
    steps = np.zeros(len(column), dtype=int)
    steps[:count] = steps[-count:] = sign * np.arange(1, count + 1)
    if not isinstance(column, pd.Series):
        return column
    if column.dtype.kind in "fiu":
        return column + steps * (2 * np.nan_to_num(column.abs().max()) + 1)
    if column.dtype.kind in "Mm":
        return column + steps * np.timedelta64(100, "D")
    return column.mask(steps != 0, sign > 0) if column.dtype.kind == "b" else column


def _differ(first: Any, second: Array | None) -> bool:
    if second is None:
        return False
    if first.shape == second.shape and {first.dtype.kind, second.dtype.kind} <= set("fiu"):
        return not np.allclose(first, second, rtol=1e-6, atol=1e-6, equal_nan=True)
    return not pd.DataFrame(first, dtype=object).equals(pd.DataFrame(second, dtype=object))


def _plain(data: Any, name: str) -> Any:
    """Reduce an aligned result to a cleaned Series or a matrix of floats."""
    if data.ndim == 1:
        return as_operand(data) if isinstance(data.dtype, pd.BooleanDtype) else clean(data)
    if isinstance(data, pd.DataFrame) and set(data.dtypes) != {np.dtype(float)}:
        data = data.apply(clean)
    try:
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} has several columns, so all must hold numbers.") from error


def code_for(spec: Any, table: Table) -> str:
    """Read a string as a column's plain name if it is one, else as an expression."""
    return as_code(spec) if spec in table else with_names_quoted(str(spec), table.scope)


def bind_all(codes: list[str], table: Table, kind: Any = Expression) -> tuple[list[Any], Table]:
    """Bind expressions; the table takes in the scope's variables that have a value a row."""
    for code in codes:
        names = [name for name in kind(code).syntax.variables if name not in table]
        wider = table.adopt(names)
        names = [name for name in names if name in wider]
        # An array may have as many values as there are rows, and yet be a table to look up in.
        fewer = [[], *([other for other in names if other != name] for name in names)]
        tables = map(table.adopt, fewer if names else [])
        table = next((each for each in tables if _follows_rows(kind, code, each)), wider)
    return [kind.bind(code, table) for code in codes], table


def _follows_rows(kind: Any, code: str, table: Table) -> bool:
    """Tell whether the code gives a value for each row, and no more, on fewer rows."""
    if len(table) < 3 or not any(name in table for name in kind(code).syntax.variables):
        return False
    expression, few = kind.bind(code, table), table.take(np.arange(min(len(table) - 1, 20)))
    with suppress(DataError):
        evaluation = kind.evaluation(code, few.index, skip_transform)
        result = expression.run(evaluation, expression.variables_on(few, as_given=False))[0]
        return np.shape(result)[:1] == (len(few),)
    return False
