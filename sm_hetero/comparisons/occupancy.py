"""Which combinations of a model's factors have rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sm_hetero.design.coding import Coding
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import column_norms

_ROUNDING = 1e-8


class Occupancy:
    """Looks in a fit's rows; if it holds none, in the exact relations among its columns."""

    def __init__(self, coding: Coding, fit: Fit) -> None:
        self._coding, self._fit = coding, fit

    @classmethod
    def of(cls, coding: Coding, fit: Fit) -> Occupancy | None:
        """Return None if no column is aliased: no cell that the model tells apart is then empty."""
        return cls(coding, fit) if fit.solution.null.size else None

    def cells(self, factors: Sequence[str]) -> Array:
        """Mark the combinations of some factors' levels that occur."""
        occurs = np.zeros([len(self._coding.inputs[f].levels or ()) for f in factors], dtype=bool)
        if len(self._fit.sample):
            occurs[tuple(self._levels[factor] for factor in factors)] = True
            return occurs
        occurs[...] = True
        for term in self._coding.terms:
            if set(term) & set(factors) and set(term) <= set(self._coding.factors):
                crossed = list(dict.fromkeys([*factors, *term]))
                others = tuple(range(len(factors), len(crossed)))
                occurs &= self._determined(crossed).any(axis=others)
        return occurs

    @cached_property
    def _levels(self) -> dict[str, Array]:
        inputs, table = self._coding.inputs.items(), self._fit.sample.table
        return {code: s.evaluate(table) for code, s in inputs if s.levels and s.evaluate}

    def _determined(self, factors: Sequence[str]) -> Array:
        """Mark the cells that follow the relations among the columns of these factors alone."""
        parts = [part for part in self._coding.parts if set(part.contrasts) <= set(factors)]
        relation = self._relation_among(np.r_[tuple(part.columns for part in parts)])
        departure: Array = np.zeros([1] * len(factors))
        for part in parts:
            codings = [(f, np.asarray(matrix)) for f, matrix in part.contrasts.items()][::-1]
            values = part.scale * relation[part.columns].reshape([m.shape[1] for _, m in codings])
            shape = [1] * len(factors)
            for factor, matrix in codings:  # each turns the first axis from columns into levels
                values = np.tensordot(values, matrix, (0, 1))
                shape[factors.index(factor)] = len(matrix)
            order: Any = np.argsort([factors.index(factor) for factor, _ in codings])
            departure = departure + values.transpose(order).reshape(shape)
        return np.abs(departure) <= _ROUNDING * np.abs(relation).max()

    def _relation_among(self, columns: Array) -> Array:
        """Return a mix of the relations among some columns: a row that breaks one breaks it."""
        solution = self._fit.solution
        units = column_norms(solution.r[:, :-1])
        units[units == 0] = units[columns].max()
        null = np.linalg.qr(solution.null * units[:, None])[0]
        _, outside, mixes = np.linalg.svd(np.delete(null, columns, axis=0))
        mixes = mixes[np.count_nonzero(outside > _ROUNDING) :]
        relation = null @ (np.random.default_rng(0).standard_normal(len(mixes)) @ mixes) / units
        return np.where(np.isin(np.arange(len(units)), columns), relation, 0)
