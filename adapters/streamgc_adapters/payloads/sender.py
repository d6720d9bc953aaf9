"""What is remembered about one topic or one connection."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads.readings import Rejected, numbered

NAMED = "named fields"
"""The shape of JSON objects, which no stray text has by chance."""
PATIENCE = 8

_STATES = {
    "on": 1.0,
    "off": 0.0,
    "true": 1.0,
    "false": 0.0,
    "open": 1.0,
    "closed": 0.0,
    "close": 0.0,
}
_ABSENT = {"", "na", "n/a", "none", "null", "unavailable", "unknown"}
_TICKS = {"d": 1 / 86400, "h": 1 / 3600, "min": 1 / 60, "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_QUARTER_HOUR, _HOUR = 900.0, 3600.0
_CLOCK_ERROR = 120.0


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
        shape: what its messages look like.
        header: the CSV header that its rows follow.
        offered: its latest line of text, which becomes the header if a row fits it.
        unconfirmed: that line may yet prove to be stray, and has not been counted as such.
    """

    options: SourceOptions
    tally: Tally
    frame: tuple[str, ...]
    received: float | None = None
    known: tuple[str, ...] = ()
    shape: Hashable = None
    header: Header | None = None
    offered: Header | None = None
    unconfirmed: bool = False
    _count: int = 0
    _rival: Hashable = None
    _rival_count: int = 0
    _lead: float | None = None
    _zone: float = 0.0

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

    def number(self, text: str) -> float | None:
        """A number or a state such as ON; None for other text."""
        try:
            return float(text)
        except ValueError:
            return _STATES.get(text.strip().lower())

    def is_absent(self, text: str) -> bool:
        return text.strip().lower() in _ABSENT or text.strip() in self.options.missing

    def cell(self, text: str) -> float | None:
        """Like `number`, with NaN for the words that mean "no reading"."""
        number = self.number(text)
        return math.nan if number is None and self.is_absent(text) else number

    def ticks(self, time: float) -> float:
        """Ticks a second. The size of an epoch time shows its unit, for any date since 1973."""
        if self.options.time_unit:
            return _TICKS[self.options.time_unit]
        return 1.0 if time < 1e11 else 1e3 if time < 1e14 else 1e6 if time < 1e17 else 1e9

    def seconds(self, time: Any) -> float | None:
        """An epoch or ISO 8601 time in epoch seconds; None if it is neither."""
        try:
            number = float(time)
        except (ValueError, TypeError, OverflowError):
            try:
                moment = datetime.fromisoformat(time.strip())
            except (ValueError, AttributeError):
                return None
            if moment.tzinfo is None:
                return self._from_local(moment.replace(tzinfo=UTC).timestamp())
            return moment.timestamp()
        return number / self.ticks(number) if math.isfinite(number) else None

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
