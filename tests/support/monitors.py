"""Feeding and watching a `streamgc.Monitor`."""

import asyncio

from tests.support import feeds


async def until(monitor, condition):
    await feeds.until(lambda: condition(monitor.snapshot))


async def connected(monitor):
    await until(monitor, lambda snapshot: all(snapshot.health.sources.values()))


async def send(monitor, port, data):
    """To the monitor's tcp-listen source."""
    await connected(monitor)
    _, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(data)
    await writer.drain()
    writer.close()
    await writer.wait_closed()
