"""Reads each row, predicts it, and hands the means their inputs.

A report is predicted when the next one is in, since only that shows whether it was a stray.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from streamgc.channels.reports import NEW_REPORT, NO_VALUE, REPORT_FIELDS, read_report
from streamgc.incidents.constants import LINK_CLIP, LINK_DRIFT_STEPS, REPEAT_ROWS, REPEAT_SECONDS
from streamgc.incidents.records import Tuning, follow_mean
from streamgc.incidents.routine import ROUTINE_FIELDS, Calendar, enter_hour, off_routine
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import driver, part

LEARNING, SUSPECTED, MUTED = range(3)
"""Why a channel is `frozen`, if it is."""
KNOWN_ALARM, NEW_ALARM = 1, 2
"""A channel that is `alarmed` does not stop the kernel again."""
VALUE_INPUT, ROUTINE_INPUT, STRAY_INPUT, REST_INPUT, SILENCE_INPUT, OWN_INPUTS = range(6)
"""A channel's inputs, from its first."""
_unsigned = cast(Callable[[int], int], np.uint64)
"""An index that cannot be negative is not checked for that."""

WATCHED = np.dtype(
    [
        *REPORT_FIELDS,
        *ROUTINE_FIELDS,
        ("level", "f8"),  # The history holds values less this...
        ("furthest", "f8"),  # ...and no further from it than this, to keep its sums precise.
        ("stray", "f8"),  # The step beyond which a report is in doubt.
        ("first_mean", "i8"),
        ("stop_mean", "i8"),
        ("first_predictor", "i8"),
        ("stop_predictor", "i8"),
        ("frozen", "i8"),
        ("alarmed", "i8"),
        ("ratio", "f8"),  # The highest of its means'.
        ("readings", "f8"),
        ("changes", "f8"),
        ("reports", "i8"),
        ("reported_at", "i8"),  # The sample of the report that is not yet predicted, or -1.
        ("due", "i8"),  # That of the report to predict in this row, or -1.
        ("in_doubt", "i8"),
        ("value", "f8"),  # The last two reports, without strays...
        ("before", "f8"),
        ("old", "f8"),  # ...and as they came.
        ("older", "f8"),
        ("median", "f8"),  # Of the last three: a value that has been borne out.
        ("last_stray", "f8"),
        ("strayed_at", "i8"),
        ("missing_to", "i8"),  # The latest sample without a value.
        ("unsure_to", "i8"),  # After this sample nothing is missing, lost or in doubt.
        ("silence", "i8"),  # Rows in which others reported and it did not.
    ],
    align=True,
)
PREDICTOR = np.dtype(
    [
        ("constant", "f8"),
        ("deviation", "f8"),
        ("shock", "f8"),  # An error counts for no more than this...
        ("jump", "f8"),  # ...unless it is beyond this.
        ("first_term", "i8"),
        ("stop_term", "i8"),
        ("first_source", "i8"),
        ("stop_source", "i8"),
    ],
    align=True,
)
TERM = np.dtype(
    [
        ("channel", "u8"),
        ("near", "i8"),
        ("far", "i8"),
        ("share", "f8"),  # One over the lags.
        ("centre", "f8"),
        ("other", "i8"),  # The channel of a second factor, or -1.
        ("other_lag", "i8"),
        ("other_centre", "f8"),
        ("hinge", "i8"),
        ("weight", "f8"),
        ("source", "i8"),  # The place of what it contributes to, or -1 for the own past.
    ],
    align=True,
)
SOURCE = np.dtype(
    [
        ("mean", "f8"),  # Of what it contributes.
        ("usual", "f8"),  # Beyond this, that makes a prediction less sure.
        ("unit", "f8"),  # Of its link's evidence; 0 if that is not watched.
        ("lately", "f8"),
    ],
    align=True,
)
GAP = np.dtype([("at", "i8"), ("lost", "f8"), ("time", "f8")], align=True)
"""The latest gap: the sample after it, the rows that it lost, and the last row's time."""


class Tables(NamedTuple):
    """All that the kernel works on. Rings are indexed by sample number.

    Attributes:
        sums: (history, K) running sums of the values, a missing one holding the one before.
        absences: (history, K) running counts of the missing ones.
        errors: (history, predictors); NaN where there was no prediction.
        contributions: (history, sources), what each added to its prediction beyond the usual.
        inputs: (inputs, 2) the sum and the count in the step under way: each channel's own, then
            one for each predictor, then two for each source.
    """

    channels: np.ndarray
    predictors: np.ndarray
    terms: np.ndarray
    sources: np.ndarray
    means: np.ndarray
    gap: np.ndarray
    sums: Floats
    absences: Floats
    errors: Floats
    contributions: Floats
    inputs: Floats


