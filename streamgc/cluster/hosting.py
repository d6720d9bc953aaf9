"""The worker's side of a live stream on a cluster."""

import asyncio
import contextlib
import pickle
import threading
import time
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from streamgc.config.options import StreamSettings
from streamgc.monitor.stream import LiveStream
from streamgc.results.controls import ControlRequest
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot
from streamgc.storage.checkpoint import InUseError

LEASE_SECONDS = 20.0
"""A stream that its daemon has not asked after for this long saves its state and ends."""
QUIET_SECONDS = 1.0
"""A snapshot that brings no event is sent at most this often, since one process takes them all."""

Update = tuple[Snapshot, list[Event]]


class _Hosted(Exporter):
    """A stream's results, kept until the daemon collects them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._snapshot: Snapshot | None = None
        self._events: deque[Event] = deque()
        self._taken = 0.0
        self.asked = time.monotonic()
        self.stopping = False
        self.requests: deque[ControlRequest] = deque()

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        with self._lock:
            self._snapshot = snapshot
            self._events += events

    def take(self, *, at_most_every: float = 0.0) -> Update | None:
        """The results since the last call, if they hold an event or that was long enough ago."""
        if not self._events and time.monotonic() - self._taken < at_most_every:
            return None
        self._taken = time.monotonic()
        with self._lock:
            snapshot, self._snapshot = self._snapshot, None
            events, self._events = list(self._events), deque()
        return None if snapshot is None else (snapshot, events)

    @property
    def unwanted(self) -> bool:
        return self.stopping or time.monotonic() - self.asked > LEASE_SECONDS


_hosted: dict[tuple[str, str], _Hosted] = {}


def collect(
    daemon: str, stopping: Collection[str], requests: Mapping[str, Sequence[ControlRequest]] = {}
) -> bytes:
    """What this worker's streams of one daemon have to say, pickled. Renews their leases."""
    updates = {}
    for (owner, name), hosted in list(_hosted.items()):
        if owner == daemon:
            hosted.asked = time.monotonic()
            hosted.stopping |= name in stopping
            hosted.requests += requests.get(name, ())
            updates[name] = hosted.take(at_most_every=QUIET_SECONDS)
    return pickle.dumps(updates)


def host_stream(
    daemon: str, name: str, settings: StreamSettings, state: Path
) -> tuple[Update | None, bool]:
    """The task: run a stream. Returns its last results, and whether its lease ran out."""
    from distributed import secede

    secede()  # A stream runs for months, and must not hold one of the worker's task slots.
    hosted = _hosted[daemon, name] = _Hosted()
    try:
        expired = asyncio.run(_run(name, settings, state, hosted))
    finally:
        if _hosted.get((daemon, name)) is hosted:
            del _hosted[daemon, name]
    return hosted.take(), expired


async def _run(name: str, settings: StreamSettings, state: Path, hosted: _Hosted) -> bool:
    expired = False
    while not hosted.unwanted:
        stream = LiveStream(name, settings, hosted, state=state)
        task = asyncio.create_task(stream.run())
        while not (await asyncio.wait([task], timeout=0.5))[0]:
            while hosted.requests:
                stream.control(hosted.requests.popleft())
            if hosted.unwanted:
                expired = not hosted.stopping
                stream.stop()
        # The stream's lock is what keeps it from running twice: its last host may be cut off from
        # the scheduler and yet alive, and then lets go only when its lease runs out.
        with contextlib.suppress(InUseError):
            task.result()
            return expired
        await asyncio.sleep(0.5)
    return not hosted.stopping
