"""Scores each row against the model, and sums the scores over windows of doubling length.

There is a series for each channel's level, one for its noise, and one for each link.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc.incidents.model import ANGLE, METER, SWITCH, Channels, Predictors
from streamgc.incidents.prediction import HISTORY, KNOTS
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import exact_kernel
from streamgc.units import DAY

LENGTHS = 9
"""Sums are over 1, 2, 4, ... 256 steps."""
STEPS = 512
"""The steps that a series keeps: its longest window, and the wait before it is learnt from."""
SPREADS = 6.0
RECORDS = 1.4
"""An alarm needs a sum beyond this many times both its spread (1 at least) and its record."""
YOUNGEST = 32
"""A sum is learnt from once it is this many steps old, or its own length, so that a fault which is
not yet seen does not raise its own bar."""
TOP_SCORE = 12.0
BOUND = 3.0
"""Bounds each factor of a link's score, and each step of a fast feed: a blink is no alarm."""
LARGEST_VALUE = 1e6
"""In standard deviations. A larger value would leave the running sums without precision."""
AFTER_MISSING = 2
_LEAST_WEIGHT = 1e-6
_INVERSE_ROOTS = 2.0 ** (-np.arange(LENGTHS) / 2)
# The mean and deviation of sqrt|z| for a normal z, which is nearly normal itself.
_ROOT_MEAN, _ROOT_DEVIATION = 0.8222, 0.3492


class Latest(NamedTuple):
    """The channels' latest rows. Rings are (HISTORY, K), or (HISTORY, links), by sample number.

    Attributes:
        sums: running sums of the standardised values, a missing one holding the one before.
        errors, contributions: what the prediction missed by, and what each source added to it.
        raw, value: (K,) the latest reading, and the latest standardised value.
        since: rows since the reading changed. `absent`: rows for which it has been missing.
        doubt, doubt_age: a value that is a stray unless the next bears it out, and its age.
        rest: reports that are not yet scored, after a missing one. `blind`: rows, likewise.
    """

    sums: Floats
    missing: Bools
    errors: Floats
    contributions: Floats
    raw: Floats
    value: Floats
    since: Ints
    absent: Ints
    doubt: Floats
    doubt_age: Ints
    rest: Ints
    blind: Ints


class Sums(NamedTuple):
    """(series, ...) each: K levels, K noises, then the links.

    Attributes:
        sums: (series, STEPS, 2) running sums of the scores and of their variances, by step.
        steps, learnt: count the steps, and those of them outside an incident.
        pooled: (series, 4) the step under way (two sums and its rows), and the steps' variance.
        variance, record, ratio: (series, LENGTHS); `ratio` is the latest sum over its bar.
        alarmed: the series is known to be over its bar, and does not stop the kernel again.
    """

    sums: Floats
    steps: Ints
    learnt: Ints
    pooled: Floats
    variance: Floats
    record: Floats
    ratio: Floats
    alarmed: Bools


class Tuning(NamedTuple):
    """`pool` rows make a step. `windows` is (3, 2): first and last, for level, noise and link."""

    pool: int
    windows: Ints
    bar: float
    warm_up: int
    memory: float
    shortest_stuck: float


def blank_series(count: int) -> Sums:
    def zeros(*shape: int) -> Floats:
        return np.zeros((count, *shape))

    whole = [np.zeros(count, np.int64) for _ in range(2)]
    windows = [zeros(LENGTHS) for _ in range(3)]
    return Sums(zeros(STEPS, 2), *whole, zeros(4), *windows, np.zeros(count, bool))  # type: ignore[call-arg, arg-type]


@exact_kernel
def advance(
    values: Floats,
    times: Floats,
    sample: int,
    channels: Channels,
    model: Predictors,
    readings: Latest,
    series: Sums,
    stuck: Bools,
    tuning: Tuning,
    learning: bool,
) -> int:
    """Take rows, of which the first has the number `sample`, up to one that raises a new alarm.

    Returns how many were taken. `stuck` (K,) marks the channels that are known to be.
    """
    count, waves = len(channels.kind), np.ones(model.shared.shape[1])
    harmonics = len(waves) // 2
    scores = np.ones((len(series.steps), 2))
    for row in range(len(values)):
        now = sample + row
        for h in range(harmonics):
            angle = 2 * math.pi * (h + 1) * (times[row] / DAY % 1)
            waves[1 + h], waves[1 + harmonics + h] = math.sin(angle), math.cos(angle)
        _score_row(values[row], now, waves, channels, model, readings, scores)
        alarm = _sum_row(scores, model.least, count, series, tuning, learning)
        for k in range(count):
            limit = max(channels.stuck[k], tuning.shortest_stuck) * tuning.bar
            watched = channels.deviation[k] > 0 and series.learnt[k] >= tuning.warm_up
            resting = readings.raw[k] == 0 and channels.rests_at_zero[k]
            if watched and not stuck[k] and readings.since[k] >= limit and not resting:
                stuck[k] = alarm = True
        if alarm:
            return row + 1
    return len(values)


