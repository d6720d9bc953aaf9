"""Notices a feed that has gone quiet, so that its old decisions do not pass for current ones."""

import time
from collections import deque
from dataclasses import replace
from itertools import permutations

import numpy as np

from streamgc.pipeline import outages
from streamgc.pipeline.outages import PAUSES
from streamgc.results.snapshot import Snapshot
from streamgc.stats.arrays import Saved
from streamgc.stats.state import State

SHORTEST_SILENCE = outages.SHORTEST_SILENCE  # The released name.


class SilenceWatch:
    """Silence is `limit` seconds without a sample; by default, ten of the feed's usual pauses.

    Attributes:
        last_sample: when the latest sample came, in epoch seconds.
    """

    def __init__(self, limit: float | None) -> None:
        self._limit = limit
        self._last = self._marked = time.monotonic()
        self._pauses: deque[float] = deque(maxlen=15)
        self._has_heard = False
        self.last_sample: float | None = None

    def heard(self) -> None:
        now = time.monotonic()
        if not self._has_heard:
            self._marked, self._has_heard = now, True
        elif now - self._marked >= 1:
            # At most one pause a second is kept, so a burst counts once; the median then
            # ignores the odd outage.
            self._pauses.append(now - self._last)
            self._marked = now
        self._last, self.last_sample = now, time.time()

    def samples_wait(self) -> None:
        """Some have come, and the engine is not ready. That says nothing of the feed's pauses."""
        self._last = time.monotonic()

    def get_state(self) -> Saved:
        return {"last_sample": self.last_sample, "pauses": list(self._pauses)}

    def set_state(self, saved: Saved) -> None:
        """A silence goes on through a restart."""
        self._pauses.extend(saved["pauses"])
        self.last_sample = saved["last_sample"]
        if self.last_sample is not None:
            self._last = time.monotonic() - max(0.0, time.time() - self.last_sample)

    def is_silent(self, rate: float | None, at: float | None = None) -> bool:
        """Now, or `at` a monotonic time."""
        usual = float(np.median(self._pauses)) if len(self._pauses) >= 3 else 0.0
        automatic = max(outages.longest_pause(rate), PAUSES * usual)
        return (at or time.monotonic()) - self._last > (self._limit or automatic)


def without_decisions(snapshot: Snapshot, reason: str) -> Snapshot:
    """The snapshot with every pair untestable, and no window and no map. Incidents stay."""
    off_diagonal = ~np.eye(len(snapshot.channels), dtype=bool)
    names = snapshot.channels
    causal = tuple((names[i], names[j]) for i, j in np.argwhere(snapshot.state == State.CAUSAL))
    zero = np.zeros_like(snapshot.statistic)
    return replace(
        snapshot,
        state=np.where(off_diagonal, State.UNTESTABLE.value, snapshot.state),
        statistic=zero,
        strength=zero,
        reasons=dict.fromkeys(permutations(range(len(zero)), 2), reason),
        windows={},
        map=None,
        health=replace(snapshot.health, withheld_links=snapshot.health.withheld_links or causal),
    )
