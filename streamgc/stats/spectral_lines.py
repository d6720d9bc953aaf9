"""Finds pure tones, such as mains hum and daily cycles, in a periodogram."""

import numpy as np

from streamgc.stats.arrays import Bools, Floats

DAY = 86400.0
LOWEST_BIN = 4


class Spectrum:
    """The Hann periodogram of standardised (channels, samples) data, as shares of the variance.

    A tone stays within two bins of its peak. A resonance of a stationary system does not, and is
    no cause for a warning.
    """

    def __init__(self, z: Floats) -> None:
        self._n = z.shape[1]
        waves = np.fft.rfft(z * np.hanning(self._n))
        self._power = waves.real**2 + waves.imag**2 + 1e-12
        self._power /= self._power.sum(axis=1, keepdims=True)
        # The fewer the samples, the more a resonance looks like a tone.
        self._caution = max(1.0, 1024 / self._n)

    def hum(self, rate: float | None) -> tuple[Bools, float, float]:
        """The channels with hum, the mains frequency, and the frequency it is seen at."""
        best = np.zeros(len(self._power), dtype=bool), 0.0, 0.0
        if rate is None or rate < 80:
            return best
        for mains in (50.0, 60.0):
            seen_at = abs(mains - rate * round(mains / rate))
            peaks = self._peak_near(seen_at / rate)
            near, share = self._line(peaks, 8)
            wide, _ = self._line(peaks, 24)
            found = (np.minimum(near, wide) > 25 * self._caution**0.5) & (share > 1e-3)
            if 2 * seen_at < rate and found.sum() > best[0].sum():
                best = found, mains, seen_at
        return best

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
        if rate and LOWEST_BIN <= self._n / (rate * DAY) < self._n / 3:
            # One frequency named in advance needs less evidence than the best of all.
            height, part = self._line(self._peak_near(1 / (rate * DAY)), 8)
            if (daily := (height > 12 * self._caution**0.5) & (part > 0.03)).any():
                return found | daily, rate * DAY
        return found, self._n / float(peaks[np.argmax(share * found)])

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
