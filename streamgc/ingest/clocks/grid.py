"""The clock of independent sensors: blocks to readings, to time order, to rows."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.clocks.plan import plan
from streamgc.ingest.clocks.readings import ArrivalStamps, Reading
from streamgc.ingest.clocks.rows import Cells, Rounds, Row
from streamgc.ingest.clocks.samples import SampleClock
from streamgc.ingest.clocks.timeline import MOST_WAITING, SOURCE_PATIENCE, Timeline
from streamgc.ingest.tally import Tally

log = logging.getLogger("streamgc")

FIRST_READINGS = 16
"""The rows are planned once two sensors have each given this many readings..."""
FIRST_READINGS_ALONE = 128
"""...or one has given this many. In a file, a channel alone waits for a second until the end."""
FIRST_MESSAGES = 3
"""A sensor that sends many samples at once must send this often, for others to have a turn..."""
FIRST_READINGS_BUNDLED = 4096
"""...unless it has given this many readings."""
LATEST_TIME = 1e15


def _reports(block: Block, columns: list[int]) -> Iterator[tuple[list[int], list[float]]]:
    """For each row, the columns that reported, in rising order, and their values."""
    order = sorted(range(len(columns)), key=columns.__getitem__)
    if block.sparse and len(block) > 1:  # A long table is mostly empty.
        table = block.values[:, order]
        rows, places = np.nonzero(table == table)
        said, values = np.sort(columns)[places].tolist(), table[rows, places].tolist()
        for start, stop in pairwise(np.searchsorted(rows, np.arange(len(block) + 1)).tolist()):
            yield said[start:stop], values[start:stop]
        return
    for row in block.values.tolist():
        said = [i for i in order if row[i] == row[i]] if block.sparse else order
        yield [columns[i] for i in said], [row[i] for i in said]


@dataclass
class Grid:
    """Independent sensors on one clock.

    Attributes:
        clock: the rate, and for rounds, the gaps that their times reveal.
        sources: how many sources to wait for at the start.
        strict: cells were asked for, even for sensors that report in rounds.
        rate_asked: the rate is the user's.
    """

    timeline: Timeline
    clock: SampleClock
    hold: float | None
    sources: int
    strict: bool
    rate_asked: bool
    cells: Cells | None = None
    rounds: Rounds | None = None
    arrivals: ArrivalStamps = field(default_factory=ArrivalStamps)
    counts: dict[int, int] = field(default_factory=dict)
    heard: list[int] = field(default_factory=list)
    first_received: float | None = None
    any_stamped: bool = False
    era: int = 0

    def push(
        self, block: Block, columns: list[int], source: int, names: Sequence[str], tally: Tally
    ) -> list[Row]:
        """The rows that this block completes. `columns` places its channels among `names`."""
        rows: list[Row] = []
        received = -math.inf if block.received is None else block.received
        for reading in self._readings(block, columns):
            self.timeline.add(reading, source, received, names, tally)
            if not (self.cells or self.rounds):
                if not self._seen_enough(reading, block, source, len(names)):
                    continue
                self._plan()
            self._place(self.timeline.ready(), rows, names, tally)
        return rows

    def finish(self, names: Sequence[str], tally: Tally) -> list[Row]:
        rows: list[Row] = []
        readings = self.timeline.finish(names, tally)
        if readings and not (self.cells or self.rounds):
            self._plan([reading for _, reading in readings])
        self._place(readings, rows, names, tally)
        self._close(rows)
        return rows

    def vacate(self, column: int) -> bool:
        """Forget a column's past for another channel, unless a reading of it is still to go out."""
        if not self.timeline.vacate(column):
            return False
        self.counts.pop(column, None)
        self.arrivals.ends.pop(column, None)
        if self.rounds:
            self.rounds.vacate(column)
        if cutter := self.cells or self.rounds:
            cutter.held.vacate(column)
        if self.rounds and not self.rounds.members:  # Nobody is left to end a round.
            self.rounds, self.counts = None, {}
        return True

    def _readings(self, block: Block, columns: list[int]) -> Iterator[Reading]:
        times, stamped = block.times, True
        arrival = max(self.timeline.now, 0.0) if block.received is None else block.received
        if times is None and len(block) > 1 and not block.sparse and block.received is not None:
            rate = block.rate or (self.clock.rate if self.rate_asked else None)
            times, stamped = self.arrivals.times(min(columns), len(block), arrival, rate), False
        stamps = [math.nan] * len(block) if times is None else times.tolist()
        gap = block.gap
        for time, (said, values) in zip(stamps, _reports(block, columns), strict=True):
            if not said:
                continue
            timed = abs(time) < LATEST_TIME
            self.any_stamped |= timed
            yield Reading(
                time if timed else arrival,
                said,
                values,
                stamped=timed and stamped,
                in_order=not self.any_stamped,
                gap=gap,
                on_change=block.on_change,
            )
            gap = False

    def _seen_enough(self, reading: Reading, block: Block, source: int, width: int) -> bool:
        received = self.timeline.received
        count = self.counts[reading.columns[0]] = self.counts.get(reading.columns[0], 0) + 1
        if source not in self.heard:
            self.heard.append(source)
        if self.first_received is None:
            self.first_received = received
        if self.timeline.size > MOST_WAITING:
            return True
        if count < FIRST_READINGS or not self.timeline.waiting:
            return False
        if width < 2 and (count < FIRST_READINGS_ALONE or block.received is None):
            return False
        if len(self.heard) < self.sources and not received - self.first_received > SOURCE_PATIENCE:
            return False
        messages = self.timeline.sensors[reading.columns[0]].messages
        bundled = len(block) > 1 and not block.sparse and count < FIRST_READINGS_BUNDLED
        if self.sources == 1 and bundled and 0 < messages < FIRST_MESSAGES:
            return False
        enough = sum(count >= FIRST_READINGS for count in self.counts.values())
        return enough >= min(2, len(self.counts)) or count >= FIRST_READINGS_ALONE

    def _plan(self, readings: list[Reading] | None = None) -> None:
        if readings is None:
            # Only the stretch that all have reached: one source may be far ahead.
            sensors = self.timeline.sensors
            reached = [sensors[s].last for s, n in self.counts.items() if n >= FIRST_READINGS]
            waiting = [entry[-1] for entry in sorted(self.timeline.waiting)]
            end = min(reached, default=math.inf)
            readings = [reading for reading in waiting if reading.time <= end] or waiting
        cutter = plan(
            readings, self.clock.rate, self.hold, strict=self.strict, asked=self.rate_asked
        )
        if isinstance(cutter, Rounds):
            self.rounds = cutter
            log.info("The sensors report in rounds, so each round is one sample.")
            return
        self.cells = cutter
        if self.clock.rate is None:
            self.clock.rate = 1 / cutter.step
            log.info(
                "The sensors report at their own times, so they are put on a grid of %.6g Hz "
                "(a sample every %.6g s). Give --rate to choose another.",
                self.clock.rate,
                cutter.step,
            )

    def _place(
        self,
        readings: list[tuple[int, Reading]],
        rows: list[Row],
        names: Sequence[str],
        tally: Tally,
    ) -> None:
        cutter = self.cells or self.rounds
        for era, reading in readings:
            assert cutter is not None
            if era != self.era:
                self.era = era
                self._close(rows)
                cutter.held.clear()
            if reading.in_order and self.cells and self.cells.cell is not None:
                # The receiver's own clock stepped back a little.
                opened = self.cells.origin + (self.cells.cell - 0.99) * self.cells.step
                reading.time = max(reading.time, opened)
            done = len(rows)
            if not cutter.add(reading, rows):
                name = names[reading.columns[0]]
                detail = f"a reading of '{name}' came after its row had gone; raise --lateness"
                tally.drop("late", 1, detail)
            self._mark_gaps(rows, done)

    def _close(self, rows: list[Row]) -> None:
        if cutter := self.cells or self.rounds:
            done = len(rows)
            cutter.close(rows)
            self._mark_gaps(rows, done)

    def _mark_gaps(self, rows: list[Row], start: int) -> None:
        if self.rounds:
            for i in range(start, len(rows)):
                if rows[i].time > self.arrivals.guessed_to and self.clock.follows_gap(rows[i].time):
                    rows[i] = rows[i]._replace(gap=True)
