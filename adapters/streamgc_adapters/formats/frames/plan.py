"""What each column of a frame is: by its type, by the index, or as the reader of files judges."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamgc.errors import InputError, listed
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.selection import is_pattern, places_named
from streamgc.ingest.tally import Tally
from streamgc_adapters.cells.roles import COUNTER, plain_words
from streamgc_adapters.formats.delimited.layout import SERIES_NAME
from streamgc_adapters.formats.delimited.timing import Clock
from streamgc_adapters.formats.frames.columns import FrameColumn, TextColumn
from streamgc_adapters.formats.frames.index import read_index
from streamgc_adapters.formats.frames.lines import FrameLines, headings_of

_NAMES_SHOWN = 40
_FEW_ROWS = 32
_HEAD_ROWS = 4096
_KINDS = {"text": "text", "date": "dates", "duration": "durations"}


@dataclass
class FramePlan:
    """How a frame is read. Columns go by their places.

    Attributes:
        timed: the columns that hold the clock, and `clock`, how they are read, unless by type.
        counted: the clock only counts samples.
        trial: the columns asked for as the trials' names; `units`, the levels that could be.
        texts: how each column of text is read as numbers.
        lines: for a frame that is not read from its own arrays, the file that it would be.
    """

    names: tuple[str, ...] = ()
    channels: list[int] = field(default_factory=list)
    timed: list[int] = field(default_factory=list)
    clock: Clock | None = None
    counted: bool = False
    trial: list[int] = field(default_factory=list)
    units: tuple[str, ...] = ()
    texts: dict[int, TextColumn] = field(default_factory=dict)
    ignored: list[Ignored] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lines: FrameLines | None = None


def plan_frame(
    columns: list[FrameColumn], options: ReadOptions, tally: Tally, *, feed: bool
) -> FramePlan:
    """In a `feed`, the channels are named, and no cell of theirs is cause for a refusal."""
    index, plan = read_index(columns), FramePlan()
    # With one column of values, the levels name series, as in a long table.
    is_long = bool(index.units) and sum(not column.indexes for column in columns) == 1
    plan.units, plan.counted = () if is_long else index.units, index.counted
    plan.timed = [] if index.clock is None else [_place(columns, index.clock)]
    plan.trial = _trial_columns(columns, options.trial)
    hidden = {*index.others, *plan.units} - set(options.channels)
    shown = {
        at: as_numbers(column, at, plan, asked=column.name in options.channels)
        for at, column in enumerate(columns)
        if at not in plan.trial and not (column.indexes and column.name in hidden)
    }
    by_name = {column.name: at for at, column in shown.items()}
    asked = [by_name[name] for name in options.channels if name in by_name]
    is_picked = bool(asked) and len(asked) == len(options.channels)
    is_typed = plan.counted or all(columns[at].kind in {"date", "duration"} for at in plan.timed)
    if (
        is_picked
        and is_typed
        and {*asked, *plan.timed} == set(shown)
        and (feed or _is_filled(shown, asked))
    ):
        plan.channels = asked
    elif shown:
        is_wide = is_picked or plan.trial or plan.units
        layout = "wide" if is_wide else "long" if is_long and plan.timed else options.layout
        _ask_reader(plan, shown, options.model_copy(update={"layout": layout}), tally, feed)
    if plan.lines is None:
        _keep_numbers(plan, shown, named=options.channels, feed=feed)
        plan.names = tuple(columns[at].name for at in plan.channels)
    return plan


def _place(columns: list[FrameColumn], name: str, what: str = "column") -> int:
    names = [column.name for column in columns]
    if name not in names:
        choices = listed(filter(None, names), _NAMES_SHOWN)
        raise InputError(f"There is no {what} {name!r}. Choose from: {choices}.")
    return names.index(name)


def _trial_columns(columns: list[FrameColumn], asked: str | None) -> list[int]:
    if asked is None or asked == "none":
        return []
    is_one = any(column.name == asked for column in columns)
    return [_place(columns, name) for name in ([asked] if is_one else asked.split(","))]


def as_numbers(column: FrameColumn, at: int, plan: FramePlan, *, asked: bool) -> FrameColumn:
    """Text that holds numbers is read first, since each column may have its own decimal mark."""
    names_series = column.indexes or SERIES_NAME.fullmatch(plain_words(column.name))
    if column.kind != "text" or (names_series and not asked):
        return column
    if (text := TextColumn(column)).share <= 0.9:
        return column
    plan.texts[at] = text
    return text.read(column)[0]


def _ask_reader(
    plan: FramePlan, shown: dict[int, FrameColumn], options: ReadOptions, tally: Tally, feed: bool
) -> None:
    headings = headings_of(column.name for column in shown.values())
    places = dict(zip(headings, shown, strict=True))
    heading_of = {shown[at].name: heading for heading, at in places.items()}
    asked = tuple(heading_of.get(name, name) for name in options.channels)
    stated: dict[str, Any] = {
        "trial": "none" if plan.trial or plan.units else options.trial,
        "channels": asked if set(asked) <= set(places) else (),
    }
    for at in plan.timed:
        stated["time_column"] = heading_of[shown[at].name]
        if plan.counted or shown[at].kind == "duration":
            stated["time_unit"] = "s"
    renamed = [replace(shown[at], name=heading) for heading, at in places.items()]
    if all(map(_is_evident, renamed)):
        renamed = [replace(column, data=column.data[:_FEW_ROWS]) for column in renamed]
    try:
        lines = FrameLines(renamed, options.model_copy(update=stated), tally)
    except InputError:
        if any(column.kind == "number" and not column.indexes for column in renamed):
            raise
        chosen = [headings[at] for at in places_named(asked, headings)]
        plan.channels = [places[name] for name in chosen or places]
        plan.channels = [at for at in plan.channels if at not in plan.timed]
        return
    if asked and not stated["channels"]:  # They may be the series of a long table, or patterns.
        lines.close()
        for name in () if lines.layout.keys else options.channels:
            if not is_pattern(name):
                _place(list(shown.values()), name, "channel")
        lines = FrameLines(renamed, options.model_copy(update=stated | {"channels": asked}), tally)

    layout, clock = lines.layout, lines.layout.clock
    plan.timed = [places[headings[at]] for at in clock.columns] if clock else []
    plan.clock = None if plan.counted else clock
    used = {*plan.timed, *(places[headings[at]] for at in layout.keys)}
    used |= {at for at, column in shown.items() if column.indexes}
    plan.ignored = [
        replace(each, name=shown[places[each.name]].name) if each.name in places else each
        for each in lines.ignored
        if places.get(each.name) not in used
    ]
    plan.channels = [places[name] for name in lines.channels if name in places]
    is_wide = not layout.keys and len(plan.channels) == len(lines.channels)
    is_plain = clock is None or (
        clock.kind != "daily"
        and not (layout.sparse or layout.on_change or layout.events)
        and _is_filled(shown, plan.channels)
    )
    if is_wide and (is_plain or plan.trial or feed):
        plan.notes = [note for note in lines.notes if "newest row" not in note]
        lines.close()
        if clock is None:
            _follow_countdown(plan, shown)
        return
    lines.close()
    if any(np.iscomplexobj(column.data) for column in renamed):
        raise InputError("Complex columns must be in a wide frame, with a row for each sample.")
    whole = [replace(shown[at], name=heading) for heading, at in places.items()]
    plan.lines = lines = FrameLines(whole, lines.options, tally)
    plan.names = tuple(shown[places[n]].name if n in places else n for n in lines.channels)


def _is_evident(column: FrameColumn) -> bool:
    """Whether its name and a few rows tell all: it is a clock by its type, or a measurement."""
    if column.kind != "number":
        return column.kind != "text" and bool((np.diff(column.seconds()[:_HEAD_ROWS]) > 0).all())
    if not np.isfinite(column.data[:_HEAD_ROWS]).all():
        return False
    head = column.data[:_FEW_ROWS].real
    steps = np.diff(head)
    return bool((head % 1).any() and min((steps > 0).sum(), (steps < 0).sum()) > 3)


def _is_filled(shown: dict[int, FrameColumn], channels: list[int]) -> bool:
    """Whether each has a value in most rows. One that has not may be logged only on change."""
    return all(
        shown[at].kind != "number" or np.isnan(shown[at].data).mean() < 0.5 for at in channels
    )


def _follow_countdown(plan: FramePlan, shown: dict[int, FrameColumn]) -> None:
    """Without a clock, a counter that runs backwards shows that the newest row comes first."""
    counters = {each.name for each in plan.ignored if each.reason == COUNTER}
    for at, column in shown.items():
        if column.name in counters and column.kind == "number" and (np.diff(column.data) < 0).all():
            plan.timed, plan.counted = [at], True
            plan.ignored.remove(Ignored(column.name, COUNTER))
            return


def _keep_numbers(
    plan: FramePlan, shown: dict[int, FrameColumn], *, named: tuple[str, ...], feed: bool
) -> None:
    """Only numbers are channels. Other columns are left out, or refused if they were asked for."""
    for at in list(plan.channels):
        column = shown[at]
        asked = column.name in named
        if column.kind == "text" and (feed or TextColumn(column).share > 1 / 3):
            continue
        if column.kind != "number":
            what = f"{_KINDS[column.kind]}, not"
            if asked:
                raise InputError(f"Column {column.name!r} holds {what} real numbers. Leave it out.")
            plan.ignored.append(Ignored(column.name, f"{what} numbers"))
        if column.kind != "number" or (column.indexes and not asked):
            plan.channels.remove(at)
