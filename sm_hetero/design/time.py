"""The one reader of time: the order of a column's values, and how far apart they are."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import factorize
from sm_hetero.design.mask import read_complete
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, listing
from sm_hetero.linalg.qr import Array

_PERIODS = {"Y": "year", "A": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}
_SECONDS = {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
# How dates are written, once their numbers and words are set apart by single spaces.
_DAYS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d")
_FORMATS = (
    *map("".join, product(_DAYS, ("", " %H %M", " %H %M %S"))),
    *("%Y m %m", "%m %Y", "%b %Y", "%Y %b"),
)
_PACKED = {8: ("%Y%m%d", "%d%m%Y", "%m%d%Y"), 6: ("%Y%m", "%m%Y")}  # by their number of digits
_AS_DATES = "pd.to_datetime(..., format=...)"
_AS_LABELS = "pd.Categorical(..., categories=[first, second, ...], ordered=True)"

Places = tuple[Array, str | None]  # where each distinct time lies, and in what unit


@dataclass(frozen=True, eq=False)
class Times:
    """When each row was observed."""

    name: str
    codes: Array  # the rank of each row's time among the distinct times
    labels: pd.Index  # the distinct times, in order
    positions: Array  # a float for each of those; only their differences have a meaning
    unit: str | None = None  # what a difference of 1 is, for dates

    @classmethod
    def read(cls, spec: Any, table: Table, what: str = "time") -> Times:
        """Read a name, an expression or values on the rows that a fit kept."""
        name, value = read_complete(spec, table, what)
        if value.data.ndim != 1:
            raise DataError(f"{what} must be one column, but {name} has {value.data.shape[1]}.")
        return cls.of(name, value.data)

    @classmethod
    def of(cls, name: str, column: pd.Series) -> Times:
        """Read a cleaned column with no missing value, or refuse if its order is in doubt."""
        codes, distinct = factorize(column, sort=column.dtype != object)
        plain = isinstance(distinct.dtype, np.dtype) and distinct.dtype != object
        labels = pd.Index(distinct if plain else distinct.tolist(), tupleize_cols=False)
        if getattr(column.dtype, "ordered", False) or len(labels) < 2:
            return cls(name, codes, labels, np.arange(len(labels), dtype=float))
        places, unit = _places(name, labels)
        order = np.argsort(places, kind="stable")
        if (same := np.flatnonzero(places[order][1:] == places[order][:-1])).size:
            twins = listing(labels[order[same[0] : same[0] + 2]])
            raise DataError(f"{name} has {twins} for the same time. Write each time in one way.")
        return cls(name, np.argsort(order)[codes], labels[order], places[order].astype(float), unit)

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Array) -> Times:
        """Keep some rows, and only their times, which stay as far apart as they were."""
        kept, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, codes=codes, labels=self.labels[kept], positions=self.positions[kept])


def _places(name: str, times: pd.Index) -> Places:
    if times.dtype.kind in "fiub":
        return times.to_numpy(), None
    if isinstance(times, pd.PeriodIndex):
        if unit := _PERIODS.get(times.freqstr.lstrip("0123456789")[0]):
            return times.astype(np.int64).to_numpy(), unit
        return _of_dates(times.to_timestamp())
    if isinstance(times, pd.TimedeltaIndex):
        return _of_durations(times)
    if times.inferred_type in ("date", "datetime", "datetime64"):
        # Of several time zones, only the instants can be compared.
        return _of_dates(pd.to_datetime(times, utc=times.dtype == object))
    if times.inferred_type in ("time", "interval"):
        return np.argsort(times.argsort()), None
    return _of_text(name, pd.Series([str(time) for time in times], dtype=object))


def _of_dates(dates: pd.DatetimeIndex) -> Places:
    """Count in years, quarters or months if the dates follow the calendar."""
    clock = dates.tz_localize(None)
    if (clock - clock.normalize()).nunique() > 1 or not clock.is_unique:
        return _of_durations(dates - dates.min())
    months, days = np.asarray(12 * clock.year + clock.month), np.asarray(clock.day)
    # The first or last working day of a month moves by up to three days.
    same_day = min(np.ptp(days), np.ptp(np.asarray(clock.days_in_month) - days)) <= 3
    if not same_day or len(set(months)) < len(months):
        return _of_durations(clock - clock.min())  # by the clock, summer time shortens no day
    months = months - months.min()
    steps = {"year": 12, "quarter": 3, "month": 1}
    unit = next(unit for unit, step in steps.items() if not (months % step).any())
    return months / steps[unit], unit


def _of_durations(durations: pd.TimedeltaIndex) -> Places:
    """Count in whole weeks, or else in the longest unit that fits between any two times."""
    seconds = np.asarray(durations / pd.Timedelta(seconds=1))
    gaps, week = np.diff(np.sort(seconds)), 7 * _SECONDS["day"]
    if not (gaps % week).any():
        return seconds / week, "week"
    unit = next((unit for unit, length in _SECONDS.items() if length <= gaps.min()), "second")
    return seconds / _SECONDS[unit], unit


def _of_text(name: str, text: pd.Series) -> Places:
    def refusal(why: str, remedy: str) -> DataError:
        return DataError(
            f"{name} is text, such as {listing(text, limit=3)}, {why}. Convert it with {remedy}."
        )

    readings = _as_dates(text)
    if any(not other.equals(readings[0]) for other in readings[1:]):
        raise refusal("in which either the day or the month may come first", _AS_DATES)
    if readings:
        return _of_dates(readings[0])
    pieces = [re.split(r"((?<!\S)-\d+|\d+)", label.casefold()) for label in text]
    digits = [found[1::2] for found in pieces]
    if _may_cross_a_century(digits):
        raise refusal("which may be years of two centuries", f"{_AS_DATES} or {_AS_LABELS}")
    numbers = pd.to_numeric(text, errors="coerce").to_numpy()
    if np.isfinite(numbers.astype(float)).all():
        if _may_be_two_numbers(text, numbers):
            why = "which may be decimals, or have a month or another count after the point"
            raise refusal(why, f"pd.to_numeric(), {_AS_DATES} or {_AS_LABELS}")
        return numbers, None
    # "wave 9" and "2001w52" have one order; "before" and "4/1/01" do not show theirs.
    same_words = len({tuple(found[::2]) for found in pieces}) == 1
    if same_words and all(len(found) == 1 or (found and len(found[0]) == 4) for found in digits):
        ranks = np.unique(np.array(digits, dtype=float), axis=0, return_inverse=True)[1]
        return ranks.ravel(), None
    raise refusal("which does not show its order", f"{_AS_DATES} or {_AS_LABELS}")


def _as_dates(text: pd.Series) -> list[pd.DatetimeIndex]:
    """Return every reading under which all the labels are dates."""
    if text.str.fullmatch(r"\d{4}-\d\d(-\d\d([T ].+)?)?").all():
        with suppress(ValueError):
            return [pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True))]
    spaced, formats = text.map(_spaced), _FORMATS
    for width, packed in _PACKED.items():
        if text.str.fullmatch(r"\d" * width).all():
            spaced, formats = text, packed
    readings = []
    for form in formats:
        with suppress(ValueError):
            readings.append(pd.DatetimeIndex(pd.to_datetime(spaced, format=form)))
    return readings


def _spaced(label: str) -> str:
    """Set a date's parts apart, with a quarter as its last month, and months' names cut short."""
    if re.fullmatch(r"[-+]?\d*\.?\d*", label):
        return "a number"
    parts = " ".join(re.findall(r"\d+|[^\W\d_]+", label.casefold()))
    parts = re.sub(r"\bq ([1-4])\b", lambda q: ("mar", "jun", "sep", "dec")[int(q[1]) - 1], parts)
    return re.sub(r"\b([a-z]{3})(r?uary|ch|il|e|y|ust|t|t?ember|ober)\b", r"\1", parts)


def _may_cross_a_century(digits: list[list[str]]) -> bool:
    """Tell whether the labels go as "FY98", "FY99", "FY00" do."""
    if not all(len(found) == 1 and len(found[0]) == 2 for found in digits):
        return False
    years = np.sort([int(found[0]) for found in digits])
    return bool(years[0] < 10 and np.diff(years).max() > 50)


def _may_be_two_numbers(text: pd.Series, numbers: Array) -> bool:
    """Tell whether what follows the point may count on its own, as in "2001.10" and "1.10"."""
    parts = text.str.extract(r"^(\d+)\.(\d+)$")
    if parts.isna().any(axis=None) or not parts[1].astype(float).any():
        return False
    in_turn = numbers[np.lexsort(parts.astype(float).to_numpy().T[::-1])]
    has_year = any(parts[side].str.fullmatch(r"[12]\d{3}").all() for side in parts)
    return bool(has_year or (np.diff(in_turn) <= 0).any())
