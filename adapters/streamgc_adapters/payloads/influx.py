"""InfluxDB line protocol: `env,room=lab temp=21.4,count=3i 1735787045000000000`.

A key is the measurement, its tag values in the order of their names, and the field: `env.lab.temp`.
"""

import re

from streamgc_adapters.cells.roles import COUNTER
from streamgc_adapters.payloads.readings import (
    Readings,
    Rejected,
    check_name,
    check_width,
    tabulate,
)
from streamgc_adapters.payloads.sender import Sender
from streamgc_adapters.payloads.signals import role_of_path

Record = tuple[float | None, str, float]

# Possessive quantifiers keep matching linear in the length of the line.
_WORD = r"(?:[^\\ ,=]++|\\.)++"
_MEASUREMENT = r"(?:[^\\ ,]++|\\.)++"
_VALUE = r'"(?:[^\\"]++|\\.)*+"|[^ ,"]++'
_SERIES = rf"({_MEASUREMENT})((?:,{_WORD}={_MEASUREMENT})*+) ++"
_START = re.compile(rf"{_SERIES}{_WORD}=")
_LINE = re.compile(rf"{_SERIES}({_WORD}=(?:{_VALUE})(?:,{_WORD}=(?:{_VALUE}))*+)(?: ++(-?\d++))?")
_TAG = re.compile(rf",({_WORD})=({_MEASUREMENT})")
_FIELD = re.compile(rf"({_WORD})=({_VALUE})")
_ESCAPE = re.compile(r"\\([ ,=\\])")
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}


def matches(line: str) -> bool:
    return "=" in line and _START.match(line) is not None


def records(line: str, sender: Sender) -> list[Record]:
    check_width(line.count("=") // 4)
    if (match := _LINE.fullmatch(line)) is None:
        raise Rejected("it is not valid line protocol")
    measurement, tags, fields, stamp = match.groups()
    series = ".".join([measurement, *(value for _, value in sorted(_TAG.findall(tags)))])
    check_name(series)
    time = None if stamp is None else sender.seconds(stamp)
    found = []
    for field, text in _FIELD.findall(fields):
        if text.startswith('"') or not _is_signal(field, text, sender):
            continue
        value = _BOOLEANS.get(text.lower())
        if value is None:
            try:
                value = float(text[:-1] if text[-1] in "iu" else text)
            except ValueError:
                value = sender.cell(text, field)
        if value is None:
            raise Rejected(f"its field '{field}' is not a number")
        key = series if field == "value" else f"{series}.{field}"
        found.append((time, _ESCAPE.sub(r"\1", key) if "\\" in key else key, value))
    return found


def _is_signal(field: str, text: str, sender: Sender) -> bool:
    role = role_of_path(f"measurement.{field}")
    named = (*sender.options.channels, getattr(sender.options, "counter", None) or "")
    if role == COUNTER and re.search(r"\.\d*[1-9]", text):
        sender.numeric.add(field)
    if role is None or field in sender.numeric or any(name.endswith(f".{field}") for name in named):
        return True
    sender.remarks.leave_out(field, role)
    return False


def read(found: list[Record], sender: Sender) -> Readings:
    readings = tabulate(found)
    sender.admit("line protocol")
    return readings
