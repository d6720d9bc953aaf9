"""Many named streams in one process, each of which may fail or be reconfigured alone."""

import asyncio
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.silence import without_decisions
from streamgc.results.controls import ControlRequest
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

log = logging.getLogger("streamgc")


class Stream(Protocol):
    """A stream that runs here or on a cluster; see `LiveStream`."""

    async def run(self) -> None: ...

    def stop(self) -> None: ...

    def hurry(self, seconds: float) -> None: ...

    def control(self, request: ControlRequest) -> None: ...


StreamFactory = Callable[[str, StreamSettings, Exporter], Stream]


@dataclass
class _Running:
    """`fallback` is what the stream ran under before the reload that changed it."""

    settings: StreamSettings
    stream: Stream
    task: asyncio.Task[None]
    fallback: StreamSettings | None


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
        self._before_reload: Mapping[str, StreamSettings] = {}
        self._going_back: dict[str, StreamSettings] = {}

    @property
    def healthy(self) -> dict[str, StreamSettings]:
        """The streams that are running."""
        return {name: r.settings for name, r in self._running.items() if not r.task.done()}

    @property
    def snapshots(self) -> Mapping[str, Snapshot]:
        return self._latest

    def reload(self, streams: Mapping[str, StreamSettings]) -> None:
        """Start new and stopped streams, restart changed ones, and leave the rest alone.

        A changed stream that then cannot start goes back to its old settings. If none is left
        running, all do.
        """
        self._wanted, self._before_reload, self._going_back = streams, self.healthy, {}
        self._wakeup.set()

    def control(self, stream: str, request: ControlRequest) -> None:
        """Pass a request on. The stream's snapshots show when it is done."""
        if running := self._running.get(stream):
            running.stream.control(request)

    def stop(self) -> None:
        self._stopping = True
        for running in self._running.values():
            running.stream.stop()
        self._wakeup.set()

    def hurry(self, seconds: float) -> None:
        """Stop, and give the streams about `seconds` to finish."""
        self.stop()
        for running in self._running.values():
            running.stream.hurry(seconds)

    async def run(self) -> None:
        """If every stream fails, raises the last failure."""
        try:
            while not self._stopping:
                self._wakeup.clear()
                if (wanted := self._wanted) is not None:
                    self._wanted = None
                    await self._apply(wanted)
                elif self._going_back:
                    back, self._going_back = self._going_back, {}
                    await self._apply(back, only=back.keys())
                elif self.healthy:
                    await self._wakeup.wait()
                elif self._before_reload and self._all_refused():
                    log.error("No stream of the new config runs, so the old config is back")
                    self._wanted, self._before_reload = self._before_reload, {}
                else:
                    break
        finally:
            self.stop()
            await asyncio.gather(*(running.task for running in self._running.values()))
        if self._failures and len(self._failures) == len(self._running):
            raise list(self._failures.values())[-1]

    def _all_refused(self) -> bool:
        return all(isinstance(self._failures.get(name), InputError) for name in self._running)

    async def _apply(
        self, wanted: Mapping[str, StreamSettings], only: Collection[str] | None = None
    ) -> None:
        outdated = {
            name: running
            for name, running in self._running.items()
            if (running.settings != wanted.get(name) or running.task.done())
            and (only is None or name in only)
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
                before = self._before_reload.get(name)
                fallback = None if before == settings else before
                self._running[name] = _Running(settings, stream, task, fallback)

    async def _supervise(self, name: str, stream: Stream) -> None:
        error = None
        try:
            await stream.run()
        except Exception as failure:
            unexpected = not isinstance(failure, InputError)
            self._failures[name] = failure
            error = describe_fault(failure) if unexpected else str(failure)
            if not unexpected and (fallback := self._running[name].fallback):
                log.error("%s goes back to its old settings, since the new fail: %s", name, error)
                self._going_back[name] = fallback
            elif len(self._failures) < len(self._running) or self._before_reload:
                # Otherwise `run` raises it.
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
