"""Correlations among a few visits, whitened by one Cholesky factor for each pattern of visits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import Correlation, Parameters
from sm_hetero.correlation.whitener import Root
from sm_hetero.design.subjects import Subjects
from sm_hetero.design.time import Times
from sm_hetero.errors import DataError, listing
from sm_hetero.limits import VISITS
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.jacobian import group_totals


@dataclass(frozen=True, eq=False, repr=False)
class _ByVisit(Correlation):
    """A structure in which each pair of visits has one of the parameters as its correlation."""

    subject: Any
    time: Any

    def __post_init__(self) -> None:
        self._require("subject", "time")

    @abstractmethod
    def _pairs(self, times: Times, earlier: Array, later: Array) -> Array:
        """Return the parameter of each pair of visits."""

    @abstractmethod
    def _labels(self, times: Times, earlier: Array, later: Array) -> list[str]:
        """Name the parameters of some pairs."""

    def _table(self, times: Times) -> Array:
        """Return each cell's parameter, with one past the last on the diagonal."""
        pairs = np.triu_indices(len(times), 1)
        which = self._pairs(times, *pairs)
        table = np.full((len(times), len(times)), which.max() + 1)
        table[pairs] = table.T[pairs] = which
        return table

    def _parameters(self, subjects: Subjects) -> Parameters:
        VISITS.check(len(subjects.times), repr(self))
        table, seen = self._table(subjects.times), 1.0 * subjects.patterns[0]
        firsts = np.unique(table, return_index=True)[1][:-1]
        labels = self._labels(subjects.times, *np.divmod(firsts, len(table)))
        if unseen := np.array(labels)[_totals(table, seen.T @ seen) == 0].tolist():
            raise DataError(
                f"{self!r} cannot estimate {listing(unseen, quote=False)}: no subject has both "
                "times of such a pair. Merge some times, or use AR1 or Exchangeable."
            )
        return Parameters(tuple(labels))

    def _start(self, subjects: Subjects, resid: Array) -> Array:
        table, (patterns, which) = self._table(subjects.times), subjects.patterns
        seen = 1.0 * patterns[which]
        wide = resid[subjects.grid[1]] * seen
        squares = (wide**2).T @ seen
        sizes = np.maximum(_totals(table, np.sqrt(squares * squares.T)), 1e-300)
        return 0.99 * _totals(table, wide.T @ wide) / sizes  # so that it is not singular

    def _root(self, subjects: Subjects, values: Array) -> Root:
        return _Patterns(subjects, self._table(subjects.times), values)


@checked
class Unstructured(_ByVisit):
    """
    A correlation for each pair of times.

    With ``groups=time`` too, the whole covariance is free: the usual model for repeated measures.

    Parameters
    ----------
    subject : str, list of str or array_like
        Each row's subject, as ``groups`` takes it.
    time : str or array_like
        Each row's visit, by any label. There may be up to 50, and a subject need not have all.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> firms = sm.datasets.grunfeld.load_pandas().data.query("year < 1938")
    >>> visits = smh.Unstructured("firm", "year")
    >>> smh.fgls("invest ~ value", firms, correlation=visits).fit().correlation_params.index[0]
    'rho(1935, 1936)'
    """

    _equation = "a rho for each pair of times"
    _needs_order = False

    def _pairs(self, times: Times, earlier: Array, later: Array) -> Array:
        return np.arange(len(earlier))

    def _labels(self, times: Times, earlier: Array, later: Array) -> list[str]:
        labels = times.labels
        names = [f"{t:.12g}" for t in labels] if labels.dtype.kind == "f" else [*labels.astype(str)]
        return [f"rho({names[i]}, {names[j]})" for i, j in zip(earlier, later, strict=True)]


@checked
class Toeplitz(_ByVisit):
    """
    A correlation for each distance in time.

    Parameters
    ----------
    subject : str, list of str or array_like
        Each row's subject, as ``groups`` takes it.
    time : str or array_like
        Each row's visit. There may be up to 50. Numbers are distances, and labels count by their
        order.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> firms = sm.datasets.grunfeld.load_pandas().data.query("year < 1938")
    >>> model = smh.fgls("invest ~ value", firms, correlation=smh.Toeplitz("firm", "year"))
    >>> model.fit().correlation_params.index.tolist()
    ['rho(lag 1)', 'rho(lag 2)']
    """

    _equation = "a rho for each distance in time"

    def _pairs(self, times: Times, earlier: Array, later: Array) -> Array:
        lags = times.positions[later] - times.positions[earlier]
        # In binary, 0.3 - 0.2 is not quite 0.2 - 0.1.
        return np.unique(np.round(lags / lags.max(), 7), return_inverse=True)[1]

    def _labels(self, times: Times, earlier: Array, later: Array) -> list[str]:
        return [f"rho(lag {lag:.7g})" for lag in times.positions[later] - times.positions[earlier]]


def _totals(table: Array, cells: Array) -> Array:
    """Sum the cells of matrices by their parameter."""
    sums = group_totals(table.ravel(), cells.reshape(-1, table.size))
    return sums[:, :-1].reshape(*cells.shape[:-2], -1)


