"""The standards, read back from their own curve."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.calibration.curve import Curve
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.errors import warn
from sm_hetero.linalg.qr import Array


@checked
def calibration_table(res: RegressionResults, each_standard: bool = False) -> pd.DataFrame:
    """
    Back-calculate the standards, and summarize their accuracy and precision at each level.

    Parameters
    ----------
    res : RegressionResults
        A fit to the standards, as for :func:`inverse_prediction`, with weights of any kind.
    each_standard : bool
        Give a row for each standard, and not for each level.

    Returns
    -------
    DataFrame
        A row for each level of the predictor. ``n`` counts its standards, and ``mean`` and ``sd``
        describe their back-calculated values. ``recovery`` is that mean as a percentage of the
        level, and ``cv`` is ``sd`` as a percentage of the mean. A blank has neither.

        A row for a standard has its ``level``, its ``response``, the ``estimate`` read back from
        that, and its ``relative_error`` as a percentage of the level. Either table keeps the sum
        of those errors' absolute values, without the blanks, in ``attrs["sum_abs_error"]``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> made_up = {"conc": [1, 1, 10, 10, 100, 100], "area": [2.1, 1.9, 21, 20, 190, 204]}
    >>> smh.wls("area ~ conc", made_up, weights="1/conc**2").fit().calibration_table().round(2)
           n   mean    sd  recovery    cv
    conc
    1.0    2   1.00  0.07     99.81  7.06
    10.0   2  10.21  0.35    102.10  3.45
    100.0  2  98.09  4.93     98.09  5.03
    """
    curve = Curve.of(res)
    if flatness := curve.flatness(0.05):
        warn(flatness)
    sample, standards = curve.fit.sample, curve.rows.standards
    found = curve.mean.invert(sample.y)
    if (unread := np.isnan(found)).any():
        warn(
            f"The curve never reaches the response in {sample.table.name_rows(unread)}, so the "
            "figures of that level are NaN."
        )
    errors = 100 * (found / np.where(standards == 0, np.nan, standards) - 1)
    total = float(np.abs(errors[standards != 0]).sum())
    if each_standard:
        columns = {"level": standards, "response": sample.y, "estimate": found}
        table = with_notes(
            pd.DataFrame(columns | {"relative_error": errors}, sample.index),
            [f"The absolute relative errors sum to {total:.1f}%."],
        )
    else:
        table = _by_level(found, pd.Index(standards, name=curve.name))
    table.attrs["sum_abs_error"] = total
    return table


def _by_level(found: Array, standards: pd.Index) -> pd.DataFrame:
    by_level = pd.Series(found).groupby(standards)
    table = by_level.agg(n="size", mean="mean", sd="std")
    table.loc[by_level.count() < table["n"], ["mean", "sd"]] = np.nan
    levels = table.index.to_series().replace(0, np.nan)
    table["recovery"] = 100 * table["mean"] / levels
    table["cv"] = (100 * table["sd"] / table["mean"].abs()).where(levels.notna())
    return table
