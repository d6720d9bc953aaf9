"""Stretches of the data's own time in which no sample came."""

import numpy as np

from streamgc.ingest.block import Block

SHORTEST_SILENCE = 30.0
PAUSES = 10
"""A pause is an outage once it is this many times the usual one, and the shortest silence."""
KEPT_OUTAGES = 200

Outage = tuple[float, float]


def longest_pause(rate: float | None) -> float:
    """In seconds: anything longer is an outage."""
    return max(SHORTEST_SILENCE, PAUSES / (rate or np.inf))


def outages_in(block: Block, before: float | None, rate: float | None) -> list[Outage]:
    """The times on either side of each. `before` is that of the sample before the block."""
    if block.times is None or rate is None:
        return []
    times = np.concatenate([[np.nan if before is None else before], block.times])
    times = times[np.isfinite(times)]
    at = np.flatnonzero(np.diff(times) > longest_pause(rate))
    return list(zip(times[at].tolist(), times[at + 1].tolist(), strict=True))
