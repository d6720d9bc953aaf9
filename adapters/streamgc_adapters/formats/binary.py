"""What the binary formats share: bounded reads, and the choice of channels."""

import math
import stat
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.recording import Annotation, Ignored, Recording
from streamgc.ingest.selection import check_channel_count, select_channels
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import role_of
from streamgc_adapters.formats.delimited.rows import missing_codes

BLOCK_VALUES = 2**17
"""Values in a block. Files are read, not mapped, since mapped pages stay resident."""
MOST_ANNOTATIONS = 100_000
MOST_SIGNALS = 2**14
"""A header that states more is taken for damaged."""


def size_of(path: Path) -> int:
    """The size of a regular file. A pipe or a device could be read for ever, and is refused."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a regular file. Save the recording to one first.")
    return status.st_size


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    """Exactly `count` bytes that were there when the file was opened."""
    file.seek(offset)
    if len(data := file.read(count)) < count:
        raise InputError(f"{file.name} shrank while it was being read. Read a copy of it.")
    return data


def decode_text(raw: bytes) -> str:
    """UTF-8, or the Windows code page that recorders often write instead."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def stated_number(text: str | None, default: float = math.nan) -> float:
    """A number written as text, or `default` if there is none or it could overflow a product."""
    try:
        number = float(text or "")
    except ValueError:
        return default
    return number if abs(number) < 1e100 else default


@dataclass(frozen=True)
class Matrix:
    """A (rows, columns) array in a file, stored row after row or column after column."""

    path: Path
    offset: int
    dtype: np.dtype
    rows: int
    columns: int
    by_column: bool

    def pieces(self, kept: Sequence[int], rows: int) -> Iterator[np.ndarray]:
        """The first `rows` rows of the `kept` columns, some rows at a time, as stored."""
        size = self.dtype.itemsize
        length = max(1, BLOCK_VALUES * 8 // (max(size, 8) * self.columns))
        if self.by_column:
            length = max(256, BLOCK_VALUES // len(kept))
        with self.path.open("rb") as file:

            def read(first: int, count: int) -> np.ndarray:
                data = read_at(file, self.offset + first * size, count * size)
                return np.frombuffer(data, self.dtype)

            for start in range(0, rows, length):
                count = min(length, rows - start)
                if self.by_column:
                    yield np.stack([read(k * self.rows + start, count) for k in kept], axis=1)
                else:
                    piece = read(start * self.columns, count * self.columns).reshape(count, -1)
                    yield piece if list(kept) == list(range(self.columns)) else piece[:, kept]


class BinaryRecording(Recording):
    """A recording whose header lists its signals."""

    def choose(
        self,
        names: Sequence[str],
        reason_to_ignore: Callable[[int], str | None] = lambda _: None,
        *,
        by_name: bool = True,
    ) -> list[int]:
        """Set `channels` and `ignored`, and give the channels' places among `names`.

        What is not a signal is left out, unless the `channels` option asks for it. Without
        `by_name`, the caller has judged the names already, by their values.
        """

        def reason_for(place: int) -> str | None:
            return reason_to_ignore(place) or (role_of(names[place]) if by_name else None)

        kept = []
        for place in select_channels(names, self.options, lambda at: not reason_for(at)):
            reason = reason_for(place)
            if reason and not self.options.channels:
                self.ignored.append(Ignored(names[place], reason))
            else:
                kept.append(place)
        if not kept:
            raise InputError(
                f"{self.path} holds no signals, only {', '.join(names[:8]) or 'a header'}. "
                "Name any that is one with --channels."
            )
        check_channel_count(len(kept))
        self.channels = tuple(names[place] for place in kept)
        return kept

    def physical(
        self, stored: np.ndarray, gain: Floats | None = None, offset: Floats | None = None
    ) -> Floats:
        """`stored * gain + offset` as a new C-ordered array, with NaN for what is missing."""
        with np.errstate(all="ignore"):
            values = stored.astype(np.float64, order="C")
            if gain is not None:
                values *= gain
            if offset is not None:
                values += offset
        if stored.dtype.kind == "f":
            values[~np.isfinite(values)] = np.nan
        for code in missing_codes(self.options.missing):
            values[values == code] = np.nan
        return values

    def annotate(self, time: float, duration: float, text: str) -> None:
        """Keep one of the file's own marks, up to a limit that bounds memory."""
        if len(self.annotations) >= MOST_ANNOTATIONS:
            self.note(f"Only the first {MOST_ANNOTATIONS:,} annotations are kept.")
        elif np.isfinite(time + duration):
            self.annotations.append(Annotation(time, duration, text[:1000]))
