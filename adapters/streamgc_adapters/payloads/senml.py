"""SenML in JSON (RFC 8428): `[{"bn": "dev1:", "bt": 1735787045, "n": "temp", "v": 21.4}, ...]`."""

import math
import time
from collections.abc import Iterator
from typing import Any

from streamgc_adapters.payloads.readings import Readings, Rejected, check_records, tabulate
from streamgc_adapters.payloads.sender import Sender

_RELATIVE_BELOW = 2**28
_BASES = ("bn", "bt", "bv", "bs")


def matches(document: Any) -> bool:
    if type(document) is not list or not document or type(document[0]) is not dict:
        return False
    first = document[0]
    return isinstance(first.get("bn", first.get("n")), str) or "bt" in first or "bver" in first


def read(pack: Any, sender: Sender) -> Readings:
    if type(pack) is not list or not all(type(record) is dict for record in pack):
        raise Rejected("it is not a SenML pack, which is a list of objects")
    check_records(pack)
    return tabulate(_resolved(pack, sender.received or time.time()))


def _resolved(pack: list[dict[str, Any]], now: float) -> Iterator[tuple[float | None, str, float]]:
    timed = any(record.get("t") or record.get("bt") for record in pack)
    base: dict[str, Any] = {}
    for record in pack:
        base |= {label: record[label] for label in _BASES if label in record}
        if "v" in record:
            value = _number(base, "bv") + _number(record, "v")
        elif "vb" in record:
            value = _number(record, "vb")
        elif "s" in record:
            value = _number(base, "bs") + _number(record, "s")
        else:
            continue
        when = _number(base, "bt") + _number(record, "t")
        if not math.isfinite(when):
            raise Rejected("a SenML time is not finite")
        if when < _RELATIVE_BELOW:
            when += now
        yield when if timed else None, f"{base.get('bn', '')}{record.get('n', '')}", value


def _number(record: dict[str, Any], label: str) -> float:
    value = record.get(label, 0)
    if value is None:
        return math.nan
    if not isinstance(value, int | float):
        raise Rejected(f"a SenML '{label}' is not a number")
    return float(value)
