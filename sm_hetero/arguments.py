"""
The check that every public function, class and method makes of its arguments.

``@checked`` reads the annotations: a ``bool`` must be a flag, and an ``int`` or a ``float`` a
number. A few names that mean the same everywhere, such as ``alpha``, have a rule of their own.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sized
from decimal import Decimal
from functools import cache, partial, wraps
from numbers import Number, Real
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from sm_hetero.errors import HeteroError, check_alpha, listing, nearest
from sm_hetero.limits import GRID_VALUES, LAGS, POWERS, REPLICATES, VALUES

Public = TypeVar("Public", bound=Callable[..., Any])
Rule: TypeAlias = Callable[[str, Any], Any]  # of an argument's name and value; gives what to use

_LITERAL = re.compile(r"Literal\[(.*?)\]")
_BRACKETS = re.compile(r"\[[^][]*\]")
# For arguments that users look for, such as what other libraries call each kind of weights.
_ADVICE = {
    "correlation": "Correlated errors go to fgls(..., correlation=). To choose terms under them, "
    "test each by anova(), or fit the candidates by method='ml' and rank them by compare(..., "
    "statistics=['aic']).",
    "back_transform": "Give it to get_prediction(), marginal_means(), pairwise() or contrast().",
    **dict.fromkeys(
        ("freq_weights", "frequency_weights", "fweights", "fweight", "fw", "freq", "counts"),
        "If a row stands for several equal observations, repeat it: with the counts in column n, "
        "fit data.loc[data.index.repeat(data['n'])].reset_index(drop=True). Counts given as "
        "weights= would be read as precisions, and give other standard errors.",
    ),
    **dict.fromkeys(
        ("weights", "var_weights", "aweights", "aweight", "sample_weight", "sample_weights"),
        "Precisions (1/variance) go to wls(..., weights=). If they are counts of equal rows, "
        "repeat the rows: data.loc[data.index.repeat(data['n'])].reset_index(drop=True).",
    ),
    **dict.fromkeys(
        ("pweights", "pweight", "sampling_weights", "survey_weights"),
        "For sampling weights, use wls(..., weights=).fit(cov_type='HC1').",
    ),
}
# The flags and numbers of statsmodels' methods that have no default to show what they are.
_INHERITED = {"external": "bool", "param_num": "int", "scale": "float | Array"}
_INHERITED |= dict.fromkeys(("lower_bound", "upper_bound", "threshold"), "float")
_HINTS = {"partial": " correlations() takes the variables to hold fixed in given=."}


class ArgumentError(HeteroError, TypeError):
    """An argument of the wrong kind, or one that the function does not take."""


def checked(thing: Public) -> Public:
    """Make a function check its arguments; or a class, those of its constructor and methods."""
    if not inspect.isclass(thing):
        return cast(Public, _checking(thing))
    for name in dir(thing):
        member = inspect.getattr_static(thing, name)
        function = getattr(member, "__func__", member)
        is_public = name == "__init__" or not name.startswith("_")
        if not (is_public and inspect.isfunction(function)) or is_checked(function):
            continue
        if name in vars(thing) or _rules_of(function):  # the rest stay inherited
            wrapper = _checking(function)
            setattr(thing, name, wrapper if member is function else type(member)(wrapper))
    return cast(Public, thing)


def is_checked(function: Any) -> bool:
    """Tell whether a function checks its arguments."""
    return hasattr(function, "_argument_rules")


def checked_keywords(declared: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the entries of a dict, such as ``cov_kwds``, that a ``TypedDict`` declares."""
    rules = _declared_rules(declared)
    return {name: rules[name](name, v) if name in rules else v for name, v in given.items()}


