"""Finds trials that share samples, which would count as evidence twice, and cuts them apart.

Overlaps are known by the events of Epochs, or by the samples themselves, whatever each trial's
baseline, trend and scale. A trial that begins within 64 samples of another, and before its middle,
is left out.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.table import Table

_MATCHED = 10
"""So many values of a trial's start are looked for in the others. A shorter overlap is little more
than the lags, which are no evidence."""
_VARIED = 8
"""They must take so many values: a switch matches another by chance."""
_COPY = 1e-3
"""What rounding may leave between two copies, as a share of their size."""
_MOST_TRIED = 8
_ALIKE = 0.8
"""Copies that were filtered or resampled apart still correlate by this much."""
_SHORTEST_PART = 64
"""A trial that begins sooner than this after another, and before its middle, is left out whole."""


def without_overlaps(parts: list[Table], stated: Ints | None = None) -> list[Table]:
    """Each trial ends where the next begins. They keep their order.

    Args:
        stated: the row of the whole recording at which each is said to start. It is believed only
            if the samples bear it out, since made-up events look like any others.
    """
    if len(parts) < 2:
        return parts
    values = [part.values.real for part in parts]
    starts = stated if stated is not None and _are_alike(values, stated) else _starts(values)
    lengths = np.array([len(each) for each in values])
    places, firsts, copy_of = np.unique(starts, return_index=True, return_inverse=True)
    kept = _parted(places, lengths[firsts])[copy_of].clip(max=lengths)
    is_cut, notes = kept < lengths, []
    if is_cut.any():
        message = (
            f"{is_cut.sum():,} of {len(parts):,} trials overlap another. Each ends where the next "
            "begins, or is left out, so that no sample counts twice."
        )
        notes.append(Diagnostic("trials_cut", message))
    if copies := len(parts) - len(places):
        message = (
            f"{copies:,} of {len(parts):,} trials overlap another wholly, and count twice, so "
            "false links are likelier than stated. Leave them out, unless you are resampling."
        )
        notes.append(Diagnostic("trials_repeated", message))
    if not notes:
        return parts
    return [
        part.rows(0, rows).noting(*part.notes, *notes)
        for part, rows in zip(parts, kept.tolist(), strict=True)
        if rows
    ]


def _parted(starts: Ints, lengths: Ints) -> Ints:
    """The rows that each trial keeps. `starts` ascend."""
    kept, last = lengths.copy(), 0
    for k in range(1, len(starts)):
        step = starts[k] - starts[last]
        if step < lengths[last] - _MATCHED:
            if step < min(lengths[last] / 2, _SHORTEST_PART) or step + lengths[k] < lengths[last]:
                kept[k] = 0
                continue
            kept[last] = step
        last = k
    return kept


def _are_alike(values: Sequence[Floats], starts: Ints) -> bool:
    """Whether trials that are said to overlap mostly hold the same there, whatever their levels."""
    order, found = np.argsort(starts, kind="stable").tolist(), []
    for earlier, later in pairwise(order):
        shift = starts[later] - starts[earlier]
        one, other = values[earlier][shift:], values[later]
        # Events that only count the trials are a sample apart, and an evoked response is alike.
        if shift > 1 and (rows := min(len(one), len(other))) > _MATCHED:
            one, other = _unit(one[:rows]), _unit(other[:rows])
            found.append(np.median((one * other).sum(axis=0)))
    return bool(found) and bool(np.median(found) > _ALIKE)


def _readings(x: np.ndarray) -> Floats:
    x = x.astype(np.float64)
    return np.where(np.abs(x) < 1e150, x, np.nan)


def _unit(x: Floats) -> Floats:
    """Each column with mean 0 and norm 1; 0 where it is missing or constant."""
    x = np.nan_to_num(_readings(x))
    x -= x.mean(axis=0)
    return np.asarray(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300))


def _bends(x: np.ndarray) -> Floats:
    """Second differences, which a trial's own baseline and trend leave as they were."""
    return np.diff(_readings(x), 2, axis=0)


def _starts(values: Sequence[Floats]) -> Ints:
    """Rows at which the trials could start in one recording, if just the copied samples meet."""
    lengths = np.array([len(each) for each in values])
    apart = 2 * int(lengths.sum())
    before, shifts = np.arange(len(values)), np.zeros(len(values), dtype=np.int64)
    for later, (earlier, shift) in _predecessors(values, lengths).items():
        before[later], shifts[later] = earlier, shift
    root, starts = before, shifts
    for _ in range(len(values).bit_length()):  # Each round doubles the links that are followed.
        root, starts = root[root], starts + starts[root]
    # A chain that never ends is a signal that repeats exactly, and no overlap.
    is_rooted = before[root] == root
    return np.where(is_rooted, root * apart + starts, np.arange(len(values)) * apart)


def _predecessors(values: Sequence[Floats], lengths: Ints) -> dict[int, tuple[int, int]]:
    """For each trial that begins inside others: the nearest of them, and the row there."""
    if lengths.max() < _MATCHED + 2:
        return {}
    longest = values[int(lengths.argmax())][:1024]
    channel = int(np.argmax([len(np.unique(column[column == column])) for column in longest.T]))
    series = np.concatenate([np.append(each[:, channel], np.nan) for each in values])
    firsts = np.cumsum(lengths + 1) - lengths - 1
    windows = sliding_window_view(_bends(series), _MATCHED)
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = np.sqrt(np.einsum("ij,ij->i", windows, windows))
        keys = windows[:, 0] / sizes
    ranked = np.argsort(keys)
    keys, found = keys[ranked], {}
    for later, first in enumerate(firsts.tolist()):
        if first >= len(sizes) or not sizes[first] > 0:
            continue
        if len(np.unique(head := windows[first] / sizes[first])) < _VARIED:
            continue
        low, high = np.searchsorted(keys, [head[0] - _COPY, head[0] + _COPY])
        rows = ranked[low:high]
        rows = rows[np.abs(windows[rows] / sizes[rows, None] - head).max(axis=1) <= _COPY]
        trials = np.searchsorted(firsts, rows, side="right") - 1
        matches = sorted(zip((rows - firsts[trials]).tolist(), trials.tolist(), strict=True))
        others = [(shift, k) for shift, k in matches if (k != later if shift else k < later)]
        for shift, earlier in others[:_MOST_TRIED]:
            if _are_copies(values[earlier][shift:], values[later]):
                found[later] = earlier, shift
                break
    return found


def _are_copies(one: Floats, other: Floats) -> bool:
    rows = min(len(one), len(other))
    one, other = _unit(_bends(one[:rows])), _unit(_bends(other[:rows]))
    return bool((np.linalg.norm(one - other, axis=0) <= 10 * _COPY).all())
