"""Weighted lagged moments of every pair: recursive least squares in information form.

These are equations 22 and 23 of Devendra, Chopra and Appaiah (2023), a buffer at a time. Each
pair has its own sums of products of (1, target lags, source lags, target), over the rows where
both its channels are present. The guard has a second set: the same products weighted by the
squared residual e^2 of the target on its own past, with e in the target's place.

A pair's sums lie in three blocks, each one matrix product of target features with source features:
`own` (the target with itself), `cross`, and `source` (the source with itself).
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc.sequential.intake import Intake, padded
from streamgc.sequential.lanes import LANES, load, load_one, plain_int, prefetch, spread, store
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import exact_kernel

PLAIN, GUARD = 0, 1


class Moments(NamedTuple):
    """`sums` is (sets, K targets, tiles of sources, elements, LANES); the rest is fixed or scratch.

    `place[a, b]` is the element that holds the product of variables a and b. Element 0 holds the
    sum of squared weights. `left` and `right` are (tiles, features, depth, LANES), of targets and
    of sources; `plain` holds the targets' unweighted variables. A row of a `_rows` table describes
    one row of a product: (offset in `left`, offset in a set of `sums`, decay), where decay is
    1 for a row that holds the last variable, 2 for the squared weights and 0 for the others.
    """

    sums: Floats
    place: Ints
    plain: Floats
    left: Floats
    right: Floats
    weights: Floats
    own_rows: Ints
    cross_rows: Ints
    source_rows: Ints
    constant_rows: Ints


def _shapes(count: int, settings: Settings) -> list[tuple[int, ...]]:
    """Of `sums`, `plain`, `left` and `right`."""
    p, tiles = settings.order, padded(count) // LANES
    own, source = 1 + (p + 2) * (p + 3) // 2, p * (p + 1) // 2
    features = (p + 2, p + 2 + own, 1 + 2 * (p + source))
    return [
        (1 + settings.guard, count, tiles, own + (p + 2) * p + source, LANES),
        *((tiles, size, settings.depth, LANES) for size in features),
    ]


def moments_bytes(count: int, settings: Settings) -> int:
    """The room that `new_moments` takes."""
    return 8 * sum(math.prod(shape) for shape in _shapes(count, settings))


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line, so that no load of lanes straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size].reshape(shape)


def new_moments(count: int, settings: Settings) -> Moments:
    """Empty moments for `count` channels."""
    p = settings.order
    sums, plain, left, right = map(aligned_zeros, _shapes(count, settings))
    of_target, of_source = np.r_[: p + 1, 2 * p + 1], np.arange(p + 1, 2 * p + 1)
    own_a, own_b = np.tril_indices(p + 2)
    source_a, source_b = np.tril_indices(p)
    first = np.r_[of_target[own_a], np.repeat(of_target, p), of_source[source_a]]
    second = np.r_[of_target[own_b], np.tile(of_source, p + 2), of_source[source_b]]
    place = np.zeros((2 * p + 2, 2 * p + 2), np.int64)
    place[first, second] = place[second, first] = 1 + np.arange(len(first))

    def table(features: Ints, elements: Ints, decay: Ints) -> Ints:
        target = np.arange(count)[:, None]
        feature = (target // LANES * left.shape[1] + features) * settings.depth * LANES
        element = target * math.prod(sums.shape[2:]) + elements * LANES
        columns = np.broadcast_arrays(feature + target % LANES, element, decay)
        rows = np.stack(columns, axis=-1).reshape(-1, 3)
        # Rows go four at a time; a repeated row is written twice with the same result.
        return np.concatenate([rows, rows[-1:].repeat(-len(rows) % 4, axis=0)]).astype(np.int64)

    own, variables = np.arange(1 + len(own_a)), np.arange(p + 2)
    return Moments(
        sums,
        place,
        plain,
        left,
        right,
        settings.decay ** np.arange(settings.depth + 1.0),
        table(p + 2 + own, own, np.r_[2, own_a == p + 1]),
        table(variables, place[of_target, p + 1], np.r_[[0] * (p + 1), 1]),
        table(variables[:1], place[p + 1, p + 1 : p + 2], variables[:1]),
        table(variables[:1], place[0, p + 1 : p + 2], variables[:1]),
    )


@exact_kernel
def lay_out(moments: Moments, intake: Intake, order: int) -> bool:
    """Fill `plain` and `right` from the buffer. Returns whether no gap starts or ends in it."""
    rows, width = intake.clock[0].buffered, intake.values.shape[1]
    plain, right, values = moments.plain, moments.right, intake.values
    as_target, as_source, weights = intake.as_target, intake.as_source, moments.weights
    span, products = plain.shape[2] * LANES, order * (order + 1) // 2
    for tile in range(len(plain)):
        target, source = tile * plain.shape[1] * span, tile * right.shape[1] * span
        for t in range(rows):
            here, step = t * width + tile * LANES, t * LANES
            is_target, is_source = load(as_target, here), load(as_source, here)
            store(plain, target + step, is_target)
            store(right, source + step, is_source)
            now = load(values, here + order * width)
            store(plain, target + (order + 1) * span + step, now * is_target)
            for lag in range(1, order + 1):
                value = load(values, here + (order - lag) * width)
                store(plain, target + lag * span + step, value * is_target)
                store(right, source + lag * span + step, value * is_source)
        out = source + (order + 1) * span
        for a in range(1, order + 1):
            for b in range(1, a + 1):
                total = spread(0.0)
                for t in range(rows):
                    at = source + t * LANES
                    product = load(right, at + a * span) * load(right, at + b * span)
                    store(right, out + t * LANES, product)
                    total = total + product * load_one(weights, rows - 1 - t)
                store(right, out + products * span, total)
                out += span
        for lag in range(1, order + 1):
            total = spread(0.0)
            for t in range(rows):
                value = load(right, source + lag * span + t * LANES)
                total = total + value * load_one(weights, rows - 1 - t)
            store(right, out + (products + lag - 1) * span, total)
    changes = 0
    for t in range(1, rows):
        for i in range(width):
            changes += (as_target[t, i] != as_target[0, i]) | (as_source[t, i] != as_source[0, i])
    return changes == 0


@exact_kernel
def accumulate(moments: Moments, which: int, rows: int, steady: bool, slopes: Floats) -> None:
    """Decay one set of sums and add the rows laid out.

    `slopes` is (tiles, order + 1, LANES): each channel's fit on its own past, for the guard's
    residuals. When `steady`, the blocks that involve one channel are summed once for all its pairs.
    """
    plain, left, weights = moments.plain, moments.left, moments.weights
    order, span = plain.shape[1] - 2, plain.shape[2] * LANES
    for tile in range(len(plain)):
        given, made = tile * plain.shape[1] * span, tile * left.shape[1] * span
        out, squares = made + (order + 2) * span, spread(0.0)
        for t in range(rows):
            at, weight = given + t * LANES, load_one(weights, rows - 1 - t)
            square = weight * weight * load(plain, at)
            store(left, out + t * LANES, square)
            squares = squares + square
            last = load(plain, at + (order + 1) * span)
            if which == GUARD:
                for a in range(order + 1):
                    slope = load(slopes, (tile * (order + 1) + a) * LANES)
                    last = last - slope * load(plain, at + a * span)
            last = last * weight
            if which == GUARD:
                weight = last * last
            for a in range(order + 1):
                store(left, made + a * span + t * LANES, weight * load(plain, at + a * span))
            store(left, made + (order + 1) * span + t * LANES, last)
        if steady:
            store(left, out, squares)
        for a in range(order + 2):
            for b in range(a + 1):
                out += span
                first, second, total = made + a * span, given + b * span, spread(0.0)
                if steady:
                    for t in range(rows):
                        step = t * LANES
                        total = total + load(left, first + step) * load(plain, second + step)
                    store(left, out, total)
                else:
                    for t in range(rows):
                        step = t * LANES
                        product = load(left, first + step) * load(plain, second + step)
                        store(left, out + step, product)

    # Sums weighted by e^2 carry squared weights, so they decay twice as fast as those holding e.
    once, products = weights[rows], order * (order + 1) // 2
    decays = (once * once if which == GUARD else once, once, once * once)
    sums, right = moments.sums[which], moments.right
    zero, one = plain_int(0), plain_int(1)
    _multiply(sums, moments.own_rows, left, right, zero, one, one if steady else rows, decays)
    # The recursion along diagonals divides by the decay at each step, which must not lose digits.
    if steady and which == PLAIN and rows >= 4 and weights[1] ** order > 0.01:
        _multiply_diagonals(sums, moments.cross_rows, left, right, order, rows, weights)
        for tile in range(len(plain)):
            store(left, tile * left.shape[1] * span, load(plain, tile * plain.shape[1] * span))
        summed = order + 1 + products
        _multiply(sums, moments.source_rows, left, right, summed, products, one, decays)
        _multiply(sums, moments.constant_rows, left, right, summed + products, order, one, decays)
    else:
        _multiply(sums, moments.cross_rows, left, right, one, order, rows, decays)
        _multiply(sums, moments.source_rows, left, right, order + 1, products, rows, decays)


@exact_kernel
def _multiply_diagonals(
    sums: Floats, table: Ints, left: Floats, right: Floats, order: int, rows: int, weights: Floats
) -> None:
    """The cross block of a buffer without gaps, from 2 order sums instead of order (order + 1).

    The sum for lags (a + 1, b + 1) is that for (a, b), less its newest term and with one older.
    """
    span, record, size = right.shape[2] * LANES, sums.shape[2] * LANES, order + 2
    decay, undo, newest = spread(weights[rows]), spread(1 / weights[1]), (rows - 1) * LANES
    last = (len(sums) - 1) * size
    for j in range(0, last + 1, 4 * size):
        j1, j2, j3 = min(j + size, last), min(j + 2 * size, last), min(j + 3 * size, last)
        a0, a1, a2, a3 = table[j, 0], table[j1, 0], table[j2, 0], table[j3, 0]
        s0, s1, s2, s3 = table[j, 1], table[j1, 1], table[j2, 1], table[j3, 1]
        for tile in range(len(right)):
            for diagonal in range(-order, order):
                a, b = max(diagonal + 1, 0), max(-diagonal, 1)
                variable = a if a else order + 1
                ours, given = variable * span, (tile * right.shape[1] + b) * span
                c0 = c1 = c2 = c3 = spread(0.0)
                for t in range(rows):
                    value, at = load(right, given + t * LANES), ours + t * LANES
                    c0 = c0 + load_one(left, a0 + at) * value
                    c1 = c1 + load_one(left, a1 + at) * value
                    c2 = c2 + load_one(left, a2 + at) * value
                    c3 = c3 + load_one(left, a3 + at) * value
                while True:
                    out = tile * record + (variable * order + b - 1) * LANES
                    for i in range(4):
                        prefetch(sums, (s0, s1, s2, s3)[i] + out + record)
                    n0, n1 = load(sums, s0 + out) * decay + c0, load(sums, s1 + out) * decay + c1
                    n2, n3 = load(sums, s2 + out) * decay + c2, load(sums, s3 + out) * decay + c3
                    store(sums, s0 + out, n0)
                    store(sums, s1 + out, n1)
                    store(sums, s2 + out, n2)
                    store(sums, s3 + out, n3)
                    if a == order or b == order:
                        break
                    lost, at = load(right, given + newest), ours + newest
                    a, b, given = a + 1, b + 1, given + span
                    variable, ours, older = a, a * span, load(right, given)
                    c0 = (c0 - load_one(left, a0 + at) * lost) * undo
                    c1 = (c1 - load_one(left, a1 + at) * lost) * undo
                    c2 = (c2 - load_one(left, a2 + at) * lost) * undo
                    c3 = (c3 - load_one(left, a3 + at) * lost) * undo
                    c0 = c0 + load_one(left, a0 + ours) * older
                    c1 = c1 + load_one(left, a1 + ours) * older
                    c2 = c2 + load_one(left, a2 + ours) * older
                    c3 = c3 + load_one(left, a3 + ours) * older


@exact_kernel
def _multiply(
    sums: Floats,
    table: Ints,
    left: Floats,
    right: Floats,
    column: int,
    columns: int,
    length: int,
    decays: tuple[float, float, float],
) -> None:
    """sums = decay * sums + left' right over `length` samples, for `columns` source features."""
    span, record = right.shape[2] * LANES, sums.shape[2] * LANES
    for row in range(0, len(table), 4):
        a0, a1, a2, a3 = table[row, 0], table[row + 1, 0], table[row + 2, 0], table[row + 3, 0]
        s0, s1, s2, s3 = table[row, 1], table[row + 1, 1], table[row + 2, 1], table[row + 3, 1]
        # With many channels the sums outgrow the caches, so the next rows' are sent for early.
        ahead = min(row + 4, len(table) - 4)
        next_rows = table[ahead, 1], table[ahead + 1, 1], table[ahead + 2, 1], table[ahead + 3, 1]
        d0, d1 = decays[table[row, 2]], decays[table[row + 1, 2]]
        d2, d3 = decays[table[row + 2, 2]], decays[table[row + 3, 2]]
        for tile in range(len(right)):
            for k in range(columns):
                out, given = tile * record + k * LANES, (tile * right.shape[1] + column + k) * span
                for i in range(4):
                    prefetch(sums, next_rows[i] + out)
                c0, c1 = load(sums, s0 + out) * spread(d0), load(sums, s1 + out) * spread(d1)
                c2, c3 = load(sums, s2 + out) * spread(d2), load(sums, s3 + out) * spread(d3)
                for t in range(length):
                    step = t * LANES
                    value = load(right, given + step)
                    c0 = c0 + load_one(left, a0 + step) * value
                    c1 = c1 + load_one(left, a1 + step) * value
                    c2 = c2 + load_one(left, a2 + step) * value
                    c3 = c3 + load_one(left, a3 + step) * value
                store(sums, s0 + out, c0)
                store(sums, s1 + out, c1)
                store(sums, s2 + out, c2)
                store(sums, s3 + out, c3)


@exact_kernel
def clear_pair(sums: Floats, source: int, target: int) -> None:
    """Forget one pair's past."""
    for which in range(len(sums)):
        for element in range(sums.shape[3]):
            sums[which, target, source // LANES, element, source % LANES] = 0.0


@exact_kernel
def follow_shifts(moments: Moments, shifts: Floats) -> None:
    """Rewrite the sums as if `shifts` (K,) had always been taken off the channels."""
    place, last = moments.place, len(moments.place) - 1
    for target in range(len(shifts)):
        for source in range(len(shifts)):
            if shifts[target] == 0 and shifts[source] == 0:
                continue
            lane = source % LANES
            for which in range(len(moments.sums)):
                sums = moments.sums[which, target, source // LANES]
                for a in range(1, last if which == GUARD else last + 1):
                    shift = shifts[source] if last // 2 < a < last else shifts[target]
                    sums[place[a, a], lane] -= shift * sums[place[a, 0], lane]
                    for b in range(last + 1):
                        sums[place[a, b], lane] -= shift * sums[place[0, b], lane]
