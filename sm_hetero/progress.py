"""A progress bar that stays hidden unless the work runs long."""

from __future__ import annotations

from tqdm import tqdm

QUIET_SECONDS = 2.0


def progress_bar(label: str, total: float, unit: str = "") -> tqdm:
    """Start a bar that shows after two seconds; without a unit it shows only a percentage."""
    layout = None if unit else "{l_bar}{bar}| {elapsed}"
    return tqdm(
        desc=label, total=total, unit=unit, bar_format=layout, delay=QUIET_SECONDS, leave=False
    )
