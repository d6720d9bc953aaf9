"""Kepware's IoT Gateway: `{"values": [{"id": "Oven.Temp", "v": 21.4, "q": true, "t": ...}]}`."""

import math
from typing import Any

from streamgc_adapters.payloads.readings import Readings, Rejected, check_records, tabulate
from streamgc_adapters.payloads.sender import Sender


def matches(document: Any) -> bool:
    tags = document.get("values") if type(document) is dict else None
    if type(tags) is not list or not tags:
        return False
    return all(
        type(tag) is dict and tag.keys() >= {"id", "q"} and ("v" in tag or tag["q"] is False)
        for tag in tags
    )


def read(document: Any, sender: Sender) -> Readings:
    """A message lists any of the tags, so a tag is known by its id and not by its place."""
    if not matches(document):
        raise Rejected("it has no list of tags under 'values', each with id, v and q")
    check_records(document["values"])
    records = []
    for tag in document["values"]:
        key, value = str(tag["id"]), tag.get("v")
        if value in (None, "") and not tag["q"]:
            value = math.nan
        elif type(value) is str:
            value = sender.number(value, key)
        if isinstance(value, int | float):
            records.append(
                (sender.stamp(tag.get("t")), key, float(value) if tag["q"] else math.nan)
            )
    readings = tabulate(records)
    readings.sparse = readings.on_change = True  # By default a tag is sent when it changes.
    return readings
