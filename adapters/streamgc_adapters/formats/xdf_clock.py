"""From the clock of an XDF stream's sender to the recorder's, across drift, steps and resets."""

from array import array
from dataclasses import dataclass

import numpy as np

from streamgc.stats.arrays import Floats, Ints

RESET = 5.0
"""A clock offset that moves by this many seconds at once shows a reset."""
SMALLEST_STEP = 0.02
"""Seconds by which an offset must move, and stay, to show that a clock was set."""
_WRITTEN_WITHIN = 12.0
"""Seconds between a sample and the offsets around it in the file, which come every 5 s."""


@dataclass(frozen=True, slots=True)
class Stamps:
    """Some of a stream's stamps, with the number and the place in the file of each one's sample."""

    times: Floats
    samples: Ints
    places: Ints


@dataclass(frozen=True, slots=True)
class ClockStep:
    """The offset changed by `size` seconds, at `time` on the recorder's clock.

    The next sample is in the chunk at byte `place`.
    """

    time: float
    size: float
    place: int


class ClockOffsets:
    """Turns a sender's times into the recorder's, with one line for each run between steps."""

    def __init__(self) -> None:
        self._places, self._times, self._offsets = array("q"), array("d"), array("d")
        self._found: list[int] | None = None
        self._first_samples: list[int] | None = None
        self._lines: dict[int, tuple[float, float, float]] = {}

    def add(self, place: int, time: float, offset: float) -> None:
        """A measurement, found at byte `place` of the file."""
        if abs(time) + abs(offset) < 1e15:
            self._places.append(place)
            self._times.append(time)
            self._offsets.append(offset)
            self._found, self._lines = None, {}

    @property
    def starts(self) -> list[int]:
        """The first measurement of each run."""
        if self._found is None:
            offsets = np.array(self._offsets)
            changes = np.diff(offsets)
            resets = (np.diff(self._times) < 0) | (np.abs(changes) > RESET)
            drift = np.median(changes) if len(changes) > 2 else 0.0
            noise = np.median(np.abs(changes - drift)) if len(changes) > 2 else 0.0
            least = max(SMALLEST_STEP, 10 * noise)
            level = offsets - drift * np.arange(len(offsets))
            for at in np.flatnonzero(np.abs(changes - drift) > least) + 1:
                # One slow reply is no step: the measurements on both sides must agree.
                before, after = level[max(0, at - 2) : at], level[at : at + 2]
                apart = max(after.min() - before.max(), before.min() - after.max())
                resets[at - 1] |= apart > least and len(before) == len(after) == 2
            self._found = [0, *(np.flatnonzero(resets) + 1).tolist()]
        return self._found

    def locate(self, stamps: Stamps, rate: float | None, known: list[ClockStep]) -> list[ClockStep]:
        """Find the sample at which each run starts, and give the steps that the stamps show.

        `known` are those of other streams, which may have the same sender.
        """
        self._first_samples, shown, begin = [], [], 0
        for start in self.starts[1:]:
            rest = Stamps(stamps.times[begin:], stamps.samples[begin:], stamps.places[begin:])
            at = self._jump(rest, start, rate) if rate else None
            if at is not None:
                old, new = self._offsets[start - 1], self._offsets[start]
                shown.append(
                    ClockStep(float(rest.times[at - 1]) + old, new - old, int(rest.places[at]))
                )
            begin += self._first_after(rest, start, known) if at is None else at
            self._first_samples.append(
                int(stamps.samples[begin]) if begin < len(stamps.times) else 2**62
            )
        return shown

    def _around(self, start: int) -> tuple[float, float, float, float]:
        """The offsets before and after a step, and the recorder's times of their measurements."""
        old, new = self._offsets[start - 1], self._offsets[start]
        return old, new, self._times[start - 1] + old, self._times[start] + new

    def _jump(self, stamps: Stamps, start: int, rate: float) -> int | None:
        """Where evenly sampled stamps jump by about as much as the offset undoes."""
        old, new, earliest, latest = self._around(start)
        times = stamps.times
        jumps = np.diff(times) - np.diff(stamps.samples) / rate
        undone = np.abs(jumps + new - old) < np.abs(jumps) / 2
        near = (times[:-1] + old < latest + RESET) & (times[1:] + new > earliest - RESET)
        found = np.flatnonzero(undone & near)
        return int(found[0]) + 1 if len(found) else None

    def _first_after(self, stamps: Stamps, start: int, known: list[ClockStep]) -> int:
        """The first stamp that is too late for the old run, steps back, or lies in the new."""
        old, new, earliest, latest = self._around(start)
        times, size = stamps.times, new - old
        sender = self._times[start] - self._times[start - 1]
        cadence = np.median(np.diff(self._times))
        alike = (
            step
            for step in known
            if abs(step.size - size) < abs(size) / 4
            and earliest - RESET < step.time < latest + RESET
        )
        recorder_was_set = abs(sender - cadence) < abs(latest - earliest - cadence)
        middle = earliest + (sender if recorder_was_set else latest - earliest) / 2
        seen = next(alike, None)
        after = times + old > (seen.time if seen else middle)
        if seen and size <= RESET:  # A clock that is set back gives some stamps twice.
            after |= (stamps.places > seen.place) & (times + new > seen.time)
        if not recorder_was_set:
            after &= times + new >= earliest
        steps = np.diff(times, prepend=-np.inf)
        after |= (
            (steps < -SMALLEST_STEP)
            & (steps + size > -SMALLEST_STEP)
            & (times + new > earliest - RESET)
        )
        measured = np.searchsorted(self._places, stamps.places) - 1
        written = (np.array(self._times) + self._offsets)[measured]
        fits_old, fits_new = (
            np.abs(times + each - written) < _WRITTEN_WITHIN for each in (old, new)
        )
        after |= (measured >= start - 1) & fits_new & ~fits_old & (times + new >= earliest)
        return int(after.argmax()) if after.any() else len(times)

    def corrected(self, times: Floats, place: int, first: int = 0) -> Floats:
        """The recorder's times for stamps that start with the stream's sample number `first`.

        Until `locate` has been called, they are judged alone, as found at byte `place`.
        """
        if not self._times or not len(times):
            return times
        runs = np.zeros(1, dtype=int)
        if len(self.starts) > 1:
            samples = first + np.arange(len(times))
            located = self._first_samples
            if located is None:
                self.locate(Stamps(times, samples, np.full(len(times), place)), None, [])
            runs = np.searchsorted(self._first_samples or [], samples, side="right")
            self._first_samples = located
        lines = np.array([self._line(run) for run in range(runs[0], runs[-1] + 1)])
        middle, offset, slope = lines[runs - runs[0]].T
        return times + offset + slope * (times - middle)

    def _line(self, run: int) -> tuple[float, float, float]:
        """(time, offset, slope) through the medians of the run's two halves."""
        if run not in self._lines:
            start = self.starts[run]
            stop = self.starts[run + 1] if run + 1 < len(self.starts) else len(self._times)
            points = np.array([self._times[start:stop], self._offsets[start:stop]])
            half = (stop - start + 1) // 2
            early, late = np.median(points[:, :half], axis=1), np.median(points[:, -half:], axis=1)
            span, rise = late - early
            self._lines[run] = early[0], early[1], rise / span if span > 1 else 0.0
        return self._lines[run]
