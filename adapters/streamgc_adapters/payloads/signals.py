"""Leaves out the fields that a table would leave out as columns: counters, clocks and labels."""

import re
from functools import lru_cache
from typing import Any

from streamgc_adapters.cells.roles import TIME, role_of
from streamgc_adapters.payloads.sender import Sender

_BOOKKEEPING = re.compile(r"id|seq\w*|millis|ts|time_?stamp", re.IGNORECASE)


def role_of_path(path: str) -> str | None:
    """Deeper in a message fewer names are sure: `uv.index` and `pump.status` are signals."""
    last = path.rpartition(".")[2]
    if last == "minute_ts":  # In the status of a Shelly switch.
        return TIME
    return role_of(path) or (role_of(last) if _BOOKKEEPING.fullmatch(last) else None)


@lru_cache(maxsize=256)
def roles_among(paths: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    return tuple((path, role) for path in paths if (role := role_of_path(path)))


def keep_signals(fields: dict[str, Any], sender: Sender) -> None:
    """Remove the fields that are no signals, unless the options ask for them."""
    alone = len(fields) == 1
    for path, role in () if sender.options.fields else roles_among(tuple(fields)):
        value = fields[path]
        fractional = type(value) is float and value % 1 > 0
        measured = role != TIME and (fractional or path in sender.known)
        if not (measured or (alone and role != TIME) or sender.asks_for(path)):
            del fields[path]
            sender.remarks.leave_out(path, role)
