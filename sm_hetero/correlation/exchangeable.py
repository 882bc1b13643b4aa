"""One correlation for every pair of a subject's rows, and its whitening in closed form."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import FARTHEST, Correlation, Parameters
from sm_hetero.correlation.whitener import Root
from sm_hetero.design.subjects import Subjects
from sm_hetero.linalg.qr import Array


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Exchangeable(Correlation):
    """
    Compound symmetry: any two rows of a subject have the correlation ρ.

    With a constant variance and a positive ρ, this is a random intercept for each subject.

    Parameters
    ----------
    subject : str, list of str or array_like
        Each row's subject or cluster, as ``groups`` takes it.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> firms = sm.datasets.grunfeld.load_pandas().data
    >>> model = smh.fgls("invest ~ value + capital", firms, correlation=smh.Exchangeable("firm"))
    >>> model.fit().correlation_params.round(2).tolist()
    [0.73]
    """

    subject: Any

    time = None
    _equation = "rho for any two rows"

    def __post_init__(self) -> None:
        self._require("subject")

    def _parameters(self, subjects: Subjects) -> Parameters:
        size = int(subjects.groups.sizes.max())
        return Parameters(upper=FARTHEST + np.log(size / 2) / 2, size=size)

    def _start(self, subjects: Subjects, resid: Array) -> Array:
        sizes, totals = subjects.groups.sizes, subjects.groups.total(resid)
        mean_product = (totals @ totals - resid @ resid) / (sizes @ (sizes - 1))
        return np.array([np.clip(mean_product, -0.5 / (sizes.max() - 1), 0.99)])

    def _root(self, subjects: Subjects, values: Array) -> Root:
        return _Shared(subjects, values[0])


@dataclass(frozen=True, eq=False)
class _Shared(Root):
    """Scales a subject's mean, and the departures from it, each by its own deviation."""

    rho: float
    loadings: Array | None = None  # of the mean on each row, if they are not all alike

    @cached_property
    def _sizes(self) -> Array:
        return self.subjects.groups.sizes[self.subjects.codes]

    @cached_property
    def _between(self) -> Array:
        """The variance of the mean of each row's subject, times its size."""
        return 1 + (self._sizes - 1) * self.rho

    @cached_property
    def _loadings(self) -> Array:
        return self._between**-0.5 if self.loadings is None else self.loadings

    def _subject_means(self, values: Array) -> Array:
        groups = self.subjects.groups
        totals = np.array([groups.total(column) for column in np.atleast_2d(values)])
        return totals.reshape(*values.shape[:-1], len(groups)) / groups.sizes

    def _means(self, values: Array) -> Array:
        return self._subject_means(values).take(self.subjects.codes, axis=-1)

    def take(self, rows: Array) -> _Shared:
        loadings = None if self.loadings is None else self.loadings[rows]
        return _Shared(self.subjects.take(rows), self.rho, loadings)

    def matrices(self, rows: Array) -> Array:
        return np.where(rows[:, None] == rows[..., None], 1.0, self.rho)

    def times(self, values: Array) -> Array:
        means = self._means(values)
        return (values - means) / np.sqrt(1 - self.rho) + self._loadings * means

    def transposed(self, values: Array) -> Array:
        departures = values - self._means(values)
        return departures / np.sqrt(1 - self.rho) + self._means(self._loadings * values)

    def inverse(self, values: Array) -> Array:
        means = self._means(values) / self._means(self._loadings)
        return means + np.sqrt(1 - self.rho) * (values - self._loadings * means)

    def inverse_transposed(self, values: Array) -> Array:
        own = np.sqrt(1 - self.rho) * values
        return own + self._means(values - self._loadings * own) / self._means(self._loadings)

    @property
    def log_det(self) -> float:
        of_means = np.log(self._subject_means(self._loadings))
        return float(2 * of_means.sum() - (len(self._sizes) - len(of_means)) * np.log1p(-self.rho))

    def moved(self, direction: Array, white: Array) -> Array:
        means = self._means(white)
        along_mean = means * (self._sizes - 1) / self._between
        return direction[0] * (along_mean - (white - means) / (1 - self.rho))

    def sums(self, chunks: Iterable[Array]) -> tuple[Array, Array]:
        within, between, cross = np.zeros((3, len(self.subjects.codes)))
        for white in chunks:
            rest = white - (means := self._means(white))
            within += np.einsum("ji,ji->i", rest, rest)
            between += np.einsum("ji,ji->i", means, means)
            cross += np.einsum("ji,ji->i", rest, means)
        ratio = np.sqrt(self._between / (1 - self.rho))
        score = between @ ((self._sizes - 1) / self._between) - within.sum() / (1 - self.rho)
        return within + between + (ratio + 1 / ratio) * cross, np.array([score])

    @cached_property
    def _trace_shares(self) -> Array:
        return (1 - 1 / self._sizes) * (1 / self._between - 1 / (1 - self.rho))

    @property
    def traces(self) -> Array:
        return self._trace_shares.sum(keepdims=True)

    def products(self, jacobian: Array) -> tuple[Array, Array, Array]:
        sizes, rho, rest = self._sizes, self.rho, jacobian - self._means(jacobian)
        own = jacobian @ jacobian.T + rest * (rho**2 * sizes / (1 - rho) / self._between) @ rest.T
        squares = (1 - 1 / sizes) @ ((sizes - 1) / self._between**2 + 1 / (1 - rho) ** 2)
        return own, (jacobian @ self._trace_shares)[:, None], np.array([[squares]])

    def independent_rows(self) -> tuple[Callable[[Array], Array], Array, Array]:
        # A skewed subject effect then spoils one row, and no row's place in the data matters.
        firsts = self.subjects.order[~self.subjects.is_later[self.subjects.order]]
        of_means = np.sqrt(self._sizes / self._between)[firsts]

        def departures_then_means(values: Array) -> Array:
            means = self._subject_means(values)
            departures = (values - means[..., self.subjects.codes]) / np.sqrt(1 - self.rho)
            return np.concatenate([departures, means * of_means], axis=-1)

        rows = np.r_[np.arange(len(self._sizes)), firsts]
        return departures_then_means, rows, np.r_[1 - 1 / self._sizes, np.ones(len(firsts))]

    def weighted(self, weights: Array) -> tuple[Root, Array]:
        # The weighted departures leave one direction free, and the mean is laid along it.
        own, of_means = np.split(weights, [len(self._sizes)])
        share = of_means[self.subjects.codes] / self._between / self._means(1 / own)
        return replace(self, loadings=np.sqrt(share) / own), own
