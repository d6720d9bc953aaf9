"""Each pair on its own: the target on a constant, its own lags and one source's lags."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.decisions import (
    MAX_RATIO,
    PREDICTABLE,
    REDUNDANT,
    Pairs,
    set_thresholds,
    update_states,
)
from streamgc.sequential.intake import Intake, carry_over, padded, take
from streamgc.sequential.lanes import LANES, inverse_above, load, plain_int, prefetch, spread, store
from streamgc.sequential.moments import (
    GUARD,
    PLAIN,
    Moments,
    accumulate,
    aligned_zeros,
    clear_pair,
    follow_shifts,
    lay_out,
    moments_bytes,
    new_moments,
)
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import exact_kernel
from streamgc.stats.tolerances import COLLINEAR_UNCENTRED

NEGLIGIBLE = COLLINEAR_UNCENTRED  # The released name.
_FADED_WEIGHT = 1e-13


class _Scratch(NamedTuple):
    """`factor`, `scaled` and `robust` are (2 order + 2, 2 order + 2, LANES)."""

    factor: Floats
    scaled: Floats
    robust: Floats
    floors: Floats
    slopes: Floats
    shifts: Floats
    faults: Ints


class PairwiseModel:
    """The moments of all pairs, and the kernel that drives them."""

    def __init__(self, count: int, settings: Settings) -> None:
        size = 2 * settings.order + 2
        self._settings = settings
        self._moments = new_moments(count, settings)
        self._scratch = _Scratch(
            factor=aligned_zeros((size, size, LANES)),
            scaled=aligned_zeros((size, size, LANES)),
            robust=aligned_zeros((size, size, LANES)),
            floors=aligned_zeros((size, LANES)),
            slopes=aligned_zeros((padded(count) // LANES, settings.order + 1, LANES)),
            shifts=np.zeros(count),
            faults=np.zeros(count, np.int64),
        )
        self.terms = size - 1
        self.memory: dict[str, NDArray[Any]] = {"sums": self._moments.sums}

    @staticmethod
    def bytes_needed(count: int, settings: Settings) -> int:
        return moments_bytes(count, settings)

    def inherit(self, smaller: "PairwiseModel") -> None:
        """Take over the pairs of a model with fewer channels."""
        sums = smaller._moments.sums
        self._moments.sums[:, : sums.shape[1], : sums.shape[2]] = sums

    def inherit_some(self, larger: "PairwiseModel", kept: Ints) -> None:
        """Take over the pairs among the `kept` channels of a model with more."""
        sums = larger._moments.sums
        for new, old in enumerate(kept):
            of_source = sums[:, :, old // LANES, :, old % LANES]
            self._moments.sums[:, :, new // LANES, :, new % LANES] = of_source[:, kept]

    def advance(
        self, intake: Intake, pairs: Pairs, block: Floats, start: int, log: NDArray[Any]
    ) -> tuple[int, int]:
        """See `_advance`."""
        return _advance(
            self._moments, self._scratch, self._settings, intake, pairs, block, start, log
        )

    def normal_equations(self, source: int, target: int) -> tuple[Floats, Floats, Ints]:
        """Z'Z, Z'y and the channel of each lag in Z = (1, target lags, source lags, ...)."""
        sums = self._moments.sums[PLAIN, target, source // LANES, :, source % LANES]
        gram = sums[self._moments.place]
        return gram[:-1, :-1], gram[:-1, -1], np.repeat([target, source], self._settings.order)


@exact_kernel
def _advance(
    moments: Moments,
    scratch: _Scratch,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    """Take `block` from `start` until it ends or `log` may fill; an empty block forces a look.

    Returns the next row to take and the number of transitions logged.
    """
    clock, count, logged = intake.clock[0], len(intake.channels), plain_int(0)
    while True:
        start = take(intake, settings, block, start)
        look = len(block) == 0 or clock.samples % settings.hop == 0
        if clock.buffered == len(intake.as_target) or (look and clock.buffered > 0):
            for i in range(count):
                if intake.channels[i].restart:
                    for other in range(count):
                        clear_pair(moments.sums, i, other)
                        clear_pair(moments.sums, other, i)
            steady = lay_out(moments, intake, settings.order)
            for which in range(len(moments.sums)):
                if which == GUARD:
                    _fit_own_past(moments, scratch)
                accumulate(moments, which, clock.buffered, steady, scratch.slopes)
            if carry_over(intake, settings.order, scratch.shifts):
                follow_shifts(moments, scratch.shifts)
        if look:
            _measure(moments, scratch, pairs)
            terms = 2 * settings.order + 1
            if set_thresholds(pairs, intake, settings, terms, scratch.faults) and settings.guard:
                _confirm(moments, scratch, pairs)
            logged = update_states(pairs, settings.guard, clock.samples - 1, log, logged)
        if start == len(block) or logged + count * count > len(log):
            return start, logged


@exact_kernel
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


@exact_kernel
def _unpack(sums: Floats, record: int, place: Ints, square: Floats, floors: Floats) -> None:
    """Copy a tile's sums into a lower triangle, and set the floors of its pivots."""
    size = len(place)
    start = record * sums.shape[3] * LANES
    for a in range(size):
        for b in range(a + 1):
            at = start + place[a, b] * LANES
            prefetch(sums, at + sums.shape[3] * LANES)
            store(square, (a * size + b) * LANES, load(sums, at))
        store(floors, a * LANES, load(square, (a * size + a) * LANES) * spread(COLLINEAR_UNCENTRED))


