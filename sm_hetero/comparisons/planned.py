"""Planned and polynomial contrasts of marginal means."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.families import contrasts_table, sums_to_zero, with_all_notes
from sm_hetero.errors import HeteroError, check_option, counted, listing
from sm_hetero.linalg.qr import Array

_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


@checked
def contrast(
    res: RegressionResults,
    by: str | Sequence[str],
    weights: Mapping[str, Any] | Literal["poly"],
    within: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    adjust: Literal["none", "holm", "bonferroni"] = "none",
    alpha: float = 0.05,
    slope: str | None = None,
    back_transform: bool = False,
) -> pd.DataFrame:
    """
    Estimate and test weighted sums of the marginal means of a factor's levels.

    Unlike ``t_test`` of the coefficients, this averages over the factors that interact with it,
    and does not depend on the coding.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'. Its own covariance and degrees of
        freedom are used.
    by : str or list of str
        The factor, or several for their combinations, as for :func:`marginal_means`.
    weights : dict or "poly"
        Each contrast's name, with its weights: a list in the order of the rows of
        :func:`marginal_means`, or a dict by level, in which a level left out has none.
        ``"poly"`` gives the orthogonal polynomials up to degree 6, in the smallest whole numbers,
        for levels that are equally spaced in their order.
    within : str or list of str, optional
        Other factors, at each level of which the contrasts are made and adjusted separately.
    at : dict, optional
        Values for covariates, or levels for factors, as for :func:`marginal_means`.
    adjust : {"none", "holm", "bonferroni"}
        How p-values and intervals allow for the number of contrasts, as for :func:`pairwise`.
    alpha : float
        One less the confidence level.
    slope : str, optional
        A covariate, whose slopes take the place of the means, as for :func:`marginal_means`.
    back_transform : bool
        If the formula takes the response's log, give ratios of geometric means, with the column
        ``ratio`` for ``estimate``. The weights must then sum to zero.

    Returns
    -------
    DataFrame
        A row for each contrast, with ``estimate``, ``se``, ``df``, ``t``, ``pvalue``, ``lower``
        and ``upper``. One that the data do not determine is NaN, with a warning.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> model = smh.fgls("Y ~ C(Region)", smh.datasets.education(), groups="Region")
    >>> res = model.fit("reml", cov_type="kenward-roger")
    >>> table = res.contrast("Region", {"west - rest": [-1 / 3, -1 / 3, -1 / 3, 1]})
    >>> table.loc["west - rest", ["estimate", "se"]].round(1).tolist()
    [55.1, 20.6]
    """
    check_option("adjust", adjust, ("none", "holm", "bonferroni"))
    is_poly = isinstance(weights, str) and weights == "poly"
    if not (is_poly or (isinstance(weights, Mapping) and weights)):
        raise HeteroError(
            "weights must be 'poly', or a dict that names each contrast, such as "
            f"{{'b - a': [-1, 1, 0]}}; got {weights!r}."
        )
    cells = Cells.of(res, by, at, within, slope, back_transform)
    names, rows = [], []
    for group in cells.families():
        given = weights if isinstance(weights, Mapping) else _polynomials(cells, len(group))
        names += list(given)
        rows += [sparse.csr_array(_read(cells, group, *each)[None]) for each in given.items()]
    matrix = sparse.vstack(rows, format="csr")
    labels = pd.Index(names, name="contrast", tupleize_cols=False)
    notes = [_spacing_note(cells)] if is_poly else []
    if (unbalanced := ~sums_to_zero(matrix)).any():
        notes.append(f"The weights of {listing(labels[unbalanced].unique())} do not sum to zero")
        if cells.transform:
            raise HeteroError(f"{notes[-1]}, so there is no ratio. Leave back_transform out.")
        notes[-1] += ", so that is not a comparison."
    table = contrasts_table(cells, matrix, labels, "estimate", adjust, alpha)
    return with_all_notes(table, cells, alpha, notes)


def _read(cells: Cells, group: Array, name: Any, given: Any) -> Array:
    """Return one contrast's weight for every cell, which is zero outside one family."""
    row, subject = np.zeros(len(cells.rows)), f"The contrast {name!r}"
    by_level = dict(given) if isinstance(given, (Mapping, pd.Series)) else None
    is_list = pd.api.types.is_list_like(given, allow_sets=False)
    values = list(by_level.values() if by_level else given) if is_list else []
    if not (all(isinstance(v, Real) and math.isfinite(v) for v in values) and any(values)):
        raise HeteroError(
            f"{subject} needs a list of numbers, or a dict of them by level, that are finite and "
            f"not all zero; got {given!r}."
        )
    if by_level is None:
        if len(values) != len(group):
            raise HeteroError(
                f"{subject} has {counted(len(values), 'weight')}, and needs one for each of "
                f"{listing(cells.labels(cells.by)[group].tolist(), 12)}."
            )
        row[group] = values
        return row
    for level, value in by_level.items():
        if not (chosen := group[cells.at_level(level, "A weight's key")[group]]).size:
            raise HeteroError(
                f"{subject} has the level {level!r}, which does not occur wherever it is needed, "
                f"since {cells.name} is nested. Choose levels with at=."
            )
        row[chosen] = value
    return row


def _polynomials(cells: Cells, count: int) -> dict[str, list[int]]:
    """Return the discrete Chebyshev polynomials, by their recurrence in whole numbers."""
    if len(cells.by) > 1 or count < 2:
        raise HeteroError(
            "'poly' needs one factor in by, with two levels or more. Name any other in within."
        )
    centred = np.arange(1 - count, count, 2).astype(object)
    before, current, found = centred**0, centred, {}
    for n, name in enumerate(_DEGREES[: count - 1], 1):
        found[name] = list(current // math.gcd(*current))
        following = (2 * n + 1) * centred * current - n * (count**2 - n**2) * before
        before, current = current, following // (n + 1)
    return found


def _spacing_note(cells: Cells) -> str:
    levels = cells.grid.axes[cells.by[0]].values
    note = f"The levels are taken as equally spaced, in the order {listing(levels, 12, False)}."
    if all(isinstance(level, Real) for level in levels):
        steps = np.diff(np.array(levels, dtype=float))
        if not np.allclose(steps, steps[0], atol=0):
            return f"{note} Their values are not: for a trend in those, give the weights yourself."
    return note
