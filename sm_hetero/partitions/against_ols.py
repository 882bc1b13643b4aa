"""The comparison with OLS: exact coefficients, and standard errors from some typical rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.ols_difference import OlsDifference, typical_rows
from sm_hetero.linalg.parts import merged
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.solve import solve_r
from sm_hetero.linalg.whitener import Weights


def with_rows_drawn(job: Callable[[Fit], tuple[Any, ...]], nobs: int, part: Fit) -> tuple[Any, ...]:
    """Add to a job's answer a partition's typical rows and its R factor without weights."""
    sample, (rows, counts) = part.sample, typical_rows(part, nobs)
    y, weights = sample.y[rows], np.asarray(part.whitener.precisions)[rows]
    r = r_factor(sample.x, sample.y)
    return *job(part), [(r, sample.x[rows], y, weights, counts * np.ones(len(y)))]


def difference_from(fit: Fit, drawn: list[tuple[Array, ...]]) -> OlsDifference:
    """Compare a fit with OLS, from what was drawn of each partition."""
    factors, *columns = zip(*drawn, strict=True)
    x, y, weights, counts = map(np.concatenate, columns)
    plain = solve_r(merged(factors))
    some = replace(fit.sample, x=x, y=y, weights=None)
    ols, own = Fit(some, Weights(), plain), Fit(some, Weights(weights), fit.solution)
    return OlsDifference.from_rows(fit, ols, own, slice(None), counts)
