"""Recordings in text: tables, wide or long, and a message a line; plain or gzipped."""

import gzip
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.tally import Tally
from streamgc_adapters.cells.roles import role_of
from streamgc_adapters.formats.delimited.detection import detect, head_length
from streamgc_adapters.formats.delimited.findings import MAX_ANNOTATIONS, SuspectCodes
from streamgc_adapters.formats.delimited.lines import (
    TOO_LONG,
    TOO_LONG_CAUSE,
    LineReader,
    refuse_binary_start,
)
from streamgc_adapters.formats.delimited.pivot import Pivot, keep_series, share_times
from streamgc_adapters.formats.delimited.reader import choose, times_of
from streamgc_adapters.formats.delimited.reorder import SortedReadings, oldest_first
from streamgc_adapters.formats.delimited.tables import LongReader
from streamgc_adapters.formats.delimited.timing import rate_of, runs_backwards

CHUNK = 2**18


class TextRecording(Recording):
    """Reads a chunk at a time. Series that take turns are first sorted in a temporary file."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self._lines = LineReader(options.encoding)
        self._chunks = self._read_lines(self._lines)
        self._sorted: SortedReadings | None = None
        try:
            with self._naming_the_file():
                self._open()
        except BaseException:
            self.close()
            raise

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
        head = self._head[:length]
        # The last line may be cut off, so it is only looked at if there is little else.
        head += [self._rest] if self._rest and len(head) < 4 else []
        if not "".join(head).strip():
            raise InputError("The file is empty.")
        found = detect(head, self.options, self.tally, later=self._later_lines)
        self._reader = reader = found.reader
        del self._head[: found.start]
        self.format = reader.format
        self.notes += found.notes
        self.channels, self.ignored = reader.channels, reader.ignored
        self.annotations = reader.annotations
        if reader.scattered:
            self._sort()
            return
        times = times_of(found.preview)
        self._backwards = runs_backwards(times)
        if self._backwards:
            self._note("The newest row comes first, so the rows are read in reverse.")
        sparse = getattr(getattr(reader, "layout", None), "sparse", False)
        self.rate = reader.rate or (None if sparse else rate_of(times))

    def _sort(self) -> None:
        self._sorted = SortedReadings()
        for readings in self._parts():
            self._sorted.add(readings)
        self._series = names = self._reader.series()
        if not names:
            raise InputError("No series holds a number. If the table is wide, give --layout wide.")
        choice = choose(names, [role_of(name) for name in names], self.options, live=False)
        self._places = choice.places
        self.channels = tuple(names[at] for at in choice.places)
        self.ignored += choice.ignored
        if isinstance(self._reader, LongReader):
            self.ignored += self._reader.wordy_series()
        self._sparse = not share_times(self._chosen(), len(self.channels))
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
        pivot = Pivot(sparse=self._sparse, rate=self._reader.rate)
        for readings in self._chosen():
            yield from pivot.add(readings, self.channels)
        yield from pivot.finish(self.channels)

    def _parts(self) -> Iterator[Any]:
        head, self._head = self._head, []
        for lines in chain([head], self._chunks):
            yield from self._reader.read(lines)
        rest = self._lines.rest() if self._rest is None else self._rest
        yield from self._reader.read([rest] if rest else [], last=True)

    def blocks(self) -> Iterator[Block]:
        suspects = SuspectCodes()
        with self._naming_the_file():
            for block in self._in_time_order():
                suspects.add(block.channels, block.values)
                yield block
        self.progress = 1.0
        self.annotations.sort(key=lambda annotation: annotation.time)
        self.notes += self._reader.warnings() + suspects.warnings()
        if len(self.annotations) >= MAX_ANNOTATIONS:
            self._note(f"Only the first {MAX_ANNOTATIONS} marks are kept as annotations.")
        if self._lines.guessed and not "".join(self.channels).isascii():
            self._note(
                "The text is not UTF-8 and is read as cp1252. If names look wrong, give --encoding."
            )

    def _in_time_order(self) -> Iterator[Block]:
        if self._sorted is not None:
            yield from self._pivoted()
        elif self._backwards:
            for block, done in oldest_first(self._parts()):
                self.progress = done
                yield block
        else:
            yield from self._parts()

    def _read_lines(self, reader: LineReader) -> Generator[list[str], None, None]:
        """The whole lines of the file. Its last line, if it has no line end, stays in `reader`."""
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            read = gzip.GzipFile(fileobj=file).read1 if packed else file.read
            if not packed and self.options.encoding is None:
                refuse_binary_start(file.peek(4096))
            try:
                while data := read(CHUNK):
                    lines = reader.feed(data)
                    if lines[:1] == [TOO_LONG]:
                        raise InputError(f"It cannot be read: {TOO_LONG_CAUSE}.")
                    if reader is self._lines and size:
                        self.progress = min(1.0, file.tell() / size)
                    yield lines
            except EOFError:
                reader.rest()
                self._note("The gzip file is cut off. It is read up to its last whole line.")
            except (zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"The gzip file is damaged ({error}). Copy it again.") from error

    def _later_lines(self) -> list[str]:
        """Some lines from all over the file. A pipe cannot be read twice."""
        if not self.path.is_file():
            return self._head
        with closing(self._read_lines(LineReader(self.options.encoding))) as chunks:
            return [line for lines in chunks for line in lines[:: -max(1, len(lines) // 4)]]

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def close(self) -> None:
        self._chunks.close()
        if self._sorted is not None:
            self._sorted.close()
