"""The rule of `strays.py` for a stream: a far reading is suspect until later ones tell."""

import math
from typing import Any

from streamgc.channels.kinds import FEWEST_READINGS
from streamgc.channels.strays import LIKE_A_LOAD, LONGEST_RUN, STRAY_QUANTILE, STRAY_SIZE, WIDER
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import part
from streamgc.stats.tolerances import SPIKE, WARM_UP_JUMPS

# A row in which every channel reads 0 is a reboot sooner than chance, so it need not be as far.
BLANK_SIZE = 1.5
# The large step follows its quantile by stochastic approximation, to within about a tenth.
_PACE = 0.1
_UP, _DOWN = math.exp(_PACE * STRAY_QUANTILE), math.exp(-_PACE * (1 - STRAY_QUANTILE))
# Among fewer steps than this, that quantile is the largest.
_FEW_STEPS = round(1 / (1 - STRAY_QUANTILE))
# The first readings are looked at again after this many steps. No run reaches all three thirds.
_HINDSIGHT = 3 * LONGEST_RUN + 1
# A channel counts as a load for so many samples after a lasting step, which may have been a fault.
_LOAD_SAMPLES = 4096

SUSPECT_FIELDS = [
    ("large_step", "f8"),  # The STRAY_QUANTILE of the changes between samples.
    ("last_step", "f8"),
    ("suspect", "f8"),  # While a reading is suspect, the step that it exceeded; else 0.
    ("before", "f8"),  # The reading before a suspect.
    ("first", "f8"),  # The three largest of the first steps.
    ("second", "f8"),
    ("third", "f8"),
    ("swing", "f8"),  # The furthest that one of the first readings went out and came back.
    ("steps", "i8"),
    ("strays", "i8"),
    ("waiting", "i8"),  # The rows from the suspect on.
    ("rise", "f8"),  # The latest far steps up and down that lasted.
    ("fall", "f8"),
    ("lasted_at", "i8"),  # The sample of the later.
    ("looked_back", "i8"),  # 1 once hindsight has found a run among the first readings.
]


@part
def note_step(channel: Any, x: float, blank: bool, recent: Floats, column: int, now: int) -> bool:
    """Learn from a change to `x`, and mark it if it is suspect.

    Returns whether hindsight shows a stray among the first readings, which nothing could judge.
    `recent` is a ring of the readings before sample `now`, with this channel's in `column`.
    """
    step, last_step = x - channel.last, channel.last_step
    size, large = abs(step), channel.large_step
    channel.last_step = step
    if channel.suspect > 0 and channel.steps < _FEW_STEPS:
        return False
    channel.steps += 1
    # Within a burst, far readings have far neighbours.
    far = BLANK_SIZE * large if blank else STRAY_SIZE * max(large, abs(last_step))
    if channel.steps <= FEWEST_READINGS:
        # Only a set point, which rests between its steps, can be judged by so few.
        rests = channel.steps > 1 and channel.seen > LONGEST_RUN * channel.steps
        far = STRAY_SIZE * WIDER * (large if large > 0 else channel.first) if rests else math.inf
    if size > far and channel.suspect == 0:
        channel.suspect, channel.before, channel.waiting = far, channel.last, 0
    if channel.steps > _FEW_STEPS:
        channel.large_step = large * (_UP if size > large else _DOWN)
        return False
    if channel.steps == 1:
        channel.first = channel.second = channel.third = channel.swing = 0.0
    elif step * last_step < 0:
        channel.swing = max(channel.swing, min(size, abs(last_step)))
    channel.third = max(channel.third, min(channel.second, size))
    channel.second = max(channel.second, min(channel.first, size))
    channel.first = max(channel.first, size)
    channel.large_step = min(channel.first, 2 * channel.third)  # A stray makes the two largest.
    if channel.steps == _HINDSIGHT and not channel.looked_back and channel.seen <= len(recent):
        wild = _first_run(recent, column, now, channel.seen)
        channel.strays += wild
        channel.looked_back = wild > 0
        return wild > 0
    found = channel.steps == FEWEST_READINGS and channel.changes < WARM_UP_JUMPS
    found &= channel.swing > STRAY_SIZE * channel.large_step
    spike = channel.swing > SPIKE * channel.large_step
    channel.spikes += found & spike
    channel.strays += found & (not spike)
    return bool(found)


