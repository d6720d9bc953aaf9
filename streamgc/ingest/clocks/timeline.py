"""Puts the readings of independent sensors in time order, whatever their clocks do."""

import heapq
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

import msgspec

from streamgc.ingest.clocks.readings import Pace, Reading
from streamgc.ingest.tally import Tally

log = logging.getLogger("streamgc")

CONFIRMATIONS = 3
"""A jump of a clock is believed after this many readings."""
MOST_UNCONFIRMED = 1024
MOST_DOUBTED = MOST_UNCONFIRMED  # The released name.
MOST_WAITING = 2**20
"""Values that may wait for a slower sensor."""
REMEMBERED = 64
FIRST_REACH = 60.0
SOURCE_PATIENCE = 5.0
"""Seconds of arrival time for which one source may run ahead of another."""
TIME_ZONE = 900.0
LONGEST_WAIT = 4
"""A slow sensor's reading waits at most this many times as long as a busy sensor's."""


class Sensor(msgspec.Struct):
    """One sensor's clock.

    Attributes:
        offset: what is added to its times.
        delay: how far behind the newest reading its own have lately arrived.
        messages: at how many different times its readings have arrived.
        unconfirmed: readings far from the stream's time, each with that time on arrival.
        recent: its last readings, as hashes, to know repeats by.
    """

    last: float = -math.inf
    offset: float = 0.0
    was_shifted: bool = False
    delay: float = 0.0
    source: int = 0
    received: float = -math.inf
    messages: int = 0
    pace: Pace = msgspec.field(default_factory=Pace)
    # Checkpoints hold it under this key.
    unconfirmed: list[tuple[Reading, float]] = msgspec.field(default_factory=list, name="doubted")
    recent: list[int] = msgspec.field(default_factory=list)


