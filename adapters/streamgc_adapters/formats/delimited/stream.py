"""Text that is still being written, as blocks."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.cells.roles import role_of
from streamgc_adapters.formats.delimited.changes import logs_changes
from streamgc_adapters.formats.delimited.detection import (
    Detected,
    detect,
    head_length,
    restore_reader,
)
from streamgc_adapters.formats.delimited.dialect import NoTableError
from streamgc_adapters.formats.delimited.findings import SuspectCodes
from streamgc_adapters.formats.delimited.lines import TOO_LONG, TOO_LONG_CAUSE, LineReader
from streamgc_adapters.formats.delimited.pivot import Pivot, keep_series, share_times
from streamgc_adapters.formats.delimited.reader import Reader, choose, times_of
from streamgc_adapters.formats.delimited.splitting import is_skipped
from streamgc_adapters.formats.delimited.tables import TableReader
from streamgc_adapters.formats.delimited.timing import runs_backwards

log = logging.getLogger("streamgc")

CHUNK = 2**17
"""Bytes to read at a time: parsing them holds the interpreter for a few milliseconds."""

_CONVINCING_ROWS = 8


class TextStream:
    """Takes bytes as they come, holding the first lines until they fill a head or `flush_head`.

    Args:
        name: what messages call the text.
        saved: the result of `get_state`, to carry on from the first byte that was `held`.
    """

    def __init__(self, name: str, options: ReadOptions, tally: Tally, saved: Any = None) -> None:
        self._name, self._options, self._tally = name, options, tally
        self._lines = LineReader(options.encoding, known=saved and saved["encoding"])
        self._head: list[str] = []
        self._tried = 0
        self._reader: Reader | None = None
        self._pivot: Pivot | None = None
        self._pivoted: tuple[str, ...] = ()
        self.detected = bool(saved and saved["settled"])
        self._gap = bool(saved and saved["gap"])
        if saved and saved["reader"]:
            self._reader = restore_reader(saved["reader"], options, tally, live=True)
            if saved["pivot"]:
                self._pivot = self._restored_pivot(self._reader, saved)
        self._suspects = SuspectCodes()
        self._told: set[str] = set()

    def _restored_pivot(self, reader: Reader, saved: dict[str, Any]) -> Pivot:
        """Its readings are numbered among the wanted series, which may be others by now."""
        self._pivoted = tuple(filter(self._wants, reader.series()))[:MAX_CHANNELS]
        place = {name: at for at, name in enumerate(self._pivoted)}
        then = dict(saved.get("held_series", enumerate(self._pivoted)))
        named = ((time, then.get(at), value) for time, at, value in saved["pivot"]["held"])
        held = [(time, place[name], value) for time, name, value in named if name in place]
        state = saved["pivot"] | {"held": held}
        return Pivot(rate=reader.rate, absences=reader.tells_absence, **state)

    @property
    def held(self) -> int:
        """How many of the last bytes are an unfinished line."""
        return self._lines.held

    def get_state(self) -> dict[str, Any]:
        """JSON values. Until the stream is `detected`, they stand for the start of the text."""
        pivot = self._pivot
        return {
            "encoding": self._lines.encoding if self.detected else None,
            "settled": self.detected,
            "gap": self._gap,
            "reader": self._reader and self._reader.get_state(),
            "held_series": [[at, self._pivoted[at]] for _, at, _ in pivot.held] if pivot else [],
            "pivot": pivot
            and {
                "sparse": pivot.sparse,
                "held": pivot.held,
                "on_change": pivot.on_change,
                "begun": pivot.begun,
            },
        }

    def feed(self, data: bytes) -> list[Block]:
        """The rows that `data` completes."""
        try:
            lines = self._lines.feed(data)
        except InputError as error:
            self._refuse(error)
            self._lines.encoding, lines = "utf-8", []
        if self.detected:
            return self._read(lines)
        if lines[:1] == [TOO_LONG]:
            self._tally.reject("line_too_long", TOO_LONG_CAUSE)
            del lines[0]
        self._head += lines
        blocks: list[Block] = []
        while head_length(self._head):
            blocks += self._detect(final=True)
        return blocks

    def flush_head(self, *, paced: bool = False) -> list[Block]:
        """Nothing more has come for now: start on the lines so far, if they show what they are."""
        if self.detected or len(self._head) == self._tried:
            return []
        self._tried = len(self._head)
        return self._detect(final=False, paced=paced)

    settle = flush_head  # The released name.
    settled = property(lambda self: self.detected)  # The released name.

    def finish(self) -> list[Block]:
        """The text is over. Its last line counts even if it has no line end."""
        rest = [line] if (line := self._lines.rest()) else []
        blocks = []
        if not self.detected and not all(map(is_skipped, self._head + rest)):
            blocks = self._detect(final=True, rest=rest)
        return blocks + (self._read(rest, last=True) if self.detected else [])

    def restart(self, *, gap: bool) -> None:
        """Another file takes over, with a head of its own. `gap`: rows may have been lost."""
        if self._lines.rest().strip():
            self._tally.reject("cut_off", f"{self._name} was replaced in the middle of a line")
            gap = True
        self._gap |= gap
        self._lines = LineReader(self._options.encoding)
        self._head, self._tried, self.detected = [], 0, False

    def _refuse(self, error: InputError) -> None:
        """A feed that has worked is not given up for one unreadable file."""
        if self._reader is None:
            raise InputError(f"{self._name}: {error}") from None
        count = head_length(self._head) or len(self._head)
        self._tally.reject("unreadable", str(error), max(1, count))
        self._head, self._tried, self._gap = self._head[count:], 0, True

    def _detect(
        self, *, final: bool, paced: bool = False, rest: list[str] | None = None
    ) -> list[Block]:
        lines = self._head
        head = lines[: head_length(lines)] or rest or []
        head = head + rest if rest and lines and len(lines) < 3 else head
        try:
            found = detect(
                head,
                self._options,
                self._tally,
                live=True,
                paced=paced,
                later=lambda: lines[len(head) :],
                previous=self._reader,
            )
            if found.reader is not self._reader:
                if not final and not _is_convincing(found):
                    return []
                _refuse_disorder(found)
        except InputError as error:
            if final or not isinstance(error, NoTableError):
                self._refuse(error)
            elif len(lines) > _CONVINCING_ROWS:
                self._tell(["No rows of numbers so far. 'streamgc inspect' says why."])
            return []
        if found.reader is not self._reader:
            self._adopt(found)
        self._head, self.detected = [], True
        # The head alone decides how series are named, whatever else came with it.
        return self._read(lines[found.start : len(head)]) + self._read(lines[len(head) :])

    def _adopt(self, found: Detected) -> None:
        self._gap |= self._reader is not None
        self._reader, self._pivot = found.reader, None
        if found.reader.scattered:
            readings = np.sort(np.concatenate(found.preview), order="time")
            shared = share_times([readings], readings["series"].max(initial=0) + 1)
            self._pivot = Pivot(
                sparse=not shared,
                rate=found.reader.rate,
                on_change=found.reader.on_change or logs_changes(readings),
                absences=found.reader.tells_absence,
            )
        if left := [f"{each.name} ({each.reason})" for each in found.reader.ignored[:20]]:
            log.info("%s: leaving out %s", self._name, ", ".join(left))
        self._tell(found.notes + found.reader.warnings())

    def _read(self, lines: list[str], *, last: bool = False) -> list[Block]:
        assert self._reader is not None
        if not lines and not last:
            return []
        known = len(self._reader.series())
        blocks = self._reader.read(lines, last=last)
        if self._pivot:
            blocks = self._rows(self._pivot, np.concatenate(blocks), known, last)
        if blocks and self._gap:
            blocks[0], self._gap = replace(blocks[0], gap=True), False
        for block in blocks:
            self._suspects.add(block.channels, block.values)
        if len(self._told) < 20:
            self._tell(self._suspects.warnings())
        now = time.time()
        return [replace(block, received=now) for block in blocks]

    def _rows(self, pivot: Pivot, readings: np.ndarray, known: int, last: bool) -> list[Block]:
        """Rows of the wanted series, of which the first `known` were met before these readings."""
        assert self._reader is not None
        names = self._reader.series()
        places = [at for at, name in enumerate(names) if self._wants(name)][:MAX_CHANNELS]
        channels = self._pivoted = tuple(names[at] for at in places)
        readings = keep_series(readings, places, len(names))
        # A row is complete once the series met by then have reported, wherever a read ended.
        before = sum(at < known for at in places) if known else len(places)
        widths = np.maximum.accumulate(np.maximum(readings["series"] + 1, before))
        blocks: list[Block] = []
        for width in np.unique(widths):
            blocks += pivot.add(readings[widths == width], channels[:width])
        return [*blocks, *pivot.finish(channels)] if last else blocks

    def _wants(self, name: str) -> bool:
        return bool(choose([name], [role_of(name)], self._options, live=True).places)

    def _tell(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                log.warning("%s: %s", self._name, note)


def _is_convincing(found: Detected) -> bool:
    """Whether a few lines are the start of the data, and not of a preamble that looks like it."""
    reader = found.reader
    if reader.scattered:
        return len(np.unique(times_of(found.preview))) > 2
    if not isinstance(reader, TableReader):
        return True
    layout = reader.layout
    plain = bool(layout.header) or (found.start == 0 and not any(layout.reasons[1:]))
    enough = sum(map(len, found.preview)) >= _CONVINCING_ROWS
    return enough or (plain and (layout.reasons.count(None) > 1 or layout.clock is not None))


def _refuse_disorder(found: Detected) -> None:
    times = times_of(found.preview)
    if runs_backwards(times):
        raise InputError("The newest row comes first, so it cannot be followed. Use replay.")
    if found.reader.scattered and len(times) > _CONVINCING_ROWS:
        late = np.maximum.accumulate(times) - times > np.ptp(times) / 4
        if late.mean() > 0.2 and len(np.unique(times)) > _CONVINCING_ROWS:
            raise InputError(
                "The rows are not in time order, so it cannot be followed. Use replay."
            )
