"""Data as every fit takes it, and the gathering of blocks into it in bounded memory."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import IO, Any, Protocol, Self

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.ring import widened
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.diagnostic import Diagnostic

HELD_BYTES = 2**24
"""A recording larger than this is kept in a temporary file, and this much of it in memory."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Where each row of a table of trials lies.

    Attributes:
        number: (rows,) the row's trial, from 0; -1 in a gap.
        place: (rows,) its sample on the axis that the trials share, from 0; -1 in a gap.
        start: the time of place 0 in seconds, where 0 is the stimulus.
    """

    number: Ints
    place: Ints
    start: float = 0.0


@dataclass(frozen=True, eq=False)
class Table:
    """Samples in order. Unpacks as `values, names, rate`.

    Attributes:
        values: (rows, K), oldest first; a row of NaN is a gap. May be the caller's own array,
            and is never written to.
        times: (rows,) seconds on the data's own clock, NaN in a gap; None without a clock.
        notes: what was left out, reordered or assumed in reading.
        gaps: how many rows were put in to mark gaps, and the ends of trials.
        trials: for trials or the units of a panel, where each row lies.
    """

    values: np.ndarray
    names: tuple[str, ...]
    rate: float | None
    times: Floats | None = None
    notes: tuple[Diagnostic, ...] = ()
    gaps: int = 0
    trials: Trials | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.names, self.rate))

    @property
    def samples(self) -> int:
        return len(self.values) - self.gaps

    def noting(self, *notes: Diagnostic) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def rows(self, start: int, stop: int) -> "Table":
        """Rows `start:stop`, as one series."""
        times = None if self.times is None else self.times[start:stop]
        gaps = 0 if times is None else int(np.isnan(times).sum())
        return Table(self.values[start:stop], self.names, self.rate, times, gaps=gaps)


class RowClock(Protocol):
    """Puts blocks on one clock: an `Aligner`, or the pipeline's with its filters."""

    @property
    def rate(self) -> float | None: ...

    def push(self, block: Block, source: int) -> list[Block]: ...

    def flush(self) -> list[Block]: ...


def gathered(sent: Iterable[tuple[Block, int]], clock: RowClock, *, spill: bool = False) -> Table:
    """What `clock` makes of blocks and the numbers of their sources.

    With `spill`, a large table lies in a temporary file.
    """

    def aligned() -> Iterator[Block]:
        for block, source in sent:
            yield from clock.push(block, source)
        yield from clock.flush()

    names: tuple[str, ...] = ()
    gaps, timed = 0, False
    with closing(_Rows(spill)) as values, closing(_Rows(spill)) as times:
        for block in aligned():
            if block.gap and names:
                values.add(np.full((1, len(names)), np.nan))
                times.add(np.full((1, 1), np.nan))
                gaps += 1
            names, timed = block.channels, timed or block.times is not None
            values.add(block.values)
            times.add(
                (np.full(len(block), np.nan) if block.times is None else block.times)[:, None]
            )
        seconds = times.array()[:, 0] if timed else None
        return Table(values.array(), names, clock.rate, seconds, gaps=gaps)


class _Paged(np.ndarray):
    """A mapped file that gives its pages back whenever a part is taken.

    Pages that were read would otherwise count as the process's memory, up to the file's size.
    """

    mapping: mmap.mmap | None = None

    def __getitem__(self, key: Any) -> Any:
        part = self.view(np.ndarray)[key]
        if self.mapping is None:
            return part
        self.mapping.madvise(mmap.MADV_DONTNEED)
        spans_much = np.ndim(part) and len(part) * abs(part.strides[0]) > HELD_BYTES
        return _paged(part, self.mapping) if spans_much and not part.flags.writeable else part


def _paged(array: np.ndarray, mapping: mmap.mmap) -> np.ndarray:
    if not hasattr(mapping, "madvise"):
        return array
    view = array.view(_Paged)
    view.mapping = mapping
    return view


class _Rows:
    """Rows that are appended, and may grow wider."""

    def __init__(self, spill: bool) -> None:
        self._spill = spill
        self._held: list[Floats] = []
        self._bytes = self._width = 0
        self._dtype = np.dtype(np.float64)
        self._file: IO[bytes] | None = None
        self._written: list[tuple[int, int]] = []

    def add(self, rows: Floats) -> None:
        self._held.append(rows)
        self._bytes += rows.nbytes
        if self._file is None:
            self._dtype = np.result_type(self._dtype, rows)
        self._width = max(self._width, rows.shape[1])
        if self._spill and self._bytes > HELD_BYTES:
            self._write()

    def _write(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (until `close`)
            for rows in self._held:
                self._file.write(np.ascontiguousarray(widened(rows, self._width), self._dtype).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot keep the recording in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from error
        self._written.append((sum(map(len, self._held)), self._width))
        self._held, self._bytes = [], 0

    def array(self) -> Floats:
        if self._file is None:
            parts = [widened(rows, self._width) for rows in self._held] or [np.empty((0, 0))]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        self._write()
        if self._written[0][1] < self._width:
            narrow, shapes, self._file, self._written = self._file, self._written, None, []
            with narrow:
                narrow.seek(0)
                for rows, width in shapes:
                    data = narrow.read(self._dtype.itemsize * rows * width)
                    self.add(np.frombuffer(data, self._dtype).reshape(rows, width))
            return self.array()
        mapping = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return _paged(np.frombuffer(mapping, self._dtype).reshape(-1, self._width), mapping)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
