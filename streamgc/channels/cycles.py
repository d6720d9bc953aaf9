"""Cycles as terms of a regression: the day, and any other pure cycle."""

import math

import numpy as np

from streamgc.channels.spectral_lines import Spectrum
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.ridged import solve
from streamgc.units import DAY

FEWEST_HARMONICS, FINEST_HARMONIC = 3, 12
"""Three give a cycle its rough shape, and twelve place a day's events to within the hour."""
CYCLES_A_HARMONIC = 4
"""Until a cycle has been seen often, further harmonics would fit what happened only once."""
SHORTEST_DAY = DAY / 8
"""Over less time than this, a channel's own past follows the daily cycle well enough."""
SPECTRUM_ROWS, FEWEST_SPECTRUM_ROWS = 4096, 256
"""Lines are looked for in the latest so many rows. In fewer, any resonance looks like one."""
SHAPE_HARMONICS, ROWS_A_HARMONIC = 128, 60
"""A pure cycle, such as a machine's, may have a sharp shape, as far as the rows can show it."""
CLEAREST = 3
"""The channels from which a cycle's exact frequency is taken."""


def harmonics(turns: Floats, count: int) -> Floats:
    """(2 count, samples): sines, then cosines, of 1 to `count` times the phase, given in turns."""
    angles = 2 * np.pi * np.arange(1, count + 1)[:, None] * (turns % 1)
    return np.concatenate([np.sin(angles), np.cos(angles)])


def cycle_terms(turns: Floats, count: int) -> Floats:
    """A constant, then the `harmonics`."""
    return np.concatenate([np.ones((1, len(turns))), harmonics(turns, count)])


def harmonic_count(period: float, cycles: float = math.inf) -> int:
    """The harmonics for a cycle of `period` samples, of which so many have been seen."""
    earned = FEWEST_HARMONICS + cycles / CYCLES_A_HARMONIC
    return int(min(math.ceil(period / 2), FINEST_HARMONIC, earned))


def daily_harmonics(times: Floats, rate: float | None, shortest: float = SHORTEST_DAY) -> int:
    """How many harmonics of the day these times can tell apart; none in `shortest` seconds."""
    covered = len(times) / rate if rate else float(np.ptp(times))
    period = DAY * len(times) / max(covered, 1e-9)
    return harmonic_count(period, covered / DAY) if covered >= shortest and period > 2 else 0


def latest_spectrum(values: Floats) -> Spectrum:
    """Of (channels, rows) values."""
    latest = values[:, -SPECTRUM_ROWS:]
    return Spectrum(latest - latest.mean(axis=1, keepdims=True))


def fit_cycle(
    values: Floats, rows: Ints, found: Bools, chosen: Bools, period: float
) -> tuple[float, Floats]:
    """The exact period of a cycle that was `found` in some channels, and the terms of its shape.

    Its finer shape is taken out of the `chosen` of (channels, rows) `values`, in place, which
    spares each model those terms. `rows` numbers the rows, leaving out the gaps.
    """
    rows = rows - rows[0]
    count = max(1, min(int(period / 2), len(rows) // ROWS_A_HARMONIC, SHAPE_HARMONICS))
    sizes = np.abs(
        values[found, -SPECTRUM_ROWS:] @ np.exp(2j * np.pi * rows[-SPECTRUM_ROWS:] / period)
    )
    clearest = np.flatnonzero(found)[np.argsort(-sizes)[:CLEAREST]]
    frequency = _exact_frequency(values[clearest], rows, period, count)
    if count > FEWEST_HARMONICS:
        pieces = np.array_split(np.arange(len(rows)), -(-len(rows) // SPECTRUM_ROWS))
        gram, products = np.zeros((2 * count, 2 * count)), np.zeros((2 * count, len(values)))
        for piece in pieces:
            waves = harmonics(frequency * rows[piece], count)
            gram, products = gram + waves @ waves.T, products + waves @ values[:, piece].T
        weights = solve(gram, products).T * chosen[:, None]
        for piece in pieces:
            values[:, piece] -= weights @ harmonics(frequency * rows[piece], count)
    return 1 / frequency, harmonics(frequency * rows, min(count, FEWEST_HARMONICS))


def _exact_frequency(values: Floats, rows: Ints, period: float, count: int) -> float:
    """The frequency near 1 / `period` whose harmonics hold the most of the channels' steps."""
    length = 1 << (4 * int(rows[-1]) + 4).bit_length()
    steps, power = np.zeros(length), np.zeros(length // 2 + 1)
    for series in values:
        steps[rows[1:]] = np.diff(series)
        power += np.abs(np.fft.rfft(steps)) ** 2
    slack = 1.5 / min(len(rows), SPECTRUM_ROWS)
    best, multiples = 1 / period, np.arange(1, count + 1)
    for used in (1, count):
        tried = best + np.linspace(-slack, slack, 16 * used + 4 * int(slack * length) + 1)
        places = np.outer(tried, multiples[:used]) * length
        best = float(tried[np.interp(places, np.arange(len(power)), power).sum(axis=1).argmax()])
        slack = 0.5 / len(rows)
    return best