@exact_kernel
def _fit_own_past(moments: Moments, scratch: _Scratch) -> None:
    """Fill `slopes` with each channel's coefficients on a constant and its own lags."""
    sums, place, factor, scaled = moments.sums, moments.place, scratch.factor, scratch.scaled
    slopes, floors, size = scratch.slopes, scratch.floors, len(place)
    terms = slopes.shape[1]
    for tile in range(len(slopes)):
        for lane in range(min(LANES, sums.shape[1] - tile * LANES)):
            for a in range(terms + 1):
                for b in range(a + 1):
                    element = 1 + a * (a + 1) // 2 + b
                    scaled[a, b, lane] = sums[PLAIN, tile * LANES + lane, tile, element, lane]
                floors[a, lane] = COLLINEAR_UNCENTRED * scaled[a, a, lane]
        for lane in range(sums.shape[1] - tile * LANES, LANES):
            for a in range(terms + 1):
                for b in range(a + 1):
                    scaled[a, b, lane] = 0.0
        _factorise(factor, scaled, floors, plain_int(0), terms + 1)
        for b in range(terms - 1, -1, -1):
            slope = load(factor, (terms * size + b) * LANES)
            for a in range(b + 1, terms):
                later = load(slopes, (tile * terms + a) * LANES)
                slope = slope - load(factor, (a * size + b) * LANES) * later
            store(slopes, (tile * terms + b) * LANES, slope)


@exact_kernel
def _measure(moments: Moments, scratch: _Scratch, pairs: Pairs) -> None:
    """Fill `rows`, `gain` and `fault` of every pair."""
    sums, place, factor, scaled = moments.sums, moments.place, scratch.factor, scratch.scaled
    floors, rows, gain, fault = scratch.floors, pairs.rows, pairs.gain, pairs.fault
    count, tiles, size = sums.shape[1], sums.shape[2], len(place)
    last = size - 1
    for target in range(count):
        for tile in range(tiles):
            _unpack(sums, target * tiles + tile, place, scaled, floors)
            _factorise(factor, scaled, floors, plain_int(0), size)
            explained = kept = spread(0.0)
            for b in range(size // 2, last):
                at = (last * size + b) * LANES
                explained = explained + load(scaled, at) * load(factor, at)
                kept = kept + load(factor, (b * size + b) * LANES)
            # The upper triangle is free.
            store(scaled, LANES, explained)
            store(scaled, 2 * LANES, kept)
            for lane in range(min(LANES, count - tile * LANES)):
                source, weight = tile * LANES + lane, scaled[0, 0, lane]
                if not weight > _FADED_WEIGHT:
                    rows[target, source] = 0.0
                    if weight > 0:
                        clear_pair(sums, source, target)
                    continue
                rows[target, source] = weight * (weight / sums[PLAIN, target, tile, 0, lane])
                drop, full = scaled[0, 1, lane], scaled[last, last, lane]
                gain[target, source] = drop / max(full, drop / MAX_RATIO)
                if not drop + full > floors[last, lane]:
                    fault[target, source] = PREDICTABLE
                else:
                    fault[target, source] = 0 if scaled[0, 2, lane] > 0 else REDUNDANT


@exact_kernel
def _confirm(moments: Moments, scratch: _Scratch, pairs: Pairs) -> None:
    """Fill `score` for the pairs that are crossing: s' V^-1 s, s = sum e r and V = sum e^2 r r'.

    r is the source's lags less their projection on the constant and the target's lags.
    """
    sums, place, factor, scaled = moments.sums, moments.place, scratch.factor, scratch.scaled
    robust, floors = scratch.robust, scratch.floors
    count, tiles, size = sums.shape[1], sums.shape[2], len(place)
    last, own, stride = size - 1, size // 2, size * LANES
    for target in range(count):
        for tile in range(tiles):
            crossing = False
            for lane in range(LANES):
                crossing |= pairs.bar[target, tile * LANES + lane] > 0
            if not crossing:
                continue
            _unpack(sums, target * tiles + tile, place, scaled, floors)
            _factorise(factor, scaled, floors, plain_int(0), last)
            _unpack(sums, (count + target) * tiles + tile, place, robust, floors)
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
            store(robust, last * stride + last * LANES, spread(0.0))
            _factorise(factor, robust, floors, own, size)
            score = spread(0.0) - load(robust, last * stride + last * LANES)
            store(pairs.score, (target * tiles + tile) * LANES, score)
