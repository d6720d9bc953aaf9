"""SenML in JSON (RFC 8428): `[{"bn": "dev1:", "bt": 1735787045, "n": "temp", "v": 21.4}, ...]`.

A name that comes in several units is a channel for each (`dev1.lat`, `dev1.lon`), and a sum beside
a value is `NAME.sum`. Times below 2^28 count from the message's arrival. As the RFC asks, a pack is
refused if it has a field that ends in `_`, or a version above 10 other than 26 (secondary units).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamgc_adapters.payloads.readings import (
    MAX_NAMES,
    Readings,
    Rejected,
    check_name,
    check_records,
    tabulate,
)
from streamgc_adapters.payloads.sender import Sender

_RELATIVE_BELOW = 2**28
_BASES = {"bn", "bt", "bu", "bv", "bs", "bver"}
_VERSIONS = {*range(1, 11), 26}
"""Up to that of RFC 8428; and the same with secondary units (RFC 9100), which are only names."""


class _Record(NamedTuple):
    time: float
    name: str
    unit: str
    is_sum: bool
    value: float


def matches(document: Any) -> bool:
    if type(document) is not list or not document or type(document[0]) is not dict:
        return False
    first = document[0]
    if isinstance(first.get("bn", first.get("n")), str) or "bt" in first or "bver" in first:
        return True
    others = first.keys() - _BASES
    return others <= {"u", "t", "v", "vb", "s"} and any(
        type(record) is dict and not record.keys().isdisjoint({"n", "bn", "bu"})
        for record in document[:2]
    )


def read(pack: Any, sender: Sender) -> Readings:
    """Without a time of arrival, relative times only put the samples in order."""
    if type(pack) is not list or not all(type(record) is dict for record in pack):
        raise Rejected("it is not a SenML pack, which is a list of objects")
    check_records(pack)
    records = list(_resolved(pack))
    keys = _keys(records, sender.quantities)
    timed = any(record.time for record in records)
    now = sender.received or 0.0
    readings = tabulate(
        (one.time + now * (one.time < _RELATIVE_BELOW), keys[one[1:4]], one.value)
        for one in records
    )
    if not timed or (sender.received is None and max(records).time < _RELATIVE_BELOW):
        readings.times = None
    elif sender.received is None and readings.times is not None:
        readings.times[readings.times < _RELATIVE_BELOW] = math.nan
    return readings


def _resolved(pack: list[dict[str, Any]]) -> Iterator[_Record]:
    base: dict[str, Any] = {}
    for record in pack:
        if needed := next((label for label in record if label.endswith("_")), None):
            raise Rejected(f"its SenML field {needed!r:.40} must be understood, and is not")
        base |= {label: record[label] for label in _BASES if label in record}
        if _number(base, "bver") not in _VERSIONS and "bver" in base:
            raise Rejected(f"its SenML version is {base['bver']!r:.20}, and 10 is understood")
        when = _number(base, "bt") + _number(record, "t")
        if not math.isfinite(when):
            raise Rejected("a SenML time is not finite")
        name = f"{base.get('bn', '')}{record.get('n', '')}"
        unit = str(record.get("u", base.get("bu", "")))
        check_name(name + unit)
        if "v" in record:
            yield _Record(when, name, unit, False, _number(base, "bv") + _number(record, "v"))
        elif "vb" in record:
            yield _Record(when, name, "", False, _number(record, "vb"))
        if "s" in record:
            yield _Record(when, name, unit, True, _number(base, "bs") + _number(record, "s"))


def _keys(
    records: list[_Record], known: dict[str, dict[tuple[str, bool], str]]
) -> dict[tuple[Any, ...], str]:
    """A name is its channel's key, and gains `.UNIT` or `.sum` where it has several quantities."""
    kinds: dict[str, dict[tuple[str, bool], None]] = {}
    for record in records:
        kinds.setdefault(record.name, {})[record.unit, record.is_sum] = None
    if len(known) > MAX_NAMES:
        known.clear()
    keys = {}
    for name, own in kinds.items():
        given = known.setdefault(name, {})
        every = [*given, *own]
        units = {unit for unit, _ in every} - {""}
        has_value = not all(is_sum for _, is_sum in every)
        for unit, is_sum in own:
            if (key := given.get((unit, is_sum))) is None:
                taken = any(key == name and summed != is_sum for (_, summed), key in given.items())
                parts = [name, unit if len(units) > 1 else ""]
                parts += ["sum" if has_value else ""] if is_sum else ["value" if taken else ""]
                key = ".".join(filter(None, parts))
                if len(given) < 64:
                    given[unit, is_sum] = key
            keys[name, unit, is_sum] = key
    return keys


def _number(record: dict[str, Any], label: str) -> float:
    value = record.get(label, 0)
    if value is None:
        return math.nan
    if not isinstance(value, int | float):
        raise Rejected(f"a SenML '{label}' is not a number")
    return float(value)
