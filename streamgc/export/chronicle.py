"""The history of a daemon's streams: written off the event loop, and read for `/api/`."""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any

from streamgc.export.happenings import Happenings, incident_entry
from streamgc.export.incident_view import with_traces
from streamgc.monitor.sinks import WriteErrors
from streamgc.pipeline.outages import Outage, longest_pause
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot
from streamgc.storage.logbook import Logbook, LogEntry
from streamgc.storage.recorder import RETRY_SECONDS

MOST_UNWRITTEN = 10_000
"""Entries that may wait for the disk. Beyond that the oldest are lost."""
MOST_INCIDENTS, MOST_ON_TIMELINE, MOST_LINK_NEWS = 10_000, 1000, 200
"""The latest so many are in an answer."""


class Chronicle(Exporter):
    """`publish` never waits for the disk. The readers do, and any thread may call them.

    Attributes:
        revisions: for each stream, a number that changes when its timeline does.
    """

    def __init__(self, logbook: Logbook, errors: WriteErrors) -> None:
        self._logbook, self._errors = logbook, errors
        self._runs: dict[str, Happenings] = {}
        self._unwritten: dict[tuple[str, str, str], LogEntry] = {}
        self._lock, self._flushing = threading.Lock(), threading.Lock()
        self._thread = ThreadPoolExecutor(1, "streamgc-history")
        self._task: Future[None] | None = None
        self._retry_at = 0.0
        self.revisions: Counter[str] = Counter()

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        if (run := self._runs.get(snapshot.stream)) is None:
            run = self._runs[snapshot.stream] = Happenings()
        self._hold(run.entries(snapshot, events))
        idle = self._task is None or self._task.done()
        if self._unwritten and idle and time.monotonic() >= self._retry_at:
            self._task = self._thread.submit(self._flush)

    def forget(self, stream: str) -> None:
        """With no state folder its incidents are numbered from 1 again, so its past goes too."""
        if (run := self._runs.pop(stream, None)) and run.watched:
            self._hold([run.watched])
        if self._logbook.path is None:
            self._flush()
            self._logbook.erase(stream)

    def close(self) -> None:
        self._hold(run.watched for run in self._runs.values() if run.watched)
        self._thread.shutdown()
        self._flush()

    def _hold(self, entries: Iterable[LogEntry]) -> None:
        with self._lock:
            for entry in entries:
                self._unwritten[entry.stream, entry.kind, entry.key] = entry
                self.revisions[entry.stream] += 1
                if len(self._unwritten) > MOST_UNWRITTEN:
                    del self._unwritten[next(iter(self._unwritten))]

    def _flush(self) -> None:
        with self._flushing:
            with self._lock:
                entries = dict(self._unwritten)
            if not entries:
                return
            try:
                self._logbook.write(filter(self._is_news, entries.values()))
            except OSError as error:
                self._retry_at = time.monotonic() + RETRY_SECONDS
                self._errors.failed("history", self._logbook.path, error)
                return
            self._errors.worked("history", self._logbook.path)
            with self._lock:
                self._unwritten = {
                    key: entry
                    for key, entry in self._unwritten.items()
                    if entry is not entries.get(key)
                }

    def _is_news(self, entry: LogEntry) -> bool:
        """A restart brings closed incidents back, and knows less of when they were."""
        if entry.kind != "incident" or entry.end is None:
            return True
        known = self._logbook.find(entry.stream, entry.kind, entry.key)
        return known is None or known.data["closed"] != entry.data["closed"]

    def _read(self, stream: str, kind: str, most: int, since: float = -math.inf) -> list[LogEntry]:
        self._flush()
        try:
            return self._logbook.read(stream, kind, most, since)
        except OSError:
            return []

    def _watched(self, stream: str) -> list[LogEntry]:
        spans = self._read(stream, "watched", MOST_INCIDENTS)
        present = run.watched if (run := self._runs.get(stream)) else None
        return sorted(filter(None, [*spans, present]), key=lambda span: span.start)

    def incidents(
        self, snapshot: Snapshot, since: float = -math.inf, most: int = MOST_INCIDENTS
    ) -> list[dict[str, Any]]:
        """Oldest first, each with its `start` and `end` on the clock."""
        kept = {entry.key: entry for entry in self._read(snapshot.stream, "incident", most, since)}
        watched, found = self._watched(snapshot.stream), []
        for entry in (incident_entry(incident, snapshot) for incident in snapshot.incidents):
            if before := kept.pop(entry.key, None):
                entry = replace(
                    entry, start=before.start, end=(entry.end and before.end) or entry.end
                )
            found.append(entry)
        found += [_ended(entry, watched) for entry in kept.values()]
        found.sort(key=lambda entry: entry.data["number"])
        return [_as_incident(entry) for entry in found if (entry.end or math.inf) >= since]

    def incident(self, stream: str, number: str | None) -> dict[str, Any] | None:
        """One that the stream no longer holds, with its evidence; by default the newest."""
        latest = self._read(stream, "incident", 1)
        with contextlib.suppress(OSError):
            if latest and (
                entry := self._logbook.find(stream, "incident", number or latest[0].key)
            ):
                facts = _as_incident(_ended(entry, self._watched(stream)))
                return with_traces(facts, entry.evidence)
        return None

    def past(self, snapshot: Snapshot, since: float = -math.inf) -> dict[str, Any]:
        """What `/api/history` answers."""
        stream, watched = snapshot.stream, self._watched(snapshot.stream)
        exact = self._read(stream, "outage", MOST_ON_TIMELINE, since)
        covered = _merged(watched, longest_pause(snapshot.rate))
        gaps = [(before[1], after[0]) for before, after in pairwise(covered)]
        outages = [*exact, *(LogEntry(stream, "outage", "", *gap) for gap in gaps)]
        mutes = self._read(stream, "mute", MOST_ON_TIMELINE, since)
        links = self._read(stream, "link", MOST_LINK_NEWS, since)
        return {
            "start": watched[0].start if watched else None,
            "incidents": self.incidents(snapshot, since, MOST_ON_TIMELINE),
            "outages": [{"start": a, "end": b} for a, b in _merged(outages, 0) if b >= since],
            "mutes": [mute.data | {"start": mute.start, "end": mute.end} for mute in mutes],
            "links": [link.data | {"start": link.start} for link in links],
        }


def _merged(entries: Iterable[LogEntry], within: float) -> list[Outage]:
    """Their spans in order, with those that are `within` so many seconds joined."""
    spans: list[Outage] = []
    for start, end in sorted((entry.start, entry.end or entry.start) for entry in entries):
        if spans and start <= spans[-1][1] + within:
            spans[-1] = spans[-1][0], max(spans[-1][1], end)
        else:
            spans.append((start, end))
    return spans


def _ended(incident: LogEntry, watched: list[LogEntry]) -> LogEntry:
    """One that is open here, and unknown to its stream, ended with the run that last had it."""
    if incident.end is not None:
        return incident
    spans = [span for span in watched if span.data["run"] == incident.data["run"]]
    end = max([incident.start, *(span.end or span.start for span in spans)])
    closed = max([incident.data["opened"], *(span.data["samples"] for span in spans)])
    ending = {"outcome": "interrupted", "ending": "still open when the stream started afresh"}
    return replace(incident, end=end, data=incident.data | ending | {"closed": closed})


def _as_incident(entry: LogEntry) -> dict[str, Any]:
    facts = {key: value for key, value in entry.data.items() if key != "run"}
    return facts | {"start": entry.start, "end": entry.end}
