"""When a stream writes a checkpoint. It is thousands of times the size of the samples that come in
half a minute, so by default the journal keeps those safe, and checkpoints are rare."""

from dataclasses import dataclass

from streamgc.ingest.block import MAX_VALUES
from streamgc.units import DAY

SAFE_SECONDS = 30.0
"""The journal is synced this often, which bounds what a power cut can lose."""
SHORTEST_INTERVAL = 3600.0
DAILY_BYTES = 1e9
"""Checkpoints come no more often than that, nor than would write this much."""
QUEUE_SHARE = 0.5
"""After a kill, new samples wait while the journal is handled. They may fill this much of the
queue, or checkpoints come sooner."""


@dataclass
class Unsaved:
    """What a stream has handled since its last checkpoint, and the CPU seconds that it took."""

    samples: int = 0
    weight: int = 0
    seconds: float = 0.0

    def __bool__(self) -> bool:
        return self.weight > 0

    def is_worth_saving(self, elapsed: float, *, checkpoint_bytes: int, queue: int) -> bool:
        if elapsed >= max(SHORTEST_INTERVAL, DAY * checkpoint_bytes / DAILY_BYTES):
            return True
        queues = max(self.samples / queue, self.weight / MAX_VALUES)
        return elapsed >= SAFE_SECONDS and queues * self.seconds / elapsed > QUEUE_SHARE
