"""What one sensor said at one time, and the pace at which it speaks."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamgc.stats.arrays import Floats


@dataclass(slots=True)
class Reading:
    """Values for some of the stream's columns. The first column names the sensor.

    Attributes:
        stamped: `time` is the sender's. If not, it comes from the time of arrival.
        in_order: no reading with an earlier time can follow.
        on_change: its sender says that it reports only changes.
    """

    time: float
    columns: list[int]
    values: list[float]
    stamped: bool
    in_order: bool
    gap: bool = False
    on_change: bool = False


@dataclass(slots=True)
class Pace:
    """Running mean and mean deviation of the intervals between reports; 0 until there is one."""

    interval: float = 0.0
    spread: float = 0.0
    count: int = 0

    def note(self, interval: float) -> None:
        if interval <= 0:
            return
        if self.count >= 2:  # An outage says little about the pace.
            interval = min(interval, 2 * self.patience)
        elif interval < self.interval / 100:  # The first interval was one.
            self.count = 0
        self.count += 1
        weight = max(1 / self.count, 1 / 16)
        if self.count > 1:
            self.spread += weight * (abs(interval - self.interval) - self.spread)
        self.interval += weight * (interval - self.interval)

    @property
    def patience(self) -> float:
        """A silence longer than this is unusual; it allows for one lost report."""
        return 2.5 * self.interval + 4 * self.spread

    @property
    def is_steady(self) -> bool:
        """Whether a timer seems to set it. Random events stray by 0.74 of their mean interval."""
        return self.count >= 2 and self.spread <= 0.3 * self.interval


@dataclass
class ArrivalStamps:
    """Times for messages that carry many samples and no time.

    Messages of one length that arrive together share their times, so that they stay in step.

    Attributes:
        guessed_to: a first message does not show how long it took, so its times show no rate.
    """

    ends: dict[int, float] = field(default_factory=dict)
    start: float = 0.0
    end: float = 0.0
    rows: int = 0
    received: float = 0.0
    guessed_to: float = -math.inf

    def times(self, sensor: int, rows: int, received: float, rate: float | None) -> Floats:
        """(rows,) times that carry on from the sensor's last message."""
        last = self.ends.get(sensor, -math.inf)
        together = received - self.received <= max(0.05, (self.end - self.start) / 4)
        if not (rows == self.rows and together and last <= self.start):
            shortest = rows * 1e-5
            span = rows / rate if rate else max(shortest, received - last)
            if math.isinf(span):
                span, self.guessed_to = shortest, received + shortest
            if received - last > span + max(1.0, 2 * span):
                last = received - span
            elif rate:  # Follow the drift of the sender's clock, but not the network's jitter.
                span += min(max((received - last - span) / 20, -span / 200), span / 200)
            self.start, self.end, self.rows = last, last + span, rows
        self.received = received
        self.ends[sensor] = self.end
        return np.linspace(self.start, self.end, rows + 1)[1:]
