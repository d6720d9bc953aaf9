"""The chunks of an XDF file, and the samples in them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from streamgc.stats.arrays import Floats
from streamgc_adapters.formats.xdf_clock import RESET as RESET  # Its released place.
from streamgc_adapters.formats.xdf_clock import ClockOffsets as ClockOffsets  # The same.

MAGIC = b"XDF:"
STREAM_HEADER, SAMPLES, CLOCK_OFFSET = 2, 3, 4
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
LARGEST_CHUNK = 2**28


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
