"""The sample behind a plain statsmodels OLS or WLS model, so that diagnostics can read it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.sample import Sample, find_constant
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError


def from_statsmodels(model: Any) -> Sample:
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


def _terms(data: Any) -> dict[str, slice] | None:
    """Read the terms from patsy's or formulaic's description, under either of its names."""
    spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if spec is None:
        return None
    slices = getattr(spec, "term_name_slices", None) or spec.term_slices
    return {"Intercept" if str(term) == "1" else str(term): span for term, span in slices.items()}


def _table(model: Any, x: Any, names: tuple[str, ...]) -> Table:
    """Find the model's rows in the frame that it came from; without one, use its own columns."""
    labels = model.data.row_labels
    if getattr(model.data, "frame", None) is not None:
        table = replace(Table.open(model.data.frame), is_new=False)
        frame = table.frame
        dropped = getattr(model.data, "missing_row_idx", [])
        if len(frame) - len(dropped) == len(x):
            return table.take(np.delete(table.positions, dropped) if len(dropped) else None)
        if frame.index.is_unique and pd.Index(labels).isin(frame.index).all():
            return table.take(frame.index.get_indexer(labels))
    return Table(pd.DataFrame(x, labels, names, copy=False), indexed=labels is not None)
