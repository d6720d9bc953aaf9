"""Samples on their way into the moments: screened for strays, centred, scaled and buffered."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.channels.strays import LONGEST_RUN
from streamgc.channels.streaming import SUSPECT_FIELDS, judge, note_step
from streamgc.sequential.lanes import LANES
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import part
from streamgc.stats.tolerances import SPIKE, WARM_UP_JUMPS

SETTLING = WARM_UP_JUMPS  # The released name.
# After this many memory lengths the past weighs 1e-13. Dropping it then keeps out denormals.
FADED_AFTER, FADED_WEIGHT = 30, 1e-13
# A channel's `restart`: its past is to be dropped because it has faded, or is spoilt.
FADED, SPOILT = 1, 2
# What is kept for reviewing an announcement: the last readings, and the means of longer blocks.
RECENT_ROWS, BLOCKS, BLOCK = 1024, 4096, 8
COLOUR_LAGS = 128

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
        ("coloured", "i8"),  # 1 if its residuals were not white when last judged.
        ("target_until", "i8"),  # The samples at which its `colour` in each role is out of date.
        ("source_until", "i8"),
        ("searched_at", "i8"),  # The sample at which it was last searched for a shift.
        ("shifted_at", "i8"),  # That of the last shift found, or 0.
        ("left_at", "i8"),  # The first sample that was surely off the old level, or 0.
        ("short_at", "i8"),  # The last that was surely short of the new one, or 0.
        ("shifts", "i8"),  # Reviews at which a pair of it was started again for that.
        *SUSPECT_FIELDS,
    ]
)
CLOCK = np.dtype(
    [
        ("samples", "i8"),
        ("buffered", "i8"),
        ("ready", "i8"),  # The buffered rows, less the last ones while they may be strays.
        ("carried", "i8"),  # How many such rows the buffer began with.
        ("looked", "i8"),
        ("reviewing", "i8"),  # 1 while a look waits for its announcements to be reviewed.
    ]
)


class Intake(NamedTuple):
    """`values` is (order + room, width): the lags carried over, then the buffered rows.

    `as_target` and `as_source` are (room, width): 1 where the channel has all that a row of
    the regression needs of it in that role, else 0. Width is the channel count padded to whole
    lanes. `recent` (RECENT_ROWS, K) and `means` (BLOCKS, K) are rings, in the data's units.
    `colour` ((order + 1) COLOUR_LAGS, K) holds the autocorrelations that the review has found.
    """

    clock: NDArray[Any]
    channels: NDArray[Any]
    values: Floats
    as_target: Floats
    as_source: Floats
    recent: Floats
    means: Floats
    colour: Floats


def padded(count: int) -> int:
    """`count` rounded up to whole lanes."""
    return -(-count // LANES) * LANES


def new_intake(count: int, settings: Settings) -> Intake:
    """An empty buffer for `count` channels."""
    rows = (settings.room, padded(count))
    return Intake(
        np.zeros(1, CLOCK),
        np.zeros(count, CHANNEL),
        np.zeros((settings.order + settings.room, padded(count))),
        np.zeros(rows),
        np.zeros(rows),
        np.full((RECENT_ROWS, count), np.nan),
        np.full((BLOCKS, count), np.nan),
        np.zeros(((settings.order + 1) * COLOUR_LAGS, count)),
    )


@part
def is_full(intake: Intake) -> bool:
    """Whether the buffer must be emptied before it takes another row."""
    clock = intake.clock[0]
    return bool(clock.buffered - clock.carried + LONGEST_RUN >= len(intake.as_target))


@part
def take(intake: Intake, settings: Settings, block: Floats, start: int) -> int:
    """Buffer rows of `block` up to the next hop or a full buffer; return the next row to take."""
    clock, values, order = intake.clock[0], intake.values, settings.order
    as_target, as_source, channels = intake.as_target, intake.as_source, intake.channels
    recent, means = intake.recent, intake.means
    while start < len(block) and not is_full(intake):
        row, sample, blank, held = clock.buffered, clock.samples, True, 0
        for i in range(len(channels)):
            if abs(block[start, i]) > 0:
                blank = False
                break
        for i in range(len(channels)):
            channel, x = channels[i], block[start, i]
            as_source[row, i] = channel.run >= order
            usable = _screen(channel, x, blank, settings, recent, i, sample)
            if channel.restart and channel.seen == 1 and usable:
                for earlier in range(row + 1):
                    as_target[earlier, i] = as_source[earlier, i] = 0.0
                for earlier in range(order + row):
                    values[earlier, i] = 0.0
            value = (x - channel.level) / channel.unit if usable and channel.unit > 0 else 0.0
            values[order + row, i] = value
            trusted = channel.last if channel.seen and channel.idle < order + BLOCK else math.nan
            if usable and channel.suspect == 0:
                channel.weight = settings.decay * channel.weight + 1.0
                channel.total = settings.decay * channel.total + value
                channel.squares = settings.decay * channel.squares + value * value
            recent[sample % RECENT_ROWS, i] = x if usable else math.nan
            so_far = means[sample // BLOCK % BLOCKS, i] if sample % BLOCK else 0.0
            means[sample // BLOCK % BLOCKS, i] = so_far + trusted / BLOCK
            channel.run = channel.run + 1 if usable else 0
            complete = channel.run > order
            as_target[row, i] = complete
            channel.rows += complete
            channel.idle = 0 if complete else channel.idle + 1
            if channel.suspect > 0:
                held = max(held, _settle(intake, order, i))
        start += 1
        clock.buffered, clock.ready, clock.samples = row + 1, row + 1 - held, sample + 1
        if clock.samples % settings.hop == 0:
            break
    return start


@part
def _settle(intake: Intake, order: int, i: int) -> int:
    """Take back the strays that the new row shows in channel `i`; return its rows still suspect."""
    channel, recent, means = intake.channels[i], intake.recent, intake.means
    now, newest = intake.clock[0].samples, intake.clock[0].buffered
    channel.waiting += 1
    while channel.suspect > 0:
        trusted = channel.before
        first, end = judge(channel, recent, i, now)
        if end < 0:
            break
        if end == first:
            continue
        for sample in range(first, end):
            row = newest - (now - sample)
            channel.strays += not math.isnan(recent[sample % RECENT_ROWS, i])
            recent[sample % RECENT_ROWS, i], intake.values[order + row, i] = math.nan, 0.0
            for later in range(row, min(row + order, newest) + 1):
                channel.rows -= intake.as_target[later, i] > 0
                intake.as_target[later, i] = 0.0
                if later > row:
                    intake.as_source[later, i] = 0.0
        channel.run = min(channel.run, now + 1 - end)
        for sample in range(first - first % BLOCK, now + 1):
            x, block = recent[sample % RECENT_ROWS, i], sample // BLOCK % BLOCKS
            trusted = trusted if math.isnan(x) else x
            means[block, i] = (means[block, i] if sample % BLOCK else 0.0) + trusted / BLOCK
    return int(channel.waiting)


@part
def _screen(
    channel: Any, x: float, blank: bool, settings: Settings, recent: Floats, i: int, sample: int
) -> bool:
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
        if not settings.keep_strays and note_step(channel, x, blank, recent, i, sample):
            restart = SPOILT
    if restart:
        channel.restart = max(channel.restart, restart)
        channel.level, channel.unit, channel.peak = x, ordinary, ordinary
        channel.changes = WARM_UP_JUMPS if ordinary > 0 else 0
        channel.weight = channel.total = channel.squares = channel.log_changes = 0.0
        channel.seen = channel.run = channel.steps = channel.suspect = channel.waiting = 0
    channel.last, channel.spike_run = x, 0
    channel.seen += 1
    return True


@part
def carry_over(intake: Intake, order: int, shifts: Floats) -> bool:
    """Empty the buffer but for the lags and any row not ready, and re-centre drifting channels.

    Sums of squares about a distant level lose their digits. `shifts` (K,) receives what was taken
    off each channel, for the moments to follow. Returns whether any is not 0.
    """
    clock, values, moved = intake.clock[0], intake.values, False
    ready, held = clock.ready, clock.buffered - clock.ready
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
        for lag in range(order + held):
            values[lag, i] = values[ready + lag, i] - shift
        for row in range(held):
            intake.as_target[row, i] = intake.as_target[ready + row, i]
            intake.as_source[row, i] = intake.as_source[ready + row, i]
    clock.buffered, clock.carried, clock.ready = held, held, 0
    return moved
