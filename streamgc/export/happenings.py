"""Turns one run of a stream into entries of the history.

They are on the data's clock where that gives dates, and otherwise on this machine's.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamgc.export.incident_text import as_date, news
from streamgc.export.incident_view import incident_facts, incident_traces
from streamgc.incidents.result import Incident
from streamgc.pipeline.outages import Outage
from streamgc.results.controls import Mute
from streamgc.results.events import Event, IncidentEvent, LinkEvent
from streamgc.results.snapshot import Snapshot
from streamgc.storage.logbook import LogEntry

UPDATE_SECONDS = 60.0
"""What merely goes on, a run or an open incident, is written this often."""


def clock_time(snapshot: Snapshot, sample: int, data_time: float | None) -> float:
    """When a sample of this stream was, in epoch seconds."""
    latest = as_date(snapshot.time) or snapshot.health.last_sample or time.time()
    return as_date(data_time) or latest - (snapshot.samples - sample) / (snapshot.rate or math.inf)


def incident_entry(incident: Incident, snapshot: Snapshot) -> LogEntry:
    """Without its evidence. `run` tells when it was last seen, should it never close."""
    start, closed = clock_time(snapshot, incident.onset, incident.onset_time), incident.closed
    end = None if closed is None else clock_time(snapshot, closed, incident.closed_time)
    facts = incident_facts(incident, snapshot.rate) | {"run": snapshot.health.started}
    return LogEntry(snapshot.stream, "incident", str(incident.number), start, end, facts)


def _gist(incident: Incident) -> object:
    """A new score or figure alone is not worth writing the evidence again."""
    return [(s.channel, s.summary, s.trace.first, len(s.trace.measured)) for s in incident.suspects]


class Happenings:
    """Gives each entry when it is new or has changed.

    Attributes:
        watched: the present stretch with samples. The gaps between such stretches are outages.
    """

    def __init__(self) -> None:
        self.watched: LogEntry | None = None
        self._incidents: dict[int, tuple[int | None, object]] = {}
        self._outages: set[Outage] = set()
        self._mutes: dict[Mute, LogEntry] = {}
        self._silent = False
        self._updated = time.monotonic()

    def entries(self, snapshot: Snapshot, events: Sequence[Event]) -> list[LogEntry]:
        if due := time.monotonic() - self._updated >= UPDATE_SECONDS:
            self._updated = time.monotonic()
        return [
            *self._of_samples(snapshot, due),
            *self._of_incidents(snapshot, events, due),
            *self._of_outages(snapshot),
            *self._of_mutes(snapshot),
            *(_link_entry(event, snapshot) for event in events if isinstance(event, LinkEvent)),
        ]

    def _of_samples(self, snapshot: Snapshot, due: bool) -> Iterator[LogEntry]:
        health, before, date = snapshot.health, self.watched, as_date(snapshot.time)
        was_silent, self._silent = self._silent, health.silent
        if not snapshot.samples or not (date or (health.last_sample or 0) >= (health.started or 1)):
            return
        now = clock_time(snapshot, snapshot.samples, snapshot.time)
        data = {"run": health.started, "samples": snapshot.samples}
        # Where the data has dates, the pipeline has placed its outages exactly.
        if before is None or (was_silent and not health.silent and not date):
            start = clock_time(snapshot, 0, None) if date else now
            self.watched = LogEntry(snapshot.stream, "watched", f"{time.time()}", start, now, data)
            yield from filter(None, [before, self.watched])
        else:
            self.watched = replace(before, end=now, data=data)
            if health.silent != was_silent or (due and not health.silent):
                yield self.watched

    def _of_incidents(
        self, snapshot: Snapshot, events: Sequence[Event], due: bool
    ) -> Iterator[LogEntry]:
        # In a storm, some have left the snapshot before it was taken.
        told = [event.incident for event in events if isinstance(event, IncidentEvent)]
        latest = {incident.number: incident for incident in [*told, *snapshot.incidents]}
        written = {number: self._incidents[number] for number in latest.keys() & self._incidents}
        for number, incident in latest.items():
            before = written.get(number)
            if not before or before[0] != incident.closed or (due and before[1] != _gist(incident)):
                written[number] = incident.closed, _gist(incident)
                entry = incident_entry(incident, snapshot)
                yield replace(entry, evidence=incident_traces(incident))
        self._incidents = written

    def _of_outages(self, snapshot: Snapshot) -> Iterator[LogEntry]:
        before, self._outages = self._outages, set(snapshot.outages)
        for start, end in sorted(self._outages - before):
            if as_date(start):
                yield LogEntry(snapshot.stream, "outage", f"{start}", start, end)

    def _of_mutes(self, snapshot: Snapshot) -> Iterator[LogEntry]:
        date, heard = as_date(snapshot.time), snapshot.health.last_sample
        ahead = date - heard if date and heard else 0.0
        for mute in self._mutes.keys() - snapshot.mutes:
            entry = self._mutes.pop(mute)
            yield replace(entry, end=entry.start + min(time.time(), mute.until) - mute.since)
        for mute in snapshot.mutes - self._mutes.keys():
            key, span = f"{mute.since} {mute.channels}", (mute.since + ahead, mute.until + ahead)
            entry = LogEntry(snapshot.stream, "mute", key, *span, {"channels": mute.channels})
            self._mutes[mute] = entry
            yield entry


def _link_entry(event: LinkEvent, snapshot: Snapshot) -> LogEntry:
    """Its key is the same when a restart announces it again."""
    key = repr((event.sample, event.time, event.source, event.target))
    when = clock_time(snapshot, event.sample, event.time)
    data = event.to_dict() | {"text": news(event, snapshot.rate)}
    return LogEntry(event.stream, "link", key, when, when, data)
