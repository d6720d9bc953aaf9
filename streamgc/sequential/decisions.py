"""From each pair's fit to its state: thresholds, the guard's veto and hysteresis."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.boundary import absence_margin, known_variance_boundary, upper_boundary
from streamgc.sequential.intake import Intake, padded
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import exact_kernel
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

TRANSITION = np.dtype(
    [(name, "i8") for name in ("sample", "source", "target", "state", "fault")]
    + [("statistic", "f8"), ("gain", "f8")]
)


class Pairs(NamedTuple):
    """What is known of each pair at the last look, as (K, width) arrays, [target, source].

    A model fills `rows` (the effective count), `gain` (SSE_restricted / SSE_full - 1) and `fault`,
    and then `score`, the guard's statistic, wherever `bar`, which that must pass, is above 0.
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


def new_pairs(count: int) -> Pairs:
    """Every pair waiting."""
    shape = (count, padded(count))
    kinds = [np.int8 if name in {"fault", "state"} else np.float64 for name in Pairs._fields]
    return Pairs(*(np.zeros(shape, kind) for kind in kinds))


@exact_kernel
def channel_fault(channel: Any, settings: Settings) -> int:
    """MISSING, CONSTANT or 0."""
    if channel.idle > settings.order + (MISSING_AFTER if channel.rows else MISSING_AFTER // 4):
        return MISSING
    if channel.changes == 0:
        return CONSTANT if channel.flat > 2 * settings.order else 0
    # A held or coarse sensor rests for long by nature, so it is judged by its own record.
    patience = max(STUCK_AFTER, min(8.0 * channel.longest_flat, 3 * settings.memory))
    return CONSTANT if channel.flat > patience else 0


@exact_kernel
def set_thresholds(
    pairs: Pairs, intake: Intake, settings: Settings, terms: int, faults: Ints
) -> bool:
    """Fill T and its thresholds for models of `terms` coefficients; say if any pair is crossing."""
    count, order, clock = len(intake.channels), settings.order, intake.clock[0]
    level = settings.alpha / max(1, count * (count - 1))
    easing = settings.decay ** float(clock.samples - clock.looked)
    for i in range(count):
        faults[i] = channel_fault(intake.channels[i], settings)
    known, upper, lower, bar, reachable, crossing = -1.0, 0.0, 0.0, 0.0, False, False
    for j in range(count):
        for i in range(count):
            if i == j:
                continue
            rows = pairs.rows[j, i]
            freedom = rows - terms
            if rows != known:  # Pairs differ only where their gaps do.
                known, least = rows, max(rows, terms + 1.0)
                upper, reachable = upper_boundary(least, least - terms, order, level)
                radius, bounded = upper_boundary(least, least - terms, order, settings.alpha)
                margin = absence_margin(radius, least - terms, settings.min_effect)
                lower = max(margin, 0.0) ** 2 if bounded else 0.0
                bar = known_variance_boundary(least, order, level)
            fault = pairs.fault[j, i] if freedom >= 1 else 0
            if faults[i] or faults[j]:
                fault = faults[i] if faults[i] else faults[j] + OF_TARGET
            elif rows == 0 and min(intake.channels[i].seen, intake.channels[j].seen) > (
                MISSING_AFTER + order
            ):
                fault = NO_OVERLAP
            gain = pairs.gain[j, i]
            gain = min(gain, MAX_RATIO) if gain > 0 and freedom >= 1 and not fault else 0.0
            statistic = max(freedom, 0.0) * gain
            caution = pairs.caution[j, i] * easing if pairs.caution[j, i] > 1e-3 else 0.0
            crossed = reachable and statistic > upper * (1 + caution)
            crossed &= pairs.state[j, i] != CAUSAL
            crossing |= crossed
            pairs.fault[j, i], pairs.gain[j, i], pairs.statistic[j, i] = fault, gain, statistic
            pairs.upper[j, i], pairs.lower[j, i], pairs.caution[j, i] = upper, lower, caution
            pairs.bar[j, i] = bar if crossed else 0.0
    clock.looked = clock.samples
    return crossing


@exact_kernel
def update_states(pairs: Pairs, guard: bool, sample: int, log: NDArray[Any], logged: int) -> int:
    """Move each pair to its new state, append the changes to `log`, and return its new length."""
    for j in range(len(pairs.state)):
        for i in range(len(pairs.state)):
            old, statistic, lower = pairs.state[j, i], pairs.statistic[j, i], pairs.lower[j, i]
            bar = pairs.bar[j, i]
            if pairs.fault[j, i] and i != j:
                new = UNTESTABLE
            elif (bar > 0 and (not guard or pairs.score[j, i] > bar)) or (
                old == CAUSAL and statistic > RELEASE * pairs.upper[j, i]
            ):
                new = CAUSAL
            elif statistic < lower or (
                old == ABSENT
                and lower > 0
                and math.sqrt(statistic) < math.sqrt(lower) + 0.75 * math.sqrt(pairs.upper[j, i])
            ):
                new = ABSENT
            else:
                new = WAITING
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
