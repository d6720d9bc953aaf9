"""Zigbee2MQTT device states: `{"temperature": 21.4, "occupancy": true, "state": "ON"}`."""

from typing import Any

from streamgc_adapters.payloads import json_objects
from streamgc_adapters.payloads.readings import Readings
from streamgc_adapters.payloads.sender import Sender

_ABOUT_THE_RADIO = {"linkquality", "update", "update_available", "elapsed", "device"}


def matches(document: dict[str, Any], topic: str) -> bool:
    return topic.startswith("zigbee2mqtt") or "linkquality" in document


def read(document: Any, sender: Sender) -> Readings:
    fields = json_objects.flatten(document, lists=True)
    last_seen = fields.pop("last_seen", None)
    time = json_objects.take_time(fields, sender) or last_seen
    if not sender.options.fields:
        fields = {
            path: value
            for path, value in fields.items()
            if path.partition(".")[0] not in _ABOUT_THE_RADIO
        }
    readings = json_objects.row(fields, time, sender, nulls=False)
    readings.one_of_many = True
    return readings
