"""The map and incidents in words, for the terminal and the page."""

from datetime import UTC, datetime

from rich.console import Group, RenderableType
from rich.text import Text

from streamgc.errors import listed
from streamgc.export.text import LISTED, plain, table
from streamgc.incidents.result import Incident
from streamgc.links.result import Map
from streamgc.results.events import IncidentEvent, LinkEvent
from streamgc.results.snapshot import Snapshot
from streamgc.words import counted, duration, span

EPOCH_FROM, EPOCH_UNTIL = 1e8, 1e11
"""Times between these are dates. Smaller ones count seconds from the start of a recording."""
SHOWN_PAIRS = 10
SHOWN_INCIDENTS = 10
SHOWN_OTHERS = 3


def moment(sample: int, time: float | None, rate: float | None, *, dated: bool = False) -> str:
    """On the data's own clock where it has one, which is UTC unless the data says nothing."""
    if time is not None and EPOCH_FROM < time < EPOCH_UNTIL:
        slow = rate is not None and rate < 1 / 600
        form = "%Y-%m-%d " * (dated or slow) + ("%H:%M:%S" if not rate or rate >= 0.5 else "%H:%M")
        return datetime.fromtimestamp(time, UTC).strftime(form)
    return f"sample {sample:,}" + (f" ({duration(sample / rate)})" if rate and sample else "")


def incident_sentence(incident: Incident, rate: float | None, *, dated: bool = False) -> str:
    """Its first suspect and its onset."""
    when = moment(incident.onset, incident.onset_time, rate, dated=dated)
    return f"{incident.suspects[0]} at {when}"


def _others(incident: Incident) -> str:
    others = [suspect.channel for suspect in incident.suspects[1:]]
    return f"; then {listed(others, SHOWN_OTHERS)}" if others else ""


def ending(incident: Incident, rate: float | None) -> str:
    if incident.closed is None:
        return "still open"
    how = "back to normal" if incident.outcome == "recovered" else "taken as the new normal"
    return f"{how} after {span(incident.closed - incident.onset, rate)}"


def state_sentence(snapshot: Snapshot) -> str:
    """The state of things: an incident, still learning, or all is normal."""
    if incident := snapshot.incident:
        return f"Incident: {incident_sentence(incident, snapshot.rate)}{_others(incident)}."
    if snapshot.settings.get("incidents") is False:
        return "Incidents are off."
    return "All is normal." if snapshot.watching else "Still learning what is normal."


def news(event: LinkEvent | IncidentEvent, rate: float | None) -> str:
    if isinstance(event, LinkEvent):
        if event.state == "lost":
            return f"{event.source} no longer drives {event.target}"
        return f"{event.link}"
    incident = event.incident
    head = f"Incident {incident.number}"
    if event.state == "closed":
        return f"{head} is over: {ending(incident, rate)}"
    head += ", now" * (event.state == "updated")
    return f"{head}: {incident_sentence(incident, rate)}{_others(incident)}"


def links(found: Map, most: int | None = LISTED) -> RenderableType:
    """The direct links, then the pairs that move together within one sample."""
    parts: list[RenderableType] = []
    shown = found.links[:most]
    if shown:
        rows = table(counted(len(found.links), "direct link"), "Strength", right=["Strength"])
        for link in shown:
            rows.add_row(plain(str(link)), f"{link.strength:.2f}")
        parts.append(rows)
    else:
        parts.append(Text("No direct link."))
    if more := len(found.links) - len(shown):
        parts.append(Text(f"... and {more:,} weaker; --json has all"))
    room = None if most is None else min(SHOWN_PAIRS, most - len(shown) + SHOWN_PAIRS // 2)
    if pairs := found.same_sample[:room]:
        title = (
            f"{counted(len(found.same_sample), 'pair')} within one sample: too fast to tell cause"
        )
        rows = table(title, "Correlation", right=["Correlation"])
        for pair in pairs:
            rows.add_row(plain(str(pair)), f"{pair.correlation:.2f}")
        parts += [Text(), rows]
    if more := len(found.same_sample) - len(pairs):
        parts.append(Text(f"... and {more:,} looser; --json has all"))
    return Group(*parts)


def prepared(found: Map) -> list[Text]:
    """What was done, with the channels to which it was done."""
    channels: dict[str, list[str]] = {}
    for name, words in found.prepared.items():
        for note in words.split("; "):
            channels.setdefault(note, []).append(name)
    channels.pop("used as it is", None)
    lines = [
        f"  {'every channel' if len(names) == len(found.channels) else listed(names, 4)}: {note}"
        for note, names in channels.items()
    ]
    if len(lines) > LISTED:
        lines[LISTED:] = [f"  ... and {len(lines) - LISTED} more; --json has all"]
    return [Text("\nWhat was done"), *(plain(line, "dim") for line in lines)] if lines else []


def incidents(snapshot: Snapshot) -> list[Text]:
    """The latest incidents, for a summary."""
    if snapshot.settings.get("incidents") is False:
        return []
    if not snapshot.incidents:
        return [
            Text("\nNo incident." if snapshot.watching else "\nToo short to learn what is normal.")
        ]
    shown, rate = snapshot.incidents[-SHOWN_INCIDENTS:], snapshot.rate
    latest = f", the last {len(shown)}" * (len(shown) < snapshot.incident_count)
    return [
        Text(f"\n{counted(snapshot.incident_count, 'incident')}{latest}", "bold"),
        *(
            plain(f"  {incident_sentence(i, rate, dated=True)}{_others(i)}: {ending(i, rate)}")
            for i in shown
        ),
    ]
