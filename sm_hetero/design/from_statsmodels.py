"""The sample behind a plain statsmodels OLS or WLS model, so that diagnostics can read it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from sm_hetero.design.expression import Expression, code_for
from sm_hetero.design.mask import single_column
from sm_hetero.design.sample import Sample, find_constant, from_formula
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array


def sample_of(model: WLS) -> Sample:
    """Read a model's arrays, terms and frame. Rows of zero weight are left out."""
    if model.exog is None:
        raise DataError("These results hold no data, since remove_data() was called. Fit again.")
    x, names = np.asfortranarray(model.exog, dtype=float), tuple(map(str, model.exog_names))
    if np.ndim(model.endog) != 1:
        raise DataError("The model has several responses. Fit them one at a time.")
    weights = np.asarray(model.weights, dtype=float)
    if (weights < 0).any():
        raise DataError("The model has negative weights. A weight is 1/variance; fit again.")
    formula = getattr(model, "formula", None)
    sample = Sample(
        y=np.asarray(model.endog, dtype=float),
        x=x,
        table=_table(model, x, names),
        response=str(model.endog_names),
        names=names,
        terms=_terms(model.data) or {name: slice(j, j + 1) for j, name in enumerate(names)},
        formula=formula if isinstance(formula, str) else None,
        **find_constant(x),
    )
    if (weights == 1).all():
        return sample
    sample = replace(sample, weights=weights)
    return sample if weights.all() else sample.take(np.flatnonzero(weights), "zero weight")


def with_readable_formula(sample: Sample) -> Sample:
    """Keep a sample's formula only if it still gives as many rows and columns as the fit had."""
    try:
        if sample.formula and from_formula(sample.formula, sample.table).x.shape == sample.x.shape:
            return sample
    except DataError:  # it uses a name that is gone, or syntax that patsy lacks
        pass
    return replace(sample, formula=None)


def _terms(data: Any) -> dict[str, slice] | None:
    """Read the terms from patsy's or formulaic's description, under either of its names."""
    spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if spec is None:
        return None
    slices = getattr(spec, "term_name_slices", None) or spec.term_slices
    return {"Intercept" if str(term) == "1" else str(term): span for term, span in slices.items()}


def _table(model: WLS, x: Array, names: tuple[str, ...]) -> Table:
    """Find the model's rows in the frame that it came from; without one, use its own columns."""
    labels = model.data.row_labels
    if getattr(model.data, "frame", None) is not None:
        table = _rows_used(replace(Table.open(model.data.frame), is_new=False), model)
        if table is not None and not _has_moved(model, table):
            return table
    return Table(pd.DataFrame(x, labels, names, copy=False), indexed=labels is not None)


def _rows_used(table: Table, model: WLS) -> Table | None:
    """Find the rows by position if their labels are still there, or else by label."""
    labels, index = model.data.row_labels, table.frame.index
    dropped = getattr(model.data, "missing_row_idx", [])
    if len(table) - len(dropped) == len(model.endog) and max(dropped, default=0) < len(table):
        in_place = table.take(np.delete(table.positions, dropped) if len(dropped) else None)
        if not table.indexed or labels is None or in_place.index.equals(labels):
            return in_place
    if index.is_unique and labels is not None and labels.isin(index).all():
        return table.take(index.get_indexer(labels))
    return None


def _has_moved(model: WLS, table: Table) -> bool:
    """Tell whether the frame, of which statsmodels keeps no copy, was sorted and renumbered."""
    try:
        response = Expression.bind(code_for(model.endog_names, table), table)
        here, anywhere = (
            single_column(response.name, response.learn(rows)[1])
            for rows in (table, replace(table, rows=None))
        )
    except DataError:  # it uses a name that is gone
        return False
    # center(y) may have been learned before the rows with gaps were dropped, or after.
    if any(np.array_equal(found, model.endog) for found in (here, anywhere[table.positions])):
        return False
    counts = pd.Series(model.endog).value_counts()
    return bool((pd.Series(anywhere).value_counts().reindex(counts.index) >= counts).all())
