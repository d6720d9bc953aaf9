"""Adds a buffer of rows to the moments: each block of the sums is one matrix product."""

from streamgc.sequential.intake import Intake
from streamgc.sequential.lanes import LANES, load, load_one, prefetch, spread, store
from streamgc.sequential.moments import GUARD, PLAIN, Moments, fading_time, position, set_apart
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import part


@part
def follow_gaps(moments: Moments, intake: Intake, settings: Settings) -> bool:
    """Set apart the records of channels that lack a row which another has; let faded ones share.

    Returns whether the buffer is steady: no gap starts or ends in it.
    """
    rows, as_target, as_source = intake.clock[0].ready, intake.as_target, intake.as_source
    apart, count, steady = moments.apart, len(moments.apart), True
    for target in range(count):
        for tile in range(apart.shape[1]):
            apart[target, tile] = max(apart[target, tile] - rows, 0.0)
    for i in range(count):
        odd = False
        for t in range(rows):
            steady &= (as_target[t, i] == as_target[0, i]) & (as_source[t, i] == as_source[0, i])
            other = 0
            while as_target[t, i] == 0 and other < count and not odd:
                odd, other = as_target[t, other] > 0, other + 1
        for other in range(count if odd else 0):
            set_apart(moments, other, i // LANES, fading_time(settings) + rows)
            set_apart(moments, i, other // LANES, fading_time(settings) + rows)
    return steady


@part
def lay_out(moments: Moments, intake: Intake, order: int) -> None:
    """Fill `plain` and `right` from the buffer."""
    rows, width = intake.clock[0].ready, intake.values.shape[1]
    plain, right, values = moments.plain, moments.right, intake.values
    span = plain.shape[2] * LANES
    for tile in range(len(plain)):
        target, source = tile * plain.shape[1] * span, tile * right.shape[1] * span
        for t in range(rows):
            here, step = t * width + tile * LANES, t * LANES
            is_target, is_source = load(intake.as_target, here), load(intake.as_source, here)
            store(plain, target + step, is_target)
            store(right, source + step, is_source)
            now = load(values, here + order * width)
            store(plain, target + (order + 1) * span + step, now * is_target)
            out = source + (order + 1) * span + step
            for a in range(1, order + 1):
                value = load(values, here + (order - a) * width)
                store(plain, target + a * span + step, value * is_target)
                store(right, source + a * span + step, value * is_source)
                for b in range(1, a + 1):
                    store(right, out, value * load(right, source + b * span + step))
                    out += span


@part
def _decays(moments: Moments, which: int, rows: int) -> tuple[float, float, float]:
    """Sums weighted by e^2 carry squared weights, so they decay twice as fast as those with e."""
    once = moments.weights[rows]
    return once * once if which == GUARD else once, once, once * once


@part
def add_channels(moments: Moments, which: int, rows: int, products: bool, slopes: Floats) -> None:
    """Fill `left` and `totals` for one set, and add the totals to `own`.

    `slopes` is (tiles, order + 1, LANES): each channel's fit on its own past, for the guard's
    residuals. Each row's `products` are kept only for the sake of records that are apart.
    """
    plain, left, weights, own = moments.plain, moments.left, moments.weights, moments.own
    order, span, size = plain.shape[1] - 2, plain.shape[2] * LANES, own.shape[2]
    decays = _decays(moments, which, rows)
    for tile in range(len(plain)):
        given, made = tile * plain.shape[1] * span, tile * left.shape[1] * span
        out, total = made + (order + 2) * span, spread(0.0)
        for t in range(rows):
            at, weight = given + t * LANES, load_one(weights, rows - 1 - t)
            square = weight * weight * load(plain, at)
            store(left, out + t * LANES, square)
            total = total + square
            last = load(plain, at + (order + 1) * span)
            for a in range(order + 1 if which == GUARD else 0):
                slope = load(slopes, (tile * (order + 1) + a) * LANES)
                last = last - slope * load(plain, at + a * span)
            last = last * weight
            if which == GUARD:
                weight = last * last
            for a in range(order + 1):
                store(left, made + a * span + t * LANES, weight * load(plain, at + a * span))
            store(left, made + (order + 1) * span + t * LANES, last)
        element = tile * size * LANES
        store(moments.totals, element, total)
        for a in range(order + 2):
            for b in range(a + 1):
                out, element = out + span, element + LANES
                first, second, total = made + a * span, given + b * span, spread(0.0)
                for t in range(rows):
                    step = t * LANES
                    product = load(left, first + step) * load(plain, second + step)
                    total = total + product
                    if products:
                        store(left, out + step, product)
                store(moments.totals, element, total)
        for e in range(size):
            at, kept = ((which * len(plain) + tile) * size + e) * LANES, moments.own_rows[e, 1]
            added = load(moments.totals, (tile * size + e) * LANES)
            store(own, at, load(own, at) * spread(decays[kept]) + added)


@part
def accumulate(moments: Moments, which: int, rows: int, steady: bool, any_apart: bool) -> None:
    """Decay one set of the pairs' sums, and add the rows that `add_channels` has prepared."""
    order, own = moments.plain.shape[1] - 2, moments.own.shape[2]
    products = order * (order + 1) // 2
    for tile in range(len(moments.plain)):
        if steady and which == PLAIN:
            _multiply_diagonals(moments, tile, rows)
        else:
            _multiply(moments, which, own, tile, moments.cross_rows, 1, order, rows)
        if which == GUARD or (any_apart and not steady):
            first = len(moments.mirror) - products
            _multiply(moments, which, first, tile, moments.source_rows, order + 1, products, rows)
        if any_apart and steady:
            _add_totals(moments, which, tile, rows)
        elif any_apart:
            _multiply(moments, which, 0, tile, moments.own_rows, 0, 1, rows)


@part
def _add_totals(moments: Moments, which: int, tile: int, rows: int) -> None:
    """In a steady buffer, a record that is apart gains its channels' totals, or nothing."""
    sums, totals, mirror, size = moments.sums, moments.totals, moments.mirror, moments.own.shape[2]
    decays, plain = _decays(moments, which, rows), moments.plain
    is_source = load(moments.right, tile * moments.right.shape[1] * plain.shape[2] * LANES)
    for target in range(len(moments.apart)):
        if moments.apart[target, tile] > 0:
            first = position(moments, which, 0, target, tile)
            given = target // LANES * size * LANES + target % LANES
            for e in range(size):
                kept = load(sums, first + e * LANES) * spread(decays[moments.own_rows[e, 1]])
                added = load_one(totals, given + e * LANES) * is_source
                store(sums, first + e * LANES, kept + added)
            is_target = spread(plain[target // LANES, 0, 0, target % LANES])
            for e in range(size, len(mirror) if which == PLAIN else 0):
                if mirror[e]:
                    at = position(moments, which, e, target, tile)
                    added = load(totals, (tile * size + mirror[e]) * LANES) * is_target
                    store(sums, at, load(sums, at) * spread(decays[0]) + added)


@part
def _multiply_diagonals(moments: Moments, tile: int, rows: int) -> None:
    """The plain cross block of a steady buffer, from 2 order sums instead of order (order + 1).

    The sum for lags (a + 1, b + 1) is that for (a, b), less its newest term and with one older.
    Targets go four at a time; the last may be repeated, and is then written twice alike.
    """
    sums, left, right, table = moments.sums, moments.left, moments.right, moments.source_rows
    order, span, last = moments.plain.shape[1] - 2, right.shape[2] * LANES, len(table) - 1
    decay, undo = spread(moments.weights[rows]), spread(1 / moments.weights[1])
    newest, record = (rows - 1) * LANES, (order + 2) * order * LANES
    first = position(moments, PLAIN, moments.own.shape[2], 0, tile)
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a0, a1, a2, a3 = table[j, 0], table[j1, 0], table[j2, 0], table[j3, 0]
        s0, s1, s2, s3 = j * record, j1 * record, j2 * record, j3 * record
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
                out = first + (variable * order + b - 1) * LANES
                for later in range(4, 8):
                    prefetch(sums, out + (j + later) * record)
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


@part
def _multiply(
    moments: Moments,
    which: int,
    element: int,
    tile: int,
    table: Ints,
    column: int,
    columns: int,
    rows: int,
) -> None:
    """block = decay * block + left' right, for the block that starts at `element`, in one tile.

    `columns` features of the sources are used, from `column` on. The table's rows go six at a time,
    which fills the registers; the last may be repeated, and is then written twice alike.
    """
    sums, left, right = moments.sums, moments.left, moments.right
    span, size, last = right.shape[2] * LANES, columns * LANES, len(table) - 1
    first, decays = position(moments, which, element, 0, tile), _decays(moments, which, rows)
    for r0 in range(0, last + 1, 6):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        r4, r5 = min(r0 + 4, last), min(r0 + 5, last)
        a0, a1, a2 = table[r0, 0], table[r1, 0], table[r2, 0]
        a3, a4, a5 = table[r3, 0], table[r4, 0], table[r5, 0]
        d0, d1, d2 = decays[table[r0, 1]], decays[table[r1, 1]], decays[table[r2, 1]]
        d3, d4, d5 = decays[table[r3, 1]], decays[table[r4, 1]], decays[table[r5, 1]]
        for k in range(columns):
            out, given = first + k * LANES, (tile * right.shape[1] + column + k) * span
            for later in range(6):
                prefetch(sums, first + (r0 + 12) * size + (6 * k + later) * LANES)
            c0 = load(sums, out + r0 * size) * spread(d0)
            c1 = load(sums, out + r1 * size) * spread(d1)
            c2 = load(sums, out + r2 * size) * spread(d2)
            c3 = load(sums, out + r3 * size) * spread(d3)
            c4 = load(sums, out + r4 * size) * spread(d4)
            c5 = load(sums, out + r5 * size) * spread(d5)
            for t in range(rows):
                step = t * LANES
                value = load(right, given + step)
                c0 = c0 + load_one(left, a0 + step) * value
                c1 = c1 + load_one(left, a1 + step) * value
                c2 = c2 + load_one(left, a2 + step) * value
                c3 = c3 + load_one(left, a3 + step) * value
                c4 = c4 + load_one(left, a4 + step) * value
                c5 = c5 + load_one(left, a5 + step) * value
            store(sums, out + r0 * size, c0)
            store(sums, out + r1 * size, c1)
            store(sums, out + r2 * size, c2)
            store(sums, out + r3 * size, c3)
            store(sums, out + r4 * size, c4)
            store(sums, out + r5 * size, c5)
