"""The one rule for an alarm: a running mean goes well beyond its own record.

The record is kept by episodes, so that what has happened twice is normal and what has happened
once is not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgc.incidents.constants import (
    CEILING,
    EPISODE_STEPS,
    EPISODES,
    FAST_CLIP,
    FEWEST_CHANGES,
    LONGEST_LOUD,
    ONSET_RATIO,
    REMEMBERED_STEPS,
    STILL_CHANGES,
    STILL_SHARE,
    STILL_UNIT,
    YOUNGEST,
)
from streamgc.stats.jit import driver, part

VALUES, NOISE, RELATION, LINK, ROUTINE, STRAYS, REST, SILENCE = range(8)
"""What a mean is of. Their order is used."""
OF_ERRORS = np.isin(range(8), (NOISE, RELATION, LINK))
OF_RUNS = np.isin(range(8), (REST, SILENCE))

_BAR_EVERY = 8
_INDEPENDENT_WITHIN = 200
"""However a level wanders, so many steps show something new of it."""
_DUST = 1e-9


class Tuning(NamedTuple):
    """`pool` rows make a step, and an episode is remembered for `memory` rows."""

    pool: int
    memory: int
    second_from: int
    light_tail: float
    heavy_tail: float
    tail_deviations: float
    other_side: float
    few_readings: float
    loud: float


SETTINGS = [
    ("family", "i8"),
    ("input", "i8"),
    ("window", "f8"),
    ("warm_up", "i8"),
    ("sides", "i8"),  # 1 if only a rise can be a fault.
    ("caution", "f8"),  # For few independent stretches.
    ("least", "f8"),  # The smallest bar.
    ("factor", "f8"),
    ("least_young", "f8"),  # The same, times the share by which few readings raise it.
    ("flips", "i8"),  # It is of a switch that has been both on and off, and so is no constant.
    ("active", "i8"),
]
MEAN = np.dtype(
    [
        *SETTINGS,
        ("steps", "i8"),
        ("mean", "f8"),
        ("followed", "f8"),  # The mean, kept within `CEILING` bars.
        ("ratio", "f8"),  # That over its bar.
        ("score", "f8"),  # The highest that the mean itself has been over its bar, while frozen.
        ("loud", "i8"),  # Steps for which it has been.
        ("quiet_at", "i8"),
        ("learnt", "i8"),
        ("centre", "f8"),
        ("variance", "f8"),
        ("travel", "f8"),  # The mean square of its changes.
        ("still", "f8"),  # If it has never moved, the caution; else 0.
        ("bar", "f8", (2,)),  # Above and below; 0 while it is not known.
        ("record", "f8", (2,)),  # The mean, and its negative.
        ("peak", "f8", (2,)),  # Of the episodes under way.
        ("peak_step", "i8", (2,)),
        ("peak_at", "i8", (2,)),
        ("episodes", "f8", (2 * EPISODES,)),
        ("episodes_at", "i8", (2 * EPISODES,)),
    ],
    align=True,
)


def blank_means(count: int) -> np.ndarray:
    means = np.zeros(count, MEAN)
    means["peak"] = means["episodes"] = -np.inf
    return means


@part
def follow_mean(mean: Any, x: float, now: int, channel: Any, tuning: Tuning) -> None:
    """Take one step's input. Nothing is learnt while the channel is frozen."""
    mean.steps += 1
    share = 1 / min(mean.steps, (mean.window + 1) / 2)
    change = share * (x - mean.mean)
    mean.mean += change
    if tuning.pool > 1 and mean.bar[0] > 0:
        x = min(
            max(x, mean.centre - FAST_CLIP * mean.bar[1]), mean.centre + FAST_CLIP * mean.bar[0]
        )
    mean.followed += share * (x - mean.followed)
    _compare(mean, now, channel.frozen > 0, tuning.loud)
    if 2 * mean.steps < mean.window:
        return
    holds = channel.frozen > 0 or (0 < mean.loud < LONGEST_LOUD and not channel.alarmed)
    if not holds:
        mean.learnt += 1
        weight, off = 1 / min(mean.learnt, REMEMBERED_STEPS), mean.mean - mean.centre
        mean.centre += 0.0 if mean.still or mean.family == LINK else weight * off
        mean.variance += weight * (off * (mean.mean - mean.centre) - mean.variance)
        mean.travel += weight * (change * change * (mean.steps > 1) - mean.travel)
    for side in range(mean.sides):
        height = -mean.mean if side else mean.mean
        if height > mean.peak[side]:
            # A run is one episode however long it grows. A drift is learnt as it goes.
            if mean.peak[side] == -math.inf or mean.family >= REST:
                mean.peak_step[side] = mean.steps
            mean.peak[side], mean.peak_at[side] = height, now
        if not holds and mean.steps - mean.peak_step[side] >= EPISODE_STEPS + mean.window / 2:
            _keep_episode(mean, side, now - tuning.memory)
    if mean.steps % _BAR_EVERY == 0 and mean.steps >= mean.warm_up and not channel.frozen:
        _set_bars(mean, now, channel, tuning)


