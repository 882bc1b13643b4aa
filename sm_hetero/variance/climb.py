"""
Maximizes a likelihood by climbing it, for one response or for many at once.

The method is L-BFGS that starts each step from the expected information where it stands, and
measures the step in log variance, so that the units do not matter. scipy's L-BFGS-B does nearly as
well from a well-scaled start (tests/studies/convergence.py), but takes one problem at a time, which
makes a bootstrap several times slower.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import FixedResiduals
from sm_hetero.progress import progress
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.likelihood import Likelihood, LikelihoodValue
from sm_hetero.variance.model import VarianceModel

# These three are changes in a row's log variance.
_LONGEST_STEP = 3.0
_NEARBY = 0.5  # past it, the curvature that was learned of a nonlinear function is out of date
_CLOSE_ENOUGH_IF_STALLED = 1e-5

_MEMORY = 12
_TRIALS = 20

# A step, the fall of the gradient along it, and one over their product (0 to ignore the pair).
_History = list[tuple[Array, Array, Array]]


class Metric(Protocol):
    """The expected information, as a ``Jacobian`` gives it."""

    def solve(self, gradient: Array, /) -> Array:
        """Return half of the scoring step."""

    def scaled(self, free: Array, /) -> Metric:
        """Hold the coordinates that are marked by 0."""

    def largest_change(self, step: Array, /) -> Array:
        """Return the size of a step."""


class Surface(Protocol):
    """A likelihood: of the variances alone, or of a correlation too."""

    @property
    def coordinates(self) -> Coordinates:
        """How positions relate to parameters, and their bounds."""

    @property
    def length(self) -> int:
        """The number of rows."""

    def at(self, position: Array) -> Any:
        """Return the ``position``, with the ``value`` and ``gradient`` there."""

    def jacobian(self, position: Array) -> Metric:
        """Return the information at a position."""

    def take(self, responses: Array) -> Surface:
        """Keep the responses that are marked."""


@dataclass(frozen=True, eq=False)
class Summit:
    """Where each response's climb ended."""

    params: Array
    value: Array
    iterations: Array
    converged: Array


@dataclass(frozen=True, eq=False)
class _Point:
    position: Array
    value: Array
    gradient: Array

    def take(self, responses: Array) -> _Point:
        return _Point(self.position[responses], self.value[responses], self.gradient[responses])


def climb(
    likelihood: Surface,
    start: Array,
    maxiter: int,
    tol: float,
    check: Callable[[LikelihoodValue], None] | None = None,
    share: float = 0.0,
) -> Summit:
    """
    Climb from a row of parameters for each response. ``check`` sees each step, and may raise.

    The climb ends once a step would be under ``tol``, or under that ``share`` of the first.
    """
    coordinates, count = likelihood.coordinates, len(start)
    with np.errstate(all="ignore"):
        first = likelihood.at(
            np.clip(coordinates.position(start), coordinates.lower, coordinates.upper)
        )
    point = _Point(first.position, first.value, first.gradient)
    position, value = point.position.copy(), point.value.copy()
    iterations, converged = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
    active, stalled = np.arange(count), np.zeros(count, dtype=bool)
    history: _History = []
    for iteration in progress(range(1, maxiter + 1), "likelihood", "step"):
        with np.errstate(all="ignore"):
            direction, length = _direction(likelihood, point, history)
        if iteration == 1:
            short = np.fmax(tol, share * np.minimum(length, _LONGEST_STEP))
        iterations[active] = iteration
        converged[active] = length < np.where(stalled, _CLOSE_ENOUGH_IF_STALLED, short[active])
        going = (length >= short[active]) & ~stalled
        if not going.any():
            break
        if not going.all():
            likelihood, point, active = likelihood.take(going), point.take(going), active[going]
            direction, length = direction[going], length[going]
            history = [(a[going], b[going], c[going]) for a, b, c in history]
        with np.errstate(all="ignore"):
            following, size = _line_search(likelihood, point, direction, _LONGEST_STEP / length)
        stalled = fresh = size == 0
        if stalled.any():  # one that has a history tries again without it
            stalled = stalled & ~np.any([inverse[:, 0] for *_, inverse in history], axis=0)
        if not coordinates.linear:
            fresh = fresh | (size * length > _NEARBY)
        history = _remember(history, point, following, fresh)
        point = following
        position[active], value[active] = point.position, point.value
        if check is not None:
            check(likelihood.at(point.position))
    return Summit(coordinates.params(position), value, iterations, converged)


def _remember(history: _History, old: _Point, new: _Point, fresh: Array) -> _History:
    """Add a step to the history, and forget all of it for the responses that start afresh."""
    step, fall = new.position - old.position, old.gradient - new.gradient
    curvature = _dot(step, fall)
    history = [
        *history[1 - _MEMORY :],
        (step, fall, 1 / np.where(curvature > 0, curvature, np.inf)),
    ]
    if fresh.any():
        history = [(a, b, np.where(fresh[:, None], 0.0, c)) for a, b, c in history]
    return [] if fresh.all() else history


def _dot(left: Array, right: Array) -> Array:
    return np.add.reduce(left * right, 1, keepdims=True)


