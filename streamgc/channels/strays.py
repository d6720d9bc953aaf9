"""Stray readings: a single value far from both its neighbours, such as a 0 in a 230 V channel."""

import numpy as np

from streamgc.channels.kinds import FEWEST_READINGS, held, overdue
from streamgc.stats.arrays import Bools, Floats

STRAY_QUANTILE = 0.98
"""The size of step that counts as large but ordinary. Up to one reading in 100 may be a stray."""
STRAY_SIZE = 6.0
"""A stray is this many such steps from both neighbours: 14 deviations of a Gaussian step."""


def stray_limit(steps: Floats) -> float:
    """How far a stray is from its neighbours, given a channel's steps. Those of 0 do not count."""
    sizes = np.abs(steps[steps != 0])
    if len(sizes) < FEWEST_READINGS:
        return np.inf
    # The two largest are left out, so that a short stretch can show its one stray.
    place = min(int(STRAY_QUANTILE * len(sizes)), len(sizes) - 3)
    return float(STRAY_SIZE * np.partition(sizes, place)[place])


def strays(x: Floats, interval: int = 1) -> Bools:
    """The rows of one channel that hold a stray. Not for a switch, whose pulses are its signal.

    A channel that reports every `interval` rows holds its stray until the next report.
    """
    found = np.zeros(len(x), dtype=bool)
    steps = np.diff(held(x))
    changes = np.flatnonzero(steps)
    steps = steps[changes]
    far = np.abs(steps) > stray_limit(steps)
    back = far[:-1] & far[1:] & ((steps[:-1] > 0) != (steps[1:] > 0))
    for k in np.flatnonzero(back & (np.diff(changes) <= overdue(interval))):
        found[changes[k] + 1 : changes[k + 1] + 1] = True
    return found
