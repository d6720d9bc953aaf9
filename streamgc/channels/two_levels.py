"""How well two levels fit a stretch of a channel: from running sums, for many stretches at once."""

import numpy as np

from streamgc.channels.kinds import held
from streamgc.stats.arrays import Floats, Ints

LASTING = 4
"""The fewest readings at each level."""
_LOST = 1e-15
"""The share of a running sum that rounding may have cost."""


class TwoLevels:
    """Of standardised (samples, channels) `z`, where NaN is missing."""

    def __init__(self, z: Floats) -> None:
        self._held = np.array(z.T, order="C")
        self._sums = np.zeros((4, z.shape[1], len(z) + 1))
        counts, totals, squares, travel = self._sums[..., 1:]
        counts[:] = known = self._held == self._held
        np.copyto(totals, self._held, where=known)
        for k in np.flatnonzero(~known.all(axis=1)):
            self._held[k] = np.nan_to_num(held(self._held[k]))
        np.subtract(self._held[:, 1:], self._held[:, :-1], out=travel[:, 1:])
        np.square(totals, out=squares)
        np.square(travel, out=travel)
        np.cumsum(self._sums, axis=-1, out=self._sums)

    def best_splits(self, channels: Ints, starts: Ints, length: int) -> Ints:
        """The first row of each stretch's second level."""
        sums = self._sums[:2, channels[:, None], starts[:, None] + np.arange(length + 1)]
        counts, totals = sums - sums[..., :1]
        before, count = counts[:, :-1], counts[:, -1:]
        excess = totals[:, :-1] - before * totals[:, -1:] / np.maximum(count, 1)
        gains = np.diff(counts) * excess**2 / np.maximum(before * (count - before), 1)
        return np.asarray(starts + gains.argmax(axis=1))

    def sharpness(self, channels: Ints, starts: Ints, length: int) -> Floats:
        """Each stretch's largest step, over its mean step."""
        steps = np.abs(np.diff(self._held[channels[:, None], starts[:, None] + np.arange(length)]))
        count = self._sums[0, channels, starts + length] - self._sums[0, channels, starts]
        return np.asarray(steps.max(axis=1) * count / (steps.sum(axis=1) + 1e-300))

    def compare(
        self, k: Ints, start: int | Ints, split: int | Ints, stop: int | Ints
    ) -> tuple[Floats, Floats]:
        """The change of mean at `split` in channels `k`, and the evidence for it. All broadcast.

        The evidence is Welch's t^2 for AR(1) noise, as the chi-squared that is about as unlikely.
        """
        first, middle, last = (self._sums[:, k, row] for row in (start, split, stop))
        counts, totals, squares, travel = np.array([middle - first, last - middle]).swapaxes(0, 1)
        means = totals / np.maximum(counts, 1)
        squares = np.maximum(squares - totals * means, 0) + _LOST * last[2]
        size = (means[1] - means[0]) * (counts.min(axis=0) >= LASTING)
        # The products of neighbours follow from the squares of the readings and of their steps.
        opening, closing = self._held[k, start], self._held[k, stop - 1]
        entry = opening - self._held[k, np.maximum(start - 1, 0)]
        jump = self._held[k, split] - self._held[k, split - 1]
        travel = travel[0] + travel[1] - entry**2 + size * (size - 2 * jump)
        ends = (opening - means[0]) ** 2 + (closing - means[1]) ** 2
        memory = 1 - (travel + ends) / (2 * (squares[0] + squares[1]) + 1e-100)
        rows = np.maximum(counts[0] + counts[1], 1)
        memory = np.minimum(np.clip(memory, 0, 1) + 3 / rows, 1 - 1 / rows)
        variance = (squares / np.maximum(counts * (counts - 1), 1)).sum(axis=0)
        ratio = size * size * (1 - memory) / (variance * (1 + memory) + 1e-24)
        return size, rows * np.log1p(ratio / rows)
