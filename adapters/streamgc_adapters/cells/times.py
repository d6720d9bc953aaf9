"""One time, as a number in some unit, packed into digits, or spelt out."""

import math
import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from streamgc.stats.arrays import Floats
from streamgc.units import SECONDS_IN
from streamgc_adapters.cells.dates import parts_of, read_times

_UNIT_WORDS = {
    "d": "d|days?",
    "h": "h|hrs?|hours?",
    "min": "min|minutes?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "us|µs|μs|usec|micros|microseconds?",
    "ns": "ns|nanos|nanoseconds?",
}
# To the minute, second or millisecond. With fewer digits, one number alone may be an epoch time.
_PACKED = re.compile(r"((?:19[7-9]|20\d)\d{9}(?:\d\d)?)(\d{3})?")
_ZONED = re.compile(r"\d ?(z|utc|gmt)\b", re.IGNORECASE)


class Time(NamedTuple):
    """Epoch seconds. A `local` time named no zone, and was read as UTC."""

    seconds: float
    local: bool = False


def named_unit(name: str) -> str | None:
    """The unit of time that a name such as `time_ms` or `elapsedSeconds` states."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    named = (key for key, names in _UNIT_WORDS.items() for w in words if re.fullmatch(names, w))
    return next(named, None)


def ticks(time: float, unit: str | None = None) -> float:
    """Ticks a second. The size of an epoch time shows its unit, for any date since 1973."""
    if unit:
        return float(round(1 / SECONDS_IN[unit])) if SECONDS_IN[unit] < 1 else 1 / SECONDS_IN[unit]
    return 1.0 if time < 1e11 else 1e3 if time < 1e14 else 1e6 if time < 1e17 else 1e9


def epoch_scale(numbers: Floats) -> float | None:
    """The unit in which these numbers are dates from 1990 to 2100, if there is one."""
    middle = float(np.median(numbers))
    scale = 1 / ticks(middle)
    return scale if 6e8 < middle * scale < 4.1e9 else None


def read_time(
    cell: Any, unit: str | None = None, order: str | None = None, near: float | None = None
) -> Time | None:
    """The time in a number or a text; None if it holds neither a number nor a date.

    Args:
        unit: that of a number. Without it, the number's size or digits show what it is.
        order: of day, month and year. Without it, the reading closest to the epoch time `near`
            is taken, or else day first.

    Examples:
        >>> read_time(1711360800000), read_time("25.03.2024 10:00")
        (Time(seconds=1711360800.0, local=False), Time(seconds=1711360800.0, local=True))
    """
    try:
        number = float(cell)
    except (ValueError, TypeError, OverflowError):
        return _spelt(cell.strip(), order, near) if isinstance(cell, str) else None
    if not math.isfinite(number):
        return None
    if unit is None and 1.9e11 < number < 2.1e16 and not 2.1e11 < number < 1.9e13:
        digits = cell.strip() if isinstance(cell, str) else str(int(cell))
        if (packed := _PACKED.fullmatch(digits)) and (len(packed[1]) == 14 or not packed[2]):
            seconds = float(read_times([packed[1]], "ymd")[0])
            if math.isfinite(seconds):
                return Time(seconds + int(packed[2] or 0) / 1e3, local=True)
    return Time(number / ticks(number, unit))


def _spelt(text: str, order: str | None, near: float | None) -> Time | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        parts = parts_of(text)
    else:
        return Time(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), not moment.tzinfo)
    if "year" not in parts:
        return None
    open_order = order is None and near is not None and "first" in parts
    orders = ("dmy", "mdy", "ymd") if open_order else (order or "dmy",)
    readings = (float(read_times([text], each)[0]) for each in orders)
    valid = [seconds for seconds in readings if math.isfinite(seconds)]
    if not valid:
        return None
    seconds = min(valid, key=lambda each: abs(each - (near or 0)))
    return Time(seconds, local="sign" not in parts and not _ZONED.search(text))
