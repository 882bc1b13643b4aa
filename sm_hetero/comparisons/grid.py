"""
A grid of values of a model's inputs, and the rows of the design averaged over parts of it.

The grid is never built whole. Each part of the design depends on only a few of its axes, and is
averaged over those alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, permutations
from typing import Any

import numpy as np

from sm_hetero.comparisons.occupancy import Occupancy
from sm_hetero.design.coding import Coding, Part
from sm_hetero.design.recipe import MAX_CELLS
from sm_hetero.errors import DataError, listing
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """The values that one factor or covariate takes in a grid."""

    values: tuple[Any, ...]
    is_factor: bool
    factor: str | None = None  # the input whose levels these are, if cells may be empty
    parents: tuple[str, ...] = ()  # the factors that it is nested in
    occurs: Array | None = None  # if nested: whether each value occurs under each cell of parents

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shares(self) -> Array:
        """The weights of an average: equal, among the values that occur under the parents."""
        if self.occurs is None:
            return np.full(len(self), 1 / len(self))
        counted = self.occurs | ~self.occurs.any(axis=-1, keepdims=True)
        return counted / counted.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Setting:
    """An input's values over the axes that it depends on."""

    axes: tuple[str, ...]
    values: Array  # level codes; or numbers, with one more dimension for their columns


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes, and each input's values along them."""

    coding: Coding
    axes: Mapping[str, Axis]
    settings: Mapping[str, Setting] = field(default_factory=dict)
    occupancy: Occupancy | None = None

    def rows(self, by: Sequence[str], parts: Iterable[Part] | None = None) -> Array:
        """
        Return the design's row for each cell of the axes ``by``, averaged over the other axes.

        The result has a dimension for each of ``by``, then one for the columns. If ``parts`` are
        given, the columns of all other parts are zero.
        """
        shape = [len(self.axes[name]) for name in by]
        if math.prod(shape) * self.coding.width > MAX_CELLS // 10:
            raise DataError(
                f"{listing(by, quote=False)} make {math.prod(shape):,} cells, which is too many. "
                "Name fewer factors, or choose some of their levels with at=."
            )
        rows = np.zeros((*shape, self.coding.width))
        for part in self.coding.parts if parts is None else parts:
            rows[..., part.columns] = part.scale * self._average(part, by)
        return rows

    def _average(self, part: Part, by: Sequence[str]) -> Array:
        """Multiply a part's inputs and sum over the axes not in ``by``, as one contraction."""
        used = [name for code in part.contrasts for name in self.settings[code].axes]
        weights: dict[str, Axis] = {}
        for name in used:  # grows by the parents of each nested factor that is averaged over
            if name not in by and name not in weights:
                weights[name] = self.axes[name]
                used += self.axes[name].parents
        label = {name: number for number, name in enumerate(dict.fromkeys(used))}
        columns = list(range(len(label), len(label) + len(part.contrasts)))
        operands: list[Any] = [1.0, []]
        for column, (code, contrast) in zip(columns, part.contrasts.items(), strict=True):
            setting = self.settings[code]
            values = setting.values if contrast is None else contrast[setting.values]
            operands += [values, [*(label[name] for name in setting.axes), column]]
        for name, axis in weights.items():
            operands += [axis.shares, [label[other] for other in (*axis.parents, name)]]
        kept = [label[name] for name in by if name in label]
        average = np.einsum(*operands, [*kept, *reversed(columns)], optimize=len(label) > 2)
        shape = [len(self.axes[name]) if name in label else 1 for name in by]
        return average.reshape(*shape, part.columns.stop - part.columns.start)

    def axes_of(self, codes: Iterable[str]) -> list[str]:
        """Return the axes that some inputs depend on."""
        return list(dict.fromkeys(name for code in codes for name in self.settings[code].axes))

    def occupied(self, names: Sequence[str]) -> Array:
        """Mark the cells of some factors that have rows."""
        assert self.occupancy is not None
        axes = {str(self.axes[name].factor): name for name in names}
        levels = (level_setting(self.coding, f, n, self.axes[n]).values for f, n in axes.items())
        return self.occupancy.cells(list(axes))[np.ix_(*levels)]

    def empty_cells(self) -> list[str]:
        """Name the cells of the model's interactions that have no rows."""
        found = []
        for term in self.coding.terms:
            names = [name for name in self.axes_of(term) if self.axes[name].factor is not None]
            if len(names) > 1:
                for cell in np.argwhere(~self.occupied(names) & self.possible(names)):
                    pairs = (
                        f"{n} = {self.axes[n].values[i]}" for n, i in zip(names, cell, strict=True)
                    )
                    found.append(f"({', '.join(pairs)})")
        return list(dict.fromkeys(found))

    def possible(self, names: Sequence[str]) -> Array:
        """Mark the cells of some axes that the nesting of one in the others does not rule out."""
        cells = np.ones([len(self.axes[name]) for name in names], dtype=bool)
        places: Sequence[Array] = np.indices(cells.shape, sparse=True)
        positions = dict(zip(names, places, strict=True))
        for name in names:
            axis = self.axes[name]
            if axis.occurs is not None and set(axis.parents) <= set(names):
                cells &= axis.occurs[tuple(positions[other] for other in (*axis.parents, name))]
        return cells

    def determines(self, child: str, parent: str) -> bool:
        """Tell whether each level of one factor occurs under a single level of a coarser one."""
        finer = len(self.axes[child]) > len(self.axes[parent])
        return finer and bool((self.occupied([parent, child]).sum(axis=0) == 1).all())

    def with_nesting(self) -> Grid:
        """
        Find the factors that are nested in others, so as to average over the levels that occur.

        A factor is nested if the data make it so, or if the formula has it only together with
        another, as in ``a / b``.
        """
        factors = [name for name, axis in self.axes.items() if axis.factor is not None]
        terms = [set(self.axes_of(term)) for term in self.coding.terms]
        holding = {name: {i for i, term in enumerate(terms) if name in term} for name in factors}
        parents: dict[str, list[str]] = {name: [] for name in factors}
        for child, parent in permutations(factors, 2):
            nested = holding[child] < holding[parent] or self.determines(child, parent)
            if nested and child not in _ancestors(parent, parents):
                parents[child].append(parent)
        axes = dict(self.axes)
        for child, above in parents.items():
            if above and not (occurs := self.occupied([*above, child])).all():
                axes[child] = replace(axes[child], parents=tuple(above), occurs=occurs)
        return replace(self, axes=axes)


