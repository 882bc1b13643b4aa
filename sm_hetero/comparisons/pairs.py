"""Differences of marginal means, with p-values and intervals that allow for their number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons import largest_t
from sm_hetero.comparisons.cells import Cells, inference_note
from sm_hetero.comparisons.reference_grid import level_positions
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.errors import HeteroError, check_option, counted, listing
from sm_hetero.inference.contrasts import Contrasts
from sm_hetero.limits import PAIR_CELLS
from sm_hetero.linalg.qr import Array

_METHODS = {
    "tukey": "P-values and intervals are adjusted by Tukey's method",
    "dunnett": "P-values and intervals are adjusted by Dunnett's method (Tukey's, for a control)",
    "holm": "P-values are adjusted by Holm's method, and intervals by Bonferroni's,",
    "bonferroni": "P-values and intervals are adjusted by Bonferroni's method",
    "none": "P-values and intervals are not adjusted",
}
# In the study of error rates, Tukey's method holds for 6 groups of 5 and 10 of 10, but not 10 of 5.
_MANY_PAIRS, _FEW_DF = 15, 8


@checked
def pairwise(
    res: RegressionResults,
    by: str | Sequence[str],
    within: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    adjust: Literal["tukey", "holm", "bonferroni", "none"] = "tukey",
    control: Any = None,
    alpha: float = 0.05,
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
    check_option("adjust", adjust, ("tukey", "holm", "bonferroni", "none"))
    cells = Cells.of(res, by, at, within)
    cells.estimates.refuse_rounding_error()
    families = list(_families(cells, control))
    pairs = np.vstack(families)
    index = _label_pairs(cells, pairs)
    rows = cells.rows[pairs[:, 0]] - cells.rows[pairs[:, 1]]
    found = cells.estimate(rows, index.tolist(), "difference")
    method = "dunnett" if adjust == "tukey" and control is not None else adjust
    pvalue, critical, sizes = found.pvalue, found.critical(alpha), set()
    family_of = np.repeat(np.arange(len(families)), [len(family) for family in families])
    for family in range(len(families)):
        members = np.flatnonzero((family_of == family) & ~np.isnan(pvalue))
        sizes.add(len(members))
        if len(members) < 2 or method == "none":
            continue
        tested = found.take(members)
        if method in ("holm", "bonferroni"):
            pvalue[members] = _holm(tested) if method == "holm" else tested.pvalue * len(members)
            critical[members] = tested.critical(alpha / len(members))
            continue
        if method == "tukey":
            largest = largest_t.among_all_pairs(len(np.unique(pairs[members])))
        else:
            covariance = cells.estimates.covariance
            largest = largest_t.against_control(covariance.between(rows[members], rows[members]))
        pvalue[members] = largest.sf(tested.t, tested.df)
        critical[members] = largest.isf(alpha, tested.df)
    half = critical * found.se
    columns = {"difference": found.estimate, "se": found.se, "df": found.df, "t": found.t}
    columns["pvalue"] = np.minimum(pvalue, 1)
    columns |= {"lower": found.estimate - half, "upper": found.estimate + half}
    notes = [*cells.averaging_notes(), *cells.cautions(), _adjustment_note(cells, method, sizes)]
    has_own_df = cells.estimates.covariance.rule is not None
    if method == "tukey" and has_own_df and max(sizes) > _MANY_PAIRS and (found.df < _FEW_DF).any():
        notes.append(
            "With this many levels and so few degrees of freedom, Tukey's method can reject too "
            "often; adjust='holm' is safer."
        )
    return with_notes(
        pd.DataFrame(columns, index), [*notes, inference_note(cells.estimates, alpha)]
    )


def _families(cells: Cells, control: Any) -> Iterator[Array]:
    """Yield, for each level of ``within``, its pairs of cells: the first less the second."""
    outer = cells.positions[:, : len(cells.within)]
    starts = np.flatnonzero(np.diff(outer, axis=0).any(axis=1)) + 1
    groups = np.split(np.arange(len(outer)), starts)
    if max(map(len, groups)) < 2:
        raise HeteroError(
            f"{_name(cells)} has only one level here, so there is no pair to compare."
        )
    if control is not None:
        yield from _against(cells, control, groups)
        return
    count = sum(len(group) * (len(group) - 1) // 2 for group in groups)
    PAIR_CELLS.check(count * cells.rows.shape[1], f"{_name(cells)}, with {count:,} pairs,")
    for group in groups:
        earlier, later = np.triu_indices(len(group), 1)
        yield np.column_stack([group[later], group[earlier]])


def _against(cells: Cells, control: Any, groups: Sequence[Array]) -> Iterator[Array]:
    """Yield each group's cells, paired with its control."""
    levels = list(control) if isinstance(control, (list, tuple)) else [control]
    if len(levels) != len(cells.by) or not all(map(pd.api.types.is_hashable, levels)):
        raise HeteroError(
            f"control must be one level of each of {listing(cells.by)}; got {control!r}."
        )
    place = [
        level_positions(name, cells.grid.axes[name].values, [level])[0]
        for name, level in zip(cells.by, levels, strict=True)
    ]
    is_control = (cells.positions[:, len(cells.within) :] == place).all(axis=1)
    for group in groups:
        if not is_control[group].any():
            raise HeteroError(
                f"The control {control!r} does not occur wherever it is needed, since "
                f"{_name(cells)} is nested. Compare all pairs, or choose levels with at=."
            )
        others = group[~is_control[group]]
        yield np.column_stack([others, np.repeat(group[is_control[group]], len(others))])


def _name(cells: Cells) -> str:
    return ":".join(map(str, cells.by))


def _label_pairs(cells: Cells, pairs: Array) -> pd.Index:
    levels = cells.labels(cells.by)
    several = len(cells.by) > 1
    names = [f"({', '.join(map(str, level))})" if several else str(level) for level in levels]
    index = pd.Index([f"{names[first]} - {names[second]}" for first, second in pairs])
    outer = [cells.labels([name])[pairs[:, 0]] for name in cells.within]
    index = index.rename(_name(cells))
    return pd.MultiIndex.from_arrays([*outer, index]) if outer else index


def _holm(tested: Contrasts) -> Array:
    """Multiply the smallest p-value by their number, the next by one less, and keep the order."""
    pvalues = tested.pvalue
    order = np.argsort(pvalues)
    pvalues[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return pvalues


def _adjustment_note(cells: Cells, method: str, sizes: set[int]) -> str:
    if max(sizes) < 2 and not cells.within:
        return ""
    family = counted(max(sizes), "comparison")
    family = f"up to {family}" if len(sizes) > 1 else family
    where = f" at each level of {listing(cells.within, quote=False)}" if cells.within else ""
    return f"{_METHODS[method]} for {family}{where}."
