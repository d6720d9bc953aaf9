"""Cheap bounds on T, which show most pairs to be far from any threshold without fitting them.

With s the products of the source's lags with the target's residual on its own past, the source
explains s' M^-1 s, where M is the Gram matrix of its lags less their projection on the target's.
M is at least what it was when last measured, decayed, and at most that of the centred lags alone.
"""

import math

from streamgc.sequential.decisions import (
    ABSENT,
    CAUSAL,
    RELEASE,
    Pairs,
    end_of_absence,
    find_limits,
)
from streamgc.sequential.fits import SOUND, Fits
from streamgc.sequential.lanes import LANES, load, load_one, spread, store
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
            sound &= most[i, CAUSAL] > 0
        newest, oldest = moments.place[1, 1], moments.place[order, order]
        at = tile * own.shape[2] * LANES
        floor = load(own, at + newest * LANES) + load(own, at + oldest * LANES)
        for j in range(count):
            faded[j, tile] = kept = faded[j, tile] * once
            quiet = sound and kept > 0 and moments.apart[j, tile] == 0
            if quiet:
                _find_products(moments, fits, j, tile)
                _explain(work, fits.factors, (tile * count + j) * triangle, order)
                store(work, LANES, load(work, LANES) * floor)
                two_sided = False
                for lane in range(lanes):
                    now, other = state[j, first + lane], first + lane != j
                    stiff = work[0, 1, lane] * (SOUND * COLLINEAR_UNCENTRED)
                    safe = (work[0, 0, lane] < kept * most[j, now]) & (stiff < kept)
                    quiet &= safe | (not other)
                    two_sided |= other & (least[j, now] > 0)
                if quiet and two_sided:
                    _explain(work, fits.own_factors, tile * triangle, order)
                    for lane in range(lanes):
                        i = first + lane
                        quiet &= (work[0, 0, lane] >= least[j, state[j, i]]) | (i == j)
            due[j, tile] = not quiet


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
            fits.least[j, state] = error * low / (freedom + low) * _MARGIN
            most = math.inf if state == CAUSAL else error * high / (freedom + high) / _MARGIN
            fits.most[j, state] = most if freedom >= 1 and not fits.faults[j] else 0.0


@part
def _find_products(moments: Moments, fits: Fits, target: int, tile: int) -> None:
    """Put s in the second row of `blend`."""
    sums, own, slopes = moments.sums, moments.own, fits.slopes
    terms = slopes.shape[1]
    row, first = (terms - 1) * LANES, position(moments, PLAIN, own.shape[2], target, tile)
    slope = target // LANES * terms * LANES + target % LANES
    for b in range(1, terms):
        at = first + (b - 1) * LANES
        total = load(own, (tile * own.shape[2] + moments.place[0, b]) * LANES)
        product = load(sums, at + terms * row) - load_one(slopes, slope) * total
        for a in range(1, terms):
            product = product - load_one(slopes, slope + a * LANES) * load(sums, at + a * row)
        store(fits.blend, (2 * terms + b - 1) * LANES, product)


@part
def _explain(work: Floats, factors: Floats, at: int, order: int) -> None:
    """From s in the second row of `work`, start the first with s' (L D L')^-1 s and sum 1/D."""
    given, solved = len(work) * LANES, 2 * len(work) * LANES
    explained = inverses = spread(0.0)
    for b in range(order):
        value = load(work, given + b * LANES)
        for c in range(b):
            value = value - load(factors, at + c * LANES) * load(work, solved + c * LANES)
        store(work, solved + b * LANES, value)
        inverse, at = load(factors, at + b * LANES), at + (b + 1) * LANES
        explained, inverses = explained + value * value * inverse, inverses + inverse
    store(work, 0, explained)
    store(work, LANES, inverses)
