"""From readings back to the predictor, with intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.calibration.band import ReadingBand, refuse_replicates
from sm_hetero.calibration.curve import Curve
from sm_hetero.calibration.inversion import band_limits, fits_elsewhere, open_ends
from sm_hetero.design.expression import Expression
from sm_hetero.design.mask import refuse_unusable, single_column, values_of
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, HeteroError, check_option, named, warn
from sm_hetero.linalg.qr import Array


@checked
def inverse_prediction(
    res: RegressionResults,
    readings: Any,
    replicates: Any = 1,
    alpha: float = 0.05,
    method: str = "inversion",
    *,
    weights: Any = None,
) -> pd.DataFrame:
    """
    Read a calibration curve backwards: find the value of the predictor behind each reading.

    The interval allows for the error of the curve, and for that of the reading, whose variance is
    the one that the fit gives at that value of the predictor.

    Parameters
    ----------
    res : RegressionResults
        A fit to the standards, ours or statsmodels', that is monotone in one numeric predictor.
    readings : float, array_like or DataFrame
        The responses of the unknown samples, on the scale of the formula's left-hand side. A
        frame holds the response's column, and any transform in the formula is applied to it.
    replicates : int or array_like
        How many measurements each reading is the mean of.
    alpha : float
        One less the confidence level.
    method : {"inversion", "delta"}
        ``"inversion"`` gives the values whose prediction interval holds the reading. ``"delta"``
        gives the estimate plus or minus t standard errors.
    weights : float or array_like, optional
        The readings' own known weights, on the scale of the standards'. They are needed if the
        model's weights were given as values.

    Returns
    -------
    DataFrame
        A row for each reading, under its label: ``estimate``, ``se``, ``lower`` and ``upper``,
        and ``outside``, which is true for a reading beyond the range of the standards.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> made_up = {"conc": [1, 2, 5, 10, 20, 50], "area": [2.1, 3.9, 10.4, 19.5, 41.0, 98.0]}
    >>> res = smh.wls("area ~ conc", made_up, weights="1/conc**2").fit()
    >>> res.inverse_prediction([5.0, 80.0]).round(2)
       estimate    se  lower  upper  outside
    0      2.47  0.09   2.24   2.76    False
    1     40.18  1.58  36.21  45.12    False
    """
    check_option("method", method, ("inversion", "delta"))
    curve = Curve.of(res)
    y, table = _read(readings, curve.fit.sample)
    counts = _counts(replicates, weights, table, curve.fit.sample)
    band = ReadingBand.of(curve, weights is not None, " Or pass the readings' own weights=.")

    estimate = curve.mean.invert(y)
    se, lower, upper = np.full((3, len(y)), np.nan)
    rows = np.flatnonzero(~np.isnan(estimate))
    if rows.size:
        spread, slope = band.at(estimate[rows], alpha / 2, counts[rows]), curve.mean.slope
        with np.errstate(divide="ignore", invalid="ignore"):
            errors, half = np.array([spread.se, spread.margin]) / np.abs(slope(estimate[rows]))
        usable = spread.has_noise & ~np.isnan(spread.margin)
        rows, half = rows[usable], half[usable]
        se[rows] = errors[usable]
        lower[rows], upper[rows] = estimate[rows] - half, estimate[rows] + half
    flatness, is_split = curve.flatness(alpha), np.zeros(len(y), dtype=bool)
    if method == "inversion" and flatness:
        lower[rows], upper[rows] = open_ends(curve)
    elif method == "inversion" and rows.size:
        limits = band_limits(band, estimate[rows], y[rows], alpha / 2, counts[rows])
        lower[rows], upper[rows] = limits
        is_split[rows] = fits_elsewhere(band, limits, y[rows], alpha / 2, counts[rows])

    outside = curve.is_outside(estimate) | (np.isnan(estimate) & ~np.isnan(y))
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "outside": outside}
    found = pd.DataFrame(columns, table.index)
    if flatness:
        outcome = "unbounded" if method == "inversion" else "misleading"
        warn(f"The intervals are {outcome}. {flatness}")
    _warn_of_readings(curve, found, np.isnan(y), is_split, is_flat=bool(flatness))
    return found


def _read(readings: Any, sample: Sample) -> tuple[Array, Table]:
    """Return the readings on the scale of the response, and a table that has their labels."""
    if hasattr(readings, "columns") or isinstance(readings, Mapping):
        table = Table.open(readings)
        source = sample.response_source or _foreign_response(sample)
        if not source.can_read(table):
            raise DataError(
                f"A table of readings needs the {named('column', source.columns)}. Rename its "
                "column, or pass the readings as a Series or a list."
            )
        value = source.evaluate(table)
    else:
        if readings is None or not _is_one_column(readings):
            raise DataError(
                "readings must be a number, or one number for each sample. For replicates, pass "
                "each sample's mean, with their count as replicates=."
            )
        is_labelled = isinstance(readings, pd.Series)
        index = readings.index if is_labelled else pd.RangeIndex(np.size(readings))
        table = Table(pd.DataFrame(index=index), indexed=is_labelled)
        value = values_of(readings if np.ndim(readings) == 1 else np.ravel(readings), table, "")
    refuse_unusable("The reading", value, table)
    return single_column("readings", value) if len(table) else np.empty(0), table


def _is_one_column(readings: Any) -> bool:
    try:
        return np.shape(readings)[1:] in ((), (1,))
    except ValueError:  # lists of unequal lengths
        return False


def _foreign_response(sample: Sample) -> Expression:
    """Return the response's expression, for a model that did not keep it."""
    if sample.formula is None:
        return Expression(f"Q({sample.response!r})")
    # statsmodels' transforms learn from every row, those that it then drops too.
    table = sample.table.before_drops()
    return Expression.bind(sample.response, table).learn(table)[0]


