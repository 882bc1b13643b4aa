"""Marginal means: the model's predictions on a grid, averaged over the factors not shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import Cells, inference_note
from sm_hetero.diagnostics.noted_table import with_notes


def means_table(cells: Cells, alpha: float) -> pd.DataFrame:
    """Estimate the mean of each cell."""
    index = cells.labels(cells.by)
    means = cells.estimate(cells.rows, index.tolist(), "mean")
    half = means.critical(alpha) * means.se
    columns = {"mean": means.estimate, "se": means.se, "df": means.df}
    columns |= {"lower": means.estimate - half, "upper": means.estimate + half}
    notes = [*cells.averaging_notes(), *cells.cautions(), inference_note(cells.estimates, alpha)]
    return with_notes(pd.DataFrame(columns, index), notes)


@checked
def marginal_means(
    res: RegressionResults,
    by: str | Sequence[str],
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """
    Estimate the mean at each level of a factor, with all else in the model made equal.

    Each mean is the model's prediction, averaged with equal weights over the levels of the other
    factors, with the covariates at their means. It does not depend on how factors were coded.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'. Its own covariance and degrees of
        freedom are used.
    by : str or list of str
        A factor, by its column or its term, such as ``"g"`` or ``"C(g)"``. A list, or ``"a:b"``,
        gives every combination. A covariate may be named too, with its values in ``at``.
    at : dict, optional
        Values for covariates, or levels for factors, by name. Several values of a variable that
        is not in ``by`` are averaged over.
    alpha : float
        One less the confidence level.

    Returns
    -------
    DataFrame
        A row for each level, with ``mean``, ``se``, ``df``, ``lower`` and ``upper``. A mean that
        the data do not determine is NaN, with a warning. The table prints what it averaged over,
        and keeps those sentences in ``attrs["notes"]``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> model = smh.fgls("Y ~ C(Region) + X1", smh.datasets.education(), groups="Region")
    >>> table = model.fit("reml", cov_type="kenward-roger").marginal_means("Region")
    >>> table["mean"].round(1).to_dict()
    {1: 269.6, 2: 271.0, 3: 274.0, 4: 320.6}
    """
    return means_table(Cells.of(res, by, at), alpha)
