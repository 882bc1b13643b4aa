"""
One run of an expression. Python does the work, and hooks watch the values that pass.

They step in where Python would be wrong in silence: a comparison with a missing value, integers
that overflow, numbers held as text, and R's operators.
"""

from __future__ import annotations

import operator as op
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.columns import clean, is_finite, missing_rows, refuse_numbers_as_text
from sm_hetero.design.habits import BAR
from sm_hetero.design.syntax import Syntax
from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array

_ARITHMETIC = {"Add": op.add, "Sub": op.sub, "Mult": op.mul, "Div": op.truediv, "Mod": op.mod}
_ARITHMETIC |= {"FloorDiv": op.floordiv, "Pow": op.pow, "LShift": op.lshift, "RShift": op.rshift}
_ORDER = {"Eq": op.eq, "NotEq": op.ne, "Lt": op.lt, "LtE": op.le, "Gt": op.gt, "GtE": op.ge}
_LOGIC = {"BitAnd": op.and_, "BitOr": op.or_, "BitXor": op.xor, "Invert": op.invert}
_OPERATORS: dict[str, Any] = {**_ARITHMETIC, **_ORDER, **_LOGIC, "MatMult": op.matmul}
_OPERATORS |= {"In": lambda a, b: a in b, "NotIn": lambda a, b: a not in b}
_MEMBERSHIP = (pd.Series.isin, np.isin)
_COMPARISONS = (
    *_ORDER.values(),
    *_MEMBERSHIP,
    *(getattr(pd.Series, name) for name in ("eq", "ne", "lt", "le", "gt", "ge", "between")),
    *(np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal, np.isclose),
)
_LOGS = (np.log, np.log2, np.log10, np.log1p)


def is_transform(function: Any) -> bool:
    """Tell whether a function learns from the rows, by patsy's protocol, as ``center`` does."""
    return hasattr(function, "__patsy_stateful_transform__")


def has_rows(value: Any) -> bool:
    """Tell whether a value is an array, a Series or a frame."""
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and len(shape) > 0


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "?")


def _is_condition(value: Any) -> bool:
    return _kind(value) == "b" or isinstance(value, bool)


def _is_undecided(value: Any) -> bool:
    """Tell whether a value is a condition that is missing in some rows."""
    return isinstance(getattr(value, "dtype", None), pd.BooleanDtype) and value.isna().any()


def _decided(value: Any, answer: bool) -> Any:
    if type(value) in (list, tuple):  # as np.select takes its conditions
        return type(value)(_decided(item, answer) for item in value)
    return value.fillna(answer).astype(bool) if _is_undecided(value) else value


def as_operand(value: Any) -> Any:
    """Make True, False and None nullable booleans, on which ``~`` and ``&`` work as in R."""
    if not isinstance(value, pd.Series) or pd.api.types.infer_dtype(value) != "boolean":
        return value
    return value if value.dtype == bool else value.astype("boolean" if value.hasnans else bool)


def _gaps_among(operands: Sequence[Any], result: Any) -> Array:
    """Mark the rows of a result in which one of its operands is missing."""
    gaps = np.zeros(len(result), dtype=bool)
    for operand in operands:
        labelled = isinstance(operand, pd.Series) and isinstance(result, pd.Series)
        if labelled and not operand.index.equals(result.index) and operand.index.is_unique:
            operand = operand.reindex(result.index)
        if pd.api.types.is_scalar(operand):
            gaps |= pd.isna(operand)
        elif has_rows(operand) and len(operand) == len(result):
            gaps |= False if (missing := missing_rows(operand)) is None else missing
    return gaps


def _is_looked_up(result: Any, keys: Any) -> bool:
    """Tell whether ``table[keys]`` gave a value for each row, but under the keys as labels."""
    labelled = isinstance(result, pd.Series) and isinstance(keys, pd.Series)
    return labelled and len(result) == len(keys) and not _is_condition(keys)


def _unbound(method: Any) -> Any:
    return getattr(method, "__func__", None) or getattr(type(method.__self__), method.__name__)


