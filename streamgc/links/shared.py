"""What many channels feel at once, and would otherwise pass for links among them."""

import math

import numpy as np

from streamgc.channels import cycles, hum
from streamgc.channels.prepare import Prepared
from streamgc.channels.shifts import largest_shifts
from streamgc.channels.spectral_lines import LOWEST_HUM_RATE
from streamgc.links.constants import (
    FACTOR_CHANNELS,
    FACTOR_MARGIN,
    FACTOR_SIZE,
    MOST_FACTORS,
    MOST_SHIFTS,
    NEAR_DAILY,
    SHIFT_LEAD,
)
from streamgc.stats.arrays import Floats
from streamgc.units import DAY
from streamgc.words import span


def shared_terms(data: Prepared, rate: float | None, times: Floats | None) -> Floats:
    """(terms, rows): a constant, cycles and common level shifts. Hum is taken out of `data`."""
    terms = [np.ones((1, len(data.rows)))]
    day = 0 if times is None else cycles.daily_harmonics(times, rate)
    if times is not None and day:
        terms.append(cycles.harmonics(times / DAY, day))
        data.note(~data.switches, "the time of day is allowed for")
    if len(data.rows) >= cycles.FEWEST_SPECTRUM_ROWS:
        _remove_hum(data, rate)
        terms += _cycle(data, rate, daily=day > 0)
    for shift in largest_shifts(data.values.T, SHIFT_LEAD, MOST_SHIFTS):
        terms.append((np.arange(len(data.rows)) >= shift.row)[None].astype(float))
        data.note(shift.channels, "a shift of level that it shares is allowed for")
    return np.concatenate(terms)


def _remove_hum(data: Prepared, rate: float | None) -> None:
    if not rate or rate < LOWEST_HUM_RATE:
        return
    edges = np.append(np.unique(data.starts), len(data.rows))
    stretches, tones = np.c_[edges[:-1], edges[1:]], cycles.latest_spectrum(data.values)
    if found := hum.find_hum(data.values, stretches, tones, rate):
        hum.remove_hum(data.values, ~data.switches, data.starts, found, rate)
        data.note(found.channels, f"mains hum at {found.mains:g} Hz is taken out")


def _cycle(data: Prepared, rate: float | None, *, daily: bool) -> list[Floats]:
    """A pure cycle in several channels, such as the day where no times are known."""
    found, period = cycles.latest_spectrum(data.values).cycle(None, None)
    # A switch that follows a timer is a cause, and its cycle is the evidence.
    if found.sum() < 2 or (found & data.switches).any():
        return []
    if daily and rate and abs((per_day := rate * DAY / period) - round(per_day)) < NEAR_DAILY:
        return []
    period, terms = cycles.fit_cycle(data.values, data.rows, found, ~data.switches, period)
    data.note(found, f"a shared cycle of {span(round(period), rate)} is allowed for")
    return [terms]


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
        least = by_chance if found else max(FACTOR_SIZE, FACTOR_MARGIN * by_chance)
        if variance <= least or 1 / (component**4).sum() < FACTOR_CHANNELS:
            break
        if not found:
            data.note(component**2 > 0.25 / channels, "a factor that it shares is allowed for")
        series = (component * inverse * np.sqrt(data.reports.mean(axis=1))) @ data.values
        found.append(series / series.std())
    return np.array(found).reshape(len(found), rows)
