"""What the cells of a column turn out to be."""

import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from streamgc.moved import moved_names
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.numbers import common_unit, read_number
from streamgc_adapters.cells.roles import (
    COUNTER,
    IDENTIFIER,
    TEMPERATURE_OR_TIME,
    TIME,
    is_orderly,
    plain_words,
    role_of,
    role_shown,
)
from streamgc_adapters.cells.times import epoch_scale
from streamgc_adapters.cells.words import SWITCHES, is_missing
from streamgc_adapters.formats.delimited.dialect import spread
from streamgc_adapters.formats.delimited.timing import are_packed_dates

__getattr__ = moved_names("streamgc_adapters.formats.delimited.clock_search", "find_clock")

TEXT = "text, not numbers"
EMPTY = "empty"

# Such a name marks a time or a counter only if the numbers under it run one way.
_MAYBE_TIME = re.compile(
    r"t|t s|s|secs?|ms|x (axis|value)|.*\b(time|timestamps?|date|ts)\b.*|.*(timestamp|time)"
)
_DATE_NAME = re.compile(r"\bdat(e|um)|date\b|yyyymm|ymd|\bm?jd\b|hhmm|stamp")
_MAYBE_COUNTER = re.compile(
    r"|[nik]|no|nr|num|number|step|tick|obs|line|point|iteration|year|day|.*\b(index|counter)"
)
_MAYBE_PACKETS = re.compile(
    r"|count|cnt|ctr|.*(index|counter)"
    r"|.*(seq|sequence|packet|package|pkt|pkg|frame|sample) ?(id|no|num|count|cnt)?"
)
# Such a name marks an id only over whole numbers.
_MAYBE_ID = re.compile(r".*\b(id|serial|code)|[put]id|station|site( no)?")
_CAMEL_ID = re.compile(r"[a-z]I[Dd]$")
_SHORTEST_CYCLE = 15
"""A packet counter has four bits at least."""


