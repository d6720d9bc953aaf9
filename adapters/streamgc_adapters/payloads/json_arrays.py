"""JSON arrays: `[1, 2]` is a sample, and `[[1, 2], [3, 4]]` is two, also under a key `data`."""

from typing import Any

from streamgc_adapters.payloads import identity, json_objects
from streamgc_adapters.payloads.readings import Readings, Rejected
from streamgc_adapters.payloads.sender import NAMED, Sender

_KEYS = ("data", "samples", "values")


def read(rows: list[Any], sender: Sender) -> Readings:
    values = json_objects.floats(rows if rows and type(rows[0]) is list else [rows], sender)
    keys = sender.unnamed(values.shape[1])
    sender.admit(f"an array of {len(keys)}")
    return Readings(keys, values)


def wrapped(document: dict[str, Any], sender: Sender) -> str | None:
    """The key under which an object carries whole rows, if it does."""
    for key in _KEYS:
        rows = document.get(key)
        if type(rows) is list and rows:
            named = "channels" in document or sender.frame
            if type(rows[0]) is list or (named and type(rows[0]) is not dict):
                return key
    return None


def read_wrapped(document: dict[str, Any], key: str, sender: Sender) -> Readings:
    """`{"time": ..., "channels": ["a", "b"], "data": [[1, 2], [3, 4]]}`."""
    rows, names = document[key], document.get("channels")
    values = json_objects.floats(rows if type(rows[0]) is list else [rows], sender)
    if not isinstance(names, list):
        keys = sender.unnamed(values.shape[1])
    elif len(set(keys := tuple(map(str, names)))) != len(keys) or len(keys) not in values.shape:
        raise Rejected("its 'channels' do not name each column once")
    elif len(keys) != values.shape[1]:
        values = values.T.copy()
    readings = json_objects.block(
        keys, values, json_objects.take_time(document, sender), document, sender
    )
    readings.identity = identity.take(document, sender)
    sender.admit(NAMED if isinstance(names, list) else f"an array of {len(keys)}")
    return readings
