"""When a channel's level last shifted: abruptly, for good or for a while, and seldom.

A stretch is cut into blocks, whose means are fitted as a first-order autoregression about one
level, and about a second level over the interval that suits best.
"""

import math

import numpy as np

from streamgc.channels.kinds import STEPWISE_SHARE
from streamgc.sequential.intake import BLOCK, BLOCKS, RECENT_ROWS, Intake
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import driver, part

# Stretches end now, and double in length from this one to all that is kept.
_SHORTEST_STRETCH = 128
_MOST_POINTS, _FEWEST_POINTS, _SHORTEST_LEVEL = 512, 16, 3
# Twice the log of the likelihood ratio for a second level. Gaussian noise seldom gives 25.
_EVIDENCE = 32.0
# Welch's t, squared, between the two levels. It tells a shift from a burst.
_SEPARATION = 16.0
# A reading within so many points of a shift, and so many deviations from a level, is not at it.
_NEAR, _SURE = 16, 4.0


def find_shifts(intake: Intake, columns: Ints) -> None:
    """Bring `shifted_at` up to date for these columns."""
    now, work = int(intake.clock["samples"][0]), np.empty((4, _MOST_POINTS + 1))
    _find_shifts(intake.channels, intake.recent, intake.means, now, columns, work)


def leads(intake: Intake, first: Ints, second: Ints) -> Bools:
    """Whether each `first` column had just left its level while the `second` had yet to follow."""
    left_at, short_at = intake.channels["left_at"][first], intake.channels["short_at"][second]
    return np.asarray((left_at > 0) & (left_at <= short_at) & (short_at < left_at + 2 * _NEAR))


@driver
def _find_shifts(
    channels: np.ndarray, recent: Floats, means: Floats, now: int, columns: Ints, work: Floats
) -> None:
    """Search the shortest stretch always, and each other when an eighth of it is new."""
    for i in columns:
        channel, span = channels[i], _SHORTEST_STRETCH
        # A channel that moves in steps has no shifts: those are its signal.
        while channel.changes > STEPWISE_SHARE * channel.seen and span <= BLOCK * BLOCKS:
            ring, unit = (recent, 1) if span <= RECENT_ROWS else (means, BLOCK)
            end, since = now // unit, now - channel.shifted_at
            size = max(span // unit // _MOST_POINTS, 1)
            first = end - min(min(span, since) // unit, len(ring) - 1) // size * size
            if span == _SHORTEST_STRETCH or 8 * now // span > 8 * channel.searched_at // span:
                count = _gather(ring, i, first, end, size, work)
                point = _last_shift(work, count, unit * size > 1) if count >= _FEWEST_POINTS else 0
                if point:
                    channel.shifted_at = int(work[3, point]) * unit
                    channel.left_at = int(work[1, 0]) if unit * size == 1 else 0
                    channel.short_at = int(work[1, 1]) if unit * size == 1 else 0
            span = 2 * span if span < since else BLOCK * BLOCKS + 1
        channel.searched_at = now


@part
def _gather(ring: Floats, column: int, first: int, end: int, size: int, work: Floats) -> int:
    """Count the blocks that have readings.

    Rows 0, 1 and 3 of `work` get their centred means, the running total of those, and their starts.
    """
    count, mean = 0, 0.0
    for start in range(first, end, size):
        total, known = 0.0, 0
        for row in range(start, start + size):
            value = ring[row % len(ring), column]
            if not math.isnan(value):
                total, known = total + value, known + 1
        if known:
            work[0, count], work[3, count] = total / known, start
            count, mean = count + 1, mean + total / known
    work[1, 0] = 0.0
    for t in range(count):
        work[0, t] -= mean / count
        work[1, t + 1] = work[1, t] + work[0, t]
    return count


@part
def _last_shift(work: Floats, count: int, of_means: bool) -> int:
    """The point at which the level last shifted, or 0.

    Row 1 of `work` then starts with two times, each 0 if noise hides it: the first at which the
    channel had surely left the old level, and the last at which it was surely short of the new.
    """
    first, end = _best_interval(work, count)
    total, inside = work[1, end] - work[1, first], end - first
    one, other = total / inside, total / (inside - count)
    spread = squares = 0.0
    for t in range(count):
        level, points = (one, inside) if first <= t < end else (other, count - inside)
        work[2, t] = rest = work[0, t] - level
        spread, squares = spread + rest * rest / (points * (points - 1)), squares + rest * rest
    left = _unexplained(work, 2, count)
    likely = count * math.log(_unexplained(work, 0, count) / left) > _EVIDENCE
    # A few means may agree by chance in a burst, so they are held to Student's t. A true shift
    # then shows in a shorter stretch, which has more points at the new level.
    freedom = min(inside, count - inside) - 1
    least = freedom * math.expm1(_SEPARATION / freedom) if of_means else _SEPARATION
    if not (likely and (one - other) * (one - other) > least * spread):
        return 0
    _remove_drift(work, count)
    if left >= _unexplained(work, 2, count):
        return 0
    point, old, new = (end, one, other) if end < count else (first, other, one)
    sure = _SURE * math.sqrt(squares / count) * abs(new - old)
    sharp = (new - old) * (new - old) > 2 * sure
    work[1, 0] = work[1, 1] = 0.0
    for t in range(max(point - _NEAR, first if end < count else 0), min(point + _NEAR, count)):
        if sharp and (work[0, t] - old) * (new - old) > sure and not work[1, 0]:
            work[1, 0] = work[3, t]
        if (new - work[0, t]) * (new - old) > sure:
            work[1, 1] = work[3, t]
    return point


@part
def _remove_drift(work: Floats, count: int) -> None:
    """Make row 2 row 0 less a cubic. The polynomials are Legendre's, so nearly orthogonal."""
    for degree in range(3):
        along = square = 0.0
        for t in range(count):
            u = (2 * t + 1) / count - 1
            work[1, t] = shape = (u, 3 * u * u - 1, (5 * u * u - 3) * u)[degree]
            along, square = along + shape * work[0, t], square + shape * shape
        for t in range(count):
            work[2, t] = work[2 if degree else 0, t] - along / square * work[1, t]


@part
def _best_interval(work: Floats, count: int) -> tuple[int, int]:
    """The best of a few lengths and places, with each edge then moved in turn."""
    best, fixed, moved, length = 0.0, count, count // 2, 4
    while length < count:
        for first in range(0, count - length, length // 2):
            gain = _gain(work, count, first, first + length)
            if gain > best:
                best, fixed, moved = gain, first, first + length
        length *= 2
    for turn in range(4):
        anchor = moved if turn else count
        for edge in range(count + 1):
            gain = _gain(work, count, anchor, edge)
            if gain > best:
                best, fixed, moved = gain, anchor, edge
        if turn and moved == anchor:
            fixed, moved = moved, fixed
    return min(fixed, moved), max(fixed, moved)


@part
def _gain(work: Floats, count: int, one: int, other: int) -> float:
    """In proportion to what a second level between two edges takes off the sum of squares."""
    total, inside = work[1, one] - work[1, other], abs(one - other)
    if inside < _SHORTEST_LEVEL or count - inside < _SHORTEST_LEVEL:
        return 0.0
    return float(total * total / (inside * (count - inside)))


@part
def _unexplained(work: Floats, row: int, count: int) -> float:
    """A row's SSE on its own first lag."""
    now = both = before = 0.0
    for t in range(1, count):
        value, last = work[row, t], work[row, t - 1]
        now, both, before = now + value * value, both + value * last, before + last * last
    return now - both * (both / before)
