"""The cells that a table of means or contrasts shows, and the notes that go under it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.comparisons.grid import Grid
from sm_hetero.comparisons.occupancy import Occupancy
from sm_hetero.comparisons.reference_grid import ReferenceGrid, level_positions
from sm_hetero.comparisons.slopes import Slope
from sm_hetero.design.coding import refuse_changed_frame
from sm_hetero.design.response import ResponseTransform, is_transformed
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.display import number
from sm_hetero.errors import HeteroError, listing, warn
from sm_hetero.inference.contrasts import Contrasts, FitWithCovariance
from sm_hetero.linalg.qr import Array
from sm_hetero.progress import progress

_BATCH = 5_000_000  # numbers in the rows of the contrasts that are estimated at once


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
    slope: Slope | None  # if so, the rows give slopes and not means
    transform: ResponseTransform | None  # to be undone

    @classmethod
    def of(
        cls,
        res: RegressionResults,
        by: Any,
        at: Any,
        within: Any = None,
        slope: Any = None,
        back_transform: bool = False,
    ) -> Cells:
        """Read a result, and the arguments that choose the cells."""
        adapter = adapt(res).with_dummies("A marginal mean")
        estimates, coding = adapter.estimates, adapter.coding
        sample = estimates.fit.sample
        if back_transform and slope is not None:
            raise HeteroError(
                "A slope has no single back-transform, so leave back_transform out. After np.log, "
                "np.exp of a slope and of its limits is the factor for each unit."
            )
        transform = ResponseTransform.of(sample) if back_transform else None
        refuse_changed_frame(coding, sample)
        reference = ReferenceGrid(coding, estimates.fit, at, Occupancy.of(coding, estimates.fit))
        by = reference.find_all(by, "by")
        within = [] if within is None else reference.find_all(within, "within")
        if both := [name for name in by if name in within]:
            raise HeteroError(f"{listing(both)} is in both by and within. Leave it out of one.")
        shown = [*within, *by]
        grid = reference.build(shown)
        # A level of a nested factor, such as a class, implies a level of its parent, the school.
        implied = [p for n in shown for p in grid.axes[n].parents if grid.determines(n, p)]
        axes = list(dict.fromkeys([*shown, *implied]))
        slope = None if slope is None else Slope.of(reference, grid, slope)
        rows, possible = (slope or grid).rows(axes), grid.possible(axes)
        if not possible.any():
            raise HeteroError("The levels chosen with at= never occur together. Choose others.")
        positions = np.argwhere(possible)[:, : len(shown)]
        return cls(
            estimates, reference, grid, by, within, positions, rows[possible], slope, transform
        )

    @property
    def name(self) -> str:
        """What the factors compared are called."""
        return ":".join(map(str, self.by))

    @property
    def response(self) -> str:
        """The response, as the formula has it."""
        return self.estimates.fit.sample.response

    def families(self) -> list[Array]:
        """Return the cells at each level of ``within``."""
        outer = self.positions[:, : len(self.within)]
        starts = np.flatnonzero(np.diff(outer, axis=0).any(axis=1)) + 1
        return np.split(np.arange(len(outer)), starts)

    def at_level(self, level: Any, argument: str) -> Array:
        """Mark the cells that have a level of ``by``, which is a tuple for several factors."""
        levels = list(level) if isinstance(level, (list, tuple)) else [level]
        if len(levels) != len(self.by) or not all(map(pd.api.types.is_hashable, levels)):
            raise HeteroError(
                f"{argument} must be one level of each of {listing(self.by)}; got {level!r}."
            )
        place = [
            level_positions(name, self.grid.axes[name].values, [one])[0]
            for name, one in zip(self.by, levels, strict=True)
        ]
        return (self.positions[:, len(self.within) :] == place).all(axis=1)

    def labels(self, names: Sequence[str]) -> pd.Index:
        """Label each cell by its levels of some of the factors shown."""
        places = dict(zip([*self.within, *self.by], self.positions.T, strict=True))
        levels = [
            pd.Index(self.grid.axes[name].values, name=name, tupleize_cols=False)[places[name]]
            for name in names
        ]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def estimate(self, weights: sparse.csr_array, labels: pd.Index, noun: str) -> Contrasts:
        """Estimate some weighted sums of the cells, and warn of those that the fit cannot give."""
        names, size = labels.to_flat_index(), _BATCH // self.rows.shape[1]
        spans = [slice(start, start + size) for start in range(0, len(names), size)]
        batches = [
            astuple(self._estimate(weights[span], names[span], noun))
            for span in progress(spans, "comparisons", "batch")
        ]
        found = Contrasts(*map(np.concatenate, zip(*batches, strict=True)))
        if not found.estimable.all():
            warn(
                f"The data do not determine the {noun} for "
                f"{listing(names[~found.estimable].tolist())}, so it is NaN. "
                f"{why_undetermined(self.grid)} Choose other levels with at=, or drop a term."
            )
        return found

    def _estimate(self, weights: sparse.csr_array, names: pd.Index, noun: str) -> Contrasts:
        rows = weights @ self.rows
        # What rounding leaves where cells cancel would pass for an effect. Slopes have more of it.
        noise = 1e-7 if self.slope else 1e-14
        rows[np.abs(rows) < noise * (abs(weights) @ np.abs(self.rows))] = 0
        found = self.estimates.contrasts(rows)
        names = names[found.estimable]
        if caution := self.estimates.covariance.caution(
            rows[found.estimable], lambda blind: f"the {noun} of {listing(names[blind].tolist())}"
        ):
            warn(caution)
        return found

    def reported(self, found: Contrasts, critical: Array) -> tuple[Array, Array, Array, Array]:
        """Return estimates, standard errors and limits, on the scale that was asked for."""
        estimate, se, back = found.estimate, found.se, self.transform
        limits = estimate - critical * se, estimate + critical * se
        if back is None:
            return estimate, se, *limits
        se = se * np.abs(back.derivative(estimate))
        return back.invert(estimate), se, *back.limits(estimate, *limits)

    def notes(self, alpha: float, own: Sequence[str], ratios: bool = False) -> list[str]:
        """Return all that goes under a table, which has some notes of its own."""
        before = [*self.averaging_notes(), self._interaction_note(), self._scale_note(ratios)]
        return [*before, *own, inference_note(self.estimates, alpha)]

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

    def _crossings(self) -> list[list[str]]:
        """Return the axes of each term that the rows depend on."""
        crossings = [self.grid.axes_of(term) for term in self.grid.coding.terms]
        return [names for names in crossings if not self.slope or self.slope.axis in names]

    def partners(self) -> set[str]:
        """Return the axes that the rows depend on, and those that these are nested in."""
        names = {name for crossing in self._crossings() for name in crossing}
        return names.union(*(self.grid.axes[name].parents for name in names))

    def _interaction_note(self) -> str:
        """Note an interaction with what the table does not show."""
        grid, partners = self.grid, []
        shown = {*self.within, *self.by, self.slope and self.slope.axis}
        for names in self._crossings():
            if set(names) & set(self.by):
                crossed = [n for n in names if not set(grid.axes[n].parents) & set(self.by)]
                partners += [name for name in crossed if name not in shown]
        parents = {parent for name in self.by for parent in grid.axes[name].parents}
        if not (partners := [name for name in dict.fromkeys(partners) if name not in parents]):
            return ""
        return (
            f"The model has an interaction of {self.name} with {_all(partners)}, so the "
            f"differences depend on {_all(partners)}."
        )

    def _scale_note(self, ratios: bool) -> str:
        if self.slope:
            return f"A slope is the change in {self.response} for each unit of {self.slope.name}."
        if (back := self.transform) is None:
            if not is_transformed(self.estimates.fit.sample):
                return ""
            return f"The response is transformed: all is on the scale of {self.response}."
        if ratios:
            what = f"Ratios of geometric means of {back.original}, tested against 1."
        elif back.is_log:
            what = f"Geometric means of {back.original}."
        else:
            what = f"Back-transformed means, which are not arithmetic means of {back.original}."
        return f"{what} Intervals are made for {self.response}, and se by the delta method."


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
    if covariance.df == np.inf:
        normal = " and the normal distribution"
    basis = f"{100 * (1 - alpha):g}% intervals, with cov_type={covariance.name!r}{normal}."
    return f"{basis} {weights_note(estimates)}".strip()


def weights_note(estimates: FitWithCovariance) -> str:
    """Say so if the covariance takes estimated weights for known."""
    if estimates.allows_for_weights or not estimates.fit.weights_estimated:
        return ""
    if estimates.covariance.name != "nonrobust":  # the remedy would drop what it is robust to
        return "That treats the estimated weights as known."
    remedy = "knapp-hartung" if estimates.fit.whitener.is_absolute else "kenward-roger"
    return (
        "That treats the estimated weights as known, which overstates the evidence in small "
        f"samples; fit('reml', cov_type={remedy!r}) does not."
    )
