"""Correlations among a few visits, whitened by one Cholesky factor for each pattern of visits."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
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


@dataclass(frozen=True, eq=False, repr=False)
class _ByVisit(Correlation):
    """A structure in which each pair of visits has one of the parameters as its correlation."""

    subject: Any
    time: Any

    def __post_init__(self) -> None:
        self._require("subject", "time")

    @abstractmethod
    def _pairs(self, times: Times, earlier: Array, later: Array) -> tuple[Array, list[str]]:
        """Return the parameter of each pair of visits, and the parameters' labels."""

    def _table(self, times: Times) -> tuple[Array, list[str]]:
        """Return each cell's parameter, with one past the last on the diagonal, and the labels."""
        pairs = np.triu_indices(len(times), 1)
        which, labels = self._pairs(times, *pairs)
        table = np.full((len(times), len(times)), len(labels))
        table[pairs] = table.T[pairs] = which
        return table, labels

    def _parameters(self, subjects: Subjects) -> Parameters:
        VISITS.check(len(subjects.times), repr(self))
        (table, labels), seen = self._table(subjects.times), 1.0 * subjects.patterns[0]
        if unseen := np.array(labels)[_totals(table, seen.T @ seen) == 0].tolist():
            raise DataError(
                f"{self!r} cannot estimate {listing(unseen, quote=False)}: no subject has both "
                "times of such a pair. Merge some times, or use AR1 or Exchangeable."
            )
        return Parameters(tuple(labels))

    def _start(self, subjects: Subjects, resid: Array) -> Array:
        table = self._table(subjects.times)[0]
        wide, seen = _wide(subjects, np.array([resid, np.ones(len(resid))])).transpose(2, 0, 1)
        squares = (wide**2).T @ seen
        sizes = np.maximum(_totals(table, np.sqrt(squares * squares.T)), 1e-300)
        return np.clip(_totals(table, wide.T @ wide) / sizes, -0.99, 0.99)

    def _root(self, subjects: Subjects, values: Array) -> Root:
        return _Patterns(subjects, self._table(subjects.times)[0], values)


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
        Each row's visit. There may be up to 50, and a subject need not have them all.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> firms = sm.datasets.grunfeld.load_pandas().data.query("year < 1938")
    >>> visits = smh.Unstructured("firm", "C(year.astype(int))")
    >>> smh.fgls("invest ~ value", firms, correlation=visits).fit().correlation_params.index[0]
    'rho(1935, 1936)'
    """

    _equation = "a rho for each pair of times"

    def _pairs(self, times: Times, earlier: Array, later: Array) -> tuple[Array, list[str]]:
        names = times.labels.astype(str).tolist()
        labels = [f"rho({names[i]}, {names[j]})" for i, j in zip(earlier, later, strict=True)]
        return np.arange(len(labels)), labels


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

    def _pairs(self, times: Times, earlier: Array, later: Array) -> tuple[Array, list[str]]:
        lags = times.positions[later] - times.positions[earlier]
        # In binary, 0.3 - 0.2 is not quite 0.2 - 0.1.
        rounded = np.round(lags / lags.max(), 7)
        _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
        return which, [f"rho(lag {lag:.7g})" for lag in lags[first]]


def _totals(table: Array, cells: Array) -> Array:
    """Sum the cells of matrices by their parameter."""
    flat = cells.reshape(-1, table.size)
    sums = np.array([np.bincount(table.ravel(), matrix)[:-1] for matrix in flat])
    return sums.reshape(*cells.shape[:-2], -1)


def _wide(subjects: Subjects, values: Array) -> Array:
    """Lay columns out by subject, visit and column, with zeros for the visits that were missed."""
    columns, visits = np.atleast_2d(values).T, len(subjects.times)
    wide = np.zeros((len(subjects.groups) * visits, columns.shape[1]))
    wide[subjects.codes * visits + subjects.times.codes] = columns
    return wide.reshape(-1, visits, columns.shape[1])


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

    def _long(self, wide: Array) -> Array:
        subjects = self.subjects
        rows = subjects.codes * len(self.table) + subjects.times.codes
        return wide.reshape(-1, *wide.shape[2:]).take(rows, axis=0).T

    def _apply(self, matrices: Array, values: Array) -> Array:
        mixed = self._of_subjects(matrices) @ _wide(self.subjects, values)
        return self._long(mixed).reshape(values.shape)

    @property
    def least_eigenvalue(self) -> float:
        return np.linalg.eigvalsh(self.matrix)[0]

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
        change = np.append(direction, 0.0)[self.table]
        return self._apply(self._roots @ change @ self._roots.mT, white)

    def sums(self, white: Array) -> tuple[Array, Array]:
        wide, roots = _wide(self.subjects, white), self._of_subjects(self._roots)
        right = wide @ wide.mT @ roots
        shares = np.einsum("sij,sji->si", self._of_subjects(self._factors), right)
        visits = len(self.table)
        cells = roots.reshape(-1, visits).T @ right.reshape(-1, visits)
        return self._long(shares), _totals(self.table, cells)

    @property
    def traces(self) -> Array:
        return _totals(self.table, np.tensordot(self._counts, self._precisions, 1))

    def products(self, jacobian: Array) -> tuple[Array, Array, Array]:
        table, visits = self.table, len(self.table)
        own = jacobian @ self._apply(self._precisions * self.matrix, jacobian).T
        by_visit = _wide(self.subjects, jacobian).transpose(1, 2, 0)
        cells = by_visit @ self._of_subjects(self._precisions).transpose(1, 0, 2)
        flat = self._precisions.reshape(-1, visits**2)
        fourth = (flat.T * self._counts @ flat).reshape((visits,) * 4).transpose(0, 2, 1, 3)
        squares = _totals(table, _totals(table, fourth).transpose(2, 0, 1))
        return own, _totals(table, cells.transpose(1, 0, 2)), squares