@driver
def advance(
    values: Floats,
    times: Floats,
    sample: int,
    tables: Tables,
    calendar: Calendar,
    tuning: Tuning,
    stops: bool,
) -> int:
    """Take rows, of which the first has the number `sample`, and return how many.

    If it `stops`, that is after the first row that raises a new alarm.
    """
    channels, sums, inputs, gap = tables.channels, tables.sums, tables.inputs, tables.gap[0]
    mask, of_errors = len(sums) - 1, OWN_INPUTS * len(channels)
    for row in range(len(values)):
        now, elapsed = sample + row, times[row] - gap.time
        gap.time, hour, anyone = times[row], enter_hour(calendar, channels, times[row]), False
        repeat = max(min(elapsed / REPEAT_SECONDS, 1.0) if elapsed > 0 else 0.0, 1 / REPEAT_ROWS)
        for k in range(len(channels)):
            anyone |= values[row, k] == values[row, k]
        for k in range(len(channels)):
            channel, first = channels[k], OWN_INPUTS * k
            status = _take(channel, sums, tables.absences, k, values[row, k], now)
            channel.unsure_to = now if channel.in_doubt else max(channel.missing_to, gap.at)
            if anyone:  # A row that is empty throughout is the feed's silence, not a channel's.
                channel.silence = channel.silence + 1 if channel.absent else 0
                _give(inputs, first + SILENCE_INPUT, channel.silence)
            if status == NO_VALUE or channel.reports < 3:
                continue
            is_news = status == NEW_REPORT and channel.old != channel.older
            channel.changes += is_news
            channel.readings += 1.0 if is_news else repeat
            if status == NEW_REPORT:
                _give(inputs, first + STRAY_INPUT, 1.0 if channel.strayed_at == now else 0.0)
            _give(inputs, first + VALUE_INPUT, channel.median)
            # Much rests at 0 by its nature: light, a flow, an error rate, a meter's increase.
            _give(inputs, first + REST_INPUT, channel.rest if channel.value != 0 else 0)
            if hour >= 0 and channel.frozen != MUTED:
                calendar.low[hour, k] = min(calendar.low[hour, k], channel.median)
                calendar.high[hour, k] = max(calendar.high[hour, k], channel.median)
                _give(inputs, first + ROUTINE_INPUT, off_routine(channel, channel.median))
        for k in range(len(channels)):
            at = channels[k].due
            for p in range(channels[k].first_predictor, channels[k].stop_predictor):
                tables.errors[now & mask, p], predictor = math.nan, tables.predictors[p]
                if at < 0:
                    continue
                added = tables.contributions[at & mask]
                for s in range(predictor.first_source, predictor.stop_source):
                    added[s] = -tables.sources[s].mean
                error = sums[at & mask, k] - sums[(at - 1) & mask, k]
                error -= _predict(
                    predictor, tables.terms, channels, gap, sums, tables.absences, at, added
                )
                if error == error:
                    tables.errors[at & mask, p] = error
                    links = of_errors + len(tables.predictors)
                    size = _weigh(predictor, tables.sources, added, error, inputs, links, tuning)
                    _give(inputs, of_errors + p, size)
        if (now + 1) % tuning.pool == 0 and _step(
            channels, tables.means, inputs, now, tuning, stops
        ):
            return row + 1
    return len(values)


@part
def _give(inputs: Floats, place: int, x: float) -> None:
    inputs[_unsigned(place), 0] += x
    inputs[_unsigned(place), 1] += 1


@part
def _kept(channel: Any, value: float) -> float:
    return float(min(max(value - channel.level, -channel.furthest), channel.furthest))


@part
def _take(channel: Any, sums: Floats, absences: Floats, k: int, x: float, now: int) -> int:
    """Take a reading into column `k` of the history, and a stray before it out again."""
    status, channel.due, mask = read_report(channel, x), -1, len(sums) - 1
    if status == NO_VALUE:
        channel.due = -1 if channel.in_doubt else channel.reported_at
        channel.missing_to, channel.reported_at, channel.in_doubt = now, -1, 0
    elif status == NEW_REPORT:
        new, channel.due = channel.news, channel.reported_at
        back = channel.value - new if channel.value > channel.before else new - channel.value
        if channel.in_doubt and back > channel.stray:
            excess = _kept(channel, channel.value) - _kept(channel, channel.before)
            for at in range(max(channel.due, now - mask), now):
                sums[at & mask, k] -= (at - channel.due + 1) * excess
                absences[at & mask, k] += at - channel.due + 1
            channel.last_stray, channel.strayed_at, channel.value = (
                channel.value,
                now,
                channel.before,
            )
            channel.missing_to, channel.due = now - 1, -1
        channel.in_doubt = channel.reports > 0 and abs(new - channel.value) > channel.stray
        channel.median = max(min(new, channel.old), min(max(new, channel.old), channel.older))
        channel.before, channel.value, channel.reported_at = channel.value, new, now
        channel.older, channel.old, channel.reports = channel.old, new, channel.reports + 1
    sums[now & mask, k] = sums[(now - 1) & mask, k] + _kept(channel, channel.value)
    absences[now & mask, k] = absences[(now - 1) & mask, k] + (status == NO_VALUE)
    return int(status)


