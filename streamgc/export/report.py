"""One self-contained HTML file about a whole recording."""

import html
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec

import streamgc
from streamgc.export.assets import SHARED_SCRIPTS, asset, page_html
from streamgc.export.history import History
from streamgc.export.incident_view import incident_view
from streamgc.export.map_view import MARKED_SUSPECTS, map_view, whole_evidence
from streamgc.export.overview import overview
from streamgc.export.views import pairs_view, spectra_view, strength_view, whole_history
from streamgc.incidents.result import Incident, Suspect
from streamgc.ingest.recording import Annotation
from streamgc.results.events import Event, LinkEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

MOST_ANNOTATIONS = 500


class Report(Exporter):
    """Keeps a thinned history, so that neither memory nor the file grows with the recording."""

    def __init__(self) -> None:
        self._history = History(whole=True)
        self._snapshot: Snapshot | None = None
        self._found: dict[tuple[str | None, str], LinkEvent] = {}

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self._snapshot = snapshot
        self._history.trace(snapshot)
        self._history.note(events)
        for event in events:
            if isinstance(event, LinkEvent) and event.state == "found":
                self._found[event.source, event.target] = event

    def _unbroken(self, incidents: Sequence[Incident], suspect: Suspect) -> dict[str, Any] | None:
        """How to draw a suspect's link, should the last map lack it, unless it was lost.

        The suspect is of the last of `incidents`. The link may have come with an earlier one that
        was never accepted as normal.
        """
        source, target = suspect.source, suspect.channel
        found = self._found.get((source, target))
        passing = [each for each in incidents[:-1] if each.outcome == "recovered"]
        for each in (*passing, incidents[-1]):
            if found and each.onset <= found.sample <= (each.closed or found.sample):
                text = f"{source} drove {target} during incident {each.number}"
                label = "\N{MULTIPLICATION X} came and went"
                return {"label": label, "text": text, "sign": found.link.sign}
        if suspect.change == "changed":
            return {"label": "\N{MULTIPLICATION X} changed", "text": str(suspect)}
        return None

    def write(
        self, path: Path, *, title: str, annotations: Sequence[Annotation], notes: Sequence[str]
    ) -> None:
        snapshot, history = self._snapshot, self._history
        assert snapshot is not None
        every = -(-len(annotations) // MOST_ANNOTATIONS) or 1
        if every > 1:
            notes = [*notes, f"One in {every} of the {len(annotations):,} annotations is shown."]
        view: dict[str, Any] = {
            "overview": overview(snapshot, history),
            "map": history.map
            and map_view(history.map, snapshot.open_incidents or snapshot.incidents),
            "evidence": history.map and whole_evidence(history.map, history, snapshot.incidents),
            "incidents": [incident_view(each, snapshot.rate) for each in snapshot.incidents],
        }
        view["unbroken"] = {
            each.number: [
                self._unbroken(snapshot.incidents[:count], suspect)
                for suspect in each.suspects[:MARKED_SUSPECTS]
            ]
            for count, each in enumerate(snapshot.incidents, 1)
        }
        if snapshot.settings.get("command") != "links":
            view |= pairs_view(snapshot) | strength_view(history) | spectra_view(snapshot)
            view |= whole_history(history, len(snapshot.channels))
        view |= {"annotations": [asdict(mark) for mark in annotations[::every]], "notes": notes}
        view["version"] = streamgc.__version__
        # With no "<" in it, the data cannot end its script element, whatever a channel is called.
        data = msgspec.json.encode(view).decode().replace("<", "\\u003c")
        scripts = [f'<script id="data" type="application/json">{data}</script>']
        for name in [*SHARED_SCRIPTS, "report.js"]:
            scripts.append(f"<script>{asset(name).read_text('utf-8')}</script>")
        style = f"<style>{asset('style.css').read_text('utf-8')}</style>"
        page = page_html(
            title=html.escape(f"{title} - streamgc"), head=style, scripts="".join(scripts)
        )
        path.write_text(page, "utf-8")
