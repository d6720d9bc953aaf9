"""The guard's test for a target of events: how seldom chance would line its errors up with u.

The jackknife asks whether a link shows in most of the source's events, and so misses one that shows
in five of ten, far beyond chance as that is. Bennett's (1962) inequality bounds that chance from
the largest product u e. For 0/1 events the bound is that of a Poisson count.

Where events differ in size, the largest sets the price of all. So the inequality is also applied to
each size of u with each size of e. That bound has no slack left to cover shared volatility, so its
errors are scaled up to the size that they have around the source's events.
"""

import math

import numpy as np

from streamgc.methods.least_squares.guard_sums import (
    E_RANGE,
    EXPLAINED,
    NEAR_ROWS,
    NEAR_SIZE,
    SIZE,
    SIZES,
    U_RANGE,
)
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import kernel

_TILTS, _HALVINGS = (1e-4, 100.0), 14
"""The search for the best tilt, in units of the largest product. Any tilt gives a valid bound."""


@kernel
def event_statistics(sums: Floats, squares: Floats, unrest: Floats, rows: int, out: Floats) -> None:
    """Twice the better bound's exponent, as a chi-squared, from what `size_sums` added up."""
    jumps, variances = np.empty(2 * SIZES * SIZES), np.empty(2 * SIZES * SIZES)
    for k in range(len(sums)):
        count, largest, opposed = 0, 1e-100, 0.0
        for side in range(2):
            step = sums[k, U_RANGE + side] * sums[k, E_RANGE + side] / SIZES**2
            for i in range(SIZES):
                for j in range(SIZES if squares[k, 0, side, i] else 0):
                    opposed += squares[k, 0, side, i] * squares[k, 1, 1 - side, j] / rows
                    variance = squares[k, 0, side, i] * squares[k, 1, side, j] / rows
                    if variance > 0:
                        jumps[count], variances[count] = step * (i + 1) * (j + 1), variance
                        largest = max(largest, jumps[count])
                        count += 1
        explained, noise = sums[k, EXPLAINED], 1e-100
        for j in range(SIZES):
            noise += (squares[k, 1, 0, j] + squares[k, 1, 1, j]) / rows
        excess = largest / noise
        best = explained * noise / largest**2 * max((1 + excess) * math.log1p(excess) - excess, 0.0)
        nearby = unrest[k, NEAR_SIZE] / max(unrest[k, NEAR_ROWS], 1e-100)
        score = explained / max(nearby * rows / max(unrest[k, SIZE], 1e-100), 1.0)
        low, high = _TILTS[0] / largest, _TILTS[1] / largest
        for _ in range(_HALVINGS):
            tilt = math.sqrt(low * high)
            # Products below 0 have a lighter upper tail than a Gaussian's.
            cumulant, slope = opposed * tilt * tilt / 2, opposed * tilt
            for cell in range(count):
                growth = math.expm1(tilt * jumps[cell])
                cumulant += variances[cell] * (growth - tilt * jumps[cell]) / jumps[cell] ** 2
                slope += variances[cell] * growth / jumps[cell]
            best = max(best, tilt * score - cumulant)
            low, high = (tilt, high) if slope < score else (low, tilt)
        out[k] = 2 * best
