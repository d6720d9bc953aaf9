"""The OpenBCI GUI over UDP: `{"type": "timeSeriesRaw", "data": [[...], ...]}`, a list a channel.

Of the raw and the filtered series on one port, the first to arrive is read, until it has stopped
for 64 packets. The other, markers and all further types are counted as `housekeeping`.
"""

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
    "marker",
    "pulse",
    "accelAux",
    "bandPowers",
    "avgBandPowers",
)
SWITCH_AFTER = 64
"""Packets of another time series, with none of the one in use, that show it to have been chosen."""


def matches(document: dict[str, Any]) -> bool:
    return "data" in document and document.get("type") in _SERIES + _OTHERS


def read(document: Any, sender: Sender) -> Readings:
    data = document.get("data") if isinstance(document, dict) else None
    kind: Any = document.get("type") if data is not None else None
    if kind in _OTHERS or (sender.series and kind is not None and kind not in _SERIES):
        raise Rejected("it is not a time series; choose TimeSeriesRaw in the GUI", "housekeeping")
    gap = kind in _SERIES and _takes_over(kind, sender)
    if type(data) is not list or not data:
        raise Rejected("it has no list under 'data'")
    # Older versions send one sample a message, as a flat list.
    if type(data[0]) is list:
        values = np.ascontiguousarray(json_objects.floats(data, sender).T)
    else:
        values = json_objects.floats([data], sender)
    keys = sender.unnamed(values.shape[1])
    sender.admit(f"{len(keys)} OpenBCI channels")
    return Readings(keys, values, gap=gap)


def _takes_over(kind: str, sender: Sender) -> bool:
    """Raw and filtered series are the same samples twice, so only the first to come is read."""
    used, passed = sender.series or (kind, 0)
    if kind != used and passed < SWITCH_AFTER:
        sender.series = used, passed + 1
        raise Rejected(f"{used} is read from this port, and so {kind} is not", "housekeeping")
    sender.series = kind, 0
    return kind != used
