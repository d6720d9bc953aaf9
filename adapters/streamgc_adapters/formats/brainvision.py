"""BrainVision recordings: a `.vhdr` header, a data file and a `.vmrk` file of markers.

The three are still found after all have been renamed. Data may be 16- or 32-bit integers or 32-bit
floats, multiplexed or vectorized, or multiplexed text.
"""

import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import unique_names
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_LINE_BYTES
from streamgc_adapters.formats.binary import (
    BLOCK_VALUES,
    MOST_SIGNALS,
    BinaryRecording,
    Matrix,
    decode_text,
    size_of,
    stated_number,
)

LARGEST_HEADER = 2**25
_TYPES = {"int_16": "i2", "uint_16": "u2", "int_32": "i4", "ieee_float_32": "f4"}
_DATA_SUFFIXES, _MARKER_SUFFIXES = (".eeg", ".dat"), (".vmrk",)

Sections = dict[str, dict[str, str]]


def _sections(path: Path) -> Sections:
    """`key=value` lines by `[section]`, both in lower case. Free text is passed over."""
    with path.open("rb") as file:
        raw = file.read(LARGEST_HEADER)
    wide = raw[:2] in {b"\xff\xfe", b"\xfe\xff"}
    sections: Sections = {}
    section: dict[str, str] = {}
    for line in re.split(r"[\r\n]+", raw.decode("utf-16", "replace") if wide else decode_text(raw)):
        key, equals, value = line.strip().partition("=")
        if key.startswith("[") and key.endswith("]"):
            section = sections.setdefault(key[1:-1].strip().lower(), {})
        elif equals and not key.startswith(";"):
            section.setdefault(key.strip().lower(), value.strip())
    return sections


def _parts(entry: str, count: int) -> list[str]:
    """An entry's first `count` comma-separated parts, in which `\\1` stands for a comma."""
    return [part.replace("\\1", ",").strip() for part in (entry + "," * count).split(",")[:count]]


def _beside(header: Path, name: str, suffixes: tuple[str, ...]) -> Path | None:
    """The named file in the header's folder; or, after a renaming, one with its stem."""
    name = PureWindowsPath(name.replace("$b", header.stem)).name
    if os.path.isfile(named := header.parent / name):  # noqa: PTH113 (never raises for a bad name)
        return named
    wanted = [name.lower(), *((header.stem + suffix).lower() for suffix in suffixes)]
    found = [p for p in header.parent.iterdir() if p.name.lower() in wanted and p.is_file()]
    return min(found, key=lambda p: wanted.index(p.name.lower()), default=None)


