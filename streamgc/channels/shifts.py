"""Finds the rows at which the levels of several channels move together, abruptly and for good."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamgc.channels.kinds import FEWEST_READINGS, held
from streamgc.channels.two_levels import LASTING, TwoLevels
from streamgc.stats.arrays import Bools, Floats, Ints

SLIGHT = 0.01
"""A shift that makes less than this share of a channel's variance, such as an artefact in a long
recording, is left in."""
_MATTERS = 0.05
"""The `largest_shifts` are looked for in stretches of at least this share of the rows."""
_TRIES = 3
"""For each of them. Held and stepwise channels give suspects without end."""
_SHORTEST_BLOCK = 4
_FEWEST_BLOCKS = 16
_GAP = 4.0
"""Two blocks' means must clear the two before by this many mean changes between blocks."""
_SPLIT, _ACROSS = 36.0, 3.0
"""Or one split of all the rows must reach this t^2, with the autocorrelation allowed for; and the
sums of two blocks on either side of it must differ by this many mean changes."""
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


def shared_shifts(
    z: Floats, order: int, expected: bool = False, shortest: float = 0, tries: float = np.inf
) -> list[Shift]:
    """The shifts in standardised (samples, channels) `z`, where NaN is missing.

    One is passed over if a switch moved with it, or any channel did in the `order` rows before:
    that channel may be its cause. Where shifts are `expected`, less evidence will do. Levels
    that last under `shortest` rows are not looked for, nor in more than so many `tries`.
    """
    shifts: list[Shift] = []
    seen = np.zeros(z.shape, dtype=bool)
    if not (suspects := _suspects(z, expected, shortest)):
        return shifts
    levels, every = TwoLevels(z), np.arange(z.shape[1])
    member = _MEMBER + (0 if expected else 2 * np.log(len(every)))

    def candidates(channels: Ints, starts: Ints, length: int) -> list[tuple[int, int, int, int]]:
        """(channel, start, split, stop) where it shows a shift, and two or more channels move."""
        if length < max(2 * LASTING, shortest):
            return []
        splits = _clear_splits(levels, channels, starts, length, expected)
        found = np.array([channels, starts, splits, starts + length])[:, splits > starts]
        moved = levels.compare(every, *found[1:, :, None])[1] > member
        return sorted(map(tuple, found.T[moved.sum(axis=1) > 1].tolist()))

    @cache
    def shift_at(start: int, split: int, stop: int) -> tuple[range, Bools] | None:
        size, evidence = levels.compare(every, start, split, stop)
        return _shift_at(z[start:stop], split - start, size, evidence > member, order, expected)

    waiting = [found for group in suspects for found in candidates(*group)]
    while waiting and tries > 0:  # The widest first.
        channel, start, split, stop = waiting.pop()
        if seen[start + 1 : stop, channel].any():
            continue
        tries -= 1
        if found := shift_at(start, split, stop):
            rows, moved = found
            seen[split] |= moved
            shifts += [Shift(start + row, moved) for row in rows]
            for first, last in ((start, split), (split, stop)):
                waiting += candidates(np.array([channel]), np.array([first]), last - first)
    return sorted(shifts, key=lambda shift: shift.row)


def largest_shifts(z: Floats, order: int, most: int) -> list[Shift]:
    """Of the `shared_shifts`, those that matter most to two channels, and more than slightly."""
    found = shared_shifts(z, order, shortest=_MATTERS * len(z), tries=_TRIES * most)
    # One that takes several rows counts once.
    if not (
        shifts := [s for k, s in enumerate(found) if not k or s.row > found[k - 1].row + _RAMP]
    ):
        return []
    known = ~np.isnan(z)
    sums, counts = np.cumsum(np.where(known, z, 0), axis=0), np.cumsum(known, axis=0)

    def share(shift: Shift) -> float:
        before, rows = counts[shift.row - 1], counts[-1]
        excess = sums[shift.row - 1] - sums[-1] * before / np.maximum(rows, 1)
        shares = excess**2 / np.maximum(before * (rows - before), 1)
        return float(np.sort(shares[shift.channels])[-2])

    return sorted((s for s in shifts if share(s) > SLIGHT), key=share, reverse=True)[:most]


