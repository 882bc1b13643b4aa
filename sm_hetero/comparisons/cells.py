"""The cells that a table of means or contrasts shows, and the notes that go under it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.comparisons.grid import Grid
from sm_hetero.comparisons.occupancy import Occupancy
from sm_hetero.comparisons.reference_grid import ReferenceGrid
from sm_hetero.design.coding import column_in, refuse_changed_frame
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.display import number
from sm_hetero.errors import HeteroError, listing, warn
from sm_hetero.inference.contrasts import Contrasts, FitWithCovariance
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of the factors that a table shows, each with its averaged row of the design."""

    estimates: FitWithCovariance
    reference: ReferenceGrid
    grid: Grid
    by: list[str]
    within: list[str]
    positions: Array  # a row a cell: its place along each axis of ``within``, then of ``by``
    rows: Array

    @classmethod
    def of(cls, res: RegressionResults, by: Any, at: Any, within: Any = None) -> Cells:
        """Read a result, and the arguments that choose the cells."""
        adapter = adapt(res).with_dummies("A marginal mean")
        estimates, coding = adapter.estimates, adapter.coding
        sample = estimates.fit.sample
        refuse_changed_frame(coding, sample)
        reference = ReferenceGrid(coding, sample, at, Occupancy.of(coding, estimates.fit))
        by = reference.find_all(by, "by")
        within = [] if within is None else reference.find_all(within, "within")
        if both := [name for name in by if name in within]:
            raise HeteroError(f"{listing(both)} is in both by and within. Leave it out of one.")
        shown = [*within, *by]
        grid = reference.build(shown)
        # A level of a nested factor, such as a class, implies a level of its parent, the school.
        implied = [p for n in shown for p in grid.axes[n].parents if grid.determines(n, p)]
        axes = list(dict.fromkeys([*shown, *implied]))
        rows, possible = grid.rows(axes), grid.possible(axes)
        if not possible.any():
            raise HeteroError("The levels chosen with at= never occur together. Choose others.")
        positions = np.argwhere(possible)[:, : len(shown)]
        return cls(estimates, reference, grid, by, within, positions, rows[possible])

    def labels(self, names: Sequence[str]) -> pd.Index:
        """Label each cell by its levels of some of the factors shown."""
        places = dict(zip([*self.within, *self.by], self.positions.T, strict=True))
        levels = [
            pd.Index(self.grid.axes[name].values, name=name, tupleize_cols=False)[places[name]]
            for name in names
        ]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def estimate(self, rows: Array, labels: Sequence[Any], noun: str) -> Contrasts:
        """Estimate some contrasts, and warn of those that the fit cannot give."""
        found, names = self.estimates.contrasts(rows), pd.Index(labels, tupleize_cols=False)
        if not found.estimable.all():
            warn(
                f"The data do not determine the {noun} for "
                f"{listing(names[~found.estimable].tolist())}, so it is NaN. "
                f"{why_undetermined(self.grid)} Choose other levels with at=, or drop a term."
            )
        names = names[found.estimable]
        if caution := self.estimates.covariance.caution(
            rows[found.estimable], lambda blind: f"the {noun} of {listing(names[blind].tolist())}"
        ):
            warn(caution)
        return found

    def averaging_notes(self) -> list[str]:
        """Say what was averaged over, and where the rest was held."""
        shown, averaged, held = [*self.within, *self.by], [], []
        implied = {
            p for n in shown for p in self.grid.axes[n].parents if self.grid.determines(n, p)
        }
        for name, axis in self.grid.axes.items():
            if name in shown or name in implied:
                continue
            is_chosen = name in self.reference.chosen
            if len(axis) == 1 and np.ndim(axis.values[0]):
                held.append(f"each column of {name} at its mean")
            elif len(axis) == 1:
                is_mean = not (is_chosen or axis.is_factor)
                value = f"{number(axis.values[0])} (its mean)" if is_mean else axis.values[0]
                held.append(f"{name} = {value}")
            elif is_chosen:
                averaged.append(f"{name} ({', '.join(map(str, axis.values))})")
            elif axis.parents:
                averaged.append(f"{name} (within {listing(axis.parents, quote=False)})")
            else:
                averaged.append(str(name))
        notes = [f"Averaged with equal weights over {_all(averaged)}."] if averaged else []
        return [*notes, f"Held fixed: {_all(held)}."] if held else notes

    def cautions(self) -> list[str]:
        """Note an interaction with what the table does not show, and a transformed response."""
        grid, shown, partners = self.grid, {*self.within, *self.by}, []
        for term in grid.coding.terms:
            names = grid.axes_of(term)
            if set(names) & set(self.by):
                crossed = [n for n in names if not set(grid.axes[n].parents) & set(self.by)]
                partners += [name for name in crossed if name not in shown]
        parents = {parent for name in self.by for parent in grid.axes[name].parents}
        partners = [name for name in dict.fromkeys(partners) if name not in parents]
        notes, response = [], self.estimates.fit.sample.response
        if partners:
            notes.append(
                f"The model has an interaction of {':'.join(map(str, self.by))} with "
                f"{_all(partners)}, so the differences depend on {_all(partners)}."
            )
        table = self.estimates.fit.sample.table
        if self.estimates.fit.sample.formula and not (column_in(response) or response in table):
            notes.append(f"The response is transformed: all is on the scale of {response}.")
        return notes


def _all(names: Sequence[str]) -> str:
    return listing(names, limit=len(names), quote=False)


def why_undetermined(grid: Grid) -> str:
    """Name the empty cells, if they are known to be why some columns are aliased."""
    if empty := grid.empty_cells():
        cells = "cell" if len(empty) == 1 else "cells"
        return f"There are no rows in the {cells} {listing(empty, quote=False)}."
    return "Some regressors are exact combinations of others, or a cell has no rows."


def inference_note(estimates: FitWithCovariance, alpha: float) -> str:
    """Say which covariance and distribution the intervals rest on."""
    covariance = estimates.covariance
    normal = "" if covariance.use_t else " and the normal distribution (use_t=True gives t)"
    if estimates.fit.known_scale:
        normal = " and the normal distribution"
    basis = f"{100 * (1 - alpha):g}% intervals, with cov_type={covariance.name!r}{normal}."
    return f"{basis} {weights_note(estimates)}".strip()


def weights_note(estimates: FitWithCovariance) -> str:
    """Say so if the covariance takes estimated weights for known."""
    if estimates.allows_for_weights or not estimates.fit.weights_estimated:
        return ""
    if estimates.covariance.name != "nonrobust":  # the remedy would drop what it is robust to
        return "That treats the estimated weights as known."
    return (
        "That treats the estimated weights as known, which overstates the evidence in small "
        "samples; fit('reml', cov_type='kenward-roger') does not."
    )
