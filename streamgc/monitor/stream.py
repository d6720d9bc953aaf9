"""One live stream: its sources on the event loop, its pipeline on a thread."""

import asyncio
import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.discovery import make_publisher, make_source, scheme_of
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally
from streamgc.monitor.checkpointing import SAFE_SECONDS
from streamgc.monitor.faults import InternalError
from streamgc.monitor.inbox import MAX_VALUES, Inbox
from streamgc.monitor.outlet import HEARTBEAT, REFRESH, Outlet
from streamgc.monitor.safekeeping import Safekeeper
from streamgc.monitor.silence import SilenceWatch
from streamgc.monitor.sinks import EventPublisher
from streamgc.monitor.supervisor import Supervisor
from streamgc.monitor.warmup import is_compiling, warm_up
from streamgc.monitor.worker import DRAIN_SECONDS, Batch, Worker
from streamgc.results.controls import ControlRequest
from streamgc.results.events import SummaryEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot
from streamgc.stats.arrays import Saved
from streamgc.storage.checkpoint import locked
from streamgc.storage.journal import Recovered

log = logging.getLogger("streamgc")

T = TypeVar("T")

CYCLE = 0.01
"""The engine is called at most this often, so that a fast feed is handled in batches."""
LAST_LOOK_SECONDS = 0.75
"""After the time that `hurry` gives, the summary gets this long, and so do unsent events."""


