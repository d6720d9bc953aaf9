"""The latest samples of a stream, in fixed memory."""

from collections.abc import Collection, Sequence

import numpy as np

from streamgc.ingest.block import Block
from streamgc.stats.arrays import Floats, Saved


def widened(values: Floats, channels: int) -> Floats:
    """`values` with columns of NaN appended, for channels that appeared later."""
    if values.shape[1] == channels:
        return values
    return np.pad(values, ((0, 0), (0, channels - values.shape[1])), constant_values=np.nan)


def joined(blocks: Sequence[Block]) -> Floats:
    """Aligned blocks as one array, with a row of NaN in each gap."""
    width = len(blocks[-1].channels)
    parts = [widened(blocks[0].values, width)]
    for block in blocks[1:]:
        parts += [np.full((int(block.gap), width), np.nan), widened(block.values, width)]
    return np.concatenate(parts)


def without_channels(blocks: Sequence[Block], names: Collection[str]) -> list[Block]:
    """Aligned blocks, each with the other channels of the last. None, if it has no others."""
    kept = tuple(name for name in blocks[-1].channels if name not in names) if blocks else ()
    return [block.columns(kept) for block in blocks] if kept else []


class RingBuffer:
    """Holds the last `capacity` samples, and where the gaps between them are."""

    def __init__(self, capacity: int) -> None:
        self._values = np.empty((capacity, 0))
        self._after_gap = np.zeros(capacity, dtype=bool)
        self._next = 0
        self._held = 0

    def append(self, values: Floats, *, gap: bool = False) -> None:
        """Add (samples, channels) values. There may be more channels than before."""
        capacity = len(self._values)
        self._values = widened(self._values, values.shape[1])
        if np.iscomplexobj(values):
            self._values = self._values.astype(values.dtype, copy=False)
        kept = values[-capacity:]
        head = min(len(kept), capacity - self._next)
        for where, part in [(self._next, kept[:head]), (0, kept[head:])]:
            self._values[where : where + len(part)] = part
            self._after_gap[where : where + len(part)] = False
        if gap and 0 < len(values) <= capacity:
            self._after_gap[self._next] = True
        self._next = (self._next + len(kept)) % capacity
        self._held = min(capacity, self._held + len(kept))

    def latest(self, samples: int) -> Floats:
        """A copy of the last `samples`, or all there are, with a row of NaN in each gap."""
        rows = self._rows(samples)
        values = self._values[rows]
        gaps = np.flatnonzero(self._after_gap[rows[1:]]) + 1
        return np.insert(values, gaps, np.nan, axis=0) if len(gaps) else values

    def _rows(self, samples: int) -> np.ndarray:
        return np.arange(self._next - min(samples, self._held), self._next)

    def get_state(self) -> Saved:
        rows = self._rows(self._held)
        return {"values": self._values[rows], "after_gap": self._after_gap[rows]}

    def set_state(self, saved: Saved) -> None:
        values = np.asarray(saved["values"], complex if np.iscomplexobj(saved["values"]) else float)
        after_gap = np.asarray(saved["after_gap"], dtype=bool)
        if values.ndim != 2 or after_gap.shape != (len(values),):
            raise ValueError("the saved samples and their gap marks do not match")
        self.append(values)
        self._after_gap[: self._held] = after_gap[len(after_gap) - self._held :]
