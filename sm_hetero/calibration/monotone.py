"""
A monotone function of one number, known only by its values, and its inverse.

It is followed outward from the data until it turns back, stops being defined, or is too far out to
matter. So a log ends at zero and a parabola at its vertex, without either being recognized.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import elementwise

from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import EPS, Array

Function = Callable[[Array], Array]

_ROUNDING = 1e-12
_REACH = 2.0 ** np.arange(-8, 40, 0.25)  # steps beyond the data, as multiples of their range
_TOWARD_ZERO = 2.0 ** -np.arange(0.25, 60, 0.25)
# Rules for a derivative: where to look, in steps, and the weights in twelfths.
_CENTRAL = np.array([[-2, -1, 1, 2], [1, -8, 8, -1]])
_ONE_SIDED = np.array([[0, 1, 2, 3, 4], [-25, 48, -36, 16, -3]])


def find_roots(function: Callable[..., Array], ends: tuple[Array, Array], *args: Array) -> Array:
    """Solve ``function(x, *args) = 0`` between each pair of ends."""
    tolerances = {"xrtol": 128 * EPS, "xatol": EPS * np.abs(np.subtract(*ends)).min(initial=1)}
    found = elementwise.find_root(function, ends, args=args, tolerances=tolerances)
    # If an end is the root, rounding may give it the sign of the other end.
    nearer = np.where(np.less(*np.abs(found.f_bracket)), *found.bracket)
    return np.where(found.status == -1, nearer, found.x)


@dataclass(frozen=True, eq=False)
class Monotone:
    """A function, tabulated over the whole stretch around the data on which it is monotone."""

    function: Function
    data: Array  # the distinct values at which it was observed, in order
    grid: Array
    heights: Array
    direction: float  # 1 if it rises and -1 if it falls
    ends: tuple[float, float]  # of the stretch; infinite where no end was found

    @classmethod
    def trace(cls, function: Function, data: Array) -> Monotone | None:
        """Follow a function; return None if it is not strictly monotone across the data."""
        data = np.unique(data)
        low, high = data[0], data[-1]
        inside = grid_across(data)
        heights = function(inside)
        if low == high or not np.isfinite(heights).all():
            return None
        direction, noise = float(np.sign(heights[-1] - heights[0])), _noise(heights)
        rises, is_wide = direction * np.diff(heights), np.diff(inside) > 1e-3 * (high - low)
        if (rises < -noise).any() or (rises[is_wide] <= 0).any() or np.ptp(heights) <= noise:
            return None

        (below, above), resolution = _steps_outward(low, high), _ROUNDING * (high - low)
        below, first = _follow(lambda x: -direction * function(x), low, below, noise, resolution)
        above, last = _follow(lambda x: direction * function(x), high, above, noise, resolution)
        grid = np.unique(np.concatenate([below, inside, above]))
        return cls(function, data, grid, function(grid), direction, (first, last))

    def invert(self, targets: Array) -> Array:
        """Return where the function equals each target; NaN if it does so nowhere."""
        rising = np.maximum.accumulate(self.direction * self.heights)
        wanted = self.direction * targets
        reached = np.flatnonzero((wanted >= rising[0]) & (wanted <= rising[-1]))
        right = np.maximum(np.searchsorted(rising, wanted[reached]), 1)
        found = np.full(len(targets), np.nan)
        found[reached] = find_roots(
            lambda x, target: self.function(x) - target,
            (self.grid[right - 1], self.grid[right]),
            targets[reached],
        )
        return found

    def invert_or_end(self, targets: Array) -> Array:
        """Invert, giving the nearer end of the stretch for a target that is never reached."""
        found = self.invert(targets)
        is_above = self.direction * targets > self.direction * self.heights[len(self.grid) // 2]
        end = np.where(is_above, self.ends[1], self.ends[0])
        return np.where(np.isnan(found) & ~np.isnan(targets), end, found)

    def slope(self, x: Array) -> Array:
        """Return the derivative, by differences that stay within the stretch."""
        slopes, known = np.full(len(x), np.nan), np.flatnonzero(np.isfinite(x))
        x, low, high = x[known], self.data[0], self.data[-1]
        size = np.maximum(np.abs(x), np.abs(self.data[self.data != 0]).min())
        size = np.minimum(size, np.maximum(high - x, x - low))
        below, above = x - self.grid[0], self.grid[-1] - x
        step = 1e-3 * np.minimum(size, np.minimum(below, above))
        found, is_clear = self._difference(x, step, _CENTRAL)
        # Hard by an end, a step that fits on both sides is lost in rounding.
        if (rows := np.flatnonzero(~is_clear)).size:
            inward = 1e-3 * size * np.where(below < above, 1, -1)
            found[rows] = self._difference(x[rows], inward[rows], _ONE_SIDED)[0]
        slopes[known] = found
        return slopes

    def _difference(self, x: Array, step: Array, stencil: Array) -> tuple[Array, Array]:
        """Return a difference quotient, and whether it stands clear of rounding."""
        offsets, weights = stencil
        points = x + step * offsets[:, None]
        heights = self.function(points.ravel()).reshape(points.shape)
        with np.errstate(all="ignore"):
            change = weights @ heights / 12
            return change / step, np.abs(change) > 1e-9 * np.abs(heights[0])


def defined_between(function: Function, data: Array) -> tuple[float, float]:
    """Return the furthest points on each side of the data up to which a function is finite."""
    low, high = data.min(), data.max()

    def level(x: Array) -> Array:
        return np.where(np.isfinite(function(x)), 0.0, np.nan)

    below, above = (
        _follow(level, start, steps, 0.0, _ROUNDING * (high - low))[0]
        for start, steps in zip((low, high), _steps_outward(low, high), strict=True)
    )
    return below[-1], above[-1]


def _steps_outward(low: float, high: float) -> tuple[Array, Array]:
    """Return ever wider steps below the data and above them, with fine ones toward zero."""
    reach = (high - low) * _REACH
    steps = np.unique(np.concatenate([low - reach, high + reach, low * _TOWARD_ZERO, [0.0]]))
    return steps[steps < low][::-1], steps[steps > high]


def _noise(heights: Array) -> float:
    return _ROUNDING * float(np.abs(heights).max())


def grid_across(data: Array) -> Array:
    """Space points evenly, and also evenly in the log, for data that span decades."""
    parts = [np.linspace(data[0], data[-1], 129), data[:: 1 + len(data) // 128]]
    if len(positive := data[data > 0]):
        parts.append(np.geomspace(positive[0], positive[-1], 129))
    return np.unique(np.concatenate(parts))


def _follow(
    rising: Function, start: float, steps: Array, noise: float, resolution: float
) -> tuple[Array, float]:
    """Walk from ``start`` while a function rises; return the points passed, and where it ended."""
    passed, points = [], np.concatenate([[start], steps])
    count = _count_rising(rising, points, noise)
    if count == len(points):
        return points, float(np.copysign(np.inf, points[-1] - start))
    # The last good point may be just past a turn, so look again from the one before it.
    for _ in range(12):
        back = max(count - 2, 0)
        if count == len(points) or abs(points[count] - points[count - 1]) < resolution:
            break
        passed.append(points[:back])
        last_good, points = points[count - 1], np.linspace(points[back], points[count], 33)
        points[np.abs(points - last_good).argmin()] = last_good
        count = _count_rising(rising, points, noise)
    end = float(points[count - 1])
    return np.concatenate([*passed, points[:count]]), 0.0 if abs(end) < resolution else end


def _count_rising(function: Function, points: Array, noise: float) -> int:
    """Count the leading points over which a function is finite and does not fall."""
    heights = _while_defined(function, points)
    with np.errstate(invalid="ignore"):
        stops = ~np.isfinite(heights[1:]) | (np.diff(heights) < -noise)
    return 1 + int(np.argmax(stops)) if stops.any() else len(heights)


def _while_defined(function: Function, points: Array) -> Array:
    """Evaluate up to the first point that a function refuses, as a spline does past its knots."""
    try:
        return function(points)
    except HeteroError:
        if len(points) == 1:
            return np.empty(0)
    first, second = np.array_split(points, 2)
    heights = _while_defined(function, first)
    if len(heights) < len(first):
        return heights
    return np.concatenate([heights, _while_defined(function, second)])
