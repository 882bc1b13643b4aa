"""
Evaluates one expression of a formula, and tracks the missing values that pass through it.

They step in where Python would be wrong in silence: a comparison with a missing value, integers
that overflow, numbers held as text, and R's operators.

Every call sees a column as pandas holds it, so a float32 0.3 equals 0.3. Arithmetic on such a
column is done in doubles as well, and it is those that a model gets, if no other call intervenes.
"""

from __future__ import annotations

import operator as op
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy.builtins

from sm_hetero.design.columns import (
    clean,
    is_finite,
    is_number,
    is_text,
    missing_rows,
    refuse_numbers_as_text,
    trim,
)
from sm_hetero.design.r_habits import BAR
from sm_hetero.design.syntax import Syntax
from sm_hetero.errors import DataError, listing, warn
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
# To these, the last digit of a number can matter.
_EXACT = (
    *_COMPARISONS,
    *(op.floordiv, op.mod, np.floor_divide, np.mod, np.fmod),
    *(np.floor, np.ceil, np.rint, np.trunc, np.sign, np.heaviside),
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


def as_operand(value: Any, /) -> Any:
    """Change a column's type only where that changes no value, and no answer to a condition."""
    if not isinstance(value, pd.Series) or value.dtype in (bool, np.int64, float):
        return value
    if isinstance(value.dtype, pd.SparseDtype):
        return as_operand(value.sparse.to_dense())
    kind = pd.api.types.infer_dtype(value)
    if kind == "boolean":  # so that ~ and & work as in R
        return value.astype("boolean" if value.hasnans else bool)
    if _kind(value) in "iu":  # narrow ones would wrap round
        wide = "UInt64" if _kind(value) == "u" and (value >= np.uint64(2**63)).any() else "Int64"
        if isinstance(value.dtype, pd.ArrowDtype):
            return value.astype(f"{wide.lower()}[pyarrow]")
        return value.astype(wide.lower() if isinstance(value.dtype, np.dtype) else wide)
    return clean(value) if _kind(value) == "O" and kind != "decimal" and is_number(value) else value


def _for_numpy(value: Any, exact: bool) -> Any:
    """Give a column of numbers or times one of numpy's widest types; leave anything else."""
    if not isinstance(value, pd.Series) or value.dtype in (np.int64, np.uint64, float):
        return value
    if is_number(value) or (value.dtype == object and value.isna().all()):
        return clean(value) if exact else clean(value).astype(float)
    return clean(value) if _kind(value) in "mM" else value


def _unmasked(value: Any) -> Any:
    """Give numbers numpy's types again, if a missing condition has made them nullable."""
    if not isinstance(value, pd.Series) or _kind(value) not in "fiu":
        return value
    return clean(value).astype(value.dtype.type) if _kind(value) == "f" else clean(value)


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
    if function in _EXACT or not any(_kind(arg) in "iu" for arg in args):
        return function(*args, **kwargs)

    def on_floats() -> Any:
        return function(*(a.astype(float) if _kind(a) in "iu" else a for a in args), **kwargs)

    try:
        result = function(*args, **kwargs)
    except ValueError:  # as numpy does for a negative power
        return on_floats()
    if _kind(result) in "iu":
        with suppress(Exception):  # bit operators and indexing take only integers
            wide, limits = on_floats(), np.iinfo(result.dtype.type)
            if ((np.asarray(wide) < limits.min) | (np.asarray(wide) >= limits.max)).any():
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
    _doubles: dict[int, tuple[Any, Any]] = field(default_factory=dict)  # results, with their twins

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
            result = eval(syntax.program, {**variables, **namespace})
        return self._doubles.get(id(result), (None, result))[1]

    @staticmethod
    def operand(column: Any, /) -> Any:
        """Return a variable as the code sees it. A test of missing text is missing."""
        if is_text(column) and column.dtype != object and column.hasnans:
            return column.astype(object).where(column.notna(), None)
        labels = getattr(getattr(column, "dtype", None), "categories", None)
        if isinstance(column, pd.Series) and labels is not None and labels.dtype == "string":
            return column.cat.rename_categories(labels.astype(object))
        return as_operand(column)

    def _precise(self, args: Sequence[Any], exact: bool = False) -> list[Any]:
        return [_for_numpy(self._doubles.get(id(arg), (None, arg))[1], exact) for arg in args]

    def _outermost(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if is_transform(function):
            return self.transform(function, self._precise(args), kwargs, True)
        if function is op.or_ and not all(map(_is_condition, args)):
            raise DataError(f"In {self.code}, {BAR}")
        if function is op.invert and not _is_condition(args[0]):
            return args[0]  # R's one-sided formula, as in groups="~firm"
        return self._apply(function, *args, **kwargs)

    def _apply(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if is_transform(function):
            return self.transform(function, self._precise(args), kwargs, False)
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

        def on(operands: Sequence[Any]) -> Any:
            faults: list[Any] = []
            with np.errstate(invalid="call", call=lambda *_: faults.append(True)):
                result = self._call(function, operands, kwargs, knows_missing)
            return self._judged(result, function, operands, is_arithmetic=by_row or bool(faults))

        try:
            result = on(args)
        except Exception:  # much of numpy knows no Decimal, and no pd.NA
            plain = self._precise(args, exact=function in _EXACT)
            if all(map(op.is_, plain, args)):
                raise
            return on(plain)
        is_smooth = (by_row or function is np.where) and function not in _EXACT
        precise = self._precise(args) if is_smooth and _kind(result) == "f" else args
        if not all(map(op.is_, precise, args)):
            self._doubles[id(result)] = result, on(precise)
        return result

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
            text = list(filter(is_text, args))
            if text and any(_kind(np.asarray(arg)) in "fiu" for arg in args if arg is not text[0]):
                refuse_numbers_as_text(str(text[0].name), text[0])
        if function in _COMPARISONS and len(args) == 2:
            _warn_of_padding(*(args if has_rows(args[0]) else args[::-1]))

    def _call(self, function: Any, args: Any, kwargs: Any, knows_missing: bool) -> Any:
        """Call a function. If a condition is missing, so is whatever hangs on its answer."""
        given = [*args, *kwargs.values()]
        given += [item for value in given if type(value) in (list, tuple) for item in value]
        undecided = list(filter(_is_undecided, given))
        if not undecided:
            return _without_overflow(function, *args, **kwargs)
        with suppress(TypeError, ValueError):
            if knows_missing:
                return _unmasked(function(*args, **kwargs))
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
        return _unmasked((result.convert_dtypes() if _kind(result) in "iub" else result).mask(gaps))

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


def _warn_of_padding(column: Any, sought: Any) -> None:
    """Warn if text is sought that some rows have only once they are trimmed, as labels are."""
    sought = sought if type(sought) in (list, tuple, set) else [sought]
    sought = {label for label in sought if isinstance(label, str)}
    if not (sought and isinstance(column, pd.Series) and _kind(column) in "OU"):
        return
    if missed := [v for v in column.dropna().unique() if v not in sought and trim(v) in sought]:
        warn(
            f"{column.name} holds {listing(missed)}, which a comparison does not take for "
            f"{trim(missed[0])!r}. If the spaces mean nothing, remove them with .str.strip()."
        )


def _among(values: Any, choices: Any) -> Any:
    values, choices = (values, choices) if has_rows(values) else (choices, values)
    column = pd.Series(values)
    choices = list(choices) if pd.api.types.is_list_like(choices) else [choices]
    if _kind(np.asarray(choices)) in "fiu":
        refuse_numbers_as_text(str(column.name), column)
    _warn_of_padding(column, choices)
    return column.isin(choices) if isinstance(values, pd.Series) else column.isin(choices).array


class Query(Evaluation):
    """A run by the rules of ``DataFrame.query``, in which NaN fails every test but ``!=``."""

    comparisons = ()
    operand = staticmethod(as_operand)
    operators = Evaluation.operators | {
        "And": op.and_,
        "Or": op.or_,
        "Not": np.logical_not,
        "In": _among,
        "NotIn": lambda values, choices: ~_among(values, choices),
    }

    def _apply(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        sought = (list, tuple, str) if any(map(is_text, args)) else (list, tuple)
        if function in (op.eq, op.ne) and any(isinstance(arg, sought) for arg in args):
            function = self.operators["In" if function is op.eq else "NotIn"]
        is_single = any(has_rows(arg) and getattr(arg, "dtype", None) == "float32" for arg in args)
        if is_single and function in _OPERATORS.values():
            # Unlike numpy's, Python's floats take the precision of the column that they meet.
            args = tuple(float(arg) if isinstance(arg, np.float64) else arg for arg in args)
        return super()._apply(function, *args, **kwargs)
