"""Control of the false discovery rate (Benjamini and Hochberg 1995)."""

import numpy as np

from streamgc.stats.arrays import Bools, Floats


def discoveries(p_value: Floats, alpha: float, tested: Bools | None = None) -> Bools:
    """Which entries are significant among those `tested`: by default all off the diagonal."""
    if tested is None:
        tested = ~np.eye(len(p_value), dtype=bool)
    small = p_value[tested & (p_value <= alpha)]
    return tested & (p_value <= cutoff(small, alpha, int(np.count_nonzero(tested))))


def cutoff(p_values: Floats, alpha: float, tests: int) -> float:
    """The largest p_(k) with p_(k) <= k alpha / tests, or -1. Large ones may be left out."""
    ranked = np.sort(p_values)
    passed = ranked[ranked * tests <= alpha * np.arange(1, len(ranked) + 1)]
    return float(passed[-1]) if len(passed) else -1.0
