"""Tasmota telemetry: `{"Time": "2025-01-02T03:04:05", "AM2301": {"Temperature": 21.4}}`."""

from typing import Any

from streamgc_adapters.payloads import json_objects
from streamgc_adapters.payloads.readings import Readings
from streamgc_adapters.payloads.sender import Sender


def matches(document: dict[str, Any], topic: str) -> bool:
    return "Time" in document and (topic.endswith("/SENSOR") or "TempUnit" in document)


def read(document: Any, sender: Sender) -> Readings:
    # A list has a value for each phase of a meter. A probe's hexadecimal Id can look like a number.
    fields = json_objects.flatten(document, lists=True)
    time = fields.pop("Time", None)
    if str(time).startswith("1970-"):  # The device has not reached a time server yet.
        time = None
    fields = {path: value for path, value in fields.items() if not path.endswith(".Id")}
    readings = json_objects.row(fields, time, sender)
    readings.one_of_many = True
    return readings
