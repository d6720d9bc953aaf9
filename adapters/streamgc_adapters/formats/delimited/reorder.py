"""Puts rows in time order through a temporary file, so that memory stays flat.

Disorder is looked for in the first lines and at 48 places further down; in a gzip file, in the
first lines alone. A typical year, whose months come from different years, is read as it stands.
"""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamgc.ingest.block import Block
from streamgc.stats.arrays import Floats, Ints
from streamgc.units import DAY
from streamgc_adapters.formats.delimited.reader import READING

RUN = 2**16
"""How many readings are sorted, or merged, at a time."""
_JITTER = 2.0
"""Seconds by which stamps may step back while their rows are in order."""
_YEAR = 365.25 * DAY
TYPICAL_YEAR = "The months come from different years, as in a typical year, and are read as one."


def steps_back(times: Floats) -> Ints:
    """The rows whose time lies before the last one's, by more than stamps jitter."""
    return np.flatnonzero(np.diff(times) < -_JITTER) + 1


def needs_sorting(times: Floats) -> bool:
    """Whether rows are out of order, and sorting would not shuffle two runs of one time together.

    Trials, stacked series and the hour that is repeated when summer time ends are such runs.
    """
    times = times[np.isfinite(times)]
    if not len(back := steps_back(times)):
        return False
    if len(back) > len(times) / 4:  # No order at all.
        return len(np.unique(times)) > 0.98 * len(times)
    rank = np.argsort(np.argsort(times, kind="stable"))
    late = np.flatnonzero(times < np.maximum.accumulate(times) - _JITTER)
    neighbours = np.diff(rank, prepend=-2, append=-2) == 1
    fresh = ~np.isin(times[late], np.delete(times, late))
    return bool(((neighbours[late] | neighbours[late + 1] | (len(late) == 1)) & fresh).mean() > 0.5)


def is_typical_year(times: Floats) -> bool:
    """Whether the rows go through one year in order, though the year in their dates goes back."""
    steps = np.diff(times[np.isfinite(times)])
    if not len(steps) or steps.min() > -_YEAR / 2 or not 0 < np.median(steps) < 1.5 * DAY:
        return False
    within = (steps + _YEAR / 2) % _YEAR - _YEAR / 2  # Leap days move these by a day or two.
    return bool(within.min() > -2 * DAY and within.max() < 31 * DAY and within.sum() < 370 * DAY)


class OneYear:
    """Carries the times of a typical year on, where its dates leap to another year."""

    def __init__(self, head: Floats) -> None:
        self._step = float(np.nanmedian(np.diff(head)))
        self._last, self._shift = np.nan, 0.0

    def joined(self, times: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(times))
        times = times.copy()
        if len(known):
            steps = np.diff(times[known], prepend=self._last)
            leaps = np.where(np.abs(steps) > _YEAR / 2, steps - self._step, 0)
            shifts = self._shift + np.cumsum(leaps)
            self._last, self._shift = times[known[-1]], shifts[-1]
            times[known] -= shifts
        return times


def oldest_first(blocks: Iterable[Block]) -> Iterator[tuple[Block, float]]:
    """The rows of all the blocks in reverse, each block with the share that is then done."""
    with tempfile.TemporaryFile() as file:
        index = []
        for block in blocks:
            index.append((file.tell(), replace(block, values=np.empty(0), times=None)))
            np.save(file, block.values)
            np.save(file, np.empty(0) if block.times is None else block.times)
        gap, size = False, file.tell()
        for offset, block in reversed(index):
            file.seek(offset)
            values, times = np.load(file)[::-1].copy(), np.load(file)[::-1].copy()
            turned = replace(block, values=values, times=times if len(times) else None, gap=gap)
            yield turned, 1 - offset / size
            gap = block.gap


class SortedReadings:
    """An external merge sort of readings by time. Equal times keep their order."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)
        self._runs: list[list[int]] = []
        self._waiting: list[np.ndarray] = []
        self._latest = np.inf
        self.count = 0

    def add(self, readings: np.ndarray) -> None:
        self._waiting.append(readings)
        if sum(map(len, self._waiting)) >= RUN:
            self._write()

    def _write(self) -> None:
        run = _by_time(self._waiting)
        self._waiting = []
        if len(run):
            if run["time"][0] < self._latest:
                self._runs.append([self.count, self.count])
            self._file.seek(self.count * READING.itemsize)
            self._file.write(run.tobytes())
            self.count = self._runs[-1][1] = self.count + len(run)
            self._latest = run["time"][-1]

    def __iter__(self) -> Iterator[np.ndarray]:
        self._write()
        runs = [list(run) for run in self._runs]
        size = max(256, RUN // max(1, len(runs)))
        buffers = [np.empty(0, READING)] * len(runs)
        while True:
            for number, run in enumerate(runs):
                if run[0] < run[1] and len(buffers[number]) <= size // 2:
                    self._file.seek(run[0] * READING.itemsize)
                    data = self._file.read(min(size, run[1] - run[0]) * READING.itemsize)
                    buffers[number] = np.concatenate(
                        [buffers[number], np.frombuffer(data, READING)]
                    )
                    run[0] += len(data) // READING.itemsize
            if not any(map(len, buffers)):
                return
            # Nothing still on disk is earlier than this.
            unread = (
                b["time"][-1] for b, run in zip(buffers, runs, strict=True) if run[0] < run[1]
            )
            limit = min(unread, default=np.inf)
            cuts = [int(np.searchsorted(each["time"], limit, "right")) for each in buffers]
            yield _by_time([each[:cut] for each, cut in zip(buffers, cuts, strict=True) if cut])
            buffers = [each[cut:] for each, cut in zip(buffers, cuts, strict=True)]

    def close(self) -> None:
        self._file.close()


def _by_time(parts: list[np.ndarray]) -> np.ndarray:
    readings = np.concatenate([np.empty(0, READING), *parts])
    return readings[np.argsort(readings["time"], kind="stable")]
