"""Incidents and the state of things in words, for the terminal, the page and notices."""

import re
from collections.abc import Collection
from datetime import UTC, datetime

from rich.text import Text

from streamgc.errors import listed
from streamgc.export.text import plain
from streamgc.incidents.result import Incident, Suspect
from streamgc.pipeline.refits import UNKNOWN_RATE
from streamgc.results.controls import muted_among
from streamgc.results.events import IncidentEvent, LinkEvent
from streamgc.results.snapshot import Snapshot
from streamgc.units import DAY, EPOCH_FROM, EPOCH_UNTIL
from streamgc.words import counted, duration, span

SHOWN_INCIDENTS = 10
SHOWN_OTHERS = 3
BEHIND_SAMPLES, BEHIND_SECONDS = 100, 30.0
"""A backlog past both is more than one batch or one refit leaves, so the present is unknown."""


def as_date(time: float | None) -> float | None:
    """The time, if it is a date."""
    return time if time is not None and EPOCH_FROM < time < EPOCH_UNTIL else None


def moment(sample: int, time: float | None, rate: float | None, *, dated: bool = False) -> str:
    """On the data's own clock where it has one, which is UTC unless the data says nothing."""
    if date := as_date(time):
        slow = rate is not None and rate < 1 / 600
        form = "%Y-%m-%d " * (dated or slow) + ("%H:%M:%S" if not rate or rate >= 0.5 else "%H:%M")
        return datetime.fromtimestamp(date, UTC).strftime(form)
    return f"sample {sample:,}" + (f" ({duration(sample / rate)})" if rate and sample else "")


def without_figures(suspect: Suspect) -> str:
    """Its sentence in a form that stays as the fault goes on."""
    return f"{suspect.channel} {suspect.summary}"


def incident_sentence(
    incident: Incident, rate: float | None, *, dated: bool = False, zone: str = ""
) -> str:
    """Its first suspect and its onset, which comes before what was expected."""
    first = incident.suspects[0]
    when = moment(incident.onset, incident.onset_time, rate, dated=dated)
    when += zone if as_date(incident.onset_time) else ""
    if first.kind == "link":
        return f"{first} at {when}"
    what, *rest = re.split(r"(?=[;:,] )", str(first).removeprefix(first.channel), maxsplit=1)
    return f"{first.channel}{what} at {when}{''.join(rest)}"


def other_suspects(incident: Incident) -> str:
    """What follows `incident_sentence`, if there are any."""
    others = [suspect.channel for suspect in incident.suspects[1:]]
    together = all(suspect.kind == "silent" for suspect in incident.suspects)
    return f"; {'so did' if together else 'then'} {listed(others, SHOWN_OTHERS)}" if others else ""


def ending(incident: Incident, rate: float | None) -> str:
    """Its length is on the clock where there is one, since an outage has no samples."""
    if incident.closed is None:
        return "still open"
    how = "back to normal" if incident.outcome == "recovered" else "taken as the new normal"
    began, ended = incident.onset_time, incident.closed_time
    if began is not None and ended is not None and ended > began:
        return f"{how} after {duration(ended - began)}"
    return f"{how} after {span(incident.closed - incident.onset, rate)}"


def _in_full(incident: Incident, snapshot: Snapshot) -> str:
    """With its date, unless that is today's."""
    dated = (incident.onset_time or 0) // DAY != (snapshot.time or 0) // DAY
    return incident_sentence(incident, snapshot.rate, dated=dated) + other_suspects(incident)


def _muted(snapshot: Snapshot) -> list[str]:
    return muted_among(snapshot.channels, [mute.channels for mute in snapshot.mutes])


def state_of(snapshot: Snapshot) -> tuple[str, str]:
    """The state of things, as a word for its style and as a sentence."""
    if len(incidents := snapshot.open_incidents) > 1:
        names = listed((each.suspects[0].channel for each in reversed(incidents)), SHOWN_OTHERS)
        return "incident", f"{len(incidents)} incidents are open: {names}."
    if incidents:
        return "incident", f"Incident: {_in_full(incidents[0], snapshot)}."
    if any(snapshot.settings.get(key) is False for key in ("incidents", "map")):
        return "unwatched", "Incidents are off."
    if not snapshot.watching and len(_muted(snapshot)) < max(1, len(snapshot.channels)):
        return "learning", "Still learning what is normal."
    waiting = snapshot.health.backlog + snapshot.health.queue_depth
    if waiting > max(BEHIND_SAMPLES, BEHIND_SECONDS * (snapshot.rate or UNKNOWN_RATE)):
        return "partial", f"Catching up: {waiting:,} samples are yet to be checked."
    if not (count := len({*snapshot.unwatched, *_muted(snapshot)})):
        return "normal", "All is normal."
    if count >= len(snapshot.channels):
        return "partial", "No channel is being watched."
    share = f"{count:,} of {len(snapshot.channels):,} channels {'is' if count == 1 else 'are'}"
    return "partial", f"No incident, but {share} not watched."


def unwatched_lines(snapshot: Snapshot, known: Collection[str] = ()) -> list[str]:
    """A line for each reason, without the `known` channels. None while all is still learnt."""
    channels: dict[str, list[str]] = {}
    for name, reason in snapshot.unwatched.items() if snapshot.watching else ():
        if name not in known:
            channels.setdefault(reason, []).append(name)
    commonest = sorted(channels.items(), key=lambda item: -len(item[1]))[:SHOWN_INCIDENTS]
    return [
        f"{names[0]} is not watched: {reason}."
        if len(names) == 1
        else f"{listed(names)} are not watched, each because {reason}."
        for reason, names in commonest
    ]


def state_lines(snapshot: Snapshot) -> list[Text]:
    """For the live table: the sentence, each of several open incidents, and what is unwatched."""
    condition, sentence = state_of(snapshot)
    style = {"incident": "bold red", "normal": "green"}.get(condition, "yellow")
    several = snapshot.open_incidents if len(snapshot.open_incidents) > 1 else ()
    return [
        plain(sentence, style),
        *(
            plain(f"  {each.number}: {_in_full(each, snapshot)}", "red")
            for each in several[::-1][:SHOWN_INCIDENTS]
        ),
        *(plain(line, "dim") for line in unwatched_lines(snapshot)),
    ]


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
    return f"{head}: {incident_sentence(incident, rate)}{other_suspects(incident)}"


def incident_summary(snapshot: Snapshot) -> list[Text]:
    """The latest incidents and all that are open, for a closing summary."""
    if any(snapshot.settings.get(key) is False for key in ("incidents", "map")):
        return []
    unwatched = [plain(line, "dim") for line in unwatched_lines(snapshot)]
    if not snapshot.incidents:
        none = "No incident." if snapshot.watching else "Too short to learn what is normal."
        return [Text(f"\n{none}"), *unwatched]
    older, rate = snapshot.incidents[:-SHOWN_INCIDENTS], snapshot.rate
    shown = [*(each for each in older if each.is_open), *snapshot.incidents[-SHOWN_INCIDENTS:]]
    latest = f", the last {len(shown)}" * (len(shown) < snapshot.incident_count)
    lines = [
        f"  {incident_sentence(each, rate, dated=True)}{other_suspects(each)}: {ending(each, rate)}"
        for each in shown
    ]
    heading = Text(f"\n{counted(snapshot.incident_count, 'incident')}{latest}", "bold")
    return [heading, *map(plain, lines), *unwatched]
