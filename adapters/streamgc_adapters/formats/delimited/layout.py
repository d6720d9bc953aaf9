"""What each column of a table is: a signal, the clock, a series' name, or none of these."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import zip_longest
from unicodedata import normalize

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import place_of, unique_names
from streamgc_adapters.cells.dates import LEAP_YEAR, parts_of
from streamgc_adapters.cells.numbers import MARKS, decimal_mark
from streamgc_adapters.cells.roles import COUNTER, MARKER, TIME, role_of, role_shown
from streamgc_adapters.formats.delimited import timing
from streamgc_adapters.formats.delimited.clock_search import (
    find_clock,
    is_named_clock,
    keeps_step,
    repeats_clock,
)
from streamgc_adapters.formats.delimited.columns import EMPTY, TEXT, Column
from streamgc_adapters.formats.delimited.devices import (
    AUXILIARY as AUXILIARY,
)  # Its released place.
from streamgc_adapters.formats.delimited.devices import mark_companions
from streamgc_adapters.formats.delimited.dialect import Table, spread
from streamgc_adapters.formats.delimited.preamble import implied_rate, lone_number, stated_rate
from streamgc_adapters.formats.delimited.series import (
    SERIES_NAME as SERIES_NAME,
)  # Its released place.
from streamgc_adapters.formats.delimited.series import VALUE, describes_series, find_keys
from streamgc_adapters.formats.delimited.splitting import is_skipped, is_word, split_cells
from streamgc_adapters.formats.delimited.timing import Clock
from streamgc_adapters.formats.delimited.unfilled import event_columns, mark_unused

SERIES = "names the series"
TRIAL = "names the trial"

_CHANGE_TIMES = {"last changed", "last updated"}  # Home Assistant's.
_TIME_NAME = re.compile(r"time|date|datum|zeit|stamp|fecha")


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
        on_change: whether they report only when they change.
        counts_down: whether, with no clock, a counter shows that the newest row comes first.
        began: the time of the first row, in a table that states only that and its rate.
        events: the columns whose cells, in a row with no values, show it to be no sample.
        metadata: how the lines above the header start, as they do again in joined files.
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
    on_change: bool = False
    counts_down: bool = False
    began: float | None = None
    events: tuple[int, ...] = ()
    metadata: tuple[str, ...] = ()


def find_layout(
    table: Table,
    options: ReadOptions,
    later: Callable[[], Iterable[str]],
    notes: list[str],
    rest: Callable[[], Iterable[str]] | None = None,
) -> Layout:
    """Work out the columns from the head.

    `later()` gives some lines from further down; `rest()`, if it can be had, every line there.
    """
    width = max(table.width, len(table.names))
    labels = [normalize("NFC", label.strip()) for label in table.names]
    labels += [""] * (width - len(labels))
    names, metadata = unique_names(labels), _metadata(table)

    def usable(rows: Iterable[list[str]]) -> list[list[str]]:
        # A header that comes again may start with another time.
        named = next((at for at, name in enumerate(table.names) if name and is_word(name)), width)
        heading = table.names[named : named + 1]
        whole = (row for row in rows if len(row) >= table.width and row[0].strip() not in metadata)
        return [row for row in whole if not heading or row[named : named + 1] != heading]

    @cache
    def later_rows() -> list[list[str]]:
        return usable(
            split_cells(line, table.separator) for line in later() if not is_skipped(line)
        )

    def columns_of(rows: list[list[str]]) -> list[Column]:
        cells = list(zip_longest(*(row[:width] for row in rows), fillvalue=""))
        cells += [("",) * len(rows)] * (width - len(cells))
        missing = set(options.missing)
        return [Column(*each, decimal, missing) for each in zip(labels, cells, strict=False)]

    rows = usable(table.rows) or table.rows[:1]
    decimal = MARKS[options.decimal] if options.decimal else _decimal(table, rows, notes)
    columns = columns_of(rows)
    headed = bool(table.names)
    reasons = [column.reason(first=at == 0, headed=headed) for at, column in enumerate(columns)]
    if not headed:  # Without names, only a trailing separator shows a column to be no channel.
        reasons[:-1] = [None if reason == EMPTY else reason for reason in reasons[:-1]]
    mark_companions(table, columns, reasons)
    if options.trial and (options.trial in names or options.trial != "none"):
        reasons[place_of(options.trial, names, "--trial")] = TRIAL

    clock = find_clock(columns, names, reasons, options)
    stated = stated_rate(table.preamble) or (None if clock else table.rate)
    if clock is None and COUNTER in reasons and (options.layout == "long" or width == 3):
        counted = Clock((reasons.index(COUNTER),), "number")
        if options.layout == "long" or find_keys(columns, reasons, counted, False, lambda: columns):
            clock = counted
    elif clock and clock.is_numeric and not options.time_unit:
        column = columns[clock.columns[0]]
        name = f"{names[clock.columns[0]]} {column.unit or ''}".strip()
        rate = stated or table.rate or implied_rate(table.preamble)
        clock = timing.checked_unit(clock, name, column.numbers(), rate, notes)
    if clock is None:
        stated = stated or implied_rate(table.preamble) or _frame_rate(table, columns, notes)
        for at, column in enumerate(columns if stated else ()):
            if is_named_clock(column) and keeps_step(column, np.arange(len(rows), dtype=float)):
                reasons[at] = reasons[at] or TIME
        notes += [] if stated or options.time_column else _lost_clock(columns, reasons)
    else:
        clock = _with_dates(clock, options, rows, later_rows, notes)
        for at in [*clock.columns, *repeats_clock(clock, columns, reasons)]:
            reasons[at] = TIME

    keys: tuple[int, ...] = ()
    if options.layout != "wide" and TRIAL not in reasons:
        keys = find_keys(
            columns,
            reasons,
            clock,
            options.layout == "long",
            lambda: columns_of(rows + more) if (more := _unseen(later_rows(), rows)) else columns,
            by_name=options.trial is not None,  # Its caller looks for trials among the others.
        )
    if options.layout is None and any(names[at] in options.channels for at in keys):
        keys = ()
    if options.layout == "long" and not (keys and clock):
        raise InputError("--layout long needs columns of times, of names and of values.")
    units = [column.unit for column in columns]
    for at, column in enumerate(columns if keys else ()):
        if at in keys:
            reasons[at] = SERIES
        elif VALUE.fullmatch(column.words):
            reasons[at], units[at] = None, None
        elif reasons[at] is None and describes_series(column, [columns[key] for key in keys]):
            reasons[at] = "describes the series"
        elif reasons[at] is None and role_of(column.label):  # Each series may count for itself.
            own = np.all([np.array(columns[key].cells) == columns[key].cells[0] for key in keys], 0)
            reasons[at] = role_shown(column.label, column.values[own])
    if rest:
        mark_unused(table, columns, reasons, clock, rest)
    events = event_columns(columns, reasons) if clock and not keys else ()
    for at in events:
        reasons[at] = MARKER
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
        rate=stated,
        on_change=bool(clock and columns[clock.columns[0]].words in _CHANGE_TIMES),
        counts_down=clock is None
        and any(
            reason == COUNTER and column.counts() and (np.diff(column.numbers()) < 0).all()
            for column, reason in zip(columns, reasons, strict=True)
        ),
        began=None if clock else table.began,
        events=events,
        metadata=tuple(sorted(metadata)),
    )


def _unseen(rows: list[list[str]], head: list[list[str]]) -> list[list[str]]:
    seen = set(map(tuple, head)) if rows else set()
    return [row for row in rows if tuple(row) not in seen]


def _decimal(table: Table, rows: list[list[str]], notes: list[str]) -> str:
    sample = [cell for row in spread(rows, 1 + 4000 // table.width) for cell in row]
    if "," not in "".join(sample) and not any(cell.count(".") > 1 for cell in sample):
        return "."
    decimal, ambiguous = decimal_mark([c for c in sample if not parts_of(c)], table.separator)
    if ambiguous:
        taken, other = ("a decimal mark", "point") if decimal == "," else ("thousands", "comma")
        notes.append(
            f"The comma in '{ambiguous}' is ambiguous, and is read as {taken}. "
            f"If that is wrong, give --decimal {other}."
        )
    return decimal


def _with_dates(
    clock: Clock,
    options: ReadOptions,
    rows: list[list[str]],
    later: Callable[[], list[list[str]]],
    notes: list[str],
) -> Clock:
    """The clock with its order of day and month."""
    if clock.kind == "yearless":
        notes.append(f"The dates have no year, so they are taken to start in {LEAP_YEAR}.")
    if options.date_order:
        return replace(clock, order=options.date_order)
    if clock.kind in {"dated", "yearless"}:
        return timing.choose_date_order(clock, rows, later, notes)
    return clock


def _frame_rate(table: Table, columns: list[Column], notes: list[str]) -> float | None:
    """Motion capture numbers its frames, and gives their rate on a line of its own."""
    rate = lone_number(table.preamble) if columns[0].words == "frame" else None
    if rate:
        notes.append(f"The {rate:g} above the header is taken for the rate. If not, give --rate.")
    return rate


def _lost_clock(columns: list[Column], reasons: list[str | None]) -> list[str]:
    """A note on the first column that is named as a clock, and could not be read as one."""
    for column, reason in zip(columns, reasons, strict=True):
        if not column.is_empty and (
            reason == TIME or (reason == TEXT and _TIME_NAME.search(column.words))
        ):
            example = next(filter(None, column.cells))[:40]
            return [
                f"The cells of {column.label or 'the time column'}, such as '{example}', are not "
                "read as a clock, so rows are taken in order and gaps go unseen. Give "
                "--time-column if they are numbers, or write them as 2024-03-25 10:00:00."
            ]
        if reason is None and role_of(column.label) == TIME:
            return [
                f"{column.label} rises and falls, so it is a channel and not the clock. "
                "If it is the clock, give --time-column."
            ]
    return []


def _metadata(table: Table) -> set[str]:
    """The words that start the lines above the header, unless words start the rows too."""
    lines = (line for line in table.preamble.split("\n")[-200:] if not is_skipped(line))
    leads = {split_cells(line, table.separator)[0].strip() for line in lines}
    leads = set(filter(is_word, leads - {*table.names[:1]}))
    rows = spread(table.rows, 40) if leads else []
    return set() if sum(is_word(row[0]) for row in rows) > len(rows) / 2 else leads
