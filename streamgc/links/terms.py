"""The terms by which a channel's past enters a model: single lags near, and means further back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgc.stats.arrays import Floats, Ints

SINGLE_LAGS = 4
REACH = 128
"""The means go back this far. A sharp delay is found further back still, by `distant_lags`."""
PIECE_VALUES = 2**21
ROWS_A_LAG = 12
"""A mean over more than this share of the rows is more a trend than a lag."""


class Term(NamedTuple):
    """The mean of a channel over lags `near` to `far`."""

    channel: int
    near: int
    far: int


def spans(reach: int, singles: int = SINGLE_LAGS, growth: int = 2) -> list[tuple[int, int]]:
    """Lags 1 to `singles`, then ranges that each end `growth` times further back."""
    found = [(lag, lag) for lag in range(1, singles + 1)]
    while (far := found[-1][1] * growth) <= reach:
        found.append((found[-1][1] + 1, far))
    return found


def own_terms(channel: int, interval: int, reach: int) -> list[Term]:
    """A target's own past. That of a held channel is counted in reports."""
    if interval == 1:
        return [Term(channel, *span) for span in spans(min(REACH, reach))]
    # The middle of an interval holds the same report however the times jitter.
    lags = [1] + [interval // 2 + 1 + back * interval for back in range(1, SINGLE_LAGS)]
    means = [s for s in spans(min(4 * REACH, reach)) if s[1] > SINGLE_LAGS * interval]
    return [Term(channel, *span) for span in [*((lag, lag) for lag in lags), *means]]


class Past:
    """Gives terms as rows. Before a stretch stands its first value, so that no lag spans a gap.

    Args:
        values: (channels, rows).
        starts: (rows,) the first row of each row's unbroken stretch.
    """

    def __init__(self, values: Floats, starts: Ints) -> None:
        self.values, self._starts = values, starts
        self._sums = np.zeros((len(values), values.shape[1] + 1))
        np.cumsum(values, axis=1, out=self._sums[:, 1:])
        self._age = np.arange(len(starts)) - starts
        self._edges: dict[tuple[int, int], tuple[Ints, Ints, Ints, Ints]] = {}

    def __len__(self) -> int:
        return len(self._starts)

    def matrix(self, terms: Sequence[Term], first: Floats | None = None) -> Floats:
        """(terms, rows), after the rows of `first` if that is given."""
        given = 0 if first is None else len(first)
        out = np.empty((given + len(terms), len(self)))
        if first is not None:
            out[:given] = first
        for row, term in zip(out[given:], terms, strict=True):
            self._fill(row, *term)
        return out

    def pieces(self, terms: Sequence[Term], first: Floats) -> Iterator[tuple[slice, Floats]]:
        """`matrix` for some rows at a time, each after their slice, in bounded memory."""
        reach, rows = max(term.far for term in terms), max(4096, PIECE_VALUES // len(terms))
        for start in range(0, len(self), rows):
            lead, stop = min(reach, start), start + rows
            part = slice(start - lead, stop)
            past = Past(self.values[:, part], np.maximum(self._starts[part] - part.start, 0))
            yield slice(start, stop), past.matrix(terms, first[:, part])[:, lead:]

    def _fill(self, row: Floats, channel: int, near: int, far: int) -> None:
        values, sums, rows = self.values[channel], self._sums[channel], len(row)
        width = far - near + 1
        if far < rows and width == 1:
            row[far:] = values[: rows - far]
        elif far < rows:
            np.subtract(sums[width : rows - near + 1], sums[: rows - far], out=row[far:])
            row[far:] *= 1 / width
        young, start, stop, lacking = self._edge(near, far)
        row[young] = (sums[stop] - sums[start] + lacking * values[start]) / width

    def _edge(self, near: int, far: int) -> tuple[Ints, Ints, Ints, Ints]:
        if (near, far) not in self._edges:
            young = np.flatnonzero(self._age < far)
            start = self._starts[young]
            stop = np.maximum(young - near + 1, start)
            self._edges[near, far] = young, start, stop, far - near + 1 - (stop - start)
        return self._edges[near, far]
