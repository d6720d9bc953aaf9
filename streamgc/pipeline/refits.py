"""When the live map is refitted, and on how many rows."""

import math
from dataclasses import dataclass, replace

FIRST_REFIT = 100
ALPHA_SAMPLES = 20_000
"""In any so many samples, the chance that a false link is found is at most alpha."""
SHORTEST_WINDOW = 1000
LONGEST_WINDOW = 2**16
WINDOW_VALUES = 2**21
BUSY_VALUES_A_SECOND = 20_000
"""A feed that brings more is refitted on fewer rows and less often, so that it keeps up."""
UNKNOWN_RATE = 400.0
"""Taken for the cost alone, so that over 50 channels without a clock count as busy."""
BUSY_WINDOW_VALUES = 2**19
SMALL_VALUES = 2**17
"""A fit of more values than this (twice this, unless the feed is busy) waits for more growth."""
BUSY_WINDOW_ROWS = 4096
BUSY_SECONDS = 30.0
QUICKEST_SECONDS = 10.0
"""A long window need not be refitted more often than this, however fast its samples come."""
NORMAL_SECONDS = 60.0
"""A fault takes seconds to show on a fast feed, and must not become the normal meanwhile."""


@dataclass(frozen=True)
class Refits:
    """Often at first, and then as often as their cost allows. `memory` is None for no limit.

    Each of the map's `links` and same-sample pairs adds about a channel's worth to the cost.
    """

    channels: int
    memory: int | None
    rate: float | None
    links: int = 0

    @property
    def _busy(self) -> bool:
        return self.channels * (self.rate or UNKNOWN_RATE) > BUSY_VALUES_A_SECOND

    @property
    def window(self) -> int:
        """Twice the memory: as many rows as the sequential test's forgetting is worth."""
        room = (BUSY_WINDOW_VALUES if self._busy else WINDOW_VALUES) // self.channels
        wanted = max(SHORTEST_WINDOW, 2 * (self.memory or LONGEST_WINDOW))
        return min(wanted, max(room, BUSY_WINDOW_ROWS), LONGEST_WINDOW)

    @property
    def kept(self) -> int:
        """The rows that incidents learn from: the window, or more where that is only seconds."""
        room = replace(self, memory=None).window
        return max(self.window, min(room, round(NORMAL_SECONDS * (self.rate or 0))))

    @property
    def _longest_wait(self) -> int:
        if self._busy:
            return max(self.window, round(BUSY_SECONDS * (self.rate or 0)))
        by_width = self.window * max((self.channels + self.links) / 128, 1 / 16)
        wanted = max(by_width, QUICKEST_SECONDS * (self.rate or 0))
        return round(max(SHORTEST_WINDOW / 4, min(wanted, self.window / 4)))

    def wait(self, seen: int) -> int:
        """The samples until the next refit, after so many in all."""
        if self._busy and self.rate:
            return min(3 * seen, self._longest_wait)
        costly = seen * (self.channels + self.links) > SMALL_VALUES * (1 if self._busy else 2)
        share = (1 if self._busy else 1 / 2) if costly else 1 / 4
        return min(math.ceil(seen * share), self._longest_wait)

    def relearns(self, seen: int) -> bool:
        """Whether incidents learn at this refit: only at every third, if busy and with no clock."""
        if not self._busy or self.rate or seen < 2 * self.window:
            return True
        return seen // self.window % 3 == 0

    @property
    def sharing_alpha(self) -> int:
        """The most refits in any `ALPHA_SAMPLES`, which is in the first."""
        seen, count = FIRST_REFIT, 0
        while seen <= ALPHA_SAMPLES + FIRST_REFIT:
            seen, count = seen + self.wait(seen), count + 1
        return count
