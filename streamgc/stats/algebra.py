"""Small dense solves for kernels, which compile far faster than calls to LAPACK."""

import math

from streamgc.stats.arrays import Floats
from streamgc.stats.jit import kernel
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT

__all__ = ["COLLINEAR", "EXACT", "FLAT", "extend_cholesky"]  # The tolerances were released here.


@kernel
def extend_cholesky(factor: Floats, size: int, least: float) -> bool:
    """Grow the lower Cholesky factor in `factor[:size, :size]` by one row, in place.

    Row `size` holds the matrix's new row on entry. Fails if the squared pivot is at most `least`.
    """
    row = factor[size]
    rest = row[size]
    for a in range(size):
        value = row[a]
        for b in range(a):
            value -= factor[a, b] * row[b]
        row[a] = value / factor[a, a]
        rest -= row[a] * row[a]
    if rest <= least:
        return False
    row[size] = math.sqrt(rest)
    return True
