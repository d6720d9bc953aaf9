"""A data frame as a table, or as its trials: on the clock that a file's rows go through."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.align import Aligner
from streamgc.ingest.frames import Frame, columns_of, for_frames, left_out, open_frame
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.selection import places_named
from streamgc.ingest.tally import Tally
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.stacked import Stack, stacking_notes
from streamgc.tables.table import Table, gathered


def frame_tables(
    frame: Any, channels: Sequence[str] | None, rate: float | None, trial: str | None
) -> list[Table]:
    """One table, or one for each trial or unit."""
    columns, wanted = columns_of(frame), tuple(channels or ())
    # Where a frame has no index, new names for all its columns have always been taken as such.
    renames = (
        len(wanted) == len(columns)
        and not places_named(wanted, columns)
        and not hasattr(frame, "keys")
    )
    parts, recording = _read(frame, columns if renames else wanted, rate, trial)
    if recording.counted:
        parts = [replace(part, rate=None, times=None) for part in parts]
    if renames:
        parts = [replace(part, names=wanted) for part in parts]
    notes = [Diagnostic("reading", for_frames(note)) for note in dict.fromkeys(recording.notes)]
    if recording.ignored and not channels:
        message = (
            f"{left_out(recording.ignored)}. To use a column, name it in channels=; "
            "if one names stacked trials or units, give it as trial=."
        )
        notes.insert(0, Diagnostic("left_out", message, tuple(i.name for i in recording.ignored)))
    return [replace(part, rate=rate or part.rate, notes=(*notes, *part.notes)) for part in parts]


def _read(
    frame: Any, channels: Sequence[str], rate: float | None, trial: str | None
) -> tuple[list[Table], Frame]:
    """The tables, and the reading of the frame that they came from."""
    opened: list[Frame] = []

    @contextmanager
    def reopen(column: str | None) -> Iterator[Frame]:
        with open_frame(frame, [name for name in channels if name != column], column) as recording:
            opened.append(recording)
            yield recording

    def clock(hint: float | None) -> Aligner:
        options = ClockOptions(rate=None if opened[-1].counted else rate)
        return Aligner(options, Tally(quiet=True), rate_hint=hint)

    stack = Stack(reopen, clock)
    if trial not in (None, "none"):
        return stack.by_column(str(trial)), opened[-1]
    with reopen(trial) as whole:
        if trial is None and whole.trial:
            with suppress(InputError):  # The levels may only label single rows.
                return stack.by_column(whole.trial), opened[-1]
        if trial is None and (parts := stack.by_telling_name(whole)):
            return parts, opened[-1]
        opened.append(whole)
        sent = [(block, 0) for block in whole.blocks()]
    table = gathered(sent, clock(whole.rate))
    if not table.names:
        return [Table(np.empty((0, len(whole.channels))), whole.channels, None)], whole
    if trial is None and (parts := stack.by_clock(table, whole)):
        return parts, opened[-1]
    return [table if trial else table.noting(*stacking_notes(table, whole))], whole
