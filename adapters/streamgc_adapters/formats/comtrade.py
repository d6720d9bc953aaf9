"""COMTRADE records of power systems (IEEE C37.111): a `.cfg` with its `.dat`, or one `.cff`."""

import re
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.arrays import ArrayRecording, Contents, Run, side_by_side
from streamgc_adapters.formats.binary import MOST_SIGNALS, decode_text, size_of
from streamgc_adapters.formats.packed import check_unpacked
from streamgc_adapters.formats.text import TextRecording

_COUNTS = re.compile(r".*\n *\d+ *, *(\d{1,9}) *A *, *(\d{1,9}) *D", re.IGNORECASE)
"""The second line of a configuration: its channels, and how many are analog and digital."""
_PART = re.compile(rb"--- *file type: *([a-z]+)[^\n]*?---\r?\n", re.IGNORECASE)


class ComtradeRecording(ArrayRecording):
    """Analog channels in their units, and status channels as 0 and 1. It is read whole."""

    kind = "COMTRADE record"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        parts = [] if path.suffix.lower() == ".cff" else [_beside(path, s) for s in ("cfg", "dat")]
        return list(dict.fromkeys([path, *filter(Path.is_file, parts)]))

    def contents(self, held: ExitStack) -> Contents:
        self.format = "comtrade"
        configuration, data = self._parts()
        if not (counts := _COUNTS.match(configuration)):
            raise InputError("It is no COMTRADE record: its second line does not count channels.")
        library = import_extra("comtrade", extra="files", purpose="A COMTRADE record")
        if (width := int(counts[1]) + int(counts[2])) > MOST_SIGNALS:
            raise ValueError(f"it states {width} channels")
        stated = library.Cfg(ignore_warnings=True)
        stated.read(configuration)
        check_unpacked(8 * (width + 1) * stated.sample_rates[-1][1])
        if stated.ft.upper() == "ASCII":
            data = data.rstrip(b"\x1a\0\r\n ")
            whole, _, last = data.rpartition(b"\n")
            data = data if last.count(b",") > width and not last.endswith(b",") else whole
        record = library.Comtrade(
            ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
        )
        record.read(configuration, data)
        # The library leaves zeros where the data end early.
        length = len(np.trim_zeros(record.time, "b"))
        if 0 < length < len(record.time):
            self.note(
                f"The file is cut short: {length} of its {len(record.time)} samples are read."
            )
        rate, rows = self._longest_stretch(stated.sample_rates, length)
        self.annotate(record.trigger_time, 0.0, "trigger")
        columns, times = (
            [each[rows] for each in [*record.analog, *record.status]],
            record.time[rows],
        )
        names = [*record.analog_channel_ids, *record.status_channel_ids]
        return Contents(names, [Run(len(times), side_by_side(columns), times.__getitem__)], rate)

    def _parts(self) -> tuple[str, bytes]:
        if self.path.suffix.lower() != ".cff":
            return decode_text(_whole(_beside(self.path, "cfg"))), _whole(_beside(self.path, "dat"))
        pieces = _PART.split(_whole(self.path), maxsplit=4)
        parts = dict(zip(map(bytes.upper, pieces[1::2]), pieces[2::2], strict=True))
        return decode_text(parts.get(b"CFG", b"")), parts.get(b"DAT", b"")

    def _longest_stretch(self, rates: list[list[float]], length: int) -> tuple[float | None, slice]:
        """A recorder may slow down some time after its trigger, and a lag must mean one time."""
        stretches: list[tuple[float, int, int]] = []
        for rate, last in rates:
            start = stretches[-1][2] if stretches else 0
            if stretches and stretches[-1][0] == rate:
                start = stretches.pop()[1]
            stretches.append((rate, start, min(int(last), length)))
        rate, start, stop = max(stretches, key=lambda each: each[2] - each[1])
        if others := length - (stop - start):
            self.note(
                f"The rate changes, so only the {stop - start} samples at {rate:g} Hz are read."
            )
            self.tally.drop("other_rate", others)
        return rate or None, slice(start, stop)


def _beside(path: Path, suffix: str) -> Path:
    """Recorders write suffixes in either case."""
    spelt = [path.with_suffix(f".{each}") for each in (suffix, suffix.upper(), suffix.title())]
    return next(filter(Path.is_file, spelt), spelt[0])


def _whole(path: Path) -> bytes:
    if not path.exists():
        raise InputError(f"Its other half, {path.name}, is not in the same folder.")
    check_unpacked(size_of(path))
    return path.read_bytes()


class _DatFiles:
    """Opens a `.dat` file as COMTRADE where such a `.cfg` lies beside it, and else as text."""

    def __call__(self, path: Path, *, options: ReadOptions, tally: Tally) -> Recording:
        return self._format(path)(path, options=options, tally=tally)

    def files(self, path: Path) -> list[Path]:
        return self._format(path).files(path)

    def _format(self, path: Path) -> type[ComtradeRecording | TextRecording]:
        if (configuration := _beside(path, "cfg")).is_file():
            with suppress(OSError), configuration.open("rb") as file:
                if _COUNTS.match(decode_text(file.read(1024))):
                    return ComtradeRecording
        return TextRecording


open_dat = _DatFiles()
