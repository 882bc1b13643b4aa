"""New rows for prediction, read in the same way as the rows of the fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import as_numbers
from sm_hetero.design.expression import Expression, Value, code_for
from sm_hetero.design.mask import refuse_unusable, single_column, values_of
from sm_hetero.design.recipe import Recipe
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, named, warn
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class NewRows:
    """The regressors of new rows, beside the table that they came in."""

    x: Array
    table: Table
    labelled: bool

    @classmethod
    def read(cls, sample: Sample, data: Any, transform: bool = True) -> NewRows:
        """Apply the model's formula to a frame; or take a matrix that is coded already."""
        if sample.recipe is not None and transform:
            if isinstance(data, pd.Series) and [data.name] == sample.recipe.variables:
                data = data.to_frame()
            if isinstance(data, (np.ndarray, list)) and np.asarray(data).dtype.names is None:
                raise DataError(
                    "A formula model predicts from a frame or a dict with the "
                    f"{named('column', sample.recipe.variables)}."
                )
            return cls._read_table(sample.recipe, Table.open(data), sample.table)
        return cls._read_matrix(sample, data)

    @classmethod
    def _read_table(cls, recipe: Recipe, table: Table, fitted: Table) -> NewRows:
        shared = fitted.frame.columns.isin(table.frame.columns)
        if fitted.originals and fitted.frame.loc[:, shared].equals(table.frame):
            table = replace(fitted, rows=None, subset=None)  # the fit's arrays go with its frame
        try:
            return cls(recipe.matrix(table), table, labelled=True)
        except DataError:
            sources = [s for s in recipe.expressions if any(n in table for n in s.syntax.variables)]
            if not sources or (fewer := sources[0].rows_for(table)) is table:
                raise
        return cls(recipe.matrix(fewer), fewer, labelled=True)

    @classmethod
    def without_regressors(cls, sample: Sample, data: Any) -> NewRows:
        """Read rows that are wanted only for their variance, so need not hold the regressors."""
        table = Table.open(data)
        return cls(np.broadcast_to(np.nan, (len(table), len(sample.names))), table, labelled=True)

    @classmethod
    def _read_matrix(cls, sample: Sample, data: Any) -> NewRows:
        width = len(sample.names)
        one_row = isinstance(data, pd.Series) and set(sample.names) <= set(data.index)
        if hasattr(data, "columns") or isinstance(data, Mapping) or one_row:
            table = Table.open(data)
            known = {str(label): label for label in table.frame.columns}
            by_name = (any if sample.labelled else all)(name in known for name in sample.names)
            labels = [known.get(n, n) for n in sample.names] if by_name else known.values()
            x = np.column_stack([as_numbers(str(n), table.column(n)) for n in labels])
        else:
            x = np.asarray(data, dtype=float)
            x = x.reshape(-1, 1) if width == 1 and x.ndim < 2 else np.atleast_2d(x)
            index = data.index if isinstance(data, pd.Series) and width == 1 else None
            names = sample.names if x.shape[1] == width else None
            table = Table(pd.DataFrame(x, index, names), indexed=index is not None, is_new=True)
        if x.shape[1] != width:
            raise DataError(
                f"The new rows have {x.shape[1]} columns, but the model has {width}: "
                f"{named('column', sample.names)}. Is the constant missing?"
            )
        refuse_unusable("exog", Value(x), table)
        return cls(x, table, labelled=hasattr(data, "columns") or isinstance(data, pd.Series))

    def known_weights(self, sample: Sample, given: Any = None) -> Array | None:
        """Return the weights given, or look the model's weights up by name, or ask for them."""
        if given is None and sample.weights is None:
            return None
        if isinstance(given, str):
            source: Expression | None = Expression.bind(code_for(given, self.table), self.table)
        else:
            source = sample.weights_source if given is None else None
        if source is not None and (given or source.can_read(self.table)):
            weights = single_column("weights", source.evaluate(self.table))
        elif given is not None:
            weights = single_column("weights", values_of(given, self.table, "weights"))
        else:
            column = f"add what {source.code} needs to the new rows, or " if source else ""
            raise DataError(
                f"The variance of a new row depends on its known weight: {column}pass weights=."
            )
        if (bad := (weights <= 0) | np.isinf(weights)).any():
            raise DataError(
                f"A new row needs a positive, finite weight; see {self.table.name_rows(bad)}."
            )
        return weights

    def label(self, values: Array, what: str) -> Any:
        """Put the rows' labels on a result, with a word about any that is NaN."""
        if (gaps := np.isnan(values)).any():
            warn(f"The {what} is NaN in {self.table.name_rows(gaps)}, where an input is missing.")
        return pd.Series(values, self.table.index) if self.labelled else values
