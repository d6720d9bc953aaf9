"""EDF, EDF+ and BDF recordings, with their gaps and annotations."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.selection import unique_names
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import MARKER, plain_words
from streamgc_adapters.formats.binary import BLOCK_VALUES, BinaryRecording, decode_text, read_at
from streamgc_adapters.formats.edf_header import Signal, read_header

LARGEST_READ = 2**22
"""A record of more bytes than this is read in parts."""
_MARKERS = {"event marker", "event mark", "marker event", "trig", "trigger status"}
# A time-stamped annotation list: onset, an optional duration, and texts that each end in \x14.
_ANNOTATIONS = re.compile(rb"([+-]\d{1,15}(?:\.\d*)?)(?:\x15(\d{1,15}(?:\.\d*)?)?)?\x14(.*)", re.S)


@dataclass(frozen=True)
class _Stretch:
    """Part `part` of `parts` of some records that follow each other with no gap.

    `raw` is (records, bytes), or None for one record too large to read whole.
    """

    record: int
    raw: np.ndarray | None
    onset: float
    gap: bool
    part: int = 0
    parts: int = 1

    def span(self, samples: int) -> tuple[int, int]:
        """Which of a record's `samples` lie in this part."""
        return samples * self.part // self.parts, samples * (self.part + 1) // self.parts


