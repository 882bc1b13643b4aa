"""
A covariance of the coefficients, with the degrees of freedom that go with it.

It is held in the orthonormal basis Q of the whitened regressors, where it is well conditioned even
if the coefficients' own covariance is not. A *direction* is a contrast written in that basis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared

# A variance this far below the largest of a covariance is rounding error.
_NO_VARIANCE = 1e-13


class SingularTestError(EstimationError):
    """A joint test of more restrictions than the covariance has information on."""


class DegreesOfFreedom(Protocol):
    """A small-sample rule under which each contrast has its own degrees of freedom."""

    def single(self, directions: Array) -> Array:
        """Return the df of each direction."""

    def joint(self, basis: Array) -> tuple[float, float]:
        """Return what to multiply the Wald F of orthonormal directions by, and its df."""


@dataclass(frozen=True)
class Wald:
    """A joint test's chi-squared statistic, and how to read it as an F."""

    chi2: float
    rank: int
    df: float
    factor: float = 1.0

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
    exact_rows: Array | None = None  # Q's rows of leverage 1, whose variance no residual shows
    warning: str = ""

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
        cov[depends_on(left, self.exact_rows)] = np.nan
        cov[:, depends_on(right, self.exact_rows)] = np.nan
        return cov

    def variances(self, contrasts: Array) -> Array:
        """Return the variance of each contrast, NaN where it cannot be estimated."""
        directions = contrasts @ self.root
        variances = np.einsum("ij,ij->i", directions @ self.inner, directions)
        variances[depends_on(directions, self.exact_rows) | (variances < 0)] = np.nan
        return variances

    def wald(self, directions: Array, departures: Array) -> Wald:
        """Test that the estimates along some directions depart from their targets by chance."""
        if depends_on(directions, self.exact_rows).any():
            raise EstimationError(f"This test cannot be made. {self.warning}")
        lengths = np.sqrt(row_norms_squared(directions))
        lengths[lengths == 0] = 1
        left, values, basis = np.linalg.svd(directions / lengths[:, None], full_matrices=False)
        kept = values > 1e-13 * values[0]
        effects, basis = (departures / lengths) @ left[:, kept] / values[kept], basis[kept]
        variances, axes = np.linalg.eigh(basis @ self.inner @ basis.T)
        if not variances.any():
            raise EstimationError("This test cannot be made: its standard errors are zero.")
        usable = int((variances > _NO_VARIANCE * self.inner.diagonal().max()).sum())
        if usable < len(basis):
            raise SingularTestError(
                f"This test cannot be made: cov_type={self.name!r} gives a variance to only "
                f"{usable} of its {len(basis)} restrictions. That happens with too few clusters or "
                "periods, clusters in two ways, a dummy for each cluster, or rows fitted exactly."
            )
        chi2 = np.sum((effects @ axes) ** 2 / variances)
        factor, df = (1.0, self.df) if self.rule is None else self.rule.joint(basis)
        return Wald(float(chi2), len(basis), float(df), float(factor))


def depends_on(directions: Array, rows: Array | None) -> Array:
    """Mark the directions whose estimates move with some rows of Q."""
    if rows is None:
        return np.zeros(len(directions), dtype=bool)
    return row_norms_squared(directions @ rows.T) > 1e-14 * row_norms_squared(directions)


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
    parts = [function(rows[start : start + size]) for start in range(0, len(rows), size)]
    return np.concatenate(parts) if parts else np.empty(0)
