"""
The covariance V of the errors, up to a scale, held as a map W with W'W = V⁻¹.

Whitened errors are independent and alike, so all that follows a fit reads the whitened rows. Values
have a row for each row of the data, and may have columns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import sum_of_logs, total_ss, whiten
from sm_hetero.linalg.system import System


class Whitener(ABC):
    """What a fit knows of its errors."""

    is_absolute: bool = False  # whether it is V itself, so that there is no scale to estimate

    @abstractmethod
    def whiten(self, values: Array) -> Array:
        """Return W times some values."""

    @abstractmethod
    def unwhiten(self, values: Array) -> Array:
        """Return W⁻¹ times some values."""

    @abstractmethod
    def transposed(self, values: Array) -> Array:
        """Return W' times some values."""

    @abstractmethod
    def inverse_transposed(self, values: Array) -> Array:
        """Return the transpose of W⁻¹ times some values."""

    @property
    @abstractmethod
    def log_det(self) -> float:
        """The log determinant of V⁻¹."""

    @property
    def is_identity(self) -> bool:
        """Whether the errors are taken to be independent and alike as they are."""
        return False

    @abstractmethod
    def take(self, rows: Array) -> Whitener:
        """Return the whitener of some of the rows."""

    @abstractmethod
    def row_weights(self, what: str) -> Array | None:
        """Return a weight for each row, or refuse ``what`` if weights do not tell the whole."""

    @property
    @abstractmethod
    def precisions(self) -> Array | None:
        """One over each row's own variance, whatever its correlation with others; None for ones."""

    @abstractmethod
    def applied_to(self, system: System) -> System:
        """Return the problem that the kernel is to solve, given that at the known weights."""

    @property
    def blocks(self) -> Array | None:
        """Each row's block of rows that are correlated; None if all are independent."""
        return None

    def unmixed(self, values: Array) -> Array:
        """Bring values from the rows that the kernel solves back to those of the data."""
        return values

    def on_axes(self) -> Whitener:
        """Return a whitener of the same errors whose rows are orthogonal, as CR2 needs."""
        return self

    def total_ss(self, y: Array, centred: bool) -> float:
        """Return the whitened sum of squares, about the best constant if ``centred``."""
        white = self.whiten(y - y.mean() if centred else y)
        if centred:
            ones = self.whiten(np.ones(len(y)))
            white -= ones * (ones @ white / (ones @ ones))
        return float(white @ white)


@dataclass(frozen=True, eq=False)
class Weights(Whitener):
    """Independent errors, whose variances are one over some weights; None stands for ones."""

    values: Array | None = None
    is_absolute: bool = False

    def whiten(self, values: Array) -> Array:
        """Multiply each row by the root of its weight."""
        return whiten(values.T, self.values).T

    def unwhiten(self, values: Array) -> Array:
        """Divide each row by the root of its weight."""
        return values if self.values is None else (values.T / np.sqrt(self.values)).T

    # A diagonal matrix is its own transpose.
    transposed = whiten
    inverse_transposed = unwhiten

    @property
    def log_det(self) -> float:
        """The sum of the logs of the weights."""
        return sum_of_logs(self.values)

    @property
    def is_identity(self) -> bool:
        """Whether there are no weights."""
        return self.values is None

    def take(self, rows: Array) -> Weights:
        """Return the whitener of some of the rows."""
        return self if self.values is None else replace(self, values=self.values[rows])

    def row_weights(self, what: str) -> Array | None:
        """Return the weights."""
        return self.values

    @property
    def precisions(self) -> Array | None:
        """The weights."""
        return self.values

    def applied_to(self, system: System) -> System:
        """Hand the weights to the kernel, which whitens a block of rows at a time."""
        return system.at(self.values)

    def total_ss(self, y: Array, centred: bool) -> float:
        """Sum a block of rows at a time, with no whitened copy."""
        return total_ss(y, self.values, centred)
