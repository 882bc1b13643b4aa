"""Which regressor is the dose, and the straight line in it at each setting of the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.expression import Expression
from sm_hetero.design.recipe import Recipe
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, listing, nearest
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class DoseLines:
    """For each setting, the design row at the dose regressor t: ``origin + t * slope``."""

    regressor: Expression
    settings: pd.DataFrame  # a row for each line
    varied: list[Any]  # the columns of the settings that tell the lines apart
    origins: Array
    slopes: Array

    @classmethod
    def find(cls, sample: Sample, dose: str | None, at: Any, by: Any = None) -> DoseLines:
        """Set the other variables as ``at`` says, and those in ``by`` at each of their levels."""
        recipe = _recipe(sample)
        given = pd.DataFrame(index=[0]) if at is None else Table.open(at).frame
        varied = [name for name in given.columns if given[name].nunique() > 1]
        if len(given) > 1 and not varied:
            varied = list(given.columns)
        if by is not None:
            levels = levels_of(sample, by)
            if both := [name for name in levels.columns if name in given.columns]:
                raise HeteroError(f"{listing(both)} is in both by= and at=. Leave it out of one.")
            given, varied = levels.merge(given, how="cross"), [*levels.columns, *varied]
        table = Table(given.reset_index(drop=True))
        code = dose_code(recipe, dose, table)
        needed = [n for c, f in recipe.factors.items() if c != code for n in f.expression.columns]
        if absent := list(dict.fromkeys(name for name in needed if name not in table)):
            raise HeteroError(
                f"The curve depends on {listing(absent)}: pass at={{{absent[0]!r}: ...}} for one "
                f"value, or by={absent[0]!r} for each of its levels."
            )
        at_zero, at_one = (recipe.matrix(table, {code: np.full(len(table), t)}) for t in (0.0, 1.0))
        if np.isnan(at_zero).any() or not len(table):
            raise HeteroError("at= has a missing value. Give each variable a value.")
        return cls(recipe.factors[code].expression, table.frame, varied, at_zero, at_one - at_zero)

    def __len__(self) -> int:
        return len(self.origins)

    def describe(self, line: int) -> str:
        """Name a line for a legend or a message, as in ``sex = F``."""
        return ", ".join(f"{name} = {self.settings[name].iloc[line]}" for name in self.varied)

    def index(self, shares: Array | None) -> pd.Index:
        """Label a row for each line and, within it, for each probability."""
        labels = self.settings[self.varied]
        if shares is not None:
            labels = labels.merge(pd.DataFrame({0: shares}), how="cross")
        names = self.varied if shares is None else [*self.varied, "p"]
        index = pd.MultiIndex.from_frame(labels, names=names)
        return index if index.nlevels > 1 else index.get_level_values(0)

    def rows_on(self, line: int, sample: Sample) -> Array:
        """Mark the rows of the data that are at a line's levels, and at its value of any ``by``."""
        setting, shown = Table(self.settings.iloc[[line]]), np.ones(len(sample), dtype=bool)
        for code, factor in _recipe(sample).factors.items():
            is_varied = code != self.regressor.code and {*factor.expression.columns} & {
                *self.varied
            }
            if factor.levels is not None or is_varied:
                same = factor.apply(sample.table) == factor.apply(setting)
                shown &= same.reshape(len(sample), -1).all(axis=1)
        return shown


def _recipe(sample: Sample) -> Recipe:
    assert sample.recipe is not None
    return sample.recipe


def dose_code(recipe: Recipe, dose: str | None, given: Any) -> str:
    """Pick the dose: the numeric factor named, or else the one whose value is not ``given``."""
    numeric = {
        code: factor.expression.columns
        for code, factor in recipe.factors.items()
        if factor.levels is None
    }
    if dose is None:
        found = [code for code, names in numeric.items() if not all(n in given for n in names)]
    else:
        found = [code for code, names in numeric.items() if dose == code or dose in names]
    shared = [c for f in found for c, names in numeric.items() if set(names) & set(numeric[f])]
    if len(shared) != 1 or recipe.factors[found[0]].width != 1:
        raise HeteroError(
            f"The model must be a line in one dose regressor; its numeric regressors are "
            f"{listing(numeric) or 'none'}. Name the dose with dose=, and give one value for "
            "each other variable with at={name: value}."
        )
    return found[0]


def variables_named(recipe: Recipe, by: Any) -> list[str]:
    """Return the model's variables that ``by`` names, as columns or as terms such as C(g)."""
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, Sequence) and names and all(isinstance(n, str) for n in names)):
        raise HeteroError("by must be the name of a variable in the formula, or a list of names.")
    variables: list[str] = []
    for name in names:
        if name not in recipe.variables and name not in recipe.factors:
            raise HeteroError(
                f"by={name!r} is not in the formula, whose variables are "
                f"{listing(recipe.variables)}.{nearest(name, recipe.variables)} To compare the "
                "levels of another column, add it to the formula and fit again."
            )
        variables += [name] if name in recipe.variables else recipe.factors[name].expression.columns
    return list(dict.fromkeys(variables))


def grouping_variables(sample: Sample, at: Any) -> list[str]:
    """Return the variables behind the model's categorical factors that ``at`` leaves open."""
    factors, given = _recipe(sample).factors.values(), () if at is None else Table.open(at)
    names = (n for f in factors if f.levels is not None for n in f.expression.columns)
    return [name for name in dict.fromkeys(names) if name not in given]


def levels_of(sample: Sample, by: Any) -> pd.DataFrame:
    """Return the combinations of some variables that occur, in the order of the model's levels."""
    recipe, table = _recipe(sample), sample.table
    columns, keys = {}, []
    for name in variables_named(recipe, by):
        column = table.raw(name)
        if column.ndim > 1:
            raise HeteroError(f"{name} is a whole table. Write the formula in column names.")
        columns[name] = column.to_numpy()
        own = [f for f in recipe.factors.values() if f.expression.columns == [name]]
        keys += [factor.apply(table) for factor in own if factor.levels is not None]
        if any(factor.levels is None for factor in own) or not own:
            keys.append(pd.factorize(table.column(name), sort=True)[0])
    first_rows = np.unique(np.column_stack(keys), axis=0, return_index=True)[1]
    return pd.DataFrame(columns).iloc[first_rows].infer_objects()
