"""
The normal likelihood of a variance function and a correlation together, full or restricted.

A position holds the variance function's coordinates, the log of a scale if it has none of its own,
and the correlations' z. In whitened rows, a change of parameter a changes the covariance by Aₐ.
With Q the orthonormal regressors and r the residuals, the gradient is (r'Aₐr + tr Q'AₐQ − tr Aₐ)/2.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.correlation.whitener import Correlated, Root, column_chunks
from sm_hetero.linalg.projection import AbsorbedProjection, Projection
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.system import System
from sm_hetero.linalg.whitener import Weights
from sm_hetero.variance.base import is_usable
from sm_hetero.variance.coordinates import Coordinates
from sm_hetero.variance.jacobian import Dense, Jacobian
from sm_hetero.variance.model import VarianceModel

# Past these sizes, the climb takes the variances and the correlations to be unrelated.
MOST_PARAMETERS, _MOST_CELLS = 60, 6_000_000
_NEARBY = 0.05  # in log variance or z: the information has hardly changed
_STEP = 1e-5  # of a difference of gradients, in standard errors


@dataclass(frozen=True, eq=False)
class Information:
    """The expected information of ML at one position, and the changes that it measures."""

    jacobian: Jacobian  # of the log variance
    root: Root
    slopes: Array  # of the correlations in their z; 0 for one that is held

    @cached_property
    def basis(self) -> Array:
        """Directions of the position that are independent and well scaled."""
        own = self.jacobian.basis
        own = np.eye(self.jacobian.rank) if own is None else own
        return block_diag(own, np.eye(len(self.slopes))[:, self.slopes != 0])

    def split(self, step: Array) -> list[Array]:
        """Return a step's parts for the variances and for the correlations."""
        return np.split(step, [step.shape[-1] - len(self.slopes)], axis=-1)

    @cached_property
    def matrix(self) -> Array:
        """The information along the :attr:`basis`: tr(Aₐ Aᵦ)/2."""
        turned = np.ascontiguousarray(np.asarray(self.jacobian.in_basis(self.jacobian.basis)).T)
        own, cross, squares = replace(self.root).products(turned)  # a copy, to keep no caches
        free = self.slopes != 0
        cross = (cross * self.slopes)[:, free]
        squares = (squares * np.outer(self.slopes, self.slopes))[np.ix_(free, free)]
        return np.block([[(own + turned @ turned.T) / 2, cross], [cross.T, squares]]) / 2

    @cached_property
    def _inverse(self) -> Array:
        return self.basis @ inverse_of(self.matrix) @ self.basis.T

    @cached_property
    def _affordable(self) -> Information | None:
        """The information with the scale for the only variance parameter, if they are too many."""
        count, nobs = self.jacobian.rank, len(self.root.subjects.codes)
        if count <= MOST_PARAMETERS and count * nobs <= max(_MOST_CELLS, nobs):
            return None
        return replace(self, jacobian=Dense(np.ones((nobs, 1))))

    def solve(self, gradient: Array) -> Array:
        """Return half of the scoring step, as a Jacobian's ``solve`` does."""
        if self._affordable is None:
            return gradient @ self._inverse / 2
        of_variances, rest = self.split(gradient)
        rest = rest @ self._affordable._inverse[1:, 1:] / 2
        return np.hstack([self.jacobian.solve(of_variances), rest])

    def scaled(self, free: Array) -> Information:
        """Hold the coordinates for which ``free`` is 0."""
        of_variances, rest = self.split(free)
        jacobian = self.jacobian if of_variances.all() else self.jacobian.scaled(of_variances)
        return Information(jacobian, self.root, self.slopes * rest.ravel())

    def largest_change(self, step: Array) -> Array:
        """Return the most that a step changes any row's log variance, or any z."""
        of_variances, rest = self.split(step)
        # Near a singular matrix, a small step in z changes the whitened rows much.
        free, matrix = rest[0, self.slopes != 0], (self._affordable or self).matrix
        own = matrix[len(matrix) - len(free) :, len(matrix) - len(free) :]
        size = max(
            *np.abs(rest[0]), np.sqrt(abs(free @ own @ free) / len(self.root.subjects.codes))
        )
        return np.maximum(self.jacobian.largest_change(of_variances), size)

    def changes(self, directions: Array, white: Array) -> Iterator[Array]:
        """Yield A times some whitened columns, for each of some directions of the position."""
        steps = (
            (self.jacobian.times(of_variances).ravel() / 2, rest * self.slopes)
            for of_variances, rest in map(self.split, directions)
        )
        return self.root.changes(steps, white)