class BrainVisionRecording(BinaryRecording):
    """Values are in each channel's own unit. A "New Segment" marker is a gap."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "brainvision"
        size_of(path)
        header = _sections(path)
        common = header.get("common infos", {})
        count, interval = (
            stated_number(common.get(k)) for k in ("numberofchannels", "samplinginterval")
        )
        if not (1 <= count <= MOST_SIGNALS and interval > 1e-3):
            raise self._refusal("it gives no usable NumberOfChannels or SamplingInterval")
        if common.get("datatype", "timedomain").lower() != "timedomain":
            raise self._refusal("its data is not a time series")
        self.rate = 1e6 / interval
        self._step, self._count = interval / 1e6, int(count)
        described = header.get("channel infos", {})
        entries = [_parts(described.get(f"ch{k + 1}", ""), 3) for k in range(self._count)]
        self._kept = self.choose(unique_names(entry[0] for entry in entries))
        self._gain = np.array([stated_number(entries[k][2], 1.0) for k in self._kept])
        if (data := _beside(path, common.get("datafile", ""), _DATA_SUFFIXES)) is None:
            raise InputError(
                f"The data file '{common.get('datafile', '')}' that {path} names is not in its "
                "folder. Keep the .vhdr, .eeg and .vmrk files together."
            )
        self._data = data
        by_column = common.get("dataorientation", "").lower() == "vectorized"
        self._ascii = header.get("ascii infos", {})
        self._matrix: Matrix | None = None
        if common.get("dataformat", "binary").lower() == "binary":
            stated = stated_number(common.get("datapoints"), 0)
            self._lay_out(common | header.get("binary infos", {}), by_column, int(stated))
        elif by_column:
            raise self._refusal("its data is text with a line for each channel")
        self._segments = self._read_markers(common.get("markerfile", ""))

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        try:
            common = _sections(path).get("common infos", {}) if path.is_file() else {}
            data = _beside(path, common.get("datafile", ""), _DATA_SUFFIXES)
            markers = _beside(path, common.get("markerfile", ""), _MARKER_SUFFIXES)
        except OSError:
            return [path]
        return [file for file in (path, data, markers) if file]

    def _refusal(self, why: str) -> InputError:
        return InputError(
            f"{self.path} is not a readable BrainVision header: {why}. "
            "Export the recording again as binary, multiplexed data."
        )

    def _lay_out(self, binary: dict[str, str], by_column: bool, stated: int) -> None:
        if (kind := _TYPES.get(binary.get("binaryformat", "int_16").lower())) is None:
            raise self._refusal(f"its BinaryFormat is not one of {', '.join(_TYPES).upper()}")
        big_endian = binary.get("usebigendianorder", "").lower() == "yes"
        dtype = np.dtype((">" if big_endian else "<") + kind)
        offset, trailer = (
            int(stated_number(binary.get(k), 0)) for k in ("dataoffset", "trailersize")
        )
        if min(offset, trailer) < 0:
            raise self._refusal("its DataOffset or TrailerSize is negative")
        if any(stated_number(binary.get(key), 0) for key in ("channeloffset", "segmentheadersize")):
            raise self._refusal("its data has a header before each channel or segment")
        size = size_of(self._data) - offset - trailer
        self._rows, spare = divmod(size, dtype.itemsize * self._count)
        length = stated if by_column and stated > 0 else self._rows
        if by_column:
            if spare and stated <= 0:
                raise self._refusal("its data is cut short, so its channels cannot be told apart")
            self._rows = min(length, size // dtype.itemsize - max(self._kept) * length)
        if self._rows <= 0:
            raise self._refusal(f"{self._data.name} holds no whole sample")
        if spare or self._rows < stated:
            self.note(f"{self._data.name} is cut short: its {self._rows} whole samples are read.")
        self._matrix = Matrix(self._data, offset, dtype, length, self._count, by_column)

    def _read_markers(self, name: str) -> list[int]:
        """Keep the markers as annotations, and give the rows that start a new segment."""
        if (path := _beside(self.path, name, _MARKER_SUFFIXES)) is None:
            if name:
                self.note(f"The marker file '{name}' is missing, so markers and gaps are unknown.")
            return []
        segments = set()
        for entry in _sections(path).get("marker infos", {}).values():
            kind, description, position, length = _parts(entry, 4)
            if not (row := stated_number(position) - 1) >= 0:
                continue
            if kind.lower() == "new segment":
                segments.add(int(row))
            else:
                duration = points * self._step if (points := stated_number(length, 0)) > 1 else 0.0
                text = "/".join(filter(None, [kind, description]))
                self.annotate(row * self._step, duration, text)
        return sorted(segments - {0})

    def blocks(self) -> Iterator[Block]:
        done = 0
        matrix = self._matrix
        for piece in matrix.pieces(self._kept, self._rows) if matrix else self._text_pieces():
            end = done + len(piece)
            values = self.physical(piece, self._gain)
            gaps = self._segments[
                bisect_left(self._segments, done) : bisect_left(self._segments, end)
            ]
            starts = sorted({done, *gaps})
            if matrix:
                self.progress = end / self._rows
            for start, stop in zip(starts, [*starts[1:], end], strict=True):
                times = np.arange(start, stop, dtype=np.float64) * self._step
                gap = start > done or gaps[:1] == [done]
                yield Block(
                    self.channels, values[start - done : stop - done], times, self.rate, gap
                )
            done = end

    def _text_pieces(self) -> Iterator[np.ndarray]:
        lines, columns = (
            stated_number(self._ascii.get(k), 0) for k in ("skiplines", "skipcolumns")
        )
        size = size_of(self._data)
        rows: list[list[float]] = []
        with self._data.open("rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b"")):
                if number < lines or not line.strip():
                    continue
                cells = decode_text(line).replace(",", ".").split()[int(columns) :]
                if len(cells) != self._count:
                    detail = f"line {number + 1} has {len(cells)} of {self._count} values"
                    self.tally.reject("bad_row", detail)
                    cells = [""] * self._count
                rows.append([stated_number(cells[k]) for k in self._kept])
                if len(rows) * len(self._kept) >= BLOCK_VALUES:
                    self.progress = file.tell() / size
                    yield np.array(rows)
                    rows = []
        self.progress = 1.0
        if rows:
            yield np.array(rows)
