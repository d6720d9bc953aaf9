"""Reads a channel that counts samples."""

import math
from dataclasses import dataclass

import numpy as np

from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Floats

LONGEST_REPEAT = 4096
LONGEST_LOSS = 10**8
FIRST_COUNTS = 64
"""A device that restarts may lose so many while it connects."""


@dataclass
class SampleCounter:
    """Follows a count that rises by one a sample, and may wrap or restart.

    Attributes:
        modulus: where it wraps, once that has been seen.
        restarted_from: a count that restarts twice from the same value wraps there.
        repeated: the count of the row before, if that was a repeat.
        left_at: where it stood when it went far back, though not to its first counts.
    """

    last: float = math.nan
    modulus: float | None = None
    restarted_from: float | None = None
    repeated: float | None = None
    left_at: float | None = None

    def runs(self, counts: Floats, tally: Tally) -> list[tuple[int, int, bool]]:
        """(start, stop, follows a gap) for each run of rows to keep."""
        with np.errstate(invalid="ignore", over="ignore"):
            breaks = (np.flatnonzero(np.diff(counts) != 1) + 1).tolist() if len(counts) > 1 else []
        runs = []
        for start, stop in zip([0, *breaks], [*breaks, len(counts)], strict=True):
            while start < stop and (gap := self._judge(float(counts[start]), tally)) is None:
                start += 1
            if start < stop:
                runs.append((start, stop, bool(gap)))
                if stop - start > 1:
                    self.last = float(counts[stop - 1])
        return runs

    def _judge(self, count: float, tally: Tally) -> bool | None:
        """Whether a gap lies before this count; None for a repeat."""
        last = self.last
        if not abs(count) < 2**63:
            self.last += 1
            return False
        step = 1 if math.isnan(last) else self._step(last, count)
        self.repeated = None
        if step is not None and step <= 0:
            self.repeated = count
            tally.drop("duplicate", 1, f"the counter gave {count:.0f} after {last:.0f}")
            return None
        if step is None:
            self.left_at = last if count > FIRST_COUNTS else None
        elif self.left_at is not None and count > self.left_at:
            # That was no restart, but old messages that came again. What lay between is not lost.
            step, self.left_at = min(step, count - self.left_at), None
        if step is not None and step < LONGEST_LOSS:
            tally.drop("lost", round(step) - 1, f"the counter went from {last:.0f} to {count:.0f}")
        self.last = count
        return step is None or step >= 1.5 or (self.modulus is None and count - last >= 1.5)

    def _step(self, last: float, count: float) -> float | None:
        """How far the count moved, allowing for a wrap; None for a restart."""
        if self.modulus is not None and max(last, count) >= self.modulus:
            self.modulus = None
        if self.modulus is not None:
            step = (count - last) % self.modulus
            if count == 0 and step > max(1, self.modulus / 8) and self.repeated is None:
                return None
            is_repeat = self.modulus - step <= min(self.modulus / 8, LONGEST_REPEAT)
            return step - self.modulus if is_repeat else step
        if count >= last:
            return count - last
        for modulus in (2.0**8, 2.0**16, 2.0**32):
            if last < modulus and 0 < count + modulus - last <= 16:
                self.modulus = modulus
                return count + modulus - last
        if count == 0 and last == self.restarted_from:
            self.modulus = last + 1
            return 1
        if (
            count == 0
            or (count == 1 and last > 2)
            or last - count > min(LONGEST_REPEAT, FIRST_COUNTS + count)
        ):
            self.restarted_from = last
            return None
        return count - last
