"""A recording seen as standardised channels, a piece at a time, so that it is never copied."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import kernel
from streamgc.stats.tolerances import FAR, OUT_OF_RANGE, SPIKE, WARM_UP_JUMPS

_PIECE_VALUES = 2**19
_KEPT_VALUES = 2**21
"""A recording of up to this size is standardised once and kept, since a fit reads it often."""
_LARGEST = 1e300


def spans(samples: int, channels: int, overlap: int = 0) -> Iterator[tuple[int, int]]:
    """The `(start, stop)` of pieces of a few megabytes. Neighbours share `overlap` rows."""
    step = max(_PIECE_VALUES // channels // 8, 128) * 8  # Whole bytes, where rows become bits.
    for start in range(overlap, samples, step):
        yield start - overlap, min(start + step, samples)


@dataclass(frozen=True, eq=False)
class Signals:
    """Some `columns` of `raw` (samples, any). The other arrays have one entry for each of them.

    Attributes:
        low, high: values outside these are missing: NaN, infinities and spikes.
        mean, scale: of the values present. A scale is 0 where the channel is constant.
        missing: how many values are missing; `spikes` of them were spikes.
        varied: how many values differ from the median, where that could be few.
        holes: the (row, column) of further values of `raw` that are missing, in order of rows.
        parts: columns, and a function of (start, stop) that gives what to take off those rows.
        backwards: whether time runs from the last row of `raw` to its first.
    """

    raw: np.ndarray
    columns: Ints
    low: Floats
    high: Floats
    mean: Floats
    scale: Floats
    missing: Ints
    spikes: Ints
    varied: Ints
    holes: Ints | None = None
    parts: tuple[tuple[Ints, Callable[[int, int], Floats]], ...] = ()
    backwards: bool = False

    def __len__(self) -> int:
        return len(self.raw)

    def take(self, chosen: Ints) -> "Signals":
        """Only the chosen channels, which are in ascending order."""
        each = ("columns", "low", "high", "mean", "scale", "missing", "spikes", "varied")
        return replace(self, **{name: getattr(self, name)[chosen] for name in each})

    def reversed(self) -> "Signals":
        """The same with time running backwards."""
        return replace(self, backwards=not self.backwards)

    def less(self, part: Callable[[int, int], Floats]) -> "Signals":
        """The same with one more part taken off. The scales stay as they were."""
        return replace(self, parts=(*self.parts, (self.columns, part)))

    def thinned(self, stride: int) -> Floats:
        """Every `stride`-th row."""
        pieces = spans(len(self), len(self.columns))
        return np.concatenate([self.read(a, b)[-a % stride :: stride].copy() for a, b in pieces])

    def read(self, start: int, stop: int) -> Floats:
        """(stop - start, K) with mean 0 and variance 1; NaN is missing. Not to be written to."""
        if len(self) * len(self.columns) <= _KEPT_VALUES:
            return self.whole[start:stop]
        return self._standardised(start, stop)

    @cached_property
    def gaps(self) -> bool:
        """Whether any value is missing."""
        return bool(self.missing.any())

    @cached_property
    def whole(self) -> Floats:
        """Every row, as `read` gives them."""
        return self._standardised(0, len(self))

    def _standardised(self, start: int, stop: int) -> Floats:
        if self.backwards:
            forwards = self.reversed()._standardised(len(self) - stop, len(self) - start)
            return forwards[::-1].copy()
        piece = _rows(self.raw, self.holes, start, stop)
        if len(self.columns) < piece.shape[1]:
            piece = piece.take(self.columns, axis=1)
        out = np.empty(piece.shape)
        _standardise(_plain(piece), self.low, self.high, self.mean, _inverse(self.scale), out)
        for columns, part in self.parts:
            out -= part(start, stop)[:, np.searchsorted(columns, self.columns)]
        return out


def survey(raw: np.ndarray, holes: Ints | None = None) -> Signals:
    """Measure every channel of `raw` (samples, K), without the values at `holes`."""
    samples, channels = raw.shape
    low, high = np.full(channels, -_LARGEST), np.full(channels, _LARGEST)
    finite, mean, scale, moves = _measure(raw, holes, low, high)
    present, varied = finite, finite.copy()
    # Beside a spike or an impulse, a channel hardly moves. Only then is a median worth its cost.
    still = np.flatnonzero((2 * moves < finite) & (scale > 0))
    for channel in still:
        median, typical, varied[channel] = _typical_deviation(raw[:, channel])
        reach = min(_reach(raw[:, channel], median, typical), _LARGEST)
        low[channel], high[channel] = max(median - reach, -_LARGEST), min(median + reach, _LARGEST)
    if len(still):
        present, mean, scale, _ = _measure(raw, holes, low, high)
    missing, spikes = samples - present, finite - present
    return Signals(raw, np.arange(channels), low, high, mean, scale, missing, spikes, varied, holes)


def _rows(raw: np.ndarray, holes: Ints | None, start: int, stop: int) -> np.ndarray:
    piece = raw[start:stop]
    if holes is not None and len(own := holes[slice(*np.searchsorted(holes[:, 0], (start, stop)))]):
        piece = np.array(piece, dtype=np.float64)
        piece[own[:, 0] - start, own[:, 1]] = np.nan
    return piece


def _plain(piece: np.ndarray) -> Floats:
    return np.require(piece, np.float64, ("C", "W", "A", "E"))


def _inverse(scale: Floats) -> Floats:
    return (scale > 0) / np.maximum(scale, 1 / _LARGEST)


def _measure(
    raw: np.ndarray, holes: Ints | None, low: Floats, high: Floats
) -> tuple[Ints, Floats, Floats, Ints]:
    """Each channel's count, mean, standard deviation, and steps that show against its range."""
    least, most = high.copy(), low.copy()
    for start, stop in spans(*raw.shape):
        _extremes(_plain(_rows(raw, holes, start, stop)), low, high, least, most)
    # Summing in units of the range keeps squares from overflowing and offsets from cancelling.
    middle, width = (least + most) / 2, np.maximum(most - least, 0)
    totals = np.zeros((4, raw.shape[1]))
    for start, stop in spans(*raw.shape):
        _totals(_plain(_rows(raw, holes, start, stop)), low, high, middle, _inverse(width), totals)
    mean, square = totals[1:3] / np.maximum(totals[0], 1)
    scale = width * np.sqrt(np.maximum(square - mean**2, 0))
    return totals[0].astype(np.int64), middle + width * mean, scale, totals[3].astype(np.int64)