def _ancestors(name: str, parents: Mapping[str, Sequence[str]]) -> set[str]:
    return {other for parent in parents[name] for other in (parent, *_ancestors(parent, parents))}


def factor_axis(coding: Coding, code: str, occupancy: Occupancy | None) -> Axis:
    """Return a factor's levels; given the occupancy, those that occur."""
    levels = coding.inputs[code].levels
    assert levels is not None
    if occupancy is None:
        return Axis(levels, is_factor=True)
    return Axis(tuple(compress(levels, occupancy.cells([code]))), True, code)


def level_setting(coding: Coding, code: str, name: str, axis: Axis) -> Setting:
    """Return the setting of a factor whose levels are the values of an axis."""
    position = {level: i for i, level in enumerate(coding.inputs[code].levels or ())}
    return Setting((name,), np.array([position[value] for value in axis.values]))


def grid_of_inputs(coding: Coding, occupancy: Occupancy | None) -> Grid:
    """
    Give each input an axis of its own: a factor its levels, and numbers a unit of each column.

    The occupancy is needed only to find unused levels, empty cells and nesting.
    """
    axes, settings = {}, {}
    for code, source in coding.inputs.items():
        if source.levels is None:
            axes[code] = Axis(tuple(range(source.width)), is_factor=False)
            settings[code] = Setting((code,), np.eye(source.width))
        else:
            axes[code] = factor_axis(coding, code, occupancy)
            settings[code] = level_setting(coding, code, code, axes[code])
    return Grid(coding, axes, settings, occupancy).with_nesting()
