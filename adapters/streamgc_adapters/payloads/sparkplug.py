"""Sparkplug B: protobuf on `spBv1.0/GROUP/TYPE/NODE[/DEVICE]`.

A BIRTH message gives each metric's name, type and alias; DATA messages may give only the alias.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.payloads.readings import (
    Readings,
    Rejected,
    check_name,
    check_records,
    tabulate,
)
from streamgc_adapters.payloads.topics import covers

NAMESPACE = "spBv1.0/"
MAX_METRICS = 2**17
"""Remembered from BIRTH messages, over all devices."""

_MAX_UNBORN = 256
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_SEQUENCE = 256
_GOOD = range(192, 256)
"""By the specification 192 is good, 0 bad and 500 stale. OPC's good codes go up to 255."""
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
    "properties": (9, "PropertySet"),
}
_SCHEMA = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric[]"), "seq": (3, "uint64")},
    "Metric": _METRIC | _VALUES,
    "PropertySet": {"keys": (1, "bytes[]"), "values": (2, "PropertyValue[]")},
    "PropertyValue": {"int_value": (3, "uint64")},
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
    for title, fields in _SCHEMA.items():
        message = file.message_type.add(name=title)
        for name, (number, kind) in fields.items():
            added = message.field.add(name=name, number=number)
            if kind.endswith("[]"):
                kind, added.label = kind.removesuffix("[]"), kinds.LABEL_REPEATED
            if kind in _SCHEMA:
                added.type_name = f".{kind}"
            else:
                added.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = pools.DescriptorPool()
    pool.Add(file)
    return factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def rebirth_request(node: str, now: float) -> tuple[str, bytes]:
    """The topic and payload that make a node, given as GROUP/NODE, repeat its BIRTH messages."""
    payload = payload_class()(timestamp=round(now * 1000))
    payload.metrics.add(name=_REBIRTH.encode(), datatype=_BOOLEAN, boolean_value=True)
    return NAMESPACE + node.replace("/", "/NCMD/"), payload.SerializeToString()


@dataclass(slots=True)
class _Node:
    """An edge node.

    Attributes:
        in_sequence: all its messages are subscribed to, so that a jump of `seq` is a loss.
        session: the `bdSeq` of its BIRTH, which the DEATH of that connection repeats.
        time: its latest time, which came with a message that arrived at `received`.
        keys: for it and each of its devices, the metrics that have a value.
    """

    in_sequence: bool
    seq: int | None = None
    session: float | None = None
    time: float | None = None
    received: float | None = None
    keys: dict[str, dict[str, None]] = field(default_factory=dict)


