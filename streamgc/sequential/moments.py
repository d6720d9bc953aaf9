"""Weighted lagged moments of every pair: how they are stored, cleared and re-centred.

These are the sums of equations 22 and 23 of Devendra, Chopra and Appaiah (2023), recursive least
squares in information form. A pair has sums of products of (1, target lags, source lags, target),
over the rows where both its channels are present. The guard has a second set: the same products
weighted by the squared residual e^2 of the target on its own past, with e in the target's place.

A pair's sums lie in three blocks: the target with itself, the target with the source, and the
source with itself. A record holds one target's pairs with a tile of LANES sources. While its
channels have the same gaps, a record shares whatever involves one channel alone with that channel's
`own` sums, and its own room for them is not touched. Otherwise it is `apart`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamgc.moved import moved_names
from streamgc.sequential.intake import FADED_AFTER, padded
from streamgc.sequential.lanes import LANES, item, load, load_one, store
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import part

PLAIN, GUARD = 0, 1
_ROUNDING = 1e-10  # Two sums over the same rows agree to this.


class Moments(NamedTuple):
    """The sums, where each lies, and room for the rows that are being added.

    Attributes:
        sums: flat. Element e of a set, for record tile K + target, starts at
            `starts[set, e] + record strides[e]`. Element 0 is the sum of squared weights.
        own: (sets, tiles, elements of the first block, LANES), each channel over its own rows.
        apart: (K targets, tiles), the rows until a record's odd gaps have faded; 0 if it shares.
        place: `place[a, b]` is the element that holds the product of variables a and b.
        cells: each element's offset in a square of variables, (2 order + 2, 2 order + 2, LANES).
            That is in the lower triangle, but for element 0, which is at [0, 3].
        mirror: for an element of the plain set that involves the source alone, the element of
            `own` that equals it; else 0.
        plain: (tiles, order + 2, rows, LANES), the targets' unweighted variables.
        left: (tiles, features, rows, LANES), the targets' weighted variables and their products.
        right: (tiles, features, rows, LANES), the sources' variables and their products.
        totals: (tiles, elements of the first block, LANES), what the rows add to a set of `own`.
        edges: flat (2, K targets, order, LANES), what they add to two edges of a cross block.
        weights: the powers of the decay.
        decays: (3,), over these rows.
        own_rows, cross_rows, source_rows, last_rows, lag_rows: for each row of the matrix product
            that gives a block or an edge, its offset in `left` and its decay: 1 if it holds the
            last variable, 2 for squared weights, else 0.
    """

    sums: Floats
    starts: Ints
    strides: Ints
    own: Floats
    apart: Floats
    place: Ints
    cells: Ints
    mirror: Ints
    plain: Floats
    left: Floats
    right: Floats
    totals: Floats
    edges: Floats
    weights: Floats
    decays: Floats
    own_rows: Ints
    cross_rows: Ints
    source_rows: Ints
    last_rows: Ints
    lag_rows: Ints


def _block_sizes(order: int) -> tuple[int, int, int]:
    return 1 + (order + 2) * (order + 3) // 2, (order + 2) * order, order * (order + 1) // 2


def _shapes(count: int, settings: Settings) -> list[tuple[int, ...]]:
    """Of `sums`, `own`, `totals`, `plain`, `left` and `right`."""
    p, tiles, sets = settings.order, padded(count) // LANES, 1 + settings.guard
    own, cross, source = _block_sizes(p)
    return [
        (sets * tiles * count * (own + cross + source) * LANES,),
        (sets, tiles, own, LANES),
        (tiles, own, LANES),
        *((tiles, n, settings.room, LANES) for n in (p + 2, p + 2 + own, 1 + p + source)),
    ]


def moments_bytes(count: int, settings: Settings) -> int:
    """The most room that `new_moments` takes."""
    return 8 * sum(math.prod(shape) for shape in _shapes(count, settings))


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size].reshape(shape)


def new_moments(count: int, settings: Settings) -> Moments:
    """Empty moments for `count` channels."""
    p, sizes = settings.order, np.array(_block_sizes(settings.order))
    sums, own, totals, plain, left, right = map(aligned_zeros, _shapes(count, settings))
    of_target, of_source = np.r_[: p + 1, 2 * p + 1], np.arange(p + 1, 2 * p + 1)
    own_a, own_b = np.tril_indices(p + 2)
    source_a, source_b = np.tril_indices(p)
    first = np.r_[of_target[own_a], np.repeat(of_target, p), of_source[source_a]]
    second = np.r_[of_target[own_b], np.tile(of_source, p + 2), of_source[source_b]]
    place = np.zeros((2 * p + 2, 2 * p + 2), np.int64)
    place[first, second] = place[second, first] = 1 + np.arange(len(first))
    mirror = np.zeros(sizes.sum(), np.int64)
    mirror[place[np.ix_(np.r_[0, of_source], of_source)]] = place[: p + 1, 1 : p + 1]

    records, before = len(plain) * count, np.repeat(np.cumsum(sizes) - sizes, sizes)
    starts = np.arange(len(own))[:, None] * sizes.sum() * records + before * (records - 1)

    def table(features: Ints, decay: Ints) -> Ints:
        target = np.arange(count)[:, None]
        feature = (target // LANES * left.shape[1] + features) * left.shape[2] * LANES
        columns = np.broadcast_arrays(feature + target % LANES, decay)
        return np.stack(columns, axis=-1).reshape(-1, 2).astype(np.int64)

    variables = np.arange(p + 2)
    return Moments(
        sums,
        (starts + np.arange(sizes.sum())) * LANES,
        np.repeat(sizes, sizes) * LANES,
        own,
        np.zeros((count, len(plain))),
        place,
        np.r_[3, np.maximum(first, second) * len(place) + np.minimum(first, second)] * LANES,
        mirror,
        plain,
        left,
        right,
        totals,
        aligned_zeros((2 * count * p * LANES,)),
        settings.decay ** np.arange(settings.room + 1.0),
        np.zeros(3),
        table(p + 2 + np.arange(sizes[0]), np.r_[2, own_a == p + 1]),
        table(variables, variables == p + 1),
        table(variables[:1], variables[:1]),
        table(variables[-1:], variables[:1]),
        table(variables[1:-1], variables[:1]),
    )


def blocks(moments: Moments) -> list[list[Floats]]:
    """Views of `sums`, [set][block], each (tiles, K targets, elements, LANES)."""
    count, tiles = moments.apart.shape
    sizes = _block_sizes(len(moments.place) // 2 - 1)
    ends = np.cumsum(sizes[:-1]) * tiles * count * LANES
    return [
        [view.reshape(tiles, count, n, LANES) for view, n in zip(views, sizes, strict=True)]
        for views in (np.split(sums, ends) for sums in np.split(moments.sums, len(moments.own)))
    ]


def _positions(moments: Moments, sources: Ints, target: int) -> Ints:
    records = sources // LANES * len(moments.apart) + target
    return moments.starts + (records[:, None] * moments.strides + sources[:, None] % LANES)[:, None]


def read_pairs(moments: Moments, sources: Ints, target: int) -> Floats:
    """(sources, sets, elements): all the sums of some pairs, shared or not."""
    sums = moments.sums[_positions(moments, sources, target)]
    shared, mirrored = moments.apart[target, sources // LANES] == 0, np.flatnonzero(moments.mirror)
    sums[shared, :, : moments.own.shape[2]] = moments.own[:, target // LANES, :, target % LANES]
    of_sources = moments.own[PLAIN, sources[shared] // LANES, :, sources[shared] % LANES]
    sums[np.flatnonzero(shared)[:, None], PLAIN, mirrored] = of_sources[:, moments.mirror[mirrored]]
    return sums


def write_pairs(moments: Moments, sources: Ints, target: int, sums: Floats) -> None:
    """Store what `read_pairs` gives. The target's pair with itself sets its `own` sums."""
    moments.sums[_positions(moments, sources, target)] = sums
    for itself in sums[sources == target]:
        moments.own[:, target // LANES, :, target % LANES] = itself[:, : moments.own.shape[2]]


def adopt(moments: Moments, settings: Settings, read: Callable[[int], Floats]) -> None:
    """Fill empty moments from `read(target)`, as `read_pairs` gives them; share where they can."""
    sources = np.arange(len(moments.apart))
    for target in sources.tolist():
        write_pairs(moments, sources, target, read(target))
    for target in sources.tolist():
        kept = moments.sums[_positions(moments, sources, target)]
        alike = np.isclose(read_pairs(moments, sources, target), kept, _ROUNDING, 0)
        moments.apart[target, sources[~alike.all(axis=(1, 2))] // LANES] = fading_time(settings)


@part
def fading_time(settings: Settings) -> float:
    """The rows for which a gap keeps a record apart."""
    return FADED_AFTER * settings.memory


@part
def position(moments: Moments, which: int, element: int, target: int, tile: int) -> int:
    """Where in `sums` a record has room for an element."""
    record = tile * len(moments.apart) + target
    start = item(moments.starts, which * len(moments.strides) + element)
    return int(start + record * item(moments.strides, element))


@part
def set_apart(moments: Moments, target: int, tile: int, rows: float) -> None:
    """Give a record its own copy of what it shares, and keep it apart for `rows` or more."""
    own, mirror = moments.own, moments.mirror
    for which in range(len(own) if moments.apart[target, tile] == 0 else 0):
        for e in range(len(mirror)):
            at, size = position(moments, which, e, target, tile), own.shape[2]
            if e < size:
                of_target = ((which * own.shape[1] + target // LANES) * size + e) * LANES
                store(moments.sums, at, load_one(own, of_target + target % LANES))
            elif which == PLAIN and mirror[e]:
                store(moments.sums, at, load(own, (tile * size + mirror[e]) * LANES))
    moments.apart[target, tile] = max(moments.apart[target, tile], rows)


@part
def clear_pair(moments: Moments, source: int, target: int, settings: Settings) -> None:
    """Forget one pair's past."""
    tile, lane = source // LANES, source % LANES
    set_apart(moments, target, tile, fading_time(settings))
    for which in range(len(moments.own)):
        for element in range(len(moments.mirror)):
            moments.sums[position(moments, which, element, target, tile) + lane] = 0.0
            if source == target and element < moments.own.shape[2]:
                moments.own[which, tile, element, lane] = 0.0


@part
def follow_shifts(moments: Moments, shifts: Floats) -> None:
    """Rewrite the sums as if `shifts` (K,) had always been taken off the channels."""
    count, own = len(shifts), moments.own
    for target in range(count):
        for tile in range(own.shape[1]):
            copied = False
            for source in range(tile * LANES, min(count, (tile + 1) * LANES)):
                if shifts[target] != 0 or shifts[source] != 0:
                    if not copied:
                        set_apart(moments, target, tile, 0.0)
                    copied = True
                    _shift_pair(moments, source, target, shifts)
    for i in range(count):
        for which in range(len(own) if shifts[i] != 0 else 0):
            for element in range(own.shape[2]):
                at = position(moments, which, element, i, i // LANES) + i % LANES
                own[which, i // LANES, element, i % LANES] = moments.sums[at]


@part
def _shift_pair(moments: Moments, source: int, target: int, shifts: Floats) -> None:
    sums, place, last = moments.sums, moments.place, len(moments.place) - 1
    tile, lane = source // LANES, source % LANES
    for which in range(len(moments.own)):
        for a in range(1, last if which == GUARD else last + 1):
            shift = shifts[source] if last // 2 < a < last else shifts[target]
            # The square is shifted twice: before and after its product with the constant is.
            for step in range(last + 2):
                b = step - 1 if step else a
                at = position(moments, which, place[a, b], target, tile) + lane
                by = position(moments, which, place[0, b], target, tile) + lane
                sums[at] -= shift * sums[by]


__getattr__ = moved_names("streamgc.sequential.accumulation", "lay_out accumulate")
