"""
A covariance of the coefficients, with the degrees of freedom that go with it.

It is held in the orthonormal basis Q of the whitened regressors, where it is well conditioned even
if the coefficients' own covariance is not. A *direction* is a contrast written in that basis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.estimation.absent_rows import Absent
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.progress import progress

# A variance this far below the largest of a covariance is rounding error.
NO_VARIANCE = 1e-13
_ANY_SHARE = 1e-14
_ONE_DF = 1 - 1e-6  # a group of two rows has one degree of freedom, but for rounding


class SingularTestError(EstimationError):
    """A joint test of more restrictions than the covariance has information on."""


@dataclass(frozen=True)
class Doubt:
    """Why a standard error cannot be trusted, what is wrong with it, and what to do."""

    cause: str
    verdict: str
    remedy: str

    def about(self, cov_type: str, subject: str) -> str:
        """Word the warning."""
        return (
            f"{self.cause} So the {cov_type} standard error {self.verdict} for {subject}; "
            f"{self.remedy}."
        )


_NEGATIVE = Doubt(
    "The covariance gives a negative variance.",
    "is NaN",
    "cluster one way, or use the Bartlett kernel",
)
_ZERO = Doubt(
    "The residuals behind an estimate are all zero, or cancel in each cluster or period.",
    "is zero but for rounding",
    "do not rely on such a test or interval",
)
_TOO_MANY_RESTRICTIONS = Doubt(
    "Under one degree of freedom is left.", "is too uncertain", "test fewer restrictions at once"
)


@dataclass(frozen=True, eq=False)
class BlindSpot:
    """Patterns of errors, in the basis Q, that move the estimates and leave no residual."""

    patterns: Array
    doubt: Doubt
    share: float = _ANY_SHARE  # of a contrast's variance, past which they matter
    withholds: bool = False  # whether such a variance is NaN

    def hides_any(self, basis: Array) -> bool:
        """Tell whether it affects any combination of some orthonormal directions."""
        return bool(np.linalg.norm(basis @ self.patterns.T, 2) ** 2 > self.share)


class DegreesOfFreedom(Protocol):
    """A small-sample rule under which each contrast has its own degrees of freedom."""

    @property
    def too_few(self) -> Doubt | None:
        """What to say of a contrast with under one df; None if the rule never gives so few."""

    def single(self, directions: Array) -> Array:
        """Return the df of each direction."""

    def joint(self, basis: Array) -> tuple[float, float]:
        """Return what to multiply the Wald F of orthonormal directions by, and its df."""


class RuleWithoutData:
    """Stands for a small-sample rule once the data that it needs are gone."""

    too_few = None

    def single(self, directions: Array) -> Array:
        """Refuse."""
        Absent.require()

    def joint(self, basis: Array) -> tuple[float, float]:
        """Refuse."""
        Absent.require()


@dataclass(frozen=True)
class Wald:
    """A joint test's chi-squared statistic, and how to read it as an F."""

    chi2: float
    rank: int
    df: float
    factor: float = 1.0
    warning: str = ""  # why it cannot be trusted

    @property
    def fvalue(self) -> float:
        """The F statistic."""
        return self.factor * self.chi2 / self.rank


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance ``root @ inner @ root.T``, and how to read it."""

    name: str
    root: Array
    inner: Array
    description: str
    use_t: bool
    df: float  # for every contrast, unless there is a rule
    rule: DegreesOfFreedom | None = None
    spots: tuple[BlindSpot, ...] = ()
    floor: float = 0.0  # a variance below it, along a unit direction, is rounding error
    warning: str = ""  # about the coefficients

    @cached_property
    def matrix(self) -> Array:
        """The covariance of the coefficients."""
        identity = np.eye(len(self.root))
        matrix = self.between(identity, identity)
        return (matrix + matrix.T) / 2

    def contrast_df(self, contrasts: Array) -> Array | float:
        """Return the degrees of freedom of each contrast."""
        return self.df if self.rule is None else self.rule.single(contrasts @ self.root)

    def between(self, left: Array, right: Array) -> Array:
        """Return the covariance of two sets of contrasts, NaN where it cannot be estimated."""
        left, right = left @ self.root, right @ self.root
        cov = left @ self.inner @ right.T
        cov[self._withheld(left)] = np.nan
        cov[:, self._withheld(right)] = np.nan
        return cov

    def variances(self, contrasts: Array) -> Array:
        """Return the variance of each contrast, NaN where it cannot be estimated."""
        directions = contrasts @ self.root
        variances = self._along(directions)
        variances[self._withheld(directions) | (variances < 0)] = np.nan
        return variances

    def _along(self, directions: Array) -> Array:
        return np.einsum("ij,ij->i", directions @ self.inner, directions)

    @property
    def exact_rows(self) -> Array | None:
        """Q's rows of leverage 1, if a variance that depends on them is NaN."""
        return next((spot.patterns for spot in self.spots if spot.withholds), None)

    def _withheld(self, directions: Array) -> Array:
        rows = directions[:0] if self.exact_rows is None else self.exact_rows
        return depends_on(directions, rows)

    def caution(self, contrasts: Array, name: Callable[[Array], str]) -> str:
        """
        Word a warning about the contrasts whose error this covariance cannot show, if any.

        Whatever reports a contrast asks this. ``name`` names those that a mask marks.
        """
        unnamed, sentences = np.ones(len(contrasts), dtype=bool), []
        for doubt, marks in self._doubts(contrasts):
            if (marks := marks & unnamed).any():
                sentences.append(doubt.about(self.name, name(marks)))
                unnamed &= ~marks
        return " ".join(sentences)

    def _doubts(self, contrasts: Array) -> Iterator[tuple[Doubt, Array]]:
        for spot in self.spots:
            yield spot.doubt, depends_on(contrasts @ self.root, spot.patterns, spot.share)
        if self._least_variance < self.floor:
            directions = contrasts @ self.root
            with np.errstate(invalid="ignore"):  # a contrast of zeros has no error to show
                variances = self._along(directions) / row_norms_squared(directions)
            yield _ZERO, np.abs(variances) < self.floor
            yield _NEGATIVE, variances < 0
        if self.rule is not None and self.rule.too_few:
            yield self.rule.too_few, self.rule.single(contrasts @ self.root) < _ONE_DF

    @cached_property
    def _least_variance(self) -> float:
        return float(np.linalg.eigvalsh(self.inner).min(initial=np.inf))

    def wald(self, directions: Array, departures: Array, subject: str = "this test") -> Wald:
        """Test that the estimates along some directions depart from their targets by chance."""
        if self._withheld(directions).any():
            why = self.warning or self.spots[0].doubt.about(self.name, subject)
            raise EstimationError(f"This test cannot be made. {why}")
        lengths = np.sqrt(row_norms_squared(directions))
        lengths[lengths == 0] = 1
        left, values, basis = np.linalg.svd(directions / lengths[:, None], full_matrices=False)
        kept = values > 1e-13 * values[0]
        effects, basis = (departures / lengths) @ left[:, kept] / values[kept], basis[kept]
        variances, axes = np.linalg.eigh(basis @ self.inner @ basis.T)
        if not variances.any():
            raise EstimationError("This test cannot be made: its standard errors are zero.")
        usable = int((variances > max(self.floor, NO_VARIANCE * self.inner.diagonal().max())).sum())
        if usable < len(basis):
            raise SingularTestError(
                f"This test cannot be made: cov_type={self.name!r} gives a variance to only "
                f"{usable} of its {len(basis)} restrictions. That happens with too few clusters or "
                "periods, clusters in two ways, a dummy for each cluster, or rows fitted exactly."
            )
        chi2 = np.sum((effects @ axes) ** 2 / variances)
        factor, df = (1.0, self.df) if self.rule is None else self.rule.joint(basis)
        doubts = [spot.doubt for spot in self.spots if spot.hides_any(basis)]
        if self.rule is not None and df < _ONE_DF:
            doubts.append(self.rule.too_few or _TOO_MANY_RESTRICTIONS)
        warning = doubts[0].about(self.name, subject) if doubts else ""
        return Wald(float(chi2), len(basis), float(df), float(factor), warning)


def depends_on(directions: Array, rows: Array, share: float = _ANY_SHARE) -> Array:
    """Mark the directions that owe more than a share of their variance to some rows of Q."""
    return row_norms_squared(directions @ rows.T) > share * row_norms_squared(directions)


def inverse_and_rank(cov: Array) -> tuple[Array, int]:
    """Return a generalized inverse and the rank, judged on correlations so units do not matter."""
    sd = np.sqrt(np.abs(cov.diagonal()))
    sd[sd == 0] = 1
    values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    kept = np.abs(values) > 1e-14 * len(values) * np.abs(values).max(initial=0)
    scaled = vectors[:, kept] / sd[:, None]
    return scaled / values[kept] @ scaled.T, int(kept.sum())


def in_batches(function: Callable[[Array], Array], rows: Array, size: int) -> Array:
    """Apply a function to a bounded number of rows at a time."""
    size = max(size, 1)
    starts = progress(range(0, len(rows), size), "contrasts", "batch")
    parts = [function(rows[start : start + size]) for start in starts]
    return np.concatenate(parts) if parts else np.empty(0)
