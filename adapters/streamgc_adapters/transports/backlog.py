"""The bounded queue of a source whose sender cannot be slowed."""

from dataclasses import replace

from streamgc.ingest.block import MAX_VALUES, Block, queue_weight
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads.batching import merge


class Backlog:
    """Holds decoded blocks until they are taken. Past its bound it drops, counts and marks a gap.

    Attributes:
        gap: the next block comes after a loss.
    """

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._blocks: list[Block] = []
        self._weight = 0
        self.gap = False

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, blocks: list[Block]) -> None:
        for block in blocks:
            if self._weight >= MAX_VALUES:
                self._tally.drop("overload", len(block), "samples come faster than they are read")
                self.gap = True
                continue
            self._blocks.append(replace(block, gap=True) if self.gap else block)
            self._weight += queue_weight(block)
            self.gap = False

    def take(self) -> list[Block]:
        blocks, self._blocks, self._weight = self._blocks, [], 0
        return merge(blocks)
