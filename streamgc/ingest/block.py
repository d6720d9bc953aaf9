"""The unit of data that every adapter yields and the pipeline takes."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

from streamgc.stats.arrays import Floats, Saved

MAX_VALUES = 2**22
"""The most that a queue of blocks may weigh. It bounds memory where rows are wide."""
_BLOCK_OVERHEAD = 64


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Some consecutive samples of some channels.

    Attributes:
        channels: the name of each column. Names are unique.
        values: (samples, channels) float64. NaN means missing.
        times: (samples,) the data's own time in seconds, NaN where a row has none; or None.
        rate: the fixed rate in Hz, where the source states one.
        gap: samples were lost, or may have been, just before this block.
        sparse: rows are readings of independent sensors, and NaN means "did not report".
            Such a sensor says that it has no value with a NaN in a block that is not sparse.
        received: when a live source got the block, in epoch seconds.
        position: where a resumable source would carry on after this block, as JSON values.
        on_change: the sender reports only changes, so on a grid each value stands until the next.

    Examples:
        >>> import numpy as np
        >>> block = Block(("valve", "flow"), np.zeros((10, 2)), times=np.arange(10) / 2)
        >>> len(block), block.rows(4, 6).time_at(0)
        (10, 2.0)
    """

    channels: tuple[str, ...]
    values: Floats
    times: Floats | None = None
    rate: float | None = None
    gap: bool = False
    sparse: bool = False
    received: float | None = None
    position: Any = None
    on_change: bool = False

    def __post_init__(self) -> None:
        # These reach stored state, which has no place for numpy's scalars.
        if self.received is not None and type(self.received) is not float:
            object.__setattr__(self, "received", float(self.received))
        if self.rate is not None and type(self.rate) is not float:
            object.__setattr__(self, "rate", float(self.rate))
        if not (type(self.gap) is type(self.sparse) is type(self.on_change) is bool):
            for flag in ("gap", "sparse", "on_change"):
                object.__setattr__(self, flag, bool(getattr(self, flag)))

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def restored(cls, saved: Saved) -> "Block":
        """The block that `dataclasses.asdict` gave these fields, after they were stored."""
        return cls(**{**saved, "channels": tuple(saved["channels"])})

    def time_at(self, row: int) -> float | None:
        """The data's own time at a row, if it has one."""
        if self.times is None or not isfinite(self.times[row]):
            return None
        return float(self.times[row])

    def rows(self, start: int, stop: int) -> "Block":
        """Rows `start:stop`. The gap stays with the first row and the position with the last."""
        return replace(
            self,
            values=self.values[start:stop],
            times=None if self.times is None else self.times[start:stop],
            gap=self.gap and start == 0,
            position=self.position if stop >= len(self) else None,
        )

    def columns(self, channels: tuple[str, ...]) -> "Block":
        """These channels, in this order. One that the block lacks is missing throughout."""
        place = {name: column for column, name in enumerate(self.channels)}
        padded = np.column_stack([self.values, np.full(len(self), np.nan)])
        values = padded.take([place.get(name, -1) for name in channels], axis=1)
        return replace(self, channels=channels, values=values)


def numbered_names(count: int) -> list[str]:
    """The names of channels that have none: `ch0`, `ch1` and so on."""
    return [f"ch{place}" for place in range(count)]


def queue_weight(block: Block) -> int:
    """The memory that a block takes, counted in values. Rows may come one to a block."""
    return block.values.size + _BLOCK_OVERHEAD