@part
def _predict(
    predictor: Any,
    terms: np.ndarray,
    channels: np.ndarray,
    gap: Any,
    sums: Floats,
    absences: Floats,
    at: int,
    added: Floats,
) -> float:
    """The prediction for sample `at`, or NaN. What each source contributes goes on to `added`."""
    total = predictor.constant
    for t in range(predictor.first_term, predictor.stop_term):
        term = terms[_unsigned(t)]
        j, first, last, share = term.channel, at - term.far, at - term.near, term.share
        if first <= channels[j].unsure_to:
            share = _share(channels[j], gap, _sum(absences, j, first, last), first, last, at)
        x = _sum(sums, j, first, last) * share - term.centre
        if term.other >= 0:
            i, then = term.other, at - term.other_lag
            share = _share(channels[i], gap, _sum(absences, i, then, then), then, then, at)
            x *= _sum(sums, i, then, then) * share - term.other_centre
        x = 0.0 if term.hinge and x < 0 else term.weight * x
        total += x
        if term.source >= 0:
            added[_unsigned(term.source)] += x
    return float(total)


@part
def _sum(sums: Floats, k: int, first: int, last: int) -> float:
    mask, column = len(sums) - 1, _unsigned(k)
    return float(sums[_unsigned(last & mask), column] - sums[_unsigned((first - 1) & mask), column])


@part
def _share(channel: Any, gap: Any, missing: float, first: int, last: int, at: int) -> float:
    """One over the rows; NaN if a quarter is missing or lost in a gap, or one is in doubt."""
    if first < gap.at <= at:
        missing = max(missing, gap.lost)
    in_doubt = channel.in_doubt and channel.reported_at <= last
    return math.nan if 4 * missing > last - first + 1 or in_doubt else 1 / (last - first + 1)


@part
def _weigh(
    predictor: Any,
    sources: np.ndarray,
    added: Floats,
    error: float,
    inputs: Floats,
    links: int,
    tuning: Tuning,
) -> float:
    """Give each link its evidence, from input `links` on. Returns what the error counts for."""
    excess = 0.0
    for s in range(predictor.first_source, predictor.stop_source):
        source, x = sources[_unsigned(s)], added[_unsigned(s)]
        excess += max(x * x - source.usual**2, 0.0)
        if source.unit > 0:
            # Its slow drift is left out, since a drifting error would match that.
            source.lately += (x - source.lately) / (LINK_DRIFT_STEPS * tuning.pool)
            x = min(max((x - source.lately) / source.unit, -LINK_CLIP), LINK_CLIP)
            score = min(max(error / source.unit, -LINK_CLIP), LINK_CLIP)
            # The log-likelihood ratios of a link that has broken, and one that has doubled.
            _give(inputs, links + 2 * s, -(score + x / 2) * x)
            _give(inputs, links + 2 * s + 1, (score - x / 2) * x)
    size = abs(error) / math.sqrt(1 + excess / predictor.deviation**2) if excess else abs(error)
    return float(size if size > predictor.jump else min(size, predictor.shock))


@part
def _step(
    channels: np.ndarray, means: np.ndarray, inputs: Floats, now: int, tuning: Tuning, stops: bool
) -> bool:
    """End a step. Returns whether a channel has passed a bar for the first time."""
    alarm = False
    for k in range(len(channels)):
        channel, highest = channels[k], 0.0
        for m in range(channel.first_mean, channel.stop_mean):
            mean = means[m]
            count = inputs[mean.input, 1]
            if mean.active and count > 0:
                x = inputs[mean.input, 0] if count == 1 else inputs[mean.input, 0] / count
                follow_mean(mean, x, now, channel, tuning)
            highest = max(highest, mean.ratio)
        channel.ratio = highest
        if highest >= 1 and stops and not channel.alarmed:
            channel.alarmed, alarm = NEW_ALARM, True
        elif highest < tuning.loud and channel.frozen != SUSPECTED:
            channel.alarmed = 0
    for place in range(len(inputs)):
        inputs[place, 0] = inputs[place, 1] = 0.0
    return alarm
