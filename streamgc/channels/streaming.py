"""The rule of `strays.py` for a stream: a far reading is suspect until the next one is in."""

import math
from typing import Any

from streamgc.channels.kinds import FEWEST_READINGS
from streamgc.channels.strays import STRAY_QUANTILE, STRAY_SIZE
from streamgc.stats.jit import part
from streamgc.stats.tolerances import SPIKE

# A row in which every channel reads 0 is a reboot sooner than chance, so it need not be as far.
BLANK_SIZE = 1.5
# The large step follows its quantile by stochastic approximation, to within about a tenth.
_PACE = 0.1
_UP, _DOWN = math.exp(_PACE * STRAY_QUANTILE), math.exp(-_PACE * (1 - STRAY_QUANTILE))
# Among fewer steps than this, that quantile is the largest.
_FEW_STEPS = round(1 / (1 - STRAY_QUANTILE))

SUSPECT_FIELDS = [
    ("large_step", "f8"),  # The STRAY_QUANTILE of the changes between samples.
    ("last_step", "f8"),
    ("suspect", "f8"),  # If the last reading is suspect, the step that it exceeded; else 0.
    ("before", "f8"),  # The reading before a suspect.
    ("first", "f8"),  # The three largest of the first steps.
    ("second", "f8"),
    ("third", "f8"),
    ("swing", "f8"),  # The furthest that one of the first readings went out and came back.
    ("steps", "i8"),
    ("strays", "i8"),
]


@part
def note_step(channel: Any, x: float, blank: bool) -> bool:
    """Learn from a change to `x`, and mark it if it is suspect.

    Returns whether hindsight shows a stray among the first readings, which nothing could judge.
    """
    step, last_step = x - channel.last, channel.last_step
    size, large = abs(step), channel.large_step
    channel.last_step = step
    channel.steps += 1
    # Within a burst, far readings have far neighbours.
    far = BLANK_SIZE * large if blank else STRAY_SIZE * max(large, abs(last_step))
    if size > far and channel.steps > FEWEST_READINGS:
        channel.suspect, channel.before = far, channel.last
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
    found = channel.steps == channel.changes == FEWEST_READINGS
    found &= channel.swing > STRAY_SIZE * channel.large_step
    spike = channel.swing > SPIKE * channel.large_step
    channel.spikes += found & spike
    channel.strays += found & (not spike)
    return bool(found)


@part
def was_stray(channel: Any, x: float) -> bool:
    """Judge the suspect by the reading `x` that follows it, and forget it if it was stray.

    One that a gap follows cannot be cleared, unless a gap came before it too.
    """
    far, back = channel.suspect, abs(x - channel.last)
    channel.suspect = 0.0
    stray = back > max(far, 2 * abs(x - channel.before)) if back < math.inf else channel.run > 1
    if stray:
        channel.last, channel.last_step = channel.before, 0.0
        channel.strays += 1
    return bool(stray)
