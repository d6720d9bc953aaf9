"""Cheap bounds on T, which show most pairs to be far from any threshold without fitting them.

With s the products of the source's lags with the target's residual on its own past, the source
explains s' M^-1 s, where M is the Gram matrix of its lags less their projection on the target's.
M is at least what it was when last measured, decayed, and at most that of the centred lags alone.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.decisions import (
    ABSENT,
    CAUSAL,
    RELEASE,
    WAITING,
    Pairs,
    end_of_absence,
    find_limits,
)
from streamgc.sequential.fits import SOUND, Fits
from streamgc.sequential.lanes import (
    LANES,
    below,
    item,
    load,
    load_one,
    prefetch,
    spread,
    store,
    where_code,
)
from streamgc.sequential.moments import PLAIN, Moments, position
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import part
from streamgc.stats.tolerances import COLLINEAR_UNCENTRED

_MARGIN = 1.01  # Far more than the rounding in a sound fit.


@part
def find_due(moments: Moments, fits: Fits, settings: Settings, pairs: Pairs, once: float) -> None:
    """Mark as `due` each record in which a state might change. The sums have decayed by `once`."""
    due, faded, own, work = fits.due, fits.faded, moments.own, fits.blend
    most, least, state = fits.most, fits.least, pairs.state
    count, order, triangle = len(due), settings.order, fits.factors.shape[2] * LANES
    _find_ranges(moments, fits, settings)
    # The others are measured when they are read, so the sums must stand still until the next look.
    usable = settings.hop < moments.plain.shape[2] and not fits.recentred[0]
    for tile in range(due.shape[1]):
        first, lanes, sound = tile * LANES, min(count - tile * LANES, LANES), usable
        for i in range(first, first + lanes):
            sound &= most[i, CAUSAL - ABSENT] > 0
        newest, oldest = moments.place[1, 1], moments.place[order, order]
        at = tile * own.shape[2] * LANES
        floor = load(own, at + newest * LANES) + load(own, at + oldest * LANES)
        floor = floor * spread(SOUND * COLLINEAR_UNCENTRED)
        for j in range(count):
            faded[j, tile] = kept = item(faded, j * due.shape[1] + tile) * once
            quiet = sound and kept > 0 and item(moments.apart, j * due.shape[1] + tile) == 0
            if quiet:
                others = (1 << lanes) - 1 - ((1 << (j - first)) if j // LANES == tile else 0)
                _find_products(moments, fits, j, tile)
                upper, inverses = _explain(work, fits.factors, (tile * count + j) * triangle, order)
                safe = below(upper, _by_state(most, state, j, first) * spread(kept))
                quiet = safe & below(inverses * floor, spread(kept)) & others == others
                needed = _by_state(least, state, j, first)
                if quiet and below(spread(0.0), needed) & others:
                    lower, _ = _explain(work, fits.own_factors, tile * triangle, order)
                    quiet = below(lower, needed) & others == 0
            due[j, tile] = not quiet


@part
def _by_state(table: Floats, state: NDArray[np.int8], target: int, first: int) -> Any:
    """`table[target, state]` for a tile of sources; 0 where a pair is untestable."""
    at, row = target * state.shape[1] + first, target * table.shape[1] - ABSENT
    found = where_code(state, at, ABSENT, load_one(table, row + ABSENT), spread(0.0))
    found = where_code(state, at, WAITING, load_one(table, row + WAITING), found)
    return where_code(state, at, CAUSAL, load_one(table, row + CAUSAL), found)


@part
def _find_ranges(moments: Moments, fits: Fits, settings: Settings) -> None:
    """Fill `least` and `most`, which is 0 where no state is safe, as for a faulty channel."""
    own, limits, count = moments.own, fits.limits[0], len(fits.due)
    for j in range(count):
        tile, lane = j // LANES, j % LANES
        weight, error = own[PLAIN, tile, 1, lane], fits.errors[tile, lane]
        rows = weight * (weight / own[PLAIN, tile, 0, lane]) if error > 0 else 0.0
        find_limits(limits, rows, 2 * settings.order + 1, count, settings)
        freedom, upper, lower = rows - limits.terms, limits.upper, limits.lower
        for state in range(ABSENT, CAUSAL + 1):
            low, high = lower, upper
            if state == ABSENT:
                low, high = 0.0, min(upper, end_of_absence(lower, upper))
            elif state == CAUSAL:
                low = RELEASE * upper
            fits.least[j, state - ABSENT] = error * low / (freedom + low) * _MARGIN
            most = math.inf if state == CAUSAL else error * high / (freedom + high) / _MARGIN
            fits.most[j, state - ABSENT] = most if freedom >= 1 and not fits.faults[j] else 0.0


@part
def _find_products(moments: Moments, fits: Fits, target: int, tile: int) -> None:
    """Put s in the second row of `blend`."""
    sums, own, slopes = moments.sums, moments.own, fits.slopes
    terms = slopes.shape[1]
    row, first = (terms - 1) * LANES, position(moments, PLAIN, own.shape[2], target, tile)
    slope = target // LANES * terms * LANES + target % LANES
    for b in range(1, terms):
        at = first + (b - 1) * LANES
        total = load(own, (tile * own.shape[2] + item(moments.place, b)) * LANES)
        product = load(sums, at + terms * row) - load_one(slopes, slope) * total
        for a in range(1, terms):
            product = product - load_one(slopes, slope + a * LANES) * load(sums, at + a * row)
            prefetch(sums, at + (a + 2 * terms + 2) * row)
        prefetch(sums, at + (3 * terms + 2) * row)
        store(fits.blend, (2 * terms + b - 1) * LANES, product)


@part
def _explain(work: Floats, factors: Floats, at: int, order: int) -> tuple[Any, Any]:
    """From s in the second row of `work`: s' (L D L')^-1 s, and the sum of 1/D."""
    given, solved = len(work) * LANES, 2 * len(work) * LANES
    explained = inverses = spread(0.0)
    for b in range(order):
        value = load(work, given + b * LANES)
        for c in range(b):
            value = value - load(factors, at + c * LANES) * load(work, solved + c * LANES)
        store(work, solved + b * LANES, value)
        inverse, at = load(factors, at + b * LANES), at + (b + 1) * LANES
        explained, inverses = explained + value * value * inverse, inverses + inverse
    return explained, inverses
