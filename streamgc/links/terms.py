"""The terms by which a channel's past enters a model: single lags near, and means further back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgc.links.constants import REACH, SINGLE_LAGS
from streamgc.stats.arrays import Floats, Ints

PIECE_VALUES = 2**20
SAMPLED_STRETCHES = 16

Arrow = tuple[int, int]
"""A source and a target."""


class Term(NamedTuple):
    """The mean of a channel over lags `near` to `far`."""

    channel: int
    near: int
    far: int

    @property
    def channels(self) -> tuple[int, ...]:
        return (self.channel,)


class Curve(NamedTuple):
    """A nonlinear term of `channel` at `lag`.

    If `other` >= 0, it is the product with that channel at `other_lag`, each less its mean: a
    square if both are the same. Otherwise it is the hinge max(value - `knot`, 0).
    """

    channel: int
    lag: int
    other: int = -1
    other_lag: int = 0
    knot: float = 0.0

    @property
    def channels(self) -> tuple[int, ...]:
        return (self.channel,) if self.other < 0 else (self.channel, self.other)


def spans(reach: int, singles: int = SINGLE_LAGS, growth: int = 2) -> list[tuple[int, int]]:
    """Lags 1 to `singles`, then ranges that each end `growth` times further back."""
    found = [(lag, lag) for lag in range(1, singles + 1)]
    while (far := found[-1][1] * growth) <= reach:
        found.append((found[-1][1] + 1, far))
    return found


def own_terms(channel: int, interval: int, reach: int, singles: int = SINGLE_LAGS) -> list[Term]:
    """A target's own past. That of a held channel is counted in reports."""
    if interval == 1:
        return [Term(channel, *span) for span in spans(min(REACH, reach), singles)]
    # The middle of an interval holds the same report however the times jitter.
    lags = [1] + [interval // 2 + 1 + back * interval for back in range(1, SINGLE_LAGS)]
    means = [s for s in spans(min(4 * REACH, reach)) if s[1] > SINGLE_LAGS * interval]
    return [Term(channel, *span) for span in [*((lag, lag) for lag in lags), *means]]


def sampled_rows(rows: int, most: int) -> Ints:
    """All rows, or the `most` that lie in a few evenly spaced stretches."""
    if rows <= most:
        return np.arange(rows)
    length = most // SAMPLED_STRETCHES
    firsts = np.linspace(0, rows - length, SAMPLED_STRETCHES).astype(int)
    return (firsts[:, None] + np.arange(length)).ravel()


class Past:
    """Gives terms as rows. Before a stretch stands its first value, so that no lag spans a gap.

    Args:
        values: (channels, rows).
        starts: (rows,) the first row of each row's unbroken stretch.
    """

    def __init__(self, values: Floats, starts: Ints) -> None:
        self.values, self.starts = values, starts
        self._sums = np.zeros((len(values), values.shape[1] + 1))
        np.cumsum(values, axis=1, out=self._sums[:, 1:])
        self._age = np.arange(len(starts)) - starts
        self._edges: dict[tuple[int, ...], tuple[Ints, Ints, Ints, Ints]] = {}

    def __len__(self) -> int:
        return len(self.starts)

    def matrix(
        self, terms: Sequence[Term | Curve], first: Floats | None = None, rows: slice = slice(None)
    ) -> Floats:
        """(terms, rows), after the rows of `first` if that is given."""
        start, stop, _ = rows.indices(len(self))
        given = 0 if first is None else len(first)
        out = np.empty((given + len(terms), stop - start))
        if first is not None:
            out[:given] = first[:, rows]
        for row, term in zip(out[given:], terms, strict=True):
            if isinstance(term, Curve):
                self._fill_curve(row, start, stop, term)
            else:
                self._fill(row, start, stop, *term)
        return out

    def at(self, terms: Sequence[Term | Curve], rows: Ints) -> Floats:
        """(terms, rows), for rows that are few or scattered. A term may be of lag 0."""
        out, starts = np.empty((len(terms), len(rows))), self.starts[rows]

        def lagged(channel: int, lag: int) -> Floats:
            return self.values[channel].take(np.maximum(rows - lag, starts))

        for row, term in zip(out, terms, strict=True):
            if isinstance(term, Curve):
                x = lagged(term.channel, term.lag)
                hinge = term.other < 0
                row[:] = np.maximum(x - term.knot, 0) if hinge else x * lagged(*term[2:4])
            elif term.near == term.far:
                row[:] = lagged(term.channel, term.near)
            else:
                channel, near, far = term
                begin, end = np.maximum(rows - far, starts), np.maximum(rows - near + 1, starts)
                lacking = (far - near + 1 - (end - begin)) * self.values[channel, starts]
                sums = self._sums[channel]
                row[:] = (sums[end] - sums[begin] + lacking) / (far - near + 1)
        return out

    def pieces(self, terms: Sequence[Term], first: Floats) -> Iterator[tuple[slice, Floats]]:
        """`matrix` for some rows at a time, each after their slice, in bounded memory."""
        count = max(512, PIECE_VALUES // len(terms))
        for start in range(0, len(self), count):
            rows = slice(start, start + count)
            yield rows, self.matrix(terms, first, rows)

    def _fill_curve(self, row: Floats, begin: int, end: int, curve: Curve) -> None:
        """The values must have a mean of 0, and the knot their units."""
        self._fill(row, begin, end, curve.channel, curve.lag, curve.lag)
        if curve.other < 0:
            np.maximum(row - curve.knot, 0, out=row)
        else:
            other = np.empty_like(row)
            self._fill(other, begin, end, curve.other, curve.other_lag, curve.other_lag)
            row *= other

    def _fill(self, row: Floats, begin: int, end: int, channel: int, near: int, far: int) -> None:
        values, sums, width = self.values[channel], self._sums[channel], far - near + 1
        if (old := max(begin, far)) < end and width == 1:
            row[old - begin :] = values[old - far : end - far]
        elif old < end:
            out = row[old - begin :]
            np.subtract(sums[old - near + 1 : end - near + 1], sums[old - far : end - far], out=out)
            out *= 1 / width
        young, start, stop, lacking = self._edge(near, far, begin, end)
        if width == 1:
            row[young] = values[start]
        elif len(young):
            row[young] = (sums[stop] - sums[start] + lacking * values[start]) / width

    def _edge(self, near: int, far: int, begin: int, end: int) -> tuple[Ints, Ints, Ints, Ints]:
        """The rows whose lags reach back past their stretch, and how much of it they do cover."""
        if (key := (near, far, begin, end)) not in self._edges:
            young = np.flatnonzero(self._age[begin:end] < far)
            start = self.starts[young + begin]
            stop = np.maximum(young + begin - near + 1, start)
            self._edges[key] = young, start, stop, far - near + 1 - (stop - start)
        return self._edges[key]
