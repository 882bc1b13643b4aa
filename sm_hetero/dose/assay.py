"""Reading counts out of trials, and the control rows that have no place on a log scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.mask import Dropped, NotFiniteError
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Assay:
    """
    Every row of a dose-response fit, in the order of the data.

    A *control* is a row whose dose regressor is infinite, as the log of a zero dose is. It responds
    at the natural rate whatever the coefficients are, and its row of ``x`` holds zeros.
    """

    dosed: Sample  # the other rows
    x: Array
    counts: Array
    trials: Array
    is_control: Array
    index: pd.Index
    dropped: tuple[Dropped, ...]

    @classmethod
    def read(
        cls, formula: str, data: Any, trials: Any, subset: Any, missing: str, keep_controls: bool
    ) -> Assay:
        """Read and check a formula's rows. Controls are an error unless they are to be kept."""

        def read_rows(text: str, rows: Any) -> Sample:
            return _checked(from_formula(text, data, trials=trials, subset=rows, missing=missing))

        try:
            return cls._of(read_rows(formula, subset))
        except NotFiniteError as error:
            if not error.infinite.any() or error.infinite.all():
                raise
            if not keep_controls:
                raise DataError(
                    f"{error} A control row with a zero dose has no place on a log scale. Pass "
                    "control='estimate' to use it for the natural response, or drop it by subset=."
                ) from error
            table, is_control = error.table, error.infinite
            dosed = read_rows(formula, _as_subset(table, ~is_control))
            if not _have_zero_dose(dosed, table, is_control):
                raise
        return cls._of(dosed, read_rows(f"{dosed.response} ~ 1", _as_subset(table, is_control)))

    @classmethod
    def _of(cls, dosed: Sample, controls: Sample | None = None) -> Assay:
        parts = [dosed] if controls is None else [dosed, controls]
        order = np.argsort(np.concatenate([part.table.positions for part in parts]))
        x = np.zeros((len(order), len(dosed.names)))
        x[: len(dosed)] = dosed.x
        return cls(
            dosed=dosed,
            x=x[order],
            counts=np.concatenate([part.y for part in parts])[order],
            trials=np.concatenate([_trials(part) for part in parts])[order],
            is_control=order >= len(dosed),
            index=dosed.index.append([part.index for part in parts[1:]])[order],
            dropped=tuple(rows for part in parts for rows in part.dropped),
        )

    @cached_property
    def shares(self) -> Array:
        """The observed proportions."""
        return self.counts / self.trials

    @cached_property
    def outcomes(self) -> Array:
        """The counts of those that responded, and below them of those that did not."""
        return np.array([self.counts, self.trials - self.counts])

    def scores(self, params: Array) -> Array:
        """Return the linear predictor, which is minus infinity for a control."""
        return np.where(self.is_control, -np.inf, self.x @ params)

    def with_regressors(self, dosed_x: Array) -> Assay:
        """Return the same rows, with other columns for those that were dosed."""
        x = np.zeros((len(self.x), dosed_x.shape[1]))
        x[~self.is_control] = dosed_x
        return replace(self, x=x)

    def new_rows(self, data: Any, keep_controls: bool) -> tuple[NewRows, Array]:
        """Read rows to predict, and mark the controls among them."""
        recipe = self.dosed.recipe
        assert recipe is not None
        # The numbers are read first, since a control may have a label that no dosed row has.
        factors = dict(sorted(recipe.factors.items(), key=lambda item: item[1].levels is not None))
        try:
            rows = NewRows.read(replace(self.dosed, recipe=replace(recipe, factors=factors)), data)
            return rows, np.zeros(len(rows.x), dtype=bool)
        except NotFiniteError as error:
            table, is_control = error.table, error.infinite
            if not (keep_controls and _have_zero_dose(self.dosed, table, is_control)):
                raise
        x = np.zeros((len(table), len(self.dosed.names)))
        if not is_control.all():
            x[~is_control] = recipe.matrix(table.take(np.flatnonzero(~is_control)))
        return NewRows(x, table, labelled=True), is_control


def _have_zero_dose(dosed: Sample, table: Table, rows: Array) -> bool:
    """Tell whether some rows have an infinite regressor because a column that it reads is zero."""
    assert dosed.recipe is not None
    table = table.take(np.flatnonzero(rows))
    explained = np.zeros(len(table), dtype=bool)

    def by_row(marks: Any) -> Array:
        return np.count_nonzero(np.reshape(np.asarray(marks), (len(table), -1)), axis=1) > 0

    for factor in dosed.recipe.factors.values() if len(table) else ():
        if factor.levels is None:
            infinite = by_row(np.isinf(factor.expression.evaluate(table).data))
            for name in factor.expression.columns:
                explained |= infinite & by_row(table.column(name) == 0)
    return bool(len(table) and explained.all())


def _as_subset(table: Table, rows: Array) -> Array:
    """Turn a mask of a table's rows into one of the whole frame."""
    return np.isin(np.arange(len(table.frame)), table.positions[rows])


def _trials(sample: Sample) -> Array:
    assert sample.trials is not None
    return sample.trials


def _checked(sample: Sample) -> Sample:
    """Refuse what cannot be counts out of trials, and drop the rows with no trial."""
    counts, trials, rows = sample.y, _trials(sample), sample.table.name_rows
    for name, values in ((sample.response, counts), ("trials", trials)):
        if (bad := (values < 0) | (np.abs(values - np.round(values)) > 1e-6)).any():
            raise DataError(
                f"{name} must be a count, a whole number of 0 or more, but is {values[bad][0]:g} "
                f"in {rows(bad)}. Turn a proportion into a count by multiplying it by the trials."
            )
    # A proportion times its trials may miss the whole number by rounding.
    sample = replace(sample, y=np.round(counts), trials=np.round(trials))
    if (bad := sample.y > _trials(sample)).any():
        raise DataError(
            f"The count {sample.response} is above the trials in {rows(bad)}. Check the data, "
            "and that trials= names the total."
        )
    tried = np.flatnonzero(_trials(sample))
    return sample if len(tried) == len(sample) else sample.take(tried, "zero trials")
