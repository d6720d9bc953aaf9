"""Finds the rows at which the levels of several channels move together, abruptly and for good."""

from typing import NamedTuple

import numpy as np

from streamgc.channels.kinds import FEWEST_READINGS
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import kernel

_SHORTEST_BLOCK = 4  # Written out in `_suspects`.
_FEWEST_BLOCKS = 16
_GAP = 4.0
"""Two blocks' means must clear the two before by this many mean changes between blocks."""
_SPLIT, _ACROSS = 36.0, 3.0
"""Or one split of all the rows must reach this t^2, with the autocorrelation allowed for; and the
sums of two blocks on either side of it must differ by this many mean changes."""
_LASTING = 4
"""The fewest readings at each level."""
_FIRST, _MEMBER = 24.0, 10.0
"""The chi-squared at which a channel shows a shift; and at which others take part in it, since
the row is then known. Many channels raise the second."""
_ABRUPT = (1, 4, 16)
_SLACK = 5.0
"""Means of `_ABRUPT` rows on either side must show the whole shift, to within this many median
changes of such means. A drift, or a delayed response to another channel, does not."""
_STANDS_OUT = 1.1
"""The change in the channels' sum must be this many times its slack. A random walk's seldom is."""
_PROBES = 128
_SHARP = 1.5
"""A single step of this many times that slack is sharp: five deviations of a Gaussian step."""
_LOOSE_BLOCKS = 64
"""A loose shift is judged on so many block means, whose memory is nearly that of an AR(1)."""
_NEAR = 0.05
"""The share of the rows within which two loose shifts count as one."""
_RAMP = 8
"""A shift may take about twice this many rows, if its channels set off at the same one."""
_BRIEF = 128
"""In fewer rows than this, only a sharp step counts: a slow channel's ordinary swings do not."""
_ROUNDING = 1e-9


class Shift(NamedTuple):
    """The first row at the new levels, and the channels that moved."""

    row: int
    channels: Bools


