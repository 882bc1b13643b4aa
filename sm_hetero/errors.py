"""Exception and warning types, and the wording that their messages share."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType
from typing import Any

_LIBRARIES = ("sm_hetero", "statsmodels", "functools", "contextlib")
_QUIET = ContextVar("quiet", default=False)


class HeteroError(ValueError):
    """Base of every error that sm_hetero raises on purpose."""


class DataError(HeteroError):
    """The data or the formula cannot be used as given."""


class EstimationError(HeteroError):
    """The data are readable, but do not determine what was asked for."""


class HeteroWarning(UserWarning):
    """Base of every warning that sm_hetero issues."""


class CollinearityWarning(HeteroWarning):
    """A regressor is an exact combination of the others."""


class ConvergenceWarning(HeteroWarning):
    """An iteration or a search stopped before it had finished."""


def user_frame() -> tuple[FrameType, int]:
    """Find the nearest frame that runs the user's code, and its depth from the caller."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and _in_library(frame):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def _in_library(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    # A docstring example runs under its module's name, but is the user's code.
    return package in _LIBRARIES and not frame.f_code.co_filename.startswith("<doctest")


def warn(message: str, category: type[Warning] = HeteroWarning) -> None:
    """Issue a warning that points at the user's line."""
    if not _QUIET.get():
        warnings.warn(message, category, stacklevel=user_frame()[1])


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back our warnings in this thread. A filter would change those of the whole process."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def listing(items: Collection[Any], limit: int = 5, quote: bool = True) -> str:
    """Spell out the first few items: ``'a', 'b' and 3 more``."""
    shown = [repr(i) if quote and isinstance(i, str) else str(i) for i in islice(items, limit)]
    if len(items) > limit:
        shown.append(f"{len(items) - limit:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def named(noun: str, items: Collection[Any]) -> str:
    """Put a noun before a listing: ``row 3`` or ``rows 3 and 8``."""
    return f"{noun}{'' if len(items) == 1 else 's'} {listing(items)}"


def counted(count: int, noun: str) -> str:
    """Put a count before a noun: ``1 row`` or ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(name: str, known: Iterable[Any]) -> str:
    """Suggest the known name most like ``name``, or nothing if none is close."""
    folded = {str(other).casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_option(argument: str, value: Any, allowed: Collection[str]) -> None:
    """Refuse a value that is not one of the allowed strings."""
    if not (isinstance(value, str) and value in allowed):
        choices = ", ".join(map(repr, allowed))
        raise HeteroError(f"{argument} must be one of {choices}; got {value!r}.")


def check_count(argument: str, value: Any, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least ``least``."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise HeteroError(f"{argument} must be a whole number of at least {least}; got {value!r}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not 0 < alpha < 1:
        raise HeteroError(f"alpha must lie between 0 and 1 (0.05 for 95%); got {alpha!r}.")
