"""The per-sample loops of the filters.

Each rewrites (samples, channels) `x` in place and keeps one row of `state` for each channel. A row
of zeros is a channel that has not begun. Arithmetic is exact, so chunking changes no bit.
"""

import math

from streamgc.stats.arrays import Floats
from streamgc.stats.jit import exact_kernel
from streamgc.stats.tolerances import SPIKE, SPIKE_AT_START

BRIDGED = 16
"""A filter runs on through this many missing samples. After more, it finds its level anew."""

SEEN, MISSED, LAST = 0, 1, 2
SCALE = TURN_COUNT = 3
LEVEL, SLOPE = 2, 3
OFFSET, OUTPUT, DELAYS = 3, 4, 5


@exact_kernel
def screen(x: Floats, state: Floats) -> None:
    """Make infinities and absurd spikes missing. One that lasts is a new level, and is kept."""
    for t in range(x.shape[0]):
        for k in range(x.shape[1]):
            if not abs(x[t, k]) < 1e150:
                x[t, k] = math.nan
                continue
            jump = abs(x[t, k] - state[k, LAST])
            if state[k, SEEN] >= 8:
                limit = SPIKE * state[k, SCALE]
            else:
                limit = max(SPIKE_AT_START, min(SPIKE * abs(state[k, LAST]), jump / 2))
                limit = max(limit, SPIKE * state[k, SCALE])
            if jump > limit and state[k, MISSED] <= BRIDGED:
                state[k, MISSED] += 1
                x[t, k] = math.nan
                continue
            if jump > limit:
                state[k, SEEN] = 0
                state[k, SCALE] = 1e-12 * abs(x[t, k])
            elif jump > 0:  # A valve that seldom moves must not make its next move a spike.
                state[k, SEEN] = min(state[k, SEEN] + 1, 64)
                state[k, SCALE] += (jump - state[k, SCALE]) / state[k, SEEN]
            state[k, MISSED] = 0
            state[k, LAST] = x[t, k]


@exact_kernel
def biquads(
    x: Floats, state: Floats, sections: Floats, settle: int, keeps_level: bool, rings: bool
) -> None:
    """Second-order sections (b0, b1, b2, a1, a2), in transposed direct form II.

    They see the input less an offset that makes it start at zero and run on across a gap, so
    neither causes a step. The first `settle` outputs are missing. A filter that `rings` (a notch)
    follows a phase that a gap loses, and so starts again.
    """
    for t in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[t, k]
            missing = math.isnan(value)
            if missing:
                state[k, MISSED] += 1
                if state[k, SEEN] == 0 or state[k, MISSED] > BRIDGED:
                    continue
                signal = state[k, LAST]
                if rings:  # The input that would repeat the last output: the hum goes on.
                    gain, rest = 1.0, 0.0
                    for s in range(sections.shape[0]):
                        gain *= sections[s, 0]
                        rest = sections[s, 0] * rest + state[k, DELAYS + 2 * s]
                    signal = (state[k, OUTPUT] - rest) / gain
            else:
                if state[k, MISSED] > BRIDGED and rings:
                    for i in range(state.shape[1]):
                        state[k, i] = 0.0
                if state[k, SEEN] == 0 or state[k, MISSED] > BRIDGED:
                    state[k, OFFSET] = value - state[k, LAST]
                state[k, MISSED] = 0
                state[k, SEEN] += 1
                signal = value - state[k, OFFSET]
            state[k, LAST] = signal
            for s in range(sections.shape[0]):
                d = DELAYS + 2 * s
                out = sections[s, 0] * signal + state[k, d]
                state[k, d] = sections[s, 1] * signal - sections[s, 3] * out + state[k, d + 1]
                state[k, d + 1] = sections[s, 2] * signal - sections[s, 4] * out
                signal = out
            state[k, OUTPUT] = signal
            if missing or state[k, SEEN] <= settle:
                x[t, k] = math.nan
            else:
                x[t, k] = signal + state[k, OFFSET] if keeps_level else signal


@exact_kernel
def detrend(x: Floats, state: Floats, length: float) -> None:
    """Each value less its forecast by a line through the past, which fades over `length` samples.

    The gains are those of least squares until the fading ones overtake them, so a straight line
    is removed from the start.
    """
    fade = 1 - 1 / length
    for t in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[t, k]
            x[t, k] = math.nan
            state[k, LEVEL] += state[k, SLOPE]
            if math.isnan(value):
                state[k, MISSED] += 1
                continue
            if state[k, SEEN] == 0 or state[k, MISSED] > BRIDGED:
                state[k, LEVEL] = value
                state[k, SEEN] = max(state[k, SEEN], 1)
            else:
                state[k, SEEN] += 1
                n, error = state[k, SEEN], value - state[k, LEVEL]
                state[k, LEVEL] += error * max(2 * (2 * n - 1) / (n * (n + 1)), 1 - fade * fade)
                state[k, SLOPE] += error * max(6 / (n * (n + 1)), (1 - fade) * (1 - fade))
                if n > 8:  # Earlier forecasts are so poor that all channels would burst together.
                    x[t, k] = error
            state[k, MISSED] = 0


@exact_kernel
def common_average(x: Floats, state: Floats) -> None:
    """Each value less the mean of its row.

    The mean is taken about each channel's own level, so a channel that drops out, or joins, moves
    the others by none of its offset.
    """
    for t in range(x.shape[0]):
        total, count, plain, present = 0.0, 0, 0.0, 0
        for k in range(x.shape[1]):
            if math.isnan(x[t, k]):
                state[k, MISSED] += 1
                if state[k, MISSED] > BRIDGED:
                    state[k, SEEN] = 0
                continue
            state[k, MISSED] = 0
            plain += x[t, k]
            present += 1
            if state[k, SEEN] > 0:
                total += x[t, k] - state[k, LEVEL]
                count += 1
        mean = total / count if count else plain / max(present, 1)
        for k in range(x.shape[1]):
            if not math.isnan(x[t, k]):
                x[t, k] -= mean
                weight = 1 / 256 if state[k, SEEN] else 1.0
                state[k, LEVEL] += weight * (x[t, k] - state[k, LEVEL])
                state[k, SEEN] = 1
                if present < 2:
                    x[t, k] = math.nan