def _direction(likelihood: Surface, point: _Point, history: _History) -> tuple[Array, Array]:
    """Return the step to try, and the most that it changes a log variance; NaN if there is none."""
    possible = np.isfinite(point.value)
    if not possible.any():
        return point.gradient, np.full(len(possible), np.nan)
    jacobian, coordinates = likelihood.jacobian(point.position), likelihood.coordinates
    if coordinates.bounded:
        direction = _within_bounds(jacobian, point, history, coordinates)
    else:
        direction = _quasi_newton(jacobian, point.gradient, history)
    return direction, np.where(possible, jacobian.largest_change(direction), np.nan)


def _within_bounds(
    jacobian: Metric, point: _Point, history: _History, coordinates: Coordinates
) -> Array:
    """Return a direction that holds each coordinate which would otherwise cross its bound."""
    position, gradient = point.position, point.gradient
    outward = 1.0 * (position >= coordinates.upper) - (position <= coordinates.lower)
    free = ~(outward * gradient > 0) & np.less(coordinates.lower, coordinates.upper)
    while True:
        pairs = [
            (step, fall * free, inverse * ~(step * ~free).any(axis=1, keepdims=True))
            for step, fall, inverse in history
        ]
        movable = jacobian if free.all() else jacobian.scaled(1.0 * free)
        direction = _quasi_newton(movable, gradient * free, pairs) * free
        crossing = outward * direction > 0
        if not crossing.any():
            return direction
        free &= ~crossing


def _quasi_newton(jacobian: Metric, gradient: Array, history: _History) -> Array:
    """Apply the two loops of L-BFGS around the inverse of the expected information, J'J / 2."""
    shares = []
    for step, fall, inverse in reversed(history):
        shares.append(_dot(step, gradient) * inverse)
        gradient = gradient - shares[-1] * fall
    direction = 2 * jacobian.solve(gradient)
    for (step, fall, inverse), share in zip(history, reversed(shares), strict=True):
        direction = direction + step * (share - _dot(fall, direction) * inverse)
    return direction


def _line_search(
    likelihood: Surface, point: _Point, direction: Array, longest: Array
) -> tuple[_Point, Array]:
    """Find steps that meet Wolfe's conditions, by doubling and bisection; 0 if none does."""
    coordinates, count = likelihood.coordinates, len(direction)
    bound, room = point.position, np.full(direction.shape, np.inf)
    if coordinates.bounded:
        bound = np.where(direction > 0, coordinates.upper, coordinates.lower)
        room = np.where(direction == 0, np.inf, (bound - point.position) / direction)
        longest = np.minimum(longest, room.min(axis=1))
    slope = _dot(point.gradient, direction)[:, 0]
    # Near the top the gain is below rounding, and only the slope can be trusted.
    rounding = 1e-11 * (np.abs(point.value) + likelihood.length)
    short, long, size = np.zeros(count), np.full(count, np.inf), np.minimum(1.0, longest)
    best, searching = None, np.ones(count, dtype=bool)
    for _ in range(_TRIALS):
        which = np.flatnonzero(searching)
        moved = np.where(size[:, None] >= room, bound, point.position + size[:, None] * direction)
        trial = likelihood.take(searching).at(moved[which])
        turn = _dot(trial.gradient, direction[which])[:, 0] / slope[which]
        gain = (trial.value - point.value[which]) / rounding[which]
        better = (gain > 1) | ((gain > -1) & (turn > -0.9))
        if best is None:
            if (better & (turn <= 0.9)).all():  # as the first try usually is
                return _Point(trial.position, trial.value, trial.gradient), size
            best = point.take(which)
        taken, refused = which[better], which[~better]
        best.position[taken], best.gradient[taken] = trial.position[better], trial.gradient[better]
        best.value[taken], short[taken] = trial.value[better], size[taken]
        long[refused] = size[refused]
        searching[taken] = (turn[better] > 0.9) & (size[taken] < longest[taken])
        if not searching.any():
            break
        size = np.where(long == np.inf, np.minimum(2 * size, longest), (short + long) / 2)
    return best or point, short


def fit_to_squares(
    model: VarianceModel,
    z: Array,
    squares: Array,
    start: Array,
    counts: Array | None = None,
    maxiter: int = 200,
    tol: float = 1e-8,
) -> Summit:
    """
    Fit a function to squared residuals by gamma likelihood, which is the normal one of their roots.

    ``squares`` and ``start`` have a leading axis of responses, and ``start`` must give positive
    variances. A square has the mean ``counts`` times its row's variance, and weighs that much.
    A function that lacks a scale is fitted up to a factor.
    """
    return climb(likelihood_of_squares(model, z, squares, start, counts), start, maxiter, tol)


def likelihood_of_squares(
    model: VarianceModel, z: Array, squares: Array, start: Array, counts: Array | None
) -> Likelihood:
    """Return the likelihood that :func:`fit_to_squares` climbs."""
    if counts is not None and counts.shape[:-1] == (1,):
        counts = counts[0]
    rows, free_scale = FixedResiduals(np.sqrt(squares), counts), model.lacks_scale(start, z)
    return Likelihood(model, z, rows, free_scale=free_scale)