def inverse_of(information: Array) -> Array:
    """Invert an information matrix, leaving out the directions that have none."""
    scales = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    vectors = vectors / scales[:, None]
    return vectors / np.where(values > 1e-13, values, np.inf) @ vectors.T


def _with_basis(resid: Array, projection: Projection) -> Iterator[Array]:
    """
    Yield residuals and the columns of the whole model's Q, a few at a time, along the last axis.

    The dummies of the first absorbed factor share no subject, so one column stands for them all.
    """
    x, root = projection.x, projection.root
    for chunk in column_chunks(len(x), root.shape[1] + 1):
        q = Projection(x, projection.weights, root[:, chunk]).rows().T
        yield q if chunk.stop <= root.shape[1] else np.vstack([q, resid])
    if isinstance(projection, AbsorbedProjection):
        first, later = projection.effects.basis_rows(np.arange(len(x)))
        yield first[None]
        yield from (later.T[chunk] for chunk in column_chunks(*later.shape))


@dataclass(frozen=True, eq=False)
class Height:
    """The log likelihood up to a constant, and its gradient, each with a leading axis of one."""

    position: Array
    value: Array  # minus infinity where the covariance is not positive definite
    gradient: Array


@dataclass(eq=False)
class JointLikelihood:
    """The likelihood of one response, in the form that ``climb`` takes."""

    system: System  # at the known weights
    correlation: CorrelationModel
    model: VarianceModel
    z: Array
    params: Array  # of the variance function: where it starts, or stays if it is known
    restricted: bool
    in_params: bool = False  # for inference: no coordinates but the parameters, or their logs
    _latest: Height | None = field(default=None, init=False)
    _measured: tuple[Array, Information] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        search, known = self.model.search(self.z), self.model.traits.known
        narrower, self.length = search.narrower, len(self.z)
        use_narrower = narrower is not None and narrower.on_bounds(self.params).any()
        self.own = narrower if narrower and use_narrower else search.coordinates
        if self.in_params and not self.own.linear:
            self.own = Coordinates()
        self.count = 0 if known else len(self.params)  # of the function's coordinates
        self.adds_scale = known or self.model.lacks_scale(self.params, self.z)

    @cached_property
    def coordinates(self) -> Coordinates:
        """The bounds of a position."""
        parameters = self.correlation.parameters

        def bounds(own: Array | float, scale: float, rest: float) -> Array:
            own = np.broadcast_to(own, len(self.params))[: self.count]
            return np.r_[own, [scale] * self.adds_scale, [rest] * len(parameters.labels)]

        lower = bounds(self.own.lower, -np.inf, parameters.lower)
        return Coordinates(lower, bounds(self.own.upper, np.inf, parameters.upper))

    def position(self, scale: float, correlations: Array) -> Array:
        """Return the position of the function's parameters, a scale, and some z."""
        own = self.own.position(self.params)[: self.count]
        return np.r_[own, [np.log(scale)] * self.adds_scale, correlations]

    def params_at(self, position: Array) -> Array:
        """Return the variance function's parameters."""
        return self.own.params(position[: self.count]) if self.count else self.params

    def correlations_at(self, position: Array) -> Array:
        """Return the correlations' z."""
        return position[self.count + self.adds_scale :]

    def whitener(self, position: Array) -> Correlated:
        """Return the whitener, less any scale that was added."""
        known = 1.0 if self.system.weights is None else self.system.weights
        weights = known / self.model.variances(self.params_at(position), self.z)
        return Correlated(Weights(weights), self.correlation.root(self.correlations_at(position)))

    def _variance_jacobian(self, position: Array) -> Jacobian:
        if not self.count:
            return Dense(np.ones((self.length, 1)))
        params = self.params_at(position)[None]
        jacobian = self.own.chain(self.model.jacobian(params, self.z), params)
        return jacobian.with_scale() if self.adds_scale else jacobian

    @cached_property
    def _fixed_jacobian(self) -> Jacobian | None:
        is_fixed = self.own.linear or not self.count
        return self._variance_jacobian(self.position(1.0, np.empty(0))) if is_fixed else None

    def information(self, position: Array, root: Root | None = None) -> Information:
        """Return the expected information of ML."""
        correlations = self.correlations_at(position)
        return Information(
            self._fixed_jacobian or self._variance_jacobian(position),
            root or self.correlation.root(correlations),
            self.correlation.parameters.slopes_at(correlations),
        )

    def jacobian(self, position: Array) -> Information:
        """Return the information at a position, or at one nearby where it is known already."""
        known = self._measured
        if known is None or known[1].largest_change(position - known[0]).max() > _NEARBY:
            self._measured = known = position.copy(), self.information(position[0])
        return known[1]

    def take(self, responses: Array) -> JointLikelihood:
        """Keep the one response."""
        return self

    def at(self, position: Array) -> Height:
        """Evaluate the likelihood and its gradient."""
        if self._latest is None or not np.array_equal(position, self._latest.position):
            try:
                with np.errstate(all="ignore"):
                    value, gradient = self._evaluate(position[0])
            except np.linalg.LinAlgError:
                value, gradient = -np.inf, position[0] * np.nan
            self._latest = Height(position.copy(), np.array([value]), gradient[None])
        return self._latest

    def _evaluate(self, position: Array) -> tuple[float, Array]:
        whitener = self.whitener(position)
        if not is_usable(np.asarray(whitener.before.values)):
            raise np.linalg.LinAlgError
        root, system = whitener.mixing, whitener.applied_to(self.system)
        assert isinstance(root, Root)
        solution = system.solve(polish=False)
        log_scale = position[self.count] if self.adds_scale else 0.0
        resid = solution.residuals(system.x, system.y) * np.exp(-log_scale / 2)
        deviance = self.length * log_scale - whitener.log_det + resid @ resid
        chunks: Iterable[Array] = [resid[None]]
        if self.restricted:
            deviance += solution.log_det - solution.rank * log_scale
            chunks = _with_basis(resid, system.projection(solution))
        shares, scores = root.sums(chunks)
        del system, chunks, resid  # before the Jacobian takes its share of memory
        here = self.information(position, root)
        of_variances = here.jacobian.transpose_times(shares - 1).ravel()
        gradient = np.r_[of_variances, (scores - root.traces) * here.slopes] / 2
        return (-deviance / 2 if np.isfinite(deviance + gradient.sum()) else -np.inf), gradient

    def free_information(self, position: Array, held: Array) -> Information:
        """Return the information with the marked correlations held, as those on a bound are."""
        free = np.r_[np.ones(self.count + self.adds_scale), ~held]
        return self.information(position).scaled(free)

    def observed(self, position: Array, expected: Information) -> Array:
        """Return the observed information along a basis, by differences of the exact gradient."""
        basis, here = expected.basis, self.at(position[None]).gradient[0]
        steps = _STEP / np.sqrt(expected.matrix.diagonal())
        moves = position + (basis * steps).T
        falls = np.array([here - self.at(moved[None]).gradient[0] for moved in moves])
        observed = falls @ basis / steps[:, None]
        return (observed + observed.T) / 2