class LiveStream:
    """Monitors its sources until they end or `stop` is called.

    Args:
        state: the folder of checkpoints.
        map_first: while the kernels are compiled, run the map and incidents, which need none,
            and then the sequential test. Events are out of order until all has caught up.
    """

    def __init__(
        self,
        name: str,
        settings: StreamSettings,
        exporter: Exporter,
        *,
        state: Path | None = None,
        map_first: bool = False,
    ) -> None:
        self._name, self._settings = name, settings
        self._state, self._map_first = state, map_first
        self._tally = Tally(name)
        self._inbox = Inbox(settings.queue, self._tally)
        self._thread = ThreadPoolExecutor(1, f"streamgc-{name}")
        self._silence = SilenceWatch(settings.stale_after)
        self._outlet = Outlet(
            name, exporter, self._silence, self._forget_channels, settings.event_types
        )
        self._worker: Worker | None = None
        self._keeper: Safekeeper | None = None
        self._sources: list[Source] = []
        self._supervisors: list[Supervisor] = []
        self._readers: list[asyncio.Task[None]] = []
        self._requests: list[ControlRequest] = []
        self._stopping = False
        self._started = time.time()
        self._lag = 0.0
        self._samples = 0
        self._deadline = math.inf
        self._limit: asyncio.Timeout | None = None
        self._abandoned = False

    def stop(self) -> None:
        """Stop reading. `run` then handles what was read, saves, sums up and returns."""
        if not self._stopping:
            self._stopping = True
            for reader in self._readers:
                reader.cancel()

    def control(self, request: ControlRequest) -> None:
        """Have it done between two batches. A snapshot shows it once a checkpoint has it too."""
        self._requests.append(request)
        self._inbox.wakeup.set()

    def hurry(self, seconds: float) -> None:
        """Stop, and after `seconds` wait for nothing but a checkpoint: the process is ending."""
        self.stop()
        if self._deadline == math.inf:
            self._deadline = time.monotonic() + seconds
            self._apply_deadline()

    def _apply_deadline(self) -> None:
        if self._worker and self._limit and self._deadline < math.inf:
            self._worker.deadline = self._deadline
            left = max(0.0, self._deadline - time.monotonic()) + LAST_LOOK_SECONDS
            self._limit.reschedule(asyncio.get_running_loop().time() + left)

    async def run(self) -> None:
        """Raises `InputError` if the settings fit neither the sources nor the data."""
        loop, lock = asyncio.get_running_loop(), contextlib.ExitStack()
        if self._state is not None:
            lock.enter_context(locked(self._state, self._name))
        build = partial(
            Worker,
            self._name,
            self._settings,
            state=self._state,
            tally=self._tally,
            on_fit=lambda: _call_soon(loop, self._inbox.wakeup.set),
        )
        building, failed = self._thread.submit(build), False
        try:
            self._worker = worker = await asyncio.wrap_future(building)
            await self._run_in_time(worker)
        except InputError:
            failed = True
            raise
        finally:
            try:
                await self._disconnect()
            finally:
                # Even if this is cancelled, the lock is held until the worker is built and closed.
                notes = self._parting_notes() if failed else None
                closing = self._thread.submit(_close, building, lock, notes)
                self._thread.shutdown(wait=False)
                if not self._abandoned:
                    await asyncio.shield(asyncio.wrap_future(closing))

    def _parting_notes(self) -> Saved:
        """For the start after a failed one, whose samples leave a gap."""
        receipts = self._keeper.summary()["receipts"] if self._keeper else []
        return {"receipts": receipts, "gaps": list(range(len(self._settings.source)))}

    async def _run_in_time(self, worker: Worker) -> None:
        limit = self._limit = asyncio.timeout(None)
        try:
            async with limit:
                self._apply_deadline()
                await self._run_worker(worker)
        except TimeoutError:
            if not limit.expired():
                raise
            self._limit = None
            await self._abandon(worker)
        finally:
            self._limit = None

    async def _run_worker(self, worker: Worker) -> None:
        self._connect(worker)
        self._samples = worker.samples
        self._outlet.publish(first := self._snapshot(worker))
        await self._warm_up(worker)
        await self._monitor(worker)
        ended = not self._stopping
        if ended and not first.samples and (shortfall := worker.shortfall()):
            raise (InternalError if worker.fault else InputError)(shortfall)
        # When the data is simply over, nobody is waiting for the daemon to be gone.
        until = time.monotonic() + (3600.0 if ended else DRAIN_SECONDS)
        events = await self._off_loop(partial(worker.wait_for_fits, until - time.monotonic()))
        self._outlet.publish(await self._off_loop(partial(self._snapshot, worker)), events)
        await self._save(worker)
        self._count_unhandled()
        summing = partial(worker.sum_up, self._health(), until - time.monotonic())
        self._outlet.publish(*await self._off_loop(summing))

    async def _abandon(self, worker: Worker) -> None:
        """The engine is busy, most likely with the compiler. Sum up as it was last seen."""
        self._abandoned = True
        while worker.saving:  # noqa: ASYNC110
            await asyncio.sleep(CYCLE)
        self._count_unhandled(self._outlet.unshown)
        kept = " What it had not handled is handled at the next start." if self._state else ""
        log.warning("%s: stopping without waiting for the engine.%s", self._name, kept)
        health = self._outlet.latest.health
        health = replace(health, dropped={**health.dropped, **self._tally.dropped})
        snapshot = replace(self._outlet.latest, health=health)
        worker.write_events(summary := [SummaryEvent(snapshot)])
        self._outlet.publish(snapshot, summary)

    def _count_unhandled(self, samples: int = 0) -> None:
        if self._state is None:
            while self._inbox:
                samples += sum(len(block) for _, block in self._inbox.take())
            self._tally.drop("shutdown", samples, "no time was left; --state would keep them")

    def _connect(self, worker: Worker) -> None:
        settings, store = self._settings, worker.store
        for url in settings.events:
            if scheme_of(url) != "file":
                self._outlet.publishers.append(
                    EventPublisher(make_publisher(url, settings), worker.errors)
                )
        recovered = store.recovered if store else Recovered()
        for number, url in enumerate(settings.source):
            position = recovered.positions.get(number, worker.positions[number])
            self._sources.append(make_source(url, settings, self._tally, position))
        resumed, seamless = worker.resumed or recovered.end > recovered.first, set()
        if store:
            self._silence.set_state(store.silence)
        if store and store.journal:
            self._keeper = Safekeeper(
                store.journal, self._sources, self._inbox, self._tally, worker.errors
            )
            seamless = self._keeper.resume(recovered)
        for number, source in enumerate(self._sources):
            unsure = resumed and number not in seamless
            self._supervisors.append(
                Supervisor(self._name, number, source, self._inbox, resumed=unsure)
            )
        for supervisor in [] if self._stopping else self._supervisors:
            self._readers.append(reader := asyncio.create_task(supervisor.run()))
            reader.add_done_callback(lambda _: self._inbox.wakeup.set())

    async def _disconnect(self) -> None:
        self.stop()
        await asyncio.gather(*self._readers, return_exceptions=True)
        if self._keeper:
            self._keeper.flush()
        left = min(DRAIN_SECONDS, self._deadline + LAST_LOOK_SECONDS - time.monotonic())
        await self._outlet.close(max(left, LAST_LOOK_SECONDS))

    async def _warm_up(self, worker: Worker) -> None:
        """Sources are already being read, and their health shows, while the kernels load."""
        await asyncio.wait(self._readers or [asyncio.create_task(asyncio.sleep(0))], timeout=0.2)
        self._check_readers()
        # On a thread of its own, so that a cancelled stream does not wait for the compiler.
        thread = ThreadPoolExecutor(1, f"streamgc-{self._name}-warm-up")
        halfway = threading.Event()
        warming = asyncio.wrap_future(thread.submit(warm_up, self._settings, halfway.set))
        thread.shutdown(wait=False)
        first = self._outlet.latest
        while not warming.done():
            if time.monotonic() > self._deadline:
                return
            if self._map_first and is_compiling():
                await self._run_map_until(lambda: halfway.is_set() or warming.done(), worker)
                return
            if self._inbox.samples:
                self._silence.samples_wait()
            now = self._health()
            health = replace(first.health, sources=now.sources, queue_depth=now.queue_depth)
            self._outlet.publish(self._outlet.take_snapshot(partial(replace, first, health=health)))
            await asyncio.wait([warming], timeout=0.1)
        await warming

    async def _run_map_until(self, ready: Callable[[], bool], worker: Worker) -> None:
        await self._off_loop(worker.map_only)
        values = 0
        while not ready():
            batch = self._inbox.take() if values < MAX_VALUES else []
            values += sum(block.values.size for _, block in batch)
            await self._turn(worker, batch, drain=False, fresh=True)
            await asyncio.sleep(0.1)
        await self._off_loop(worker.catch_up)

    async def _monitor(self, worker: Worker) -> None:
        saved = synced = time.monotonic()
        shown = False
        while self._has_work() or not all(reader.done() for reader in self._readers):
            self._check_readers()
            began = time.monotonic()
            self._inbox.wakeup.clear()
            fresh = not self._inbox.recovering
            if self._keeper and fresh and shown and not worker.scheduler.owes_events:
                self._keeper.note_announced()
            batch = self._inbox.take() if self._has_work() else []
            asked = 0 if self._inbox.recovering else len(self._requests)
            due = asked > 0 or self._is_checkpoint_due(worker, began - saved)
            shown = await self._turn(worker, batch, drain=due, fresh=fresh)
            for _ in range(asked):
                await self._off_loop(partial(worker.control, self._requests.pop(0)))
                self._inbox.wakeup.set()
            if due:
                await self._save(worker)
                saved = time.monotonic()
            if self._keeper and began - synced >= SAFE_SECONDS:
                self._keeper.prepare_sync()
                await self._off_loop(self._keeper.sync)
                synced = began
            if not self._has_work():
                await asyncio.sleep(began + CYCLE - time.monotonic())
                behind = not shown or worker.scheduler.holding
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(REFRESH if behind else HEARTBEAT):
                        await self._inbox.wakeup.wait()
        self._check_readers()

    def _has_work(self) -> bool:
        return bool(self._inbox) and time.monotonic() < self._deadline

    def _is_checkpoint_due(self, worker: Worker, elapsed: float) -> bool:
        if worker.store is None or self._inbox.recovering:
            return False
        if worker.controlled:
            return True
        keeper, size, unsaved = self._keeper, worker.store.checkpoint.size, worker.unsaved
        if (interval := self._settings.checkpoint_every) is not None:
            due = elapsed >= interval
        elif keeper and keeper.wants_checkpoint:
            due = elapsed >= SAFE_SECONDS
        else:
            queue = self._settings.queue
            due = unsaved.is_worth_saving(elapsed, checkpoint_bytes=size, queue=queue)
        return (due and bool(unsaved)) or (keeper is not None and keeper.is_long(size))

    async def _save(self, worker: Worker) -> None:
        # A cut cannot lie within recovered blocks, and the checkpoint before them still holds.
        if worker.store and not self._inbox.recovering:
            cut = self._keeper.cut() if self._keeper else None
            beside = {"journal": cut, "silence": self._silence.get_state()}
            await self._off_loop(partial(worker.save, beside))
            if self._keeper and worker.unsaved:  # It failed.
                self._keeper.wants_checkpoint = True

    def _check_readers(self) -> None:
        for reader in self._readers:
            if reader.done() and not reader.cancelled():
                reader.result()

    async def _turn(self, worker: Worker, batch: Batch, *, drain: bool, fresh: bool) -> bool:
        """Have the engine take a batch. Returns whether a snapshot went out."""
        self._outlet.unshown += sum(len(block) for _, block in batch)
        snapshot = await self._off_loop(partial(self._handle, worker, batch, drain, fresh))
        if snapshot is not None:
            self._outlet.publish(snapshot)
        return snapshot is not None

    def _handle(self, worker: Worker, batch: Batch, drain: bool, fresh: bool) -> Snapshot | None:
        self._outlet.hold(worker.handle(batch, drain=drain))
        if batch and fresh:
            self._lag = max(0.0, time.time() - (batch[0][1].received or 0.0))
        # Messages that give the engine no sample are no sign of life, except the first ones, which
        # may be held for a long time to choose a grid or an order.
        if fresh and (worker.samples > self._samples or (batch and not worker.samples)):
            self._silence.heard()
        self._samples = worker.samples
        return self._snapshot(worker) if drain or self._outlet.is_due else None

    def _snapshot(self, worker: Worker) -> Snapshot:
        return self._outlet.take_snapshot(partial(worker.snapshot, self._health()))

    def _health(self) -> Health:
        return Health(
            sources={supervisor.name: supervisor.up for supervisor in self._supervisors},
            rejected=self._tally.rejected,
            dropped=self._tally.dropped,
            last_sample=self._silence.last_sample,
            started=self._started,
            queue_depth=self._inbox.samples,
            lag=self._lag,
            behind_seconds={each.name: each.behind_seconds for each in self._supervisors},
            unsent_events=sum(publisher.unsent for publisher in self._outlet.publishers),
        )

    def _forget_channels(self, names: set[str]) -> None:
        for source in self._sources:
            source.forget_channels(names)

    async def _off_loop(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)


def _close(building: Future[Worker], lock: contextlib.ExitStack, failed: Saved | None) -> None:
    """`failed` has the parting notes of a stream that was refused."""
    with lock:
        if not building.cancelled() and building.exception() is None:
            (worker := building.result()).close()
            if failed and worker.store:
                worker.store.undo(failed, refused=worker.refused)


def _call_soon(loop: asyncio.AbstractEventLoop, callback: Callable[[], None]) -> None:
    with contextlib.suppress(RuntimeError):  # A fit may outlast the loop.
        loop.call_soon_threadsafe(callback)