def _pieces(column: np.ndarray) -> Iterator[Floats]:
    for start, stop in spans(len(column), 8):
        piece = _plain(column[start:stop])
        yield piece[np.abs(piece) <= _LARGEST]


def _reach(column: np.ndarray, median: float, typical: float) -> float:
    """How far from the median values are kept: well short of the nearest spike."""
    reach, largest = OUT_OF_RANGE * typical, 0.0
    for piece in _pieces(column):
        distance = np.abs(piece - median)
        near = distance <= FAR * typical
        jumps = np.zeros(len(piece))
        jumps[np.flatnonzero(near)[1:]] = np.abs(np.diff(piece[near]))
        if not jumps.any():
            continue
        largest = largest or float(np.median(jumps[jumps > 0][:WARM_UP_JUMPS]))
        ordinary = np.maximum(np.maximum.accumulate(jumps), largest)
        spikes = distance[~near & (distance / SPIKE > ordinary)]
        reach = min(reach, max(float(spikes.min(initial=np.inf)) / 2, FAR * typical))
        largest = float(ordinary[-1])
    return reach


def _typical_deviation(column: np.ndarray) -> tuple[float, float, int]:
    """The median, the median distance from it of the values that differ, and their number."""

    def thinned(values: Floats) -> Floats:
        return values[:: len(values) // 1024 + 1].copy()

    def middle(parts: list[Floats]) -> float:
        values = np.sort(np.concatenate(parts))
        return float(values[(len(values) - 1) // 2])

    median = middle([thinned(piece) for piece in _pieces(column)])
    distances, varied = [], 0
    for piece in _pieces(column):
        others = piece[piece != median]
        distances.append(thinned(np.abs(others - median)))
        varied += len(others)
    return median, middle(distances), varied


@kernel
def _extremes(x: Floats, low: Floats, high: Floats, least: Floats, most: Floats) -> None:
    for t in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[t, k]
            present = (value >= low[k]) & (value <= high[k])
            least[k] = value if present & (value < least[k]) else least[k]
            most[k] = value if present & (value > most[k]) else most[k]


@kernel
def _totals(
    x: Floats, low: Floats, high: Floats, middle: Floats, gain: Floats, totals: Floats
) -> None:
    count, total, square, moves = totals[0], totals[1], totals[2], totals[3]
    for t in range(x.shape[0]):
        now, before = x[t], x[max(t - 1, 0)]
        for k in range(x.shape[1]):
            present = (now[k] >= low[k]) & (now[k] <= high[k])
            value = (now[k] - middle[k]) * gain[k] if present else 0.0
            count[k] += 1.0 if present else 0.0
            total[k] += value
            square[k] += value * value
        for k in range(x.shape[1]):
            step = abs(now[k] - before[k]) * gain[k]
            moves[k] += 1.0 if (step > 10 / SPIKE) & (step < 2) else 0.0


@kernel
def _standardise(
    x: Floats, low: Floats, high: Floats, mean: Floats, gain: Floats, out: Floats
) -> None:
    for t in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[t, k]
            present = (value >= low[k]) & (value <= high[k])
            out[t, k] = (value - mean[k]) * gain[k] if present else np.nan
