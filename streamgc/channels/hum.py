"""Mains hum: finds its lines, and takes them out of stretches that are known whole."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from streamgc.channels.spectral_lines import LOWEST_HUM_RATE, MAINS, Spectrum, folded, mean_power
from streamgc.stats.arrays import Bools, Floats, Ints

RHYTHMS = 20.0
"""Below so many Hz a peak must be a pure tone, since an alpha rhythm is as sharp as real hum."""
TELLING_HARMONICS = 3
"""These show hum whose fundamental an amplifier has notched, and are strong enough to alias."""
MOST_HARMONICS = 40
SHORTEST_SECONDS = 0.15
"""In a shorter stretch the flanks of the line would reach down to the rhythms."""
FLANK = np.arange(2, 6)
"""The bins beside a line that it is measured against. A tone's own skirt ends at the first."""
FLANK_FREEDOM = 4.6
"""The degrees of freedom of their mean in one segment, whose neighbouring bins are related."""
RESONANCE, CHANCE = 2.0, 1e-6
"""A line is so many times higher than chance makes a flat spectrum, which a resonance is not."""
FAINTEST = 1e-3
"""Of the variance of a channel, or of its steps, since a drift can dwarf anything."""
PIECE_SECONDS, FEWEST_PIECE_ROWS = 2.0, 256
ENVELOPE_TERMS = 2.0
"""The size and phase of hum follow a line and so many more terms a second: 1 Hz to each side."""


class Hum(NamedTuple):
    """The `channels` that show it, and its `lines` in cycles a sample, as they are aliased."""

    channels: Bools
    mains: float
    lines: list[float]


def find_hum(z: Floats, stretches: Ints, tones: Spectrum, rate: float | None) -> Hum | None:
    """The hum in (channels, rows) `z`, whose unbroken `stretches` are (start, stop) each.

    Steady hum is a tone, which the long spectrum `tones` shows best. Real hum wanders and swells,
    and its phase jumps between trials, so it is also looked for in the mean of short spectra.
    """
    if rate is None or rate < LOWEST_HUM_RATE:
        return None
    lines, best = _Lines(z, stretches, rate), None
    steady, steady_mains, _ = tones.hum(rate)
    for mains in MAINS:
        cycles = [n * mains / rate for n in range(1, MOST_HARMONICS + 1)]
        seen = [folded(cycles[0])]
        found = lines.at(seen[0]) | (steady & (mains == steady_mains))
        for line in cycles[1:TELLING_HARMONICS]:
            found |= line < 0.5 and lines.at(line)
        if found.sum() <= (best.channels.sum() if best else 0):
            continue
        for line in map(folded, cycles[1 : max(TELLING_HARMONICS, int(rate / 2 / mains))]):
            is_new = min(abs(line - other) for other in [0, *seen]) * rate > 1
            if is_new and (tones.tone(line) | lines.at(line)).any():
                seen.append(line)
        best = Hum(found, mains, seen)
    return best


class _Lines:
    """Peaks of up to about 1 Hz in width, in the mean spectrum of seconds or of shorter trials."""

    def __init__(self, z: Floats, stretches: Ints, rate: float) -> None:
        self._rate, self._size, self._none = rate, round(rate), np.zeros(len(z), dtype=bool)
        lengths = np.sort(stretches[:, 1] - stretches[:, 0])
        # Three quarters of the rows lie in stretches of this length or more.
        usual = int(lengths[np.cumsum(lengths) >= lengths.sum() / 4][0]) if len(lengths) else 0
        self._length = min(self._size, usual)
        if self._length >= SHORTEST_SECONDS * rate:
            self._power, count = mean_power(z, stretches, np.hanning(self._length), self._size)
            self._bar = RESONANCE * fdtri(2 * count, FLANK_FREEDOM * count, 1 - CHANCE)
            of_steps = np.sin(np.pi * np.arange(self._power.shape[1]) / self._size) ** 2
            self._totals = self._power.sum(axis=1), self._power @ of_steps

    def at(self, cycles: float) -> Bools:
        """The channels with a line at this frequency."""
        if self._length < SHORTEST_SECONDS * self._rate or cycles * self._rate < RHYTHMS:
            return self._none
        power, width = self._power, self._size / self._length
        middle = min(round(cycles * self._size), power.shape[1] - 1)
        sides = (middle + way * np.round(FLANK * width).astype(int) for way in (-1, 1))
        inside = (side[(side > 0) & (side < power.shape[1])] for side in sides)
        # The higher side, since the edge of a filter's band stands far above the lower.
        floor = np.max([power[:, side].mean(axis=1) for side in inside if len(side)], axis=0)
        least = FAINTEST * np.minimum(
            self._totals[0], self._totals[1] / np.sin(np.pi * cycles) ** 2
        )
        return np.asarray(power[:, middle] > np.maximum(self._bar * floor, least / width))


def remove_hum(values: Floats, chosen: Bools, starts: Ints, hum: Hum, rate: float) -> None:
    """Take the lines out of the `chosen` of (channels, rows) `values`, in place.

    It is done in pieces, since mains wanders in frequency. None spans a row in `starts`.
    """
    length = max(FEWEST_PIECE_ROWS, round(PIECE_SECONDS * rate))
    fits: dict[int, tuple[np.ndarray, Floats]] = {}
    for start, stop in pairwise([*np.unique(starts), values.shape[1]]):
        cuts = np.linspace(start, stop, max(1, round((stop - start) / length)) + 1).astype(int)
        for first, last in pairwise(cuts.tolist()):
            rows = last - first
            # A short stretch keeps at least half of what it holds.
            room = (rows - 1) // (4 * len(hum.lines))
            if not (terms := min(2 + int(ENVELOPE_TERMS * rows / rate), room)):
                continue
            if rows not in fits:
                envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, rows), terms - 1)
                basis = (waves(hum.lines, rows)[:, None] * envelopes.T).reshape(-1, rows)
                fits[rows] = np.linalg.pinv(np.diff(basis), 1e-6), basis
            # Fitted to the steps, so that no drift or slow rhythm leaks in at the piece's ends.
            weights = np.diff(values[chosen, first:last]) @ fits[rows][0]
            values[chosen, first:last] -= weights @ fits[rows][1]


def waves(lines: list[float], rows: int) -> Floats:
    """(2 lines, rows): sines, then cosines, at these frequencies in cycles a sample."""
    angles = 2 * np.pi * np.outer(lines, np.arange(rows))
    return np.concatenate([np.sin(angles), np.cos(angles)])
