"""The whitener of errors whose covariance is D½ R D½, with R in blocks by subject."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from sm_hetero.design.subjects import Subjects
from sm_hetero.errors import HeteroError
from sm_hetero.limits import BLOCK_CELLS, BLOCK_ROWS
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.system import System
from sm_hetero.linalg.whitener import Weights, Whitener

_CHUNK_CELLS = 400_000


@dataclass(frozen=True, eq=False)
class Mixing(ABC):
    """A matrix C that mixes the rows of each subject. Here the rows lie along the last axis."""

    subjects: Subjects

    @abstractmethod
    def times(self, values: Array) -> Array:
        """Return C times some values."""

    @abstractmethod
    def transposed(self, values: Array) -> Array:
        """Return C' times some values."""

    @abstractmethod
    def inverse(self, values: Array) -> Array:
        """Return C⁻¹ times some values."""

    @property
    @abstractmethod
    def log_det(self) -> float:
        """The log determinant of C'C."""

    def take(self, rows: Array) -> Mixing:
        """Return the mixing of some of the rows."""
        return replace(self, subjects=self.subjects.take(rows))


class Root(Mixing):
    """
    The mixing that makes errors with the correlation R independent: C R C' = I.

    The likelihood needs Aₐ = C (∂R/∂θₐ) C' for each parameter θₐ.
    """

    @abstractmethod
    def matrices(self, rows: Array) -> Array:
        """Return R for each line of ``rows``, which holds rows of one subject."""

    @abstractmethod
    def inverse_transposed(self, values: Array) -> Array:
        """Return the transpose of C⁻¹ times some values."""

    @abstractmethod
    def moved(self, direction: Array, white: Array) -> Array:
        """Return Σ directionₐ Aₐ times some whitened columns."""

    def changes(self, steps: Iterable[tuple[Array, Array]], white: Array) -> Iterator[Array]:
        """Yield A times some columns, for each change in the rows' log sd and in the parameters."""
        plain, dual = self.inverse(white), self.transposed(white)
        for of_log_sd, direction in steps:
            moved = self.times(of_log_sd * plain) + self.inverse_transposed(of_log_sd * dual)
            yield moved + self.moved(direction, white) if direction.any() else moved

    @abstractmethod
    def sums(self, chunks: Iterable[Array]) -> tuple[Array, Array]:
        """Sum over chunks of whitened columns f: each row's (C⁻¹f)(C'f), and each f'Aₐf."""

    @property
    @abstractmethod
    def traces(self) -> Array:
        """The trace of each Aₐ."""

    @abstractmethod
    def products(self, jacobian: Array) -> tuple[Array, Array, Array]:
        """Return J (R ∘ R⁻¹) J', J times the diagonal of each R⁻¹ ∂R/∂θₐ, and each tr(Aₐ Aᵦ)."""

    @property
    def least_eigenvalues(self) -> tuple[float, float]:
        """Those of any subject's R, and of R at every time, unless bounds keep them positive."""
        return np.inf, np.inf

    def independent_rows(self) -> tuple[Callable[[Array], Array], Array, Array | None]:
        """
        Return the whitened rows that leave-one-out weights are found for.

        They are given by a map from values, a row of the same subject for each, and the share of
        an observation that each stands for.
        """
        return self.times, np.arange(len(self.subjects.codes)), None

    def weighted(self, weights: Array) -> tuple[Root, Array]:
        """Turn a weight for each of those rows into a mixing and the weights that follow it."""
        return self, weights