class Column:
    """A column of the head, and what its cells turn out to be."""

    def __init__(self, label: str, cells: Iterable[str], decimal: str, missing: set[str]) -> None:
        self.label, self.words = label, plain_words(label)
        self.cells = [cell.strip() for cell in cells]
        filled = [cell for cell in self.cells if cell and cell not in missing]
        sample = [cell for cell in spread(filled, 60) if not is_missing(cell)]
        self.is_empty = not sample
        spelt = [parts for cell in sample if (parts := parts_of(cell))]
        self.parts = frozenset().union(*spelt) if len(spelt) > len(sample) / 2 else frozenset()
        self.unit = None if self.parts else common_unit(sample, decimal)
        if self.unit:
            self.unit = common_unit(filled, decimal)
        self._decimal = decimal
        self.sample = self._read(sample)
        self.is_numeric = not self.parts and len(self.sample) > len(sample) / 3
        # Among other words, "open" and "close" are words too.
        switches = sum(cell.lower() in SWITCHES for cell in sample)
        self.is_numeric &= not switches == len(self.sample) < 0.7 * len(sample)
        if switches == len(self.sample) < 0.95 * len(sample):  # `ACTIVE`, `REST` and `SLEEP`.
            self.is_numeric &= len(set(self.sample)) > 1
        self.is_whole = self.is_numeric and not (self.sample % 1).any()

    def _read(self, cells: list[str]) -> Floats:
        numbers = np.array([read_number(cell, self._decimal, self.unit) for cell in cells], float)
        return numbers[np.abs(numbers) < 1e100]

    @cached_property
    def values(self) -> Floats:
        """A number or NaN for each cell."""
        try:
            if self._decimal == ".":
                return np.array(self.cells, dtype=float)
        except ValueError:
            pass
        return np.array([read_number(cell, self._decimal, self.unit) for cell in self.cells], float)

    @cached_property
    def _first(self) -> Floats:
        return self._read(self.cells[:400])

    def numbers(self) -> Floats:
        """The first numbers, in a row."""
        return self._first

    def is_packed(self) -> bool:
        """Whether the numbers are dates such as 20240325."""
        inner = self.sample[:-1] if len(self.sample) > 2 else self.sample  # It may end in a total.
        return self.is_whole and are_packed_dates(inner)

    def is_epoch(self) -> bool:
        """Whether the numbers have the size of epoch times."""
        numbers = self.sample
        return bool(self.is_numeric and epoch_scale(numbers) and np.ptp(numbers) < numbers[0] / 9)

    def runs_one_way(self) -> bool:
        steps = np.diff(self.numbers())
        up, down = (steps > 0).sum(), (steps < 0).sum()
        return bool(max(up, down) > 4 * min(up, down))

    def counts(self) -> bool:
        steps = np.diff(self.numbers())
        return len(steps) > 1 and max((steps == 1).mean(), (steps == -1).mean()) > 0.98

    def wraps(self) -> bool:
        """Whether the numbers count up and start over, as those of packets do."""
        numbers = self.numbers()
        if not self.is_whole or len(numbers) < 4 or np.ptp(numbers) < _SHORTEST_CYCLE:
            return False
        if (numbers[2:] == numbers[:-2]).mean() < 0.02:  # A packet may hold two samples.
            numbers = numbers[np.diff(numbers, prepend=np.nan) != 0]
        steps = np.diff(numbers)
        over = steps < -np.ptp(numbers) / 2
        return bool(
            max(((steps == step) | over).mean() for step in (1, 2)) > 0.95 > over.mean() * 4
        )

    def _is_id(self) -> bool:
        named = _MAYBE_ID.fullmatch(self.words) or _CAMEL_ID.search(self.label)
        if not (named and self.is_whole) or len(self.cells) < 3:
            return False
        if self.words == "id" or np.unique(self.sample[self.sample < 0]).size > 1:
            return is_orderly(self.numbers())  # It is also an idle time, and a motor's current.
        return len(set(self.cells)) == 1 or not re.search("code$|^[put]id$", self.words)

    def reason(self, *, first: bool, headed: bool) -> str | None:
        """Why this is not a signal, if it is not. `first`: it is the table's first column."""
        role = role_of(self.label)
        if self.is_numeric and role and not (role == TIME and self.is_packed()):
            role = role_shown(self.label, self.values)
        if self.parts or (role == TIME and self.words != "epoch"):
            return TIME
        if self.is_empty:
            return role or (None if self.label else EMPTY)
        if not self.is_numeric:
            return TEXT if role == IDENTIFIER else role or TEXT
        dated = _DATE_NAME.search(self.words)
        if self.is_packed() and (dated or (len(set(self.cells)) > 2 and self.runs_one_way())):
            return TIME
        if dated and self.words in {"jd", "mjd", "hhmm", "hhmmss", "yyyymm", "datenum"}:
            return TIME
        hinted = role == TIME or _MAYBE_TIME.fullmatch(self.words)
        is_epoch = (hinted or first or not self.label) and self.is_epoch()
        if is_epoch and (self.runs_one_way() or (hinted and len(self.cells) < 3)):
            return TIME
        if role:
            return COUNTER if role == TIME else role
        may_count = (self.label or first) and _MAYBE_COUNTER.fullmatch(self.words)
        # A feed is judged on its first row or two.
        starts = headed and first and len(self.cells) < 3 and self.cells[0] in {"0", "1"}
        if may_count and (starts or self.counts()):
            return COUNTER
        if (self.label or first) and _MAYBE_PACKETS.fullmatch(self.words) and self.wraps():
            return COUNTER
        if self._is_id():
            return IDENTIFIER
        stamped = first and TEMPERATURE_OR_TIME.fullmatch(self.label) and len(set(self.cells)) > 5
        if stamped or (self.label == "t" and (first or len(self.cells) > 5)):
            return TIME if (np.diff(self.numbers()) >= 0).all() else None
        if (hinted or (first and not self.label)) and len(numbers := self.numbers()) > 5:
            steps = np.diff(numbers)
            usual = np.median(steps)
            if usual and np.isclose(steps, usual, rtol=0.3, atol=0).mean() > 0.98:
                return COUNTER if self.counts() else TIME
        return None
