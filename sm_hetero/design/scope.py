"""The user's variables, which a formula may name beside the columns of the data."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import patsy

from sm_hetero.errors import DataError, HeteroError, user_frame

STRING = r"""(?:"[^"]*"|'[^']*')"""
# A quoted string, which is passed over, or Q() around anything but one.
_COMPUTED_NAME = re.compile(
    rf"""{STRING}|(?<![\w.])Q\((?!\s*{STRING}\s*\))((?:{STRING}|\([^()]*\)|[^()"'])+)\)"""
)


def caller_scope(eval_env: Any = 0) -> Mapping[str, Any]:
    """Return the variables visible at the user's line, or in statsmodels' ``eval_env``."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return ChainMap(eval_env.namespace)
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, int | None):
        raise HeteroError(f"eval_env must be a depth or a patsy EvalEnvironment; got {eval_env!r}.")
    frame = user_frame()[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return {} if eval_env == -1 else ChainMap(frame.f_locals, frame.f_globals)


def with_names_quoted(text: str, eval_env: Any) -> str:
    """Write each ``Q(name)`` as ``Q('x')``, so that it keeps its meaning when ``name`` changes."""

    def quoted(match: re.Match[str]) -> str:
        try:
            return f"Q({eval(match[1], {}, caller_scope(eval_env))!r})" if match[1] else match[0]
        except Exception as error:
            raise DataError(
                f"{match[0]} could not be evaluated: {error}. Q takes a name in quotes, or a "
                "variable that holds one."
            ) from error

    return _COMPUTED_NAME.sub(quoted, text)
