"""Stray readings: one value, or a short run, far from those around it, such as 0 in 230 V.

`streaming.py` is this rule for a stream.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamgc.channels.kinds import FEWEST_READINGS, nature_of, overdue
from streamgc.stats.arrays import Bools, Floats, Ints

STRAY_QUANTILE = 0.98
"""The size of step that counts as large but ordinary. Up to one reading in 100 may be a stray."""
STRAY_SIZE = 6.0
"""A stray is this many such steps from its neighbours: 14 deviations of a Gaussian step."""
LONGEST_RUN = 12
"""More far readings in a row than this are a level. The sequential test waits so long to know."""
WIDER = 3.0
"""Where strays may have hidden the large step, it is at most this many of a step that is surely
ordinary. That leaves the quantile alone for all but the heaviest tails."""
LIKE_A_LOAD = 2.0
"""A run is real if it is within this factor of steps that the channel takes, both ways, to stay."""
FEWEST_ANSWERED = 4
"""Pulses are a signal if this many, and a third of them, go with another channel's at one lag..."""
ANSWERED_BY_CHANCE = 1e-3
"""...and chance would do that less often than this, over all lags and channels."""
LIKE_A_PULSE = 10.0
"""A stray this many times the size of the answered pulses is not one of them."""


def stray_limit(steps: Floats) -> float:
    """How far a stray is from its neighbours, given a channel's steps. Those of 0 do not count."""
    sizes = np.abs(steps[steps != 0])
    if len(sizes) < FEWEST_READINGS:
        return np.inf
    # A short stretch must be able to show its one stray, or its one run of differing ones.
    place = min(int(STRAY_QUANTILE * len(sizes)), len(sizes) - 3)
    surely = max(int(STRAY_QUANTILE * len(sizes)) - LONGEST_RUN - 2, len(sizes) // 2)
    sizes.partition(place)
    sizes[:place].partition(surely)
    return float(STRAY_SIZE * min(sizes[place], WIDER * sizes[surely]))


def strays(x: Floats) -> Bools:
    """The rows of one channel that hold a stray. Missing readings are passed over."""
    found = np.zeros(len(x), dtype=bool)
    rows, limit = np.flatnonzero(np.isfinite(x)), np.inf
    # The wildest readings can hide others, which show once the limit is measured without them.
    while len(rows) >= FEWEST_READINGS:
        values = x[rows]
        limit, earlier = _limit(values), limit
        if not (limit < earlier / 2 and (wild := _runs(values, limit)).any()):
            break
        found[rows[wild]] = True
        rows = rows[~wild]
    return found


def unanswered_strays(series: Sequence[Floats], found: Bools, lags: int) -> Bools:
    """`found` (K, rows), less the pulses that another channel answers, or that answer another.

    An answer is a large step, up to `lags` rows later.
    """
    onsets = found.copy()
    onsets[:, 1:] &= ~found[:, :-1]
    if not len(pulsing := np.flatnonzero(onsets.sum(axis=1) >= FEWEST_ANSWERED)):
        return found
    steps = [_step_sizes(x) for x in series]
    large = np.array([own > np.quantile(own, STRAY_QUANTILE) for own in steps]) | onsets
    real, last = np.zeros_like(found), found.shape[1] - 1
    for k in pulsing:
        rows = np.flatnonzero(onsets[k])
        needed = _answers_needed(len(rows), 2 * lags * (len(found) - 1))
        # A channel that jumped with this one, as at a reboot, is only coming back.
        apart = ~large[:, rows]
        for lag in range(-lags, lags + 1):
            others = np.clip(rows + lag, 0, last)
            answers = large[:, others] & (apart | (lag < 0)) & (others == rows + lag)
            for other in np.flatnonzero(answers.sum(axis=1) >= needed):
                for channel, at in ((k, rows), (other, others)):
                    usual = np.median(steps[channel][at[answers[other]]])
                    real[channel, at[steps[channel][at] <= LIKE_A_PULSE * usual]] = True
    began = np.maximum.accumulate(np.where(onsets, np.arange(last + 1), 0), axis=1)
    return found & ~np.take_along_axis(real, began, axis=1)


def _limit(values: Floats) -> float:
    """A set point has too few steps for a quantile, so it is judged by the range of its levels."""
    steps = np.diff(values)
    limit, changes = stray_limit(steps), np.flatnonzero(steps)
    if 0 < len(changes) <= min(2 * LONGEST_RUN, len(values) // LONGEST_RUN):
        levels = _medians(values, np.r_[changes, changes + 1], 1)
        limit = min(limit, STRAY_SIZE * WIDER * float(np.ptp(levels)) or np.inf)
    return limit


def _medians(values: Floats, at: Ints, interval: int) -> Floats:
    """The median of the reports around each place, which no run can move but a step can."""
    reach = min(LONGEST_RUN, (len(values) - 1) // (2 * interval))
    middle = np.clip(at, reach * interval, len(values) - 1 - reach * interval)
    around = values[middle[:, None] + interval * np.arange(-reach, reach + 1)]
    return np.partition(around, reach, axis=1)[:, reach]


def _runs(values: Floats, limit: float) -> Bools:
    """Stretches between far steps, or the ends of the data, that lie far from their medians."""
    found, steps = np.zeros(len(values), dtype=bool), np.diff(values, prepend=values[0])
    if not len(jumps := np.flatnonzero(np.abs(steps) > limit)):
        return found
    # A sensor that reports every few rows holds its stray until the next report.
    interval = nature_of(values).interval
    reach = LONGEST_RUN * interval
    edges = np.union1d(jumps, [0, len(values)])
    lengths = np.diff(edges)
    near = np.repeat(lengths <= LONGEST_RUN * overdue(interval), lengths)
    at, off = np.flatnonzero(near), np.zeros(len(values))
    off[at] = np.abs(values[at] - _medians(values, at, interval))
    found = np.repeat(np.minimum.reduceat(off, edges[:-1]) > limit, lengths)
    lasting = steps[jumps[~found[jumps] & ~found[jumps - 1]]]
    load = LIKE_A_LOAD * min(lasting.max(initial=0), -lasting.min(initial=0))
    for start, stop in np.flatnonzero(np.diff(found, prepend=False, append=False)).reshape(-1, 2):
        if stop - start > overdue(interval):
            # Within a burst, far readings have far neighbours.
            around = np.searchsorted(jumps, [start - reach, start, stop + 1, stop + reach])
            burst = np.diff(around)[::2].sum() > LONGEST_RUN
            found[start:stop] = not burst and off[start:stop].max() > load
    return found


def _step_sizes(x: Floats) -> Floats:
    sizes, rows = np.zeros(len(x)), np.flatnonzero(np.isfinite(x))
    sizes[rows[1:]] = np.abs(np.diff(x[rows]))
    return sizes


def _answers_needed(pulses: int, tries: int) -> int:
    needed = max(FEWEST_ANSWERED, math.ceil(pulses / 3))
    rarest = math.log(ANSWERED_BY_CHANCE / max(tries, 1))
    while needed < pulses and (
        math.log(math.comb(pulses, needed)) + needed * math.log(1 - STRAY_QUANTILE) > rarest
    ):
        needed += 1
    return needed
