"""The `season` filter: each value less what the earlier cycles held at its phase."""

import math

import numpy as np

from streamgc.channels.cycles import cycle_terms, harmonic_count
from streamgc.ingest.filter_kernels import MISSED, SCALE, SEEN
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import exact_kernel
from streamgc.stats.tolerances import SPIKE, SPIKE_AT_START

CYCLES = 20
"""The pattern is learnt from about so many of the latest cycles, which adds 2.5% to the noise."""
LONGEST_TABLE = 16_384
"""Up to this period, a whole number of samples has a mean for each phase, and so any shape.
Any other period is fitted by harmonics."""
SLIP = 0.002
"""A period counts as whole if rounding it moves the phase by less than this over `CYCLES`."""
ECHO_LIMIT = 8.0
"""An error teaches no more than this many mean errors would, so that a stray is not echoed."""

_POSITION, _TIME, _ORIGIN, _MODEL = 2, 4, 5, 6
_WARM_UP = 16
"""The errors that show a channel's mean error, before any is clipped."""
_PRIOR = 1e8
"""The variance of a coefficient before any data, in units of the noise's."""
_SURE = 3.0
"""A forecast is used once its error has less than this many times the noise's variance."""
_ROWS = 4096


class Season:
    """A season of `period` samples. A channel's phase counts from its first value.

    Attributes:
        slots: the length of a channel's state.
    """

    def __init__(self, period: float, rate: float | None) -> None:
        whole = round(period)
        self._tabled = whole <= LONGEST_TABLE and abs(period - whole) * CYCLES <= SLIP * period
        self._period, self._rate = float(whole) if self._tabled else period, rate
        self._count = harmonic_count(period)
        terms = 2 * self._count + 1
        self.slots = _MODEL + (2 * whole if self._tabled else terms * (terms + 1))

    def locate(self, state: Floats, times: Floats | None) -> None:
        """After a gap, move the phase on by the time that passed; without times, start again."""
        for own in state if state[:, MISSED].any() else ():
            lost = math.nan
            if times is not None and self._rate:
                lost = float(np.round((times[0] - own[_TIME]) * self._rate)) - 1
            if own[SEEN] and 0 <= lost < math.inf:
                own[_POSITION] += lost
            else:
                own[:] = 0
        state[:, MISSED], state[:, _TIME] = 0, math.nan if times is None else times[-1]

    def remove(self, x: Floats, state: Floats) -> None:
        """Rewrite (samples, channels) `x` in place."""
        if self._tabled:
            _less_phase_means(x, state, int(self._period))
            return
        for column, own in zip(x.T, state, strict=True):
            start = 0
            while start < len(x):
                part = column[start : start + _ROWS].copy()
                if not own[SEEN] and math.isnan(part[0]):
                    start += int(np.isfinite(part).argmax()) or len(part)
                    continue
                turns = (own[_POSITION] + np.arange(len(part))) / self._period
                terms = cycle_terms(turns, self._count).T.copy()
                done = _less_harmonics(part, own, terms, self._period)
                column[start : start + _ROWS] = part
                start += done


@exact_kernel
def _starts_again(error: float, own: Floats) -> bool:
    """Forget everything at an absurd new level, which would take thousands of cycles to fade."""
    limit = SPIKE * own[SCALE] if own[SCALE] else SPIKE_AT_START
    absurd = bool(own[SEEN] > _WARM_UP and abs(error) > limit)
    if absurd:
        for slot in range(len(own)):
            own[slot] = own[slot] if slot == _TIME else 0.0
    return absurd


@exact_kernel
def _clipped(error: float, own: Floats, period: float) -> float:
    limit = ECHO_LIMIT * own[SCALE] if own[SEEN] > _WARM_UP else math.inf
    own[SCALE] += (abs(error) - own[SCALE]) / min(own[SEEN], CYCLES * period)
    own[SEEN] += 1
    return min(max(error, -limit), limit)


@exact_kernel
def _less_phase_means(x: Floats, state: Floats, period: int) -> None:
    """The model is a mean for each phase, then the number of cycles in each mean."""
    for k in range(x.shape[1]):
        own = state[k]
        for t in range(x.shape[0]):
            value, mean = x[t, k], _MODEL + int(own[_POSITION]) % period
            if not math.isnan(value):
                count = own[mean + period] = min(own[mean + period] + 1, CYCLES)
                if count == 1:
                    own[mean], own[SEEN], x[t, k] = value, max(own[SEEN], 1), math.nan
                elif _starts_again(value - own[mean], own):
                    x[t, k] = math.nan
                else:
                    x[t, k] = value - own[mean]
                    own[mean] += _clipped(x[t, k], own, float(period)) / count
            if own[SEEN]:
                own[_POSITION] += 1


@exact_kernel
def _less_harmonics(x: Floats, own: Floats, terms: Floats, period: float) -> int:
    """A Kalman filter whose model is the coefficients, which may wander, then their covariance.

    Returns the number of values done, which is short of all if the channel must start again.
    """
    size = terms.shape[1]
    spread, gain = _MODEL + size, np.empty(size)
    for t in range(len(x)):
        own[_POSITION] += 1
        if math.isnan(x[t]):
            continue
        wander = 1 / (CYCLES * period) ** 2
        if not own[SEEN]:
            own[SEEN], own[_ORIGIN], wander = 1, x[t], _PRIOR
        error, variance = x[t] - own[_ORIGIN], 1.0
        for a in range(size):
            own[spread + a * size + a] += wander
            error -= own[_MODEL + a] * terms[t, a]
            gain[a] = 0.0
            for b in range(size):
                gain[a] += own[spread + a * size + b] * terms[t, b]
            variance += gain[a] * terms[t, a]
        sure = variance < _SURE and own[_POSITION] > period
        if sure and _starts_again(error, own):
            x[t] = math.nan
            return t + 1
        x[t] = error if sure else math.nan
        step = (_clipped(error, own, period) if sure else error) / variance
        for a in range(size):
            own[_MODEL + a] += gain[a] * step
            for b in range(size):
                own[spread + a * size + b] -= gain[a] * gain[b] / variance
    return len(x)
