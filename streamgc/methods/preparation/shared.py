"""Takes out what channels share and no lag explains: shifts of level, and the daily cycle.

Either makes each channel a measure of the other's mean, and so a help in predicting it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamgc.channels.cycles import cycle_terms, harmonic_count
from streamgc.channels.kinds import Kind, nature_of
from streamgc.channels.shifts import SLIGHT, shared_shifts
from streamgc.channels.spectral_lines import LOWEST_BIN, Spectrum
from streamgc.errors import listed
from streamgc.methods.preparation.signals import Signals, spans
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import EXAMINED_ROWS, Diagnostic
from streamgc.units import DAY

_OVERLAP = 512
_MARKED = 0.1
"""Where shifts make this share of a channel's variance, more are looked for on less evidence, up
to `_ROUNDS` times."""
_ROUNDS = 3
_ROWS_A_DAY = 8


@dataclass(frozen=True, eq=False)
class _Levels:
    """(edges + 1, K) `levels`, which change at the rows in `edges`.

    Those rows become gaps, since a channel that also drifts would be left with a jump there.
    """

    edges: Ints
    levels: Floats

    def __call__(self, start: int, stop: int) -> Floats:
        levels = self.levels[np.searchsorted(self.edges, np.arange(start, stop), side="right")]
        levels[self.edges[(self.edges >= start) & (self.edges < stop)] - start] = np.nan
        return levels


@dataclass(frozen=True, eq=False)
class _Day:
    """A constant and harmonics of a day of `period` rows, with (terms, K) `weights`."""

    period: float
    times: Floats | None
    weights: Floats

    def terms(self, start: int, stop: int) -> Floats:
        turns = np.arange(start, stop) / self.period
        if self.times is not None:
            turns = np.nan_to_num(np.asarray(self.times[start:stop]) / DAY)
        return cycle_terms(turns, harmonic_count(self.period)).T

    def __call__(self, start: int, stop: int) -> Floats:
        return np.asarray(self.terms(start, stop) @ self.weights)


def without_shared(
    signals: Signals,
    names: tuple[str, ...],
    order: int,
    rate: float | None,
    times: Floats | None,
    kinds: Sequence[Kind | None],
) -> tuple[Signals, tuple[Diagnostic, ...]]:
    """The signals less both, and a note for each that there was."""
    surveyed, notes = signals, []
    if rate and (daily := _plain(signals, _daily(signals, rate), kinds)).any():
        chosen = tuple(names[k] for k in np.flatnonzero(daily))
        signals = signals.less(_fitted_day(signals, _Day(rate * DAY, times, np.empty(0))))
        message = (
            f"A daily cycle in {listed(chosen)} was taken out for this fit. For other methods and "
            "the sequential test, add --filter season:1d."
        )
        notes.append(Diagnostic("cycle", message, chosen))
    edges, moved = _shifts(signals, order)
    if not (moved := _plain(surveyed, moved, kinds)).any():
        return signals, tuple(notes)
    level, shares = _less_levels(signals, edges, moved)
    if np.count_nonzero(shares > SLIGHT) < 2:
        return signals, tuple(notes)
    starts = map(str, edges[np.diff(edges, prepend=-2) > 1])
    chosen = tuple(names[k] for k in np.flatnonzero(moved))
    message = (
        f"The levels of {listed(chosen)} shift together at sample {listed(starts, 3)}. That was "
        "taken out for this fit; for other methods, add --filter difference."
    )
    # A shift beside another shows once that one is out.
    for _ in range(_ROUNDS if np.median(shares[moved]) > _MARKED else 0):
        more = np.union1d(edges, _shifts(level, order, expected=moved)[0])
        if len(more) == len(edges):
            break
        edges, level = more, _less_levels(signals, more, moved)[0]
    return level, (*notes, Diagnostic("level_shift", message, chosen))


def _shifts(signals: Signals, order: int, expected: Bools | None = None) -> tuple[Ints, Bools]:
    """The rows of the shifts, and their channels; or of more shifts in the `expected` channels."""
    rows, moved = set(), np.zeros(len(signals.columns), dtype=bool)
    for start, stop in spans(len(signals), len(moved), min(_OVERLAP, len(signals) - 1)):
        for shift in shared_shifts(signals.read(start, stop), order, expected is not None):
            if expected is None or (shift.channels & expected).any():
                rows.add(start + shift.row)
                moved |= shift.channels
    return np.array(sorted(rows), dtype=np.int64), moved


def _plain(signals: Signals, found: Bools, kinds: Sequence[Kind | None]) -> Bools:
    """Those `found`, if two or more, but for counters and angles, which need their filters."""
    if found.sum() > 1:
        rows = signals.read(max(len(signals) - EXAMINED_ROWS, 0), len(signals))
        for k in np.flatnonzero(found).tolist():
            kind = nature_of(rows[:, k] * signals.scale[k] + signals.mean[k], kinds[k]).kind
            found[k] = kind not in ("counter", "angle")
    return found & (found.sum() > 1)


def _daily(signals: Signals, rate: float) -> Bools:
    period = rate * DAY
    if period <= 3 or len(signals) < LOWEST_BIN * period:
        return np.zeros(len(signals.columns), dtype=bool)
    stride = max(min(len(signals) // EXAMINED_ROWS, int(period / _ROWS_A_DAY)), 1)
    z = np.nan_to_num(signals.thinned(stride)[-2 * EXAMINED_ROWS :])
    return Spectrum(z.T).daily(rate / stride)


def _fitted_day(signals: Signals, day: _Day) -> _Day:
    size, channels = day.terms(0, 1).shape[1], len(signals.columns)
    gram, cross = np.zeros((channels, size, size)), np.zeros((channels, size, 1))
    for start, stop in spans(len(signals), max(channels, size)):
        z, terms = signals.read(start, stop), day.terms(start, stop)
        absent = np.isnan(z)
        gram += terms.T @ terms
        for k in np.flatnonzero(absent.any(axis=0)):
            gram[k] -= terms[absent[:, k]].T @ terms[absent[:, k]]
        cross[..., 0] += np.where(absent, 0.0, z).T @ terms
    # A harmonic at half the rate, or hours that a channel never reports, leave terms to spare.
    weights = np.linalg.solve(gram + 1e-9 * len(signals) * np.eye(size), cross)
    return replace(day, weights=np.asarray(weights[..., 0].T, dtype=np.float64))


def _less_levels(signals: Signals, edges: Ints, moved: Bools) -> tuple[Signals, Floats]:
    """The channels that `moved` less their means between the edges; and those means' variances."""
    sums, counts = np.zeros((2, len(edges) + 1, len(moved)))
    for start, stop in spans(len(signals), len(moved)):
        z = signals.read(start, stop)
        first, last = np.searchsorted(edges, (start, stop - 1), side="right")
        cuts = np.concatenate([[0], edges[first:last] - start])
        sums[first : last + 1] += np.add.reduceat(np.nan_to_num(z), cuts)
        counts[first : last + 1] += np.add.reduceat(~np.isnan(z), cuts, dtype=np.float64)
    means = moved * sums / np.maximum(counts, 1)
    level = replace(signals.less(_Levels(edges, means)), missing=signals.missing + len(edges))
    return level, (means * sums).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
