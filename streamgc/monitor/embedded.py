"""The daemon's stream, for a user's own asyncio program."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Sequence
from os import PathLike
from typing import Any, Self

from streamgc.config.loading import build_config
from streamgc.config.options import DaemonOptions
from streamgc.errors import InputError
from streamgc.ingest.tally import Tally
from streamgc.monitor.stream import LiveStream
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

MAX_EVENTS = 100_000


def _refuse_daemon_options(options: dict[str, Any]) -> None:
    """A value that asks for nothing, such as `listen="off"`, is let through."""
    keys = [*DaemonOptions.model_fields, "streams"]
    if asked := [key for key in keys if options.get(key) not in (None, "off")]:
        raise InputError(
            f"{', '.join(asked)}: only the daemon has this. A Monitor runs one stream in this "
            "process, serves no HTTP, and logs through the 'streamgc' logger. Leave it out, or "
            "use 'streamgc run'."
        )


class Monitor(Exporter):
    """Monitors one live stream in the running event loop.

    The source is an address such as `mqtt://localhost:1883/lab/#`, and the options are a stream's
    config keys. Iteration ends with a summary, once the sources have ended or `stop` is called.
    If `MAX_EVENTS` go unread, the oldest are dropped, and that is logged.

    Attributes:
        snapshot: the stream as it stands.

    Examples:
        >>> import asyncio
        >>> from streamgc import Monitor
        >>> async def watch():
        ...     source = "simulated://switching?samples=600&rate=100&speed=1000"
        ...     async with Monitor(source, order=2, method="none") as monitor:
        ...         events = [event.to_dict() async for event in monitor]
        ...     return events[-1]["type"], monitor.snapshot.samples
        >>> asyncio.run(watch())
        ('summary', 600)
    """

    def __init__(
        self,
        source: str | PathLike[str] | Sequence[str],
        *,
        name: str | None = None,
        state: str | PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        _refuse_daemon_options(options)
        config = build_config({**options, "source": source, "name": name, "state": state})
        [(name, settings)] = config.streams.items()
        self._stream = LiveStream(name, settings, self, state=config.daemon.state)
        self._events: deque[Event] = deque()
        self._unread = Tally(name)
        self._wakeup = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self.snapshot = Snapshot.blank(name)

    async def __aenter__(self) -> Self:
        """Returns once each source is connected, or after its first attempt has had a second."""
        if self._task is not None:
            raise RuntimeError("A monitor runs once. Make a new Monitor(...) to run again.")
        self._task = asyncio.create_task(self._stream.run())
        self._task.add_done_callback(lambda _: self._wakeup.set())
        try:
            await self._wakeup.wait()
            for _ in range(10):
                if self._task.done() or all(self.snapshot.health.sources.values()):
                    break
                await asyncio.wait([self._task], timeout=0.1)
        except asyncio.CancelledError:
            # `__aexit__` will not be called, so the sources and the state lock are released here.
            self._task.cancel()
            await asyncio.wait([self._task])
            raise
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
                self._wakeup.clear()
                await self._wakeup.wait()
        self._task.result()

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self.snapshot = snapshot
        self._events += events
        excess = len(self._events) - MAX_EVENTS
        self._unread.drop("unread_events", excess, "read events with 'async for event in monitor'")
        for _ in range(excess):
            self._events.popleft()
        self._wakeup.set()