class EdfRecording(BinaryRecording):
    """Values are in the file's physical units, and times in seconds from its start."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self._header = header = read_header(path)
        self.format = header.format
        self._lists = [signal for signal in header.signals if signal.is_annotations]
        signals = [s for s in header.signals if s.samples and not s.is_annotations]
        if not signals:
            raise InputError(
                f"{path} holds only annotations, and no signals. Give the recording they belong to."
            )
        if not 1e-9 < header.duration < 1e9:
            raise InputError(f"{path} does not say how long its records last. Export it again.")
        if not header.records:
            raise InputError(f"{path} is cut short before its first whole record. Export it again.")
        self.ignored += [
            Ignored(s.label, "annotations, not a signal" if s.is_annotations else "no samples")
            for s in header.signals
            if s.is_annotations or not s.samples
        ]
        names = unique_names(signal.label for signal in signals)
        kept = self.choose(names, lambda k: MARKER if plain_words(names[k]) in _MARKERS else None)
        self._signals = [signals[k] for k in kept]
        shares: Counter[int] = Counter()
        for signal in self._signals:
            shares[signal.samples] += signal.samples
        self._samples = max(shares, key=lambda samples: (shares[samples], samples))
        self.rate = self._samples / header.duration
        self._note_quirks()

    def _note_quirks(self) -> None:
        header = self._header
        named = list(zip(self.channels, self._signals, strict=True))
        if others := [(name, s) for name, s in named if s.samples != self._samples]:
            listed = ", ".join(f"{n} ({s.samples / header.duration:g} Hz)" for n, s in others[:12])
            self.note(
                f"Signals are stored at several rates, and are read at {self.rate:g} Hz. Each row "
                f"takes the latest value of {listed}{' and more' if len(others) > 12 else ''}. "
                "To study those at their own rate, name them alone in --channels."
            )
        if unscaled := [name for name, signal in named if not signal.scaled]:
            self.note(f"{', '.join(unscaled[:12])}: no usable range, so values are as digitised.")
        if header.records < header.stated_records:
            self.note(
                f"The file is cut short: {header.records} of its {header.stated_records} records "
                "are read."
            )
        elif header.stated_records < 0 and header.spare_bytes:
            self.note("The file is cut short: its last record is incomplete, and is left out.")

    def blocks(self) -> Iterator[Block]:
        with self.path.open("rb") as file:
            for stretch in self._stretches(file):
                start, stop = stretch.span(self._samples)
                if start == stop:
                    continue
                values = self._values(file, stretch, self._signals, self._samples)
                step = self._header.duration / self._samples
                times = (
                    stretch.onset + np.arange(start, start + len(values), dtype=np.float64) * step
                )
                yield Block(self.channels, values, times, self.rate, stretch.gap and start == 0)

    def stored(self) -> Iterator[Block]:
        groups: dict[int, dict[str, Signal]] = {}
        for name, signal in zip(self.channels, self._signals, strict=True):
            groups.setdefault(signal.samples, {})[name] = signal
        with self.path.open("rb") as file:
            for stretch in self._stretches(file):
                for samples, group in groups.items():
                    if len(range(*stretch.span(samples))):
                        values = self._values(file, stretch, list(group.values()), samples)
                        yield Block(tuple(group), values)

    def _stretches(self, file: BinaryIO) -> Iterator[_Stretch]:
        header = self._header
        values = len(self._signals) * max(signal.samples for signal in self._signals)
        at_once = max(1, min(BLOCK_VALUES // values, LARGEST_READ // header.record_bytes))
        in_parts = header.record_bytes > LARGEST_READ or values > LARGEST_READ
        tolerance = header.duration / self._samples / 2
        origin, origin_record, gaps = 0.0, 0, 0
        for first in range(0, header.records, at_once):
            count = min(at_once, header.records - first)
            self.progress = (first + count) / header.records
            raw = None
            if not in_parts:
                data = read_at(file, header.start_of(first), count * header.record_bytes)
                raw = np.frombuffer(data, np.uint8).reshape(count, -1)
            # Where each unbroken run begins: its time, and whether a gap comes before it.
            runs = {0: (origin + (first - origin_record) * header.duration, False)}
            for i in range(count if self._lists else 0):
                onset = self._read_annotations(file, first + i, None if raw is None else raw[i])
                expected = origin + (first + i - origin_record) * header.duration
                may_move = first + i == 0 or header.format.endswith("+d")
                if onset is not None and may_move and abs(onset - expected) > tolerance:
                    origin, origin_record = onset, first + i
                    runs[i] = onset, first + i > 0
                    gaps += first + i > 0
            for (start, (onset, gap)), stop in zip(runs.items(), [*runs, count][1:], strict=True):
                if raw is not None:
                    yield _Stretch(first + start, raw[start:stop], onset, gap)
                else:
                    parts = values // BLOCK_VALUES + 1
                    yield from (_Stretch(first, None, onset, gap, i, parts) for i in range(parts))
        if gaps:
            self.note(f"The recording is interrupted {gaps} times. No lag spans a gap.")

    def _read_annotations(
        self, file: BinaryIO, record: int, raw: np.ndarray | None
    ) -> float | None:
        """Keep a record's annotations, and give the time at which the record starts."""
        start = None
        for signal in self._lists:
            size = min(signal.samples * self._header.width, LARGEST_READ)
            if raw is None:
                data = read_at(file, self._header.start_of(record) + signal.start, size)
            else:
                data = raw[signal.start : signal.start + size].tobytes()
            for entry in data.rstrip(b"\0").split(b"\0"):
                if match := _ANNOTATIONS.fullmatch(entry):
                    if start is None:
                        start = float(match[1])
                    for text in filter(None, match[3].split(b"\x14")):
                        self.annotate(float(match[1]), float(match[2] or 0), decode_text(text))
        return start

    def _values(
        self, file: BinaryIO, stretch: _Stretch, signals: list[Signal], samples: int
    ) -> Floats:
        """(rows, signals) at `samples` a record. A row takes each signal's latest value."""
        width = self._header.width
        rows = np.arange(*stretch.span(samples))
        first, length = signals[0].start, samples * width
        if stretch.raw is not None and all(
            (signal.start, signal.samples) == (first + k * length, samples)
            for k, signal in enumerate(signals)
        ):
            digital = _integers(stretch.raw[:, first : first + len(signals) * length], width)
            digital = digital.reshape(-1, len(signals), samples)
        else:
            columns = []
            for signal in signals:
                latest = rows * signal.samples // samples
                begin, end = (signal.start + width * int(i) for i in (latest[0], latest[-1] + 1))
                if stretch.raw is None:
                    data = read_at(file, self._header.start_of(stretch.record) + begin, end - begin)
                    column = _integers(np.frombuffer(data, np.uint8)[None], width)
                else:
                    column = _integers(stretch.raw[:, begin:end], width)
                same = signal.samples == samples
                columns.append(column if same else column[:, latest - latest[0]])
            digital = np.stack(columns, axis=1)
        gain, offset = np.array([(signal.gain, signal.offset) for signal in signals]).T.copy()
        return self.physical(digital.transpose(0, 2, 1), gain, offset).reshape(-1, len(signals))


def _integers(raw: np.ndarray, width: int) -> np.ndarray:
    """(records, bytes) as little-endian signed integers of `width` bytes."""
    if width == 2:
        return raw.view("<i2")
    padded = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
    padded[..., 1:] = raw.reshape(len(raw), -1, 3)
    return padded.view("<i4")[..., 0] >> 8
