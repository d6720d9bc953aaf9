"""Which of a stream's channels are still there. Those that have gone for good are left out."""

import logging
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from streamgc.errors import listed
from streamgc.ingest.block import Block
from streamgc.stats.arrays import Saved

log = logging.getLogger("streamgc")

ROLL_CALL_ROWS = 1024
GONE_SECONDS = 86400.0
"""However fast the feed, a channel has not gone for good before a day is over."""


class Roster:
    """Takes aligned blocks, and gives them with the present channels only. Chunking changes none.

    A channel is absent while it has no value and no whole row names it. One that comes back after
    it was left out is a new channel, and goes last.

    Attributes:
        gone: the channels that were left out and still have a column in the aligned blocks.
    """

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._present: tuple[str, ...] = ()
        self._aligned: tuple[str, ...] = ()
        self._rows = 0
        self._named: tuple[str, ...] = ()
        self._unheard: set[str] = set()
        self._absent_since: dict[str, tuple[int, float | None]] = {}
        self._columns: dict[str, int] = {}
        self._barred: set[str] = set()
        self.gone: set[str] = set()

    def __contains__(self, name: str) -> bool:
        """Whether a channel that the clock knows is present, or will be with its first row."""
        return name not in self.gone and name not in self._barred

    def leave_out(self, names: Collection[str]) -> None:
        """From now on, whatever the clock still holds of them, until a source sends them again."""
        self._barred.update(names)
        self._unheard.difference_update(names)
        self._follow(self._aligned)

    def note_sent(self, block: Block) -> None:
        """See a source's block before it is aligned."""
        self._named = () if block.sparse else block.channels
        if self._unheard:
            self._unheard.difference_update(self._named)
        if self._barred:
            self._barred.difference_update(block.channels)

    def apply(self, block: Block, patience: float) -> Iterator[Block]:
        """`patience` is the number of rows for which a channel must have been absent."""
        if block.channels != self._aligned:
            self._follow(block.channels)
        start = done = 0
        while done < len(block):
            stop = min(len(block), done + ROLL_CALL_ROWS - self._rows % ROLL_CALL_ROWS)
            stop, back = self._next_arrival(block, done, stop)
            if self._unheard:
                self._unheard.difference_update(self._with_values(block, done, stop, self._unheard))
            self._rows += stop - done
            left = []
            if stop > done and self._rows % ROLL_CALL_ROWS == 0:
                left = self._call_roll(block, stop - 1, patience)
            done = stop
            if back or left:
                if done > start:
                    yield self._of_present(block.rows(start, done))
                start = done
                self._present = (*(name for name in self._present if name not in left), *back)
                self.gone = self.gone.union(left).difference(back)
        if done > start:
            yield self._of_present(block if start == 0 else block.rows(start, done))

    def _follow(self, channels: tuple[str, ...]) -> None:
        """A new column is present at once. One with a new name waits for its first value."""
        self._present += channels[len(self._aligned) :]
        allowed = set(channels) - self._barred
        self._present = tuple(name for name in dict.fromkeys(self._present) if name in allowed)
        self._aligned, self._columns = channels, {name: k for k, name in enumerate(channels)}
        self._unheard.intersection_update(channels)
        self.gone = self.gone.union(self._barred).intersection(channels)

    def _next_arrival(self, block: Block, start: int, stop: int) -> tuple[int, list[str]]:
        """The first row with a value of a channel that is not present, or `stop`; and whose."""
        if len(self._present) == len(self._aligned):
            return stop, []
        others = sorted(set(self._aligned).difference(self._present, self._barred))
        values = block.values[start:stop, [self._columns[name] for name in others]]
        rows, places = np.nonzero(values == values)
        if not len(rows):
            return stop, []
        return start + int(rows[0]), [others[k] for k in places[rows == rows[0]]]

    def _with_values(self, block: Block, start: int, stop: int, among: set[str]) -> list[str]:
        names = list(among)
        empty = np.isnan(block.values[start:stop, [self._columns[n] for n in names]]).all(axis=0)
        return [names[k] for k in np.flatnonzero(~empty)]

    def _call_roll(self, block: Block, row: int, patience: float) -> list[str]:
        """The channels that have gone by this row. One always stays, to carry the rows."""
        now = block.time_at(row)
        self._absent_since = {
            name: self._absent_since.get(name, (self._rows - ROLL_CALL_ROWS, now))
            for name in self._present
            if name in self._unheard
        }
        left = []
        for name, (first, then) in self._absent_since.items():
            rows = self._rows - first
            seconds = rows / (block.rate or 1) if now is None or then is None else abs(now - then)
            if rows >= patience and seconds >= GONE_SECONDS:
                left.append(name)
        del left[max(0, len(self._present) - 1) :]
        self._unheard = set(self._present).difference(self._named, left)
        if left:
            log.info("%s: forgetting %s, absent for so long", self._stream, listed(left))
        return left

    def _of_present(self, block: Block) -> Block:
        if self._present == self._aligned:
            return block
        values = block.values.take([self._columns[name] for name in self._present], axis=1)
        return replace(block, channels=self._present, values=values)

    def get_state(self) -> Saved:
        return {
            "present": list(self._present),
            "aligned": list(self._aligned),
            "rows": self._rows,
            "unheard": sorted(self._unheard),
            "absent_since": {name: list(since) for name, since in self._absent_since.items()},
            "gone": sorted(self.gone),
        }

    def set_state(self, saved: Saved) -> None:
        self._follow(tuple(saved["aligned"]))
        self._present, self._rows = tuple(saved["present"]), saved["rows"]
        self._unheard, self.gone = set(saved["unheard"]), set(saved["gone"])
        self._absent_since = {name: tuple(since) for name, since in saved["absent_since"].items()}
