"""Colours and markers for plots that draw a line for each level of a factor."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np

from sm_hetero.plots import canvas


def line_styles(count: int) -> list[tuple[Any, str]]:
    """Return a colour and a marker for each line; past the palette, shades in the levels' order."""
    colours: list[Any] = list(canvas.PALETTE[:count])
    if count > len(canvas.PALETTE):
        shades = canvas.matplotlib_part("cm").viridis(np.linspace(0, 0.9, count))
        colours = [tuple(shade) for shade in shades]
    return list(zip(colours, cycle(canvas.MARKERS)))
