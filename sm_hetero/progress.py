"""A progress bar that stays hidden unless the work runs long."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from operator import length_hint
from time import monotonic
from typing import TypeVar

from tqdm import tqdm

QUIET_SECONDS = 2.0

_Item = TypeVar("_Item")


def progress_bar(label: str, total: float, unit: str = "") -> tqdm:
    """Start a bar that shows after two seconds; without a unit it shows only a percentage."""
    layout = None if unit else "{l_bar}{bar}| {elapsed}"
    return tqdm(
        desc=label, total=total, unit=unit, bar_format=layout, delay=QUIET_SECONDS, leave=False
    )


def progress(items: Iterable[_Item], label: str, unit: str) -> Iterator[_Item]:
    """Yield some items, under a bar once they run long. A short loop pays nothing for it."""
    started, total, rest = monotonic(), length_hint(items) or None, iter(items)
    for done, item in enumerate(rest, 1):
        yield item
        if monotonic() - started > QUIET_SECONDS and done != total:
            yield from tqdm(rest, label, total, leave=False, unit=unit, initial=done)
