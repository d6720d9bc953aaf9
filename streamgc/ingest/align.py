"""Puts whatever the sources give on one clock, as dense rows over one list of channels."""

from collections.abc import Collection
from dataclasses import replace
from itertools import groupby
from typing import Any

import msgspec
import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.clocks.counter import SampleCounter
from streamgc.ingest.clocks.grid import Grid
from streamgc.ingest.clocks.routing import Router, Sent
from streamgc.ingest.clocks.rows import Row
from streamgc.ingest.clocks.samples import SampleClock
from streamgc.ingest.clocks.timeline import Timeline
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.ring import widened
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from streamgc.stats.arrays import Floats, Saved


class Aligner:
    """One clock for a stream. It reads no wall clock, and chunking changes no result.

    On a feed of whole rows, order is the clock and every row goes straight through. Independent
    sensors go on a grid, where a row holds each one's latest value and never a later one.

    Args:
        rate_hint: a recording's estimate of its rate.
        sources: how many sources feed the stream. Several are waited for at the start.

    Attributes:
        channels: every channel so far. It is appended to, unless a place is vacant.
        vacant: channels that have gone for good, whose places new ones may take.
        gaps: how many gaps have been marked.
    """

    def __init__(
        self,
        options: ClockOptions,
        tally: Tally,
        *,
        rate_hint: float | None = None,
        sources: int = 1,
    ) -> None:
        self._options, self._tally = options, tally
        self._rate_hint, self._sources = rate_hint, sources
        self.channels: tuple[str, ...] = ()
        self.vacant: Collection[str] = ()
        self.gaps = 0
        self._column: dict[str, int] = {}
        self._counters: dict[str, SampleCounter] = {}
        self._router = Router(tally)
        self._clock = SampleClock(options.rate)
        self._grid: Grid | None = None
        self._width = 0  # Of the last row that went out.
        self._gap = False
        self._leaving: set[str] = set()
        if options.clock == "grid" or (options.clock == "auto" and sources > 1):
            self._start_grid()

    @property
    def rate(self) -> float | None:
        """Samples a second. None until it is known, and fixed from then on."""
        if self._clock.rate is None and self._grid is None:
            return self._rate_hint
        return self._clock.rate

    @property
    def named(self) -> tuple[str, ...]:
        """`channels`, and those of the messages that wait to be understood."""
        return tuple(dict.fromkeys([*self.channels, *self._router.waiting_channels]))

    def leave_out(self, names: Collection[str]) -> None:
        """No more of these will come, so no row is to wait for them."""
        self._leaving.update(names)

    def push(self, block: Block, source: int = 0) -> list[Block]:
        """The rows that this block, from the stream's `source`-th source, makes ready."""
        if self._leaving and (grid := self._grid):
            placed = self._leaving.intersection(self.channels).difference(block.channels)
            self._leaving = {name for name in sorted(placed) if not grid.vacate(self._column[name])}
        ready = []
        for part in self._counted(block, source):
            if not (len(part) and part.channels):
                self._gap |= part.gap
            elif self._grid or self._options.clock == "samples":
                ready += self._aligned([(part, source)])
            else:
                self._gap |= part.gap
                routed = self._router.route(part, source)
                if self._router.independent:
                    self._start_grid()
                ready += self._aligned(routed)
        return ready

    def flush(self) -> list[Block]:
        """The data is over: the rows that were still waiting."""
        ready = self._aligned(self._router.finish())
        if self._grid:
            ready += self._from_rows(self._grid.finish(self.channels, self._tally))
        if self.rate is None:
            self._clock.finish()
        return ready

    def _start_grid(self) -> None:
        options = self._options
        self._clock = SampleClock(self.rate if self._width else options.rate)
        self._grid = Grid(
            Timeline(options.lateness),
            self._clock,
            options.hold,
            self._sources,
            strict=options.clock == "grid",
            rate_asked=options.rate is not None,
        )

    def _counted(self, block: Block, source: int) -> list[Block]:
        """The block without its counter and its repeats, cut where samples were lost."""
        if self._options.counter not in block.channels or not len(block):
            return [block]
        where = block.channels.index(self._options.counter)
        counts = block.values[:, where]
        names = block.channels[:where] + block.channels[where + 1 :]
        block = replace(block, channels=names, values=np.delete(block.values, where, axis=1))
        if len(self._counters) > MAX_CHANNELS:
            self._counters.clear()
        counter = self._counters.setdefault(f"{source} {min(names, default='')}", SampleCounter())
        known = counter.last == counter.last
        parts = []
        for start, stop, gap in counter.runs(counts, self._tally):
            # The count says better than the source whether anything was lost.
            part = block.rows(start, stop)
            parts.append(replace(part, gap=gap or (part.gap and not known)))
        return parts

    def _aligned(self, blocks: list[Sent]) -> list[Block]:
        ready = []
        for block, source in blocks:
            if block.channels == self.channels:
                columns = None
            else:
                block = self._admitted(block)
                columns = [self._column[name] for name in block.channels]
                if not columns:
                    continue
            if self._grid is None:
                ready += self._as_samples(block, columns)
                continue
            if np.iscomplexobj(block.values):
                raise InputError("Complex signals need a row for each sample: use --clock samples.")
            columns = columns or list(range(len(self.channels)))
            if self._gap:
                block, self._gap = replace(block, gap=True), False
            rows = self._grid.push(block, columns, source, self.channels, self._tally)
            ready += self._from_rows(rows)
        return ready

    def _admitted(self, block: Block) -> Block:
        """Take in the block's new channels, and leave out those there is no room for."""
        new = [name for name in block.channels if name not in self._column]
        if not new:
            return block
        if self.vacant:
            new = self._take_vacant_places(new, block.channels)
        room = MAX_CHANNELS - len(self.channels)
        for name in new[:room]:
            self._column[name] = len(self._column)
        self.channels = tuple(self._column)
        if len(new) <= room:
            return block
        detail = f"'{new[room]}' is past the limit of {MAX_CHANNELS}; choose some with --channels"
        self._tally.drop("too_many_channels", len(block), detail)
        kept = [i for i, name in enumerate(block.channels) if name in self._column]
        names = tuple(block.channels[i] for i in kept)
        return replace(block, channels=names, values=block.values[:, kept])

    def _take_vacant_places(self, new: list[str], beside: tuple[str, ...]) -> list[str]:
        """Returns the names for which there was none."""
        channels, unplaced = list(self.channels), list(new)
        for column, name in enumerate(self.channels):
            if not unplaced or name not in self.vacant or name in beside:
                continue
            if self._grid is None or self._grid.vacate(column):
                channels[column] = unplaced.pop(0)
                self._router.forget(name)
                for source in range(self._sources):
                    self._counters.pop(f"{source} {name}", None)
        self._column = {name: column for column, name in enumerate(channels)}
        return unplaced

    def _as_samples(self, block: Block, columns: list[int] | None) -> list[Block]:
        values, times = block.values, block.times
        if columns is not None:
            values = np.full(
                (len(block), len(self.channels)), np.nan, np.result_type(values, float)
            )
            values[:, columns] = block.values
        self._clock.rate = self._clock.rate or block.rate or self._rate_hint
        cuts = self._clock.gaps(times)
        gap = block.gap or cuts[:1] == [0]
        if not cuts:
            return [self._block(values, times, gap)]
        assert times is not None
        starts = sorted({0, *cuts})
        return [
            self._block(values[start:stop], times[start:stop], gap or start > 0)
            for start, stop in zip(starts, [*starts[1:], len(block)], strict=True)
        ]

    def _from_rows(self, rows: list[Row]) -> list[Block]:
        blocks = []
        # Rows are as wide as the channels that had reported by then.
        for _, same_width in groupby(rows, key=lambda row: len(row.values)):
            runs: list[list[Row]] = []
            for row in same_width:
                if row.gap or not runs:
                    runs.append([])
                runs[-1].append(row)
            for run in runs:
                times = np.array([row.time for row in run])
                blocks.append(self._block(np.array([row.values for row in run]), times, run[0].gap))
        return blocks

    def _block(self, values: Floats, times: Floats | None, gap: bool) -> Block:
        gap = (gap or self._gap) and self._width > 0
        self.gaps += gap
        self._width, self._gap = max(self._width, values.shape[1]), False
        return Block(
            self.channels[: self._width], widened(values, self._width), times, self.rate, gap
        )

    def get_state(self) -> Saved:
        return {
            "channels": list(self.channels),
            "gaps": self.gaps,
            "width": self._width,
            "gap": self._gap,
            "router": self._router.get_state(),
            "counters": _plain(self._counters),
            "clock": None if self._grid else _plain(self._clock),
            "grid": _plain(self._grid),
        }

    def set_state(self, saved: Saved) -> None:
        # All is read before anything changes, so that a damaged state loses nothing.
        channels, gaps = tuple(saved["channels"]), saved["gaps"]
        columns = {name: column for column, name in enumerate(channels)}
        width, gap = saved["width"], saved["gap"]
        counters = msgspec.convert(saved["counters"], dict[str, SampleCounter])
        grid = msgspec.convert(saved["grid"], Grid | None, str_keys=True)
        clock = grid.clock if grid else msgspec.convert(saved["clock"], SampleClock)
        self._router.set_state(saved["router"])
        self.channels, self.gaps, self._column = channels, gaps, columns
        self._width, self._gap = width, gap
        self._counters, self._grid, self._clock = counters, grid, clock


def _plain(state: object) -> Any:
    return msgspec.to_builtins(state, str_keys=True)