@exact_kernel
def _score_row(
    row: Floats,
    now: int,
    waves: Floats,
    channels: Channels,
    model: Predictors,
    readings: Latest,
    scores: Floats,
) -> None:
    """Fill (series, 2) `scores` and their variances. NaN is for a series with none in this row."""
    count, mask, sums, terms = len(row), HISTORY - 1, readings.sums, model.terms
    here = now & mask
    for s in range(len(scores)):
        scores[s, 0] = np.nan
    for k in range(count):
        # The reading, as the model has it.
        raw, before, last, interval = (
            row[k],
            readings.raw[k],
            readings.value[k],
            channels.interval[k],
        )
        raw = raw if abs(raw) < np.inf else np.nan
        since = readings.since[k] + 1 if raw == before else 0
        readings.raw[k], readings.since[k] = raw, since
        value, kind, turn = raw, channels.kind[k], channels.turn[k]
        if kind == METER:
            value = raw - before if (raw <= before if turn < 0 else raw >= before) else np.nan
        elif kind == ANGLE and channels.centre[k] == channels.centre[k]:
            value = (raw - channels.centre[k] + turn / 2) % turn - turn / 2
        elif kind == ANGLE:
            value = last * channels.scale[k] + channels.mean[k]
            value += (raw - value + turn / 2) % turn - turn / 2
        value = (value - channels.mean[k]) / channels.scale[k]
        value = LARGEST_VALUE * np.sign(value) if abs(value) > LARGEST_VALUE else value
        reports = interval == 1 or since == 0 or (since > 1 and since % interval == 1)
        if kind == METER and 0 < since < channels.overdue[k]:
            value, reports = last, False
        missing = value != value
        readings.absent[k] = readings.absent[k] + 1 if missing and kind != SWITCH else 0
        readings.blind[k] = max(0, readings.blind[k] - 1)
        if missing:
            readings.rest[k] = AFTER_MISSING
        elif readings.rest[k] and readings.absent[k] == 0 and readings.missing[(now - 1) & mask, k]:
            outage = 0  # Its own means are stale for as long as it was away.
            while outage < channels.reach[k] and readings.missing[(now - 1 - outage) & mask, k]:
                outage += 1
            readings.blind[k] = max(readings.blind[k], outage)

        # Its prediction.
        error = np.nan
        for link in range(model.first_link[k], model.first_link[k + 1]):
            readings.contributions[here, link] = -model.contribution[link, 0]
        if channels.deviation[k] > 0 and not missing:
            predicted = 0.0
            for h in range(len(waves)):
                predicted += model.shared[k, h] * waves[h]
            for t in range(model.first[k], model.first[k + 1]):
                source, near, far, link = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3]
                total = sums[(now - near) & mask, source] - sums[(now - far - 1) & mask, source]
                part = model.weights[t] * total / (far - near + 1)
                predicted += part
                if link >= 0:
                    readings.contributions[here, link] += part
                    # A switch may act within the sample, or between two reports.
                    moved = readings.since[source] < interval or row[source] != readings.raw[source]
                    if channels.kind[source] == SWITCH and moved and row[source] == row[source]:
                        readings.blind[k] = max(readings.blind[k], 1)
                    if readings.absent[source] > 2 * channels.overdue[source]:
                        readings.blind[k] = max(readings.blind[k], far + 1)
                    elif near == far and readings.missing[(now - near) & mask, source]:
                        readings.blind[k] = max(readings.blind[k], 1)
            if kind == ANGLE:  # A whole turn is no error, though a jittery vane may slip one.
                whole = turn / channels.scale[k]
                value -= whole * math.floor((value - predicted) / whole + 0.5)
            error = value - predicted if reports else np.nan

        # A large step waits one report: it is a stray unless the next is as far away.
        doubted = readings.doubt_age[k]
        if reports and not missing and kind != SWITCH:
            far_off = (
                abs(value - last) > channels.stray[k] and not abs(error) < channels.stray[k] / 2
            )
            readings.doubt_age[k] = 0
            if doubted and far_off:
                for age in range(doubted):
                    at = (now - doubted + age) & mask
                    sums[at, k] += (age + 1) * (readings.doubt[k] - last)
            elif far_off:
                readings.doubt[k], readings.doubt_age[k] = value, 1
            elif doubted:
                readings.rest[k] = AFTER_MISSING
        elif doubted:
            readings.doubt_age[k] = doubted + 1 if doubted < 2 * channels.overdue[k] else 0
        if missing or readings.doubt_age[k]:
            value, error, missing = last, np.nan, kind != SWITCH
        elif reports and readings.rest[k]:
            readings.rest[k] -= 1
            error = np.nan
        if readings.blind[k]:
            error = np.nan
        readings.value[k], readings.missing[here, k], readings.errors[here, k] = (
            value,
            missing,
            error,
        )
        sums[here, k] = sums[(now - 1) & mask, k] + value
        if error != error:
            continue

        # The error's normal score, by its place among earlier errors.
        low, middle, high = model.knots[k, 0], model.knots[k, KNOTS // 2], model.knots[k, KNOTS - 1]
        if error <= low:
            score = -model.edge[k] - model.tails[k, 0] * math.log((middle - error) / (middle - low))
        elif error >= high:
            score = model.edge[k] + model.tails[k, 1] * math.log((error - middle) / (high - middle))
        else:
            knot = 1
            while model.knots[k, knot] < error:
                knot += 1
            below = model.knots[k, knot - 1]
            place = knot - 1 + (error - below) / (model.knots[k, knot] - below)
            score = model.edge[k] * (place / (KNOTS // 2) - 1)
        scores[k, 0] = score = max(-TOP_SCORE, min(TOP_SCORE, score))
        scores[count + k, 0] = (math.sqrt(abs(score)) - _ROOT_MEAN) / _ROOT_DEVIATION
        for link in range(model.first_link[k], model.first_link[k + 1]):
            share = readings.contributions[here, link] / model.contribution[link, 1]
            share = max(-BOUND, min(BOUND, share))
            scores[2 * count + link, 0] = max(-BOUND, min(BOUND, score)) * share
            scores[2 * count + link, 1] = share * share


@exact_kernel
def _sum_row(
    scores: Floats, allowances: Floats, count: int, series: Sums, tuning: Tuning, learning: bool
) -> bool:
    """Add a row's scores to their series. Returns whether one passed its bar for the first time."""
    alarm, mask, pooled, sums = False, STEPS - 1, series.pooled, series.sums
    for s in range(len(scores)):
        score, weight, group = scores[s, 0], scores[s, 1], min(s // count, 2)
        if score != score:
            continue
        if tuning.pool > 1:
            pooled[s, 0] += score
            pooled[s, 1] += weight
            pooled[s, 2] += 1
            if pooled[s, 2] < tuning.pool:
                continue
            deviation = math.sqrt(max(pooled[s, 3], 1.0))
            score = pooled[s, 0] / math.sqrt(pooled[s, 1] + _LEAST_WEIGHT) / deviation
            score, weight = max(-BOUND, min(BOUND, score)), 1.0
            if learning:
                share = 1 / min(series.learnt[s] + 1, tuning.memory)
                pooled[s, 3] += share * ((score * deviation) ** 2 - pooled[s, 3])
            pooled[s, 0] = pooled[s, 1] = pooled[s, 2] = 0
        series.steps[s] += 1
        series.learnt[s] += learning
        step, learnt = series.steps[s], series.learnt[s]
        sums[s, step & mask, 0] = sums[s, (step - 1) & mask, 0] + score
        sums[s, step & mask, 1] = sums[s, (step - 1) & mask, 1] + weight
        fading = 1 - 0.1 / tuning.memory
        caution = tuning.bar * (1 + tuning.warm_up / 3 / max(learnt, 1))
        for w in range(tuning.windows[group, 0], tuning.windows[group, 1] + 1):
            length = 1 << w
            age = min(max(length, YOUNGEST), STEPS // 2 - 1)
            if learning and step >= age + length and learnt >= age + length:
                end, start = (step - age) & mask, (step - age - length) & mask
                old = sums[s, end, 0] - sums[s, start, 0]
                old *= (
                    1 / math.sqrt(sums[s, end, 1] - sums[s, start, 1] + _LEAST_WEIGHT)
                    if group == 2
                    else _INVERSE_ROOTS[w]
                )
                old = max(old, 0.0) if group == 1 else abs(old)  # Noise may only grow.
                square = old * old * (2 if group == 1 else 1)
                share = 1 / min(learnt - age - length + 1, tuning.memory)
                series.variance[s, w] += share * (square - series.variance[s, w])
                series.record[s, w] = max(old, series.record[s, w] * fading)
            if learnt < tuning.warm_up + 2 * length * (w > 4) or step < length:
                continue
            end, start = step & mask, (step - length) & mask
            latest = sums[s, end, 0] - sums[s, start, 0]
            latest *= (
                1 / math.sqrt(sums[s, end, 1] - sums[s, start, 1] + _LEAST_WEIGHT)
                if group == 2
                else _INVERSE_ROOTS[w]
            )
            spread = math.sqrt(max(series.variance[s, w], 1.0))
            bar = max(SPREADS * spread, RECORDS * series.record[s, w]) * caution
            bar = max(bar, allowances[s] * length * _INVERSE_ROOTS[w] * tuning.bar)
            series.ratio[s, w] = (max(latest, 0.0) if group == 1 else abs(latest)) / bar
            if series.ratio[s, w] >= 1 and not series.alarmed[s]:
                series.alarmed[s] = alarm = True
    return alarm
