"""Incidents as JSON values, for the page, the history and `/api/`."""

from dataclasses import asdict
from typing import Any

from streamgc.export import incident_text
from streamgc.incidents.result import Incident

_KEYS = ("number", "onset", "onset_time", "opened", "closed", "closed_time", "outcome")


def incident_facts(incident: Incident, rate: float | None) -> dict[str, Any]:
    """All but the traces. `text` and `others` make a sentence."""
    return {key: getattr(incident, key) for key in _KEYS} | {
        "text": incident_text.incident_sentence(incident, rate, dated=True),
        "others": incident_text.other_suspects(incident),
        "ending": incident_text.ending(incident, rate),
        "suspects": [suspect.to_dict() for suspect in incident.suspects],
    }


def incident_traces(incident: Incident) -> list[dict[str, Any]]:
    """For each suspect, measured against predicted."""
    traces = [asdict(suspect.trace) for suspect in incident.suspects]
    for trace in traces:
        for key in ("measured", "predicted"):
            trace[key] = [float(f"{value:.7g}") for value in trace[key]]
    return traces


def with_traces(facts: dict[str, Any], traces: list[dict[str, Any]]) -> dict[str, Any]:
    pairs = zip(facts["suspects"], traces, strict=True)
    return facts | {"suspects": [suspect | {"trace": trace} for suspect, trace in pairs]}


def incident_view(incident: Incident, rate: float | None) -> dict[str, Any]:
    """An incident whole."""
    return with_traces(incident_facts(incident, rate), incident_traces(incident))


def incident_brief(incident: Incident, rate: float | None) -> dict[str, Any]:
    """What the page needs until the incident is looked at. `traced` moves as the evidence grows."""
    trace = incident.suspects[0].trace
    return incident_facts(incident, rate) | {
        "suspects": [(suspect.channel, suspect.source) for suspect in incident.suspects],
        "traced": trace.first + trace.step * len(trace.measured),
    }
