"""A history, and a week of a small plant to fill it with: a sample a minute."""

import time
from contextlib import closing, contextmanager
from dataclasses import replace

from streamgc.export.chronicle import Chronicle
from streamgc.monitor.sinks import WriteErrors
from streamgc.results.controls import Mute
from streamgc.results.snapshot import Health
from streamgc.storage.logbook import Logbook
from tests.support.maps import incident, mapped

NOW = time.time() // 60 * 60
HOUR = 3600
SAMPLES = 7 * 1440
NAMES = ["valve", "flow", "pressure", "heater", "room/temperature", "room/humidity", "door"]
LINKS = [("valve", "flow"), ("flow", "pressure"), ("heater", "room/temperature")]


@contextmanager
def chronicle_in(folder, limit=2**24):
    with (
        closing(Logbook(folder, limit)) as logbook,
        closing(Chronicle(logbook, WriteErrors("streamgc", ["history"]))) as chronicle,
    ):
        yield chronicle


def sample_at(hours_ago):
    return SAMPLES - round(60 * hours_ago)


def fault(number, hours_ago, *suspects, lasted=None):
    onset, began = sample_at(hours_ago), NOW - hours_ago * HOUR
    found = incident(number, onset, *suspects, closed=lasted and onset + round(60 * lasted))
    return replace(found, onset_time=began, closed_time=lasted and began + lasted * HOUR)


def plant_at(hours_ago, *incidents, started=1.0, **fields):
    now = NOW - hours_ago * HOUR
    health = Health(sources={"mqtt://127.0.0.1:1883/#": True}, started=started, last_sample=now)
    usual = {"samples": sample_at(hours_ago), "time": now, "rate": 1 / 60, "health": health}
    return mapped(LINKS, NAMES, incidents=incidents, **usual | fields)


def weeks_end():
    """Two open incidents, three that are over, an outage of nine hours and a mute."""
    hot = fault(5, 3, ("room/temperature", "level"), ("room/humidity", "level"))
    first = replace(hot.suspects[0], change="rose", measured=31.4, expected=21.2)
    return plant_at(
        0,
        fault(1, 140, ("pressure", "noise"), lasted=2),
        fault(2, 101, ("door", "silent"), lasted=14),
        fault(3, 50, ("heater", "stuck"), lasted=0.3),
        fault(4, 19, ("flow", "link", "valve"), ("pressure", "level")),
        replace(hot, suspects=(first, hot.suspects[1])),
        outages=((NOW - 76 * HOUR, NOW - 67 * HOUR),),
        mutes=(Mute("door", NOW - 6 * HOUR, NOW + 2 * HOUR),),
        unwatched={"door": "it is muted"},
    )
