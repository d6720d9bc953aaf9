"""Recordings in text: tables, wide or long, and a message a line; plain or gzipped."""

import gzip
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError, listed
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_LINE_BYTES
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import role_of, role_shown
from streamgc_adapters.cells.times import epoch_scale
from streamgc_adapters.formats.delimited.changes import logs_changes
from streamgc_adapters.formats.delimited.detection import detect, head_length
from streamgc_adapters.formats.delimited.findings import MAX_ANNOTATIONS, SuspectCodes
from streamgc_adapters.formats.delimited.layout import TRIAL
from streamgc_adapters.formats.delimited.lines import (
    TOO_LONG,
    TOO_LONG_CAUSE,
    LineReader,
    refuse_binary_start,
)
from streamgc_adapters.formats.delimited.pivot import Pivot, keep_series, share_times
from streamgc_adapters.formats.delimited.preamble import described_beside, sidecar
from streamgc_adapters.formats.delimited.reader import choose, readings_of, times_of
from streamgc_adapters.formats.delimited.reorder import (
    TYPICAL_YEAR,
    OneYear,
    SortedReadings,
    is_typical_year,
    needs_sorting,
    oldest_first,
    steps_back,
)
from streamgc_adapters.formats.delimited.tables import LongReader, TableReader, WideReader
from streamgc_adapters.formats.delimited.timing import rate_note, rate_of, runs_backwards
from streamgc_adapters.formats.packed import check_unpacked, naming
from streamgc_adapters.formats.query_result import as_table, is_query_result

CHUNK = 2**18
_PLACES_SAMPLED = 48
_PACKING_JUDGED_AT = 2 * MAX_LINE_BYTES
"""Unpacked bytes that show how tightly a gzip file is packed."""


