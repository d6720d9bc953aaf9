"""Reads live sources in tests."""

import asyncio
from contextlib import asynccontextmanager

import numpy as np

from streamgc.ingest.discovery import make_source
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc.stats.state import State


def source_of(url, position=None, **options):
    return make_source(url, SourceOptions(**options), Tally(), position)


async def until(condition, timeout=120):
    async with asyncio.timeout(timeout):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


class Collected(list):
    """The blocks that a source has yielded. `error` is what ended it."""

    error = None

    async def samples(self, count):
        await until(lambda: sum(map(len, self)) >= count or self.error)
        assert sum(map(len, self)) >= count, self.error

    def column(self, name):
        parts = [b.values[:, b.channels.index(name)] for b in self if name in b.channels]
        return np.concatenate(parts).tolist()


@asynccontextmanager
async def reading(source):
    """Enter the source, and collect its blocks in the background."""
    blocks = Collected()

    async def collect():
        try:
            async for block in source:
                blocks.append(block)
        except OSError as error:
            blocks.error = error

    async with source:
        task = asyncio.create_task(collect())
        try:
            yield blocks
        finally:
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled() or task.result() is None


def rows(start, stop):
    """JSON samples whose channel `n` counts."""
    return [b'{"n":%d,"x":0.5}' % n for n in range(start, stop)]


def linked_pair(samples):
    """(samples, 2), in which the first column drives the second two samples later."""
    x = np.random.default_rng(4).standard_normal((samples, 2))
    x[2:, 1] = 0.9 * x[:-2, 0] + 0.4 * x[2:, 1]
    return x


def causal_links(snapshot):
    pairs = np.argwhere(snapshot.state == State.CAUSAL)
    return [(snapshot.channels[source], snapshot.channels[target]) for source, target in pairs]