def loosely_shifted(z: Floats) -> Bools:
    """The channels of `z` that two levels fit well, changing at about the same row as another's.

    Such a change may be slow or slight, so it has no row to be taken out at.
    """
    length = max(len(z) // _LOOSE_BLOCKS, 2 * _SHORTEST_BLOCK)
    blocks = z[len(z) % length :].reshape(-1, length, z.shape[1])
    counts = np.count_nonzero(~np.isnan(blocks), axis=1)
    z = np.nansum(blocks, axis=1) / np.where(counts, counts, np.nan)
    levels, every = TwoLevels(z), np.arange(z.shape[1])
    splits = _clear_splits(levels, every, 0 * every, len(z), True)
    evidence = levels.compare(every, 0, splits, len(z))[1]
    near = (np.abs(splits[:, None] - splits) < _NEAR * len(z)) & (splits > 0)
    np.fill_diagonal(near, False)
    pairs = near & near.T & (evidence[:, None] + evidence > 2 * _FIRST + 2 * np.log(near.size))
    return np.asarray(pairs.any(axis=1))


def _shift_at(
    window: Floats, split: int, size: Floats, moved: Bools, order: int, expected: bool
) -> tuple[range, Bools] | None:
    """The rows and the channels of a shift at `split`, if two or more move and none causes it."""
    moves = np.fmax(np.abs(np.diff(window, axis=0)), 0)
    moves.sort(axis=0)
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


def _clear_splits(
    levels: TwoLevels, channels: Ints, starts: Ints, length: int, expected: bool
) -> Ints:
    """The row at which two levels fit each stretch best, if beyond chance; else its start."""
    splits = levels.best_splits(channels, starts, length)
    evidence = levels.compare(channels, starts, splits, starts + length)[1]
    clear = evidence > (_MEMBER if expected else _FIRST)
    if not expected and length < _BRIEF and clear.any():
        clear &= levels.sharpness(channels, starts, length) > _GAP
    return np.where(clear, splits, starts)


def _suspects(z: Floats, expected: bool, shortest: float) -> list[tuple[Ints, Ints, int]]:
    """The channels, starts and length of stretches that may hold a shift, narrowest first.

    Block means are examined at lengths that double. A block with a gap takes the latest value.
    """
    length, found = _SHORTEST_BLOCK, []
    if len(z) < length * _FEWEST_BLOCKS:
        return []
    blocks = z[: len(z) // length * length].reshape(-1, length, z.shape[1])
    m = np.einsum("ijk->ik", blocks) / length
    for c in np.flatnonzero(np.isnan(m).any(axis=0)):
        latest = held(z[:, c])[length - 1 :: length]
        m[:, c] = np.nan_to_num(np.where(np.isnan(m[:, c]), latest, m[:, c]))
    while 5 * length < shortest:
        length, m = 2 * length, (m[:-1:2] + m[1::2]) / 2
    while len(m) >= _FEWEST_BLOCKS:
        changes = np.abs(m[2:] - m[:-2])
        least = (_GAP / 2 if expected else _GAP) * (usual := _usual_change(changes)) + _ROUNDING
        j, k = np.divmod(np.flatnonzero(changes[1:-1] > least), m.shape[1])
        if len(j):
            early, late = m[[j, j + 1], k], m[[j + 3, j + 4], k]
            apart = np.maximum(late.min(0) - early.max(0), early.min(0) - late.max(0)) > least[k]
            found.append((k[apart], j[apart] * length, 5 * length))
        if len(m) < 2 * _FEWEST_BLOCKS:
            found.append((k := np.flatnonzero(_splits(m, usual)), 0 * k, len(z)))
        length, m = 2 * length, (m[:-1:2] + m[1::2]) / 2
    return [group for group in found if len(group[0])]


def _usual_change(changes: Floats) -> Floats:
    """The mean of each column, without the changes that stand out."""
    ones = np.ones(len(changes))
    usual = ones @ changes / len(changes)
    for _ in range(2):
        kept = (changes <= 3 * usual).astype(float)
        usual = ones @ (changes * kept) / (ones @ kept + _ROUNDING)
    return np.asarray(usual)


def _splits(m: Floats, usual: Floats) -> Bools:
    """Whether two levels fit the block means far better than one, and than a slow wander."""
    blocks, k, m = len(m), np.arange(m.shape[1]), m - m.mean(axis=0)
    before = np.arange(1, blocks)[:, None]
    gains = np.cumsum(m, axis=0)[:-1] ** 2 * blocks / (before * (blocks - before))
    best, at, steps = gains.max(axis=0), gains.argmax(axis=0) + 1, np.diff(m, axis=0) ** 2
    near = m[np.clip(at + np.arange(-2, 2)[:, None], 0, blocks - 1), k]
    across = np.abs(near[2] + near[3] - near[0] - near[1]) >= _ACROSS * usual
    rest = np.maximum((m * m).sum(axis=0) - best, 1e-18)
    memory = np.maximum(1 - (steps.sum(axis=0) - steps[at - 1, k]) / (2 * rest), 0.0)
    return np.asarray(across & (best * (1 - memory) > _SPLIT * (1 + memory) * rest / (blocks - 2)))
