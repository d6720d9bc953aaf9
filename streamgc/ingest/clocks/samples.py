"""The clock of a fixed-rate feed: order is time, and timestamps only reveal gaps and the rate."""

import math

import msgspec
import numpy as np

from streamgc.stats.arrays import Bools, Floats

FIRST_ESTIMATE_AT = 8
ESTIMATE_EVERY = 4096
FIRST_LESSON, LESSON_EVERY = FIRST_ESTIMATE_AT, ESTIMATE_EVERY  # The released names.
STEPS_KEPT = 1024
# This many gaps within so few rows are not gaps: the feed has changed its pace.
RUSH_GAPS, RUSH_ROWS = 8, 48
# A program that stamps its own messages can stall this long, in seconds, and lose nothing.
STALL = 0.1
# Samples that are stamped a chunk at a time step evenly, but for jitter between the chunks.
# Until such jitter has been measured, it is taken to reach this many seconds.
CHUNK_JITTER = 0.02


def round_rate(interval: float, tolerance: float) -> float:
    """1 / `interval`, or the round rate or round interval within that relative tolerance."""
    rate = 1 / interval
    candidates = [round(rate), 1 / (round(interval) or math.inf), 1 / float(f"{interval:.2g}")]
    return float(next((c for c in candidates if abs(c / rate - 1) <= tolerance), rate))


class SampleClock(msgspec.Struct):
    """Judges each step between timestamps against the steps before it.

    The limit is learnt anew at fixed counts of steps, so that chunking changes nothing.
    """

    rate: float | None = None
    last: float = math.nan
    limit: float = math.inf
    count: int = 0
    next_estimate: int = msgspec.field(default=FIRST_ESTIMATE_AT, name="lesson")  # Its stored key.
    steps: list[float] = msgspec.field(default_factory=list)
    gaps_at: list[int] = msgspec.field(default_factory=list)
    exact_step: float = 0.0
    """The step between nearly all stamps, if there is one."""
    wobble: float = 0.0
    """The most by which recent steps strayed from that, where lost samples were not the cause."""

    def gaps(self, times: Floats | None) -> list[int]:
        """The rows that follow a gap."""
        if times is None:
            self.last = math.nan
            return []
        if len(times) == 1:
            return [0] if self.follows_gap(float(times[0])) else []
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(times, prepend=self.last)
        self.last = float(times[-1])
        rows = np.flatnonzero(np.isfinite(steps))
        steps = steps[rows]
        found, done = [], 0
        while done < len(steps):
            part = steps[done : done + self.next_estimate - self.count]
            wide = np.flatnonzero(np.abs(part) > self.limit)
            part = part[: wide[0] + 1] if len(wide) else part
            if gap := bool(len(wide)) and self._is_gap(float(part[-1])):
                found.append(int(rows[done + wide[0]]))
            self._note(part[-STEPS_KEPT:].tolist(), len(part), gap)
            done += len(part)
        return found

    def follows_gap(self, time: float) -> bool:
        """`gaps` for one row."""
        step, self.last = time - self.last, time
        if not math.isfinite(step):
            return False
        gap = abs(step) > self.limit and self._is_gap(step)
        self._note([step], 1, gap)
        return gap

    def finish(self) -> None:
        """Accept the rate that the steps so far show."""
        if self.rate is None and self.steps:
            self._learn(last_chance=True)

    def _is_gap(self, step: float) -> bool:
        """Whether a step past the limit is a gap, and not the first sign of jitter."""
        if not self._is_jitter(np.array([step]))[0]:
            return True
        self._allow(abs(step - self.exact_step))
        return False

    def _allow(self, wobble: float) -> None:
        self.wobble = max(self.wobble, wobble)
        if self.wobble > self.exact_step / 10:
            slack = max(self.exact_step / 2, 4 * self.wobble, CHUNK_JITTER)
            self.limit = self.exact_step + slack

    def _is_jitter(self, steps: Floats) -> Bools:
        """Which steps are near the exact one, and are not what whole lost samples would give."""
        if not self.exact_step:
            return np.zeros(len(steps), dtype=bool)
        near = np.abs(steps - self.exact_step) < CHUNK_JITTER
        counts = np.where(near, steps, 0) / self.exact_step
        return near & ((counts < -0.5) | (np.abs(counts - np.round(counts)) > 0.05))

    def _note(self, steps: list[float], count: int, ends_in_gap: bool) -> None:
        self.steps += steps
        self.count += count
        if ends_in_gap:
            self.gaps_at = [*self.gaps_at[1 - RUSH_GAPS :], self.count]
            if len(self.gaps_at) == RUSH_GAPS and self.count - self.gaps_at[0] < RUSH_ROWS:
                self.steps = self.steps[self.gaps_at[0] - self.count - 1 :]
                self.count = self.next_estimate = len(self.steps)
                self.gaps_at = []
        if self.count == self.next_estimate:
            self.next_estimate += min(self.count, ESTIMATE_EVERY)
            del self.steps[:-STEPS_KEPT]
            self._learn(last_chance=self.count >= STEPS_KEPT)

    def _learn(self, *, last_chance: bool) -> None:
        steps = np.clip(self.steps[-STEPS_KEPT:], -1e15, 1e15)
        n = len(steps)
        usual = float(np.sort(steps)[(n - 1) // 2])
        jitter = float(np.sort(np.abs(steps - usual))[9 * n // 10])
        # Short steps make up for long ones: the long ones are then jitter, not lost samples.
        catches_up = np.count_nonzero(steps < usual / 2) > max(1, n // 100)
        exact = False
        if steady := jitter < usual / 4 and not catches_up:
            exact = jitter < usual / 100
            # A few exact steps may be the inside of one packet.
            slack = 0 if exact and n >= 64 else STALL
            self.limit = usual + max(usual / 2, 4 * jitter, slack)
        else:
            widest = float(np.sort(np.abs(steps))[max(0, n - 2 - n // 512)])
            # Rows that mostly share their stamps may be stamped in whole seconds.
            self.limit = max(2 * widest, 4 * usual, 2 * STALL if usual > 0 else 1.5)
        kept = steps[np.abs(steps) <= self.limit]
        self.exact_step = usual if jitter < usual / 100 and usual < STALL else 0.0
        if self.exact_step and n >= 64:
            short = (steps < 0.9 * usual) & (steps > -STALL)
            strays = np.abs(steps - usual)[short | self._is_jitter(steps)]
            self.wobble *= 0.9
            if len(strays) < n / 20:
                self._allow(float(strays.max(initial=0)))
        if self.rate is not None:
            return
        if steady:
            kept = kept[~self._is_jitter(kept)]
        if not len(kept) or (interval := float(kept.mean())) < 1e-9:
            return
        ticks = np.count_nonzero(kept > interval / 2)
        # An uneven feed shows its rate slowly, and a fast one can afford the wait.
        wanted = 48 if steady else 96 if kept.sum() > 60 else math.inf
        if exact and kept.sum() > 2 * STALL:
            wanted = 12
        if last_chance or ticks >= wanted:
            if not steady and ticks > 8:  # The slope through all stamps, not just the two ends.
                weights = np.arange(1.0, len(kept) + 1) * np.arange(len(kept), 0, -1)
                interval = max(float(np.average(kept, weights=weights)), interval / 2)
            uncertainty = 2 * float(np.ptp(kept)) / float(kept.sum())
            self.rate = round_rate(interval, min(uncertainty + 1e-4, 0.02))
