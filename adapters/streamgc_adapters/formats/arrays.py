"""Recordings whose library hands out arrays: the choice of channels, the clock, and trials."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.selection import check_channel_count, place_of, unique_names
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import TIME, role_of, role_shown
from streamgc_adapters.formats.binary import BLOCK_VALUES, BinaryRecording, size_of
from streamgc_adapters.formats.delimited.timing import Clock, checked_unit, numeric_clock, rate_of
from streamgc_adapters.formats.npy import MOST_COLUMNS
from streamgc_adapters.formats.packed import naming, read_by_library

_HEAD_ROWS = 4096
_OTHERS_LISTED = 20


@dataclass(frozen=True)
class Run:
    """Samples that follow one another: a whole recording, a stretch of one, or a trial.

    Attributes:
        values: gives some rows of the signals at some places, as (rows, places).
        times: gives those rows' seconds, unless they are in a signal or unknown.
    """

    length: int
    values: Callable[[slice, Sequence[int]], np.ndarray]
    times: Callable[[slice], Floats] | None = None


@dataclass(frozen=True)
class Contents:
    """What a file holds. `reasons` says, by place, why the file marks a signal as no channel."""

    names: Sequence[str]
    runs: Sequence[Run]
    rate: float | None = None
    reasons: dict[int, str] = field(default_factory=dict)


def ticks(rate: float, start: float = 0.0) -> Callable[[slice], Floats]:
    """The times of evenly spaced rows."""
    return lambda rows: start + np.arange(rows.start, rows.stop) / rate


def side_by_side(columns: Sequence[Any]) -> Callable[[slice, Sequence[int]], np.ndarray]:
    """The values of signals that each have an array of their own."""
    return lambda rows, places: np.column_stack([columns[at][rows] for at in places])


class ArrayRecording(BinaryRecording):
    """A subclass finds the `Contents`. `kind` is what an error calls the file."""

    kind: str

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        size_of(path)
        with ExitStack() as held, naming(path), read_by_library(self.kind):
            self._lay_out(self.contents(held))
            self._held = held.pop_all()

    @abstractmethod
    def contents(self, held: ExitStack) -> Contents:
        """Open the file, and set `format`. `held` keeps open what the arrays are read from."""

    def leave_out(self, names: Sequence[str], why: str) -> None:
        """List arrays that do not fit the others, and can be read in their place."""
        self.ignored += [
            Ignored(name, f"{why}; to read it, give --channels '{name}'")
            for name in names[:_OTHERS_LISTED]
        ]

    def _lay_out(self, contents: Contents) -> None:
        if len(contents.names) > MOST_COLUMNS:
            check_channel_count(len(contents.names))
        names, self._runs = unique_names(contents.names), [r for r in contents.runs if r.length]
        if not (names and self._runs):
            raise InputError("It holds no samples.")
        first = self._runs[0]
        head = slice(0, min(first.length, _HEAD_ROWS))

        def numbers(at: int) -> Floats:
            with np.errstate(invalid="ignore"):
                return first.values(head, [at])[:, 0].astype(float)

        def reason(at: int) -> str | None:
            name = names[at].rpartition(".")[2]
            if at == time or at in contents.reasons:
                return contents.reasons.get(at, TIME)
            return role_shown(name, numbers(at)) if role_of(name) else None

        stated, time = self.options.time_column, None
        if stated not in {None, "none"}:
            time = place_of(str(stated), names, "--time-column")
        elif stated is None and first.times is None:
            time = _time_place(names, numbers)
        self._kept = self.choose(names, reason, by_name=False)
        self._clock: Clock | None = None
        self.rate = contents.rate
        if time is not None and (self.rate is None or stated):
            self._clock = self._clock_of(time, names[time], numbers(time))
        if self.rate is None and (times := self._times(first, head)) is not None:
            self.rate = rate_of(times)

    def _clock_of(self, place: int, name: str, head: Floats) -> Clock:
        head = head[np.isfinite(head)]
        clock = numeric_clock(place, name, head, self.options.time_unit)
        if self.options.time_unit:
            return clock
        return checked_unit(clock, name, head, self.rate, self.notes)

    def _times(self, run: Run, rows: slice) -> Floats | None:
        if clock := self._clock:
            return clock.from_numbers(run.values(rows, clock.columns)[:, 0].astype(float))
        if run.times is None or self.options.time_column == "none":
            return None
        return np.asarray(run.times(rows), float)

    def blocks(self) -> Iterator[Block]:
        count = max(1024, BLOCK_VALUES // len(self._kept))
        done, total = 0, sum(run.length for run in self._runs)
        for run in self._runs:
            for start in range(0, run.length, count):
                rows = slice(start, min(start + count, run.length))
                with naming(self.path), read_by_library(self.kind):
                    values = self.physical(run.values(rows, self._kept))
                    times = self._times(run, rows)
                gap = bool(done) and not start
                done += len(values)
                self.progress = done / total
                yield Block(self.channels, values, times, self.rate, gap)

    def close(self) -> None:
        self._held.close()


def is_time_name(name: str) -> bool:
    last = name.rpartition(".")[2]
    return last in {"t", "tout", "tvec", "datenum"} or role_of(last) == TIME


def _time_place(names: list[str], numbers: Callable[[int], Floats]) -> int | None:
    """That of a signal named as a time, or of a first, unnamed one that rises evenly."""
    for at, name in enumerate(names):
        if (named := is_time_name(name)) or name in {"ch0", "Ts", "TS"}:
            steps = np.diff(numbers(at))
            steps = steps[np.isfinite(steps)]
            even = len(steps) > 5 and np.allclose(steps, steps[0], 0.01, 0)
            if (named or even) and (steps >= 0).all() and steps.any():
                return at
    return None
