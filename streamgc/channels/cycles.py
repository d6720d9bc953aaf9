"""Cycles of a known period, as terms of a regression."""

import numpy as np

from streamgc.stats.arrays import Floats


def harmonics(turns: Floats, count: int) -> Floats:
    """(2 count, samples): sines, then cosines, of 1 to `count` times the phase, given in turns."""
    angles = 2 * np.pi * np.arange(1, count + 1)[:, None] * (turns % 1)
    return np.concatenate([np.sin(angles), np.cos(angles)])
