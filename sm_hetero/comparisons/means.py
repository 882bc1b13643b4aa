"""Marginal means: the model's predictions on a grid, averaged over the factors not shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.letters import letters_of
from sm_hetero.diagnostics.noted_table import with_notes


def means_table(cells: Cells, alpha: float, letters: bool | str = False) -> pd.DataFrame:
    """Estimate the mean, or the slope, of each cell."""
    index, noun = cells.labels(cells.by), "slope" if cells.slope else "mean"
    found = cells.estimate(sparse.eye_array(len(index), format="csr"), index, noun)
    estimate, se, lower, upper = cells.reported(found, found.critical(alpha))
    table = pd.DataFrame(
        {noun: estimate, "se": se, "df": found.df, "lower": lower, "upper": upper}, index
    )
    notes: list[str] = []
    if letters:
        adjust = "tukey" if letters is True else letters
        table["letters"], notes = letters_of(cells, found, adjust, alpha)
    return with_notes(table, cells.notes(alpha, notes))


@checked
def marginal_means(
    res: RegressionResults,
    by: str | Sequence[str],
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    slope: str | None = None,
    back_transform: bool = False,
    letters: bool | Literal["tukey", "holm", "bonferroni", "none"] = False,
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
    slope : str, optional
        A covariate, such as ``"x"``. The table then gives the slope against it, through every
        term that it is in, with the column ``slope`` for ``mean``. A curve's slope is taken at
        the covariate's mean, or where ``at`` says. A term such as ``"np.log(x)"`` may be named too.
    back_transform : bool
        Undo the formula's log, square root or reciprocal of the response. After a log, that gives
        geometric means. The limits are transformed, and ``se`` is by the delta method.
    letters : bool or {"tukey", "holm", "bonferroni", "none"}
        Add the column ``letters``. Two levels share one exactly when :func:`pairwise` does not
        separate them at ``alpha``, by Tukey's method or by the adjustment named.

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
    return means_table(Cells.of(res, by, at, None, slope, back_transform), alpha, letters)
