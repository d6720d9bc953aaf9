import asyncio

import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.monitor.inbox import Inbox

BLOCK = Block(("a", "b"), np.zeros((10, 2)))


async def test_overload_drops_counts_and_marks_a_gap():
    tally = Tally()
    inbox = Inbox(30, tally)
    for _ in range(5):
        inbox.offer(0, BLOCK)
    assert [block.gap for _, block in inbox.take()] == [False] * 3
    assert tally.dropped == {"overload": 20}
    for source in (1, 0, 0):
        inbox.offer(source, BLOCK)
    assert [block.gap for _, block in inbox.take()] == [False, True, False]


async def test_a_source_that_can_wait_is_held_until_the_engine_takes():
    inbox = Inbox(20, Tally())
    inbox.put(0, BLOCK)
    waiting = asyncio.create_task(inbox.room())
    await asyncio.sleep(0)
    assert not waiting.done()
    inbox.take()
    await waiting
