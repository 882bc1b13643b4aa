"""The residuals' correlation at each lag: the numbers behind its plot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_hetero.diagnostics.serial import RowOrder
from sm_hetero.errors import EstimationError
from sm_hetero.estimation.fit import Fit
from sm_hetero.limits import ADDED_CELLS
from sm_hetero.linalg.qr import Array


def autocorrelations(
    fit: Fit, series: RowOrder, scaled: Array, lags: int | None
) -> tuple[pd.DataFrame, bool]:
    """
    Correlate the ``scaled`` residuals and the whitened ones at each lag that some pair has.

    Also tell whether the lags are in units of time, rather than in rows.
    """
    order, codes = series.order, series.codes[series.order]
    if not (follows := np.r_[False, codes[1:] == codes[:-1]]).any():
        raise EstimationError("No series has two rows, so there is no lag. Check groups=.")
    steps, unit = _steps(series, follows)
    ticks = np.cumsum(steps)
    longest = int(np.bincount(codes, steps * follows).max())
    lags = min(lags or int(10 * np.log10(longest + 1)), longest)
    ADDED_CELLS.check(len(order) * lags, f"lags={lags}")
    rows = {}
    for lag in range(1, lags + 1):
        before = np.searchsorted(ticks, ticks - lag)
        found = (ticks[before] == ticks - lag) & (codes[before] == codes)
        later, earlier = order[found], order[before[found]]
        spreads = (1 - fit.hat[later]).sum() * (1 - fit.hat[earlier]).sum()
        if spreads > 1e-8:
            seen = [_cosine(resid[later], resid[earlier]) for resid in (scaled, fit.wresid)]
            by_fit = -fit.projection.hat_between(later, earlier).sum() / np.sqrt(spreads)
            rows[lag * (unit or 1)] = *seen, by_fit, len(later)
    columns = ["scaled", "whitened", "expected", "pairs"]
    return pd.DataFrame.from_dict(rows, "index", float, columns), unit is not None


def _steps(series: RowOrder, follows: Array) -> tuple[Array, float | None]:
    """Return how many lags each row lies after the last, and a lag's length if time is regular."""
    steps = np.ones(len(follows))
    if (times := series.times) is None or series.ties:
        return steps, None
    gaps = np.diff(times.positions[times.codes[series.order]])[follows[1:]]
    counts = np.rint(gaps / gaps.min())
    if np.median(counts) > 1 or not np.allclose(counts * gaps.min(), gaps, atol=0):
        return steps, None
    steps[follows] = counts
    return steps, gaps.min()


def _cosine(first: Array, second: Array) -> float:
    return first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or np.nan)
