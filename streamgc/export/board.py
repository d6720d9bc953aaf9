"""The latest of every stream, for the HTTP server to read."""

import time
from collections.abc import Sequence

from streamgc.export.history import History
from streamgc.export.pair_choice import PairChoice
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

TRACE_SECONDS = 0.4
FULL_HISTORIES = 64
"""More streams than this each keep less of their past, so that memory does not grow as fast."""


class Board(Exporter):
    """Holds each stream's latest snapshot and its recent history, by the stream's name."""

    def __init__(self) -> None:
        self.snapshots: dict[str, Snapshot] = {}
        self.histories: dict[str, History] = {}
        self.pair_choices: dict[str, PairChoice] = {}
        self._traced: dict[str, float] = {}

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        stream, now = snapshot.stream, time.monotonic()
        if (history := self.histories.get(stream)) is None:
            history = self.histories[stream] = History(whole=False)
            self.pair_choices[stream] = PairChoice()
        self.snapshots[stream] = snapshot
        history.share = min(1.0, FULL_HISTORIES / len(self.snapshots))
        history.follow(snapshot)
        history.note(events)
        if now - self._traced.get(stream, 0) >= TRACE_SECONDS and not snapshot.health.silent:
            self._traced[stream] = now
            history.trace(snapshot)

    def forget(self, stream: str) -> None:
        for kept in (self.snapshots, self.histories, self.pair_choices, self._traced):
            kept.pop(stream, None)
