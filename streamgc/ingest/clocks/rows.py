"""Two ways to cut readings, in time order, into rows: cells of fixed length, and rounds."""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from streamgc.ingest.clocks.readings import Pace, Reading
from streamgc.ingest.clocks.states import HeldState

LONGEST_FILL = 1000
"""More empty cells than this are a gap, however long values may be held..."""
LONGEST_FILL_OF_STATES = 2**20
"""...but among states alone a silence is no outage, and up to this many values are filled in."""
ROWS_IN_DOUBT = 1000
"""How many shortest holds a value stands while it is too soon to tell how its sensor reports."""
ROUNDS_ABSENT = 3
"""A round no longer waits for a sensor that has missed this many."""
TAKEOVER = 64
"""A sensor that reports this often within one round starts to set the pace."""


class Row(NamedTuple):
    time: float
    values: list[float]
    gap: bool


@dataclass
class Held:
    """Each channel's latest value, and until when it stands.

    Attributes:
        limit: how long a value is held; None to go by each channel's pace.
        least: the shortest automatic hold.
        states: by column, the channels that may be states; None for those that are not.
    """

    limit: float | None
    least: float
    values: list[float] = field(default_factory=list)
    since: list[float] = field(default_factory=list)
    until: list[float] = field(default_factory=list)
    paces: dict[int, Pace] = field(default_factory=dict)
    states: list[HeldState | None] = field(default_factory=list)

    def put(self, reading: Reading, at: float) -> None:
        sensor = reading.columns[0]
        if (more := max(reading.columns) + 1 - len(self.values)) > 0:
            self.values += [math.nan] * more
            self.since += [-math.inf] * more
            self.until += [-math.inf] * more
        if (more := len(self.values) - len(self.states)) > 0:
            self.states += [HeldState() for _ in range(more)]
        last, hold = self.since[sensor], self.limit
        if hold is None:
            hold = math.inf if reading.on_change else max(self._patience(sensor, at), self.least)
        for column, value in zip(reading.columns, reading.values, strict=True):
            if at < (since := self.since[column]):
                continue
            own = hold
            if self.limit is None:
                # A slower channel may share only some of its times with the first.
                if column != sensor and (since != last or column in self.paces):
                    own = max(own, self._patience(column, at))
                if (state := self.states[column]) is not None:
                    if state.note(value, self.values[column], at - since):
                        own = max(own, state.hold(ROWS_IN_DOUBT * self.least))
                    else:
                        self.states[column] = None
            self.values[column], self.since[column], self.until[column] = value, at, at + own

    def _patience(self, column: int, at: float) -> float:
        """How long the column's next report may take, after one at `at`."""
        if (pace := self.paces.get(column)) is None:
            pace = self.paces[column] = Pace()
        if self.since[column] > -math.inf:
            pace.note(at - self.since[column])
        return pace.patience

    def paced(self) -> list[float]:
        """Until when each value stands, for the channels that are known to be due by then."""
        if self.limit is not None:
            return self.until
        in_doubt = 0.999 * ROWS_IN_DOUBT * self.least
        return [
            until
            for until, since, state in zip_longest(self.until, self.since, self.states)
            if until < math.inf
            and (state is None or state.pace.is_steady or until - since < in_doubt)
        ]

    def row(self, at: float, fresh_after: float) -> list[float]:
        """The values as of `at`. One that came after `fresh_after` stands whatever the limit."""
        return [
            value if at <= until or since > fresh_after else math.nan
            for value, since, until in zip(self.values, self.since, self.until, strict=True)
        ]

    def vacate(self, column: int) -> None:
        self.paces.pop(column, None)
        if column < len(self.values):
            self.values[column] = math.nan
            self.since[column] = self.until[column] = -math.inf
        if column < len(self.states):
            self.states[column] = HeldState()

    def expire(self) -> None:
        """End the values that were due to be reported again. States stand."""
        self.until = [until if until == math.inf else -math.inf for until in self.until]

    def clear(self) -> None:
        self.since = [-math.inf] * len(self.values)
        self.expire()


