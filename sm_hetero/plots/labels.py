"""
Names for points, each placed where it covers no point and no other name.

Where there is room depends on the final size of the axes, so names are placed when the figure is
drawn. This module imports matplotlib, and so is itself imported only when a plot needs it.
"""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import IdentityTransform

from sm_hetero.linalg.qr import Array

# All lengths are in points, of which there are 72 to the inch.
_CLEARANCE = 3.0  # from a name to the centre of any marker
_SURROUNDINGS = 11.0  # markers this near to a name make it look like part of the cloud
_DISTANCES = (4.5, 9, 14, 20, 27, 35, 45, 57, 72, 90, 115)
_ANGLES = np.radians(45 + 15 * np.arange(24))  # of equally good places, the upper right is first
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_OFFSETS = np.concatenate([distance * _DIRECTIONS for distance in _DISTANCES])
# What a place is charged, as extra distance, for each marker near it and for lying on a line.
_NEIGHBOUR_COST, _LINE_COST = 7.0, 20.0


class _Occupancy:
    """Counts the spots that fall within boxes, in a time that does not grow with their number."""

    def __init__(self, spots: Array, size: Array) -> None:
        self._shape = np.ceil(size).astype(int) + 1
        cells = spots[((spots >= 0) & (spots <= size)).all(axis=1)].astype(int)
        counts = np.zeros(self._shape + 1, dtype=np.int32)
        np.add.at(counts, tuple(cells.T + 1), 1)
        self._below = counts.cumsum(axis=0).cumsum(axis=1)

    def within(self, low: Array, high: Array, margin: float) -> Array:
        """Count the spots in each box, widened by a margin."""
        left, bottom = np.clip(np.floor(low - margin).astype(int), 0, self._shape).T
        right, top = np.clip(np.ceil(high + margin).astype(int), 0, self._shape).T
        below = self._below
        return below[right, top] - below[left, top] - below[right, bottom] + below[left, bottom]


def _along(path: Array, count: int) -> Array:
    """Return spots along each segment of a path."""
    return np.linspace(path[:-1], path[1:], count).reshape(-1, 2)


def _covers(low: Array, high: Array, spots: Array, margin: float) -> Array:
    """Tell, for each box, whether it holds one of a few spots."""
    inside = (spots > low[:, None] - margin) & (spots < high[:, None] + margin)
    return np.asarray(inside.all(axis=-1).any(axis=-1))


class _Room:
    """The free space within some axes, which shrinks as names are written."""

    def __init__(self, ax: Axes, pixels_per_point: float) -> None:
        self._corner, self._unit = ax.bbox.min, pixels_per_point
        self._size = np.array(ax.bbox.size) / pixels_per_point
        markers, curves = [np.empty((0, 2))], [np.empty((0, 2))]
        for line in ax.lines:
            spots = self.from_pixels(line.get_transform().transform(line.get_xydata()))
            if _is_stroked(line):
                curves.append(_along(spots, 2 + 400 // max(len(spots), 1)))
            else:
                markers.append(spots)
        self._markers = _Occupancy(np.concatenate(markers), self._size)
        self._curves = _Occupancy(np.concatenate(curves), self._size)
        self._boxes: list[tuple[Array, Array]] = []
        self._leaders = np.empty((0, 2))

    def from_pixels(self, pixels: Array) -> Array:
        """Measure from the axes' lower left corner, in points."""
        return (pixels - self._corner) / self._unit

    def take(self, point: Array, size: Array) -> tuple[Array, Array] | None:
        """
        Claim the best free place for a name of this size; None if there is none.

        Returns the offsets from the point to the name's centre, and to its nearest edge.
        """
        outward = np.tile(np.clip(1.5 * _DIRECTIONS, -1, 1), (len(_DISTANCES), 1))
        centres = _OFFSETS + outward * size / 2
        low, high = point + centres - size / 2, point + centres + size / 2
        leaders = np.linspace(point, point + _OFFSETS, 30, axis=1)
        blocked = ((low < 1) | (high > self._size - 1)).any(axis=1)
        blocked |= self._markers.within(low, high, _CLEARANCE) > 0
        blocked |= _covers(low, high, self._leaders, 1)
        for other_low, other_high in self._boxes:
            blocked |= ((low < other_high + 2) & (high > other_low - 2)).all(axis=1)
            blocked |= ((leaders > other_low) & (leaders < other_high)).all(axis=-1).any(axis=-1)
        if blocked.all():
            return None
        own = _covers(low, high, point[None], _SURROUNDINGS)
        cost = np.repeat(_DISTANCES, len(_DIRECTIONS))
        cost += _NEIGHBOUR_COST * (self._markers.within(low, high, _SURROUNDINGS) - own)
        cost += _LINE_COST * (self._curves.within(low, high, 0) > 0)
        best = np.where(blocked, np.inf, cost).argmin()
        self._boxes.append((low[best], high[best]))
        self._leaders = np.concatenate([self._leaders, leaders[best]])
        return centres[best], _OFFSETS[best]


def _is_stroked(line: Line2D) -> bool:
    return line.get_linestyle() != "None"


class LabelPlacer(Artist):
    """Moves names to free places just before they are drawn, and ties far ones to their points."""

    zorder = 1.9  # under the points, and before the text that it moves

    def __init__(self, ax: Axes, names: list[Annotation]) -> None:
        super().__init__()
        self._ax, self._names = ax, names
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        """Place the names in order, so that the first have the best places."""
        ax, unit = self._ax, float(np.asarray(renderer.points_to_pixels(1.0)))
        room, leaders = _Room(ax, unit), []
        for name in self._names:
            x, y = name.xy
            pixel = ax.transData.transform((ax.convert_xunits(x), ax.convert_yunits(y)))
            name.set_visible(ax.bbox.contains(*pixel))
            if not name.get_visible():
                continue
            size = np.array(name.get_window_extent(renderer).size) / unit
            place = room.take(room.from_pixels(pixel), size)
            name.set_visible(place is not None)
            if place is not None:
                name.xyann = tuple(place[0])
                if np.hypot(*place[1]) > _DISTANCES[0] + 1:
                    leaders.append([pixel, pixel + place[1] * unit])
        lines = LineCollection(
            leaders, colors="0.35", linewidths=0.5, transform=IdentityTransform()
        )
        lines.set_figure(ax.figure)
        lines.draw(renderer)
