"""A frame as a recording: a plain wide one from its own arrays, any other as a file's lines."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.frames import Frame
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.stacking import restarts
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Floats, Ints
from streamgc_adapters.formats.delimited.findings import SuspectCodes
from streamgc_adapters.formats.delimited.reorder import (
    TYPICAL_YEAR,
    OneYear,
    is_typical_year,
    needs_sorting,
)
from streamgc_adapters.formats.delimited.timing import rate_of, runs_backwards
from streamgc_adapters.formats.frames.columns import TextColumn, column_names, frame_columns
from streamgc_adapters.formats.frames.index import numbering_note
from streamgc_adapters.formats.frames.lines import PATH, FrameLines
from streamgc_adapters.formats.frames.plan import FramePlan, plan_frame

_RATE_ROWS = 4096
_SHUFFLED = 10
"""Between shuffled rows the clock usually leaps 0.29 of its span, and so over one in this many."""


class FrameRecording(Frame):
    """A frame of any library that narwhals knows, or a dict of columns."""

    def __init__(
        self, frame: Any, *, options: ReadOptions, tally: Tally, feed: dict[Any, Any] | None = None
    ) -> None:
        super().__init__(PATH, options=options, tally=tally)
        self._columns = columns = frame_columns(frame)
        self._is_feed = feed is not None
        key = (options.channels, *(column.name for column in columns))
        if not columns or not len(columns[0].data):
            self._plan = FramePlan(options.channels or tuple(column_names(frame)))
        elif feed and key in feed:
            self._plan = feed[key]
        else:
            self._plan = plan_frame(columns, options, tally, feed=self._is_feed)
            if feed is not None:
                feed.clear()
                feed[key] = self._plan
        plan = self._plan
        self.format = "frame, long" if plan.lines and plan.lines.layout.keys else "frame"
        self.channels, self.ignored, self.notes = plan.names, plan.ignored, list(plan.notes)
        self.trial, self.counted = ",".join(plan.units) or None, plan.counted

    @classmethod
    def columns(cls, frame: Any) -> list[str]:
        return column_names(frame)

    def blocks(self) -> Iterator[Block]:
        if self._plan.lines is not None:
            yield from self._from_lines(self._plan.lines)
        elif self._plan.channels:
            yield self._from_arrays()
        self.progress = 1.0

    def _from_lines(self, lines: FrameLines) -> list[Block]:
        blocks = [replace(block, channels=self.channels) for block in lines.blocks()]
        self.notes += lines.notes
        self.rate = lines.rate
        times = np.concatenate([[], *(block.times for block in blocks if block.times is not None)])
        if self._order(times) is None:
            return blocks
        values = np.concatenate([block.values for block in blocks])
        return [self._ordered(replace(blocks[0], values=values), times)]

    def _from_arrays(self) -> Block:
        plan, times = self._plan, self._times()
        columns = [self._numbers(at) for at in plan.channels]
        if plan.trial:
            codes = np.array([self._columns[at].codes() for at in plan.trial])
            trials = (
                np.unique(codes, axis=1, return_inverse=True)[1] if len(codes) > 1 else codes[0]
            )
            return Block((*self.channels, ""), np.column_stack([*columns, trials]), times)
        block = Block(self.channels, np.array(columns).T)
        if not self._is_feed:
            suspects = SuspectCodes()
            suspects.add(self.channels, block.values.real)
            self.notes += suspects.warnings()
        if times is not None:
            return self._ordered(block, times)
        self.notes += filter(None, (numbering_note(c) for c in self._columns if c.indexes))
        return block

    def _numbers(self, at: int) -> Floats:
        column, texts = self._columns[at], self._plan.texts
        if column.kind != "text":
            return column.seconds()
        texts[at] = texts.get(at) or TextColumn(column)
        column, unread = texts[at].read(column)
        if unread:
            self.tally.drop("bad_cell", unread)
            self.notes.append(
                f"{column.name} has cells that are no numbers, and count as missing: {unread:,}."
            )
        return column.data

    def _times(self) -> Floats | None:
        timed, clock = self._plan.timed, self._plan.clock
        columns = [self._columns[at] for at in timed]
        if not columns:
            return None
        if clock is None or (len(columns) == 1 and columns[0].kind in {"date", "duration"}):
            return self._numbers(timed[0])
        if clock.is_numeric:
            return clock.from_numbers(self._numbers(timed[0]))
        return clock.from_text([column.cells() for column in columns])

    def _order(self, times: Floats) -> slice | Ints | None:
        """The rows from the oldest, or None if they lie so. Stacked runs are not mixed."""
        steps = np.diff(times[np.isfinite(times)])
        if (steps >= 0).all():
            return None
        backwards = runs_backwards(times)
        if not (len(restarts(times)) or self.trial):
            # Stamps that only jitter are no reason to move rows. Shuffled ones leap far.
            is_shuffled = np.median(np.abs(steps)) > np.ptp(np.cumsum(steps)) / _SHUFFLED
            is_shuffled &= min((steps > 0).mean(), (steps < 0).mean()) > 0.2
            if is_shuffled or needs_sorting(times[::-1] if backwards else times):
                return np.argsort(times, kind="stable")
        return slice(None, None, -1) if backwards or (steps <= 0).all() else None

    def _ordered(self, block: Block, times: Floats) -> Block:
        if is_typical_year(times):
            times = OneYear(times).joined(times)
            self.notes.append(TYPICAL_YEAR)
        if (order := self._order(times)) is not None:
            block, times = replace(block, values=block.values[order]), times[order]
            self.notes.append(
                "The newest row comes first, so the rows are read in reverse."
                if isinstance(order, slice)
                else "The rows are not in time order, so they are sorted."
            )
        if not (block.sparse or self._is_feed):
            runs = np.split(times, restarts(times))
            self.rate = rate_of(max(runs, key=len)[:_RATE_ROWS])
        return replace(block, times=times)

    def close(self) -> None:
        if self._plan.lines is not None:
            self._plan.lines.close()