@part
def _compare(mean: Any, now: int, frozen: bool, loud: float) -> None:
    off = mean.followed - mean.centre
    bar = mean.bar[0] if off >= 0 else mean.bar[1]
    if mean.still:
        bar = mean.still * max(
            STILL_SHARE * abs(mean.centre), STILL_UNIT * min(abs(off), 1.0), _DUST
        )
    mean.ratio = abs(off) / bar if bar > 0 and (off >= 0 or mean.sides == 2) else 0.0
    if mean.ratio > CEILING:
        mean.followed, mean.ratio = mean.centre + math.copysign(CEILING * bar, off), CEILING
    score = abs(mean.mean - mean.centre) / bar if mean.ratio >= CEILING else mean.ratio
    mean.score = max(score, mean.score) if frozen else score
    mean.loud = mean.loud + 1 if mean.ratio >= loud else 0
    if mean.ratio < ONSET_RATIO:
        mean.quiet_at = now


@part
def _keep_episode(mean: Any, side: int, oldest: int) -> None:
    """The episode under way takes the place of the lowest, or of one that is forgotten."""
    lowest, place = math.inf, 0
    for slot in range(side * EPISODES, (side + 1) * EPISODES):
        height = mean.episodes[slot] if mean.episodes_at[slot] >= oldest else -math.inf
        if height < lowest:
            lowest, place = height, slot
    if mean.peak[side] > lowest:
        mean.episodes[place], mean.episodes_at[place] = mean.peak[side], mean.peak_at[side]
    mean.peak[side] = -math.inf


@part
def _set_bars(mean: Any, now: int, channel: Any, tuning: Tuning) -> None:
    # A link's first episode counts at once, or a fast feed would wait twice its warm-up for a bar.
    is_first = mean.family == LINK and mean.bar[0] == 0
    newest = now if is_first else now - YOUNGEST * tuning.pool
    for side in range(mean.sides):
        first = second = -math.inf
        for slot in range(side * EPISODES, (side + 1) * EPISODES):
            if now - tuning.memory <= mean.episodes_at[slot] <= newest:
                height = mean.episodes[slot]
                first, second = max(first, height), max(second, min(first, height))
        if first == -math.inf:
            return
        mean.record[side] = (
            second if mean.steps > tuning.second_from and second > -math.inf else first
        )
    width = mean.record[0] + mean.record[1] if mean.sides == 2 else 0.0
    if mean.family == REST and channel.changes < FEWEST_CHANGES:
        return
    youth = tuning.few_readings / max(
        channel.changes if mean.family == REST else channel.readings, 1
    )
    least, youth = max(mean.least, mean.least_young * min(youth, 1.0)), (1 + youth) * mean.factor
    is_still = mean.family == VALUES and width <= 0 and channel.changes <= STILL_CHANGES
    is_still &= not mean.flips
    mean.still = youth if is_still and mean.window == 1 else 0.0
    if is_still:
        mean.centre, mean.bar[0], mean.bar[1] = mean.record[0], 0.0, 0.0
        return
    apart = mean.travel / (2 * mean.variance) if mean.variance > 0 else 0.0
    stretches = mean.steps * min(apart + 1 / _INDEPENDENT_WITHIN, 1 / mean.window)
    if mean.family == REST:
        stretches = mean.steps / max(mean.record[0], 1.0)
    caution = 1 + mean.caution / math.sqrt(stretches)
    deviations = tuning.tail_deviations * math.sqrt(max(mean.variance, 0.0)) + 1e-300
    for side in range(mean.sides):
        record = mean.record[side] + (mean.centre if side else -mean.centre)
        record = max(record, tuning.other_side * width, 0.0)
        tail = min(max(record / deviations, tuning.light_tail), tuning.heavy_tail)
        mean.bar[side] = max(record * tail * caution, least) * youth
    if mean.sides == 1:
        mean.bar[1] = mean.bar[0]


@driver
def keep_episodes(means: np.ndarray, oldest: int) -> None:
    """End the episodes under way, and remember them."""
    for k in range(len(means)):
        for side in range(means[k].sides):
            _keep_episode(means[k], side, oldest)