@part
def _first_run(recent: Floats, column: int, now: int, rows: int) -> int:
    """How many of the `rows` before `now` are far from the rest, if few enough to be strays."""
    latest = recent[(now - 1) % len(recent), column]
    calm, largest, steps, last = math.inf, 0.0, 0, latest
    for sample in range(now - rows, now):
        x = recent[sample % len(recent), column]
        if sample > now - rows and abs(x - last) > 0:
            largest, steps = max(largest, abs(x - last)), steps + 1
            if steps % LONGEST_RUN == 0:
                calm, largest = min(calm, largest), 0.0
        last = last if math.isnan(x) else x
    if 2 * (steps % LONGEST_RUN) >= LONGEST_RUN:  # Strays already left out shorten the last third.
        calm = min(calm, largest)
    wild = 0
    for sample in range(now - 1, now - rows - 1, -1):
        x = recent[sample % len(recent), column]
        if abs(x - last) > STRAY_SIZE * WIDER * calm:
            wild += 1
        elif not math.isnan(x):
            last = x
    # If the latest readings are the few, it is the others that seem far.
    wild = min(wild, rows - wild)
    return wild if wild <= LONGEST_RUN else 0


@part
def judge(channel: Any, recent: Floats, column: int, now: int) -> tuple[int, int]:
    """Judge the suspect by the readings in the ring `recent`, up to sample `now`.

    Returns its sample and that after its run of strays, which are equal if it was real; or an end
    of -1 while it is too early to say. A later reading may then be suspect in its turn.
    """
    far, before, first = channel.suspect, channel.before, now + 1 - channel.waiting
    last = recent[first % len(recent), column]
    entry, end, back = last - before, first, False
    nearest, is_load = abs(entry), now - channel.lasted_at < _LOAD_SAMPLES
    is_load &= nearest <= LIKE_A_LOAD * min(channel.rise, channel.fall)
    due = first + (1 if is_load else LONGEST_RUN)
    for sample in range(first + 1, min(now, due) + 1):
        x = recent[sample % len(recent), column]
        if math.isnan(x):
            continue
        off = abs(x - before)
        if abs(x - last) > max(far, 2 * off) and nearest > 2 * off:
            # Short of where it left, it has drifted meanwhile, or is only less wild.
            end, back = sample, off <= far
            if back:
                break
        nearest, last = min(nearest, off), x
    if not back:
        if now < due:
            return first, -1
        # One that a gap follows cannot be cleared, unless a gap came before it too.
        gap_before = math.isnan(recent[(first - 1) % len(recent), column])
        if end == first and math.isnan(recent[due % len(recent), column]) and not gap_before:
            end = due
    if end == first:
        channel.lasted_at = first
        if entry > 0:
            channel.rise = entry
        else:
            channel.fall = -entry
    _suspect_next(channel, recent, column, end, now, entry if end == first else 0.0)
    return first, end


@part
def _suspect_next(
    channel: Any, recent: Floats, column: int, start: int, now: int, step: float
) -> None:
    """Find the first far step after sample `start`, which was reached by `step`."""
    least, last = channel.suspect, recent[start % len(recent), column]
    last = channel.before if math.isnan(last) else last
    channel.suspect, channel.waiting = 0.0, 0
    for sample in range(start + 1, now + 1):
        x = recent[sample % len(recent), column]
        if abs(x - last) > 0:
            far = max(least, STRAY_SIZE * max(channel.large_step, abs(step)))
            if abs(x - last) > far and channel.suspect == 0:
                channel.suspect, channel.before, channel.waiting = far, last, now + 1 - sample
            step, last = x - last, x
    channel.last, channel.last_step = last, step
