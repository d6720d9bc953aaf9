"""A time that is spread over columns, such as year, day of year and hhmm, to seconds."""

from collections.abc import Mapping, Sequence

import numpy as np

from streamgc.stats.arrays import Bools, Floats
from streamgc.units import DAY
from streamgc_adapters.cells.dates import LEAP_YEAR, days_since_epoch, full_year
from streamgc_adapters.cells.numbers import quantity

RANGES = {
    "year": (0, 2200),
    "quarter": (1, 4),
    "month": (1, 12),
    "day": (1, 31),
    "doy": (1, 366),
    "again": (1, 31),  # A month or a day, beside the day of the year.
    "hour": (0, 24),
    "hhmm": (0, 2400),
    "hhmmss": (0, 240000),
    "minute": (0, 60),
    "second": (0, 61),
    "milli": (0, 999),
    "micro": (0, 999_999),
    "nano": (0, 999_999_999),
    "epoch": (0, 1e11),
}
"""The values of each numeric field. Some loggers count hours and minutes by their ends."""

_SECONDS = {"epoch": 1.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}
_SECONDS |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9}


def numbers_of(cells: Sequence[str]) -> Floats:
    """A field's cells as numbers; NaN where there is none."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        found = (quantity(cell, "," if "," in cell else ".") for cell in cells)
        return np.array([each[0] if each else np.nan for each in found])


def is_valid(field: str, numbers: Floats) -> Bools:
    """Which of the numbers the field can hold."""
    low, high = RANGES[field]
    valid = (numbers >= low) & (numbers <= high)
    numbers = np.where(valid, numbers, 0)
    if field in {"hhmm", "hhmmss"}:
        valid &= (numbers % 100 < 60) & (numbers // 100 % 100 < 60)
    return valid if field in {"second", "hhmmss", "hour"} else valid & (numbers % 1 == 0)


def seconds_of(fields: Mapping[str, Floats]) -> Floats:
    """The sum of the fields; NaN where they are no time. A date with no year is in `LEAP_YEAR`."""
    valid = np.all([is_valid(*each) for each in fields.items()], axis=0)
    fields = {name: np.where(valid, numbers, 1) for name, numbers in fields.items()}
    if "quarter" in fields:
        fields["month"] = 3 * fields.pop("quarter") - 2
    seconds = np.zeros(len(valid))
    if fields.keys() & {"year", "month", "doy"}:
        year, month, day = (
            fields.get(name, np.full(len(valid), default)).astype(np.int64)
            for name, default in (("year", LEAP_YEAR), ("month", 1), ("day", 1))
        )
        days, exists = days_since_epoch(np.where(year < 100, full_year(year), year), month, day)
        seconds += (days + fields.get("doy", 1) - 1) * DAY
        valid &= exists
    for name, numbers in fields.items():
        if name in {"hhmm", "hhmmss"}:
            packed = numbers * (100 if name == "hhmm" else 1)
            seconds += packed // 10000 * 3600 + packed // 100 % 100 * 60 + packed % 100
        else:
            seconds += numbers * _SECONDS.get(name, 0)
    return np.where(valid, seconds, np.nan)