def _counts(replicates: Any, weights: Any, table: Table, sample: Sample) -> Array:
    """Return what each reading's variance is divided by: its replicates, times any weight."""

    def read(given: Any, what: str) -> Array:
        if isinstance(given, str) and given in table:
            given = table.column(given)
        elif given is None or isinstance(given, (str, bool)):
            raise HeteroError(f"{what} must be a number, or one for each reading; got {given!r}.")
        return single_column(what, values_of(given, table, what)) if len(table) else np.empty(0)

    counts = read(replicates, "replicates")
    if (bad := ~(np.isfinite(counts) & (counts >= 1) & (counts == np.round(counts)))).any():
        raise HeteroError(
            f"replicates must be a whole number of at least 1; got {counts[bad][0]:g}."
        )
    if (counts > 1).any():
        refuse_replicates(sample, "inverse_prediction()")
    if weights is None:
        return counts
    if sample.weights is None:
        raise HeteroError("weights= is for known weights, and this model has none. Leave it out.")
    known = read(weights, "weights")
    if (bad := ~(np.isfinite(known) & (known > 0))).any():
        raise DataError(f"A reading needs a positive, finite weight; see {table.name_rows(bad)}.")
    return counts * known


def _warn_of_readings(
    curve: Curve, found: pd.DataFrame, missing: Array, is_split: Array, is_flat: bool
) -> None:
    """Give one warning for all that is wrong with particular readings."""
    unread, notes = found["estimate"].isna().to_numpy(), []

    def rows(marks: Any) -> str:
        return named("row", found.index[np.asarray(marks)]) if marks.any() else ""

    if where := rows(missing):
        notes.append(f"The result is NaN in {where}, where the reading is missing.")
    if where := rows(found["outside"]):
        notes.append(f"The reading is outside the range of the standards in {where}.")
        notes.append(_describe_range(curve))
    if where := rows(unread & ~missing):
        notes.append(f"The curve never reaches the reading in {where}, so the result is NaN.")
    if where := rows(found["lower"].isna() & ~unread):
        notes.append(f"The interval is NaN in {where}, where the fit gives no positive variance.")
        notes.append(curve.predictor.covariance.warning)
    if where := rows(is_split):
        notes.append(
            f"The interval leaves out other values that fit the reading in {where}: the prediction "
            "band is wide enough to hold it again at the lowest or the highest standard. Add "
            "standards there, or check the variance model."
        )
    if not is_flat and (where := rows(np.isinf(found[["lower", "upper"]]).any(axis=1))):
        notes.append(
            f"The interval is unbounded in {where}, because the prediction band widens as fast as "
            "the curve moves, or the curve ends first. Average more replicates, or add standards "
            "on that side."
        )
    if notes:
        warn(" ".join(filter(None, notes)))


def _describe_range(curve: Curve) -> str:
    sample, (low, high) = curve.fit.sample, curve.span
    first, last = (f"{float(f'{end:.4g}'):g}" for end in curve.mean.function(np.array(curve.span)))
    text = (
        f"They span {curve.name} = {low:g} to {high:g}, or {sample.response} = {first} to {last}. "
        "Dilute or concentrate the sample, or add standards."
    )
    if sample.formula is None or sample.response in sample.table:
        return text
    return (
        f"{text} Plain numbers are taken as values of {sample.response}; to have raw readings "
        "transformed, pass them as a table with the response's column."
    )
