"""Finds pure tones, such as mains hum and daily cycles, in a periodogram."""

import numpy as np

from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.units import DAY

MAINS = (50.0, 60.0)
LOWEST_HUM_RATE = 80.0
"""Below it the aliases of the mains fall among the signals' own rhythms."""
LOWEST_BIN = 4
_PLACE_ERROR = 2.5
"""Over the root of a peak's height, this is about three standard errors of its place, in bins."""
_MOST_OVERTONE = 7
"""The strongest line of a cycle may be such a harmonic of it, as a day is of a week."""
_BANDS = 64
_PASSED, _STOPPED = 0.03, 1e-3
"""A band is passed within 15 dB of the strongest, and stopped 30 dB under it."""
_MOST_SEGMENTS = 32
"""The mean of so many periodograms is good to a fifth."""


def folded(cycles: float) -> float:
    """The frequency from 0 to 0.5 at which one of so many cycles a sample is seen."""
    return abs(cycles - round(cycles))


def unbroken(present: Bools) -> Ints:
    """(stretches, 2): where each run of `present` rows starts and stops."""
    return np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2)


def mean_power(z: np.ndarray, stretches: Ints, taper: Floats, size: int) -> tuple[Floats, int]:
    """Welch's mean of periodograms of `size` points, and their number. None spans two stretches.

    `z` is (channels, rows), and some stretch must hold the `taper`. The bins are those of `rfft`,
    or of `fft` for complex values.
    """
    length = len(taper)
    firsts = [
        first
        for start, stop in stretches.tolist()
        for first in range(stop - length, start - 1, -(length // 2))
    ]
    firsts = firsts[:: -(-len(firsts) // _MOST_SEGMENTS)]
    transform = np.fft.fft if np.iscomplexobj(z) else np.fft.rfft
    segments = (z[:, first : first + length] for first in firsts)
    spectra = (transform((s - s.mean(axis=1, keepdims=True)) * taper, size) for s in segments)
    return np.asarray(sum(s.real**2 + s.imag**2 for s in spectra)) / len(firsts), len(firsts)


class Spectrum:
    """The Hann periodogram of standardised (channels, samples) data, as shares of the variance.

    A tone stays within two bins of its peak. A resonance of a stationary system does not, and is
    no cause for a warning.
    """

    def __init__(self, z: Floats, stride: int = 1) -> None:
        """`z` may hold only every `stride`-th sample, and a period is whole in all of them."""
        self._n, self._stride = z.shape[1], stride
        waves = np.fft.rfft(z * np.hanning(self._n))
        self._power = waves.real**2 + waves.imag**2 + 1e-12
        self._power /= self._power.sum(axis=1, keepdims=True)
        # The fewer the samples, the more a resonance looks like a tone.
        self._caution = max(1.0, 1024 / self._n)

    def hum(self, rate: float | None) -> tuple[Bools, float, float]:
        """The channels with steady hum, the mains frequency, and the frequency it is seen at."""
        best = np.zeros(len(self._power), dtype=bool), 0.0, 0.0
        if rate is None or rate < LOWEST_HUM_RATE:
            return best
        for mains in MAINS:
            seen_at = rate * folded(mains / rate)
            if 2 * seen_at < rate and (found := self.tone(seen_at / rate)).sum() > best[0].sum():
                best = found, mains, seen_at
        return best

    def tone(self, frequency: float) -> Bools:
        """The channels with a pure tone at so many cycles a sample."""
        peaks = self._peak_near(frequency)
        (near, share), (wide, _) = self._line(peaks, 8), self._line(peaks, 24)
        return np.asarray((np.minimum(near, wide) > 25 * self._caution**0.5) & (share > 1e-3))

    def cycle(self, rate: float | None, apart_from: float | None) -> tuple[Bools, float]:
        """The channels with a strong cycle, and the period of the strongest in samples.

        Multiples of the frequency `apart_from` are passed over.
        """
        peaks = LOWEST_BIN + self._power[:, LOWEST_BIN:].argmax(axis=1)
        height, share = self._line(peaks, 8)
        found = (height > 60 * self._caution) & (share > 0.1)
        if rate and apart_from:
            spacing = apart_from / rate * self._n
            found &= np.abs(peaks - spacing * np.maximum(1, np.round(peaks / spacing))) > 3
        if rate and (daily := self.daily(rate)).any():
            return found | daily, rate * DAY
        strongest = int(np.argmax(share * found))
        peak = int(peaks[strongest])
        return found, self._period(strongest, peak) if found.any() else self._n / peak

    def daily(self, rate: float) -> Bools:
        """The channels with a daily cycle. A frequency named in advance needs less evidence."""
        if not LOWEST_BIN <= self._n / (rate * DAY) < self._n / 3:
            return np.zeros(len(self._power), dtype=bool)
        height, part = self._line(self._peak_near(1 / (rate * DAY)), 8)
        return np.asarray((height > 12 * self._caution**0.5) & (part > 0.03))

    def pass_band(self) -> tuple[Floats, Floats]:
        """Where each channel's band starts; and above what it holds almost nothing, or else 0.5.

        Both are in cycles a sample. The steps' spectrum is used, in which EEG is about flat.
        """
        bins = self._power.shape[1] // _BANDS * _BANDS
        if bins < 2 * _BANDS:
            return np.zeros(len(self._power)), np.full(len(self._power), 0.5)
        steps = self._power[:, :bins] * np.sin(np.pi * np.arange(bins) / self._n) ** 2
        bands = steps.reshape(len(steps), _BANDS, -1).mean(axis=2)
        bands /= bands.max(axis=1, keepdims=True)
        passed = _BANDS - (bands > _PASSED)[:, ::-1].argmax(axis=1)
        stopped = np.median(bands[:, -_BANDS // 8 :], axis=1) < _STOPPED
        width = bins / _BANDS / self._n
        return (bands > _PASSED).argmax(axis=1) * width, np.where(stopped, passed * width, 0.5)

    def _period(self, channel: int, peak: int) -> float:
        """The period whose harmonic the peak is, between bins, and whole if it could be."""
        power = self._power[channel]
        if peak + 1 == len(power):
            return 2.0
        # Where a tone lies under a Hann window, from three bins (Grandke 1983).
        below, at, above = np.sqrt(power[peak - 1 : peak + 2])
        place = peak + 2 * float((above - below) / (below + 2 * at + above))
        height, _ = self._line(np.full(len(self._power), peak), 8)
        error = _PLACE_ERROR / np.sqrt(height[channel]) + 0.002
        for divisor in range(_MOST_OVERTONE, 1, -1):
            if place / divisor >= 2 * LOWEST_BIN:
                height, share = self._line(self._peak_near(place / divisor / self._n), 8)
                if height[channel] > 25 * self._caution and share[channel] > 0.01:
                    place, error = place / divisor, error / divisor
                    break
        period = self._n / place
        whole = round(period * self._stride) / self._stride
        return whole if abs(self._n / whole - place) < error else period

    def _peak_near(self, frequency: float) -> np.ndarray:
        bins = np.clip(round(frequency * self._n) + np.arange(-1, 2), 1, self._n // 2)
        return bins[self._power[:, bins].argmax(axis=1)]

    def _line(self, peaks: np.ndarray, reach: int) -> tuple[Floats, Floats]:
        """Each peak's height over its neighbours within `reach` bins, and its share of variance."""

        def mean(offsets: np.ndarray) -> Floats:
            bins = np.clip(peaks[:, None] + offsets, 1, None)
            bins = np.minimum(bins, self._n - bins)  # The spectrum mirrors at its end.
            return np.take_along_axis(self._power, bins, axis=1).mean(axis=1)

        side = np.arange(3, reach + 1)
        # The geometric mean of the two sides follows a sloping spectrum.
        floor = np.sqrt(mean(side) * mean(-side))
        return mean(np.arange(1)) / floor, 3 * mean(np.arange(-1, 2))
