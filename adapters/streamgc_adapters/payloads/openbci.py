"""The OpenBCI GUI over UDP: `{"type": "timeSeriesRaw", "data": [[...], ...]}`, a list a channel."""

from typing import Any

import numpy as np

from streamgc_adapters.payloads import json_objects
from streamgc_adapters.payloads.readings import Readings, Rejected
from streamgc_adapters.payloads.sender import Sender

_SERIES = ("timeSeriesRaw", "timeSeriesFilt", "timeSeriesFiltered", "eeg")
_OTHERS = (
    "fft",
    "bandPower",
    "averageBandPower",
    "accelerometer",
    "auxiliary",
    "emg",
    "emgJoystick",
    "focus",
)


def matches(document: dict[str, Any]) -> bool:
    return "data" in document and document.get("type") in _SERIES + _OTHERS


def read(document: Any, sender: Sender) -> Readings:
    data = document.get("data") if isinstance(document, dict) else None
    if data is not None and document.get("type") in _OTHERS:
        raise Rejected("it is not a time series; choose TimeSeriesRaw in the GUI", "housekeeping")
    if type(data) is not list or not data:
        raise Rejected("it has no list under 'data'")
    # Older versions send one sample a message, as a flat list.
    if type(data[0]) is list:
        values = np.ascontiguousarray(json_objects.floats(data, sender).T)
    else:
        values = json_objects.floats([data], sender)
    keys = sender.unnamed(values.shape[1])
    sender.admit(f"{len(keys)} OpenBCI channels")
    return Readings(keys, values)
