"""Adds a buffer of rows to the moments: each block of the sums is one matrix product."""

from streamgc.sequential.intake import Intake
from streamgc.sequential.lanes import LANES, item, load, load_one, prefetch, spread, store
from streamgc.sequential.moments import GUARD, PLAIN, Moments, fading_time, position, set_apart
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import part

_EACH_TILE = 0  # For `columns`: the first feature of every tile, which is 1 where a source counts.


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
def add_channels(moments: Moments, which: int, rows: int, products: bool, slopes: Floats) -> None:
    """Fill `left`, `totals` and `decays` for one set, and add the totals to `own`.

    `slopes` is (tiles, order + 1, LANES): each channel's fit on its own past, for the guard's
    residuals. Each row's `products` are kept only for the sake of records that are apart.
    """
    plain, left, weights, own = moments.plain, moments.left, moments.weights, moments.own
    order, span, size = plain.shape[1] - 2, plain.shape[2] * LANES, own.shape[2]
    # Sums weighted by e^2 carry squared weights, so they decay twice as fast as those with e.
    decays, once = moments.decays, weights[rows]
    decays[0], decays[1], decays[2] = once * once if which == GUARD else once, once, once * once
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
            at, kept = (
                ((which * len(plain) + tile) * size + e) * LANES,
                item(moments.own_rows, 2 * e + 1),
            )
            added = load(moments.totals, (tile * size + e) * LANES)
            store(own, at, load(own, at) * load_one(decays, kept) + added)


