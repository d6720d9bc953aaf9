"""The bounded queue between a stream's sources and its engine, and the overload policy."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from streamgc.ingest.block import MAX_VALUES, Block, queue_weight
from streamgc.ingest.tally import Tally

BATCH_VALUES = 2**17


class Inbox:
    """Holds at most `limit` samples. A source that can wait is slowed; any other loses samples.

    Attributes:
        samples: how many are waiting.
        overloaded: the sources whose next block comes after a loss.
        on_put: called with each source's number and block that is let in.
        wakeup: set when there is something for the engine to do.
    """

    def __init__(self, limit: int, tally: Tally) -> None:
        self._limit, self._tally = limit, tally
        self._blocks: deque[tuple[int, Block]] = deque()
        self._weight = 0
        self._recovered: deque[tuple[int, Block]] = deque()
        self._unread: Iterator[tuple[int, Block]] = iter(())
        self.overloaded: set[int] = set()
        self.on_put: Callable[[int, Block], None] = lambda _source, _block: None
        self._taken = asyncio.Event()
        self.wakeup = asyncio.Event()
        self.stirred = self.wakeup  # The released name.
        self.samples = 0

    def __bool__(self) -> bool:
        return bool(self._blocks or self._recovered)

    @property
    def recovering(self) -> bool:
        """Whether the next batch is of blocks from before a restart."""
        return bool(self._recovered)

    def recover(self, blocks: Iterable[tuple[int, Block]]) -> None:
        """Blocks from before a restart. They go first, and take none of the room."""
        self._unread = iter(blocks)
        self._read_ahead()

    def _read_ahead(self) -> None:
        """One at a time, since all of them may not fit in memory."""
        self._recovered += islice(self._unread, 1)

    def put(self, source: int, block: Block) -> None:
        """Add a block, however full the queue is."""
        if source in self.overloaded:
            self.overloaded.remove(source)
            block = replace(block, gap=True)
        self.on_put(source, block)
        self._blocks.append((source, block))
        self.samples += len(block)
        self._weight += queue_weight(block)
        self.wakeup.set()

    def offer(self, source: int, block: Block) -> None:
        """Add a block, or drop it and mark a gap if there is no room."""
        if not self._blocks or (
            self.samples + len(block) <= self._limit and self._weight < MAX_VALUES
        ):
            self.put(source, block)
            return
        self.overloaded.add(source)
        detail = "the engine cannot keep up; raise --hop, or use fewer channels or a lower --order"
        self._tally.drop("overload", len(block), detail)

    async def room(self) -> None:
        """Wait until little is queued. Most of the room stays for sources that cannot wait."""
        while 2 * self.samples >= self._limit or self._weight >= 2 * BATCH_VALUES:
            self._taken.clear()
            await self._taken.wait()

    def take(self) -> list[tuple[int, Block]]:
        """The oldest blocks, each after its source's number: few enough to be handled promptly."""
        batch: list[tuple[int, Block]] = []
        blocks, weight = self._recovered or self._blocks, 0
        while blocks and weight < BATCH_VALUES:
            batch.append(blocks.popleft())
            weight += queue_weight(batch[-1][1])
            if blocks is self._recovered:
                self._read_ahead()
        if blocks is self._blocks:
            self.samples -= sum(len(block) for _, block in batch)
            self._weight -= weight
            self._taken.set()
        return batch
