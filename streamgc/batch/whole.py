"""A whole recording as one table, read through the pipeline's own clock and filters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from streamgc.batch.epochs import cut_around
from streamgc.batch.playback import Playback, need_two_channels
from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.discovery import open_recording
from streamgc.ingest.recording import Recording
from streamgc.ingest.tally import Tally
from streamgc.pipeline.preparation import Preparation
from streamgc.storage.recording import End
from streamgc.tables.filtering import filtered
from streamgc.tables.overlaps import without_overlaps
from streamgc.tables.parted import by_gaps
from streamgc.tables.stacked import Stack, stacking_notes
from streamgc.tables.table import Table, gathered
from streamgc.tables.trials import joined_trials


@dataclass(frozen=True)
class Whole:
    """All that a recording holds.

    Attributes:
        table: what `analyze` and `find_links` take. A large one lies in a temporary file.
        gaps: how many gaps there are, apart from those between trials.
    """

    table: Table
    gaps: int
    tally: Tally

    @property
    def samples(self) -> int:
        return self.table.samples

    @property
    def time(self) -> float | None:
        """The data's own time at the last sample, if it has one."""
        times = self.table.times
        return None if times is None or not np.isfinite(times[-1]) else float(times[-1])


def read_whole(playback: Playback) -> Whole:
    """Take every step of a playback, and join its trials, if it has any."""
    parts, tally = read_parts(playback)
    gaps, options = sum(part.gaps for part in parts), playback.trials
    if options.around:
        parts = cut_around(one_series(parts), playback.annotations, options)
    elif len(parts) == 1:
        return Whole(parts[0], gaps, tally)
    return Whole(joined_trials(parts, keep_evoked=options.keep_evoked), gaps, tally)


def one_series(parts: list[Table]) -> Table:
    if len(parts) > 1:
        raise InputError("The recording holds trials already, so --around cannot cut it.")
    return parts[0]


def read_parts(playback: Playback) -> tuple[list[Table], Tally]:
    """The recording as one table, or as one for each trial or unit; and what was lost."""
    origin, tally = playback.origin, Tally(playback.stream)
    if isinstance(origin, Recording):
        need_two_channels(origin)
    # An automatic order is left to the fit, which sees all the data.
    settings = playback.settings.model_copy(update={"order": 1})
    unfiltered = settings.model_copy(update={"filter": ()})

    def clock(rate: float | None, options: StreamSettings, counts: Tally = tally) -> Preparation:
        return Preparation(playback.stream, options, counts, rate, playback.sources)

    def as_trials(parts: list[Table]) -> tuple[list[Table], Tally]:
        """Trials are filtered one by one, once no two share samples."""
        parts = without_overlaps(parts)
        return filtered(parts, settings.filter, lenient=True) if settings.filter else parts, tally

    def sent() -> Iterator[tuple[Block, int]]:
        for step in playback.steps:
            if isinstance(step, tuple):
                yield step[1], step[0]
            elif isinstance(step, End):
                tally.resume(rejected=step.rejected, dropped=step.dropped)

    latest: list[Recording] = []

    @contextmanager
    def reopen(column: str) -> Iterator[Recording]:
        assert isinstance(origin, Recording)
        asked = column == settings.trial
        options = settings.model_copy(update={"trial": column})
        with (
            origin
            if asked
            else open_recording(origin.path, options, Tally(quiet=True)) as recording
        ):
            if recording.channels[-1] != column:
                raise InputError(f"{origin.path} has no column '{column}' to name its trials.")
            latest[:] = [recording]
            yield recording

    def found(parts: list[Table]) -> tuple[list[Table], Tally]:
        (recording,) = latest
        tally.resume(rejected=recording.tally.rejected, dropped=recording.tally.dropped)
        origin.notes[:] = recording.notes
        return as_trials(parts)

    stack = Stack(reopen, lambda rate: clock(rate, unfiltered))
    searched = settings.trial is None and not playback.trials.around
    if isinstance(origin, Recording):
        if settings.trial not in (None, "none"):
            return found(stack.by_column(str(settings.trial)))
        if searched and origin.trial:
            return found(stack.by_column(origin.trial))
        if searched and origin.path.is_file() and (parts := stack.by_telling_name(origin)):
            return found(parts)
    table = gathered(sent(), clock(playback.rate, settings), spill=True)
    if not table.names:
        raise InputError(
            f"{playback.stream} has no samples. 'streamgc inspect' shows how it is read."
        )
    if not searched:
        return [table], tally
    if not isinstance(origin, Recording):
        return by_gaps(table), tally

    def parted(whole: Table) -> list[Table]:
        parts = stack.by_clock(whole, origin) if origin.path.is_file() else None
        return parts or by_gaps(whole.noting(*stacking_notes(whole, origin)))

    if len(parts := parted(table)) == 1 or not origin.path.is_file():
        return parts, tally
    if settings.filter:  # They ran across the trials, before those were known.
        quiet = Tally(quiet=True)
        with open_recording(origin.path, settings, quiet) as again:
            blocks = ((block, 0) for block in again.blocks())
            parts = parted(gathered(blocks, clock(playback.rate, unfiltered, quiet), spill=True))
    return as_trials(parts)
