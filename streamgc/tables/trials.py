"""Trials, or the units of a panel, as one table in which no lag spans two of them.

A unit that is high in two channels would look like a link, and so would a response to a stimulus
that reaches one channel before another. So each trial loses its own level, and all lose their mean
response where they have one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc

from streamgc.channels.strays import strays
from streamgc.errors import InputError, listed
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.levels import relevel
from streamgc.tables.table import Table, Trials

EVOKED_LEVEL = 0.01
"""The chance of removing a mean response that is not there, which costs one trial's worth."""
_WHITENING_LAGS = 5
_CORRELATED_LAGS = 32
_ROUNDING = 1e-9
"""What is left of a channel is only rounding error below this share of its spread."""
_MOST_SWEEPS = 200


def joined_trials(parts: Sequence[Table], *, keep_evoked: bool, announce: bool = True) -> Table:
    """One table of `parts`, which have the same channels, with a row of NaN between them.

    With `announce` a note counts them, for a user who did not hand them over as trials.
    """
    parts = [part for part in parts if len(part.values)]
    if not parts:
        raise InputError("There are no trials, or none has a sample.")
    first = parts[0]
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    if len(parts) == 1:
        place = _places(parts)[0][0]
        return replace(first, trials=Trials(np.minimum(place, 0), place))
    places, origin = _places(parts)
    place = _separated(places, -1)
    number = np.where(
        place < 0, -1, _separated([np.full(len(p), n) for n, p in enumerate(places)], -1)
    )
    values = _separated([part.values for part in parts], np.nan)
    values = np.ascontiguousarray(values, np.result_type(values, np.float64))
    times = None
    if all(part.times is not None for part in parts):
        times = _separated([np.asarray(part.times) for part in parts], np.nan)

    trials = Trials(number, place, origin)
    # The two parts of a complex channel are taken as two channels.
    reals = values.view(values.real.dtype)
    evoked = _centre(reals, trials, remove=not keep_evoked)
    width = reals.shape[1] // len(first.names)
    notes += relevel(reals, number, tuple(name for name in first.names for _ in range(width)))
    evoked = np.asarray(evoked.reshape(len(first.names), -1).any(axis=1))
    lengths = sorted({part.samples for part in parts})
    size = f"{lengths[0]:,}" + f" to {lengths[-1]:,}" * (len(lengths) > 1)
    message = (
        f"{len(parts):,} trials of {size} samples: each has its own level, and no lag spans two."
    )
    notes = (*notes, *[Diagnostic("trials", message)] * announce)
    if names := tuple(name for name, found in zip(first.names, evoked, strict=True) if found):
        notes = (*notes, _evoked_note(names, keep_evoked))
    gaps = len(values) - sum(part.samples for part in parts)
    return Table(values, first.names, first.rate, times, notes, gaps, trials)


def evoked_channels(trials: Sequence[np.ndarray]) -> Bools:
    """Which channels of (samples, channels) arrays, matched by their first samples, respond."""
    values = np.concatenate(trials).real.astype(np.float64)
    number = np.repeat(np.arange(len(trials)), [len(trial) for trial in trials])
    place = np.concatenate([np.arange(len(trial)) for trial in trials])
    return _centre(values, Trials(number, place), remove=False)


def _evoked_note(names: tuple[str, ...], kept: bool) -> Diagnostic:
    found = f"The trials share an evoked response, or common shocks, in {listed(names)}."
    if kept:
        advice = "That mean was kept, so it looks like a link to any channel that it reaches later."
        return Diagnostic("evoked_kept", f"{found} {advice}", names)
    return Diagnostic(
        "evoked_removed", f"{found} That mean was removed; --keep-evoked keeps it.", names
    )


def _separated(parts: Sequence[np.ndarray], blank: float) -> np.ndarray:
    between = np.full((1, *parts[0].shape[1:]), blank)
    return np.concatenate([piece for part in parts for piece in (between, part)][1:])


def _places(parts: Sequence[Table]) -> tuple[list[Ints], float]:
    """Each row's sample on the shared axis, and the time of the first where clocks give the axis.

    Trials whose clocks overlap are matched by time, and others by their first samples.
    """
    rate = parts[0].rate
    clocks = [p.times for p in parts if p.times is not None and np.isfinite(p.times).any()]
    if not rate or len(clocks) < len(parts):
        return [np.arange(len(part.values)) for part in parts], 0.0
    starts, ends = np.array([(np.nanmin(times), np.nanmax(times)) for times in clocks]).T
    shared = (ends - starts).sum() > 1.2 * (ends.max() - starts.min())
    places = []
    for times, start in zip(clocks, starts, strict=True):
        known = np.flatnonzero(np.isfinite(times))
        lost = np.maximum(np.round(np.diff(times[known]) * rate), 1)
        steps = np.where(np.diff(known) > 1, lost, 1)  # Elsewhere, order is the clock.
        place = np.full(len(times), -1)
        place[known] = np.cumsum([shared * round((start - starts.min()) * rate), *steps.tolist()])
        places.append(place)
    return places, float(starts.min()) if shared else 0.0


