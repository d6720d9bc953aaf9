"""One live stream: its sources on the event loop, its pipeline on a thread."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.discovery import make_publisher, make_source, scheme_of
from streamgc.ingest.tally import Tally
from streamgc.monitor.faults import InternalError
from streamgc.monitor.inbox import Inbox
from streamgc.monitor.silence import SilenceWatch, without_decisions
from streamgc.monitor.sinks import EventPublisher
from streamgc.monitor.supervisor import Supervisor
from streamgc.monitor.warmup import warm_up
from streamgc.monitor.worker import DRAIN_SECONDS, Batch, Worker
from streamgc.results.events import Event, json_lines
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot
from streamgc.storage.checkpoint import locked

log = logging.getLogger("streamgc")

T = TypeVar("T")

CYCLE = 0.01
"""The engine is called at most this often, so that a fast feed is handled in batches."""
REFRESH = 0.25
"""A snapshot with no event in it is published at most this often..."""
HEARTBEAT = 1.0
"""...and at least this often."""


class LiveStream:
    """Monitors its sources until they end or `stop` is called.

    Args:
        state: the folder of checkpoints.
    """

    def __init__(
        self,
        name: str,
        settings: StreamSettings,
        exporter: Exporter,
        *,
        state: Path | None = None,
    ) -> None:
        self._name, self._settings, self._exporter = name, settings, exporter
        self._state = state
        self._tally = Tally(name)
        self._inbox = Inbox(settings.queue, self._tally)
        self._thread = ThreadPoolExecutor(1, f"streamgc-{name}")
        self._silence = SilenceWatch(settings.stale_after)
        self._supervisors: list[Supervisor] = []
        self._readers: list[asyncio.Task[None]] = []
        self._publishers: list[EventPublisher] = []
        self._stopping = False
        self._started = time.time()
        self._lag = 0.0
        self._silent = False
        self._samples = 0
        self._published = 0.0

    def stop(self) -> None:
        """Stop reading. `run` then handles what was read, saves, sums up and returns."""
        if not self._stopping:
            self._stopping = True
            for reader in self._readers:
                reader.cancel()

    async def run(self) -> None:
        """Raises `InputError` if the settings fit neither the sources nor the data."""
        loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            if self._state is not None:
                stack.enter_context(locked(self._state, self._name))
            stack.callback(self._thread.shutdown, wait=False)
            build = partial(
                Worker,
                self._name,
                self._settings,
                state=self._state,
                tally=self._tally,
                on_fit=lambda: _call_soon(loop, self._inbox.wakeup.set),
            )
            # Even if this is cancelled, the lock is held until the worker is built and closed.
            building = self._thread.submit(build)
            stack.push_async_callback(self._off_loop, partial(_close, building))
            worker = await asyncio.wrap_future(building)
            stack.push_async_callback(self._disconnect)
            self._connect(worker)
            self._samples = (first := worker.snapshot(self._health())).samples
            self._publish(first, [])
            await self._warm_up(first)
            await self._monitor(worker)
            ended = not self._stopping
            if ended and not first.samples and (shortfall := worker.shortfall()):
                raise (InternalError if worker.fault else InputError)(shortfall)
            # When the data is simply over, nobody is waiting for the daemon to be gone.
            seconds = 3600.0 if ended else DRAIN_SECONDS
            self._publish(*await self._off_loop(partial(worker.finish, self._health(), seconds)))

    def _connect(self, worker: Worker) -> None:
        settings = self._settings
        for url in settings.events:
            if scheme_of(url) != "file":
                self._publishers.append(
                    EventPublisher(make_publisher(url, settings), worker.errors)
                )
        for number, (url, position) in enumerate(
            zip(settings.source, worker.positions, strict=True)
        ):
            source = make_source(url, settings, self._tally, position)
            self._supervisors.append(
                Supervisor(self._name, number, source, self._inbox, resumed=worker.resumed)
            )
        for supervisor in [] if self._stopping else self._supervisors:
            self._readers.append(reader := asyncio.create_task(supervisor.run()))
            reader.add_done_callback(lambda _: self._inbox.wakeup.set())

    async def _disconnect(self) -> None:
        self.stop()
        await asyncio.gather(*self._readers, return_exceptions=True)
        await asyncio.gather(*(publisher.close(DRAIN_SECONDS) for publisher in self._publishers))

    async def _warm_up(self, snapshot: Snapshot) -> None:
        """Sources are already being read, and their health shows, while the kernels load."""
        await asyncio.wait(self._readers or [asyncio.create_task(asyncio.sleep(0))], timeout=0.2)
        self._check_readers()
        # On a thread of its own, so that a cancelled stream does not wait for the compiler.
        thread = ThreadPoolExecutor(1, f"streamgc-{self._name}-warm-up")
        warming = asyncio.wrap_future(thread.submit(warm_up, self._settings))
        thread.shutdown(wait=False)
        while not warming.done():
            health = replace(snapshot.health, sources=self._health().sources)
            self._publish(replace(snapshot, health=health), [])
            await asyncio.wait([warming], timeout=0.1)
        await warming

    async def _monitor(self, worker: Worker) -> None:
        saved = time.monotonic()
        while self._inbox or not all(reader.done() for reader in self._readers):
            self._check_readers()
            began = time.monotonic()
            self._inbox.wakeup.clear()
            batch = self._inbox.take()
            due = worker.unsaved and began - saved >= self._settings.checkpoint_every
            due = due and self._state is not None
            snapshot, events = await self._off_loop(partial(self._turn, worker, batch, due))
            if snapshot is not None:
                self._publish(snapshot, events)
            if due:
                await self._off_loop(worker.save)
                saved = time.monotonic()
            if not self._inbox:
                await asyncio.sleep(began + CYCLE - time.monotonic())
                behind = snapshot is None or worker.scheduler.holding
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(REFRESH if behind else HEARTBEAT):
                        await self._inbox.wakeup.wait()
        self._check_readers()

    def _check_readers(self) -> None:
        for reader in self._readers:
            if reader.done() and not reader.cancelled():
                reader.result()

    def _turn(
        self, worker: Worker, batch: Batch, drain: bool
    ) -> tuple[Snapshot | None, list[Event]]:
        events = worker.handle(batch, drain=drain)
        if batch:
            self._lag = max(0.0, time.time() - (batch[0][1].received or 0.0))
        # Messages that give the engine no sample are no sign of life, except the first ones, which
        # may be held for a long time to choose a grid or an order.
        if worker.samples > self._samples or (batch and not worker.samples):
            self._samples = worker.samples
            self._silence.heard()
        if not events and time.monotonic() - self._published < REFRESH:
            return None, events
        snapshot = worker.snapshot(self._health())
        silent = self._silence.is_silent(snapshot.rate)
        if silent and not self._silent:
            log.warning("%s: the feed is silent, so no decision is current", self._name)
        elif self._silent and not silent:
            log.info("%s: samples are arriving", self._name)
        self._silent = silent
        if silent:
            snapshot = without_decisions(snapshot, "the feed is silent")
        return replace(snapshot, health=replace(snapshot.health, silent=silent)), events

    def _health(self) -> Health:
        return Health(
            sources={supervisor.name: supervisor.up for supervisor in self._supervisors},
            rejected=self._tally.rejected,
            dropped=self._tally.dropped,
            last_sample=self._silence.last_sample,
            started=self._started,
            queue_depth=self._inbox.samples,
            lag=self._lag,
        )

    def _publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self._published = time.monotonic()
        self._exporter.publish(snapshot, events)
        if self._publishers and (lines := json_lines(events)):
            for publisher in self._publishers:
                publisher.write(lines)

    async def _off_loop(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)


def _close(building: Future[Worker]) -> None:
    if not building.cancelled() and building.exception() is None:
        building.result().close()


def _call_soon(loop: asyncio.AbstractEventLoop, callback: Callable[[], None]) -> None:
    with contextlib.suppress(RuntimeError):  # A fit may outlast the loop.
        loop.call_soon_threadsafe(callback)