@dataclass
class Cells:
    """Row k holds what was known at `origin + k step`, and nothing later."""

    step: float
    origin: float
    held: Held
    cell: int | None = None
    gap: bool = False

    def add(self, reading: Reading, rows: list[Row]) -> bool:
        """Append the rows that this reading closes. False if it is too late for its own."""
        cell = math.ceil((reading.time - self.origin) / self.step - 1e-3)
        if self.cell is not None and cell < self.cell:
            return False
        if self.cell is not None and cell > self.cell:
            if cell > self.cell + 1 and self._is_outage(self.cell, cell, reading.gap):
                self.close(rows)
            else:
                for passed in range(self.cell, cell):
                    self._emit(passed, rows)
        self.cell = cell
        self.gap |= reading.gap
        self.held.put(reading, reading.time)
        return True

    def close(self, rows: list[Row]) -> None:
        """End the open row. Whatever comes next follows a gap."""
        if self.cell is not None:
            self._emit(self.cell, rows)
            self.cell, self.gap = None, True
            self.held.expire()

    def _is_outage(self, before: int, after: int, lost: bool) -> bool:
        """Whether all were silent for so long that most values ran out. States have no say."""
        start, end = self.origin + before * self.step, self.origin + (after - 1) * self.step
        live = [until for until in self.held.paced() if until > start - self.step]
        if not live and math.inf in self.held.until:
            values = self.held.values
            if lost or not any(value == value for value in values):
                return True
            return (after - before) * len(values) > LONGEST_FILL_OF_STATES
        return after - before > LONGEST_FILL or 2 * sum(u < end for u in live) > len(live)

    def _emit(self, cell: int, rows: list[Row]) -> None:
        time = self.origin + cell * self.step
        rows.append(Row(time, self.held.row(time, time - 0.999 * self.step), self.gap))
        self.gap = False


@dataclass
class Rounds:
    """A row for each round of sensors that report in turn, however fast the rounds come.

    Attributes:
        members: the sensors that set the pace, in their usual order, and the last row of each.
        ordered: they keep that order, so that a step back in it starts a round.
        pause: a silence longer than this starts a round.
        present: how often each column has reported in the open round.
    """

    members: dict[int, int]
    ordered: bool
    pause: float
    held: Held
    present: dict[int, int] = field(default_factory=dict)
    guests: dict[int, list[int]] = field(default_factory=dict)
    order: list[int] = field(default_factory=list)
    place: int = -1
    count: int = 0
    time: float = -math.inf
    closed: float = -math.inf
    gap: bool = False

    def add(self, reading: Reading, rows: list[Row]) -> bool:
        """Append the rows that this reading closes. False if it is too late for its own."""
        sensor = reading.columns[0]
        if not reading.in_order and reading.time < self.closed and sensor in self.members:
            return False
        if sensor not in self.members and self._joins(sensor):
            trails = not self.present and reading.time - self.time <= self.pause
            self.order.insert(len(self.order) if trails else self.place + 1, sensor)
            self.members[sensor] = self.count
            if trails:  # Its round has gone out. From the next on, it is waited for.
                self._hold(reading)
                return True
        if sensor not in self.members:
            self._hold(reading)
            return True
        place = self.order.index(sensor)
        shares_stamp = reading.stamped and reading.time == self.time
        if self.present and (
            any(column in self.present for column in reading.columns)
            or (self.ordered and place < self.place and not shares_stamp)
            or (not self.ordered and reading.time - self.time > self.pause)
        ):
            self._emit(rows)
        self.present.update(dict.fromkeys(reading.columns, 1))
        self.place, self.time, self.members[sensor] = place, reading.time, self.count
        self._hold(reading)
        if all(
            member in self.present or self.count - last > ROUNDS_ABSENT
            for member, last in reversed(self.members.items())
        ):
            self._emit(rows)
        return True

    def close(self, rows: list[Row]) -> None:
        """End the open row. Whatever comes next follows a gap."""
        if self.present:
            self._emit(rows)
        self.gap, self.time, self.closed = True, -math.inf, -math.inf

    def vacate(self, column: int) -> None:
        self.guests.pop(column, None)
        if self.members.pop(column, None) is not None:
            self.place -= self.order.index(column) <= self.place
            self.order.remove(column)

    def _joins(self, sensor: int) -> bool:
        """Whether a newcomer reports once a round, or is the only one left."""
        seen = self.guests.setdefault(sensor, [])
        seen[:] = [*seen[1 - TAKEOVER :], self.count]
        in_step = seen[-3:] == [self.count - 2, self.count - 1, self.count]
        return in_step or (len(seen) == TAKEOVER and seen[0] == self.count)

    def _hold(self, reading: Reading) -> None:
        self.gap |= reading.gap
        self.held.put(reading, self.count if self.held.limit is None else reading.time)

    def _emit(self, rows: list[Row]) -> None:
        if self.held.limit is None:
            values = self.held.row(self.count, self.count)
        else:
            values = self.held.row(self.time, math.nextafter(self.closed, -math.inf))
        rows.append(Row(self.time, values, self.gap))
        self.present, self.place, self.gap, self.closed = {}, -1, False, self.time
        self.count += 1
