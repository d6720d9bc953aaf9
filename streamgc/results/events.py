"""What a stream announces. `sample`, `start` and `end` count engine samples from 0."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import msgspec

from streamgc.incidents.result import Incident, Suspect
from streamgc.links.result import DirectLink, Map
from streamgc.results.snapshot import Snapshot
from streamgc.results.window import WindowEvent as WindowEvent
from streamgc.stats.arrays import Saved
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.state import State


@dataclass(frozen=True, slots=True)
class DecisionEvent:
    """A pair changed state. `reason` is given when it became untestable.

    Examples:
        >>> event = DecisionEvent("lab", 95, None, "valve", "flow", State.CAUSAL, 41.2, 0.38)
        >>> event.to_dict()["state"]
        'causal'
    """

    stream: str
    sample: int
    time: float | None
    source: str
    target: str
    state: State
    statistic: float
    strength: float
    reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return _head("decision", self) | {
            "source": self.source,
            "target": self.target,
            "state": self.state.label,
            "statistic": self.statistic,
            "strength": self.strength,
            **_reason(self.reason),
        }


@dataclass(frozen=True, slots=True)
class LinkEvent:
    """A direct link entered the map, or left it. A lost link is given as it last stood.

    Examples:
        >>> link = DirectLink("heater", "room", strength=0.22, sign=1, lag=15, delay=900.0)
        >>> event = LinkEvent("lab", 900, None, "found", link)
        >>> event.state, event.source, event.to_dict()["delay"]
        ('found', 'heater', 900.0)
    """

    stream: str
    sample: int
    time: float | None
    state: Literal["found", "lost"]
    link: DirectLink

    @property
    def source(self) -> str:
        return self.link.source

    @property
    def target(self) -> str:
        return self.link.target

    def to_dict(self) -> dict[str, Any]:
        return _head("link", self) | {"state": self.state} | self.link.to_dict()

    def get_state(self) -> Saved:
        return asdict(self)

    @classmethod
    def restored(cls, saved: Saved) -> "LinkEvent":
        return cls(**{**saved, "link": DirectLink.restored(saved["link"])})


@dataclass(frozen=True, slots=True)
class IncidentEvent:
    """An incident opened, its suspects changed, or it closed.

    Examples:
        >>> incident = Incident(1, onset=2001, opened=2040, suspects=(Suspect("flow", "stuck", 1),))
        >>> event = IncidentEvent("lab", 2040, None, "opened", incident)
        >>> event.onset, event.to_dict()["suspects"][0]["kind"]
        (2001, 'stuck')
    """

    stream: str
    sample: int
    time: float | None
    state: Literal["opened", "updated", "closed"]
    incident: Incident

    @property
    def onset(self) -> int:
        return self.incident.onset

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        return self.incident.suspects

    def to_dict(self) -> dict[str, Any]:
        incident = self.incident
        return _head("incident", self) | {
            "state": self.state,
            "number": incident.number,
            "onset": incident.onset,
            "onset_time": incident.onset_time,
            "suspects": [suspect.to_dict() for suspect in incident.suspects],
            **({} if incident.outcome is None else {"outcome": incident.outcome}),
        }

    def get_state(self) -> Saved:
        return asdict(self)

    @classmethod
    def restored(cls, saved: Saved) -> "IncidentEvent":
        return cls(**{**saved, "incident": Incident.restored(saved["incident"])})


@dataclass(frozen=True, slots=True)
class ChangeEvent:
    """Network strength moved, as seen in the window that ends at `sample`.

    Examples:
        >>> ChangeEvent("lab", 4000, None, "up", "mbts").to_dict()["direction"]
        'up'
    """

    stream: str
    sample: int
    time: float | None
    direction: Literal["up", "down"]
    method: str

    def to_dict(self) -> dict[str, Any]:
        return {"type": "change", **asdict(self)}


@dataclass(frozen=True, slots=True)
class WarningEvent:
    """A diagnostic began to hold.

    Examples:
        >>> WarningEvent("lab", 255, None, Diagnostic("trend", "flow drifts")).to_dict()["kind"]
        'trend'
    """

    stream: str
    sample: int
    time: float | None
    diagnostic: Diagnostic

    def to_dict(self) -> dict[str, Any]:
        return _head("warning", self) | asdict(self.diagnostic)


@dataclass(frozen=True, slots=True)
class SummaryEvent:
    """A stream's last word: every ordered pair, and all that was counted.

    Examples:
        >>> summary = SummaryEvent(Snapshot.blank("lab", ("valve", "flow"))).to_dict()
        >>> [pair["state"] for pair in summary["decisions"]]
        ['waiting', 'waiting']
    """

    snapshot: Snapshot

    @property
    def stream(self) -> str:
        return self.snapshot.stream

    def to_dict(self) -> dict[str, Any]:
        snapshot = self.snapshot
        names, health = snapshot.channels, snapshot.health
        found = snapshot.map or Map(channels=names)
        return {
            "type": "summary",
            "stream": snapshot.stream,
            "samples": snapshot.samples,
            "channels": list(names),
            "rate": snapshot.rate,
            "order": snapshot.order,
            "decisions": [
                {
                    "source": source,
                    "target": target,
                    "state": State(snapshot.state[i, j]).label,
                    "statistic": float(snapshot.statistic[i, j]),
                    "strength": float(snapshot.strength[i, j]),
                    **_reason(snapshot.reasons.get((i, j))),
                }
                for i, source in enumerate(names)
                for j, target in enumerate(names)
                if i != j
            ],
            "links": [link.to_dict() for link in found.links],
            "possible": [link.to_dict() for link in found.possible],
            "same_sample": [pair.to_dict() for pair in found.same_sample],
            "incidents": snapshot.incident_count,
            "changes": snapshot.changes,
            "gaps": snapshot.gaps,
            "rejected_messages": dict(health.rejected),
            "dropped_samples": dict(health.dropped),
            "skipped_windows": dict(health.skipped_windows),
            "warnings": [asdict(warning) for warning in snapshot.warnings],
        }


Event = (
    DecisionEvent
    | LinkEvent
    | IncidentEvent
    | WindowEvent
    | ChangeEvent
    | WarningEvent
    | SummaryEvent
)


_TYPES = {
    "link": LinkEvent,
    "incident": IncidentEvent,
    "decision": DecisionEvent,
    "window": WindowEvent,
    "change": ChangeEvent,
    "summary": SummaryEvent,
}
"""Warnings go to the log and the summary."""


def json_lines(events: Iterable[Event], types: Collection[str] = ()) -> list[bytes]:
    """Those of some `types`, or of all, as strict JSON: null for NaN, and no line ends."""
    wanted = tuple(_TYPES[name] for name in types or _TYPES)
    return [msgspec.json.encode(event.to_dict()) for event in events if isinstance(event, wanted)]


def _head(
    kind: str, event: DecisionEvent | LinkEvent | IncidentEvent | WarningEvent
) -> dict[str, Any]:
    return {"type": kind, "stream": event.stream, "sample": event.sample, "time": event.time}


def _reason(reason: str | None) -> Mapping[str, str]:
    return {} if reason is None else {"reason": reason}
