"""The chunks of an XDF file, and the samples and clock offsets in them."""

import struct
from array import array
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from streamgc.stats.arrays import Floats

MAGIC = b"XDF:"
STREAM_HEADER, SAMPLES, CLOCK_OFFSET = 2, 3, 4
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
LARGEST_CHUNK = 2**28
RESET = 5.0
"""A clock offset that moves by this many seconds at once shows a reset."""


class DamagedChunk(ValueError):
    """A chunk's content does not match its own counts."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """`size` bytes from `start`, for `stream`. A `tag` of 0 stands for damaged bytes."""

    tag: int
    stream: int
    start: int
    size: int


def counted(data: bytes, at: int) -> tuple[int, int]:
    """The variable-length integer at `at`, and where it ends."""
    if at >= len(data) or data[at] not in {1, 4, 8} or (end := at + 1 + data[at]) > len(data):
        raise DamagedChunk
    return int.from_bytes(data[at + 1 : end], "little"), end


def chunks(file: BinaryIO, size: int) -> Iterator[Chunk]:
    """Every chunk. After damage, reading goes on from the next boundary mark."""
    at = len(MAGIC)
    while at < size:
        file.seek(at)
        head = file.read(15)
        try:
            length, used = counted(head, 0)
        except DamagedChunk:
            length, used = 0, 0
        tag = int.from_bytes(head[used : used + 2], "little")
        if not 2 <= length <= min(LARGEST_CHUNK, size - at - used) or not tag:
            yield Chunk(0, 0, at, 0)
            at = _after_boundary(file, at + 1, size)
            continue
        if length >= 6:
            stream = int.from_bytes(head[used + 2 : used + 6], "little")
            yield Chunk(tag, stream, at + used + 6, length - 6)
        at += used + length


def _after_boundary(file: BinaryIO, at: int, size: int) -> int:
    for start in range(at, size, 2**13):
        file.seek(start)
        if (found := file.read(2**13 + len(BOUNDARY)).find(BOUNDARY)) >= 0:
            return start + found + len(BOUNDARY)
    return size


def numeric_samples(data: bytes, dtype: np.dtype, channels: int) -> tuple[Floats, np.ndarray]:
    """(samples,) stamps, NaN where there is none, and (samples, channels) values as stored."""
    count, at = counted(data, 0)
    size = channels * dtype.itemsize
    # A sample is a byte that says whether a stamp follows, the stamp, and the values.
    stamped, rest = divmod(len(data) - at - count * (1 + size), 8)
    if rest or not 0 <= stamped <= count:
        raise DamagedChunk
    raw = np.frombuffer(data, np.uint8)
    stamps = np.full(count, np.nan)
    if stamped == count:
        table = raw[at:].reshape(count, 9 + size)
        return table[:, 1:9].copy().view("<f8")[:, 0], table[:, 9:].view(dtype)
    values = bytearray()
    for row in range(count):
        if at + 1 + size > len(data) or (data[at] and at + 9 + size > len(data)):
            raise DamagedChunk
        if data[at]:
            stamps[row] = struct.unpack_from("<d", data, at + 1)[0]
            at += 8
        values += data[at + 1 : at + 1 + size]
        at += 1 + size
    return stamps, np.frombuffer(values, dtype).reshape(count, channels)


def text_samples(data: bytes, channels: int) -> Iterator[tuple[float | None, list[bytes]]]:
    """Each sample's stamp, if it has one, and its strings."""
    count, at = counted(data, 0)
    for _ in range(count):
        if at >= len(data) or (data[at] and at + 9 > len(data)):
            raise DamagedChunk
        stamp = struct.unpack_from("<d", data, at + 1)[0] if data[at] else None
        at += 9 if data[at] else 1
        texts = []
        for _ in range(channels):
            length, at = counted(data, at)
            texts.append(data[at : at + length])
            at += length
        yield stamp, texts


class ClockOffsets:
    """Turns a sender's times into the recorder's, with one line for each run between resets."""

    def __init__(self) -> None:
        self._places, self._times, self._offsets = array("q"), array("d"), array("d")
        self._starts = [0]
        self._lines: dict[int, tuple[float, float, float]] = {}

    def add(self, place: int, time: float, offset: float) -> None:
        """A measurement, found at byte `place` of the file."""
        if not abs(time) + abs(offset) < 1e15:
            return
        if self._times and (time < self._times[-1] or abs(offset - self._offsets[-1]) > RESET):
            self._starts.append(len(self._times))
        self._places.append(place)
        self._times.append(time)
        self._offsets.append(offset)

    def corrected(self, times: Floats, place: int) -> Floats:
        """The recorder's times for stamps found at byte `place`."""
        if not self._times:
            return times
        # Samples and measurements are written a little out of step, so a reset may lie either way.
        at = bisect(self._places, place)
        near = np.arange(max(0, at - 2), min(len(self._times), at + 2))
        runs = np.searchsorted(self._starts, near, side="right") - 1
        if runs[0] == runs[-1]:
            middle, offset, slope = self._line(int(runs[0]))
        else:
            nearest = np.abs(times[:, None] - [self._times[i] for i in near]).argmin(axis=1)
            middle, offset, slope = np.array([self._line(int(run)) for run in runs])[nearest].T
        return times + offset + slope * (times - middle)

    def _line(self, run: int) -> tuple[float, float, float]:
        """(time, offset, slope) through the medians of the run's two halves."""
        if run not in self._lines:
            start = self._starts[run]
            stop = self._starts[run + 1] if run + 1 < len(self._starts) else len(self._times)
            points = np.array([self._times[start:stop], self._offsets[start:stop]])
            half = (stop - start + 1) // 2
            early, late = np.median(points[:, :half], axis=1), np.median(points[:, -half:], axis=1)
            span, rise = late - early
            self._lines[run] = early[0], early[1], rise / span if span > 1 else 0.0
        return self._lines[run]
