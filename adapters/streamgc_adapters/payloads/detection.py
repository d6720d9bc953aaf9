"""Hands a message to the decoder of its shape, as named by `payload` or as detected."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

from streamgc_adapters.payloads import (
    bare,
    csv_lines,
    influx,
    json_arrays,
    json_objects,
    kepware,
    lorawan,
    openbci,
    senml,
    shelly,
    tasmota,
    zigbee2mqtt,
)
from streamgc_adapters.payloads.readings import MAX_RECORDS, Readings, Rejected, check_records
from streamgc_adapters.payloads.sender import NAMED, Sender

Part = TypeVar("Part")

MAX_BAD_PARTS = 100

_DIALECTS = {
    "senml": senml.read,
    "shelly": shelly.read,
    "tasmota": tasmota.read,
    "zigbee2mqtt": zigbee2mqtt.read,
    "kepware": kepware.read,
    "lorawan": lorawan.read,
    "openbci": openbci.read,
}
_TEXT_ONLY = {"csv", "influx", "bare", "esphome"}
_JSON_ONLY = {"json", "vectors", *_DIALECTS} - {"shelly"}
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
"""A row may start with a spreadsheet's error, such as #N/A or #DIV/0!."""
_LINE_END = re.compile(r"[\r\n]+")


class PartlyRejected(Rejected):
    """Some lines or records of a message were bad. `good` is what the others gave."""

    def __init__(self, first: Rejected, good: list[Readings]) -> None:
        super().__init__(str(first), first.reason)
        self.good = good


def read(payload: bytes, topic: str, sender: Sender, *, other_shapes: bool) -> list[Readings]:
    """The readings of a JSON or text message."""
    shape = sender.options.payload
    # Firmware written in C often sends a string's terminator too.
    payload = payload.removeprefix(b"\xef\xbb\xbf").strip(b" \r\n\0")
    if not payload.strip():
        raise Rejected("it is empty")
    if shape in _JSON_ONLY or (shape not in _TEXT_ONLY and payload.lstrip()[0] in b"{["):
        return _json(payload, topic, sender)
    try:
        text = payload.decode(sender.options.encoding or "utf-8")
    except UnicodeError:
        text = payload.decode("cp1252", errors="replace")
    lines = _LINE_END.split(text, MAX_RECORDS)
    check_records(lines)
    if shape in {"bare", "esphome", "shelly"} or (
        shape == "auto" and len(lines) == 1 and bare.matches(text, sender)
    ):
        return [bare.read(text, sender)]
    lines = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    if not lines:
        raise Rejected("it holds only comments", "no_numbers")
    if shape == "influx" or (shape == "auto" and any(map(influx.matches, lines[:2]))):
        return _influx(lines, sender)

    def row(pair: tuple[str, str | None]) -> list[Readings]:
        readings = csv_lines.read(pair[0], sender, following=pair[1], other_shapes=other_shapes)
        return [] if readings is None else [readings]

    return _whole(*_each(row, list(pairwise([*lines, "" if len(lines) > 1 else None]))))


def _each(read_part: Callable[[Any], list[Part]], parts: list[Any]) -> tuple[list[Part], Any]:
    """What the good parts give, and the first complaint about a bad one."""
    check_records(parts)
    good: list[Part] = []
    errors: list[Rejected] = []
    for part in parts:
        try:
            good += read_part(part)
        except Rejected as error:
            errors.append(error)
            if len(errors) >= MAX_BAD_PARTS:
                break
    return good, errors[0] if errors else None


def _whole(good: list[Readings], error: Rejected | None) -> list[Readings]:
    if error is not None:
        raise PartlyRejected(error, good)
    return good


def _influx(lines: list[str], sender: Sender) -> list[Readings]:
    records, error = _each(lambda line: influx.records(line.strip(), sender), lines)
    return _whole([influx.read(records, sender)] if records or not error else [], error)


def _json(payload: bytes, topic: str, sender: Sender) -> list[Readings]:
    try:
        document = json_objects.parse(payload)
    except Rejected:
        lines = [line for line in payload.split(b"\n", MAX_RECORDS) if line.strip()]
        if len(lines) < 2 or not all(line[0] in b"{[" for line in lines[:2]):
            raise
        return _whole(*_each(lambda one: _document(json_objects.parse(one), topic, sender), lines))
    return _document(document, topic, sender)


def _document(document: Any, topic: str, sender: Sender) -> list[Readings]:
    shape: str = sender.options.payload
    if shape == "auto":
        shape = _dialect(document, topic, sender)
    if shape == "openbci":
        return [openbci.read(document, sender)]
    if shape == "json" and _is_batch(document):
        document = document["metrics"]
    if shape in _DIALECTS:
        found = [_DIALECTS[shape](document, sender)]
    elif type(document) is not list:
        if type(document) is dict and (key := json_arrays.wrapped(document, sender)):
            return [json_arrays.read_wrapped(document, key, sender)]
        found = [json_objects.read(document, sender)]
    elif document and type(document[0]) is dict:
        found = _whole(*_each(lambda one: [json_objects.read(one, sender)], document))
    else:
        return [json_arrays.read(document, sender)]
    sender.admit(NAMED)
    return found


def _is_batch(document: Any) -> bool:
    """Whether it is Telegraf's `{"metrics": [{"fields": ..., "tags": ...}, ...]}`."""
    metrics = document.get("metrics") if type(document) is dict and len(document) == 1 else None
    return type(metrics) is list and all(type(one) is dict and "fields" in one for one in metrics)


def _dialect(document: Any, topic: str, sender: Sender) -> str:
    if type(document) is not dict:
        return "senml" if senml.matches(document) else "json"
    if shelly.matches(document):
        return "shelly"
    if tasmota.matches(document, topic):
        return "tasmota"
    if zigbee2mqtt.matches(document, topic):
        return "zigbee2mqtt"
    if kepware.matches(document) and not sender.options.fields:
        return "kepware"
    if lorawan.matches(document):
        return "lorawan"
    # Whatever else the GUI sends to the port of its time series is the GUI's too.
    beside = sender.series is not None and "type" in document
    return "openbci" if beside or openbci.matches(document) else "json"
