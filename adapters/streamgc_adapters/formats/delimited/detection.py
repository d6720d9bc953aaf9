"""From the first lines of a text to the reader for it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.delimited.changes import logs_changes, rows_are_changes
from streamgc_adapters.formats.delimited.dialect import NoTableError, Table, find_table
from streamgc_adapters.formats.delimited.layout import TRIAL, Layout, find_layout
from streamgc_adapters.formats.delimited.lines import refuse_binary
from streamgc_adapters.formats.delimited.messages import MessageReader, message_format
from streamgc_adapters.formats.delimited.preamble import Description
from streamgc_adapters.formats.delimited.reader import Reader, readings_in, times_of
from streamgc_adapters.formats.delimited.slower import SlowerColumns
from streamgc_adapters.formats.delimited.tables import LongReader, TableReader, WideReader
from streamgc_adapters.formats.delimited.timing import is_regular

HEAD_LINES = 4096
HEAD_CHARACTERS = 2**20


@dataclass(frozen=True, slots=True)
class Detected:
    """A reader, the line at which to start it, and what it will make of the head."""

    reader: Reader
    start: int = 0
    preview: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    slower: SlowerColumns | None = None


def head_length(lines: list[str]) -> int | None:
    """How many of the lines detection looks at; None while there is room for more."""
    sizes = enumerate(accumulate(map(len, lines[:HEAD_LINES])), 1)
    full = (n for n, size in sizes if n == HEAD_LINES or (size > HEAD_CHARACTERS and n > 8))
    return next(full, None)


def _table_reader(layout: Layout, options: ReadOptions, tally: Tally, live: bool) -> Reader:
    return (LongReader if layout.keys else WideReader)(layout, options, tally, live=live)


def restore_reader(
    saved: dict[str, Any], options: ReadOptions, tally: Tally, *, live: bool
) -> Reader:
    """The reader that `Reader.get_state` describes."""
    if "layout" in saved:
        reader = _table_reader(msgspec.convert(saved["layout"], Layout), options, tally, live)
    else:
        reader = MessageReader(saved["format"], options, tally, live=live)
    reader.set_state(saved)
    return reader


def _continues(previous: Reader | None, table: Table) -> bool:
    """Whether a table carries on the one before a rotation, with the same header or none."""
    if not isinstance(previous, TableReader):
        return False
    layout = previous.layout
    same = [name for name in layout.header if name] == [name for name in table.names if name]
    alike = (table.separator, table.width) == (layout.separator, layout.width)
    return alike and (same or not table.names)


def _takes_turns(preview: list[Any]) -> bool:
    """Whether the channels of a wide table mostly report in different rows."""
    if not preview or preview[0].times is None:
        return False
    present = np.isfinite(np.concatenate([block.values for block in preview]))
    present = present[:, present.sum(axis=0) > 2]
    followed = (present[1:] & present[:-1]).sum(axis=0) / present.sum(axis=0)
    return bool(
        present.shape[1] > 1 and (followed < 0.6).mean() >= 0.5 and present.all(axis=1).mean() < 0.4
    )


def detect(
    head: list[str],
    options: ReadOptions,
    tally: Tally,
    *,
    live: bool = False,
    paced: bool = False,
    later: Callable[[], Iterable[str]] = tuple,
    previous: Reader | None = None,
    rest: Callable[[], Iterable[str]] | None = None,
    beside: Description | None = None,
) -> Detected:
    """Work out how to read a text that begins with `head`.

    Args:
        live: the text is a feed, not a recording.
        paced: its lines arrive as they are measured.
        later: gives some lines from further down, for what the head leaves open.
        previous: the reader of the file that this one replaces, to be kept if it fits.
        rest: gives every line after the head, for columns that are empty in it.
        beside: what another file says of this one.
    """
    quiet = Tally(quiet=True)
    stated = getattr(options, "payload", "auto")
    is_table = stated == "csv" or options.separator or options.header is not None
    name = None if is_table else message_format(head) or (None if stated == "auto" else stated)
    if name:
        if previous and previous.format == name:
            return Detected(previous)
        reader = MessageReader(name, options, tally, live=live)
        reader.survey(head, paced=paced, later=later)
        if not reader.series():
            raise NoTableError(
                f"The first lines look like messages ({name}), but none holds a number. "
                "Each line must be one whole message."
            )
        scout = restore_reader(reader.get_state(), options, quiet, live=True)
        return Detected(reader, 0, scout.read(head))
    refuse_binary("\n".join(head))
    if head[0].strip() in {"{", "["}:
        raise InputError("This is one JSON document. Write it as JSON Lines: an object a line.")
    table = find_table(head, options, beside)
    if previous and _continues(previous, table):
        return Detected(previous, table.start)
    notes = list(table.notes)
    layout = find_layout(table, options, later, notes, rest)
    if None not in layout.reasons and (layout.keys or not options.channels):
        left = ", ".join(
            f"{n[:40]} ({why})" for n, why in zip(layout.names[:6], layout.reasons, strict=False)
        )
        raise NoTableError(
            f"No column is a signal: {left}. Name the columns to use with --channels; "
            "if cells are divided unusually, give --separator."
        )
    preview = _table_reader(layout, options, quiet, live).read(head[table.start :])
    slower = None
    if not layout.keys and TRIAL not in layout.reasons and preview and layout.clock:
        times, values = times_of(preview), np.vstack([block.values for block in preview])
        in_turns = _takes_turns(preview)
        if in_turns and not live and is_regular(times) and np.isfinite(values).mean(0).max() > 0.9:
            slower = SlowerColumns(times, values)  # The rows are the samples of that channel.
        elif in_turns:
            changes = logs_changes(np.concatenate([readings_in(block) for block in preview]))
            layout = replace(layout, sparse=True, rate=None, on_change=layout.on_change or changes)
        elif rows_are_changes(times, values):
            layout = replace(layout, sparse=True, rate=None, on_change=True)
    return Detected(
        _table_reader(layout, options, tally, live), table.start, preview, notes, slower
    )
