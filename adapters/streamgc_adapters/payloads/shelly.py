"""Shelly Gen2 notifications: `{"params": {"ts": 1735787045.12, "switch:0": {"apower": 40.2}}}`."""

import math
import re
from typing import Any

from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.payloads import json_objects
from streamgc_adapters.payloads.readings import Identity, Readings, Rejected
from streamgc_adapters.payloads.sender import Sender

# The device's own affairs, and what only repeats another field.
_NO_READING = re.compile(
    r"(sys|wifi|cloud|mqtt|ws|ble|eth|events)\.|(.*\.)?(id|minute_ts|by_minute\.\d+|tF|timer_\w+)$"
)


def matches(document: dict[str, Any]) -> bool:
    return type(document.get("params")) is dict and "ts" in document["params"]


def read(document: Any, sender: Sender) -> Readings:
    if not isinstance(document, dict):
        raise Rejected("it is not a JSON object")
    fields = json_objects.flatten(document.get("params", document), lists=True)
    time = fields.pop("ts", None)
    fields = {
        # A value that is gone is sent as null, perhaps long after it was last sent.
        path: math.nan if value is None and path in sender.numeric else value
        for path, value in fields.items()
        if not _NO_READING.match(path) or sender.asks_for(path)
    }
    if len(sender.numeric) < MAX_CHANNELS:
        sender.numeric.update(path for path in fields if isinstance(fields[path], int | float))
    readings = json_objects.row(fields, time, sender, nulls=False)
    # A notification carries only what has changed.
    readings.sparse = readings.on_change = readings.one_of_many = True
    if isinstance(source := document.get("src"), str) and sender.options.device_field != ("none",):
        readings.identity = Identity(source[:100])
    return readings
