"""The measures of incidents and of `explain` on the labelled recordings in `faults/`.

A system is a folder. Its labels.json has `within`, the rows in which a fault must be seen, and for
each recording its `faults` and `judged_from`, the first row whose label is known.
"""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import recordings

SETTLE = 10
"""The first suspect is judged as it stands this many rows after its alarm."""
MEASURES = ("seen", "first", "false", "open")


@dataclass(frozen=True, eq=False)
class Labelled:
    """A fault is a dict of its `first` and `last` row, and its `origin`: channels, or None."""

    system: str
    name: str
    channels: tuple[str, ...]
    values: np.ndarray
    times: np.ndarray
    faults: list[dict]
    within: int
    judged_from: int

    @property
    def rate(self):
        return 1 / np.median(np.diff(self.times))

    @property
    def normal(self):
        normal = np.arange(len(self.values)) >= self.judged_from
        for fault in self.faults:
            normal[fault["first"] : fault["last"] + self.within] = False
        return normal


@cache
def labelled():
    found = []
    for home in sorted((recordings.folder() / "faults").iterdir()):
        labels = json.loads((home / "labels.json").read_text())
        for name, about in labels["recordings"].items():
            frame = pd.read_csv(home / name, parse_dates=["time"])
            times = (frame.pop("time") - pd.Timestamp(0)).dt.total_seconds().to_numpy()
            data = tuple(frame.columns), frame.to_numpy(float), times
            known = about["faults"], labels["within"], about.get("judged_from", 0)
            found.append(Labelled(home.name, name, *data, *known))
    return found


def board(alarms_of, chosen=None):
    """Each system's measures, and their means. An alarm is (first row, last row, first suspect).

    `seen`: a new alarm begins in time. `first`: and its first suspect lies at the fault. `false`:
    alarms that begin in 10,000 normal rows. `open`: the share of those rows with one open.
    """
    rows = {}
    for each in chosen or labelled():
        alarms, normal = alarms_of(each), each.normal
        own = rows.setdefault(each.system, {measure: [] for measure in MEASURES})
        begins, is_open = np.zeros(len(normal)), np.zeros(len(normal))
        for first, last, _ in alarms:
            begins[first] += 1e4
            is_open[first:last] = 1
        own["false"] += begins[normal].tolist()
        own["open"] += is_open[normal].tolist()
        for fault in each.faults:
            hits = [a for a in alarms if 0 <= a[0] - fault["first"] <= each.within]
            own["seen"].append(bool(hits))
            if fault["origin"]:
                own["first"].append(bool(hits) and hits[0][2] in fault["origin"])
    table = pd.DataFrame(
        {s: {m: np.mean(v or np.nan) for m, v in r.items()} for s, r in rows.items()}
    ).T
    table.loc["mean"] = table.mean()
    return table


def alarms_in(events):
    """The alarms that a replay's incident events stand for."""
    found = {}
    for event in events:
        first, last, suspect = found.get(event.incident.number, (event.sample, None, None))
        suspect = event.suspects[0].channel if event.sample <= first + SETTLE else suspect
        found[event.incident.number] = (
            first,
            event.sample if event.state == "closed" else last,
            suspect,
        )
    return list(found.values())