def _checking(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    known = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    rules, takes_any = _rules_of(function), False
    for rest in (p for p in parameters if p.kind is p.VAR_KEYWORD):
        if unpacked := re.fullmatch(r"Unpack\[(\w+)\]", str(rest.annotation)):
            declared = inspect.unwrap(function).__globals__[unpacked[1]]
            known, rules = [*known, *declared.__annotations__], rules | _declared_rules(declared)
        takes_any = not unpacked
    positional = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    by_position = [(i, name, rules[name]) for i, name in enumerate(positional) if name in rules]

    @wraps(function)
    def _call(*args: Any, **kwargs: Any) -> Any:
        for i, name, rule in by_position:
            if i < len(args) and (value := rule(name, args[i])) is not args[i]:
                args = (*args[:i], value, *args[i + 1 :])
        for name, value in kwargs.items():
            if name in rules:
                kwargs[name] = rules[name](name, value)
            elif not (takes_any or name in known):
                raise _unknown(function.__qualname__, name, known)
        return function(*args, **kwargs)

    vars(_call)["_argument_rules"] = rules
    return _call


def _unknown(qualified: str, name: str, known: list[str]) -> ArgumentError:
    called = qualified.removesuffix(".__init__").rpartition(".")[2]
    offered = [each for each in known if each not in ("self", "cls", "res")]
    takes = listing(offered, limit=len(offered), quote=False) or "no options"
    advice = f" {_ADVICE[name]}" if name in _ADVICE else nearest(name, offered)
    return ArgumentError(f"{called}() has no argument {name!r}.{advice} It takes {takes}.")


def _rules_of(function: Callable[..., Any]) -> dict[str, Rule]:
    parameters = inspect.signature(function).parameters.values()
    kinds = {p.name: _kinds(_annotation(p), p.default) for p in parameters}
    rules = {name: rule for name in kinds if (rule := _rule(name, kinds[name]))}
    numbers = [name for name in kinds if kinds[name] & {"int", "float"}]
    meant = "alpha" if "alpha" in numbers else next(iter(numbers), None)
    for name in kinds.keys() - rules.keys():
        if name in ("order_by", "against", "on") and "Any" in kinds[name]:
            rules[name] = partial(_no_number, Number, "name a column or give its values", meant)
        elif "str" in kinds[name] and meant:  # a whole number may be a column's name
            rules[name] = partial(_no_number, float, "be text", meant)
    return rules


@cache
def _declared_rules(declared: type) -> dict[str, Rule]:
    texts = {name: kind.__forward_arg__ for name, kind in declared.__annotations__.items()}
    return {name: rule for name in texts if (rule := _rule(name, _kinds(texts[name])))}


def _annotation(parameter: inspect.Parameter) -> str:
    """Return a parameter's annotation; for statsmodels' methods, what its default implies."""
    if isinstance(parameter.annotation, str):
        return parameter.annotation
    implied = {bool: "bool", float: "float", int: "float | bool"}  # it gives flags as 0 too
    return implied.get(type(parameter.default), _INHERITED.get(parameter.name, "object"))


def _kinds(annotation: str, default: Any = ...) -> set[str]:
    """Name the members of a union, from its text: some are imported only for type checkers."""
    annotation = _LITERAL.sub(lambda match: match[1].replace(",", "|"), annotation)
    while _BRACKETS.search(annotation):
        annotation = _BRACKETS.sub("", annotation)
    kinds = {member.strip() for member in annotation.split("|")}
    # None for a flag that is off by default can only mean off.
    return kinds | {"None"} if default is None or default is False else kinds


def _rule(name: str, kinds: set[str]) -> Rule | None:
    by_name = _BY_NAME.get(name)
    if not kinds & {"bool", "int", "float"} or "Any" in kinds:
        return None if "object" in kinds else by_name
    is_flag, is_number = "bool" in kinds, bool(kinds & {"int", "float"})
    words = sorted(kind for kind in kinds if kind.startswith("'"))
    takes_more = bool(kinds - {"bool", "int", "float", "str", "None", *words})
    wanted = " or ".join([*words, "a number" if is_number else "True or False"])

    def rule(name: str, given: Any) -> Any:
        value = _plain(given)
        if isinstance(value, str | bytes):
            suits = "str" in kinds or repr(str(value)) in words
        elif value is None:
            suits = "None" in kinds
        elif isinstance(value, bool):
            suits = is_flag
        elif not isinstance(value, float | int | Real):
            suits, value = takes_more, given
        elif not is_number:
            suits, value = value in (0, 1), bool(value)
        else:
            suits = True
        if not suits:
            hint = _HINTS.get(name, "")
            text = ", which is text" if isinstance(given, str) else ""
            raise ArgumentError(f"{name} must be {wanted}; got {given!r}{text}.{hint}")
        return value if by_name is None or value is None or takes_more else by_name(name, value)

    return rule


def _plain(value: Any) -> Any:
    """Turn numpy's flags, an array of one value, and a Decimal into what Python would write."""
    if isinstance(value, np.bool_ | np.ndarray) and value.size == 1:
        return value.item()
    return float(value) if isinstance(value, Decimal) else value


def _level(name: str, value: Any) -> Any:
    check_alpha(value)
    return value


def _seed(name: str, value: Any) -> Any:
    try:
        np.random.default_rng(0 if value is None else value)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"{name} must be a seed (a whole number, 0 or more) or a numpy Generator; "
            f"got {value!r}."
        ) from error
    return value


def _no_number(refused: type, wanted: str, meant: str | None, name: str, value: Any) -> Any:
    """Refuse a number that was given by position, and fell to another argument."""
    if isinstance(value, refused):
        hint = f" If you mean {meant}, write {meant}={value}." if meant else ""
        raise ArgumentError(f"{name} must {wanted}; got {value!r}.{hint}")
    return value


def _length(values: Any) -> int:
    """Count values without making them, since a range can be of any length."""
    if isinstance(values, range):
        return (values.stop - values.start) // values.step
    return len(values) if isinstance(values, Sized) and getattr(values, "ndim", None) != 0 else 1


def _powers(name: str, values: Any) -> Any:
    POWERS.check(_length(values), name)
    return values


def _many(name: str, values: Any) -> Any:
    VALUES.check(_length(values), name)
    return values


def _grid(name: str, at: Any) -> Any:
    for column, values in at.items() if isinstance(at, Mapping) else ():
        GRID_VALUES.check(_length(values), f"{name}[{column!r}]")
    return at


_BY_NAME: dict[str, Rule] = {
    "alpha": _level,
    "rng": _seed,
    "powers": _powers,
    "at": _grid,
    "readings": _many,
    "p": _many,
    "reps": lambda name, count: REPLICATES.check(count, name),
    "lags": lambda name, count: LAGS.check(count, name),
}