@dataclass
class Timeline:
    """Holds readings until no earlier one is expected.

    A reading far from both its sensor's last time and the stream's is held. If the sensor comes
    back, it was wild. If the others carry on as before, the sensor's clock is wrong and is
    shifted. Otherwise the whole stream has jumped: an outage or a reset.

    Attributes:
        waiting: a heap of (era, time, arrival number, reading). A reset starts an era.
        slowest: the sensor that was last waited for.
        latest: the sensor that was last heard.
    """

    lateness: float | None
    sensors: dict[int, Sensor] = field(default_factory=dict)
    waiting: list[tuple[int, float, int, Reading]] = field(default_factory=list)
    size: int = 0
    now: float = -math.inf
    era: int = 0
    arrivals: int = 0
    source: int = 0
    received: float = -math.inf
    slowest: int | None = None
    latest: int | None = None

    def add(
        self, reading: Reading, source: int, received: float, names: Sequence[str], tally: Tally
    ) -> None:
        """Take a reading. `received` is minus infinity where it is not known."""
        name = names[reading.columns[0]]
        if (sensor := self.sensors.get(reading.columns[0])) is None:
            sensor = self.sensors[reading.columns[0]] = Sensor()
        self.source = sensor.source = source
        self.latest = reading.columns[0]
        sensor.messages += received != sensor.received
        self.received = sensor.received = received
        if reading.stamped:
            mark = hash((reading.time, *reading.columns, *(v for v in reading.values if v == v)))
            if mark in sensor.recent:
                tally.drop("duplicate", 1, f"'{name}' sent the same reading again")
                return
            sensor.recent.append(mark)
            del sensor.recent[:-REMEMBERED]
        if reading.in_order and reading.time < self.now - FIRST_REACH:
            self._restart()
        if sensor.offset and not self._fits(sensor, reading.time + sensor.offset):
            sensor.offset *= not self._fits(sensor, reading.time)
        reading.time += sensor.offset
        if reading.in_order or self._fits(sensor, reading.time):
            if sensor.unconfirmed:
                self._resolve(sensor, sensor.last, reading.time, name, tally)
            self._accept(sensor, reading)
        else:
            self._hold_back(sensor, reading, names, tally)

    def ready(self) -> list[tuple[int, Reading]]:
        """(era, reading) for all that need wait no longer, oldest first."""
        found: list[tuple[int, Reading]] = []
        horizon = None
        while self.waiting:
            era, time, _, reading = self.waiting[0]
            if era == self.era and not reading.in_order and self.size <= MOST_WAITING:
                if horizon is None:
                    horizon = self._horizon(time)
                if time > horizon:
                    break
            found.append(self._pop())
        return found

    def finish(self, names: Sequence[str], tally: Tally) -> list[tuple[int, Reading]]:
        """Everything that waits. Unconfirmed readings count if a second one bears them out."""
        ahead = [
            r.time for s in self.sensors.values() for r, _ in s.unconfirmed if r.time > self.now
        ]
        end = sorted(ahead)[-2] + self._reach() if len(ahead) > 1 else self.now
        for column, sensor in self.sensors.items():
            self._resolve(sensor, sensor.last, end, names[column], tally)
        return [self._pop() for _ in range(len(self.waiting))]

    def vacate(self, column: int) -> bool:
        """Forget a column's sensor, unless a reading of that column waits."""
        held = [reading for sensor in self.sensors.values() for reading, _ in sensor.unconfirmed]
        if any(column in reading.columns for reading in [*held, *(e[-1] for e in self.waiting)]):
            return False
        self.sensors.pop(column, None)
        self.slowest = None
        self.latest = None if self.latest == column else self.latest
        return True

    def _pop(self) -> tuple[int, Reading]:
        era, _, _, reading = heapq.heappop(self.waiting)
        self.size -= 4 + len(reading.values)
        return era, reading

    def _horizon(self, wanted: float) -> float:
        """The time up to which all readings are in; or any time before `wanted`, if it is not."""
        if self.lateness is not None:
            return self.now - self.lateness
        patience = self.sensors[self.waiting[0][3].columns[0]].pace.patience
        if self.latest is not None and (pace := self.sensors[self.latest].pace).count:
            # A switch that changes once an hour must not hold up the rows for hours.
            patience = min(patience, LONGEST_WAIT * pace.patience)
        if self.slowest is not None:
            slowest = self.sensors[self.slowest]
            if self._complete_to(slowest, patience) < wanted:
                return -math.inf
        horizon = math.inf
        for column, sensor in self.sensors.items():
            if sensor.last <= horizon and (end := self._complete_to(sensor, patience)) <= horizon:
                horizon, self.slowest = end, column
        return horizon

    def _complete_to(self, sensor: Sensor, patience: float) -> float:
        if sensor.source != self.source and self.received - sensor.received < SOURCE_PATIENCE:
            return sensor.last
        return max(sensor.last, self.now - 2 * sensor.delay - 2 * patience)

    def _reach(self) -> float:
        """How far from the stream's time a reading may lie and need no confirmation."""
        paces = [s.pace.patience for s in self.sensors.values() if s.pace.count]
        return max(4 * median(paces) if paces else FIRST_REACH, self.lateness or 0, 1.0)

    def _fits(self, sensor: Sensor, time: float) -> bool:
        if abs(time - sensor.last) <= 2 * sensor.pace.patience or self.now == -math.inf:
            return True
        oldest = self.now
        if self.waiting and self.waiting[0][0] == self.era:
            oldest = self.waiting[0][1]
        reach = self._reach()
        return oldest - reach <= time <= self.now + reach

    def _accept(self, sensor: Sensor, reading: Reading) -> None:
        time = reading.time
        fading = min(max(time - sensor.last, 0), sensor.pace.patience) / 100
        sensor.delay = max(sensor.delay - fading, self.now - time, 0)
        if time > sensor.last:
            if sensor.last > -math.inf:
                sensor.pace.note(time - sensor.last)
            sensor.last = time
        self.now = max(self.now, time)
        self.arrivals += 1
        self.size += 4 + len(reading.values)
        heapq.heappush(self.waiting, (self.era, time, self.arrivals, reading))

    def _resolve(self, sensor: Sensor, start: float, end: float, name: str, tally: Tally) -> None:
        """Accept the sensor's unconfirmed readings from `start` to `end`, and drop the others."""
        unconfirmed, sensor.unconfirmed = sensor.unconfirmed, []
        for reading, _ in unconfirmed:
            if start <= reading.time <= end:
                delay = sensor.delay
                self._accept(sensor, reading)
                sensor.delay = delay
            else:
                away = reading.time - self.now
                detail = f"'{name}' gave a time {away:+.6g} s from the other readings"
                tally.drop("late" if -86400 < away < 0 else "wild_time", 1, detail)

    def _hold_back(
        self, sensor: Sensor, reading: Reading, names: Sequence[str], tally: Tally
    ) -> None:
        name = names[reading.columns[0]]
        if sensor.unconfirmed:
            before = sensor.unconfirmed[-1][0].time
            if reading.time < before or before < self.now < reading.time:
                self._resolve(sensor, math.inf, math.inf, name, tally)
        sensor.unconfirmed.append((reading, self.now))
        if len(sensor.unconfirmed) < CONFIRMATIONS:
            return
        (first, _), (_, then) = sensor.unconfirmed[:2]
        span = reading.time - first.time
        others = [s for s in self.sensors.values() if not s.unconfirmed and s.last > -math.inf]
        due = min((2 * (s.pace.patience + s.delay) or FIRST_REACH for s in others), default=0)
        if self.now > then:
            self._shift(sensor, name, tally)
        elif span >= due or len(sensor.unconfirmed) >= MOST_UNCONFIRMED:
            if first.time < self.now and sensor.last == -math.inf and others:
                if (
                    len(sensor.unconfirmed) >= MOST_UNCONFIRMED
                ):  # A newcomer cannot turn the clock back.
                    self._shift(sensor, name, tally)
                return
            # The last may itself be wild: it stays unconfirmed unless it fits the ones before.
            end = sensor.unconfirmed[-2][0].time
            end += max(self._reach(), 4 * (end - first.time))
            start = self.now
            if first.time < self.now:
                start = first.time - self._reach()
                self._restart()
            for column, other in self.sensors.items():
                if other.unconfirmed and start <= other.unconfirmed[0][0].time <= end:
                    self._resolve(other, start, end, names[column], tally)

    def _shift(self, sensor: Sensor, name: str, tally: Tally) -> None:
        shift = median(now - reading.time for reading, now in sensor.unconfirmed)
        zone = round(shift / TIME_ZONE) * TIME_ZONE
        if zone and abs(shift - zone) <= min(self._reach(), TIME_ZONE / 4):
            shift = zone
        elif sensor.last == -math.inf and 0 < shift < TIME_ZONE and self.lateness is None:
            shift = 0.0  # More likely a slow route than a wrong clock: it is waited for.
        for reading, _ in sensor.unconfirmed:
            reading.time += shift
        sensor.offset += shift
        if not shift:
            sensor.delay = self.now - sensor.unconfirmed[-1][0].time
        elif not sensor.was_shifted:
            sensor.was_shifted = True
            log.warning(
                "The clock of '%s' is %+.6g s from the other sensors', so its times are shifted. "
                "Set its clock or time zone: until then its lags are uncertain.",
                name,
                -sensor.offset,
            )
        end = self.now + self._reach()
        sensor.last = min(sensor.last, end)
        self._resolve(sensor, -math.inf, end, name, tally)

    def _restart(self) -> None:
        self.era += 1
        self.now = -math.inf
        for sensor in self.sensors.values():
            sensor.last = -math.inf
