"""When a live stream's snapshots and events go out, and what a silence withholds of them."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from streamgc.monitor.silence import SilenceWatch, without_decisions
from streamgc.monitor.sinks import EventPublisher
from streamgc.results.events import Event, json_lines
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

log = logging.getLogger("streamgc")

REFRESH = 0.25
"""A snapshot with no event in it is published at most this often..."""
HEARTBEAT = 1.0
"""...and at least this often."""
SNAPSHOT_SHARE = 0.1
"""Snapshots of a large network are costly. Events wait, so that they take no more of the time."""


class Outlet:
    """The engine's thread may call `hold` and `take_snapshot` while the event loop waits for it.

    Attributes:
        latest: the last snapshot that was taken, with its decisions.
        unshown: samples that the engine has taken since.
    """

    def __init__(
        self,
        stream: str,
        exporter: Exporter,
        silence: SilenceWatch,
        on_gone: Callable[[set[str]], None],
        event_types: Sequence[str] = (),
    ) -> None:
        """`on_gone` is told of the channels that have left. Publishers get the `event_types`."""
        self._event_types = event_types
        self._stream, self._exporter = stream, exporter
        self._silence, self._on_gone = silence, on_gone
        self._events: list[Event] = []
        self._channels: tuple[str, ...] = ()
        self._published = self._snapshot_seconds = 0.0
        self.publishers: list[EventPublisher] = []
        self.latest = Snapshot.blank(stream)
        self.unshown = 0
        self.silent = False

    def hold(self, events: Sequence[Event]) -> None:
        """They go out with the next snapshot."""
        self._events += events

    @property
    def is_due(self) -> bool:
        pause = max(0 if self._events else REFRESH, self._snapshot_seconds / SNAPSHOT_SHARE)
        return time.monotonic() - self._published >= min(pause, HEARTBEAT)

    def take_snapshot(self, make: Callable[[], Snapshot]) -> Snapshot:
        """What `make` gives, without its decisions if the feed is silent."""
        # A snapshot can wait long for the compiler, which is no silence of the feed.
        asked, began = time.monotonic(), time.thread_time()
        snapshot = self.latest = make()
        self.unshown, silent = 0, self._silence.is_silent(snapshot.rate, asked)
        if silent and not self.silent:
            log.warning("%s: the feed is silent, so no decision is current", self._stream)
        elif self.silent and not silent:
            log.info("%s: samples are arriving", self._stream)
        self.silent = silent
        if silent:
            snapshot = without_decisions(snapshot, "the feed is silent")
        self._snapshot_seconds = time.thread_time() - began
        return replace(snapshot, health=replace(snapshot.health, silent=silent))

    def publish(self, snapshot: Snapshot, events: Sequence[Event] = ()) -> None:
        events, self._events = [*self._events, *events], []
        self._published = time.monotonic()
        self._exporter.publish(snapshot, events)
        if self.publishers and (lines := json_lines(events, self._event_types)):
            for publisher in self.publishers:
                publisher.write(lines)
        if snapshot.channels != self._channels:
            gone, self._channels = set(self._channels) - set(snapshot.channels), snapshot.channels
            if gone:
                self._on_gone(gone)

    async def close(self, seconds: float) -> None:
        """Send what the publishers have queued, for up to `seconds`."""
        await asyncio.gather(*(publisher.close(seconds) for publisher in self.publishers))
