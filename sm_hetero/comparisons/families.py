"""A table of contrasts of cells, with p-values and intervals that allow for their number."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from sm_hetero.comparisons import largest_t
from sm_hetero.comparisons.cells import Cells
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.errors import HeteroError, counted, listing
from sm_hetero.inference.contrasts import Contrasts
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


def contrasts_table(
    cells: Cells, weights: sparse.csr_array, names: pd.Index, noun: str, method: str, alpha: float
) -> pd.DataFrame:
    """Test each row of weights on the cells, in a family for each level of ``within``."""
    cells.estimates.refuse_rounding_error()
    if (transform := cells.transform) and not transform.is_log:
        raise HeteroError(
            f"A difference in {cells.response} has no back-transform: only after a plain log is it "
            "a ratio. Compare without back_transform, and give that to marginal_means()."
        )
    if cells.slope and not cells.partners() & set(cells.by) and sums_to_zero(weights).all():
        raise HeteroError(
            f"The model gives every level of {cells.name} the same slope of {cells.slope.name}. To "
            "compare slopes, put their interaction in the formula."
        )
    leading = weights.indices[weights.indptr[:-1]]  # one cell of each contrast
    outer = [cells.labels([name])[leading] for name in cells.within]
    index = pd.MultiIndex.from_arrays([*outer, names]) if outer else names
    found = cells.estimate(weights, index, "contrast" if noun == "estimate" else noun)
    pvalue, critical, sizes = found.pvalue, found.critical(alpha), set()
    for group in cells.families():
        members = np.flatnonzero(np.isin(leading, group) & ~np.isnan(pvalue))
        sizes.add(len(members))
        if len(members) > 1 and method != "none":
            tested = found.take(members)
            pvalue[members], critical[members] = _adjust(
                cells, weights[members], tested, method, alpha
            )
    estimate, se, lower, upper = cells.reported(found, critical)
    columns = {"ratio" if transform else noun: estimate, "se": se, "df": found.df, "t": found.t}
    columns |= {"pvalue": np.minimum(pvalue, 1), "lower": lower, "upper": upper}
    notes = [_adjustment_note(cells, method, sizes)]
    if fixed := index[(found.estimate == 0) & (found.se == 0)].tolist():
        notes.append(f"The formula leaves no room for {listing(fixed)}, so there is no test of it.")
    has_own_df = cells.estimates.covariance.rule is not None
    if method == "tukey" and has_own_df and max(sizes) > _MANY_PAIRS and (found.df < _FEW_DF).any():
        notes.append(
            "With this many levels and so few degrees of freedom, Tukey's method can reject too "
            "often; adjust='holm' is safer."
        )
    return with_notes(pd.DataFrame(columns, index), notes)


def sums_to_zero(weights: sparse.csr_array) -> Array:
    """Mark the rows of weights that make a comparison."""
    return np.abs(weights.sum(axis=1)) <= 1e-9 * abs(weights).sum(axis=1)


def with_all_notes(
    table: pd.DataFrame, cells: Cells, alpha: float, own: Sequence[str] = ()
) -> pd.DataFrame:
    """Put a table's notes among those on its cells."""
    return with_notes(table, cells.notes(alpha, [*own, *table.attrs["notes"]], ratios=True))


def _adjust(
    cells: Cells, weights: sparse.csr_array, tested: Contrasts, method: str, alpha: float
) -> tuple[Array, Array]:
    """Return one family's p-values, and how many standard errors its intervals reach."""
    count = len(tested.df)
    if method in ("holm", "bonferroni"):
        pvalue = _holm(tested) if method == "holm" else tested.pvalue * count
        return pvalue, tested.critical(alpha / count)
    if method == "tukey":
        largest = largest_t.among_all_pairs(len(np.unique(weights.indices)))
    else:
        rows = weights @ cells.rows
        largest = largest_t.against_control(cells.estimates.covariance.between(rows, rows))
    return largest.sf(tested.t, tested.df), largest.isf(alpha, tested.df)


def _holm(tested: Contrasts) -> Array:
    """Multiply the smallest p-value by their number, the next by one less, and keep the order."""
    pvalues = tested.pvalue
    order = np.argsort(pvalues)
    pvalues[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return pvalues


def _adjustment_note(cells: Cells, method: str, sizes: set[int]) -> str:
    within = listing(cells.within, quote=False) if cells.within else ""
    if max(sizes) < 2:
        return f"{_METHODS['none']} across the levels of {within}." if within else ""
    family = counted(max(sizes), "comparison")
    family = f"up to {family}" if len(sizes) > 1 else family
    where = f" at each level of {within}" if within else ""
    return f"{_METHODS[method]} for {family}{where}."
