"""The user's variables, which a formula may name beside the columns of the data."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import patsy

from sm_hetero.errors import HeteroError, user_frame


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
