"""What the page opens with, and the updates that keep a live page current."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import msgspec

from streamgc.export import incident_text
from streamgc.export.concerns import concerns_view
from streamgc.export.history import History
from streamgc.export.incident_view import incident_brief
from streamgc.export.map_view import map_view
from streamgc.export.views import feed_view, pairs_view, strength_view
from streamgc.links.result import Map
from streamgc.results.snapshot import Snapshot
from streamgc.words import span

LISTED_EVENTS = 100
FEW_CHANNELS = 12
"""The pairs of so few channels are small enough to come along unasked."""
WHOLE_MATRIX, PART_OF_MATRIX = 64, 32
"""More channels than the first cannot be read in one matrix; a live page gets the second."""


def _condition(snapshot: Snapshot) -> tuple[str, str]:
    """The state of things, as a word for the page's style and as a sentence."""
    if snapshot.health.error:
        return "stale", f"Stopped: {snapshot.health.error}"
    if snapshot.health.silent and not snapshot.incident:
        return "stale", "The feed is silent."
    if snapshot.settings.get("command") == "links" and snapshot.map:
        return "unwatched", f"{snapshot.map.headline}."
    return incident_text.state_of(snapshot)


def _incident_span(snapshot: Snapshot) -> tuple[int, str]:
    """The sample from which all incidents are known, and how long ago that is."""
    kept = snapshot.incidents
    first = kept[0].onset if kept and snapshot.incident_count > len(kept) else 0
    return first, span(snapshot.samples - first, snapshot.rate)


def overview(snapshot: Snapshot, history: History) -> dict[str, Any]:
    """All of the page but the map and the pairs. Its size does not grow with the pairs."""
    view, (condition, sentence) = feed_view(snapshot), _condition(snapshot)
    del view["health"]["withheld_links"]
    keys = ("type", "sample", "time", "source", "target", "state", "reason", "direction", "kind")
    named = {mute.channels for mute in snapshot.mutes}  # The list of mutes tells of these.
    events = list(history.news)[-LISTED_EVENTS:]
    return view | {
        "condition": condition,
        "sentence": sentence,
        "incidents": [incident_brief(each, snapshot.rate) for each in snapshot.incidents],
        "incident_span": _incident_span(snapshot),
        "incident_count": snapshot.incident_count,
        "dated": incident_text.as_date(snapshot.time) is not None,
        "outages": snapshot.outages,
        "mutes": [asdict(mute) for mute in snapshot.mutes],
        "news": list(history.map_news),
        "events": [{key: event[key] for key in keys if key in event} for event in events],
        "methods": list(snapshot.windows),
        "unwatched": incident_text.unwatched_lines(snapshot, named),
        **concerns_view(snapshot),
    }


class Updates:
    """One live page's updates. Each has only the keys whose values have changed.

    Args:
        pairs: the page shows the sequential test or a window, and not the map.
        wanted: channels whose pairs it needs, where there are too many for all.
    """

    def __init__(self, *, pairs: bool = False, wanted: Sequence[str] = ()) -> None:
        self._pairs, self._wanted = pairs, wanted
        self._stream: str | None = None
        self._sent: dict[str, bytes] = {}
        self._drawn: tuple[str, Map | None, int] | None = None

    def next(self, snapshot: Snapshot, history: History, **more: Any) -> dict[str, Any]:
        view, found = overview(snapshot, history) | more, history.map
        marked = snapshot.open_incidents or snapshot.incidents
        drawn = (snapshot.stream, found, marked[-1].number if marked else 0)
        if not self._pairs and drawn != self._drawn:
            self._drawn, view["map"] = drawn, found and map_view(found, marked)
        if self._pairs or len(snapshot.channels) <= FEW_CHANNELS:
            view["pairs"] = pairs_view(snapshot, self._chosen(snapshot.channels))
        if self._pairs:
            view |= strength_view(history)
        if snapshot.stream != self._stream:  # The page starts afresh with another stream.
            self._stream, self._sent = snapshot.stream, {}
        encoded = {key: msgspec.json.encode(value) for key, value in view.items()}
        changed = {key: text for key, text in encoded.items() if text != self._sent.get(key)}
        self._sent |= changed
        return {key: msgspec.Raw(text) for key, text in changed.items()}

    def _chosen(self, channels: tuple[str, ...]) -> list[int] | None:
        if len(channels) <= WHOLE_MATRIX:
            return None
        wanted = set(self._wanted)
        ranked = sorted(range(len(channels)), key=lambda k: channels[k] not in wanted)
        return sorted(ranked[:PART_OF_MATRIX])