def column_chunks(nobs: int, width: int) -> Iterator[slice]:
    """Cut the columns into chunks, so that work on them takes little memory."""
    size = max(_CHUNK_CELLS // max(nobs, 1), 1)
    return (slice(start, start + size) for start in range(0, width, size))


def by_columns(function: Callable[[Array], Array], values: Array, length: int) -> Array:
    """Apply a map of the last axis, which makes ``length`` rows, to values that have rows first."""
    if values.size <= _CHUNK_CELLS:
        return function(values.T).T
    columns = np.atleast_2d(values.T)
    found = np.empty((len(columns), length))
    for chunk in column_chunks(length, len(columns)):
        found[chunk] = function(columns[chunk])
    return found.T if values.ndim > 1 else found[0]


@dataclass(frozen=True, eq=False)
class Correlated(Whitener):
    """Weights the rows, mixes them within subjects, and may weight them again."""

    before: Weights
    mixing: Mixing
    after: Weights = field(default_factory=Weights)
    found: Array | None = None  # the leave-one-out weights that the last two were made from

    @classmethod
    def reweighted(cls, before: Weights, root: Root, found: Array | None) -> Correlated:
        """Return the whitener with a weight for each of the root's independent rows, if any."""
        if found is None:
            return cls(before, root)
        mixing, after = root.weighted(found)
        return cls(before, mixing, Weights(after), found)

    @property
    def blocks(self) -> Array:
        """Each row's subject."""
        return self.mixing.subjects.codes

    def _mixed(self, values: Array) -> Array:
        def mix(columns: Array) -> Array:
            return self.mixing.times(self.before.whiten(columns.T).T)

        return by_columns(mix, values, len(values))

    def unmixed(self, values: Array) -> Array:
        """Bring values from the rows that the kernel solves back to those of the data."""
        return self.before.unwhiten(by_columns(self.mixing.inverse, values, len(values)))

    def whiten(self, values: Array) -> Array:
        """Return W times some values."""
        return self.after.whiten(self._mixed(values))

    def unwhiten(self, values: Array) -> Array:
        """Return W⁻¹ times some values."""
        return self.unmixed(self.after.unwhiten(values))

    def transposed(self, values: Array) -> Array:
        """Return W' times some values."""
        mixed = by_columns(self.mixing.transposed, self.after.whiten(values), len(values))
        return self.before.whiten(mixed)

    def inverse_transposed(self, values: Array) -> Array:
        """Return the transpose of W⁻¹ times some values."""
        assert isinstance(self.mixing, Root)
        values = self.before.unwhiten(values)
        return self.after.unwhiten(by_columns(self.mixing.inverse_transposed, values, len(values)))

    @property
    def log_det(self) -> float:
        """The log determinant of V⁻¹."""
        return self.before.log_det + self.mixing.log_det + self.after.log_det

    def take(self, rows: Array) -> Whitener:
        """Return the whitener of some of the rows."""
        if not len(rows):
            return Weights(np.empty(0))
        return Correlated(self.before.take(rows), self.mixing.take(rows), self.after.take(rows))

    def row_weights(self, what: str) -> Array | None:
        """Refuse."""
        raise HeteroError(
            f"{what} takes the rows to be independent, but this fit has "
            f"correlation={self.mixing.subjects.correlation!r}. Use it on "
            "res.refit(correlation=None), whose errors are independent."
        )

    @property
    def precisions(self) -> Array:
        """One over each row's own variance."""
        return self.after.whiten(self.before.whiten(np.ones(len(self.blocks)))) ** 2

    def applied_to(self, system: System) -> System:
        """Mix the columns, and leave the later weights to the kernel."""
        subjects = self.mixing.subjects
        return system.mixed(self._mixed, subjects.lie_within, slice(None), self.after.values)

    def on_axes(self) -> Correlated:
        """Turn each subject's rows to the principal axes of its covariance, and weight them."""
        root, subjects = self.mixing, self.mixing.subjects
        if not self.after.is_identity:  # the weights were found for the rows as they are
            return self
        assert isinstance(root, Root)
        sizes, sd = subjects.groups.sizes, self.precisions**-0.5
        BLOCK_ROWS.check(sizes.max(), "CR2")
        BLOCK_CELLS.check(int(sizes @ sizes), "CR2")
        starts, variances = np.cumsum(sizes) - sizes, np.empty(len(sd))
        turn = sparse.csr_array((len(sd), len(sd)))
        for size in np.unique(sizes):
            rows = subjects.order[starts[sizes == size, None] + np.arange(size)]
            blocks = root.matrices(rows) * sd[rows][:, None] * sd[rows][..., None]
            variances[rows], axes = np.linalg.eigh(blocks)
            new, old = np.broadcast_arrays(rows[:, None], rows[..., None])
            turn += sparse.csr_array((axes.ravel(), (new.ravel(), old.ravel())), turn.shape)
        return Correlated(Weights(), _Rotation(subjects, turn), Weights(1 / variances))


@dataclass(frozen=True, eq=False)
class _Rotation(Mixing):
    matrix: sparse.csr_array

    def times(self, values: Array) -> Array:
        return values @ self.matrix.T

    def transposed(self, values: Array) -> Array:
        return values @ self.matrix

    def inverse(self, values: Array) -> Array:
        return self.transposed(values)

    @property
    def log_det(self) -> float:
        return 0.0
