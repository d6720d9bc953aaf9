"""Turns what a server gives at each step into what was measured: rates, and no stale values."""

from dataclasses import dataclass

import numpy as np

from streamgc.stats.arrays import Floats

LOOKBACK_SECONDS = 300.0
"""How long the server repeats a sample."""
STALE_INTERVALS = 2.5
"""A sample stands for this many of its series' intervals, which allows for one failed scrape.
The server repeats it for five minutes where nothing marks the series' end, as after a restart."""


@dataclass(slots=True)
class Track:
    """One series' last sample.

    Attributes:
        counter: the series only rises, so that its increase a second is what is measured.
        stamp: when the sample was taken.
        interval: how long that was after the one before.
        measured: its value, or for a counter the rate up to it.
        seen: the last step's time at which the server gave the series.
    """

    counter: bool
    stamp: float = np.nan
    value: float = np.nan
    interval: float = np.nan
    measured: float = np.nan
    seen: float = -np.inf

    def follow(self, times: Floats, values: Floats, stamps: Floats, step: float) -> Floats:
        """What was measured at each of the (steps,) `times`. NaN `stamps` mean no sample."""
        given = np.flatnonzero(stamps == stamps)
        result = np.full(len(times), np.nan)
        if not len(given):
            return result
        times, values, stamps = times[given], values[given], stamps[given]
        fresh = np.diff(stamps, prepend=self.stamp) != 0
        intervals = np.diff(stamps[fresh], prepend=self.stamp)
        measured = values[fresh]
        if self.counter:
            rises = np.diff(measured, prepend=self.value)
            # Neither a reset nor an absence shows what was counted meanwhile.
            unbroken = (np.diff(times, prepend=self.seen) < 1.5 * step)[fresh]
            measured = np.where((rises >= 0) & unbroken, rises / intervals, np.nan)
        sample = np.cumsum(fresh)
        intervals = np.r_[self.interval, intervals][sample]
        measured = np.r_[self.measured, measured][sample]
        stale = times - stamps > STALE_INTERVALS * intervals
        result[given] = np.where(stale, np.nan, measured)
        self.stamp, self.value, self.seen = stamps[-1], values[-1], times[-1]
        self.interval, self.measured = intervals[-1], measured[-1]
        return result


def mostly_rises(values: Floats) -> bool:
    """Whether falls are as rare as a counter's resets."""
    changes = np.diff(values[values == values])
    return bool(np.sum(changes < 0) <= 1 + np.sum(changes > 0) / 10)
