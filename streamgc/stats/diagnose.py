"""Looks in the data for what makes a Granger test untrustworthy.

A monitor asks thousands of times, so each finding must be both beyond chance and large enough to
matter.
"""

from collections.abc import Sequence

import numpy as np

from streamgc.errors import listed
from streamgc.stats import tolerances
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.dependence import dependent_channels
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.spectral_lines import Spectrum
from streamgc.stats.whiteness import coloured_residuals

EXAMINED_ROWS = 4096
FEWEST_ROWS = 64
ROWS_PER_COEFFICIENT = 5
DEPENDENT = tolerances.DEPENDENT  # The released name.
NAMES_SHOWN = 4


def diagnose(
    x: Floats, channels: Sequence[str], order: int, rate: float | None
) -> tuple[Diagnostic, ...]:
    """Warnings about raw (samples, channels) data, in which NaN means missing.

    Only the latest `EXAMINED_ROWS` are examined. There is at most one warning of each kind.
    """
    found = _too_few(len(x), order)
    if len(x) < FEWEST_ROWS:
        return tuple(found)
    z, present, usable = _standardised(x[-EXAMINED_ROWS:])
    names = [name for name, keep in zip(channels, usable, strict=True) if keep]
    if not names:
        return tuple(found)

    def report(kind: str, which: Bools, message: str) -> None:
        if chosen := tuple(name for name, flagged in zip(names, which, strict=True) if flagged):
            found.append(Diagnostic(kind, message.format(listed(chosen, NAMES_SHOWN)), chosen))

    spectrum = Spectrum(z)
    hum, mains, seen_at = spectrum.hum(rate)
    report(
        "mains_hum",
        hum,
        f"Mains hum at {mains:g} Hz in {{}}. Hum that channels share looks like a link. "
        f"Add --filter notch:{seen_at:g}.",
    )
    cycle, period = spectrum.cycle(rate, apart_from=seen_at if hum.any() else None)
    report(
        "cycle",
        cycle,
        f"{_cycle_words(period, rate)} in {{}}. A cycle that channels share looks like a link. "
        f"Add --filter {_cycle_filter(period, rate)}.",
    )
    drifting = _drifting(z, present) & ~cycle
    report(
        "unit_root",
        drifting,
        "A trend or a random walk (near a unit root) in {}. Channels that drift can look linked "
        "when they are not. Add --filter difference, or --filter detrend for a slow trend.",
    )
    report(
        "not_white",
        coloured_residuals(z, present, order, among=~(hum | cycle | drifting)),
        f"The residuals of {{}} are not white at order {order}, so false links are more likely "
        "than stated. Raise --order; or add --filter difference for a shared cycle, or "
        "--filter decimate:N for oversampled data.",
    )
    report(
        "dependent_channels",
        _dependent(z, present),
        "The channels {} are linearly dependent, as copies or an average reference are, so links "
        "among them cannot all be told apart. Leave one out with --exclude.",
    )
    return tuple(found)


def _too_few(rows: int, order: int) -> list[Diagnostic]:
    wanted = order + ROWS_PER_COEFFICIENT * (2 * order + 1)
    # A caller that has more than half the examined rows may be showing only its latest.
    if rows >= min(wanted, EXAMINED_ROWS // 2):
        return []
    message = (
        f"{rows} samples are few for order {order}: only strong links can show. "
        f"Give at least {wanted}, or lower --order."
    )
    return [Diagnostic("too_few_samples", message)]


def _standardised(x: Floats) -> tuple[Floats, Bools, Bools]:
    """(usable channels, samples) with mean 0, variance 1 and 0 where missing; where values are
    present; and which channels are usable. Outliers count as missing."""
    z = np.array(x.T, dtype=np.float64, order="C")
    z[~(np.abs(z) < 1e150)] = np.nan
    probe = np.sort(z[:, :: max(1, z.shape[1] // 128) | 1], axis=1)
    count = np.count_nonzero(~np.isnan(probe), axis=1)
    low, middle, high = (probe[np.arange(len(z)), count * q // 20] for q in (1, 10, 19))
    usable = (high > low) & (2 * count > probe.shape[1])
    z = z[usable] - middle[usable, None]
    present = np.abs(z) <= tolerances.DIAGNOSIS_OUTLIER * (high - low)[usable, None]
    z[~present] = 0
    z /= (high - low)[usable, None]
    rows = present.sum(axis=1, keepdims=True)
    z -= z.sum(axis=1, keepdims=True) / rows
    z *= present
    z /= np.sqrt(np.einsum("kt,kt->k", z, z)[:, None] / rows)
    return z, present, usable


def _drifting(z: Floats, present: Bools) -> Bools:
    """Channels that ten samples hardly move, or whose means over 16 stretches lie on a line."""
    n, lag = z.shape[1], 10
    both = present[:, lag:] & present[:, :-lag]
    moves = (z[:, lag:] - z[:, :-lag]) * both
    pairs = both.sum(axis=1)
    moved = np.einsum("kt,kt->k", moves, moves) / (2 * np.maximum(pairs, 1))
    root = 1 - np.clip(10 / n, 0.01, 0.025)
    walks = (moved < 1 - root**lag) & (4 * pairs > n) & (n >= 2 * FEWEST_ROWS)
    means = z[:, n % 16 :].reshape(len(z), 16, -1).mean(axis=2)
    line = np.arange(16) - 7.5
    explained = (means @ line) ** 2 / (line @ line) / 16
    return walks | ((explained > 0.9 * means.var(axis=1)) & (explained > 0.1))


def _dependent(z: Floats, present: Bools) -> Bools:
    """Channels that take part in an exact linear relation."""
    found = np.zeros(len(z), dtype=bool)
    whole = present.mean(axis=1) > 0.9
    if not present.all():
        z = z[whole][:, present[whole].all(axis=0)]
    if len(z) < 2 or z.shape[1] < 2 * len(z) + 10:
        return found
    means = z.mean(axis=1)
    found[whole] = dependent_channels(z @ z.T / z.shape[1] - np.outer(means, means))
    return found


def _cycle_words(period: float, rate: float | None) -> str:
    if rate and abs(period / rate / 86400 - 1) < 0.1:
        return "A daily cycle"
    seconds = f" ({period / rate:.4g} s)" if rate else ""
    return f"A cycle of about {period:.3g} samples{seconds}"


def _cycle_filter(period: float, rate: float | None) -> str:
    if period > 12:
        return "difference"
    return f"notch:{rate / period:.3g}" if rate else "notch:HZ, with --rate"
