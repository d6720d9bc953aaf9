"""XDF recordings, as Lab Streaming Layer's recorder writes them."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.selection import places_named, unique_names
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import MARKER
from streamgc_adapters.formats import xdf_chunks as xdf
from streamgc_adapters.formats.binary import (
    MOST_SIGNALS,
    BinaryRecording,
    decode_text,
    read_at,
    size_of,
)
from streamgc_adapters.formats.delimited.timing import rate_note
from streamgc_adapters.formats.xdf_clock import SMALLEST_STEP, ClockOffsets, ClockStep, Stamps

LARGEST_HEADER = 2**23
_TIMES_JUDGED = 2**16
_STAMPS_APART = 16
"""Of an even stream, only so many stamps are kept to find where its clock was set."""
_TYPES = {"float32": "<f4", "double64": "<f8", "int8": "i1"}
_TYPES |= {"int16": "<i2", "int32": "<i4", "int64": "<i8"}
_MARKERS = {"marker", "markers", "trigger", "stim", "event", "events"}


@dataclass
class _Stream:
    """`dtype` is None for strings. `described` gives (label, type) for the first channels."""

    number: int
    name: str
    kind: str
    count: int
    rate: float | None
    dtype: np.dtype | None
    described: list[tuple[str, str]]
    samples: int = 0
    last: float = math.nan
    read: int = 0
    offsets: ClockOffsets = field(default_factory=ClockOffsets)

    @property
    def is_markers(self) -> bool:
        return self.dtype is None or (self.rate is None and self.kind in _MARKERS)

    @property
    def labels(self) -> list[str]:
        given = [label for label, _ in self.described]
        return unique_names(given + [""] * (self.count - len(given)))


def _stream(number: int, text: bytes) -> _Stream:
    # A document type could define entities that expand without bound, and XDF uses none.
    if len(text) > LARGEST_HEADER or b"<!DOCTYPE" in text:
        raise xdf.DamagedChunk
    try:
        info = ElementTree.fromstring(decode_text(text).replace("\0", "").strip())
        count = int(info.findtext("channel_count", ""))
        rate = float((info.findtext("nominal_srate") or "0").replace(",", "."))
    except (ElementTree.ParseError, ValueError):
        raise xdf.DamagedChunk from None
    kind = info.findtext("channel_format", "").strip()
    if not 1 <= count <= MOST_SIGNALS or kind not in {"string", *_TYPES}:
        raise xdf.DamagedChunk
    return _Stream(
        number,
        info.findtext("name", "").strip() or f"stream {number}",
        info.findtext("type", "").strip().lower(),
        count,
        rate if 1e-9 < rate < 1e12 else None,
        np.dtype(_TYPES[kind]) if kind in _TYPES else None,
        [
            (
                channel.findtext("label") or channel.findtext("name") or "",
                channel.findtext("type", ""),
            )
            for channel in info.findall("desc/channels/channel")[:count]
        ],
    )


class XdfRecording(BinaryRecording):
    """One stream of the file, on the recorder's clock. Marker streams become annotations.

    The stream is the one that the `channels` option names, or whose channels it names; otherwise
    the one with the most values.
    """

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "xdf"
        self._size = size_of(path)
        self._streams: dict[int, _Stream] = {}
        with path.open("rb") as file:
            if file.read(len(xdf.MAGIC)) != xdf.MAGIC:
                raise InputError(f"{path} is not an XDF file. Unpack it, if it is compressed.")
            for chunk in xdf.chunks(file, self._size):
                try:
                    self._survey(file, chunk)
                except xdf.DamagedChunk:
                    self._note_damage()
        self._stream = stream = self._chosen()
        self.rate = stream.rate
        kinds = dict(enumerate(kind.strip().lower() for _, kind in stream.described))
        self._kept = self.choose(
            stream.labels, lambda k: MARKER if kinds.get(k) in _MARKERS else None
        )
        for other in self._streams.values():
            if not other.samples:
                self.ignored.append(Ignored(other.name, "an empty stream"))
            elif other.is_markers:
                self.ignored.append(Ignored(other.name, "a marker stream, kept as annotations"))
            elif other is not stream:
                reason = f"another stream; to read it, give --channels '{other.name}'"
                self.ignored.append(Ignored(other.name, reason))

    def _note_damage(self) -> None:
        self.note("The file is cut short or damaged. What can be read of it is read.")

    def _survey(self, file: BinaryIO, chunk: xdf.Chunk) -> None:
        stream = self._streams.get(chunk.stream)
        if not chunk.tag:
            self._note_damage()
        elif chunk.tag == xdf.STREAM_HEADER and stream is None:
            text = read_at(file, chunk.start, chunk.size)
            self._streams[chunk.stream] = _stream(chunk.stream, text)
        elif chunk.tag == xdf.SAMPLES and stream:
            count, _ = xdf.counted(read_at(file, chunk.start, min(chunk.size, 9)), 0)
            stream.samples += min(count, chunk.size)
        elif chunk.tag == xdf.CLOCK_OFFSET and stream and chunk.size == 16:
            stream.offsets.add(chunk.start, *struct.unpack("<dd", read_at(file, chunk.start, 16)))

    def _chosen(self) -> _Stream:
        streams = [s for s in self._streams.values() if s.samples and not s.is_markers]
        if not streams:
            raise InputError(f"{self.path} holds no stream with numeric samples, so no signals.")
        wanted = self.options.channels
        if named := [stream for stream in streams if stream.name in wanted]:
            streams = named[:1]
            rest = tuple(name for name in wanted if name != named[0].name)
            self.options = self.options.model_copy(update={"channels": rest})
        return max(
            streams, key=lambda s: (len(places_named(wanted, s.labels)), s.samples * s.count)
        )

    def blocks(self) -> Iterator[Block]:
        gap, judged = False, []
        with self.path.open("rb") as file:
            self._locate_steps(file)
            wanted = [s for s in self._streams.values() if s.is_markers or s is self._stream]
            for chunk, stream, stamps, content in self._samples(file, wanted):
                if stream is None:
                    gap = True
                    continue
                self.progress = (chunk.start + chunk.size) / self._size
                first = stream.read - len(stamps)
                times = stream.offsets.corrected(stamps, chunk.start, first)
                if stream.is_markers:
                    for time, row in zip(times.tolist(), content, strict=True):
                        self.annotate(time, 0.0, ", ".join(map(_marker_text, row)))
                else:
                    judged += [times] * (first < _TIMES_JUDGED)
                    values = self.physical(content[:, self._kept])
                    yield Block(self.channels, values, times, self.rate, gap)
                    gap = False
        if judged and (note := rate_note(self.rate, np.concatenate(judged))):
            self.note(note)
        self.progress = 1.0

    def _samples(
        self, file: BinaryIO, streams: list[_Stream]
    ) -> Iterator[tuple[xdf.Chunk, _Stream | None, Floats, Any]]:
        """The streams' chunks, with the sender's times. No stream stands for lost signals."""
        wanted = {stream.number: stream for stream in streams}
        for each in streams:
            each.read, each.last = 0, math.nan
        for chunk in xdf.chunks(file, self._size):
            stream = wanted.get(chunk.stream) if chunk.tag == xdf.SAMPLES else None
            lost = not chunk.tag
            if stream is not None:
                try:
                    stamps, content = _content(stream, read_at(file, chunk.start, chunk.size))
                except xdf.DamagedChunk:
                    lost = stream is self._stream
                    self._note_damage()
                else:
                    if len(stamps):
                        yield chunk, stream, _filled_in(stream, stamps), content
            if lost:
                yield chunk, None, np.empty(0), None

    def _locate_steps(self, file: BinaryIO) -> None:
        """Where a clock was set, read the stamps once to see between which samples."""
        streams = [self._stream, *(s for s in self._streams.values() if s.is_markers)]
        streams = [stream for stream in streams if len(stream.offsets.starts) > 1]
        kept: dict[int, list[np.ndarray]] = {stream.number: [] for stream in streams}
        for chunk, stream, stamps, _ in self._samples(file, streams) if streams else ():
            if stream is not None:
                samples = np.arange(stream.read - len(stamps), stream.read)
                jumps = np.abs(np.diff(stamps) - 1 / (stream.rate or math.inf)) > SMALLEST_STEP / 2
                keep = (
                    np.append(jumps, True) | np.append(True, jumps) | (samples % _STAMPS_APART == 0)
                )
                places = np.full(len(stamps), chunk.start)
                kept[stream.number].append(np.array([stamps, samples, places])[:, keep])
        steps: list[ClockStep] = []
        for stream in streams:
            times, samples, places = np.hstack([np.empty((3, 0)), *kept[stream.number]])
            stamps_kept = Stamps(times, samples.astype(int), places.astype(int))
            steps += stream.offsets.locate(stamps_kept, stream.rate, steps)


def _content(stream: _Stream, data: bytes) -> tuple[Floats, Any]:
    """A chunk's stamps, and a row of numbers or strings for each."""
    if stream.dtype is not None:
        return xdf.numeric_samples(data, stream.dtype, stream.count)
    samples = list(xdf.text_samples(data, stream.count))
    return np.array([stamp for stamp, _ in samples], dtype=float), [row for _, row in samples]


def _marker_text(value: Any) -> str:
    return decode_text(value) if isinstance(value, bytes) else f"{value:g}"


def _filled_in(stream: _Stream, stamps: Floats) -> Floats:
    """A sample with no stamp comes one interval after the last."""
    stream.read += len(stamps)
    with np.errstate(invalid="ignore"):
        stamps = np.concatenate([[stream.last], np.where(np.abs(stamps) < 1e15, stamps, np.nan)])
    rows = np.arange(len(stamps))
    latest = np.maximum.accumulate(np.where(np.isnan(stamps), 0, rows))
    stamps = stamps[latest] + (rows - latest) / (stream.rate or math.inf)
    stream.last = float(stamps[-1])
    return stamps[1:]
