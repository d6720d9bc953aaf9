"""What many channels feel at once, and would otherwise pass for links among them."""

import math
from itertools import pairwise

import numpy as np

from streamgc.channels.cycles import harmonics
from streamgc.channels.prepare import Prepared
from streamgc.channels.spectral_lines import Spectrum
from streamgc.links.regression import solve
from streamgc.stats.arrays import Floats, Ints
from streamgc.units import DAY
from streamgc.words import span

SPECTRUM_ROWS = 4096
FEWEST_SPECTRUM_ROWS = 256
HARMONICS = 3
MOST_HARMONICS = 8
"""The day gets one more harmonic for every four days seen, up to this many."""
SHORTEST_DAY = DAY / 8
"""Over less time than this, a channel's own past follows the daily cycle well enough."""
CYCLE_HARMONICS = 128
ROWS_A_HARMONIC = 60
HUM_SECONDS = 2.0
"""Mains keeps its phase and size, up to a straight line, for about this long."""

SHIFT_WIDTHS = (128, 32)
SHIFT_SIZE = 5.0
"""A level shifts where the means before and after differ by this many usual differences."""
ABRUPT = 1.3
"""It must also exceed the deviation on either side by this factor, which a flood wave does not."""
MOST_SHIFTS = 8

MOST_FACTORS = 3
FACTOR_CHANNELS = 6
"""A component of the errors is a hidden factor only if it is spread over this many channels..."""
FACTOR_SIZE = 3.0
"""...and the first has the variance of this many. A few close pairs do not reach that."""


def shared_terms(data: Prepared, rate: float | None, times: Floats | None) -> Floats:
    """(terms, rows): a constant, cycles and common level shifts. Hum is taken out of `data`."""
    terms = [np.ones((1, len(data.rows)))]
    day = 0 if times is None else daily_harmonics(times, rate)
    if times is not None and day:
        terms.append(harmonics(times / DAY, day))
        data.note(~data.switches, "the time of day is allowed for")
    if len(data.rows) >= FEWEST_SPECTRUM_ROWS:
        found, mains, seen_at = _spectrum(data).hum(rate)
        if rate and found.any():
            _remove_hum(data, seen_at / rate, max(256, round(HUM_SECONDS * rate)))
            data.note(found, f"mains hum at {mains:g} Hz is taken out")
        terms += _cycle(data, rate, daily=day > 0)
    return np.concatenate([*terms, *_shifts(data)])


def daily_harmonics(times: Floats, rate: float | None, shortest: float = SHORTEST_DAY) -> int:
    """How many harmonics of the day these times can tell apart; none in `shortest` seconds."""
    covered = len(times) / rate if rate else float(np.ptp(times))
    count = min(MOST_HARMONICS, HARMONICS + int(covered / DAY / 4)) if covered >= shortest else 0
    samples_a_day = DAY * len(times) / max(covered, 1e-9)
    return min(count, math.ceil(samples_a_day / 2) - 1)


def _spectrum(data: Prepared) -> Spectrum:
    latest = data.values[:, -SPECTRUM_ROWS:]
    return Spectrum(latest - latest.mean(axis=1, keepdims=True))


def _remove_hum(data: Prepared, frequency: float, length: int) -> None:
    """Project the hum and its harmonics out of each piece, since mains wanders in frequency."""
    edges = [*np.unique(data.starts), len(data.rows)]
    signals = np.flatnonzero(~data.switches)
    bases: dict[int, Floats] = {}
    for start, stop in pairwise(edges):
        cuts = np.linspace(start, stop, max(1, round((stop - start) / length)) + 1).astype(int)
        for first, last in pairwise(cuts):
            if (rows := last - first) < 16 * HARMONICS:
                continue
            if rows not in bases:
                bases[rows] = _hum_basis(frequency, rows)
            piece = data.values[signals, first:last]
            hum = (piece - piece.mean(axis=1, keepdims=True)) @ bases[rows] @ bases[rows].T
            data.values[signals, first:last] = piece - hum


def _hum_basis(frequency: float, rows: int) -> Floats:
    waves = harmonics(np.arange(rows, dtype=float) * frequency, HARMONICS)
    folded = np.abs((frequency * np.arange(1, HARMONICS + 1) + 0.5) % 1 - 0.5)
    waves = waves[np.tile(folded > 8 / rows, 2)]  # One that folds to 0 Hz would take the level.
    vectors, sizes, _ = np.linalg.svd(np.r_[waves, waves * np.linspace(-1, 1, rows)].T, False)
    return vectors[:, sizes > 1e-6 * sizes.max(initial=0)]


