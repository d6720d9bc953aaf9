"""Sparkplug B: protobuf on `spBv1.0/GROUP/TYPE/NODE[/DEVICE]`.

A BIRTH message gives each metric's name, type and alias; DATA messages may give only the alias.
"""

import math
from functools import cache
from typing import Any

from streamgc.errors import InputError, import_extra
from streamgc_adapters.payloads.readings import (
    Readings,
    Rejected,
    check_name,
    check_records,
    tabulate,
)

NAMESPACE = "spBv1.0/"
MAX_METRICS = 2**17
"""Remembered from BIRTH messages, over all devices."""

_MAX_UNBORN = 256
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN = 11
_NUMERIC = range(_BOOLEAN + 1)  # From Unknown, through the integers and floats.
_REBIRTH = "Node Control/Rebirth"
_NO_READING = ("bdSeq", "Node Control/", "Device Control/", "Properties/")
_VALUES = {
    "int_value": (10, "uint64"),  # uint32 by the schema, but some nodes extend the sign.
    "long_value": (11, "uint64"),
    "float_value": (12, "float"),
    "double_value": (13, "double"),
    "boolean_value": (14, "bool"),
}
_METRIC = {
    "name": (1, "bytes"),
    "alias": (2, "uint64"),
    "timestamp": (3, "uint64"),
    "datatype": (4, "uint32"),
    "is_null": (7, "bool"),
}


@cache
def payload_class() -> Any:
    """The part of the schema that carries numbers. Protobuf skips the other fields."""
    descriptors, pools, factory = (
        import_extra(f"google.protobuf.{module}", extra="sparkplug", purpose="Sparkplug B")
        for module in ["descriptor_pb2", "descriptor_pool", "message_factory"]
    )
    kinds = descriptors.FieldDescriptorProto
    file = descriptors.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    metric, payload = file.message_type.add(name="Metric"), file.message_type.add(name="Payload")
    for message, fields in [(metric, _METRIC | _VALUES), (payload, {"timestamp": (1, "uint64")})]:
        for name, (number, kind) in fields.items():
            message.field.add(name=name, number=number, type=getattr(kinds, f"TYPE_{kind.upper()}"))
    payload.field.add(name="metrics", number=2, type_name=".Metric", label=kinds.LABEL_REPEATED)
    pool = pools.DescriptorPool()
    pool.Add(file)
    return factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def rebirth_request(node: str, now: float) -> tuple[str, bytes]:
    """The topic and payload that make a node, given as GROUP/NODE, repeat its BIRTH messages."""
    payload = payload_class()(timestamp=round(now * 1000))
    payload.metrics.add(name=_REBIRTH.encode(), datatype=_BOOLEAN, boolean_value=True)
    return NAMESPACE + node.replace("/", "/NCMD/"), payload.SerializeToString()


class Sparkplug:
    """Keeps each device's BIRTH.

    Attributes:
        unborn: the nodes, as GROUP/NODE, that have sent an alias which no BIRTH explains.
    """

    def __init__(self) -> None:
        self._births: dict[str, dict[int | bytes, tuple[bytes, int]]] = {}
        self.unborn: set[str] = set()

    def read(self, payload: bytes, topic: str) -> Readings | None:
        """The metrics; None for a BIRTH that has only names."""
        levels = topic.split("/")
        if len(levels) < 4 or levels[2][1:] not in {"BIRTH", "DATA"}:
            raise Rejected("it is neither a BIRTH nor a DATA message", "housekeeping")
        _, group, kind, *path = levels
        device, node = "/".join([group, *path]), f"{group}/{path[0]}"
        message = _parsed(payload)
        if born := kind.endswith("BIRTH"):
            self._learn(device, message.metrics)
            self.unborn.discard(node)
        birth = self._births.get(device, {})
        records = []
        for metric in message.metrics:
            name, datatype = birth.get(metric.name or metric.alias, (metric.name, 0))
            if not name:
                if len(self.unborn) < _MAX_UNBORN:
                    self.unborn.add(node)
                detail = "its BIRTH was missed, so its aliases have no names; see --rebirth"
                raise Rejected(detail, "no_birth")
            key = name.decode(errors="replace")
            value = _value(metric, metric.datatype or datatype)
            if value is not None and not key.startswith(_NO_READING):
                records.append(((metric.timestamp or message.timestamp) / 1000 or None, key, value))
        if born and not records:
            return None
        readings = tabulate(records)
        # Nodes report by exception: only what has changed.
        readings.sparse, readings.device = True, device
        return readings

    def _learn(self, device: str, metrics: Any) -> None:
        self._births.pop(device, None)
        if len(metrics) + sum(map(len, self._births.values())) > MAX_METRICS:
            raise Rejected(f"more than {MAX_METRICS} metrics were announced", "too_many_channels")
        birth: dict[int | bytes, tuple[bytes, int]] = {}
        for metric in metrics:
            check_name(metric.name)
            birth[metric.name] = metric.name, metric.datatype
            if metric.HasField("alias"):
                birth[metric.alias] = birth[metric.name]
        self._births[device] = birth


def _parsed(payload: bytes) -> Any:
    try:
        message = payload_class()()
    except InputError as error:
        raise Rejected(str(error), "missing_extra") from None
    from google.protobuf.message import DecodeError

    try:
        message.ParseFromString(payload)
    except DecodeError:
        raise Rejected("it is not a Sparkplug B payload") from None
    check_records(message.metrics)
    return message


def _value(metric: Any, datatype: int) -> float | None:
    if datatype not in _NUMERIC:
        return None
    if metric.is_null:
        return math.nan
    value = next((getattr(metric, field) for field in _VALUES if metric.HasField(field)), None)
    if isinstance(value, int) and (bits := _SIGNED_BITS.get(datatype)):
        half = 1 << (bits - 1)
        value = (value + half) % (2 * half) - half
    return None if value is None else float(value)
