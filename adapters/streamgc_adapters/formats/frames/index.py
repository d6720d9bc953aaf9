"""What the index of a frame says: which level is the clock, and which name trials or units."""

import re
from dataclasses import dataclass

import numpy as np

from streamgc.ingest.stacking import restarts
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.roles import TIME, plain_words, role_of
from streamgc_adapters.cells.times import epoch_scale
from streamgc_adapters.formats.frames.columns import FrameColumn

_CALENDAR = re.compile(r"year|quarter|month|week|day|hour|minute|second")
_ORDINAL = re.compile(r"period|wave|step|tick|frame|sample( (index|no|nr|number))?|obs|[nik]")


@dataclass(frozen=True)
class Index:
    """Levels by their names.

    Attributes:
        clock: a level, or else a column of durations that runs one way.
        counted: the clock counts samples, or periods of unknown length.
        units: the levels that name trials or units.
        others: the levels that only label the rows.
    """

    clock: str | None = None
    counted: bool = False
    units: tuple[str, ...] = ()
    others: tuple[str, ...] = ()


def read_index(columns: list[FrameColumn]) -> Index:
    levels = [column for column in columns if column.indexes]
    timed = [c for c in levels if _tells_time(c) or _CALENDAR.fullmatch(plain_words(c.name))]
    if not timed:
        numeric = [level for level in levels if level.kind == "number"]
        timed = [level for level in numeric if _ORDINAL.fullmatch(plain_words(level.name))][:1]
        # The last of several levels runs fastest. One level alone may as well be a row's id.
        if not timed and len(levels) > 1 and levels[-1] in numeric:
            timed = levels[-1:]
    rest = tuple(level.name for level in levels if level not in timed)
    units, others = (rest, ()) if len(levels) > 1 else ((), rest)
    timed = timed or [c for c in columns if c.kind == "duration" and _runs_one_way(c.data)][:1]
    if len(timed) != 1:  # Several, such as year and month, are put together as in a file.
        return Index(None, False, units, others)
    (clock,) = timed
    return Index(clock.name, clock.kind == "number" and not _tells_time(clock), units, others)


def _runs_one_way(data: np.ndarray) -> bool:
    steps = np.diff(data)
    return bool(len(steps) and max((steps > 0).mean(), (steps < 0).mean()) > 0.8)


def _tells_time(level: FrameColumn) -> bool:
    head = level.data[:100]
    if level.kind != "number":
        return level.kind != "text" or any(map(parts_of, head[:5]))
    head = head[np.isfinite(head)]
    if level.name.lower() != "epoch" and (role_of(level.name) == TIME or level.name == "t"):
        return True
    return bool(len(head) and (epoch_scale(head) or (not level.name and (head % 1).any())))


def numbering_note(level: FrameColumn) -> str | None:
    """What the numbers of the rows suggest, in a frame that has no clock."""
    if level.kind != "number" or len(level.data) < 3:
        return None
    if len(restarts(level.data)):
        return (
            "The index starts over, so the frame may hold stacked trials or units, which are being "
            "taken for one series. If so, give them as a list."
        )
    if (np.diff(level.data) < 0).mean() > 0.25:
        return (
            "The index is not in order and no column holds times, so the first row is taken as the "
            "oldest. If it is not, sort the frame."
        )
    return None
