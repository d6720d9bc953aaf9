"""Samples on their way into the moments: screened, centred, scaled and buffered."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.lanes import LANES
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import exact_kernel
from streamgc.stats.tolerances import SPIKE, WARM_UP_JUMPS

SETTLING = WARM_UP_JUMPS  # The released name.
# After this many memory lengths the past weighs 1e-13. Dropping it then keeps out denormals.
FADED_AFTER = 30
# A channel's `restart`: its past is to be dropped because it has faded, or is spoilt.
FADED, SPOILT = 1, 2

CHANNEL = np.dtype(
    [
        ("level", "f8"),  # Buffered values are (x - level) / unit.
        ("unit", "f8"),  # 0 until the first change.
        ("last", "f8"),
        ("peak", "f8"),  # The largest remembered change between samples.
        ("log_changes", "f8"),  # Summed over the first WARM_UP_JUMPS changes.
        ("weight", "f8"),  # Weighted count, sum and sum of squares of the buffered values.
        ("total", "f8"),
        ("squares", "f8"),
        ("seen", "i8"),  # Usable samples since the last restart.
        ("changes", "i8"),
        ("run", "i8"),  # Usable samples in a row.
        ("rows", "i8"),  # Samples that came with all their lags.
        ("idle", "i8"),  # Samples since the last such row.
        ("flat", "i8"),  # Samples since the last change.
        ("longest_flat", "i8"),
        ("spike_run", "i8"),
        ("spikes", "i8"),
        ("restart", "i8"),
    ]
)
CLOCK = np.dtype([("samples", "i8"), ("buffered", "i8"), ("looked", "i8")])


class Intake(NamedTuple):
    """`values` is (order + depth, width): the lags carried over, then the buffered rows.

    `as_target` and `as_source` are (depth, width): 1 where the channel has all that a row of the
    regression needs of it in that role, else 0. Width is the channel count padded to whole lanes.
    """

    clock: NDArray[Any]
    channels: NDArray[Any]
    values: Floats
    as_target: Floats
    as_source: Floats


def padded(count: int) -> int:
    """`count` rounded up to whole lanes."""
    return -(-count // LANES) * LANES


def new_intake(count: int, settings: Settings) -> Intake:
    """An empty buffer for `count` channels."""
    rows = (settings.depth, padded(count))
    return Intake(
        np.zeros(1, CLOCK),
        np.zeros(count, CHANNEL),
        np.zeros((settings.order + settings.depth, padded(count))),
        np.zeros(rows),
        np.zeros(rows),
    )


@exact_kernel
def take(intake: Intake, settings: Settings, block: Floats, start: int) -> int:
    """Buffer rows of `block` up to the next hop or a full buffer; return the next row to take."""
    clock, values, order = intake.clock[0], intake.values, settings.order
    as_target, as_source, channels = intake.as_target, intake.as_source, intake.channels
    room = min(len(as_target) - clock.buffered, settings.hop - clock.samples % settings.hop)
    count = min(room, len(block) - start)
    for step in range(count):
        row = clock.buffered + step
        for i in range(len(channels)):
            channel, x = channels[i], block[start + step, i]
            as_source[row, i] = channel.run >= order
            usable = _screen(channel, x, settings)
            if channel.restart and channel.seen == 1 and usable:
                for earlier in range(row + 1):
                    as_target[earlier, i] = as_source[earlier, i] = 0.0
                for earlier in range(order + row):
                    values[earlier, i] = 0.0
            value = (x - channel.level) / channel.unit if usable and channel.unit > 0 else 0.0
            values[order + row, i] = value
            if usable:
                channel.weight = settings.decay * channel.weight + 1.0
                channel.total = settings.decay * channel.total + value
                channel.squares = settings.decay * channel.squares + value * value
            channel.run = channel.run + 1 if usable else 0
            complete = channel.run > order
            as_target[row, i] = complete
            channel.rows += complete
            channel.idle = 0 if complete else channel.idle + 1
    clock.buffered += count
    clock.samples += count
    return start + count


@exact_kernel
def _screen(channel: Any, x: float, settings: Settings) -> bool:
    """Note one sample of one channel, and say whether it can be used."""
    if not abs(x) < 1e300:
        return False
    change, restart, ordinary = abs(x - channel.last), 0, 0.0
    if channel.seen == 0:
        channel.level = x
    elif change == 0:
        channel.flat += 1
        if channel.changes > 0 and channel.flat > FADED_AFTER * settings.memory:
            restart = FADED
    elif channel.peak > 0 and change > SPIKE * channel.peak:
        channel.spike_run += 1
        if channel.spike_run <= WARM_UP_JUMPS:
            channel.spikes += 1
            return False
        restart = SPOILT
    else:
        if channel.changes == 0:
            channel.unit = change
        channel.longest_flat = max(channel.longest_flat, channel.flat if channel.changes else 0)
        channel.flat = 0
        channel.changes += 1
        channel.peak = max(change, settings.decay * channel.peak)
        # The first change had nothing to be compared with, so it is judged in hindsight.
        if channel.changes <= WARM_UP_JUMPS:
            channel.log_changes += math.log(change)
            if channel.changes == WARM_UP_JUMPS:
                typical = math.exp(channel.log_changes / WARM_UP_JUMPS)
                if channel.peak > SPIKE * typical:
                    restart, ordinary = SPOILT, typical
                    channel.spikes += 1
    if restart:
        channel.restart = max(channel.restart, restart)
        channel.level, channel.unit, channel.peak = x, ordinary, ordinary
        channel.changes = WARM_UP_JUMPS if ordinary > 0 else 0
        channel.weight = channel.total = channel.squares = channel.log_changes = 0.0
        channel.seen = channel.run = 0
    channel.last, channel.spike_run = x, 0
    channel.seen += 1
    return True


@exact_kernel
def carry_over(intake: Intake, order: int, shifts: Floats) -> bool:
    """Empty the buffer but for the lags, and re-centre any channel that has drifted.

    Sums of squares about a distant level lose their digits. `shifts` (K,) receives what was taken
    off each channel, for the moments to follow. Returns whether any is not 0.
    """
    clock, values, moved = intake.clock[0], intake.values, False
    for i in range(len(intake.channels)):
        channel, shift = intake.channels[i], 0.0
        if channel.total**2 > 0.9 * channel.weight * channel.squares:
            level = channel.level + channel.unit * channel.total / channel.weight
            shift = (level - channel.level) / channel.unit
            channel.level = level
            channel.squares += shift * (shift * channel.weight - 2 * channel.total)
            channel.total -= shift * channel.weight
        shifts[i] = shift
        moved |= shift != 0
        channel.restart = 0
        for lag in range(order):
            values[lag, i] = values[clock.buffered + lag, i] - shift
    clock.buffered = 0
    return moved
