"""What each column of a table is: a signal, the clock, a series' name, or none of these."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from unicodedata import normalize

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import (
    COUNTER,
    TIME,
    place_of,
    plain_words,
    role_of,
    unique_names,
)
from streamgc.stats.arrays import Floats
from streamgc_adapters.formats.delimited import timing
from streamgc_adapters.formats.delimited.dates import parts_of
from streamgc_adapters.formats.delimited.dialect import Table, split_cells, spread
from streamgc_adapters.formats.delimited.numbers import (
    common_unit,
    decimal_mark,
    is_missing,
    read_number,
)
from streamgc_adapters.formats.delimited.timing import Clock

TEXT = "text, not numbers"
EMPTY = "empty"
AUXILIARY = "an auxiliary input, not an EXG channel"
SERIES = "names the series"

# Such a name marks a time or a counter only if the numbers under it run one way.
_MAYBE_TIME = re.compile(r"t|s|secs?|ms|.*\b(time|timestamps?|date|ts)\b.*|.*(timestamp|time)")
_MAYBE_COUNTER = re.compile(
    r"|[nik]|no|nr|num|number|step|tick|obs|line|point|iteration|year|day|.*\b(index|counter)"
)
SERIES_NAME = re.compile(
    r"((sensor|device|entity|tag|channel|series|metric|node|station|signal|variable|parameter) ?)"
    r"(id|name)?|name|id|key|field|measurement|topic|item|location|host"
)
_VALUE = re.compile(r"value|val|state|reading|measurement|measured value|wert|messwert")
_NOT_SERIES = re.compile(r"units?|unit of measurement|uom|result|table|description")
_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True, slots=True)
class Layout:
    """All that is needed to read a table's rows. It is saved with a followed file's position.

    Attributes:
        header: each column's name as written; empty if the table has no header.
        names: each column's unique name.
        reasons: why each column is not a signal; None for one that is.
        units: the unit that each column is read in; None if it has shown no value.
        width: the usual number of cells in a row.
        keys: in a long table, the columns that name a row's series.
        rate: the rate that the preamble states.
        sparse: whether the channels report at their own times.
    """

    separator: str
    decimal: str
    header: tuple[str, ...]
    names: tuple[str, ...]
    reasons: tuple[str | None, ...]
    units: tuple[str | None, ...]
    width: int
    clock: Clock | None
    keys: tuple[int, ...]
    rate: float | None
    sparse: bool = False


class _Column:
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
        if self.label == "t" and first and len(self.cells) < 6:
            return TIME if (np.diff(self.numbers()) > 0).all() else None
        if (hinted or (first and not self.label)) and len(numbers := self.numbers()) > 5:
            steps = np.diff(numbers)
            steady = steps[0] != 0 and np.isclose(steps, np.median(steps), rtol=0.3, atol=0)
            if np.mean(steady) > 0.98 or (self.label == "t" and (steps > 0).all()):
                return COUNTER if self.counts() else TIME
        return None


def _find_clock(
    columns: list[_Column], names: list[str], reasons: list[str | None], options: ReadOptions
) -> Clock | None:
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
        if ("hour" in columns[at].parts and at not in dates)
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


def _ticks(column: _Column) -> int:
    return len(set(column.cells)).bit_length()


def _find_keys(
    columns: list[_Column], reasons: list[str | None], clock: Clock | None, stated: bool
) -> tuple[int, ...]:
    """The columns that name the series of a long table; none if it is wide."""
    named = [
        at
        for at, column in enumerate(columns)
        if SERIES_NAME.fullmatch(column.words)
        and not column.is_empty
        and not (column.is_numeric and ((column.sample % 1 != 0).any() or column.counts()))
    ]
    texts = [
        at
        for at, reason in enumerate(reasons)
        if reason == TEXT
        and not _NOT_SERIES.fullmatch(columns[at].words)
        and not _VALUE.fullmatch(columns[at].words)
    ]
    signals = [
        at
        for at, reason in enumerate(reasons)
        if reason is None and at not in named and not _NOT_SERIES.fullmatch(columns[at].words)
    ]
    keys = sorted({*named, *texts})
    if stated or not keys or clock is None:
        return tuple(keys) if stated else ()
    valued = [column for column in columns if _VALUE.fullmatch(column.words)]
    if (valued and named and len(signals) <= 1) or (texts and len(signals) == 1):
        return tuple(keys)
    if "_field" in (column.label for column in columns):
        return tuple(keys)
    # Several values a row: long only if a named series takes turns with others.
    keys = [at for at in named if at in texts or "id" in columns[at].words]
    series = list(zip(*(columns[at].cells for at in keys), strict=True))
    turns = sum(a != b for a, b in pairwise(series))
    if signals and turns > len(series) / 2 and len(set(series)) <= len(series) / 4:
        return tuple(keys)
    return ()


def _mark_auxiliary(table: Table, names: list[str], reasons: list[str | None]) -> None:
    """OpenBCI boards write their accelerometer and spare pins beside the electrodes."""
    electrodes = {at for at, name in enumerate(names) if name.startswith("EXG Channel")}
    count = re.search(r"OpenBCI.*Number of channels = (\d{1,3})", table.preamble, re.DOTALL)
    if count and not electrodes:
        electrodes = set(range(1, 1 + int(count[1])))
        reasons[0] = COUNTER
    for at, reason in enumerate(reasons):
        if electrodes and reason is None and at not in electrodes:
            reasons[at] = AUXILIARY


def find_layout(
    table: Table, options: ReadOptions, later: Callable[[], Iterable[str]], notes: list[str]
) -> Layout:
    """Work out the columns from the head. `later()` gives some lines from further down."""
    width = max(table.width, len(table.names))
    labels = [normalize("NFC", label.strip()) for label in table.names]
    labels += [""] * (width - len(labels))
    names = unique_names(labels)
    rows = [row for row in table.rows if len(row) >= table.width and row != table.names]
    rows = rows or table.rows[:1]
    decimal = {"point": ".", "comma": ",", None: ""}[options.decimal]
    if not decimal:
        sample = [cell for row in spread(rows, 1 + 4000 // width) for cell in row]
        decimal, doubt = decimal_mark([c for c in sample if not parts_of(c)], table.separator)
        if doubt:
            taken, other = ("a decimal mark", "point") if decimal == "," else ("thousands", "comma")
            notes.append(
                f"The comma in '{doubt}' is ambiguous, and is read as {taken}. "
                f"If that is wrong, give --decimal {other}."
            )
    cells = list(zip_longest(*(row[:width] for row in rows), fillvalue=""))
    cells += [("",) * len(rows)] * (width - len(cells))
    missing = set(options.missing)
    columns = [_Column(*each, decimal, missing) for each in zip(labels, cells, strict=True)]
    headed = bool(table.names)
    reasons = [column.reason(first=at == 0, headed=headed) for at, column in enumerate(columns)]
    if not headed:  # Without names, only a trailing separator shows a column to be no channel.
        reasons[:-1] = [None if reason == EMPTY else reason for reason in reasons[:-1]]
    _mark_auxiliary(table, names, reasons)

    clock = _find_clock(columns, names, reasons, options)
    if clock is None and COUNTER in reasons and (options.layout == "long" or width == 3):
        counted = Clock((reasons.index(COUNTER),), "number")
        if options.layout == "long" or _find_keys(columns, reasons, counted, False):
            clock = counted
    if clock and options.date_order:
        clock = replace(clock, order=options.date_order)
    elif clock and clock.kind == "dated":
        clock = timing.settle_date_order(
            clock, rows, lambda: (split_cells(line, table.separator) for line in later()), notes
        )
    if clock and clock.kind == "serial":
        notes.append(
            f"{names[clock.columns[0]]} is read as a spreadsheet's dates. "
            "If it counts seconds, give --time-unit s."
        )
    for at in clock.columns if clock else ():
        reasons[at] = TIME

    keys: tuple[int, ...] = ()
    if options.layout != "wide":
        keys = _find_keys(columns, reasons, clock, options.layout == "long")
    if options.layout == "long" and not (keys and clock):
        raise InputError("--layout long needs columns of times, of names and of values.")
    units = [column.unit for column in columns]
    for at, column in enumerate(columns if keys else ()):
        if at in keys:
            reasons[at] = SERIES
        elif _VALUE.fullmatch(column.words):
            reasons[at], units[at] = None, None
        elif reasons[at] is None and _NOT_SERIES.fullmatch(column.words):
            reasons[at] = "describes the series"
    return Layout(
        separator=table.separator,
        decimal=decimal,
        header=tuple(labels) if table.names else (),
        names=tuple(names),
        reasons=tuple(reasons),
        units=tuple(units),
        width=table.width,
        clock=clock,
        keys=keys,
        rate=timing.stated_rate(table.preamble),
    )
