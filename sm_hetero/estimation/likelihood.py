"""
Normal maximum likelihood and REML for a log variance that is linear in its parameters.

The coefficients are profiled out. The rest is L-BFGS started from the expected information, with
every step measured in log variance, so neither starting values nor the units matter.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.rows import leverage, orthonormal_blocks, row_norms_squared
from sm_hetero.linalg.solve import solve, solve_r

MAX_LOG_STEP = 3.0
_MEMORY = 12
_STALLED_BUT_CLOSE = 1e-5


class Structure(Protocol):
    """The matrix Z of ``ln variance = Z @ theta``, which for groups is never formed."""

    @property
    def totals(self) -> Array:
        """Z's column sums over the observations."""

    def expand(self, theta: Array) -> Array:
        """Return ``Z @ theta``."""

    def reduce(self, values: Array) -> Array:
        """Return ``Z.T @ values``."""

    def solve(self, vector: Array) -> Array:
        """Return the pseudo-inverse of Z'Z, over the observations, times a vector."""


@dataclass(frozen=True)
class Indicators:
    """Z for groups. ``totals`` counts observations even if the rows stand for more than one."""

    codes: Array
    totals: Array

    def expand(self, theta: Array) -> Array:
        """Return ``Z @ theta``."""
        return theta[self.codes]

    def reduce(self, values: Array) -> Array:
        """Return ``Z.T @ values``."""
        return np.bincount(self.codes, values)

    def solve(self, vector: Array) -> Array:
        """Divide by the group sizes."""
        return vector / self.totals


@dataclass(frozen=True)
class Dense:
    """Z as a matrix, with a root of the pseudo-inverse of Z'Z."""

    z: Array
    root: Array
    totals: Array

    @classmethod
    def of(cls, z: Array) -> Dense:
        """Factor a matrix."""
        return cls(z, solve_r(r_factor(z, z[:, 0])).root, z.sum(axis=0))

    def start(self, squares: Array) -> Array:
        """Return a constant variance, moved by a few scoring steps on fixed squared residuals."""
        theta = self.solve(self.totals) * np.log(squares.mean())
        # These steps cost little beside a fit, but with few rows they would chase noise.
        for _ in range(6 if len(squares) > 500 * len(theta) else 0):
            step = self.solve(self.reduce(squares * np.exp(-self.expand(theta))) - self.totals)
            theta = theta + step / max(1.0, np.abs(self.expand(step)).max() / MAX_LOG_STEP)
        return theta

    def expand(self, theta: Array) -> Array:
        """Return ``Z @ theta``."""
        return theta @ self.z.T

    def reduce(self, values: Array) -> Array:
        """Return ``Z.T @ values``."""
        return values @ self.z

    def solve(self, vector: Array) -> Array:
        """Return the pseudo-inverse of Z'Z times a vector."""
        return vector @ self.root @ self.root.T


@dataclass(frozen=True)
class Point:
    """The likelihood, up to a constant, at one value of the variance parameters."""

    theta: Array
    value: float
    gradient: Array
    weights: Array
    root: Array
    hat: Array | None


@dataclass(frozen=True)
class Likelihood:
    """The profile likelihood of some rows. ``y`` should be residuals, for their small size."""

    x: Array
    y: Array
    known: Array | None
    structure: Structure
    restricted: bool

    def at(self, theta: Array) -> Point:
        """Evaluate the likelihood and its gradient."""
        weights = np.exp(-self.structure.expand(theta))
        weights = weights if self.known is None else weights * self.known
        fit = solve(self.x, self.y, weights, polish=False)
        explained = weights * fit.residuals(self.x, self.y) ** 2
        deviance, hat = self.structure.totals @ theta + fit.ssr, None
        if self.restricted:
            hat = leverage(self.x, weights, fit.root)
            deviance, explained = deviance + fit.log_det, explained + hat
        gradient = (self.structure.reduce(explained) - self.structure.totals) / 2
        return Point(theta, -deviance / 2, gradient, weights, fit.root, hat)

    def maximize(
        self, start: Array, maxiter: int, tol: float, check: Callable[[Point], None]
    ) -> tuple[Point, int, bool]:
        """Return the last point, the iterations and whether it converged; ``check`` may raise."""
        point = self.at(start)
        history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        for iteration in range(1, maxiter + 1):
            direction = self._direction(point.gradient, history)
            length = float(np.abs(self.structure.expand(direction)).max())
            if length < tol:
                return point, iteration, True
            following = self._line_search(point, direction, MAX_LOG_STEP / length)
            if following is None and not history:
                return point, iteration, length < _STALLED_BUT_CLOSE
            if following is None:
                history.clear()
                continue
            step, change = following.theta - point.theta, point.gradient - following.gradient
            if step @ change > 0:
                history.append((step, change))
            point = following
            check(point)
        return point, maxiter, False

    def _direction(self, gradient: Array, history: deque[tuple[Array, Array]]) -> Array:
        shares = []
        for step, change in reversed(history):
            shares.append(step @ gradient / (step @ change))
            gradient = gradient - shares[-1] * change
        direction = 2 * self.structure.solve(gradient)
        for (step, change), share in zip(history, reversed(shares), strict=True):
            direction = direction + step * (share - change @ direction / (step @ change))
        return direction

    def _line_search(self, point: Point, direction: Array, longest: float) -> Point | None:
        """Find a step that meets Wolfe's conditions, by doubling and bisection."""
        slope = point.gradient @ direction
        # Near the top the gain is below rounding, and only the slope can be trusted.
        rounding = 1e-11 * (abs(point.value) + len(self.y))
        short, long, size, best = 0.0, np.inf, min(1.0, longest), None
        for _ in range(20):
            trial = self.at(point.theta + size * direction)
            new_slope = trial.gradient @ direction
            gain = trial.value - point.value
            if not (gain > rounding or (gain > -rounding and new_slope > -0.9 * slope)):
                long = size
            elif new_slope > 0.9 * slope and size < longest:
                short, best = size, trial
            else:
                return trial
            size = min(2 * size, longest) if long == np.inf else (short + long) / 2
        return best


def reml_information(
    x: Array, weights: Array, root: Array, z: Array, count: int
) -> tuple[Array, Array]:
    """
    Return the expected REML information for theta, and each parameter's Q' diag(z_a) Q.

    ``z`` is a matrix of ``count`` columns, or each row's group number.
    """
    rank = root.shape[1]
    moments, direct = np.zeros((count, rank, rank)), np.zeros((count, count))
    for rows, q in orthonormal_blocks(x, weights, root):
        block, share = z[rows], 1 - 2 * row_norms_squared(q)
        if z.ndim == 1:
            direct[np.diag_indices(count)] += np.bincount(block, share, minlength=count)
            for group in np.unique(block):
                members = q[block == group]
                moments[group] += members.T @ members
        else:
            direct += block.T @ (block * share[:, None])
            moments += [q.T @ (q * column[:, None]) for column in block.T]
    flat = moments.reshape(count, -1)
    return (direct + flat @ flat.T) / 2, moments
