"""The derivative of a grid's rows of the design along one covariate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.comparisons.grid import Grid, Setting
from sm_hetero.comparisons.reference_grid import ReferenceGrid
from sm_hetero.design.columns import is_number
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array

_STEP = 1e-5  # of a covariate's range: here rounding and curvature each cost about 1e-10


@dataclass(frozen=True, eq=False)
class Slope:
    """A covariate, or an expression in one such as ``np.log(x)``, to take slopes against."""

    reference: ReferenceGrid
    grid: Grid
    name: str
    axis: str

    @classmethod
    def of(cls, reference: ReferenceGrid, grid: Grid, name: Any) -> Slope:
        """Find what ``slope=`` names."""
        inputs = grid.coding.inputs
        numbers = [code for code, source in inputs.items() if source.levels is None]
        written = {
            code.replace(" ", ""): code
            for code in numbers
            if inputs[code].width == len(grid.settings[code].axes) == 1
        }
        code = written.get(str(name).replace(" ", ""))
        axis = grid.settings[code].axes[0] if code else reference.find(name, "slope")
        column = reference.column(axis)
        is_numeric = column is None or is_number(column)
        if not (is_numeric and axis in grid.axes_of(numbers)) or np.ndim(grid.axes[axis].values[0]):
            raise HeteroError(
                f"slope must name one numeric covariate, and {axis} is not one in this model. To "
                "compare the levels of a factor, name it in by."
            )
        return cls(reference, grid, code or axis, axis)

    def rows(self, by: Sequence[str]) -> Array:
        """Differentiate ``grid.rows(by)`` by the product rule, an input at a time."""
        grid, rows = self.grid, []
        for code, setting in grid.settings.items():
            if self.axis in setting.axes and grid.coding.inputs[code].levels is None:
                derivative = self._derivative(code)
                if self.name != self.axis:
                    derivative /= self._along(setting, self._derivative(self.name))
                settings = {**grid.settings, code: Setting(setting.axes, derivative)}
                parts = [part for part in grid.coding.parts if code in part.contrasts]
                rows.append(replace(grid, settings=settings).rows(by, parts))
        return sum(rows[1:], rows[0])

    def _derivative(self, code: str) -> Array:
        """Differentiate one input. The value itself is not used, as it may be at a corner."""
        setting = self.grid.settings[code]
        if self.reference.is_axis(code):
            return np.ones_like(setting.values)
        values = np.array(self.grid.axes[self.axis].values, dtype=float)
        steps = self._steps(values)
        first, second, third = (
            self.reference.moved(code, self.grid, self.axis, values + k * steps) for k in (1, 2, 3)
        )
        rise = 5 * (second - first) - 3 * (third - second)
        if code == self.name and not rise.all():
            raise HeteroError(f"{code} is flat here, so ask for the slope of {self.axis}.")
        return rise / self._along(setting, 2 * steps)

    def _steps(self, values: Array) -> Array:
        """Step to the right, but not past the highest of the data, where a spline ends."""
        column = self.reference.column(self.axis)
        sizes, top = np.where(values == 0, 1, np.abs(values)), np.inf
        if column is not None and column.min() < column.max():
            low, top = float(column.min()), float(column.max())
            # A log or a root bends on the scale of the value itself.
            sizes = np.where((low >= 0) & (values > 0), np.minimum(sizes, top - low), top - low)
        steps = 2 ** np.floor(np.log2(_STEP * sizes))  # a power of 2 is added without rounding
        return np.where((values <= top) & (values + 3 * steps > top), -steps, steps)

    def _along(self, setting: Setting, values: Array) -> Array:
        """Lay a number for each value of the covariate along its dimension of a setting."""
        return values.reshape([-1 if name == self.axis else 1 for name in setting.axes] + [1])
