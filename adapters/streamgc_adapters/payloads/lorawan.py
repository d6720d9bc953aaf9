"""Uplinks from a LoRaWAN network server, in which only the decoded payload is a measurement."""

from typing import Any, NamedTuple

from streamgc_adapters.payloads import identity, json_objects
from streamgc_adapters.payloads.readings import Identity, Readings, Rejected
from streamgc_adapters.payloads.sender import Sender


class _Server(NamedTuple):
    """The keys that all its events have; the paths of the device, the readings and the time."""

    marks: set[str]
    devices: tuple[str, ...]
    decoded: str
    time: str


_SERVERS = [
    _Server(  # The Things Stack.
        {"end_device_ids"},
        ("end_device_ids.device_id", "end_device_ids.dev_eui"),
        "uplink_message.decoded_payload.",
        "received_at",
    ),
    _Server(  # ChirpStack 4.
        {"deviceInfo", "deduplicationId"},
        ("deviceInfo.deviceName", "deviceInfo.devEui"),
        "object.",
        "time",
    ),
    _Server(
        {"deviceInfo", "rxInfo"}, ("deviceInfo.deviceName", "deviceInfo.devEui"), "object.", "time"
    ),
    _Server({"devEUI", "applicationID"}, ("deviceName", "devEUI"), "object.", "publishedAt"),
]


def _server(document: Any) -> _Server | None:
    keys = document.keys() if isinstance(document, dict) else set()
    return next((server for server in _SERVERS if server.marks <= keys), None)


def matches(document: dict[str, Any]) -> bool:
    return _server(document) is not None


def read(document: Any, sender: Sender) -> Readings:
    if (server := _server(document)) is None:
        raise Rejected("it is no event of The Things Stack or ChirpStack")
    if type(text := document.get("objectJSON")) is str and text:  # ChirpStack 3 nests it as text.
        document = document | {"object": json_objects.parse(text.encode(errors="replace"))}
    fields = json_objects.flatten(document, lists=True)
    time = fields.get(sender.options.time_column or server.time)
    if sender.options.device_field:
        device = identity.take(fields, sender)
    else:
        device = Identity(
            next((str(fields[path]) for path in server.devices if path in fields), "")
        )
    if not sender.options.fields:
        fields = {
            path: value
            for path, value in fields.items()
            if path.startswith(server.decoded) or sender.asks_for(path)
        }
        if not fields:
            detail = "it has no decoded payload; if it is an uplink, give its device a codec"
            raise Rejected(detail, "no_numbers")
    readings = json_objects.row(fields, time, sender, nulls=False)
    readings.identity = device
    return readings
