"""Extra rows between the observed values of a variable, so that a plotted curve is smooth."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.design.coding import coding_of
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.table import Table
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array

_STEPS = 200
_WIDE_GAP = 0.15  # of the range: a straight line across it would show


@dataclass(frozen=True, eq=False)
class Track:
    """
    One row moved along a variable: first to the values of some rows of the fit, then between them.

    What is worked out along it may be drawn only if it ``passes_through`` those rows' own values.
    """

    rows: Array
    values: Array

    @classmethod
    def through(cls, rows: Array, values: Array) -> Track:
        """Fill the range of sorted values evenly, and also each gap, as for doses that double."""
        known = np.unique(values := values.astype(float))
        by_rank = np.interp(np.linspace(0, len(known) - 1, _STEPS), range(len(known)), known)
        between = np.setdiff1d([by_rank, np.linspace(known[0], known[-1], _STEPS)], known)
        return cls(rows, np.concatenate([values, between]))

    def passes_through(self, found: Array, observed: Array) -> bool:
        """Tell whether values along the track are finite, and are the observed ones at the rows."""
        noise = 1e-10 * np.abs(observed).max(axis=0)
        agree = np.abs(found[: len(self.rows)] - observed) <= 1e-8 * np.abs(observed) + noise
        return bool(agree.all() and np.isfinite(found).all())

    def guesses(self, view: View, variable: Any) -> Iterator[NewRows]:
        """Yield the rows that the formula gives, if it can; then those of straight columns."""
        sample = view.fit.sample
        table = sample.table.take(np.repeat(self.rows[0], len(self.values)))
        if variable in table.frame.columns:
            frame = table.frame.iloc[table.positions].copy()
            frame[variable] = self.values
            table = replace(Table.open(frame), is_new=False)
        with suppress(HeteroError):
            if sample.formula and not sample.absorbed:
                yield NewRows(coding_of(sample, view.model).matrix(table), table, labelled=False)
        low, high = self.values[[0, len(self.rows) - 1]]
        first, last = sample.x[self.rows[[0, -1]]]
        x = first + np.outer((self.values - low) / (high - low or 1), last - first)
        yield NewRows(x, table, labelled=False)


def has_wide_gap(x: Array) -> bool:
    """Tell whether sorted values leave too much unseen for a line to be drawn through them."""
    steps = np.diff(x).astype(float)
    return bool(steps.max(initial=0) > _WIDE_GAP * steps.sum())
