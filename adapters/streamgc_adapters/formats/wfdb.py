"""PhysioNet's WFDB records: a `.hea` header, its signal files, and any `.atr` annotations."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import unique_names
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_LINE_BYTES
from streamgc_adapters.formats.binary import BLOCK_VALUES, BinaryRecording, decode_text, size_of
from streamgc_adapters.formats.packed import check_unpacked, naming, read_by_library

_DIFFERENCES = "8"
"""A signal format that can only be read from its start."""


class WfdbRecording(BinaryRecording):
    """Values are in each signal's physical unit. A record may be in several segments."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "wfdb"
        size_of(path)
        # The library would take a relative name such as s3://x for an address.
        self._record = str(path.absolute().with_suffix(""))
        with naming(path), read_by_library("WFDB record"):
            self._wfdb = import_extra("wfdb", extra="files", purpose="A WFDB record")
            header = self._wfdb.rdheader(self._record, rd_segments=True)
            size = sum(map(size_of, self.files(path)))
            self._length, self.rate = header.sig_len, float(header.fs)
            if not (header.n_sig and self.rate > 0):
                raise InputError("The WFDB header lists no signals, or no rate.")
            frames = getattr(header, "samps_per_frame", None) or [1]
            self._whole = not self._length or _DIFFERENCES in (getattr(header, "fmt", None) or ())
            if self._whole:
                check_unpacked(8 * size)
            check_unpacked(8 * (self._length or 0) * header.n_sig * max(frames), size)
            self._kept = self.choose(unique_names(name or "" for name in header.sig_name))
            if max(frames) > 1:
                self.note(f"Signals that are faster than {self.rate:g} Hz are averaged down to it.")

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        found = [path, path.with_suffix(".atr")]
        for header in found:  # It grows by the headers of segments.
            with suppress(OSError):
                if header.suffix == ".hea" and header.is_file():
                    with header.open("rb") as file:
                        text = decode_text(file.read(MAX_LINE_BYTES))
                    for name in re.findall(r"^[ \t]*([-\w.]+)", text, re.MULTILINE)[1:]:
                        named = (path.with_name(name), path.with_name(f"{name}.hea"))
                        found += [each for each in named if each not in found and each.is_file()]
        return [path, *(each for each in found[1:] if each.is_file())]

    def blocks(self) -> Iterator[Block]:
        assert self.rate is not None
        count = max(1, 4 * BLOCK_VALUES // len(self._kept))
        starts = range(0, 1 if self._whole else self._length, count)
        for start in starts:
            stop = None if self._whole else min(start + count, self._length)
            with naming(self.path), read_by_library("WFDB record"):
                record = self._wfdb.rdrecord(self._record, start, stop, channels=self._kept)
                values = self.physical(record.p_signal)
            self.progress = (stop or 1) / starts.stop
            times = (start + np.arange(len(values))) / self.rate
            yield Block(self.channels, values, times, self.rate)
        if self.path.with_suffix(".atr").is_file():
            self._read_annotations(self.rate)

    def _read_annotations(self, rate: float) -> None:
        try:
            with read_by_library("file of annotations"):
                marks = self._wfdb.rdann(self._record, "atr")
        except InputError as error:
            self.note(f"{self.path.stem}.atr: {error}")
            return
        for sample, symbol, more in zip(marks.sample, marks.symbol, marks.aux_note, strict=False):
            self.annotate(float(sample / (marks.fs or rate)), 0.0, more.strip("\0") or str(symbol))