@dataclass(frozen=True, eq=False)
class _Patterns(Root):
    """Every matrix spans all the visits. One that a pattern lacks is independent of the others."""

    table: Array
    values: Array

    @cached_property
    def matrix(self) -> Array:
        return np.append(self.values, 1.0)[self.table]

    @cached_property
    def _seen(self) -> Array:
        seen = self.subjects.patterns[0]
        return seen[:, None] & seen[..., None]

    @cached_property
    def _factors(self) -> Array:
        return np.linalg.cholesky(np.where(self._seen, self.matrix, np.eye(len(self.table))))

    @cached_property
    def _roots(self) -> Array:
        return np.linalg.inv(self._factors) * self._seen

    @cached_property
    def _precisions(self) -> Array:
        return self._roots.mT @ self._roots

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.subjects.patterns[1])

    def _of_subjects(self, of_patterns: Array) -> Array:
        return of_patterns.take(self.subjects.patterns[1], axis=0)

    @cached_property
    def _own_roots(self) -> Array:
        return self._of_subjects(self._roots)

    def _wide(self, values: Array) -> Array:
        """Lay columns out by subject, column and visit. No matrix reads a visit that was missed."""
        return np.atleast_2d(values).take(self.subjects.grid[1], axis=-1).swapaxes(0, 1)

    def _product(self, wide: Array, matrices: Array) -> Array:
        """Return each subject's part of some wide columns times its matrix, as long columns."""
        found = np.empty(wide.swapaxes(0, 1).shape)
        np.matmul(wide, matrices, out=found.swapaxes(0, 1))
        return found.reshape(len(found), self.subjects.grid[1].size).take(
            self.subjects.grid[0], axis=-1
        )

    def _apply(self, of_patterns: Array, values: Array) -> Array:
        matrices = self._of_subjects(np.ascontiguousarray(of_patterns.mT))
        return self._product(self._wide(values), matrices).reshape(values.shape)

    @property
    def least_eigenvalues(self) -> tuple[float, float]:
        own = np.diagonal(self._factors, axis1=1, axis2=2).min() ** 2  # near enough, at 0
        return own, np.linalg.eigvalsh(self.matrix)[0]

    def take(self, rows: Array) -> _Patterns:
        kept = np.unique(self.subjects.times.codes[rows])
        return _Patterns(self.subjects.take(rows), self.table[np.ix_(kept, kept)], self.values)

    def matrices(self, rows: Array) -> Array:
        visits = self.subjects.times.codes[rows]
        return self.matrix[visits[:, None], visits[..., None]]

    def times(self, values: Array) -> Array:
        return self._apply(self._roots, values)

    def transposed(self, values: Array) -> Array:
        return self._apply(self._roots.mT, values)

    def inverse(self, values: Array) -> Array:
        return self._apply(self._factors, values)

    def inverse_transposed(self, values: Array) -> Array:
        return self._apply(self._factors.mT, values)

    @property
    def log_det(self) -> float:
        diagonals = np.diagonal(self._factors, axis1=1, axis2=2)
        return -2 * float(self._counts @ np.log(diagonals).sum(axis=1))

    def moved(self, direction: Array, white: Array) -> Array:
        return self._apply(self._moved(direction), white)

    def _moved(self, direction: Array) -> Array:
        return self._roots @ np.append(direction, 0.0)[self.table] @ self._roots.mT

    def changes(self, steps: Iterable[tuple[Array, Array]], white: Array) -> Iterator[Array]:
        # With the matrices at hand, one pass over the columns will do.
        wide, factors = self._wide(white), self._of_subjects(self._factors)
        for of_log_sd, direction in steps:
            half = self._own_roots * self._wide(of_log_sd) @ factors
            yield self._product(wide, half + half.mT + self._of_subjects(self._moved(direction)))

    def sums(self, chunks: Iterable[Array]) -> tuple[Array, Array]:
        roots, visits = self._own_roots, len(self.table)
        right = reduce(iadd, (wide.mT @ (wide @ roots) for wide in map(self._wide, chunks)))
        shares = np.einsum("sij,sji->si", self._of_subjects(self._factors), right)
        cells = roots.reshape(-1, visits).T @ right.reshape(-1, visits)
        return shares.take(self.subjects.grid[0]), _totals(self.table, cells)

    @property
    def traces(self) -> Array:
        return _totals(self.table, np.tensordot(self._counts, self._precisions, 1))

    def products(self, jacobian: Array) -> tuple[Array, Array, Array]:
        table, visits = self.table, len(self.table)
        own = jacobian @ self._apply(self._precisions * self.matrix, jacobian).T
        by_visit = np.ascontiguousarray(self._wide(jacobian).T)
        cells = by_visit @ self._of_subjects(self._precisions).transpose(1, 0, 2)
        flat = self._precisions.reshape(-1, visits**2)
        fourth = (flat.T * self._counts @ flat).reshape((visits,) * 4).transpose(0, 2, 1, 3)
        squares = _totals(table, _totals(table, fourth).transpose(2, 0, 1))
        return own, _totals(table, cells.transpose(1, 0, 2)), squares
