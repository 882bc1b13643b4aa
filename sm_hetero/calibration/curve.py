"""A fit as a calibration curve: a monotone function of one predictor, fitted to standards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.calibration.column import where_defined
from sm_hetero.calibration.design_rows import DesignRows
from sm_hetero.calibration.monotone import Monotone, grid_across
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.contrasts import FitWithCovariance
from sm_hetero.inference.prediction import Predictor
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """The fitted mean as a function of the predictor, with the fit's own covariance."""

    predictor: Predictor
    rows: DesignRows
    mean: Monotone

    @classmethod
    def of(cls, res: RegressionResults) -> Curve:
        """Read a result, ours or statsmodels'; refuse one that cannot be read backwards."""
        adapter = adapt(res)
        fit = adapter.fit
        if absorbed := fit.sample.absorbed:
            raise HeteroError(
                "A calibration reads one curve, but absorb= gives one for each level of "
                f"{absorbed}. Fit each level alone."
            )
        predictor = adapter.predictor
        rows = DesignRows.of(fit.sample, res.model)
        name, levels = rows.column.name, np.unique(rows.standards)
        if len(levels) < 2 or fit.solution.broken_relations(rows.at(grid_across(levels))).any():
            raise EstimationError(
                f"The standards have too few levels of {name} to determine this curve. Add "
                "levels, or use fewer terms."
            )
        function = partial(where_defined, lambda x: _mean(rows, fit, x))
        mean = Monotone.trace(function, levels)
        if mean is None:
            raise EstimationError(_why_not_monotone(function(grid_across(levels)), levels, name))
        return cls(predictor, rows, mean)

    @property
    def fit(self) -> Fit:
        """The solved model."""
        return self.predictor.fit

    @property
    def name(self) -> str:
        """What the predictor is called."""
        return self.rows.column.name

    @property
    def span(self) -> tuple[float, float]:
        """The lowest standard and the highest."""
        return self.mean.data[0], self.mean.data[-1]

    def is_outside(self, x: Array) -> Array:
        """Mark the values beyond the standards, by more than rounding."""
        low, high = self.span
        slack = 1e-12 * (high - low)
        return (x < low - slack) | (x > high + slack)

    def flatness(self, alpha: float) -> str:
        """Say that the curve does not differ from a flat one; the text is empty if it does."""
        contrast = np.diff(self.rows.at(np.array(self.span)), axis=0)
        rise = FitWithCovariance(self.fit, self.predictor.covariance).contrasts(contrast)
        if not rise.pvalue[0] >= alpha:
            return ""
        return (
            f"The curve is too flat to be read backwards: its change from the lowest standard to "
            f"the highest does not differ from zero (p = {rise.pvalue[0]:.2g}). Add standards, or "
            f"spread them over a wider range of {self.name}."
        )


def _mean(rows: DesignRows, fit: Fit, x: Array) -> Array:
    design = rows.at(x)
    with np.errstate(all="ignore"):
        return design @ fit.solution.params


def _why_not_monotone(heights: Array, levels: Array, name: str) -> str:
    if not np.isfinite(heights).all():
        raise HeteroError(f"The formula is not defined for every {name} between the standards.")
    noise = 1e-12 * np.abs(heights).max()
    if np.ptp(heights) <= noise:
        return (
            f"The curve is flat, so a reading says nothing about {name}. Check the data, or "
            "spread the standards over a wider range."
        )
    steps = np.diff(heights)
    first = np.sign(steps[np.abs(steps).cumsum().searchsorted(noise)])
    grid = grid_across(levels)
    is_wide = np.diff(grid) > 1e-3 * np.ptp(grid)
    turn = grid[np.argmax((first * steps < -noise) | (is_wide & (steps == 0)))]
    return (
        f"The curve is not monotone: it turns or levels off near {name} = {turn:.3g}, so one "
        f"reading can stand for several values. Fit the standards on one side of that point, "
        "with subset=, or use a simpler formula."
    )