@part
def accumulate(moments: Moments, which: int, rows: int, steady: bool, any_apart: bool) -> None:
    """Decay one set of the pairs' sums, and add the rows that `add_channels` has prepared."""
    sums, edges, order = moments.sums, moments.edges, moments.plain.shape[1] - 2
    products = order * (order + 1) // 2
    for tile in range(len(moments.plain)):
        given = tile * moments.right.shape[1]
        at = position(moments, which, moments.own.shape[2], 0, tile)
        if steady and which == PLAIN:
            _multiply(moments, edges, 0, moments.last_rows, given + 1, order, rows)
            _multiply(moments, edges, len(edges) // 2, moments.lag_rows, given + 1, 1, rows)
            _follow_diagonals(moments, at, given, rows)
        else:
            _multiply(moments, sums, at, moments.cross_rows, given + 1, order, rows)
        if which == GUARD or (any_apart and not steady):
            at = position(moments, which, len(moments.mirror) - products, 0, tile)
            column = given + order + 1
            _multiply(moments, sums, at, moments.source_rows, column, products, rows)
        if any_apart and steady:
            _add_totals(moments, which, tile)
    if any_apart and not steady:
        at = position(moments, which, 0, 0, 0)
        _multiply(moments, sums, at, moments.own_rows, 0, _EACH_TILE, rows)


@part
def _add_totals(moments: Moments, which: int, tile: int) -> None:
    """In a steady buffer, a record that is apart gains its channels' totals, or nothing."""
    sums, totals, mirror, size = moments.sums, moments.totals, moments.mirror, moments.own.shape[2]
    decays, plain = moments.decays, moments.plain
    is_source = load(moments.right, tile * moments.right.shape[1] * plain.shape[2] * LANES)
    for target in range(len(moments.apart)):
        if moments.apart[target, tile] > 0:
            first = position(moments, which, 0, target, tile)
            given = target // LANES * size * LANES + target % LANES
            for e in range(size):
                kept = load(sums, first + e * LANES) * load_one(
                    decays, item(moments.own_rows, 2 * e + 1)
                )
                added = load_one(totals, given + e * LANES) * is_source
                store(sums, first + e * LANES, kept + added)
            is_target = spread(plain[target // LANES, 0, 0, target % LANES])
            for e in range(size, len(mirror) if which == PLAIN else 0):
                if item(mirror, e):
                    at = position(moments, which, e, target, tile)
                    added = load(totals, (tile * size + item(mirror, e)) * LANES) * is_target
                    store(sums, at, load(sums, at) * load_one(decays, 0) + added)


@part
def _follow_diagonals(moments: Moments, first: int, given: int, rows: int) -> None:
    """Add a steady buffer to a tile's plain cross block, of which `edges` holds two edges.

    The sum for lags (a + 1, b + 1) is that for (a, b), less its newest term and with one older.
    That takes 2 order sums over the rows instead of order (order + 1). `edges` is left as zeros.
    """
    sums, left, right, edges = moments.sums, moments.left, moments.right, moments.edges
    order, span = moments.plain.shape[1] - 2, right.shape[2] * LANES
    decay, undo = spread(moments.weights[rows]), spread(1 / moments.weights[1])
    newest, row, given = (rows - 1) * LANES, order * LANES, given * span
    for target in range(len(moments.apart)):
        ours, edge = item(moments.source_rows, 2 * target), target * row
        block, lags = first + target * (order + 2) * row, len(edges) // 2 + edge
        for b in range(order):
            at = block + (order + 1) * row + b * LANES
            store(sums, at, load(sums, at) * decay + load(edges, edge + b * LANES))
            prefetch(sums, at + 2 * (order + 2) * row)
        lost = load_one(left, ours + (order + 1) * span + newest) * undo
        for a in range(1, order + 1):
            gained, at = load_one(left, ours + a * span), block + a * row
            total, of_source = load(edges, lags + (a - 1) * LANES), given + span
            store(edges, lags + (a - 1) * LANES, spread(0.0))
            for b in range(0, row, LANES):
                store(sums, at + b, load(sums, at + b) * decay + total)
                prefetch(sums, at + b + 2 * (order + 2) * row)
                above = load(edges, edge + b)
                store(edges, edge + b, total if a < order else spread(0.0))
                total = above * undo - lost * load(right, of_source + newest)
                of_source += span
                total = total + gained * load(right, of_source)
            lost = load_one(left, ours + a * span + newest) * undo


@part
def _multiply(
    moments: Moments,
    sums: Floats,
    first: int,
    table: Ints,
    column: int,
    columns: int,
    rows: int,
) -> None:
    """sums = decay * sums + left' right from `first` on, with `columns` features from `column` on.

    The table's rows go six at a time, which fills the registers; the last may be repeated, and is
    then written twice alike.
    """
    left, right, decays = moments.left, moments.right, moments.decays
    span, size, last = right.shape[2] * LANES, columns * LANES, len(table) - 1
    out_step, ahead_step, given_step = LANES, 6 * LANES, span
    if columns == _EACH_TILE:
        out_step = ahead_step = len(table) * LANES
        size, columns, given_step = LANES, len(right), right.shape[1] * span
    for r0 in range(0, last + 1, 6):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        r4, r5 = min(r0 + 4, last), min(r0 + 5, last)
        a0, a1, a2 = item(table, 2 * r0), item(table, 2 * r1), item(table, 2 * r2)
        a3, a4, a5 = item(table, 2 * r3), item(table, 2 * r4), item(table, 2 * r5)
        d0, d1, d2 = item(table, 2 * r0 + 1), item(table, 2 * r1 + 1), item(table, 2 * r2 + 1)
        d3, d4, d5 = item(table, 2 * r3 + 1), item(table, 2 * r4 + 1), item(table, 2 * r5 + 1)
        for k in range(columns):
            out, given = first + k * out_step, column * span + k * given_step
            ahead = first + (r0 + 12) * size + k * ahead_step
            for later in range(0, 6 * LANES, LANES):
                prefetch(sums, ahead + later)
            c0 = load(sums, out + r0 * size) * load_one(decays, d0)
            c1 = load(sums, out + r1 * size) * load_one(decays, d1)
            c2 = load(sums, out + r2 * size) * load_one(decays, d2)
            c3 = load(sums, out + r3 * size) * load_one(decays, d3)
            c4 = load(sums, out + r4 * size) * load_one(decays, d4)
            c5 = load(sums, out + r5 * size) * load_one(decays, d5)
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
