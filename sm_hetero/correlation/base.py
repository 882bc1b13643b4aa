"""What every correlation structure is, and a structure together with the rows that it is for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sm_hetero.correlation.whitener import Root
from sm_hetero.design.subjects import Subjects
from sm_hetero.errors import DataError, HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import describe_argument

FARTHEST = 7.25  # Fisher's z of a correlation that is 1e-6 short of its bound
_NEAR_BOUND = 2.0  # in z, so within about 5e-5


@dataclass(frozen=True)
class Parameters:
    """A structure's correlations on some rows. Each is estimated on the scale of Fisher's z."""

    labels: tuple[str, ...] = ("rho",)
    lower: float = -FARTHEST  # in z
    upper: float = FARTHEST
    size: int = 2  # of the largest set of rows that share it, which keeps it above -1/(size - 1)
    step: float = 1.0  # the time that it spans; it is reported for a time of 1

    def position_of(self, values: Array) -> Array:
        """Return the z of some correlations, held within its bounds."""
        with np.errstate(divide="ignore"):
            ratio = np.maximum(1 + (self.size - 1) * values, 0) / np.maximum(1 - values, 0)
            return np.clip(np.log(ratio) / 2, self.lower, self.upper)

    def values_at(self, position: Array) -> Array:
        """Return the correlations at some z."""
        return 1 - self.size / (np.exp(2 * np.minimum(position, 99)) + self.size - 1)

    def slopes_at(self, position: Array) -> Array:
        """Return the derivative of each correlation in its z."""
        growth, size = np.exp(2 * position), self.size
        return 2 * size * growth / (growth + size - 1) ** 2

    def reported(self, position: Array) -> pd.Series:
        """Return the correlations as the user sees them: for one unit of time."""
        values = self.values_at(np.maximum(position, 0 if self.lower == 0 else -np.inf))
        values = np.sign(values) * np.abs(values) ** (1 / self.step)
        return pd.Series(values, list(self.labels))

    def near_bounds(self, position: Array) -> Array:
        """Mark the correlations that have run to a bound."""
        lower = self.lower + (_NEAR_BOUND if self.lower else 0)
        return (position <= lower) | (position >= self.upper - _NEAR_BOUND)


class Correlation(ABC):
    """A pattern of correlation among the errors of each subject."""

    subject: Any
    time: Any
    _equation: ClassVar[str]
    _needs_order: ClassVar[bool] = True
    # Whether the whitened rows are one-step innovations, each with a variance of its own. Then the
    # correlation also fades with time, and so can be told from an effect for each subject.
    _has_innovations: ClassVar[bool] = False

    @abstractmethod
    def _parameters(self, subjects: Subjects) -> Parameters:
        """Describe the parameters, or refuse rows that cannot show them."""

    @abstractmethod
    def _start(self, subjects: Subjects, resid: Array) -> Array:
        """Return rough correlations from residuals whose mean square is 1."""

    @abstractmethod
    def _root(self, subjects: Subjects, values: Array) -> Root:
        """Return the whitening at some correlations, or raise ``LinAlgError`` if there is none."""

    def _require(self, *names: str) -> None:
        for name in names:
            if getattr(self, name) is None:
                raise HeteroError(f"{type(self).__name__} needs {name}: a column's name or values.")

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        shown = [
            ("time=" if name == "time" and self.subject is None else "") + describe_argument(spec)
            for name, spec in given.items()
            if spec is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, eq=False)
class CorrelationModel:
    """A structure on some rows, as the rest of the package uses it. A *position* is in z."""

    subjects: Subjects

    @property
    def structure(self) -> Correlation:
        """The structure, as the user gave it."""
        assert isinstance(self.subjects.correlation, Correlation)
        return self.subjects.correlation

    @property
    def equation(self) -> str:
        """What the summary says that the correlation is."""
        return self.structure._equation

    @property
    def has_innovations(self) -> bool:
        """Whether each whitened row is the new error of one row of the data."""
        return self.structure._has_innovations

    @cached_property
    def parameters(self) -> Parameters:
        """The labels, bounds and scale of the correlations."""
        if not self.subjects.is_later.any():
            raise DataError(
                f"No subject of {self.structure!r} has two rows, so there is no correlation to "
                "estimate. Check the subject, or leave out correlation=."
            )
        return self.structure._parameters(self.subjects)

    def start(self, resid: Array) -> Array:
        """Return a position to climb from, given standardized residuals."""
        values = self.structure._start(self.subjects, resid / np.sqrt(np.mean(resid**2)))
        return self.parameters.position_of(values)

    def root(self, position: Array) -> Root:
        """Return the whitening at a position."""
        return self.structure._root(self.subjects, self.parameters.values_at(position))
