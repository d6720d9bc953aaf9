"""JSON objects: `{"time": ..., "a": 1, "b": {"c": 2}}`, and blocks with a list for each key."""

import json
import math
from itertools import product
from typing import Any

import msgspec
import numpy as np

from streamgc.limits import MAX_CHANNELS, MAX_JSON_DEPTH
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import TEMPERATURE_OR_TIME, TIME
from streamgc_adapters.payloads import identity
from streamgc_adapters.payloads.readings import (
    Readings,
    Rejected,
    check_name,
    check_records,
    check_width,
)
from streamgc_adapters.payloads.sender import Sender
from streamgc_adapters.payloads.signals import keep_signals, roles_among

Fields = dict[str, Any]

_TIME_KEYS = tuple(
    spell(key)
    for key, spell in product(
        ["time", "timestamp", "ts", "datetime", "times", "timestamps"],
        [str.lower, str.capitalize, str.upper],
    )
)
_RATE_KEYS = ("rate", "fs", "sfreq", "srate", "sample_rate", "sampling_rate")
_RADIO_KEYS = ("protocol", "freq", "freq1", "freq2", "rssi", "snr", "noise")
"""What rtl_433 adds about a transmission."""
_EARLIEST = 1e9
_MAX_FIELDS = 16 * MAX_CHANNELS
_TOO_DEEP = f"it nests more than {MAX_JSON_DEPTH} levels"


def parse(payload: bytes) -> Any:
    try:
        try:
            return msgspec.json.decode(payload)
        except ValueError:
            # Python's own publishers write NaN and Infinity, which only its own parser reads.
            return json.loads(payload.decode(errors="replace"))
    except RecursionError:
        raise Rejected(_TOO_DEEP, "too_deep") from None
    except ValueError as error:
        raise Rejected(f"it is not valid JSON ({error})") from None


def flatten(document: Any, *, lists: bool) -> Fields:
    """Each leaf under its dotted path. A list of values stays whole unless `lists` is set."""
    if not isinstance(document, dict):
        raise Rejected("it is not a JSON object")
    fields: Fields = {}

    def walk(prefix: str, node: Any, depth: int) -> None:
        if depth > MAX_JSON_DEPTH:
            raise Rejected(_TOO_DEEP, "too_deep")
        check_name(prefix)
        if len(fields) + len(node) > _MAX_FIELDS:
            check_width(_MAX_FIELDS)
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            kind = type(value)
            if kind is dict or (kind is list and (lists or _nests(value))):
                walk(f"{prefix}{key}.", value, depth + 1)
            else:
                fields[f"{prefix}{key}"] = value

    walk("", document, 1)
    return fields


def _nests(values: list[Any]) -> bool:
    return bool(values) and isinstance(values[0], dict | list)


def take_time(fields: Fields, sender: Sender) -> Any:
    """Remove whatever holds a time, and return the likeliest."""
    keys = [key for key in _TIME_KEYS if key in fields and _may_be_time(key, fields[key], sender)]
    times = [fields[key] if sender.asks_for(key) else fields.pop(key) for key in keys]
    if named := sender.options.time_column:
        return None if named == "none" else fields.pop(named, times[0] if times else None)
    if times and _is_time_of_day(times[0]):
        date = next((fields.pop(key) for key in ("date", "Date", "DATE") if key in fields), None)
        return times[0] if date is None else f"{date} {times[0]}"
    # `t` is as often a temperature.
    if not times and "t" in fields and _is_date(fields["t"], sender):
        return fields.pop("t")
    return times[0] if times else _time_by_another_name(fields, sender)


def _may_be_time(key: str, value: Any, sender: Sender) -> bool:
    if not TEMPERATURE_OR_TIME.fullmatch(key):
        return True
    return _is_time_of_day(value) or _is_date(value, sender)


def _is_date(value: Any, sender: Sender) -> bool:
    first = value[0] if value and isinstance(value, list) else value
    return (sender.seconds(first) or 0) > _EARLIEST


def _is_time_of_day(time: Any) -> bool:
    return type(time) is str and ":" in time[1:3]


def _time_by_another_name(fields: Fields, sender: Sender) -> Any:
    """A moment in a field that a table would take for its clock, such as `time_ms` or `Zeit`."""
    for path, role in roles_among(tuple(fields)):
        # When something was created or last changed is not when it was measured.
        if role == TIME and "." not in path and not path.lower().startswith(("last", "created")):
            time = fields[path]
            to_the_minute = type(time) is not str or ":" in time or time[8:].isdecimal()
            if (
                to_the_minute
                and (sender.seconds(time) or 0) > _EARLIEST
                and path not in sender.known
            ):
                return time if sender.asks_for(path) else fields.pop(path)
    return None


def _wanted(fields: Fields, sender: Sender) -> Fields:
    if not sender.options.fields:
        return fields
    pairs = (entry.rpartition("=") for entry in sender.options.fields)
    return {name or path: fields[path] for name, _, path in pairs if path in fields}


