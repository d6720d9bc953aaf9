"""What each channel has held at this hour, on earlier working days or on earlier weekends."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgc.incidents.constants import (
    DAYS_CAUTION,
    FEWEST_DAYS,
    HOURS_EITHER_WAY,
    REMEMBERED_DAYS,
    ROUTINE_SHARE,
)
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import part

_HOURS = 24 * REMEMBERED_DAYS
_NEVER = -(2**62)

ROUTINE_FIELDS = [
    ("hour_low", "f8"),  # What this hour has held on like days.
    ("hour_high", "f8"),
    ("ever_low", "f8"),  # What any hour has.
    ("ever_high", "f8"),
    ("routine_bar", "f8"),  # 0 while there is no routine.
]


class Calendar(NamedTuple):
    """`low` and `high` are (hours, K) rings. `hours` says which hour since 1970 each row is of,
    and its last entry which hour it is now."""

    low: Floats
    high: Floats
    hours: Ints


def blank_calendar(channels: int) -> Calendar:
    low = np.full((_HOURS, channels), np.inf)
    return Calendar(low, -low, np.full(_HOURS + 1, _NEVER, dtype=np.int64))


@part
def _is_weekend(day: int) -> bool:
    """In UTC. Elsewhere, the hours that fall on the wrong side hold both kinds of day."""
    return (day + 3) % 7 >= 5


@part
def enter_hour(calendar: Calendar, channels: np.ndarray, time: float) -> int:
    """The calendar's row for this time, or -1. A new hour gives each channel its routine."""
    if not abs(time) < 1e15:
        return -1
    hour = math.floor(time / 3600)
    row = hour % _HOURS
    if hour != calendar.hours[_HOURS]:
        for k in range(len(channels)):
            if calendar.hours[row] != hour:
                calendar.low[row, k], calendar.high[row, k] = math.inf, -math.inf
            _recall(calendar, channels[k], k, hour)
        calendar.hours[row] = calendar.hours[_HOURS] = hour
    return row


@part
def _recall(calendar: Calendar, channel: Any, k: int, hour: int) -> None:
    low, high, days = math.inf, -math.inf, 0
    for back in range(1, REMEMBERED_DAYS):
        if _is_weekend(hour // 24 - back) == _is_weekend(hour // 24):
            for then in range(hour - HOURS_EITHER_WAY, hour + HOURS_EITHER_WAY + 1):
                row = (then - 24 * back) % _HOURS
                if calendar.hours[row] == then - 24 * back:
                    low, high = min(low, calendar.low[row, k]), max(high, calendar.high[row, k])
                    days += then == hour and calendar.low[row, k] < math.inf
    channel.hour_low, channel.hour_high, channel.routine_bar = low, high, 0.0
    if days >= FEWEST_DAYS:
        for row in range(_HOURS):
            if hour - _HOURS < calendar.hours[row] < hour - 12:
                low, high = min(low, calendar.low[row, k]), max(high, calendar.high[row, k])
        channel.ever_low, channel.ever_high = low, high
        width = max(channel.hour_high - channel.hour_low, ROUTINE_SHARE * (high - low))
        channel.routine_bar = width * (1 + DAYS_CAUTION / days)


@part
def off_routine(channel: Any, value: float) -> float:
    """How far the value is from this hour's, in bars. What no hour has held is not judged here."""
    if not channel.routine_bar > 0:
        return 0.0
    usual = min(max(value, channel.hour_low), channel.hour_high)
    return float(
        (min(max(value, channel.ever_low), channel.ever_high) - usual) / channel.routine_bar
    )
