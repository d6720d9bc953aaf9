"""What each column of a table is: a signal, the clock, a series' name, or none of these."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from unicodedata import normalize

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import unique_names
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.numbers import MARKS, decimal_mark
from streamgc_adapters.cells.roles import COUNTER, TIME
from streamgc_adapters.formats.delimited import timing
from streamgc_adapters.formats.delimited.columns import EMPTY, TEXT, Column, find_clock
from streamgc_adapters.formats.delimited.dialect import Table, split_cells, spread
from streamgc_adapters.formats.delimited.timing import Clock

AUXILIARY = "an auxiliary input, not an EXG channel"
SERIES = "names the series"

SERIES_NAME = re.compile(
    r"((sensor|device|entity|tag|channel|series|metric|node|station|signal|variable|parameter) ?)"
    r"(id|name)?|name|id|key|field|measurement|topic|item|location|host"
)
_VALUE = re.compile(r"value|val|state|reading|measurement|measured value|wert|messwert")
_NOT_SERIES = re.compile(r"units?|unit of measurement|uom|result|table|description")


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


def _find_keys(
    columns: list[Column], reasons: list[str | None], clock: Clock | None, stated: bool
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
    decimal = MARKS[options.decimal] if options.decimal else ""
    if not decimal:
        sample = [cell for row in spread(rows, 1 + 4000 // width) for cell in row]
        decimal, ambiguous = decimal_mark([c for c in sample if not parts_of(c)], table.separator)
        if ambiguous:
            taken, other = ("a decimal mark", "point") if decimal == "," else ("thousands", "comma")
            notes.append(
                f"The comma in '{ambiguous}' is ambiguous, and is read as {taken}. "
                f"If that is wrong, give --decimal {other}."
            )
    cells = list(zip_longest(*(row[:width] for row in rows), fillvalue=""))
    cells += [("",) * len(rows)] * (width - len(cells))
    missing = set(options.missing)
    columns = [Column(*each, decimal, missing) for each in zip(labels, cells, strict=True)]
    headed = bool(table.names)
    reasons = [column.reason(first=at == 0, headed=headed) for at, column in enumerate(columns)]
    if not headed:  # Without names, only a trailing separator shows a column to be no channel.
        reasons[:-1] = [None if reason == EMPTY else reason for reason in reasons[:-1]]
    _mark_auxiliary(table, names, reasons)

    clock = find_clock(columns, names, reasons, options)
    if clock is None and COUNTER in reasons and (options.layout == "long" or width == 3):
        counted = Clock((reasons.index(COUNTER),), "number")
        if options.layout == "long" or _find_keys(columns, reasons, counted, False):
            clock = counted
    if clock and options.date_order:
        clock = replace(clock, order=options.date_order)
    elif clock and clock.kind == "dated":
        clock = timing.choose_date_order(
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
