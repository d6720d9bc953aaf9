"""What the cells of a column turn out to be, and which columns hold the clock."""

import re
from collections.abc import Iterable

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import place_of
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.numbers import common_unit, read_number
from streamgc_adapters.cells.roles import COUNTER, TIME, plain_words, role_of
from streamgc_adapters.cells.words import is_missing
from streamgc_adapters.formats.delimited import timing
from streamgc_adapters.formats.delimited.dialect import spread
from streamgc_adapters.formats.delimited.timing import Clock

TEXT = "text, not numbers"
EMPTY = "empty"

# Such a name marks a time or a counter only if the numbers under it run one way.
_MAYBE_TIME = re.compile(
    r"t|s|secs?|ms|x (axis|value)|.*\b(time|timestamps?|date|ts)\b.*|.*(timestamp|time)"
)
_MAYBE_COUNTER = re.compile(
    r"|[nik]|no|nr|num|number|step|tick|obs|line|point|iteration|year|day|.*\b(index|counter)"
)
_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second")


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

    def _read(self, cells: list[str]) -> Floats:
        numbers = np.array([read_number(cell, self._decimal, self.unit) for cell in cells], float)
        return numbers[np.abs(numbers) < 1e100]

    def numbers(self) -> Floats:
        """The first numbers, in a row."""
        return self._read(self.cells[:400])

    def runs_one_way(self) -> bool:
        steps = np.diff(self.numbers())
        up, down = (steps > 0).sum(), (steps < 0).sum()
        return bool(max(up, down) > 4 * min(up, down))

    def counts(self) -> bool:
        steps = np.diff(self.numbers())
        return len(steps) > 1 and max((steps == 1).mean(), (steps == -1).mean()) > 0.98

    def reason(self, *, first: bool, headed: bool) -> str | None:
        """Why this is not a signal, if it is not. `first`: it is the table's first column."""
        role = role_of(self.label)
        if self.parts or (role == TIME and self.words != "epoch"):
            return TIME
        if self.is_empty:
            return role or (None if self.label else EMPTY)
        if not self.is_numeric:
            return role or TEXT
        hinted = role == TIME or _MAYBE_TIME.fullmatch(self.words)
        if (hinted or first or not self.label) and len(self.sample):
            is_epoch = timing.epoch_scale(self.sample) and np.ptp(self.sample) < self.sample[0] / 9
            if is_epoch and (self.runs_one_way() or (hinted and len(self.cells) < 3)):
                return TIME
        if role:
            measured = (self.sample % 1 != 0).any() and len(set(self.sample)) > 10
            return None if measured and role != COUNTER else COUNTER if role == TIME else role
        may_count = (self.label or first) and _MAYBE_COUNTER.fullmatch(self.words)
        # A feed is judged on its first row or two.
        starts = headed and first and len(self.cells) < 3 and self.cells[0] in {"0", "1"}
        if may_count and (starts or self.counts()):
            return COUNTER
        if self.label == "t" and (first or len(self.cells) > 5):
            return TIME if (np.diff(self.numbers()) >= 0).all() else None
        if (hinted or (first and not self.label)) and len(numbers := self.numbers()) > 5:
            steps = np.diff(numbers)
            steady = steps[0] != 0 and np.isclose(steps, np.median(steps), rtol=0.3, atol=0)
            if np.mean(steady) > 0.98:
                return COUNTER if self.counts() else TIME
        return None


def find_clock(
    columns: list[Column], names: list[str], reasons: list[str | None], options: ReadOptions
) -> Clock | None:
    """The clock among the columns whose reason is `TIME`, or in the one that the options name."""
    stated = options.time_column
    if stated is not None and stated not in names and stated.lower() == "none":
        return None
    words = [column.words for column in columns]
    timed = [at for at, reason in enumerate(reasons) if reason == TIME and not columns[at].is_empty]
    if stated is not None:
        timed = [place_of(name, names, "--time-column") for name in stated.split(",")[:2]]
    elif not timed and set(_DATE_FIELDS[:3]) <= set(words):
        count = next((n for n, word in enumerate(_DATE_FIELDS) if word not in words), 6)
        return Clock(tuple(map(words.index, _DATE_FIELDS[:count])), "fields")
    dates = [at for at in timed if "year" in columns[at].parts]
    # A time of day written 18.00.00 looks like a date; its name and its neighbour tell.
    hours = [
        at
        for at in timed
        if ("minute" in columns[at].parts and at not in dates)
        or (
            (re.fullmatch(r"\d\d?\.\d\d\.\d\d", columns[at].cells[0]) and set(dates) - {at})
            and not re.search("dat|fecha", words[at])
        )
    ]
    dates = [at for at in dates if at not in hours]
    full = [at for at in dates if "hour" in columns[at].parts and len(set(columns[at].cells)) > 1]
    if dates and hours and not full:
        return Clock((dates[0], hours[0]), "dated")
    numeric = [at for at in timed if columns[at].is_numeric and len(columns[at].numbers())]
    if stated is None:
        numeric = [
            at for at in numeric if columns[at].runs_one_way() or len(set(columns[at].cells)) < 3
        ]
    usable = sorted([*dates, *numeric]) + hours
    if not usable:
        if stated is not None:
            raise InputError(f"--time-column names '{stated}', whose cells are not times.")
        return None
    # The finest clock: a query's _start and _stop never change, and a date changes once a day.
    best = max(usable, key=lambda at: (names[at] == "_time", at not in hours, _ticks(columns[at])))
    if best in numeric:
        column = columns[best]
        name = f"{names[best]} {column.unit or ''}"
        return timing.numeric_clock(best, name, column.numbers(), options.time_unit)
    return Clock((best,), "dated" if best in dates else "daily")


def _ticks(column: Column) -> int:
    return len(set(column.cells)).bit_length()
