"""What every decoder gives: the numbers of one message, under the sender's own keys."""

import math
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamgc.ingest.block import numbered_names
from streamgc.limits import MAX_CHANNELS, MAX_NAME_LENGTH
from streamgc.stats.arrays import Floats

MAX_RECORDS = 2**16
"""Lines, objects or metrics in one message. Each costs Python work on the event loop."""
MAX_CELLS = 2**22
"""Times by channels in one message, which can be far more than the values it holds."""
MAX_NAMES = 8 * MAX_CHANNELS
"""More than a stream can have, because `channels` and `exclude` are applied later."""


class Rejected(Exception):
    """A message that gives no samples. `reason` becomes a metric label."""

    def __init__(self, detail: str, reason: str = "malformed") -> None:
        super().__init__(detail)
        self.reason = reason


class Identity(NamedTuple):
    """What a message says of its device. An `id` may instead be the message's own number."""

    device: str
    id: str = ""


@dataclass(slots=True)
class Readings:
    """A `Block` whose channels have no names yet.

    Attributes:
        keys: each column's path in the message. "" is a value that only its topic names.
        values: (samples, keys). Infinity means "reported as missing". So does NaN in a single row.
        one_of_many: this kind of device is deployed in numbers, all with the same keys.
        device: who measured, where the topic alone does not say.
        identity: who measured, among those that may share the topic.
    """

    keys: tuple[str, ...]
    values: Floats
    times: Floats | None = None
    rate: float | None = None
    sparse: bool = False
    one_of_many: bool = False
    device: str | None = None
    identity: Identity | None = None
    gap: bool = False
    on_change: bool = False


def check_width(width: int) -> None:
    if width > MAX_CHANNELS:
        raise Rejected(f"it has more than {MAX_CHANNELS} channels", "too_many_channels")


def check_name(name: Sized) -> None:
    if len(name) > MAX_NAME_LENGTH:
        raise Rejected(f"a name exceeds {MAX_NAME_LENGTH} characters", "name_too_long")


def check_records(records: Sized) -> None:
    if len(records) > MAX_RECORDS:
        raise Rejected(f"it has more than {MAX_RECORDS} records; send fewer at once", "too_large")


@lru_cache(maxsize=16)
def numbered(width: int) -> tuple[str, ...]:
    """The keys of columns that have none."""
    check_width(width)
    return tuple(numbered_names(width))


def tabulate(records: Iterable[tuple[float | None, str, float]]) -> Readings:
    """(time, key, value) records as one row for each time, oldest first.

    A key that comes again at the same time starts another row.
    """
    columns: dict[str, int] = {}
    repeats: dict[tuple[float, str], int] = {}
    rows: dict[tuple[float, int], dict[int, float]] = {}
    for time, key, value in records:
        check_name(key)
        when = math.inf if time is None else time
        repeat = repeats[when, key] = repeats.get((when, key), -1) + 1
        column = columns.setdefault(key, len(columns))
        rows.setdefault((when, repeat), {})[column] = value if value == value else math.inf
        check_width(len(columns))
    if not rows:
        raise Rejected("it holds no number", "no_numbers")
    if len(rows) * len(columns) > MAX_CELLS:
        raise Rejected("it has too many different times; send fewer at once", "too_large")
    order = sorted(rows)
    values = np.full((len(rows), len(columns)), np.nan)
    for row, place in zip(values, order, strict=True):
        row[list(rows[place])] = list(rows[place].values())
    times = np.array([math.nan if when == math.inf else when for when, _ in order])
    return Readings(
        tuple(columns),
        values,
        None if order[0][0] == math.inf else times,
        sparse=any(len(row) < len(columns) for row in rows.values()),
    )
