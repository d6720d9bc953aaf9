"""What is remembered about one topic or one connection."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.cells.fields import FieldReader
from streamgc_adapters.cells.times import read_time, ticks
from streamgc_adapters.payloads.readings import Rejected, numbered
from streamgc_adapters.payloads.remarks import Remarks

NAMED = "named fields"
"""The shape of JSON objects, which no stray text has by chance."""
PATIENCE = 8

_QUARTER_HOUR, _HOUR = 900.0, 3600.0
_CLOCK_ERROR = 120.0
_NOT_FINITE = re.compile(r"[-+]?(nan|inf(inity)?)", re.IGNORECASE)


class Header(NamedTuple):
    names: tuple[str, ...]
    separator: str | None

    def fits(self, cells: list[str], separator: str | None) -> bool:
        return len(cells) == len(self.names) and separator == self.separator


@dataclass(slots=True)
class Sender:
    """Reads one sender's values and times, and knows its habits.

    Attributes:
        frame: the names for a row that has none.
        received: when the message in hand arrived.
        known: the keys of its last message.
        numeric: keys that have held a measurement, where a later message may leave that in doubt.
        shape: what its messages look like.
        header: the CSV header that its rows follow.
        offered: its latest line of text, which becomes the header if a row fits it.
        unconfirmed: that line may yet prove to be stray, and has not been counted as such.
        one_of_topics: its topic is one of many, each of which may carry a single value.
        quantities: for each SenML name, the key of each unit's value and sum.
        series: the OpenBCI series that is read, and how many packets of others have come since.
    """

    options: SourceOptions
    tally: Tally
    frame: tuple[str, ...]
    received: float | None = None
    known: tuple[str, ...] = ()
    numeric: set[str] = field(default_factory=set)
    shape: Hashable = None
    header: Header | None = None
    offered: Header | None = None
    unconfirmed: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    one_of_topics: bool = False
    quantities: dict[str, dict[tuple[str, bool], str]] = field(default_factory=dict)
    series: tuple[str, int] | None = None
    _cells: FieldReader = field(init=False)
    _count: int = 0
    _rival: Hashable = None
    _rival_count: int = 0
    _lead: float | None = None
    _zone: float = 0.0

    def __post_init__(self) -> None:
        self._cells = FieldReader(self.options)

    def admit(self, shape: Hashable) -> None:
        """Refuse a message unlike this sender's others, until such messages become the rule.

        Without this a stray `42` or a cut-off row would add channels to the stream for good.
        """
        if shape != self.shape:
            if self.shape is not None and shape != NAMED:
                self._rival_count = self._rival_count + 1 if shape == self._rival else 1
                self._rival = shape
                patience = self._count if self.shape == NAMED else min(self._count, PATIENCE)
                if self._rival_count <= patience:
                    raise Rejected(f"it has {shape}, and the messages before it had {self.shape}")
            elif self._count > 1:
                return
            self.shape, self._count = shape, 0
        self._count += 1
        self._rival = None

    def decline_offer(self) -> None:
        """The offered header was stray text."""
        if self.offered and self.unconfirmed:
            self.tally.reject("malformed", f"no rows followed the text {self.offered.names!r:.80}")
        self.offered, self.unconfirmed = None, False

    def unnamed(self, width: int) -> tuple[str, ...]:
        """The keys of a row of bare numbers."""
        if self.frame and width != len(self.frame):
            raise Rejected(f"it has {width} values a row, and --frame has {len(self.frame)}")
        return self.frame or numbered(width)

    def asks_for(self, path: str) -> bool:
        """Whether the options name this field, so that it is kept whatever it seems to be."""
        options = self.options
        return (
            path == getattr(options, "counter", None)
            or any(name == path or name.endswith(f"/{path}") for name in options.channels)
            or any(entry.rpartition("=")[2] == path for entry in options.fields)
        )

    def cell(self, text: str, path: Hashable = None) -> float | None:
        """A number or a state such as ON; NaN for "no reading"; None for other text."""
        return self._cells.read(text, path)

    def number(self, text: str, path: Hashable = None) -> float | None:
        """Like `cell`, with None for the words that mean "no reading", other than NaN itself."""
        number = self._cells.read(text, path)
        is_word = number != number and not _NOT_FINITE.fullmatch(text.strip())
        return None if is_word else number

    def is_absent(self, text: str) -> bool:
        return self._cells.is_missing(text)

    def ticks(self, time: float) -> float:
        """Ticks a second."""
        return ticks(time, self.options.time_unit)

    def seconds(self, time: Any) -> float | None:
        """A date or a number of ticks in epoch seconds; None if it is neither."""
        read = read_time(time, self.options.time_unit, self.options.date_order, self.received)
        if read is None:
            return None
        return self._from_local(read.seconds) if read.local else read.seconds

    def stamp(self, time: Any) -> float | None:
        """`seconds` for what a message gives as its time. The user is told if it is none."""
        if time is None:
            return None
        if (seconds := self.seconds(time)) is None and not self.is_absent(str(time)):
            self.remarks.warn(
                "time",
                f"The time {time!r:.60} cannot be read, so such messages are timed by their "
                "arrival. Send a date with its year, or give --time-column none.",
            )
        return seconds

    def _from_local(self, time: float) -> float:
        """Finds the zone that a device does not state from how far its clock is ahead of ours."""
        if self.received is None:
            return time
        lead = time - self.received
        if self._lead is None or abs(abs(lead - self._lead) - _HOUR) < _CLOCK_ERROR:
            zone = round(lead / _QUARTER_HOUR) * _QUARTER_HOUR
            if abs(zone) <= 14 * _HOUR and abs(lead - zone) < _CLOCK_ERROR:
                self._zone = zone
        self._lead = lead
        return time - self._zone
