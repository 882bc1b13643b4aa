"""
Finds out what a subclass of a variance function has changed.

What a class knows of itself, such as its Jacobian or its bounds, may be untrue of a subclass. But
an override that only logs its calls must give the parent's numbers. So each override is tried
beside the method that it replaces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.jacobian import by_differences


def built_in(function: Any) -> Any:
    """Return the nearest of a function's classes that is ours."""
    return next(kind for kind in type(function).__mro__ if kind.__module__.startswith("sm_hetero."))


def overridden(function: Any) -> dict[str, Any]:
    """
    Return the built-in ``fit`` and ``variance``, each if the function has another.

    Under ``"log_jacobian"`` is the ``variance`` that it was written for, if that is overridden.
    """
    kind: Any = type(function)
    bases, ours = kind.__mro__, built_in(function)
    first = next(i for i, base in enumerate(bases) if "log_jacobian" in vars(base))
    older = next(base.variance for base in bases[first:] if "variance" in vars(base))
    pairs = {
        "fit": (kind.fit, ours.fit),
        "variance": (kind.variance, ours.variance),
        "log_jacobian": (kind.variance, older),
    }
    return {name: old for name, (new, old) in pairs.items() if new is not old}


def changes_fit(function: Any, z: Array, resid: Array) -> bool:
    """Tell whether an override of ``fit`` gives another estimate from these residuals."""
    return _differs(function, function.fit, overridden(function).get("fit"), iter([(z, resid)]))


def changes_variance(function: Any, z: Array, count: int, name: str = "variance") -> bool:
    """Tell whether ``variance`` differs from an :func:`overridden` one, of ``count`` parameters."""
    return _differs(function, function.variance, overridden(function).get(name), _trials(z, count))


def _trials(z: Array, count: int) -> Iterator[tuple[Array, Array]]:
    """Yield parameters of every size and sign, so that even a distant floor or cap shows."""
    rng = np.random.default_rng(0)
    for least, most in [(-1, 0), (-6, -3), (3, 6), (-8, 8), (-99, -98), (98, 99)]:
        sizes = 10 ** rng.uniform(least, most, count)
        yield from ((sizes, z), (-sizes, z))


def _differs(function: Any, new: Any, old: Any, trials: Iterator[tuple[Array, Array]]) -> bool:
    if old is None or getattr(old, "__isabstractmethod__", False):
        return old is not None
    with np.errstate(all="ignore"):
        try:
            for arguments in trials:
                found = new(*map(np.copy, arguments))
                if not np.allclose(found, old(function, *arguments), 1e-10, 0, equal_nan=True):
                    return True
        except Exception:  # whatever it is, the parent's shortcuts are not safe
            return True
    return False


def unless_variance_changed(exact: Callable[..., Any]) -> Callable[..., Any]:
    """Make a built-in ``log_jacobian`` give way to differences in a subclass that it misses."""

    @wraps(exact)
    def log_jacobian(function: Any, params: Array, z: Array) -> Any:
        if changes_variance(function, z, np.shape(params)[-1], "log_jacobian"):
            return by_differences(function.variance, params, z)
        return exact(function, params, z)

    return log_jacobian