def _without_overflow(function: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a function; if integers wrap round in it, or it refuses them, call it on floats."""
    if not any(_kind(arg) in "iu" for arg in args):
        return function(*args, **kwargs)

    def on_floats() -> Any:
        return function(*(a.astype(float) if _kind(a) in "iu" else a for a in args), **kwargs)

    try:
        result = function(*args, **kwargs)
    except ValueError:  # as numpy does for a negative power
        return on_floats()
    if _kind(result) in "iu":
        with suppress(Exception):  # bit operators and indexing take only integers
            wide, limits = on_floats(), np.iinfo(np.asarray(result).dtype)
            if not limits.min <= np.asarray(wide).min() <= np.asarray(wide).max() < limits.max:
                return wide
    return result


@dataclass(eq=False)
class Evaluation:
    """The hooks of one run, and what they saw."""

    code: str
    index: pd.Index
    transform: Callable[..., Any]  # runs a stateful transform; told if it is the outermost call
    fill_undefined: bool = False  # to find which rows are NaN only because arithmetic failed
    made_undefined: bool = False
    took_bad_log: bool = False
    may_mix_rows: bool = False

    operators: ClassVar[dict[str, Any]] = _OPERATORS | {"Subscript": op.getitem}
    comparisons: ClassVar[tuple[Any, ...]] = _COMPARISONS

    def run(self, syntax: Syntax, variables: Mapping[str, Any], functions: Any) -> Any:
        """Return what the code gives."""
        hooks = {"apply": self._apply, "outermost": self._outermost, "nested": _without_overflow}
        namespace = {f"<{name}>": hook for name, hook in (self.operators | hooks).items()}
        for name, function in functions.items():
            namespace[f"{name}()"] = function
            if is_transform(function) and syntax.nests:  # no hook sees a call inside a lambda
                namespace[f"{name}()"] = partial(self._apply, function)
        self._quote = namespace["Q()"] = variables.__getitem__
        with np.errstate(all="ignore"):
            return eval(syntax.program, {**variables, **namespace})

    def _outermost(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if is_transform(function):
            return self.transform(function, args, kwargs, True)
        if function is op.or_ and not all(map(_is_condition, args)):
            raise DataError(f"In {self.code}, {BAR}")
        if function is op.invert and not _is_condition(args[0]):
            return args[0]  # R's one-sided formula, as in groups="~firm"
        return self._apply(function, *args, **kwargs)

    def _apply(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if is_transform(function):
            return self.transform(function, args, kwargs, False)
        if function in (patsy.builtins.I, patsy.builtins.C, self._quote):
            return function(*args, **kwargs)
        owner = getattr(function, "__self__", None)
        if is_method := has_rows(owner):  # x.f(y) is read as f(x, y), so that x is an operand too
            function, args = _unbound(function), (owner, *args)
        by_row = isinstance(function, np.ufunc) or function in _OPERATORS.values()
        if by_row and any(map(callable, args)):  # as in type == 'a', with no such column
            raise TypeError("a function stands where a value should")
        self._refuse_misuse(function, args)
        self.may_mix_rows |= not by_row and function is not np.where
        knows_missing = by_row or (is_method and _is_undecided(owner))
        faults: list[Any] = []
        with np.errstate(invalid="call", call=lambda *_: faults.append(True)):
            result = self._call(function, args, kwargs, knows_missing)
        return self._judged(result, function, args, is_arithmetic=by_row or bool(faults))

    def _judged(self, result: Any, function: Any, args: Sequence[Any], is_arithmetic: bool) -> Any:
        """Return a call's result, with the labels and the gaps that its operands imply."""
        if function is op.getitem and _is_looked_up(result, args[1]):
            return result.set_axis(args[1].index)
        if not has_rows(result):
            return result
        if function in self.comparisons:
            operands = args[:1] if function in _MEMBERSHIP else args
            return self._blank(result, _gaps_among(operands, result))
        if is_arithmetic and _kind(result) == "f" and not is_finite(result):
            return self._note_undefined(function, args, result)
        return as_operand(result)

    def _refuse_misuse(self, function: Any, args: Sequence[Any]) -> None:
        # x ^ 1 flips a dummy, but x ^ 2 and 2 ^ x are R's powers.
        if function is op.xor and any(np.ndim(arg) == 0 and arg not in (0, 1) for arg in args):
            raise DataError(
                f"In {self.code}, ^ is not a power. Write **, and in a formula I(x**2)."
            )
        # Text times a number repeats the text, and text never equals a number.
        if function is op.mul or function in _COMPARISONS:
            text = [arg for arg in args if isinstance(arg, pd.Series) and arg.dtype == object]
            if text and any(_kind(np.asarray(arg)) in "fiu" for arg in args):
                refuse_numbers_as_text(str(text[0].name), text[0])

    def _call(self, function: Any, args: Any, kwargs: Any, knows_missing: bool) -> Any:
        """Call a function. If a condition is missing, so is whatever hangs on its answer."""
        given = [*args, *kwargs.values()]
        given += [item for value in given if type(value) in (list, tuple) for item in value]
        undecided = list(filter(_is_undecided, given))
        if not undecided:
            return _without_overflow(function, *args, **kwargs)
        with suppress(TypeError, ValueError):
            if knows_missing:
                result = function(*args, **kwargs)
                numeric = isinstance(result, pd.Series) and _kind(result) in "fiu"
                return clean(result) if numeric else result
        if_false, if_true = (
            function(*_decided(args, answer), **{k: _decided(v, answer) for k, v in kwargs.items()})
            for answer in (False, True)
        )
        if not (has_rows(if_false) and len(if_false) == len(if_true) == len(undecided[0])):
            return if_false  # as in x[z > 0], which selects the rows that are known to qualify
        hangs = (np.asarray(if_false) != np.asarray(if_true)).reshape(len(if_true), -1).any(axis=1)
        return self._blank(if_false, hangs & _gaps_among(undecided, if_false))

    def _blank(self, result: Any, gaps: Array) -> Any:
        """Make a result missing in some rows."""
        if not gaps.any():
            return result
        if not isinstance(result, pd.Series):
            if result.shape != self.index.shape:
                return np.where(gaps, np.nan, np.transpose(result)).T
            result = pd.Series(result, self.index)
        return (result.astype("boolean") if _is_condition(result) else result).mask(gaps)

    def _note_undefined(self, function: Any, args: Sequence[Any], result: Any) -> Any:
        """Note the rows in which arithmetic failed on values that were there, as in 0/0."""
        present, values = ~_gaps_among(args, result), np.asarray(result, dtype=float).T
        self.took_bad_log |= function in _LOGS and (present & ~np.isfinite(values)).any()
        if (undefined := (present & np.isnan(values)).T).any():
            self.made_undefined = True
            if self.fill_undefined:
                result = result.copy()
                result[undefined] = 1.0
        return result


def _among(values: Any, choices: Any) -> Any:
    values, choices = (values, choices) if has_rows(values) else (choices, values)
    column = pd.Series(values)
    choices = list(choices) if pd.api.types.is_list_like(choices) else [choices]
    if _kind(np.asarray(choices)) in "fiu":
        refuse_numbers_as_text(str(column.name), column)
    return column.isin(choices) if isinstance(values, pd.Series) else column.isin(choices).array


class Query(Evaluation):
    """A run by the rules of ``DataFrame.query``, in which NaN fails every test but ``!=``."""

    comparisons = ()
    operators = Evaluation.operators | {
        "And": op.and_,
        "Or": op.or_,
        "Not": np.logical_not,
        "In": _among,
        "NotIn": lambda values, choices: ~_among(values, choices),
    }

    def _apply(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if function in (op.eq, op.ne) and any(type(arg) in (list, tuple) for arg in args):
            function = self.operators["In" if function is op.eq else "NotIn"]
        return super()._apply(function, *args, **kwargs)
