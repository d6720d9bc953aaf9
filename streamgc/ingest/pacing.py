"""Spreads stored samples over real time."""

from collections.abc import Iterator

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block

TICK = 0.02


class Pacer:
    """Cuts blocks into the pieces that fall due together, `speed` times faster than real time."""

    def __init__(self, rate: float | None, speed: float) -> None:
        self._rate, self._speed = rate, speed
        self._elapsed = 0.0
        self._latest = np.nan

    def pieces(self, block: Block) -> Iterator[tuple[float, Block]]:
        """Each piece, after the seconds from the start at which its last sample is due."""
        if not len(block):
            return
        elapsed = self._elapsed + np.cumsum(self._steps(block))
        self._elapsed = float(elapsed[-1])
        due = elapsed / self._speed
        start = 0
        for stop in [*(np.flatnonzero(np.diff(due // TICK)) + 1).tolist(), len(block)]:
            yield float(due[stop - 1]), block.rows(start, stop)
            start = stop

    def _steps(self, block: Block) -> np.ndarray:
        rate = self._rate or block.rate
        if rate and not block.sparse:
            return np.full(len(block), 1 / rate)
        times = block.times if block.received is None else np.full(len(block), block.received)
        if times is None:
            raise InputError(
                "Real speed needs the sample rate, and the data has no times. Give --rate HZ."
            )
        latest = np.fmax.accumulate(np.concatenate([[self._latest], times]))
        self._latest = latest[-1]
        return np.nan_to_num(np.diff(latest))
