"""Differences of marginal means, in pairs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.families import contrasts_table, with_all_notes
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.limits import PAIR_CELLS
from sm_hetero.linalg.qr import Array

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")


@checked
def pairwise(
    res: RegressionResults,
    by: str | Sequence[str],
    within: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    adjust: Literal["tukey", "holm", "bonferroni", "none"] = "tukey",
    control: Any = None,
    alpha: float = 0.05,
    slope: str | None = None,
    back_transform: bool = False,
) -> pd.DataFrame:
    """
    Compare the marginal means of a factor's levels in pairs.

    Each pair has its own standard error and degrees of freedom. So for one factor, with a
    variance for each level by REML and ``cov_type="kenward-roger"``, this is Games and Howell's
    procedure.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'. Its own covariance and degrees of
        freedom are used.
    by : str or list of str
        The factor whose levels are compared, or several whose combinations are, as for
        :func:`marginal_means`.
    within : str or list of str, optional
        Other factors, at each level of which the comparisons are made and adjusted separately.
        A covariate may be named too, with its values in ``at``.
    at : dict, optional
        Values for covariates, or levels for factors, as for :func:`marginal_means`.
    adjust : {"tukey", "holm", "bonferroni", "none"}
        How p-values and intervals allow for the number of comparisons. With a ``control``,
        ``"tukey"`` takes the form that Dunnett gave it for that smaller family. Holm's method has
        no intervals of its own, and gets Bonferroni's.
    control : optional
        A level to compare each of the others with, in place of all pairs; for several factors,
        a tuple of levels.
    alpha : float
        One less the confidence level of each family of intervals.
    slope : str, optional
        A covariate, whose slopes are compared in place of the means, as for
        :func:`marginal_means`.
    back_transform : bool
        If the formula takes the response's log, give ratios of geometric means, labelled
        ``"later / earlier"``, with the column ``ratio`` for ``difference``.

    Returns
    -------
    DataFrame
        A row for each pair, labelled ``"later - earlier"`` or ``"level - control"``, with
        ``difference``, ``se``, ``df``, ``t``, ``pvalue``, ``lower`` and ``upper``. A difference
        that the data do not determine is NaN, with a warning, and is not counted in its family.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> model = smh.fgls("Y ~ C(Region)", smh.datasets.education(), groups="Region")
    >>> table = model.fit("reml", cov_type="kenward-roger").pairwise("Region")
    >>> table.loc["4 - 3", ["difference", "lower", "upper"]].round(1).tolist()
    [82.2, 22.4, 142.0]
    """
    check_option("adjust", adjust, ADJUSTMENTS)
    cells = Cells.of(res, by, at, within, slope, back_transform)
    if control is None:
        return with_all_notes(pairs_table(cells, all_pairs(cells), adjust, alpha), cells, alpha)
    pairs, method = np.vstack([*_against(cells, control)]), {"tukey": "dunnett"}.get(adjust, adjust)
    return with_all_notes(pairs_table(cells, pairs, method, alpha), cells, alpha)


def pairs_table(cells: Cells, pairs: Array, method: str, alpha: float) -> pd.DataFrame:
    """Test the first cell of each pair less the second."""
    levels, sign = cells.labels(cells.by), "/" if cells.transform else "-"
    several = len(cells.by) > 1
    names = [f"({', '.join(map(str, level))})" if several else str(level) for level in levels]
    labels = pd.Index([f"{names[i]} {sign} {names[j]}" for i, j in pairs], name=cells.name)
    each = sparse.eye_array(len(cells.rows), format="csr")
    weights = each[pairs[:, 0]] - each[pairs[:, 1]]
    return contrasts_table(cells, weights, labels, "difference", method, alpha)


def all_pairs(cells: Cells) -> Array:
    """Return each later cell with each earlier one at the same level of ``within``."""
    groups = _families(cells)
    count = sum(len(group) * (len(group) - 1) // 2 for group in groups)
    PAIR_CELLS.check(count * cells.rows.shape[1], f"{cells.name}, with {count:,} pairs,")
    return np.vstack([g[np.column_stack(np.triu_indices(len(g), 1)[::-1])] for g in groups])


def _families(cells: Cells) -> list[Array]:
    groups = cells.families()
    if max(map(len, groups)) < 2:
        raise HeteroError(f"{cells.name} has only one level here, so there is no pair to compare.")
    return groups


def _against(cells: Cells, control: Any) -> Iterator[Array]:
    """Yield each family's cells, paired with its control."""
    groups, is_control = _families(cells), cells.at_level(control, "control")
    for group in groups:
        if not is_control[group].any():
            raise HeteroError(
                f"The control {control!r} does not occur wherever it is needed, since "
                f"{cells.name} is nested. Compare all pairs, or choose levels with at=."
            )
        others = group[~is_control[group]]
        yield np.column_stack([others, np.repeat(group[is_control[group]], len(others))])
