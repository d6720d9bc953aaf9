"""The daemon's side of live streams on a cluster: one long Dask task for each."""

import asyncio
import logging
import pickle
import time
import uuid
from collections import Counter
from collections.abc import AsyncIterator, Collection
from concurrent.futures import CancelledError
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import streamgc
from streamgc.cluster.connection import cluster_client, with_version
from streamgc.cluster.hosting import LEASE_SECONDS, Update, collect, host_stream
from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.monitor.silence import without_decisions
from streamgc.results.controls import ControlRequest
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

log = logging.getLogger("streamgc")

POLL_SECONDS = 0.2
MISSING_SECONDS = 5.0
"""A stream that no worker has reported for this long shows no decisions."""


class RemoteStream:
    """Stands in for a `LiveStream` that runs on a worker, and on another if that one dies."""

    def __init__(
        self, fleet: "Fleet", name: str, settings: StreamSettings, exporter: Exporter
    ) -> None:
        self._fleet, self._name, self._settings, self._exporter = fleet, name, settings, exporter
        self._snapshot = Snapshot.blank(name)
        self._heard = time.monotonic()
        self._missing = False
        self._abandoned = asyncio.Event()
        self.worker: str | None = None
        self.stopping = False
        self.requests: list[ControlRequest] = []

    def stop(self) -> None:
        self.stopping = True

    def hurry(self, seconds: float) -> None:
        """Its worker outlasts the daemon, so it takes the time that it needs."""
        self.stop()

    def control(self, request: ControlRequest) -> None:
        """It goes with the next call to its worker."""
        self.requests.append(request)

    async def run(self) -> None:
        self._fleet.streams[self._name] = self
        self._exporter.publish(self._snapshot, [])
        try:
            while not self.stopping and await self._host():
                pass
        finally:
            del self._fleet.streams[self._name]

    async def _host(self) -> bool:
        """Have one worker run the stream. Returns whether another must take it over."""
        from distributed import KilledWorker

        self._abandoned.clear()
        self.worker = self._fleet.least_loaded()
        future = self._fleet.submit(self._name, self._settings, self.worker)
        result = asyncio.ensure_future(future)
        abandoned = asyncio.ensure_future(self._abandoned.wait())
        await asyncio.wait([result, abandoned], return_when=asyncio.FIRST_COMPLETED)
        abandoned.cancel()
        if result.cancel():
            await future.cancel()
            return True
        try:
            update, expired = result.result()
        except KilledWorker:
            return True
        except (asyncio.CancelledError, CancelledError, OSError) as error:
            raise InputError("The Dask scheduler has gone. Restart it, then the daemon.") from error
        await self._fleet.polled(self.worker)
        self.take(self.worker, update)
        return bool(expired)

    def take(self, worker: str | None, update: Update | None) -> None:
        """Pass on what a worker reported."""
        self.worker, self._heard = worker, time.monotonic()
        if update is not None:
            if update[0].health.started != self._snapshot.health.started:
                log.info("%s: running on %s", self._name, worker)
            self._snapshot, self._missing = update[0], False
            self._exporter.publish(*update)

    def check(self, workers: Collection[str]) -> None:
        """Move a stream whose worker has gone, and show one that is on no worker as silent."""
        if self.worker is not None and self.worker not in workers:
            self._abandoned.set()
        if time.monotonic() - self._heard < MISSING_SECONDS:
            return
        if not self._missing:
            self._missing = True
            log.warning("%s: no worker is running the stream; it resumes when one can", self._name)
            health = self._snapshot.health
            health = replace(health, sources=dict.fromkeys(health.sources, False), silent=True)
            snapshot = without_decisions(self._snapshot, "no worker is running the stream")
            self._exporter.publish(replace(snapshot, health=health), [])
        if self.stopping:
            self._abandoned.set()


class Fleet:
    """Submits streams, and gathers their results with one call to each worker."""

    def __init__(self, client: Any, state: Path, workers: list[str]) -> None:
        self._client, self._state, self._workers = client, state, workers
        self._id = uuid.uuid4().hex
        self._version = streamgc.__version__
        self._polls: dict[str, asyncio.Task[None]] = {}
        self.streams: dict[str, RemoteStream] = {}

    def stream(self, name: str, settings: StreamSettings, exporter: Exporter) -> RemoteStream:
        return RemoteStream(self, name, settings, exporter)

    def least_loaded(self) -> str | None:
        """Dask does not count long-running tasks as load, so it is told where there are fewest."""
        load = Counter(stream.worker for stream in self.streams.values())
        return min(self._workers, key=load.__getitem__, default=None)

    def submit(self, name: str, settings: StreamSettings, worker: str | None) -> Any:
        return self._client.submit(
            with_version,
            self._version,
            host_stream,
            self._id,
            name,
            settings,
            self._state,
            key=f"stream-{uuid.uuid4().hex}",
            workers=None if worker is None else [worker],
        )

    async def polled(self, worker: str | None) -> None:
        """Wait for a call that is under way, whose events come before any that follow."""
        if poll := self._polls.get(worker or ""):
            await asyncio.wait([poll], timeout=MISSING_SECONDS)

    async def watch(self) -> None:
        try:
            while True:
                self._polls = {w: poll for w, poll in self._polls.items() if not poll.done()}
                try:
                    self._workers = list(await self._client.nthreads())
                except Exception as error:
                    log.debug("the Dask scheduler did not answer: %s", error)
                for worker in set(self._workers) - set(self._polls):
                    self._polls[worker] = asyncio.create_task(self._poll(worker))
                for stream in list(self.streams.values()):
                    stream.check(self._workers)
                await asyncio.sleep(POLL_SECONDS)
        finally:
            for poll in self._polls.values():
                poll.cancel()

    async def _poll(self, worker: str) -> None:
        stopping = [name for name, stream in self.streams.items() if stream.stopping]
        asked = {
            n: s.requests[:] for n, s in self.streams.items() if s.requests and s.worker == worker
        }
        try:
            async with asyncio.timeout(3 * LEASE_SECONDS):
                reply = await self._client.run(collect, self._id, stopping, asked, workers=[worker])
        except Exception as error:  # If it is dead, the scheduler will soon stop listing it.
            log.debug("%s did not answer: %s", worker, error)
            return
        for name, update in pickle.loads(reply[worker]).items():
            if name in self.streams:
                del self.streams[name].requests[: len(asked.get(name, ()))]
                self.streams[name].take(worker, update)


@asynccontextmanager
async def open_fleet(address: str, state: Path | None) -> AsyncIterator[Fleet]:
    if state is None:
        raise InputError(
            "Live streams on a cluster need --state, a folder that every worker shares: "
            "a stream resumes from there when its worker dies."
        )
    async with cluster_client(address) as client:
        fleet = Fleet(client, state.absolute(), list(await client.nthreads()))
        watch = asyncio.create_task(fleet.watch())
        try:
            yield fleet
        finally:
            watch.cancel()
            await asyncio.gather(watch, return_exceptions=True)
