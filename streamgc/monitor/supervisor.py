"""Keeps one source connected, and moves its blocks into the inbox."""

import asyncio
import logging
import random
import time
from dataclasses import replace

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.discovery import without_secrets
from streamgc.ingest.source import Source
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.inbox import Inbox

log = logging.getLogger("streamgc")


class Backoff:
    """Pauses between attempts: from a quarter of a second, doubling, to ten seconds."""

    FIRST, LONGEST = 0.25, 10.0

    def __init__(self) -> None:
        self._next = self.FIRST
        self._woke = time.monotonic()

    async def pause(self) -> None:
        if time.monotonic() - self._woke > self.LONGEST:  # The last attempt held for a while.
            self._next = self.FIRST
        # The jitter keeps the streams that lost one broker from all coming back at once.
        await asyncio.sleep(self._next * random.uniform(0.5, 1))
        self._next = min(2 * self._next, self.LONGEST)
        self._woke = time.monotonic()


class Supervisor:
    """Reads one source, and connects again whenever it is lost.

    Attributes:
        name: the source's address, without secrets.
        up: whether it is connected.
    """

    def __init__(
        self, stream: str, number: int, source: Source, inbox: Inbox, *, resumed: bool
    ) -> None:
        self._stream, self._number, self._source, self._inbox = stream, number, source, inbox
        self.name = without_secrets(source.url)
        self.up = False
        # A source with a position knows by itself whether samples went by meanwhile.
        self._gap = resumed and source.position is None
        self._trouble: str | None = None

    @property
    def behind_seconds(self) -> float:
        return self._source.behind_seconds if self.up else 0.0

    async def run(self) -> None:
        """Read until the source ends or this is cancelled.

        Raises:
            InputError: the source failed, in a way no retry mends, before it ever gave a block.
        """
        backoff, worked = Backoff(), False
        while True:
            try:
                async with self._source as source:
                    self.up = True
                    if self._trouble is None:
                        log.info("%s: reading %s", self._stream, self.name)
                    try:
                        async for block in source:
                            worked = True
                            await self._deliver(block)
                        return
                    finally:
                        for block in source.drain() if _cancelled() else ():
                            self._inbox.put(self._number, self._stamped(block))
            except Exception as error:
                if isinstance(error, InputError) and not worked:
                    raise
                if _cancelled():  # An error while closing must not undo the cancellation.
                    return
                self._complain(error)
            finally:
                self.up = False
            await backoff.pause()

    async def _deliver(self, block: Block) -> None:
        if self._trouble is not None:
            self._trouble = None
            log.info("%s: %s is back", self._stream, self.name)
        if self._source.can_wait:
            self._inbox.put(self._number, self._stamped(block))
            await self._inbox.room()
        else:
            self._inbox.offer(self._number, self._stamped(block))

    def _stamped(self, block: Block) -> Block:
        if block.received is None or self._gap:
            block = replace(
                block, received=block.received or time.time(), gap=block.gap or self._gap
            )
            self._gap = False
        return block

    def _complain(self, error: Exception) -> None:
        expected = isinstance(error, OSError | InputError)
        trouble = (str(error) or type(error).__name__) if expected else describe_fault(error)
        if trouble != self._trouble:
            log.warning(
                "%s: %s is down, and will be retried: %s",
                self._stream,
                self.name,
                trouble,
                exc_info=not expected,
            )
        self._trouble = trouble


def _cancelled() -> bool:
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


Feed = Supervisor  # The released name.
