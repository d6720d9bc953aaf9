"""The daemon's stream, for a user's own asyncio program."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

from streamgc.config.loading import build_config
from streamgc.ingest.tally import Tally
from streamgc.monitor.stream import LiveStream
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

MAX_EVENTS = 100_000


class Monitor(Exporter):
    """Monitors one live stream in the running event loop.

        async with Monitor("mqtt://localhost:1883/lab/#", order=3, memory="1h") as monitor:
            async for event in monitor:
                print(event.to_dict())

    The options are the config's keys. Iteration ends with a summary, once the sources have ended
    or `stop` is called. If `MAX_EVENTS` go unread, the oldest are dropped, and that is logged.

    Attributes:
        snapshot: the stream as it stands.
    """

    def __init__(
        self,
        source: str | PathLike[str] | Sequence[str],
        *,
        name: str | None = None,
        state: str | PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        config = build_config({**options, "source": source, "name": name})
        [(name, settings)] = config.streams.items()
        self._stream = LiveStream(
            name, settings, self, state=None if state is None else Path(state)
        )
        self._events: deque[Event] = deque()
        self._unread = Tally(name)
        self._stirred = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self.snapshot = Snapshot.blank(name)

    async def __aenter__(self) -> Self:
        """Returns once each source is connected, or after its first attempt has had a second."""
        self._task = asyncio.create_task(self._stream.run())
        self._task.add_done_callback(lambda _: self._stirred.set())
        await self._stirred.wait()
        for _ in range(10):
            if self._task.done() or all(self.snapshot.health.sources.values()):
                break
            await asyncio.wait([self._task], timeout=0.1)
        if self._task.done():
            self._task.result()
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        assert self._task is not None
        self.stop()
        await asyncio.gather(self._task, return_exceptions=kind is not None)

    def stop(self) -> None:
        """Stop reading; what was read is still handled."""
        self._stream.stop()

    async def __aiter__(self) -> AsyncIterator[Event]:
        if self._task is None:
            raise RuntimeError("Enter the monitor first: async with Monitor(...) as monitor")
        while self._events or not self._task.done():
            if self._events:
                yield self._events.popleft()
            else:
                self._stirred.clear()
                await self._stirred.wait()
        self._task.result()

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self.snapshot = snapshot
        self._events += events
        excess = len(self._events) - MAX_EVENTS
        self._unread.drop("unread_events", excess, "read events with 'async for event in monitor'")
        for _ in range(excess):
            self._events.popleft()
        self._stirred.set()
