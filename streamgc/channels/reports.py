"""A channel's reports, one row at a time: what `prepare` does for a whole array, for a stream."""

import math
from typing import Any

from streamgc.channels.kinds import Nature, overdue
from streamgc.channels.prepare import LARGEST
from streamgc.stats.jit import part

AS_IT_IS, INCREASE, ABOUT_CENTRE, TURNING = range(4)
"""How a report becomes a value. An angle that goes right round is read by how far it turned."""
NO_VALUE, SAME_REPORT, NEW_REPORT = range(3)

REPORT_FIELDS = [
    ("mode", "i8"),
    ("interval", "i8"),
    ("overdue", "i8"),
    ("direction", "f8"),
    ("turn", "f8"),
    ("centre", "f8"),
    ("raw", "f8"),  # The last reading; NaN once the next is overdue.
    ("rest", "i8"),  # Rows since it changed.
    ("absent", "i8"),  # Rows since there was one.
    ("news", "f8"),  # The value of the last report.
]


def mode_of(nature: Nature) -> int:
    if nature.kind == "angle":
        return TURNING if nature.centre is None else ABOUT_CENTRE
    return INCREASE if nature.kind == "counter" else AS_IT_IS


def set_nature(channel: Any, nature: Nature) -> None:
    """Ready a record that has the `REPORT_FIELDS`."""
    channel["mode"], channel["direction"] = mode_of(nature), nature.direction
    channel["interval"], channel["overdue"] = nature.interval, overdue(nature.interval)
    channel["turn"], channel["centre"], channel["raw"] = nature.turn, nature.centre or 0, math.nan


@part
def read_report(channel: Any, x: float) -> int:
    """Take a row's reading. After a `NEW_REPORT`, its value is in `news`."""
    if not abs(x) < LARGEST:
        channel.absent += 1
        channel.rest += 1
        if channel.absent < channel.overdue and channel.raw == channel.raw:
            return SAME_REPORT
        channel.raw, channel.rest = math.nan, 0
        return NO_VALUE
    before, arrived, turn = channel.raw, channel.absent > 0, channel.turn
    channel.raw, channel.absent = x, 0
    channel.rest = rest = channel.rest + 1 if x == before else 0
    if channel.interval > 1 and rest > 0 and not arrived:
        late = channel.overdue if channel.mode == INCREASE else 2
        if rest < late or rest % channel.interval != 1:
            return SAME_REPORT
    if channel.mode == INCREASE:
        x = x - before if channel.direction * (x - before) >= 0 else math.nan
    elif channel.mode == ABOUT_CENTRE:
        x = channel.centre + (x - channel.centre + turn / 2) % turn - turn / 2
    elif channel.mode == TURNING:
        x = (x - before + turn / 2) % turn - turn / 2
    channel.news = x
    return NEW_REPORT if x == x else NO_VALUE
