"""Lets only as many channels into the live streams as fit the memory there is.

It comes before the recorder, so that a replay has the same channels on any machine.
"""

import threading
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache
from weakref import WeakKeyDictionary

from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from streamgc.monitor.memory import free_memory
from streamgc.pipeline.refits import LONGEST_WINDOW, WINDOW_VALUES
from streamgc.sequential.conditional import ConditionalModel
from streamgc.sequential.pairwise import PairwiseModel
from streamgc.sequential.settings import check_settings

RESERVED_BYTES = 400 * 2**20
"""For what does not grow with the channels: the compiler, threads, and a fit of the map..."""
GRANTED_SHARE = 1 / 4
"""...but channels may always take this share of what is free..."""
GRANTED_CHANNELS = 8
"""...and a stream may always have this many."""
COPIES, COPIES_IF_STORED = 2, 5
"""Of the sequential test's sums at one time: while it grows, and while its state is written."""
PAIR_BYTES = 1500
"""For a pair's events, its places in snapshots and its share of a window's fit."""
AUTO_ORDER = 5
"""The most that is chosen for a wide stream."""

_claims: "WeakKeyDictionary[Admission, float]" = WeakKeyDictionary()
_claiming = threading.Lock()


@cache
def budget() -> float:
    """The bytes that all streams' channels share. It is taken once, before any has them."""
    free = free_memory()
    return max(free - RESERVED_BYTES, GRANTED_SHARE * free)


class Admission:
    """One stream's channels, first come first served. Those that it has are never turned away."""

    def __init__(self, settings: StreamSettings, tally: Tally, *, stored: bool) -> None:
        self._tally, self._counter = tally, {settings.counter} if settings.counter else set()
        self._model = ConditionalModel if settings.conditional else PairwiseModel
        order = AUTO_ORDER if settings.order == "auto" else settings.order
        hop = settings.hop if isinstance(settings.hop, int) else LONGEST_WINDOW
        self._test = check_settings(order, 0.5, None, hop, settings.guard, settings.min_effect)
        self._copies = COPIES_IF_STORED if stored else COPIES
        self._admitted = set(self._counter)
        self.has_met_new = False
        with _claiming:
            self._budget = budget()

    def bytes_needed(self, channels: int) -> int:
        channels = min(channels, MAX_CHANNELS)
        past = 2 * 8 * min(channels * LONGEST_WINDOW, WINDOW_VALUES)
        sums = self._model.bytes_needed(channels, self._test)
        return self._copies * sums + PAIR_BYTES * channels**2 + past

    def follow(self, channels: Sequence[str]) -> None:
        """These are the stream's now, so any others have left room."""
        self._admitted, self.has_met_new = {*channels, *self._counter}, False
        with _claiming:
            _claims[self] = self.bytes_needed(len(self._admitted))

    def admit(self, names: Sequence[str]) -> list[str]:
        """Take in the new ones among these, and return those that do not fit."""
        new, count = [name for name in names if name not in self._admitted], len(self._admitted)
        self.has_met_new = True
        with _claiming:
            room = self._budget - sum(size for other, size in _claims.items() if other is not self)
            totals = range(count + 1, count + len(new) + 1)
            fit = max(bisect_right(totals, room, key=self.bytes_needed), GRANTED_CHANNELS - count)
            self._admitted.update(new[:fit])
            _claims[self] = self.bytes_needed(len(self._admitted))
        return new[fit:]

    def apply(self, block: Block) -> Block | None:
        """The block without the channels that do not fit, or None if that leaves nothing."""
        if self._admitted.issuperset(block.channels) or not (left := self.admit(block.channels)):
            return block
        detail = (
            f"'{left[0]}' is left out, since there is memory for only {len(self._admitted):,} "
            "channels; choose some with --channels, lower --order, or allow more memory"
        )
        self._tally.drop("too_many_channels", len(block), detail)
        kept = tuple(name for name in block.channels if name in self._admitted)
        return block.columns(kept) if kept else None

    def close(self) -> None:
        with _claiming:
            _claims.pop(self, None)
