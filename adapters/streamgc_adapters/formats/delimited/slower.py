"""Columns that are filled in only every few rows of a regular table.

Where one channel fills the rows, the slower ones are held for up to 2.5 of their intervals.
"""

from dataclasses import replace

import numpy as np

from streamgc.ingest.block import Block
from streamgc.stats.arrays import Floats

_INTERVALS_HELD = 2.5
"""As on the grid, which allows for one lost report."""


class SlowerColumns:
    """Lets each such value stand until its next, judging their pace from the head of the table."""

    def __init__(self, times: Floats, values: Floats) -> None:
        self._holds: dict[int, float] = {}
        for at, present in enumerate(np.isfinite(values).T & np.isfinite(times)):
            if present.sum() > 2 and present.mean() < 0.6:
                # Reports may come in pairs, so the median wait is too short.
                wait = np.quantile(np.abs(np.diff(times[present])), 0.75)
                self._holds[at] = _INTERVALS_HELD * float(wait)
        self.places = list(self._holds)
        self._latest = dict.fromkeys(self.places, (np.nan, np.nan))

    def held(self, block: Block) -> Block:
        """The next block, in time order, with those columns filled in."""
        assert block.times is not None
        filled = block.values.copy()
        for at, (time, value) in self._latest.items():
            times, values = np.r_[time, block.times], np.r_[value, filled[:, at]]
            rows = np.maximum.accumulate(np.arange(len(values)) * np.isfinite(values))
            fresh = np.isfinite(values) | (np.abs(times - times[rows]) <= self._holds[at])
            filled[:, at] = np.where(fresh, values[rows], np.nan)[1:]
            self._latest[at] = times[rows[-1]], values[rows[-1]]
        return replace(block, values=filled)
