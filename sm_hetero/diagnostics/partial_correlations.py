"""Correlations with other variables held fixed, from one QR factor of all the columns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_hetero.design.covariates import with_constant
from sm_hetero.errors import DataError, named, warn
from sm_hetero.linalg.qr import Array, r_factor, triangularize
from sm_hetero.linalg.solve import RANK_LIMIT, column_norms, independent_columns, solve_r


def _factor(columns: Array, weights: Array | None) -> Array:
    """Return the R factor of the complete rows, with a last column of zeros as the response."""
    complete = ~np.isnan(columns).any(axis=1)
    if not complete.any():
        raise DataError("No row has all the variables. Choose fewer with columns=.")
    weights = None if weights is None else weights[complete]
    return r_factor(columns[complete], np.zeros(complete.sum()), weights)


def _cosines(vectors: Array, defined: Array) -> Array:
    """Return the cosine between each pair of columns; NaN for those that are not ``defined``."""
    unit = vectors / np.where(defined, column_norms(vectors), np.nan)
    return np.clip(unit.T @ unit, -1, 1)


def correlate_given(values: Array, held: Array, weights: Array | None) -> Array:
    """Correlate what the ``held`` columns leave unexplained of each column of ``values``."""
    r, count = _factor(np.column_stack([held, values]), weights), held.shape[1]
    kept, own = independent_columns(r[:, :count]), r[:, count:-1]
    left = triangularize(np.column_stack([r[:, kept], own]))[len(kept) :, len(kept) :]
    return _cosines(left, column_norms(left) * RANK_LIMIT > column_norms(own))


def given_some(frame: pd.DataFrame, held: pd.DataFrame, weights: Array | None) -> pd.DataFrame:
    """Correlate each pair of a frame's columns, with some other variables held fixed."""
    matrix = correlate_given(frame.to_numpy(), with_constant(held.to_numpy()), weights)
    return _labelled(matrix, frame.columns)


def given_all_others(frame: pd.DataFrame, weights: Array | None) -> pd.DataFrame:
    """Correlate each pair of a frame's columns, with all its other columns held fixed."""
    solution = solve_r(_factor(with_constant(frame.to_numpy()), weights))
    # They are the correlations of the inverse of the covariance matrix, with the signs changed.
    matrix = -_cosines(solution.root[1:].T, np.count_nonzero(solution.null[1:], axis=1) == 0)
    np.fill_diagonal(matrix, -matrix.diagonal())
    return _labelled(matrix, frame.columns)


def _labelled(matrix: Array, names: pd.Index) -> pd.DataFrame:
    warn_of_undefined(names[np.isnan(matrix.diagonal())])
    return pd.DataFrame(matrix, names, names)


def warn_of_undefined(names: pd.Index) -> None:
    """Say why some partial correlations are NaN."""
    if len(names):
        warn(
            f"The partial correlation is NaN for {named('column', names)}: the variables that are "
            "held fixed explain all of it, or there are too few complete rows."
        )