def _cycle(data: Prepared, rate: float | None, *, daily: bool) -> list[Floats]:
    """A pure cycle in several channels, such as the day where no times are known."""
    found, period = _spectrum(data).cycle(None, None)
    # A switch that follows a timer is a cause, and its cycle is the evidence.
    if found.sum() < 2 or (found & data.switches).any():
        return []
    if daily and rate and abs((per_day := rate * DAY / period) - round(per_day)) < 0.15:
        return []
    rows = data.rows - data.rows[0]
    count = max(1, min(int(period / 2), len(rows) // ROWS_A_HARMONIC, CYCLE_HARMONICS))
    frequency = _exact_frequency(data.values[found][:3], rows, period, count)
    data.note(found, f"a shared cycle of {span(round(1 / frequency), rate)} is allowed for")
    if count > HARMONICS:  # Its finer shape is taken out, which spares each model those terms.
        pieces = np.array_split(np.arange(len(rows)), -(-len(rows) // SPECTRUM_ROWS))
        gram, products = np.zeros((2 * count, 2 * count)), np.zeros((2 * count, len(data.values)))
        for piece in pieces:
            waves = harmonics(frequency * rows[piece], count)
            gram, products = gram + waves @ waves.T, products + waves @ data.values[:, piece].T
        weights = solve(gram, products).T * ~data.switches[:, None]
        for piece in pieces:
            data.values[:, piece] -= weights @ harmonics(frequency * rows[piece], count)
    return [harmonics(frequency * rows, min(count, HARMONICS))]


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


def _shifts(data: Prepared) -> list[Floats]:
    """A step at each row where several levels shift at once, unless a switch has just moved."""
    signals, rows = np.flatnonzero(~data.switches), len(data.rows)
    widths = [width for width in SHIFT_WIDTHS if rows >= 12 * width] or [rows // 12]
    if len(signals) < 2 or widths[0] < 8:
        return []
    sums = np.cumsum(data.values[signals], axis=1)
    switched = (np.diff(data.values[data.switches], axis=1) != 0).any(axis=0)

    def jumps(at: np.ndarray, width: int) -> Floats:
        return (sums[:, at + width] - 2 * sums[:, at] + sums[:, at - width]) / width

    found: list[int] = []
    for width in widths:
        at = np.arange(width, rows - width, width // 8)
        sizes = np.abs(jumps(at, width))
        usual = np.median(sizes, axis=1, keepdims=True) / 0.6745 + 1e-9
        second = np.partition(sizes / usual, -2, axis=0)[-2]
        while len(found) < MOST_SHIFTS and second.max() > SHIFT_SIZE:
            peak = int(second.argmax())
            second[np.abs(at - at[peak]) <= width] = 0
            near = np.arange(
                max(width, at[peak] - width // 2), min(rows - width, at[peak] + width // 2)
            )
            moved = sizes[:, peak] > SHIFT_SIZE * usual[:, 0]
            row = int(near[((jumps(near, width) / usual)[moved] ** 2).sum(axis=0).argmax()])
            sides = data.values[signals, row + 1 - width : row + 1 + width].reshape(-1, 2, width)
            abrupt = moved & (
                np.ptp(sides.mean(axis=2), axis=1) > ABRUPT * sides.std(axis=2).max(axis=1)
            )
            wide = min(4 * width, row, rows - 1 - row)  # A blink or a pulse is soon over.
            abrupt &= np.abs(jumps(np.array([row]), wide))[:, 0] > sizes[:, peak] / 2
            is_new = all(abs(row - other) > width for other in found)
            if abrupt.sum() >= 2 and is_new and not switched[row - width // 4 : row + 2].any():
                found.append(row)
                data.note(signals[abrupt], "a shift of level that it shares is allowed for")
    return [(np.arange(rows) > row)[None].astype(float) for row in found]


def factors(data: Prepared, errors: Floats) -> Floats:
    """(factors, rows): the mixtures of channels along the leading components of their errors."""
    channels, rows = errors.shape
    products = errors @ errors.T
    sizes = np.sqrt(products.diagonal())
    inverse = np.divide(1, sizes, out=np.zeros(channels), where=sizes > 1e-6)
    variances, components = np.linalg.eigh(products * inverse * inverse[:, None])
    by_chance = (1 + math.sqrt(channels / rows)) ** 2  # Marchenko and Pastur's upper edge.
    found: list[Floats] = []
    for variance, component in zip(
        variances[::-1][:MOST_FACTORS], components.T[::-1], strict=False
    ):
        least = by_chance if found else max(FACTOR_SIZE, 1.3 * by_chance)
        if variance <= least or 1 / (component**4).sum() < FACTOR_CHANNELS:
            break
        if not found:
            data.note(component**2 > 0.25 / channels, "a factor that it shares is allowed for")
        series = (component * inverse * np.sqrt(data.reports.mean(axis=1))) @ data.values
        found.append(series / series.std())
    return np.array(found).reshape(len(found), rows)
