"""A whole recording as one table, read through the pipeline's own clock and filters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamgc.batch.playback import Playback
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.methods.preparation.table import Table, gathered
from streamgc.pipeline.preparation import Preparation
from streamgc.storage.recording import End


@dataclass(frozen=True)
class Whole:
    """All that a recording holds.

    Attributes:
        table: what `analyze` and `find_links` take, with a row of NaN in each gap.
        samples: the number of samples, without those rows.
        time: the data's own time at the last sample, if it has one.
        gaps: how many gaps the clock found.
    """

    table: Table
    samples: int
    time: float | None
    gaps: int
    tally: Tally


def read_whole(playback: Playback) -> Whole:
    """Take every step of a playback."""
    stream, tally = playback.stream, Tally(playback.stream)
    # An automatic order is left to the fit, which sees all the data.
    settings = playback.settings.model_copy(update={"order": 1})
    preparation = Preparation(stream, settings, tally, playback.rate, playback.sources)

    def sent() -> Iterator[tuple[Block, int]]:
        for step in playback.steps:
            if isinstance(step, tuple):
                yield step[1], step[0]
            elif isinstance(step, End):
                tally.resume(rejected=step.rejected, dropped=step.dropped)

    table = gathered(sent(), preparation, spill=True)
    if not table.names:
        raise InputError(f"{stream} has no samples. 'streamgc inspect' shows how it is read.")
    times = table.times
    time = None if times is None or not np.isfinite(times[-1]) else float(times[-1])
    return Whole(table, table.samples, time, preparation.aligner.gaps, tally)
