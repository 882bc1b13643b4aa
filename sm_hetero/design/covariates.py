"""The columns that a variance function, or a test of one, is a function of."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.expression import Expression, Value, bind_all, code_for
from sm_hetero.design.formula import INTERCEPT, Term, parse_side
from sm_hetero.design.mask import Input, RowMask, learn_complete, read_complete, single_column
from sm_hetero.design.r_habits import weight_for_variance
from sm_hetero.design.recipe import Factor, Recipe
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, named
from sm_hetero.linalg.qr import Array


def constant_column(matrix: Array) -> int | None:
    """Return the position of the first column that is a non-zero constant."""
    head = matrix[:64]
    for j in np.flatnonzero((head == head[:1]).all(axis=0) & head.any(axis=0)):
        if (matrix[:, j] == matrix[0, j]).all():
            return int(j)
    return None


def with_constant(matrix: Array) -> Array:
    """Put a column of ones first."""
    extended = np.ones((len(matrix), matrix.shape[1] + 1), order="F")
    extended[:, 1:] = matrix
    return extended


def side_terms(spec: Any, table: Table) -> tuple[Term, ...] | None:
    """Return the terms of a right-hand side or a list of names; None for values."""
    if isinstance(spec, str):
        return parse_side(spec, table).terms
    if isinstance(spec, (list, tuple)) and all(isinstance(item, str) for item in spec):
        sides = [parse_side(item, table).terms for item in spec]
        return tuple(dict.fromkeys([INTERCEPT, *(term for side in sides for term in side)]))
    return None


def _value_names(spec: Any, width: int) -> list[str]:
    if isinstance(spec, pd.DataFrame):
        return list(map(str, spec.columns))
    return [f"z{j + 1}" for j in range(width)] if width > 1 else ["z"]


def _as_matrix(name: str, value: Value) -> Array:
    return value.data if value.data.ndim > 1 else single_column(name, value)[:, None]


def read_columns(spec: Any, table: Table, what: str) -> tuple[Array, list[str]]:
    """Read a right-hand side, names, values or a recipe on a fit's rows, with no intercept."""
    if isinstance(spec, Recipe):
        return _less_intercept(spec, spec.matrix(table))
    terms = side_terms(spec, table)
    if terms is None:
        name, value = read_complete(spec, table, what)
        matrix = _as_matrix(name, value)
        return matrix, _value_names(spec, matrix.shape[1]) if name == what else [name]
    expressions, table = bind_all(list(dict.fromkeys(c for t in terms for c in t)), table)
    inputs = [learn_complete(expression, table) for expression in expressions]
    return _less_intercept(*Recipe.learn(terms, inputs, table))


def _less_intercept(recipe: Recipe, matrix: Array) -> tuple[Array, list[str]]:
    first = int(INTERCEPT in recipe.terms)
    return matrix[:, first:], recipe.names[first:]


