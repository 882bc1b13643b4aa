"""
One Python expression of a formula, such as ``np.log(x)``, evaluated on a table.

It is evaluated on all the rows of the subset, as in patsy, and the rows in play are taken from its
value. Only a stateful transform sees which those are: it learns from them alone.
"""

from __future__ import annotations

import builtins
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.columns import as_code, clean, is_finite, missing_rows, refuse_numbers_as_text
from sm_hetero.design.evaluation import Evaluation, as_operand, has_rows
from sm_hetero.design.frames import unknown_column
from sm_hetero.design.r_habits import LOGIC, undefined_function
from sm_hetero.design.scope import caller_scope, with_names_quoted
from sm_hetero.design.storage import Portable
from sm_hetero.design.summaries import summarizes
from sm_hetero.design.syntax import Syntax, read_syntax
from sm_hetero.design.table import FITTED, Table, is_vector
from sm_hetero.design.transforms import Transforms, skip_transform
from sm_hetero.errors import DataError, HeteroError, warn
from sm_hetero.linalg.qr import Array

_PROVIDED = vars(builtins) | {name: vars(patsy.builtins)[name] for name in patsy.builtins.__all__}
_MARKED = type(patsy.builtins.C([]))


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


class _Outcome(NamedTuple):
    value: Value
    learned: tuple[Any, ...] = ()  # the transforms
    may_mix_rows: bool = False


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
            found[name] = value.copy() if editable else value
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
        value, learned, _ = self._outcome(table, None, survey)
        return replace(self, transforms=learned) if learned else self, value

    def evaluate(self, table: Table) -> Value:
        """Evaluate with what was learned before."""
        value, _, may_mix_rows = self._outcome(table, self.transforms)
        if table.is_new and may_mix_rows and summarizes(self._trial_values, self.columns, table):
            warn(
                f"{self.code} summarizes the rows that it is given, so on new rows it does not "
                "mean what it did in the fit. Make it a column, or use center() or standardize()."
            )
        return value

    def numbers(self, table: Table) -> Array:
        """Evaluate it, as a vector of floats."""
        return np.asarray(self.evaluate(table).data, dtype=float).ravel()

    def variables_on(self, table: Table, as_given: bool = True) -> dict[str, Any]:
        """Return what each name stands for. New rows may replace an array from the scope."""
        found = {}
        for name in self.syntax.variables:
            if name in self.scope and not (name in table and is_vector(self.scope[name])):
                found[name] = self.scope[name]
            elif as_given and name in table.originals:
                found[name] = self.evaluation.operand(table.originals[name])
            else:
                found[name] = self.evaluation.operand(table.raw(name))
        return found

    def _run(self, evaluation: Evaluation, variables: Mapping[str, Any]) -> tuple[Any, Any]:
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

    def _outcome(self, table: Table, known: Sequence[Any] | None, survey: bool = False) -> _Outcome:
        """Evaluate as patsy would; if that gives nothing, on plain columns of the rows in play."""
        if self.syntax.bare is not None and self.syntax.bare not in self.scope:
            return _Outcome(Value(_plain(table.raw(self.syntax.bare), self.name)))
        for seen in self._rows_to_see(table):
            with suppress(DataError):
                found = self._outcome_on(Transforms(seen, table, known, survey), as_given=True)
                if found.value.missing is None or not found.value.missing.all():
                    return found
        try:  # It may fail on a dropped row, or call a column's method on an array.
            return self._outcome_on(Transforms(table, table, known, survey), as_given=False)
        except DataError as error:
            for name in self.syntax.variables:  # such as id or type
                if name in _PROVIDED and self.scope.get(name) is _PROVIDED[name]:
                    note = f"If {name} is meant as a column: there is no column {name!r}."
                    raise DataError(f"{error} ({note})") from error
            raise

    def _rows_to_see(self, table: Table) -> list[Table]:
        """Return the rows that patsy could be given, where those or their arrays are not ours."""
        has_arrays = any(name in table.originals for name in self.syntax.variables)
        if not has_arrays and table.rows is None:
            return []
        if self.needs_fit:  # a dropped row has no fitted value
            return [table]
        if has_arrays and table.subset is not None:  # subset= did not cut the user's array
            return [table.before_drops(), replace(table, rows=None)]
        return [table.before_drops()]

    def _outcome_on(self, transforms: Transforms, as_given: bool) -> _Outcome:
        """Evaluate on the rows that the transforms see, and cut to those that they keep."""
        seen, kept = transforms.seen, transforms.kept
        variables = self.variables_on(seen, as_given)

        def run(evaluation: Evaluation) -> tuple[Any, Any]:
            result, marked = self._run(evaluation, variables)
            return _plain(kept.cut(seen.align(result, self.code), seen), self.code), marked

        evaluation = self.evaluation(self.code, seen.index, transforms)
        data, marked = run(evaluation)
        undefined = missing_rows(data) if evaluation.made_undefined else None
        if undefined is not None:
            # A row that is still NaN once each 0/0 is filled in lacks an input, and is missing.
            afresh = replace(transforms, learned=[])
            filled, _ = run(self.evaluation(self.code, seen.index, afresh, fill_undefined=True))
            if (missing := missing_rows(filled)) is not None:
                undefined &= ~missing
        value = Value(data, marked, undefined, evaluation.took_bad_log, transforms.skipped)
        return _Outcome(value, tuple(transforms.learned), evaluation.may_mix_rows)

    def trial(self, table: Table, as_given: bool = False, changed: Any = ()) -> Any:
        """Return what the code gives with its transforms left out, or None if it fails."""
        with suppress(DataError):
            variables = self.variables_on(table, as_given) | dict(changed)
            return self._run(self.evaluation(self.code, table.index, skip_transform), variables)[0]
        return None

    def _trial_values(self, table: Table, changed: dict[str, Any]) -> Array | None:
        with suppress(DataError):
            return np.asarray(_plain(table.align(self.trial(table, changed=changed), ""), ""))
        return None

    def rows_for(self, table: Table, others: Any = ()) -> Table:
        """Return a table as long as the value, for one such as ``np.diff(y)`` or ``y[1:]``."""
        return table.with_rows_of([self.trial(table, as_given=True), *others])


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
        table = _with_row_variables(kind(code), table)
    return [kind.bind(code, table) for code in codes], table


def _with_row_variables(unbound: Expression, table: Table) -> Table:
    """
    Take in the user's arrays that belong to the rows.

    One may be as long as the table by chance, and yet be a lookup, as in ``cost[region]``. It is
    left out if the expression gives a value for each of fewer rows while that array stays whole.
    """
    outside = [name for name in unbound.syntax.variables if name not in table]
    widest = table.adopt(outside)
    arrays = [name for name in outside if name in widest]
    all_but_one = [[name for name in arrays if name != lookup] for lookup in arrays]
    for names in [[], *all_but_one] if arrays else ():
        if _follows_rows(unbound, narrower := table.adopt(names)):
            return narrower
    return widest


def _follows_rows(unbound: Expression, table: Table) -> bool:
    if len(table) < 3 or not any(name in table for name in unbound.syntax.variables):
        return False
    few = table.take(np.arange(min(len(table) - 1, 20)))
    return np.shape(unbound.bind(unbound.code, table).trial(few))[:1] == (len(few),)