def shared_shifts(z: Floats, order: int, expected: bool = False) -> list[Shift]:
    """The shifts in standardised (samples, channels) `z`, where NaN is missing.

    One is passed over if a switch moved with it, or any channel did in the `order` rows before:
    that channel may be its cause. Where shifts are `expected`, less evidence will do.
    """
    suspects = np.empty((len(z) * z.shape[1] // _SHORTEST_BLOCK + z.shape[1], 3), dtype=np.int32)
    if not (count := _suspects(z, expected, suspects)):
        return []
    shifts: list[Shift] = []
    seen = np.zeros(z.shape, dtype=bool)
    waiting = suspects[:count].tolist()
    while waiting:  # The widest first.
        channel, start, stop = waiting.pop()
        if stop - start < 2 * _LASTING or seen[start + 1 : stop, channel].any():
            continue
        window = z[start:stop]
        split = _clear_split(window, channel, expected)
        if split and (found := _shift_at(window, split, order, expected)):
            rows, moved = found
            seen[start + split] |= moved
            shifts += [Shift(start + row, moved) for row in rows]
            waiting += [[channel, start, start + split], [channel, start + split, stop]]
    return sorted(shifts, key=lambda shift: shift.row)


def loosely_shifted(z: Floats) -> Bools:
    """The channels of `z` that two levels fit well, changing at about the same row as another's.

    Such a change may be slow or slight, so it has no row to be taken out at.
    """
    length = max(len(z) // _LOOSE_BLOCKS, 2 * _SHORTEST_BLOCK)
    blocks = z[len(z) % length :].reshape(-1, length, z.shape[1])
    counts = np.count_nonzero(~np.isnan(blocks), axis=1)
    z = np.nansum(blocks, axis=1) / np.where(counts, counts, np.nan)
    splits = np.array([_clear_split(z, k, True) for k in range(z.shape[1])])
    evidence = np.array([_compare(z, k, split)[1] for k, split in enumerate(splits.tolist())])
    near = (np.abs(splits[:, None] - splits) < _NEAR * len(z)) & (splits > 0)
    np.fill_diagonal(near, False)
    pairs = near & near.T & (evidence[:, None] + evidence > 2 * _FIRST + 2 * np.log(near.size))
    return np.asarray(pairs.any(axis=1))


def _shift_at(window: Floats, split: int, order: int, expected: bool) -> tuple[range, Bools] | None:
    """The rows and the channels of a shift at `split`, if two or more move and none causes it."""
    size, evidence = np.empty((2, window.shape[1]))
    _compare_all(window, split, size, evidence)
    moved = evidence > _MEMBER + (0 if expected else 2 * np.log(window.shape[1]))
    if moved.sum() < 2:
        return None
    moves = np.sort(np.nan_to_num(np.abs(np.diff(window, axis=0))), axis=0)
    changes = np.count_nonzero(moves, axis=0)
    x = window[:, moved]
    two_valued = ~((x > np.fmin.reduce(x)) & (x < np.fmax.reduce(x))).any(axis=0)
    if two_valued.any() or (changes[moved] < FEWEST_READINGS).any():  # A switch.
        return None
    # A held channel is judged by the rows at which it moves.
    usual = moves[-1 - changes // 2, np.arange(len(changes))]
    slack = np.where(changes < FEWEST_READINGS, 0.0, _SLACK * usual)
    x = window
    if (absent := np.isnan(x)).any():
        sides = np.where(np.arange(len(x))[:, None] < split, 0.0, size)
        level = np.where(absent, 0.0, x - sides).sum(axis=0) / np.maximum((~absent).sum(axis=0), 1)
        x = np.where(absent, sides + level, x)
    x, size = x * np.where(size < 0, -1.0, 1.0), np.abs(size)

    first = max(split - max(order, _RAMP), 1)
    steps = np.diff(x[first - 1 : split + _RAMP + 1], axis=0)
    sharp = np.abs(steps) > _SHARP * slack + _ROUNDING
    earlier = sharp[: split - first].any(axis=0) & (np.abs(x[split - 1] - x[first - 1]) > slack)
    if len(rows := first + np.flatnonzero((sharp & (moved | earlier)).any(axis=1))) > 1:
        # Channels that set off at one row may take a few more to arrive.
        begin, end = int(rows[0]), int(rows[-1])
        whole = x[end] - x[begin - 1]
        parts = steps[begin - first] / np.maximum(np.abs(whole), slack + _ROUNDING)
        leading = np.abs(parts[sharp[begin - first]]).max()
        together = (
            moved & (whole > size / 2) & (parts > leading / 2) & (np.abs(whole) > _SHARP * slack)
        )
        together &= steps[begin - first] > slack / 2
        together |= sharp[begin - first] & (moved | sharp[end - first])
        if together.sum() > 1:
            return range(begin, min(end + 2, len(x))), together
    if earlier.any():
        return None
    if expected:
        return range(split, split + 1), moved
    if len(x) < _BRIEF:
        moved &= sharp[split - first]
    widest = min(split, len(x) - split, len(x) // 8)
    spans = [*(span for span in _ABRUPT if span < widest), widest]
    # A shift is clearer in the channels' sum, and so is a slow wander that they share.
    total = x[:, moved] @ (1 / (slack[moved, None] + _ROUNDING))
    found = ((span, *_changes(total, span)) for span in spans)
    if not any(means[split - span] > _STANDS_OUT * least > 0 for span, means, least in found):
        return None
    for span in spans:
        means, usual = _changes(x, span)
        moved &= means[split - span] >= 0.99 * size - np.maximum(usual, slack * (span == 1))
    return (range(split, split + 1), moved) if moved.sum() > 1 else None


def _changes(x: Floats, span: int) -> tuple[Floats, Floats]:
    """Each mean of `span` rows less the one before; and `_SLACK` times their median size."""
    totals = np.concatenate([np.zeros((1, x.shape[1])), x.cumsum(axis=0)])
    changes = (totals[2 * span :] - 2 * totals[span:-span] + totals[: -2 * span]) / span
    sizes = np.sort(np.abs(changes[:: len(changes) // _PROBES + 1]), axis=0)
    return changes, _SLACK * sizes[len(sizes) // 2]


@kernel
def _clear_split(x: Floats, channel: int, expected: bool) -> int:
    """The row at which two levels fit the channel best, if that is beyond chance; else 0."""
    total, count = 0.0, 0
    for t in range(len(x)):
        if not np.isnan(x[t, channel]):
            total, count = total + x[t, channel], count + 1
    split, best, excess, before = 0, 0.0, 0.0, 0
    last, largest, steps = np.nan, 0.0, 0.0
    for t in range(len(x)):
        if not np.isnan(x[t, channel]):
            gain = excess * excess / max(before * (count - before), 1)
            if gain > best:
                split, best = t, gain
            excess, before = excess + x[t, channel] - total / count, before + 1
            step = abs(x[t, channel] - last) if before > 1 else 0.0
            last, largest, steps = x[t, channel], max(largest, step), steps + step
    if not expected and len(x) < _BRIEF and largest * count <= _GAP * steps:
        return 0
    return split if _compare(x, channel, split)[1] > (_MEMBER if expected else _FIRST) else 0


@kernel
def _compare_all(x: Floats, split: int, size: Floats, evidence: Floats) -> None:
    for k in range(x.shape[1]):
        size[k], evidence[k] = _compare(x, k, split)


@kernel
def _compare(x: Floats, channel: int, split: int) -> tuple[float, float]:
    """The change of mean, and the evidence for it.

    The evidence is Welch's t^2 for AR(1) noise, as the chi-squared that is about as unlikely.
    """
    size, squares, products, variance, rows = 0.0, 1e-100, 0.0, 0.0, 0
    for side in range(2):
        first, stop = (split, len(x)) if side else (0, split)
        total, count, own, last = 0.0, 0, 0.0, 0.0
        for t in range(first, stop):
            if not np.isnan(x[t, channel]):
                total, count = total + x[t, channel], count + 1
        if count < _LASTING:
            return 0.0, 0.0
        for t in range(first, stop):
            if not np.isnan(x[t, channel]):
                rest = x[t, channel] - total / count
                own, products, last = own + rest * rest, products + rest * last, rest
        size += total / count if side else -total / count
        squares, variance, rows = squares + own, variance + own / count / (count - 1), rows + count
    memory = min(max(products / squares, 0.0) + 3 / rows, 1 - 1 / rows)
    ratio = size * size * (1 - memory) / (variance * (1 + memory) + 1e-24)
    return size, rows * np.log1p(ratio / rows)


@kernel
def _suspects(z: Floats, expected: bool, out: Ints) -> int:
    """Fill `out` with (channel, start, stop) of rows that may hold a shift, narrowest first.

    Block means are examined at lengths that double. A block with a gap takes the latest value.
    """
    rows, channels = z.shape
    length, blocks, found = _SHORTEST_BLOCK, rows // _SHORTEST_BLOCK, 0
    means = np.empty((channels, blocks))
    mean = np.empty(channels)
    for j in range(blocks):
        a, b, c, d = z[4 * j], z[4 * j + 1], z[4 * j + 2], z[4 * j + 3]
        for k in range(channels):
            mean[k] = (a[k] + b[k] + c[k] + d[k]) / 4
        for k in range(channels):
            value = mean[k]
            if np.isnan(value):
                value = means[k, j - 1] if j else 0.0
                for each in (a[k], b[k], c[k], d[k]):
                    value = value if np.isnan(each) else each
            means[k, j] = value
    while blocks >= _FEWEST_BLOCKS:
        for k in range(channels):
            m = means[k, :blocks]
            least = (_GAP / 2 if expected else _GAP) * _usual_change(m) + 1e-9
            for j in range(2, blocks - 2):
                if abs(m[j + 1] - m[j - 1]) > least:
                    up = min(m[j + 1], m[j + 2]) - max(m[j - 1], m[j - 2])
                    down = min(m[j - 1], m[j - 2]) - max(m[j + 1], m[j + 2])
                    start, stop = (j - 2) * length, (j + 3) * length
                    if max(up, down) > least and found < len(out) - channels:
                        out[found, 0], out[found, 1], out[found, 2] = k, start, stop
                        found += _clear_split(z[start:stop], k, expected) > 0
            if blocks < 2 * _FEWEST_BLOCKS and _splits(m):
                out[found, 0], out[found, 1], out[found, 2], found = k, 0, rows, found + 1
            for j in range(blocks // 2):
                m[j] = (m[2 * j] + m[2 * j + 1]) / 2
        length, blocks = 2 * length, blocks // 2
    return found


@kernel
def _usual_change(m: Floats) -> float:
    """The mean size of the change over two blocks, without the changes that stand out."""
    usual, later = np.inf, m[2:]
    for _ in range(3):
        total, count = 0.0, 1e-9
        for j in range(len(later)):
            change = abs(later[j] - m[j])
            total += change if change <= 3 * usual else 0.0
            count += 1.0 if change <= 3 * usual else 0.0
        usual = total / count
    return usual


@kernel
def _splits(m: Floats) -> bool:
    """Whether two levels fit the block means far better than one, and than a slow wander."""
    blocks, total, squares, steps = len(m), 0.0, 0.0, 0.0
    for j in range(blocks):
        total, squares = total + m[j], squares + m[j] * m[j]
        steps += (m[j] - m[j - 1]) ** 2 if j else 0.0
    best, before, at = 0.0, 0.0, 1
    for j in range(1, blocks):
        before += m[j - 1] - total / blocks
        gain = before * before * blocks / (j * (blocks - j))
        if gain > best:
            best, at = gain, j
    across = m[at] + m[min(at + 1, blocks - 1)] - m[at - 1] - m[max(at - 2, 0)]
    if abs(across) < _ACROSS * _usual_change(m):
        return False
    rest = max(squares - total * total / blocks - best, 1e-18)
    memory = max(1 - (steps - (m[at] - m[at - 1]) ** 2) / (2 * rest), 0.0)
    return best * (1 - memory) > _SPLIT * (1 + memory) * rest / (blocks - 2)
