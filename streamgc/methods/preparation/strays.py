"""Stray readings become gaps: `channels/strays.py`, applied to `Signals` a piece at a time."""

from collections import Counter
from dataclasses import replace

import numpy as np

from streamgc.channels.strays import (
    LONGEST_RUN,
    STRAY_QUANTILE,
    STRAY_SIZE,
    strays,
    unanswered_strays,
)
from streamgc.errors import listed
from streamgc.methods.preparation.signals import Signals, spans, survey
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.jit import kernel

_OVERLAP = 64


def without_strays(
    signals: Signals, names: tuple[str, ...], order: int
) -> tuple[Signals, tuple[Diagnostic, ...]]:
    """The signals of a whole survey with their strays missing, and a note that counts them."""
    found = []
    overlap = min(_OVERLAP, len(signals) - 1)
    for start, stop in spans(len(signals), len(names), overlap):
        z = signals.read(start, stop)
        if (flagged := _strays_in(z, order)) is not None:
            # Each piece answers for the rows whose neighbours it has.
            flagged[: overlap // 2 if start else 0] = False
            flagged[len(z) - (overlap // 2 if stop < len(signals) else 0) :] = False
            found.append(np.argwhere(flagged & ~np.isnan(z)) + np.array([start, 0]))
    if not sum(map(len, found)):
        return signals, ()
    holes = np.concatenate(found)
    # The two parts of a complex channel have one name.
    readings = dict.fromkeys((names[k], row) for row, k in holes[holes[:, 1].argsort()].tolist())
    counts = Counter(name for name, _ in readings)
    message = (
        "Stray readings, far from those around them, were taken as missing: "
        f"{listed(f'{count:,} in {name}' for name, count in counts.items())}. "
        "If they are real, add --keep-strays."
    )
    note = Diagnostic("stray_readings", message, tuple(counts))
    return replace(survey(signals.raw, holes), spikes=signals.spikes), (note,)


def _strays_in(z: Floats, order: int) -> Bools | None:
    possible = np.empty(z.shape[1], dtype=bool)
    if not _could_stray(z, possible):
        return None
    found = np.zeros(z.T.shape, dtype=bool)
    for k in np.flatnonzero(possible):
        found[k] = strays(z[:, k])
    return unanswered_strays(list(z.T), found, order).T if found.any() else None


@kernel
def _could_stray(z: Floats, possible: Bools) -> int:
    """Mark and count the channels whose largest step is far enough beyond the rest for a stray."""
    rows, channels = z.shape
    last, largest = np.empty(channels), np.empty(channels)
    changes, large = np.empty(channels), np.empty(channels)
    for k in range(channels):
        last[k], largest[k], changes[k], large[k] = np.nan, 0.0, 0.0, 0.0
    for t in range(rows):
        row = z[t]
        for k in range(channels):
            step = abs(row[k] - last[k])
            largest[k] = step if step > largest[k] else largest[k]
            changes[k] += 1.0 if step > 0 else 0.0
            last[k] = last[k] if np.isnan(row[k]) else row[k]
    count = 0
    for k in range(channels):
        allowed, t = (1 - STRAY_QUANTILE) * changes[k] + LONGEST_RUN + 3, 1
        if changes[k] <= 2 * LONGEST_RUN:  # Too few steps for the quantile to decide.
            allowed = rows
        while t < rows and large[k] <= allowed:
            large[k] += STRAY_SIZE * abs(z[t, k] - z[t - 1, k]) >= largest[k]
            t += 1
        possible[k] = changes[k] > 0 and large[k] <= allowed
        count += possible[k]
    return count
