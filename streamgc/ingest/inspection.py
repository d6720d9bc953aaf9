"""How a recording is read: what `streamgc inspect` shows."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamgc.ingest.recording import Ignored, Recording


@dataclass(frozen=True, slots=True)
class ChannelSummary:
    """A channel's mean (None if it has no values) and how many of its values are missing.

    The mean of complex values is that of their magnitudes.
    """

    name: str
    mean: float | None
    missing: int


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


def inspect_recording(recording: Recording) -> Inspection:
    """Read the whole recording, a block at a time."""
    rows: Counter[str] = Counter()
    present: Counter[str] = Counter()
    means: dict[str, float] = {}
    sparse_rows = 0
    for block in recording.stored():
        values = np.abs(block.values) if np.iscomplexobj(block.values) else block.values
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
    return Inspection(
        format=recording.format,
        samples=max(rows.values(), default=0) + sparse_rows,
        rate=recording.rate,
        channels=tuple(
            ChannelSummary(name, means.get(name), rows[name] + sparse_rows - present[name])
            for name in dict.fromkeys([*recording.channels, *rows])
        ),
        ignored=tuple(recording.ignored),
        notes=tuple(recording.notes),
        annotations=len(recording.annotations),
        rejected=recording.tally.rejected,
    )
