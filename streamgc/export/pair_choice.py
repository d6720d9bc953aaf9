"""Which pairs of a large stream have series in the metrics."""

import time

import numpy as np

from streamgc.results.snapshot import Snapshot
from streamgc.stats.state import State

HELD_SECONDS = 3600.0
"""A causal pair keeps its place for this long after it ceases to be, which bounds the turnover."""
_OTHER, _LINKED, _CAUSAL = range(3)


class PairChoice:
    """A steady choice for one stream: each series that comes and goes costs Prometheus memory.

    A pair gives way only to one of a higher rank. Causal pairs rank first, then those that have
    been causal or a window's link. Free places go to absent pairs, and then to the strongest.
    """

    def __init__(self) -> None:
        self._kept: dict[tuple[str, str], tuple[int, float]] = {}
        """Each chosen pair's rank, and the monotonic time until which it counts as causal."""

    def choose(self, snapshot: Snapshot, most: int) -> list[list[int]]:
        """The places of each source and target. Any thread may call this."""
        names, state, now = snapshot.channels, snapshot.state, time.monotonic()
        strength, rank = snapshot.strength.copy(), np.full(state.shape, _OTHER)
        for window in snapshot.windows.values():
            known = (slice(len(window.network.channels)),) * 2
            rank[known][window.network.significant] = _LINKED
            strength[known] = np.maximum(strength[known], window.network.strength)
        until = np.where(state == State.CAUSAL, now + HELD_SECONDS, -np.inf)
        is_new, place = np.ones(state.shape, dtype=bool), {name: k for k, name in enumerate(names)}
        for (source, target), (before, held) in self._kept.items():
            if source in place and target in place:
                at = place[source], place[target]
                rank[at], until[at] = max(rank[at], min(before, _LINKED)), max(until[at], held)
                is_new[at] = False
        rank[until > now] = _CAUSAL
        pairs = ~np.eye(len(names), dtype=bool)
        keys = (-strength, state != State.ABSENT, is_new, -rank)
        best = np.lexsort([key[pairs] for key in keys])[:most]
        chosen: list[list[int]] = np.argwhere(pairs)[np.sort(best)].tolist()
        self._kept = {(names[i], names[j]): (rank[i, j], until[i, j]) for i, j in chosen}
        return chosen