class TextRecording(Recording):
    """Reads a chunk at a time. Series that take turns are first sorted in a temporary file."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self._lines = LineReader(options.encoding)
        self._chunks = self._read_lines(self._lines)
        self._sorted: SortedReadings | None = None
        self._ordered = True
        self._year: OneYear | None = None
        self._plain_from: int | None = None
        try:
            with naming(self.path):
                self._open()
        except BaseException:
            self.close()
            raise

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, *filter(None, [sidecar(path)])]

    def _open(self) -> None:
        self._head: list[str] = []
        for lines in self._chunks:
            self._head += lines
            if head_length(self._head):
                break
        else:
            self._chunks.close()
        length = head_length(self._head)
        self._rest = None if length else self._lines.rest()
        if converted := is_query_result([*self._head[:12], self._rest or ""]):
            self._head = as_table(chain.from_iterable(self._batches()))
            self._rest, length = "", head_length(self._head)
            self.options = self.options.model_copy(update={"header": 1, "layout": "wide"})
        head = self._head[:length]
        # The last line may be cut off, so it is only looked at if there is little else.
        head += [self._rest] if self._rest and len(head) < 4 else []
        if not "".join(head).strip():
            raise InputError("The file is empty.")
        self._whole, self._seen = converted or not length, len(head)
        again = self.path.is_file()  # A pipe cannot be read twice.
        found = detect(
            head,
            self.options,
            self.tally,
            later=cache(self._later_lines),
            rest=self._lines_after_head if self._whole or again else None,
            beside=described_beside(self.path) if again else None,
        )
        self._reader = reader = found.reader
        self._slower = found.slower
        del self._head[: found.start]
        self.format = "prometheus json" if converted else reader.format
        self.notes += found.notes
        self.channels, self.ignored = reader.channels, reader.ignored
        self.annotations = reader.annotations
        if found.slower and (slow := [self.channels[at] for at in found.slower.places]):
            self.note(f"Filled in only every few rows, and held in between: {listed(slow)}.")
        if reader.scattered:
            self._sort()
            return
        times = times_of(found.preview)
        trials = isinstance(reader, TableReader) and TRIAL in reader.layout.reasons
        counts_down = isinstance(reader, TableReader) and reader.layout.counts_down
        self._backwards = (counts_down or runs_backwards(times)) and not trials
        self._ordered = not trials
        self._sparse = isinstance(reader, TableReader) and reader.layout.sparse
        dates = np.empty(0) if trials else self._dates(times)
        if is_typical_year(dates):
            self.note(TYPICAL_YEAR)
            self._year, times = OneYear(times), OneYear(times).joined(times)
        elif needs_sorting(dates[::-1] if self._backwards else dates):
            self.note("The rows are not in time order, so they are sorted.")
            self._sort_rows()
            times = times_of(list(islice(self._pivoted(), 2)))
            self.progress = 0.0
        elif self._backwards:
            self.note("The newest row comes first, so the rows are read in reverse.")
        self.rate = reader.rate or (None if self._sparse else rate_of(times))
        if note := rate_note(reader.rate, times):
            self.note(note)

    def _dates(self, times: Floats) -> Floats:
        """The head's `times` if they are dates, with those of rows from all over a plain file."""
        reader = self._reader
        if isinstance(reader, TableReader):
            if not (reader.layout.clock and reader.layout.clock.is_absolute):
                return np.empty(0)
            if not self._whole and (lines := self._sampled_lines()):
                scout = WideReader(reader.layout, self.options, Tally(quiet=True), live=True)
                times = np.concatenate([times, times_of(scout.read(lines))])
        elif not (len(times) and epoch_scale(np.nan_to_num(times)) == 1):
            return np.empty(0)
        return times

    def _sort_rows(self) -> None:
        self._sorted = SortedReadings()
        places = {name: at for at, name in enumerate(self.channels)}
        for block in self._parts():
            times = np.full(len(block), np.nan) if block.times is None else block.times
            if untimed := int(np.isnan(times).sum()):
                self.tally.reject("bad_row", "a row with no time cannot be sorted", untimed)
            series = np.array([places.setdefault(name, len(places)) for name in block.channels])
            timed = np.isfinite(times)
            self._sorted.add(readings_of(times[timed], series, block.values[timed]))
        self.channels = tuple(places)
        self._series, self._places = list(places), list(places.values())
        self._on_change = isinstance(self._reader, TableReader) and self._reader.layout.on_change

    def _sort(self) -> None:
        self._sorted = SortedReadings()
        for readings in self._parts():
            self._sorted.add(readings)
        self._series = names = self._reader.series()
        if not names:
            raise InputError("No series holds a number. If the table is wide, give --layout wide.")
        first = next(iter(self._sorted), None) if any(map(role_of, names)) else None
        reasons = [
            None
            if first is None or not role_of(name)
            else role_shown(name, first["value"][first["series"] == at])
            for at, name in enumerate(names)
        ]
        choice = choose(names, reasons, self.options, live=False)
        self._places = choice.places
        self.channels = tuple(names[at] for at in choice.places)
        self.ignored += choice.ignored
        if isinstance(self._reader, LongReader):
            self.ignored += self._reader.wordy_series()
        self._sparse = not share_times(self._chosen(), len(self.channels))
        self._on_change = self._sparse and (
            self._reader.on_change or logs_changes(np.concatenate(list(islice(self._chosen(), 4))))
        )
        if not self._sparse:
            self.rate = self._reader.rate or rate_of(times_of(list(islice(self._pivoted(), 2))))
        self.progress = 0.0

    def _chosen(self) -> Iterator[np.ndarray]:
        assert self._sorted is not None
        done = 0
        for readings in self._sorted:
            done += len(readings)
            self.progress = done / self._sorted.count
            yield keep_series(readings, self._places, len(self._series))

    def _pivoted(self) -> Iterator[Block]:
        pivot = Pivot(
            sparse=self._sparse,
            rate=self._reader.rate,
            on_change=self._on_change,
            absences=self._reader.scattered and self._reader.tells_absence,
        )
        for readings in self._chosen():
            yield from pivot.add(readings, self.channels)
        yield from pivot.finish(self.channels)

    def _batches(self) -> Iterator[list[str]]:
        """The lines not yet read. The last batch holds at most one, which had no line end."""
        head, self._head = self._head, []
        yield from chain([head], self._chunks)
        rest = self._lines.rest() if self._rest is None else self._rest
        self._ended = True
        yield [rest] if rest else []

    def _parts(self) -> Iterator[Any]:
        self._ended = False
        for lines in self._batches():
            yield from self._reader.read(lines, last=self._ended)

    def blocks(self) -> Iterator[Block]:
        return map(self._slower.held, self.stored()) if self._slower else self.stored()

    def stored(self) -> Iterator[Block]:
        suspects = SuspectCodes()
        latest, turns = np.nan, 0
        with naming(self.path):
            for block in self._in_time_order():
                suspects.add(block.channels, block.values)
                if block.times is not None:
                    turns += len(steps_back(np.concatenate([[latest], block.times])))
                    latest = block.times[-1]
                yield block
        self.progress = 1.0
        if turns and self._ordered:
            self.note(
                f"The clock steps back {turns:,} time{'s' * (turns > 1)}, and the rows are read as "
                "they stand. If they overlap or are out of order, sort the file; if they are "
                "several series, give --layout long."
            )
        self.annotations.sort(key=lambda annotation: annotation.time)
        self.notes += self._reader.warnings() + suspects.warnings()
        if len(self.annotations) >= MAX_ANNOTATIONS:
            self.note(f"Only the first {MAX_ANNOTATIONS} marks are kept as annotations.")
        if self._lines.guessed and not "".join(self.channels).isascii():
            self.note(
                "The text is not UTF-8 and is read as cp1252. If names look wrong, give --encoding."
            )

    def _in_time_order(self) -> Iterator[Block]:
        if self._sorted is not None:
            yield from self._pivoted()
        elif self._backwards:
            for block, done in oldest_first(self._parts()):
                self.progress = done
                yield block
        elif year := self._year:
            for block in self._parts():
                yield (
                    block if block.times is None else replace(block, times=year.joined(block.times))
                )
        else:
            yield from self._parts()

    def _read_lines(self, reader: LineReader) -> Generator[list[str], None, None]:
        """The whole lines of the file. Its last line, if it has no line end, stays in `reader`."""
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            read = gzip.GzipFile(fileobj=file).read1 if packed else file.read
            unpacked = 0
            if not packed and self.options.encoding is None:
                refuse_binary_start(file.peek(4096))
            try:
                while data := read(CHUNK):
                    lines = reader.feed(data)
                    if packed and size and (unpacked := unpacked + len(data)) > _PACKING_JUDGED_AT:
                        check_unpacked(unpacked * size / file.tell(), size)
                    if lines[:1] == [TOO_LONG]:
                        raise InputError(f"It cannot be read: {TOO_LONG_CAUSE}.")
                    if reader is self._lines and size:
                        self.progress = min(1.0, file.tell() / size)
                        self._plain_from = None if packed else file.tell()
                    yield lines
            except EOFError:
                reader.rest()
                self.note("The gzip file is cut off. It is read up to its last whole line.")
            except (zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"The gzip file is damaged ({error}). Copy it again.") from error

    def _lines_after_head(self) -> Iterator[str]:
        if self._whole:
            yield from [*self._head[self._seen :], self._rest or ""]
            return
        reader = LineReader(self.options.encoding)
        with closing(self._read_lines(reader)) as chunks:
            yield from islice(chain.from_iterable(chunks), self._seen, None)
        yield reader.rest()

    def _later_lines(self) -> list[str]:
        """Some lines from all over the file, or as far as a pipe has been read."""
        if self._whole or not self.path.is_file():
            return self._head[self._seen :]
        if lines := self._sampled_lines():
            return lines
        with closing(self._read_lines(LineReader(self.options.encoding))) as chunks:
            return [
                line for lines in chunks for line in lines[:: max(1, len(lines) // 4)] + lines[-1:]
            ]

    def _sampled_lines(self) -> list[str]:
        """A few lines from each of some places past the head, if the file can be read anywhere."""
        if self._plain_from is None or not self.path.is_file():
            return []
        start, size = self._plain_from, self.path.stat().st_size
        length = min(CHUNK, 32 * max(map(len, self._head[-20:]), default=0) + 64)
        count = min(_PLACES_SAMPLED, (size - start) // length)
        lines = self._head[self._seen :: 64]
        with self.path.open("rb") as file:
            for offset in np.linspace(size - length, start, max(count, 0), dtype=int)[
                ::-1
            ].tolist():
                file.seek(offset // 4 * 4)  # Where a character starts, in UTF-16 and UTF-32.
                reader = LineReader(self.options.encoding, known=self._lines.encoding)
                lines += reader.feed(file.read(length + 4))[1:][-4:]
        return lines

    def close(self) -> None:
        self._chunks.close()
        if self._sorted is not None:
            self._sorted.close()
