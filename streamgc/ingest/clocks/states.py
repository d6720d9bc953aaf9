"""Tells a state that reports only when it changes from a sensor that reports at a pace."""

import math
from dataclasses import dataclass, field

from streamgc.ingest.clocks.readings import Pace

MOST_STATE_VALUES = 16
"""A channel that has taken more values than this is a measurement, and no state."""
REPEATING = 0.25
"""A sender that repeats its value in this share of its reports has a timer. Lost messages and
announcements after a reconnection make fewer repeats."""


@dataclass(slots=True)
class HeldState:
    """The reports of a channel that has taken only a few values.

    Attributes:
        levels: those values.
        pace: of all reports.
        heartbeat: of the reports that repeated the value.
        repeating: their recent share.
    """

    levels: list[float] = field(default_factory=list)
    pace: Pace = field(default_factory=Pace)
    heartbeat: Pace = field(default_factory=Pace)
    repeating: float = 0.0

    def note(self, value: float, before: float, interval: float) -> bool:
        """Take a report that came `interval` after the last. False once this is no state."""
        if value == value and value not in self.levels:
            self.levels.append(value)
        if 0 < interval < math.inf:
            repeated = value == before
            self.pace.note(interval)
            self.repeating += (repeated - self.repeating) / min(self.pace.count, 16)
            if repeated:
                self.heartbeat.note(interval)
        return len(self.levels) <= MOST_STATE_VALUES

    def hold(self, in_doubt: float) -> float:
        """How long its value stands at least: without end if it reports only on change.

        Args:
            in_doubt: the answer while too few reports have come to tell.
        """
        heartbeat, pace = self.heartbeat, self.pace
        # A message that is merely sent twice repeats far sooner than the state changes.
        timed = self.repeating >= REPEATING and 2 * heartbeat.interval >= pace.interval
        if timed and heartbeat.count >= 2:
            return heartbeat.patience
        if all(level in (0, 1) for level in self.levels):
            return math.inf
        if pace.is_steady:
            return 0.0
        return math.inf if pace.count > len(self.levels) else in_doubt
