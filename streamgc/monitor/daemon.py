"""Many named streams in one process, each of which may fail or be reconfigured alone."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.silence import without_decisions
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

log = logging.getLogger("streamgc")


class Stream(Protocol):
    """A stream that runs here or on a cluster; see `LiveStream`."""

    async def run(self) -> None: ...

    def stop(self) -> None: ...


StreamFactory = Callable[[str, StreamSettings, Exporter], Stream]


@dataclass
class _Running:
    settings: StreamSettings
    stream: Stream
    task: asyncio.Task[None]


class Daemon(Exporter):
    """Runs streams until all have ended or `stop` is called, passing their results on."""

    def __init__(
        self, streams: Mapping[str, StreamSettings], exporter: Exporter, make_stream: StreamFactory
    ) -> None:
        self._wanted: Mapping[str, StreamSettings] | None = streams
        self._exporter, self._make_stream = exporter, make_stream
        self._running: dict[str, _Running] = {}
        self._latest: dict[str, Snapshot] = {}
        self._failures: dict[str, Exception] = {}
        self._wakeup = asyncio.Event()
        self._stopping = False

    def reload(self, streams: Mapping[str, StreamSettings]) -> None:
        """Start new and stopped streams, restart changed ones, and leave the rest alone."""
        self._wanted = streams
        self._wakeup.set()

    def stop(self) -> None:
        self._stopping = True
        for running in self._running.values():
            running.stream.stop()
        self._wakeup.set()

    async def run(self) -> None:
        """If every stream fails, raises the last failure."""
        try:
            while not self._stopping:
                self._wakeup.clear()
                if (wanted := self._wanted) is not None:
                    self._wanted = None
                    await self._apply(wanted)
                elif all(running.task.done() for running in self._running.values()):
                    break
                else:
                    await self._wakeup.wait()
        finally:
            self.stop()
            await asyncio.gather(*(running.task for running in self._running.values()))
        if self._failures and len(self._failures) == len(self._running):
            raise list(self._failures.values())[-1]

    async def _apply(self, wanted: Mapping[str, StreamSettings]) -> None:
        outdated = {
            name: running
            for name, running in self._running.items()
            if running.settings != wanted.get(name) or running.task.done()
        }
        for running in outdated.values():
            running.stream.stop()
        for name, running in outdated.items():
            await running.task
            del self._running[name]
            self._failures.pop(name, None)
            self.forget(name)
        for name, settings in wanted.items():
            if name not in self._running and not self._stopping:
                stream = self._make_stream(name, settings, self)
                task = asyncio.create_task(self._supervise(name, stream))
                self._running[name] = _Running(settings, stream, task)

    async def _supervise(self, name: str, stream: Stream) -> None:
        error = None
        try:
            await stream.run()
        except Exception as failure:
            unexpected = not isinstance(failure, InputError)
            self._failures[name] = failure
            error = describe_fault(failure) if unexpected else str(failure)
            if len(self._failures) < len(self._running):  # Otherwise `run` raises it.
                log.error("%s has stopped: %s", name, error, exc_info=unexpected)
        self._wakeup.set()
        if not self._stopping and sum(not r.task.done() for r in self._running.values()) > 1:
            self._show_stopped(name, error)

    def _show_stopped(self, name: str, error: str | None) -> None:
        """While others carry on, a stopped stream must not leave its last decisions standing."""
        snapshot = self._latest.get(name) or Snapshot.blank(name)
        sources = dict.fromkeys(snapshot.health.sources, False)
        health = replace(snapshot.health, sources=sources, silent=True, error=error)
        snapshot = without_decisions(snapshot, "the stream has stopped")
        self.publish(replace(snapshot, health=health), [])

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self._latest[snapshot.stream] = snapshot
        self._exporter.publish(snapshot, events)

    def forget(self, stream: str) -> None:
        self._latest.pop(stream, None)
        self._exporter.forget(stream)
