"""Small dense solves for kernels, which compile far faster than calls to LAPACK."""

import math

from streamgc.stats.arrays import Floats
from streamgc.stats.jit import kernel

COLLINEAR = 1e-10
"""A term is redundant once other terms explain all but this share of its sum of squares."""

EXACT = 1e-12
"""No model is credited with leaving less than this share of its target's sum of squares, which
caps every index at ln(1 / EXACT) = 27.6."""

FLAT = 1e-9
"""A standardised channel whose sum of squares over the rows in use is below this is constant."""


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
