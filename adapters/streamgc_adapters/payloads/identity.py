"""Finds the fields of a message that say which device it is from.

`device`, `node`, `sensor_id`, `mac` and `tags.*` always do; `sensor`, `room`, `host` and `name` do
if they hold text. `id` does once some id has come three times, since it may number the messages.
"""

import re
from functools import lru_cache
from typing import Any

from streamgc_adapters.cells.roles import plain_words
from streamgc_adapters.payloads.readings import Identity, Readings
from streamgc_adapters.payloads.sender import Sender

A_DEVICE = "names the device"
NAME_KEYS = ("name", "channel", "sensor", "metric", "tag")
"""Beside a lone `value`, the first of these that holds text is the channel's name."""

_THING = (
    "device|dev|sensor|node|station|machine|meter|probe|client|asset|thing|tag|beacon|host|board"
    "|module|chip|equipment|entity|room|site|location|zone|slave|vehicle|inverter|logger"
)
# By what the name must hold to be an identity. `"sensor": 512` and `"room": 21` are readings.
_KINDS = {
    "code": rf"({_THING}|unit) ?(id|eui|addr|address|uuid|uid|no|nr|number|sn)"
    r"|mac( ?addr(ess)?)?|serial ?(no|number)|imei|eui|device|node|station",
    "text": rf"({_THING}|friendly)( ?name)?|sn|addr|address",
    "id": r"id|uid|uuid|serial",
    "name": r"name",
    "model": r"model",
    "channel": r"channel",
    "quantity": r"(sensor )?(type|kind)|metric|measurement|quantity|variable|parameter|property"
    r"|key|unit",
}
_ENVELOPES = re.compile(rf"{_THING}|meta|metadata|header|info|data|payload|(device )?info")


@lru_cache(maxsize=4096)
def _kind(path: str) -> str | None:
    if path.startswith("tags."):  # Telegraf's, and those of formats modelled on it.
        return None if path[5:].partition(".")[0].isdecimal() else "tag"
    *outer, last = (
        plain_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", part)) for part in path.split(".")
    )
    if len(outer) > 1 or (outer and not _ENVELOPES.fullmatch(outer[0])):
        return None
    if outer and last in {"id", "name"}:
        last = f"{outer[0]} {last}"
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, last)), None)


@lru_cache(maxsize=256)
def _candidates(paths: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """Sorted, so that the order of a message's fields does not change who it is from."""
    found = ((path, _kind(path)) for path in paths if len(path) < 100)
    pairs = [(path, kind) for path, kind in found if kind]
    return tuple(
        sorted(
            pairs,
            key=lambda pair: (pair[1] not in {"model", "name"}, pair[1] == "channel", pair[0]),
        )
    )


def take(fields: dict[str, Any], sender: Sender) -> Identity | None:
    """Remove the fields that name the device, and return it."""
    if stated := sender.options.device_field:
        sure = [] if stated == ("none",) else [path for path in stated if path in fields]
        doubtful: list[str] = []
    elif candidates := _candidates(tuple(fields)):
        sure, doubtful = _detect(fields, candidates, sender)
    else:
        return None
    if not (sure or doubtful):
        return None
    labels = [_label([fields[path] for path in paths]) for paths in (sure, doubtful)]
    for path in sure + doubtful:
        if not sender.asks_for(path):
            del fields[path]
            sender.remarks.leave_out(path, A_DEVICE)
    return Identity(*labels)


def naming(fields: dict[str, Any]) -> str | None:
    """The field that says what the message's `value` is."""
    keys = NAME_KEYS if "value" in fields else ()
    texts = (key for key in keys if type(fields.get(key)) is str)
    return next((key for key in texts if not re.fullmatch(r"[-+\d.,]*", fields[key])), None)


def completed(
    device: Identity | None, fields: dict[str, Any], readings: Readings, sender: Sender
) -> Identity | None:
    """The device, with what its `value` is said to be, where that did not become the key."""
    key = naming(fields)
    if key is None or readings.keys == (fields[key],) or sender.options.device_field:
        return device
    device = device or Identity("")
    return device._replace(device=_label([*filter(None, [device.device]), fields[key]]))


def _label(values: list[Any]) -> str:
    # A comma would part the name in --channels.
    return "/".join(str(value).strip()[:100] for value in values).replace(",", ";")


def _detect(
    fields: dict[str, Any], candidates: tuple[tuple[str, str], ...], sender: Sender
) -> tuple[list[str], list[str]]:
    """The paths that surely name the device, and those that may instead number the message."""

    def is_text(path: str) -> bool:
        if type(value := fields[path]) is not str:
            return False
        return sender.cell(value, path) is None or bool(re.fullmatch(r"\d+[A-Za-z]+", value))

    def is_code(path: str) -> bool:
        value = fields[path]
        if type(value) is str:
            return is_text(path) or (value[:1].isdecimal() and not re.fullmatch(r"\d+\.\d+", value))
        return type(value) is int

    kinds = {kind: path for path, kind in candidates}
    has_id = "id" in kinds and is_code(kinds["id"])
    # rtl_433 numbers the devices of each model, some of which have a switch for their channel.
    by_model = "model" in kinds and is_text(kinds["model"])
    numbered = by_model and not (has_id and type(fields[kinds["id"]]) is str)
    lone = "value" in fields
    sure: list[str] = []
    doubtful: list[str] = []
    for path, kind in candidates:
        if path == getattr(sender.options, "counter", None) or path == naming(fields):
            continue
        if kind == "id":
            if is_code(path) and not (sender.asks_for(path) or path in sender.known):
                (sure if by_model else doubtful).append(path)
        elif (
            (kind == "tag" and type(fields[path]) is str)
            or (kind == "code" and is_code(path))
            or (
                kind == "text" and (is_text(path) or (lone and path in NAME_KEYS and is_code(path)))
            )
            or (kind == "model" and numbered)
            or (kind == "channel" and (is_text(path) or ((numbered or lone) and is_code(path))))
            # Beside an id, a name is only a description, which some messages leave out.
            or (kind == "name" and is_text(path) and not has_id and "code" not in kinds)
            or (kind == "quantity" and lone and is_text(path))
        ):
            sure.append(path)
    return sure, doubtful
