"""Control of the false discovery rate."""

import numpy as np

from streamgc.stats.arrays import Bools, Floats


def discoveries(p_value: Floats, alpha: float, tested: Bools | None = None) -> Bools:
    """Benjamini and Hochberg (1995): reject up to the largest p_(k) with p_(k) <= k alpha / m.

    Only the m entries marked `tested` take part; by default those off the diagonal of (K, K).
    """
    if tested is None:
        tested = ~np.eye(len(p_value), dtype=bool)
    small = np.sort(p_value[tested & (p_value <= alpha)])
    passed = small[small * np.count_nonzero(tested) <= alpha * np.arange(1, len(small) + 1)]
    return tested & (p_value <= (passed[-1] if len(passed) else -1.0))