@dataclass(frozen=True, eq=False)
class Covariates:
    """
    A variance function's matrix ``z``, and the way to build it again.

    They come from a formula (``recipe``), from the model's own regressors (``own``), or else
    from values that were handed over. If they use ``_fitted``, ``values`` waits for :meth:`at`.
    """

    values: Array | None
    names: tuple[str, ...]
    recipe: Recipe | None = None
    own: bool = False

    keyword = "z"  # by which the user gives new rows' values

    @classmethod
    def of_values(
        cls, values: Array, names: list[str], add_constant: bool, own: bool = False
    ) -> Covariates:
        """Wrap a matrix, with a constant put first if asked."""
        if add_constant:
            return cls(with_constant(values), ("Intercept", *names), None, own)
        return cls(values, tuple(names), None, own)

    @property
    def sources(self) -> list[Expression]:
        """The expressions that they are made by."""
        return self.recipe.expressions if self.recipe else []

    @property
    def needs_fit(self) -> bool:
        """Whether they change with the fitted mean."""
        return any(source.needs_fit for source in self.sources)

    @property
    def variables(self) -> list[str]:
        """The columns that they are made from."""
        return self.recipe.variables if self.recipe else []

    @property
    def z(self) -> Array:
        """What a variance function receives; empty if it still waits for a fitted mean."""
        return np.empty((0, 0)) if self.values is None else self.values

    def at(self, table: Table, fitted: Array) -> Covariates:
        """Evaluate again with new fitted values."""
        assert self.recipe is not None
        table = table.with_fitted(fitted)
        inputs = [learn_complete(source, table) for source in self.sources]
        recipe, values = Recipe.learn(self.recipe.terms, inputs, table)
        return Covariates(values, tuple(recipe.names), recipe)

    def take(self, rows: Array) -> Covariates:
        """Keep some rows."""
        return replace(self, values=None if self.values is None else self.values[rows])

    def without_rows(self) -> Covariates:
        """Keep only what is needed to treat new rows."""
        return self.take(np.zeros(0, dtype=int))

    def z_of(self, whole: Any, rows: Array) -> Array:
        """Return ``z`` for some rows of the covariates that these were taken from."""
        return whole.z[rows]

    def complete_rows(self, z: Array) -> Array:
        """Return the positions of the new rows that have all their covariates."""
        return np.flatnonzero(~np.isnan(z).any(axis=1))

    def values_for(self, table: Table, x: Array, given: Any = None) -> Array:
        """Build ``z`` for new rows, whose regressors are ``x``."""
        if given is not None:
            if isinstance(given, pd.DataFrame) and set(given.columns) <= set(self.names):
                given = given[[name for name in self.names if name in given.columns]]
            z = np.asarray(table.align(given, "z"), dtype=float).reshape(len(table), -1)
        elif self.recipe is not None:
            return self.recipe.matrix(table)
        elif self.own:
            z = x
        else:
            raise DataError("The variance covariates were given as values: pass the new rows' z=.")
        z = with_constant(z) if z.shape[1] + 1 == len(self.names) and self._has_intercept else z
        if z.shape[1] != len(self.names):
            raise DataError(f"z must have the {named('column', self.names)}; got {z.shape[1]}.")
        return z

    @property
    def _has_intercept(self) -> bool:
        return self.names[0] == "Intercept"


class CovariateReader:
    """Reads a variance function's argument under a model's row mask."""

    def __init__(self, spec: Any, mask: RowMask, single: bool, intercept: bool) -> None:
        """Read one expression if ``single``; else a right-hand side, given an ``intercept``."""
        self._spec, self._single = spec, single
        name = mask.table.name_of(spec)
        spec = spec if name is None else code_for(name, mask.table)
        if single and isinstance(spec, str):
            self._terms: tuple[Term, ...] | None = ((code_for(spec, mask.table),),)
        elif (
            isinstance(spec, str)
            and spec not in mask.table
            and (mistake := weight_for_variance(spec))
        ):
            raise mistake
        else:
            self._terms = side_terms(spec, mask.table)
        if self._terms is None:
            self._inputs = [mask.read(spec, "The variance covariate")]
            return
        if intercept and INTERCEPT not in self._terms:
            self._terms = (INTERCEPT, *self._terms)
        codes = dict.fromkeys(code for term in self._terms for code in term)
        self._inputs = [mask.read_code(code) for code in codes]

    def finish(self, mask: RowMask) -> Covariates:
        """Build the covariates, once the mask is closed."""
        if self._terms is None:
            values = np.array(_as_matrix("z", mask.kept(self._inputs[0])[1]), order="F")
            add = not self._single and constant_column(values) is None
            covariates = Covariates.of_values(
                values, _value_names(self._spec, values.shape[1]), add
            )
        elif any(_expression(source).needs_fit for source in self._inputs):
            factors = {_expression(s).code: Factor(_expression(s)) for s in self._inputs}
            return Covariates(None, (), Recipe(self._terms, factors))
        else:
            inputs = [mask.kept(source) for source in self._inputs]
            recipe, values = Recipe.learn(self._terms, inputs, mask.table)
            covariates = Covariates(values, tuple(recipe.names), recipe)
        if self._single and len(covariates.names) != 1:
            raise DataError(
                f"{self._spec if isinstance(self._spec, str) else 'The covariate'} must be one "
                f"column of numbers, but gives the {named('column', covariates.names)}."
            )
        return covariates


def _expression(source: Input) -> Expression:
    assert source.expression is not None
    return source.expression
