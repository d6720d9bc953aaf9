"""Least squares on the moments, a tile of pairs at a time: T's two errors and the guard's score."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.decisions import LIMITS, MAX_RATIO, PREDICTABLE, REDUNDANT, Pairs, confirm
from streamgc.sequential.intake import FADED_WEIGHT, padded
from streamgc.sequential.lanes import (
    LANES,
    inverse_above,
    item,
    load,
    load_one,
    prefetch,
    spread,
    store,
)
from streamgc.sequential.moments import (
    GUARD,
    PLAIN,
    Moments,
    aligned_zeros,
    clear_pair,
    position,
)
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import part
from streamgc.stats.tolerances import COLLINEAR_UNCENTRED

# A fit is sound enough to bound others by if every pivot is this far above its floor.
SOUND = 100


class Fits(NamedTuple):
    """What follows from the moments, and so is never stored. Triangles are packed by rows.

    Attributes:
        factor, scaled, robust, blend: (2 order + 2, 2 order + 2, LANES), for one record.
        floors: (2 order + 2, LANES), under which its pivots are dropped.
        slopes: (tiles, order + 1, LANES), each channel's fit on a constant and its own lags.
        errors: (tiles, LANES), that fit's SSE; 0 if the fit is not sound.
        own_factors: (tiles, triangle, LANES), L D L' of each channel's centred lags.
        factors: (tiles, K targets, triangle, LANES), L D L' of each source's lags less their
            projection on the target's, when the record was last measured.
        faded: (K targets, tiles), the decay since then; 0 if those factors are of no use.
        least, most: (K targets, 3), what a source may explain and stay absent, waiting or causal.
        due: (K targets, tiles), 1 where the last look measured the record.
        recentred: (1,), 1 if the sums have been shifted since `slopes` were fitted.
    """

    factor: Floats
    scaled: Floats
    robust: Floats
    blend: Floats
    floors: Floats
    slopes: Floats
    errors: Floats
    own_factors: Floats
    factors: Floats
    faded: Floats
    least: Floats
    most: Floats
    due: NDArray[np.int8]
    recentred: Ints
    shifts: Floats
    faults: Ints
    limits: NDArray[Any]


def new_fits(count: int, order: int) -> Fits:
    """Room for the fits of `count` channels."""
    size, tiles, triangle = 2 * order + 2, padded(count) // LANES, order * (order + 1) // 2
    return Fits(
        factor=aligned_zeros((size, size, LANES)),
        scaled=aligned_zeros((size, size, LANES)),
        robust=aligned_zeros((size, size, LANES)),
        blend=aligned_zeros((size, size, LANES)),
        floors=aligned_zeros((size, LANES)),
        slopes=aligned_zeros((tiles, order + 1, LANES)),
        errors=aligned_zeros((tiles, LANES)),
        own_factors=aligned_zeros((tiles, triangle, LANES)),
        factors=aligned_zeros((tiles, count, triangle, LANES)),
        faded=np.zeros((count, tiles)),
        least=np.zeros((count, 3)),
        most=np.zeros((count, 3)),
        due=np.ones((count, tiles), np.int8),
        recentred=np.zeros(1, np.int64),
        shifts=np.zeros(count),
        faults=np.zeros(count, np.int64),
        limits=np.zeros(1, LIMITS),
    )


@part
def _factorise(factor: Floats, scaled: Floats, floors: Floats, first: int, end: int) -> None:
    """Eliminate variables `first` to `end` - 1 of the lower triangle in `scaled`, as L D L'.

    Afterwards `scaled` holds L D, and `factor` holds L with 1/D on its diagonal. A pivot at or
    under its floor gets 0 there, which leaves its variable out.
    """
    stride = len(factor) * LANES
    for b in range(first, end):
        row, pivot = b * stride, load(scaled, b * stride + b * LANES)
        for c in range(first, b):
            pivot = pivot - load(scaled, row + c * LANES) * load(factor, row + c * LANES)
        inverse = inverse_above(pivot, load(floors, b * LANES))
        store(scaled, row + b * LANES, pivot)
        store(factor, row + b * LANES, inverse)
        for a in range(b + 1, end):
            value = load(scaled, a * stride + b * LANES)
            for c in range(first, b):
                value = value - load(scaled, a * stride + c * LANES) * load(factor, row + c * LANES)
            store(scaled, a * stride + b * LANES, value)
            store(factor, a * stride + b * LANES, value * inverse)


@part
def _unpack(
    moments: Moments, which: int, target: int, tile: int, square: Floats, floors: Floats
) -> None:
    """Copy a record into a lower triangle, and set the floors of its pivots."""
    sums, own, cells, mirror = moments.sums, moments.own, moments.cells, moments.mirror
    size, shared = own.shape[2], moments.apart[target, tile] == 0
    at = ((which * own.shape[1] + target // LANES) * size) * LANES + target % LANES
    for e in range(size if shared else 0):
        store(square, item(cells, e), load_one(own, at + e * LANES))
    for e in range(size if shared else 0, len(cells)):
        if shared and which == PLAIN and item(mirror, e):
            store(square, item(cells, e), load(own, (tile * size + item(mirror, e)) * LANES))
        else:
            at = position(moments, which, e, target, tile)
            store(square, item(cells, e), load(sums, at))
            prefetch(sums, at + item(moments.strides, e))
    for a in range(len(square)):
        pivot = load(square, (a * len(square) + a) * LANES)
        store(floors, a * LANES, pivot * spread(COLLINEAR_UNCENTRED))


@part
def _pack(factor: Floats, first: int, end: int, packed: Floats, at: int) -> None:
    for a in range(first, end):
        for b in range(first, a + 1):
            store(packed, at, load(factor, (a * len(factor) + b) * LANES))
            at += LANES


@part
def fit_own_past(moments: Moments, fits: Fits) -> None:
    """Fill `slopes`, `errors` and `own_factors`."""
    own, factor, scaled, slopes = moments.own, fits.factor, fits.scaled, fits.slopes
    floors, size, terms = fits.floors, len(factor), slopes.shape[1]
    for tile in range(len(slopes)):
        at = tile * own.shape[2] * LANES
        for a in range(terms + 1):
            for b in range(a + 1):
                at += LANES
                store(scaled, (a * size + b) * LANES, load(own, at))
            store(floors, a * LANES, load(own, at) * spread(COLLINEAR_UNCENTRED))
        _factorise(factor, scaled, floors, 0, terms + 1)
        _pack(factor, 1, terms, fits.own_factors, tile * fits.own_factors.shape[1] * LANES)
        for b in range(terms - 1, -1, -1):
            slope = load(factor, (terms * size + b) * LANES)
            for a in range(b + 1, terms):
                later = load(slopes, (tile * terms + a) * LANES)
                slope = slope - load(factor, (a * size + b) * LANES) * later
            store(slopes, (tile * terms + b) * LANES, slope)
        for lane in range(LANES):
            sound = scaled[0, 0, lane] > SOUND * FADED_WEIGHT
            for a in range(terms + 1):
                sound &= scaled[a, a, lane] > SOUND * floors[a, lane]
            fits.errors[tile, lane] = scaled[terms, terms, lane] if sound else 0.0


@part
def measure(
    moments: Moments, fits: Fits, settings: Settings, pairs: Pairs, target: int, tile: int
) -> None:
    """Fill `rows`, `gain` and `fault` of a record's pairs, and leave it factorised."""
    factor, scaled, floors, size = fits.factor, fits.scaled, fits.floors, len(fits.factor)
    count, last = len(fits.due), size - 1
    _unpack(moments, PLAIN, target, tile, scaled, floors)
    _factorise(factor, scaled, floors, 0, size)
    at = (tile * count + target) * fits.factors.shape[2] * LANES
    _pack(factor, size // 2, last, fits.factors, at)
    explained = kept = dropped = spread(0.0)
    for b in range(size // 2, last):
        at, inverse = (last * size + b) * LANES, load(factor, (b * size + b) * LANES)
        explained, kept = explained + load(scaled, at) * load(factor, at), kept + inverse
        dropped = dropped + spread(1.0) - inverse * load(scaled, (b * size + b) * LANES)
    # The upper triangle is free.
    store(scaled, LANES, explained)
    store(scaled, 2 * LANES, kept)
    store(factor, LANES, dropped)
    fits.faded[target, tile] = 1.0
    for lane in range(min(LANES, count - tile * LANES)):
        source, weight = tile * LANES + lane, scaled[0, 0, lane]
        if source != target and not factor[0, 1, lane] < 0.5:
            fits.faded[target, tile] = 0.0
        if not weight > FADED_WEIGHT:
            pairs.rows[target, source] = 0.0
            if weight > 0:
                clear_pair(moments, source, target, settings)
            continue
        pairs.rows[target, source] = weight * (weight / scaled[0, 3, lane])
        drop, full = scaled[0, 1, lane], scaled[last, last, lane]
        pairs.gain[target, source] = drop / max(full, drop / MAX_RATIO)
        if not drop + full > floors[last, lane]:
            pairs.fault[target, source] = PREDICTABLE
        else:
            pairs.fault[target, source] = 0 if scaled[0, 2, lane] > 0 else REDUNDANT


@part
def apply_guard(
    moments: Moments, fits: Fits, pairs: Pairs, target: int, tile: int, sample: int
) -> bool:
    """Score the record that was just measured, and say whether any crossing pair passes.

    The score is s' V^-1 s, with s = sum e r and V = sum e^2 r r'. r is the source's lags less their
    projection on the constant and the target's lags.
    """
    factor, scaled, robust, blend = fits.factor, fits.scaled, fits.robust, fits.blend
    floors, size = fits.floors, len(factor)
    last, own, stride = size - 1, size // 2, size * LANES
    _unpack(moments, GUARD, target, tile, robust, floors)
    # Repeat on the guard's sums the eliminations that project out the target's past.
    for c in range(own):
        column = c * LANES
        store(factor, last * stride + column, spread(0.0))
        pivot = load(robust, c * stride + column)
        for a in range(c + 1, size):
            of_a = load(factor, a * stride + column)
            rest = load(robust, a * stride + column) - of_a * pivot
            for b in range(c + 1, a + 1):
                at, of_b = a * stride + b * LANES, load(factor, b * stride + column)
                change = of_a * load(robust, b * stride + column) + of_b * rest
                store(robust, at, load(robust, at) - change)
    corner = last * stride + last * LANES
    store(robust, corner, spread(0.0))
    record = (target * fits.due.shape[1] + tile) * LANES
    per_row = inverse_above(load(pairs.rows, record), spread(0.0))
    variance = (load(scaled, LANES) + load(scaled, corner)) * per_row
    for a in range(own, size):
        for b in range(own, a + 1):
            at = a * stride + b * LANES
            store(blend, at, load(robust, at))
            if a < last:
                product = load(scaled, at)  # Of r with itself, from its factors.
                for c in range(own, b):
                    of_b = load(factor, b * stride + c * LANES)
                    product = product + load(scaled, a * stride + c * LANES) * of_b
                store(blend, at, load(robust, at) + variance * product)
    _factorise(factor, robust, floors, own, size)
    _factorise(factor, blend, floors, own, size)
    store(pairs.score, record, spread(0.0) - load(robust, corner))
    passed = False
    for lane in range(LANES):
        if pairs.confirmed[target, tile * LANES + lane]:
            events, level = -blend[last, last, lane], fits.limits[0].level
            passed |= confirm(pairs, target, tile * LANES + lane, events, level, own - 1, sample)
    return passed
