"""From each pair's fit to its state: thresholds, the guard's veto and hysteresis."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.boundary import absence_margin, known_variance_for, mixture_cost, upper_for
from streamgc.sequential.intake import Intake, padded
from streamgc.sequential.lanes import LANES
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import part
from streamgc.stats.state import State
from streamgc.stats.tolerances import STUCK_AFTER

CAUSAL, WAITING, ABSENT, UNTESTABLE = (
    int(state) for state in (State.CAUSAL, State.WAITING, State.ABSENT, State.UNTESTABLE)
)

# Why a pair is untestable. A fault of the target is the source's code plus OF_TARGET.
MISSING, CONSTANT, OF_TARGET = 1, 2, 2
NO_OVERLAP, PREDICTABLE, REDUNDANT, DEPENDENT = 5, 6, 7, 8

# Samples without a usable row before a channel is given up.
MISSING_AFTER = 128
# A link is let go below this share of the upper threshold. The threshold then doubles, and eases
# back over a memory length, so that a fading link is not announced again.
RELEASE = 0.7
# SSE_restricted / SSE_full is capped here, for a target that its source predicts exactly.
MAX_RATIO = 1e10
# `absent` ends when sqrt(T) is this many sqrt(upper) above its entry level.
ABSENT_SLACK = 0.75
# On ordinary noise the count of events is half the guard's score. It must reach this share of the
# score's bar, which leaves room for chance.
EVENTS_SHARE = 0.4
# A link is carried by rare events if there are this many rows to each.
ROWS_AN_EVENT = 10

LIMITS = np.dtype(
    [
        (name, "f8")
        for name in ("rows", "terms", "level", "of_level", "of_alpha", "upper", "lower", "bar")
    ]
    + [("reachable", "i8")]
)

TRANSITION = np.dtype(
    [(name, "i8") for name in ("sample", "source", "target", "state", "fault")]
    + [("statistic", "f8"), ("gain", "f8")]
)


class Pairs(NamedTuple):
    """What is known of each pair at the last look, as (K, width) arrays, [target, source].

    A model fills `rows` (the effective count), `gain` (SSE_restricted / SSE_full - 1) and `fault`,
    and then `score`, the guard's statistic, wherever `bar`, which that must pass, is above 0.
    `confirmed` marks the pairs to be announced. Their review may multiply the bar by `inflation`
    up to sample `until`, or start a pair again: it last did so at `since`, and `restarts` times.
    """

    rows: Floats
    gain: Floats
    fault: NDArray[np.int8]
    statistic: Floats
    upper: Floats
    lower: Floats
    bar: Floats
    score: Floats
    caution: Floats
    state: NDArray[np.int8]
    confirmed: NDArray[np.int8]
    inflation: Floats
    until: Floats
    since: Floats
    restarts: Floats


def new_pairs(count: int) -> Pairs:
    """Every pair waiting."""
    shape = (count, padded(count))
    small = {"fault", "state", "confirmed"}
    return Pairs(*(np.zeros(shape, np.int8 if n in small else np.float64) for n in Pairs._fields))


@part
def channel_fault(channel: Any, settings: Settings) -> int:
    """MISSING, CONSTANT or 0."""
    if channel.idle > settings.order + (MISSING_AFTER if channel.rows else MISSING_AFTER // 4):
        return MISSING
    if channel.changes == 0:
        return CONSTANT if channel.flat > 2 * settings.order else 0
    # A held or coarse sensor rests for long by nature, so it is judged by its own record.
    patience = max(STUCK_AFTER, min(8.0 * channel.longest_flat, 3 * settings.memory))
    return CONSTANT if channel.flat > patience else 0


@part
def begin_look(pairs: Pairs, intake: Intake, settings: Settings, faults: Ints) -> None:
    """Note the time, ease the caution of pairs that were let go, and fill `faults`."""
    clock, caution = intake.clock[0], pairs.caution
    easing = settings.decay ** float(clock.samples - clock.looked)
    clock.looked = clock.samples
    for j in range(len(faults)):
        faults[j] = channel_fault(intake.channels[j], settings)
        for i in range(caution.shape[1]):
            caution[j, i] = caution[j, i] * easing if caution[j, i] > 1e-3 else 0.0


@part
def find_limits(limits: Any, rows: float, terms: int, count: int, settings: Settings) -> None:
    """Fill a record of LIMITS for a model of `terms` coefficients among `count` channels."""
    if rows == limits.rows and terms == limits.terms:  # Pairs differ only where their gaps do.
        return
    order, least = settings.order, max(rows, terms + 1.0)
    if limits.level == 0:
        limits.level = settings.alpha / max(1, count * (count - 1))
        limits.of_level, limits.of_alpha = (
            -2 * math.log(limits.level),
            -2 * math.log(settings.alpha),
        )
    limits.rows, limits.terms, cost = rows, terms, mixture_cost(least, order)
    limits.bar = known_variance_for(cost + limits.of_level, least)
    limits.upper, limits.reachable = upper_for(cost + limits.of_level, least, least - terms, order)
    radius, bounded = upper_for(cost + limits.of_alpha, least, least - terms, order)
    margin = absence_margin(radius, least - terms, settings.min_effect)
    limits.lower = margin * margin if bounded and margin > 0 else 0.0


@part
def set_thresholds(
    pairs: Pairs,
    intake: Intake,
    settings: Settings,
    terms: int,
    faults: Ints,
    limits: Any,
    j: int,
    tile: int,
) -> bool:
    """Fill T and its thresholds for target `j` and a tile of sources; say if any is crossing."""
    count, crossing = len(faults), False
    for i in range(tile * LANES, min(count, (tile + 1) * LANES)):
        if i == j:
            continue
        rows = pairs.rows[j, i]
        freedom = rows - terms
        find_limits(limits, rows, terms, count, settings)
        fault = pairs.fault[j, i] if freedom >= 1 else 0
        if faults[i] or faults[j]:
            fault = faults[i] if faults[i] else faults[j] + OF_TARGET
        elif rows == 0 and pairs.since[j, i] + MISSING_AFTER < intake.clock[0].samples:
            seen = min(intake.channels[i].seen, intake.channels[j].seen)
            fault = NO_OVERLAP if seen > MISSING_AFTER + settings.order else 0
        gain = pairs.gain[j, i]
        gain = min(gain, MAX_RATIO) if gain > 0 and freedom >= 1 and not fault else 0.0
        statistic = max(freedom, 0.0) * gain
        crossed = statistic > limits.upper * (1 + pairs.caution[j, i])
        crossed &= (limits.reachable != 0) & (pairs.state[j, i] != CAUSAL)
        crossing |= crossed
        pairs.fault[j, i], pairs.gain[j, i], pairs.statistic[j, i] = fault, gain, statistic
        pairs.upper[j, i], pairs.lower[j, i] = limits.upper, limits.lower
        pairs.bar[j, i], pairs.confirmed[j, i] = limits.bar if crossed else 0.0, crossed
    return crossing


@part
def confirm(
    pairs: Pairs, j: int, i: int, events: float, level: float, order: int, sample: int
) -> bool:
    """Apply the guard to a crossing pair, whose `score` is filled, and say whether it passes.

    `events` is s' (V + V0)^-1 s, where V0 is what V would be under constant variance. V alone is
    near 0 for lags at which rare events never met, and takes that for evidence. Where a few events
    carry the link, this counts them, and they suffice if a fit to so few rows would pass.
    """
    bar = pairs.bar[j, i] * (pairs.inflation[j, i] if sample < pairs.until[j, i] else 1.0)
    passed = pairs.score[j, i] > bar and events > EVENTS_SHARE * bar
    if not passed and math.log2(2 / level) < events < pairs.rows[j, i] / ROWS_AN_EVENT:
        passed = (events - order) * math.log1p(pairs.gain[j, i]) > 2 * bar
    pairs.confirmed[j, i] = passed
    return bool(passed)


@part
def end_of_absence(lower: float, upper: float) -> float:
    """The T at which a pair is no longer `absent`."""
    root = math.sqrt(lower) + ABSENT_SLACK * math.sqrt(upper)
    return root * root if lower > 0 else 0.0


@part
def update_states(
    pairs: Pairs, due: NDArray[np.int8], sample: int, log: NDArray[Any], logged: int
) -> int:
    """Move the pairs of each tile that is `due` (K targets, tiles) to their new states.

    Appends the changes to `log`, and returns its new length.
    """
    for j in range(len(due)):
        for tile in range(due.shape[1]):
            for i in range(tile * LANES, min(len(due), (tile + 1) * LANES) if due[j, tile] else 0):
                old, statistic = pairs.state[j, i], pairs.statistic[j, i]
                lower, upper = pairs.lower[j, i], pairs.upper[j, i]
                if pairs.fault[j, i] and i != j:
                    new = UNTESTABLE
                elif pairs.confirmed[j, i] or (old == CAUSAL and statistic > RELEASE * upper):
                    new = CAUSAL
                elif statistic < lower or (
                    old == ABSENT and statistic < end_of_absence(lower, upper)
                ):
                    new = ABSENT
                else:
                    new = WAITING
                pairs.confirmed[j, i] = 0
                if new != old:
                    if old == CAUSAL and new != UNTESTABLE:
                        pairs.caution[j, i] = 1.0
                    pairs.state[j, i] = new
                    entry = log[logged]
                    entry.sample, entry.source, entry.target, entry.state = sample, i, j, new
                    entry.fault, entry.statistic = pairs.fault[j, i], statistic
                    entry.gain = pairs.gain[j, i]
                    logged += 1
    return logged


settle = update_states  # The released name.
