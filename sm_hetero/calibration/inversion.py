"""The limits of an inverse prediction: where the prediction band stops holding the reading."""

from __future__ import annotations

import numpy as np

from sm_hetero.calibration.band import ReadingBand
from sm_hetero.calibration.curve import Curve
from sm_hetero.calibration.monotone import find_roots
from sm_hetero.linalg.qr import Array


def band_limits(
    band: ReadingBand, estimates: Array, readings: Array, tail: float, counts: Array
) -> Array:
    """Go down and up from each estimate; return the lower limits, and below them the upper."""
    curve, mean = band.curve, band.curve.mean
    # Both limits are sought at once, since each evaluation of the band has a fixed cost.
    sides = np.repeat([-1, 1], len(estimates))
    inner, readings, counts = (np.tile(part, 2) for part in (estimates, readings, counts))

    def excess(x: Array, rows: Array) -> Array:
        spread = band.at(x, tail, counts[rows])
        return sides[rows] * mean.direction * (spread.mean - readings[rows]) - spread.margin

    rows, outer, width = np.arange(len(inner)), inner.copy(), np.ptp(mean.data)
    inside, beyond = np.minimum(excess(inner, rows), 0), np.zeros(len(inner))
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.clip(np.nan_to_num(-inside / np.abs(mean.slope(inner))), 1e-12 * width, width)
    # Each bracket moves outward until it holds the limit, or the curve ends. It halts at zero and
    # at the outer standards, so as not to leap over the narrowest part of the band.
    ends = mean.grid[[0, -1]]
    halts = np.unique(np.clip([*ends, 0.0, *curve.span], *ends))
    while rows.size:
        step[rows] *= np.where(step[rows] < 10 * width, 2, 50)
        below = halts.take(halts.searchsorted(inner[rows]) - 1, mode="clip")
        above = halts.take(halts.searchsorted(inner[rows], "right"), mode="clip")
        outer[rows] = np.clip(inner[rows] + sides[rows] * step[rows], below, above)
        beyond[rows] = excess(outer[rows], rows)
        rows = rows[(beyond[rows] < 0) & ~np.isin(outer[rows], ends)]
        inner[rows] = outer[rows]

    limits, closed = np.repeat(open_ends(curve), len(estimates)), np.flatnonzero(beyond >= 0)
    limits[closed] = find_roots(excess, (inner[closed], outer[closed]), closed)
    return limits.reshape(2, -1)


def fits_elsewhere(
    band: ReadingBand, limits: Array, readings: Array, tail: float, counts: Array
) -> Array:
    """Mark the readings that the band holds again at an outer standard beyond their limits."""
    ends = np.array(band.curve.span)[:, None]
    spread = band.at(np.repeat(ends, len(readings)), tail, np.tile(counts, 2))
    is_held = np.abs(spread.mean - np.tile(readings, 2)) < spread.margin
    return (is_held.reshape(2, -1) & ((ends < limits[0]) | (ends > limits[1]))).any(axis=0)


def open_ends(curve: Curve) -> Array:
    """Return the limits of an interval that never closes: 0 if the curve ends there, as logs do."""
    return np.where(np.array(curve.mean.ends) == 0, 0.0, [-np.inf, np.inf])
