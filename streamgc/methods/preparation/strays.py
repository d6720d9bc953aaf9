"""Stray readings become gaps: a single one can hide a strong link from any method."""

from dataclasses import replace

import numpy as np

from streamgc.channels.kinds import held, nature_of
from streamgc.channels.strays import STRAY_QUANTILE, STRAY_SIZE, strays
from streamgc.errors import listed
from streamgc.methods.preparation.signals import Signals, spans, survey
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.jit import kernel

_REPEATED = 2
"""The interval at which `strays` also finds a reading that was repeated once or twice."""
_OVERLAP = 64
_FEWEST_ANSWERED = 4
"""Pulses are a signal if another channel answers this many, and a third of them, at one lag."""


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
    counts = np.bincount(holes[:, 1])
    chosen = np.flatnonzero(counts).tolist()
    message = (
        "Stray readings, far from both their neighbours, were taken as missing: "
        f"{listed(f'{counts[k]:,} in {names[k]}' for k in chosen)}. "
        "If they are real, add --keep-strays."
    )
    note = Diagnostic("stray_readings", message, tuple(dict.fromkeys(names[k] for k in chosen)))
    return replace(survey(signals.raw, holes), spikes=signals.spikes), (note,)


def _strays_in(z: Floats, order: int) -> Bools | None:
    possible = np.empty(z.shape[1], dtype=bool)
    if not _could_stray(z, possible):
        return None
    flagged = np.zeros(z.shape, dtype=bool)
    for k in np.flatnonzero(possible):
        x = held(z[:, k])
        moving = 2 * np.count_nonzero(x[1:] != x[:-1]) > len(x)
        interval = _REPEATED if moving else max(nature_of(x).interval, _REPEATED)
        # Mirrored, so that the first and the last reading have two neighbours too.
        flagged[:, k] = strays(np.concatenate([x[1:2], x, x[-2:-1]]), interval)[1:-1]
    return flagged & ~_answered(z, flagged, order) if flagged.any() else None


def _answered(z: Floats, flagged: Bools, order: int) -> Bools:
    """The pulses of a channel that another answers with a large step, and those answers."""
    real = np.zeros(z.shape, dtype=bool)
    onsets = flagged & ~np.roll(flagged, 1, axis=0)
    if not len(sources := np.flatnonzero(onsets.sum(axis=0) >= _FEWEST_ANSWERED)):
        return real
    steps = np.nan_to_num(np.abs(np.diff(z, axis=0, prepend=z[:1])))
    place = int(STRAY_QUANTILE * len(steps))
    large = (steps > np.partition(steps, place, axis=0)[place]) | onsets
    for source in sources:
        rows = np.flatnonzero(onsets[: max(len(z) - order, 0), source])
        later = rows[:, None] + np.arange(1, order + 1)
        # A channel that jumped with the source, as at a reboot, is only coming back.
        answers = (large[later] & ~large[rows, None]).sum(axis=0)
        answers[:, source] = 0
        for lag, target in np.argwhere(answers >= max(_FEWEST_ANSWERED, len(rows) / 3)):
            real[:, source] = real[later[:, lag], target] = True
    return real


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
        allowed, t = (1 - STRAY_QUANTILE) * changes[k] + 3, 1
        while t < rows and large[k] <= allowed:
            large[k] += STRAY_SIZE * abs(z[t, k] - z[t - 1, k]) >= largest[k]
            t += 1
        possible[k] = changes[k] > 0 and large[k] <= allowed
        count += possible[k]
    return count