class Sparkplug:
    """Keeps each device's BIRTH, and each node's place in its sequence.

    Attributes:
        unborn: the nodes, as GROUP/NODE, whose BIRTH or some later message was missed.
    """

    def __init__(self, tally: Tally | None = None, subscription: str = "#") -> None:
        self._tally, self._subscription = tally or Tally(quiet=True), subscription
        self._births: dict[str, dict[int | bytes, tuple[bytes, int]]] = {}
        self._nodes: dict[str, _Node] = {}
        self.unborn: set[str] = set()

    def read(self, payload: bytes, topic: str, received: float | None = None) -> Readings | None:
        """The metrics of a BIRTH or DATA message; None for a BIRTH that has only names."""
        kind, name, device = _parts(topic, "BIRTH", "DATA")
        message, node = _parsed(payload), self._node(name)
        if born := kind.endswith("BIRTH"):
            self._learn(device, message.metrics)
        if kind == "NBIRTH":
            node.seq, node.session = None, _session(message)
        if born:
            self.unborn.discard(name)
        elif device not in self._births:  # Even named metrics lack their types.
            self._ask(name)
        gap = self._follow(name, node, message)
        records = list(self._records(message, device, born))
        if times := [time for time, _, _ in records if time]:
            node.time, node.received = max(times), received
        if born and not records:
            return None
        readings = tabulate(records)
        # Nodes report by exception: only what has changed.
        readings.sparse = readings.on_change = True
        readings.device, readings.gap = device, gap
        if len(keys := node.keys.setdefault(device, {})) < MAX_CHANNELS:
            keys.update(dict.fromkeys(readings.keys))
        if len(node.keys) > MAX_CHANNELS:
            del node.keys[next(iter(node.keys))]
        return readings

    def read_death(self, payload: bytes, topic: str, received: float | None) -> list[Readings]:
        """That the metrics of a device, or of a node and all its devices, are missing from now."""
        kind, name, device = _parts(topic, "DEATH")
        message, node = _parsed(payload), self._node(name)
        time = node.time
        if time is not None:  # On the node's clock. A will is stamped when its node connects.
            time += max(received - node.received if received and node.received else 0, 1e-3)
            time = max(time, message.timestamp / 1000)
        if kind == "NDEATH":
            if None not in (session := _session(message), node.session) and session != node.session:
                raise Rejected("it is the DEATH of an earlier connection", "housekeeping")
            dead, node.keys, node.seq = node.keys, {}, None
        else:
            self._follow(name, node, message)
            dead = {device: node.keys.pop(device)} if device in node.keys else {}
        if not dead:
            raise Rejected("it is the DEATH of a device that gave no readings", "housekeeping")
        times = None if time is None else np.array([time])
        return [
            Readings(
                tuple(keys),
                np.full((1, len(keys)), np.nan),
                times,
                sparse=True,
                device=device,
                on_change=True,
            )
            for device, keys in dead.items()
        ]

    def forget(self, devices: Collection[str]) -> None:
        """These devices' channels are no more."""
        for device in devices:
            self._births.pop(device, None)
            if node := self._nodes.get("/".join(device.split("/")[:2])):
                node.keys.pop(device, None)

    def _node(self, name: str) -> _Node:
        if name not in self._nodes:
            if len(self._nodes) >= MAX_CHANNELS:
                del self._nodes[next(iter(self._nodes))]
            topics = (name.replace("/", "/NDATA/"), name.replace("/", "/DDATA/") + "/any device")
            whole = all(covers(self._subscription, NAMESPACE + topic) for topic in topics)
            self._nodes[name] = _Node(whole)
        return self._nodes[name]

    def _ask(self, name: str) -> None:
        if len(self.unborn) < _MAX_UNBORN:
            self.unborn.add(name)

    def _follow(self, name: str, node: _Node, message: Any) -> bool:
        """Whether messages were lost before this one, so that held values may be out of date."""
        if not (node.in_sequence and message.HasField("seq")):
            return False
        step = 1 if node.seq is None else (message.seq - node.seq) % _SEQUENCE
        node.seq = message.seq
        if step > 1:
            detail = f"the seq of the Sparkplug node {name!r:.100} jumped; see --rebirth"
            self._tally.drop("lost", step - 1, detail)
            self._ask(name)
        return step > 1

    def _records(
        self, message: Any, device: str, born: bool
    ) -> Iterator[tuple[float | None, str, float]]:
        birth = self._births.get(device, {})
        for metric in message.metrics:
            name, datatype = birth.get(metric.name or metric.alias, (metric.name, 0))
            if not name:
                self._ask("/".join(device.split("/")[:2]))
                detail = "its BIRTH was missed, so its aliases have no names; see --rebirth"
                raise Rejected(detail, "no_birth")
            key, datatype = name.decode(errors="replace"), metric.datatype or datatype
            if datatype not in _NUMERIC or key.startswith(_NO_READING):
                continue
            value = _value(metric, datatype)
            if (value is not None or datatype) and not _is_good(metric):
                self._tally.drop("bad_quality", 1, f"{key!r:.100} is marked as bad or stale")
                value = math.nan
            # In a BIRTH a metric's own time is that of its last change, which may be long ago.
            time = (born and message.timestamp) or metric.timestamp or message.timestamp
            if value is not None:
                yield time / 1000 or None, key, value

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


def _parts(topic: str, *kinds: str) -> tuple[str, str, str]:
    """The message's type, GROUP/NODE and GROUP/NODE[/DEVICE]."""
    levels = topic.split("/")
    if len(levels) < 4 or levels[2][1:] not in kinds:
        raise Rejected("it is no BIRTH, DATA or DEATH message", "housekeeping")
    _, group, kind, *path = levels
    return kind, f"{group}/{path[0]}", "/".join([group, *path])


def is_death(topic: str) -> bool:
    return topic.split("/")[2:3] in (["NDEATH"], ["DDEATH"])


def _session(message: Any) -> float | None:
    return next((_value(metric, 0) for metric in message.metrics if metric.name == b"bdSeq"), None)


def _is_good(metric: Any) -> bool:
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == b"Quality" and value.HasField("int_value"):
            return value.int_value in _GOOD
    return True


def _value(metric: Any, datatype: int) -> float | None:
    if metric.is_null:
        return math.nan
    if (kind := next((kind for kind in _VALUES if metric.HasField(kind)), None)) is None:
        return None
    value = getattr(metric, kind)
    # With no type, a small negative number is far likelier than one near the largest unsigned.
    bits = _SIGNED_BITS.get(datatype) if datatype else {"int_value": 32, "long_value": 64}.get(kind)
    if isinstance(value, int) and bits:
        half = 1 << (bits - 1)
        value = (value + half) % (2 * half) - half
    return float(value)
