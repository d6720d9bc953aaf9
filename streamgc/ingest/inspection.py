"""How a recording is read: what `streamgc inspect` shows."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamgc.channels.kinds import Kind
from streamgc.channels.prepare import kind_of
from streamgc.channels.stated import NOTHING_STATED, Stated
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.recording import Ignored, Recording
from streamgc.stats.arrays import Floats

KEPT_VALUES = 2**21
"""The kinds of a longer recording are judged from evenly spaced stretches of about this size."""


@dataclass(frozen=True, slots=True)
class ChannelSummary:
    """A channel's mean (None if it has no values) and how many of its values are missing.

    The mean of complex values is that of their magnitudes. `kind` is how the map reads it.
    """

    name: str
    mean: float | None
    missing: int
    kind: Kind = "signal"


@dataclass(frozen=True, slots=True)
class Inspection:
    """A recording as stored, before any resampling or filtering.

    Where channels are stored at several rates, `samples` counts those of the longest.
    `rejected` counts the rows that could not be read, by reason.
    """

    format: str
    samples: int
    rate: float | None
    channels: tuple[ChannelSummary, ...]
    ignored: tuple[Ignored, ...]
    notes: tuple[str, ...]
    annotations: int
    rejected: dict[str, int]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        fields = asdict(self).items()
        return {key: list(value) if isinstance(value, tuple) else value for key, value in fields}


class _Stretches:
    """Every block of each channel, or every second, fourth and so on once they are too many."""

    def __init__(self) -> None:
        self._kept: defaultdict[str, list[Floats]] = defaultdict(list)
        self._seen: Counter[str] = Counter()
        self._stride, self._size = 1, 0

    def add(self, block: Block, values: Floats) -> None:
        for name, column in zip(block.channels, values.T, strict=True):
            if self._seen[name] % self._stride == 0:
                self._kept[name].append(np.array(column, dtype=np.float64))
                self._size += len(column)
            self._seen[name] += 1
        if self._size > KEPT_VALUES and any(len(own) > 2 for own in self._kept.values()):
            for own in self._kept.values():
                del own[1::2]
            self._stride *= 2
            self._size = sum(len(piece) for own in self._kept.values() for piece in own)

    def of(self, name: str) -> Floats:
        gap = [np.nan] * (self._stride > 1)
        return np.concatenate([[], *(part for own in self._kept[name] for part in (own, gap))])


def inspect_recording(recording: Recording, stated: Stated = NOTHING_STATED) -> Inspection:
    """Read the whole recording, a block at a time."""
    rows: Counter[str] = Counter()
    present: Counter[str] = Counter()
    means: dict[str, float] = {}
    sparse_rows, stretches = 0, _Stretches()
    for block in recording.stored():
        values = np.abs(block.values) if np.iscomplexobj(block.values) else block.values
        stretches.add(block, values)
        finite = np.isfinite(values)
        counts = finite.sum(axis=0)
        # Dividing first keeps the sum of huge values finite.
        block_means = (np.where(finite, values, 0) / np.maximum(counts, 1)).sum(axis=0)
        # Among sparse rows, one that only says that a sensor has no value is one of them.
        sparse = block.sparse or bool(sparse_rows and not counts.any())
        sparse_rows += len(block) if sparse else 0
        for name, count, mean in zip(
            block.channels, counts.tolist(), block_means.tolist(), strict=True
        ):
            rows[name] += 0 if sparse else len(block)
            present[name] += count
            if count:
                share = count / present[name]
                means[name] = means.get(name, 0.0) * (1 - share) + mean * share
    names = list(dict.fromkeys([*recording.channels, *rows]))
    if mistake := stated.unmatched(names):
        raise InputError(mistake)
    return Inspection(
        format=recording.format,
        samples=max(rows.values(), default=0) + sparse_rows,
        rate=recording.rate,
        channels=tuple(
            ChannelSummary(
                name,
                means.get(name),
                rows[name] + sparse_rows - present[name],
                kind_of(stretches.of(name), kind),
            )
            for name, kind in zip(names, stated.kinds_of(names), strict=True)
        ),
        ignored=tuple(recording.ignored),
        notes=tuple(recording.notes),
        annotations=len(recording.annotations),
        rejected=recording.tally.rejected,
    )