def _centre(values: Floats, trials: Trials, *, remove: bool) -> Bools:
    """Take each trial's level out of `values`, and with `remove` their mean response, if any
    channel shows one. Returns which do."""
    rows = np.flatnonzero(trials.number >= 0)
    number, place = trials.number[rows], np.unique(trials.place[rows], return_inverse=True)[1]
    channels = range(values.shape[1])
    chances, levels = np.ones(len(channels)), []
    for k in channels:
        channel = _Channel(values[rows, k], number, place)
        levels.append(channel.levels_beside_response())
        chances[k] = channel.less(levels[k]).chance_of_response()
    evoked = chances < EVOKED_LEVEL / len(channels)
    spent = number == np.bincount(number).argmax()
    for k in channels:
        channel = _Channel(values[rows, k], number, place)
        if evoked.any() and remove:
            left = channel.less(levels[k]).without_response(spent)
        else:
            left = channel.less(channel.levels()).x
        values[rows, k] = np.where(np.abs(left) <= _ROUNDING * channel.spread(), 0.0, left)
    return evoked


class _Channel:
    """One channel's readings, with the trial and the place of each.

    Stray readings stay where they are, but enter no mean, which would spread them to all trials.
    """

    def __init__(self, x: Floats, number: Ints, place: Ints, usable: Bools | None = None) -> None:
        self._number, self._place = number, place
        if usable is None:
            x = np.where(np.abs(x) < 1e150, x, np.nan)
            usable = ~np.isnan(x)
            if usable.any():
                x = x - np.median(x[usable][:: usable.sum() // 1000 + 1])
                if len(np.unique(x[usable])) > 2:
                    stray = strays(x)
                    # A spike that many trials have at one place is a response, such as an artefact.
                    few = np.bincount(place, stray) <= np.maximum(np.bincount(place) / 10, 1)
                    usable &= ~(stray & few[place])
        self.x, self._usable = x, usable

    def less(self, levels: Floats) -> "_Channel":
        return _Channel(self.x - levels[self._number], self._number, self._place, self._usable)

    def spread(self) -> float:
        return float(np.abs(self.x[self._usable]).mean()) if self._usable.any() else 0.0

    def _counts(self, groups: Ints) -> Floats:
        return np.asarray(np.bincount(groups, self._usable), np.float64)

    def _means(self, x: Floats, groups: Ints) -> Floats:
        sums = np.bincount(groups, np.where(self._usable, x, 0.0))
        return np.asarray(sums / np.maximum(self._counts(groups), 1))

    def levels(self) -> Floats:
        return self._means(self.x, self._number)

    def levels_beside_response(self) -> Floats:
        """The levels of a least-squares fit of both, as trials may cover different places."""
        levels, small = self.levels(), _ROUNDING / 100 * self.spread()
        for _ in range(_MOST_SWEEPS):
            response = self._means(self.x - levels[self._number], self._place)
            before, levels = levels, self._means(self.x - response[self._place], self._number)
            if np.abs(levels - before).max() <= small:
                break
        return levels

    def chance_of_response(self) -> float:
        """The p-value of an F-test that the mean over trials is 0 at every place.

        It is made on what the channel's own past does not predict, which is nearly independent.
        """
        lags = min(_WHITENING_LAGS, len(self.x) // (self._number[-1] + 1) // 5)
        if len(self.x) <= max(lags, _CORRELATED_LAGS):
            return 1.0
        x = self.x / (self.spread() or 1.0)
        ours = np.asarray(sliding_window_view(self._usable, lags + 1).all(axis=1))
        ours &= self._number[lags:] == self._number[: len(ours)]
        rest = x - self._means(x, self._place)[self._place]
        terms = sliding_window_view(rest, lags + 1)[ours]
        gram = terms.T @ terms
        weights = np.append(-np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0], 1.0)
        new, place = (
            (sliding_window_view(x, lags + 1) @ weights)[ours],
            self._place[lags:][ours],
        )
        counts, sums, squares = (np.bincount(place, new**power) for power in range(3))
        counts, sums, squares = counts[counts > 1], sums[counts > 1], squares[counts > 1]
        between = float((sums**2 / np.maximum(counts, 1)).sum())
        if between <= len(new) * _ROUNDING**2:
            return 1.0
        within = max(
            float(((squares - sums**2 / counts) / (counts - 1)).sum()), _ROUNDING * between
        )
        freedom = len(counts) ** 2 / (1 / (counts - 1)).sum()
        # Narrow-band signals stay correlated, and so have fewer independent places.
        left = terms @ weights
        lagged = np.array([left[lag:] @ left[:-lag] for lag in range(1, _CORRELATED_LAGS + 1)])
        alike = 1 + 2 * float((lagged**2).sum() / max(float(left @ left) ** 2, 1e-300))
        return float(fdtrc(len(counts) / alike, freedom / alike, between / within))

    def without_response(self, spent: Bools) -> Floats:
        """The readings less their mean at each place. Those of one trial, `spent`, become missing.

        Less their mean, n trials hold only n - 1 trials' evidence, and a test that counted n would
        be too bold. This Householder reflection gives n - 1 independent ones with the very same
        sums of products.
        """
        count, mean = self._counts(self._place), self._means(self.x, self._place)
        given, root = spent & self._usable, np.sqrt(count)
        own = np.bincount(self._place, np.where(given, self.x, 0.0))
        reflected = np.bincount(self._place, given) > 0
        shift = np.where(reflected, (root * mean + own) / (root + 1), mean)
        left = self.x - np.where(count > 1, shift, np.nan)[self._place]
        return np.where(spent, np.nan, left)