def row(fields: Fields, time: Any, sender: Sender, *, nulls: bool = True) -> Readings:
    """One sample. Text, and without `nulls` null, is no channel unless it was one before."""
    numbers: dict[str, float] = {}
    unreadable = 0
    keep_signals(fields, sender)
    naming = None if sender.options.fields else identity.naming(fields)
    for key, value in _wanted(fields, sender).items():
        if key == naming:
            continue
        if type(value) is str:
            number = sender.number(value, key)
            if number is None and key in sender.known:
                number = math.nan
                unreadable += not sender.is_absent(value)
        elif value is None:
            number = math.nan if nulls or key in sender.known else None
        else:
            number = value
        if number is not None:
            numbers[key] = number
    if len(numbers) == unreadable:
        among = " among --fields" if sender.options.fields else ""
        raise Rejected(f"it holds no number{among}", "no_numbers")
    seconds = sender.stamp(time)
    values = np.array([list(numbers.values())], dtype=float)
    readings = Readings(tuple(numbers), values, None if seconds is None else np.array([seconds]))
    if readings.keys == ("value",) and not sender.options.fields:
        readings.keys, readings.sparse = (fields[naming] if naming else "",), True
    return readings


def floats(lists: list[Any], sender: Sender) -> Floats:
    """Equally long lists of values as (lists, values)."""
    if not all(type(values) is list and len(values) == len(lists[0]) for values in lists):
        raise Rejected("its lists differ in length; if they are vectors, use --payload vectors")
    try:
        array = np.array(lists, dtype=float)
    except (ValueError, TypeError):
        cells = [[_cell(value, sender) for value in values] for values in lists]
        array = np.array(cells, dtype=float)
    if array.ndim != 2:
        raise Rejected("its lists hold lists where numbers should be")
    if not array.size:
        raise Rejected("its lists are empty", "no_numbers")
    return array


def _cell(value: Any, sender: Sender) -> Any:
    if isinstance(value, str) and (number := sender.cell(value)) is not None:
        return number
    if isinstance(value, str | list | dict):
        raise Rejected("a list holds something other than numbers")
    return value


def block(
    keys: tuple[str, ...], values: Floats, time: Any, rest: Fields, sender: Sender
) -> Readings:
    """Many samples, with a time for each or for the first, and perhaps a rate among the `rest`."""
    rates = (rest[key] for key in _RATE_KEYS if type(rest.get(key)) in {int, float})
    rate = next((float(rate) for rate in rates if 1e-9 < rate < math.inf), None)
    times = None
    if isinstance(time, list):
        if len(time) != len(values):
            raise Rejected(f"it has {len(time)} times for {len(values)} samples")
        if time and all(type(each) is float for each in time):
            with np.errstate(over="ignore"):
                times = np.array(time) / sender.ticks(time[0])
            times[np.isinf(times)] = np.nan
        else:
            check_records(time)
            times = np.array([sender.stamp(each) for each in time], dtype=float)
    elif (first := sender.stamp(time)) is not None:
        times = first + np.arange(len(values)) / (rate or math.nan)
        times[0] = first
    return Readings(keys, values, times, rate)


def read(document: Any, sender: Sender) -> Readings:
    kinds = set(map(type, document.values())) if isinstance(document, dict) else {dict}
    vectors = sender.options.payload == "vectors"
    fields = flatten(document, lists=vectors) if kinds & {dict, list} else document
    time = take_time(fields, sender)
    if "model" in fields and ("mic" in fields or "mod" in fields):
        for key in _RADIO_KEYS:
            if key in fields and not sender.asks_for(key):
                del fields[key]
                sender.remarks.leave_out(key, "about the radio")
    numbers = (
        sum(type(value) in {int, float} for value in fields.values()) if "value" in fields else 0
    )
    device = identity.take(fields, sender)
    keep_signals(fields, sender)
    readings = _samples(fields, time, sender, plain=kinds <= {float, int})
    if (
        readings.keys == ("",) and numbers > 1
    ):  # Only a value with no number beside it is its topic's.
        readings.keys, readings.sparse = ("value",), False
    readings.identity = identity.completed(device, fields, readings, sender)
    return readings


def _samples(fields: Fields, time: Any, sender: Sender, *, plain: bool) -> Readings:
    """`plain`: every field is a number."""
    if plain and len(fields) > 1 and not sender.options.fields:
        check_width(len(fields))
        seconds = sender.stamp(time)
        values = np.fromiter(fields.values(), float, len(fields))[None]
        return Readings(tuple(fields), values, None if seconds is None else np.array([seconds]))
    wanted = _wanted(fields, sender)
    lists = {key: value for key, value in wanted.items() if _is_series(value, sender)}
    scalars = [key for key, value in wanted.items() if type(value) in {int, float}]
    beside = set(scalars) - {*_RATE_KEYS, "seq", "sequence", "index"}
    if len(lists) > 1 or (lists and (isinstance(time, list) or not beside)):
        check_width(len(lists))
        values = np.ascontiguousarray(floats(list(lists.values()), sender).T)
        keys = ("",) if list(lists) in (["value"], ["values"]) else tuple(lists)
        return block(keys, values, time, fields, sender)
    if any(key in sender.known for key in lists):
        raise Rejected("some of its channels are lists and others are single numbers")
    # One list among single numbers is a vector, such as an acceleration.
    return row(flatten(fields, lists=True), time, sender)


def _is_series(value: Any, sender: Sender) -> bool:
    if type(value) is not list or not value:
        return False
    return type(value[0]) is not str or sender.cell(value[0]) is not None
