"""A whole recording as one table, read through the pipeline's own clock and filters."""

from dataclasses import dataclass

import numpy as np

from streamgc.batch.playback import Playback
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.ring import joined
from streamgc.ingest.tally import Tally
from streamgc.methods.preparation.inputs import Table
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
    blocks: list[Block] = []
    for step in playback.steps:
        if isinstance(step, tuple):
            blocks += preparation.push(step[1], step[0])
        elif isinstance(step, End):
            tally.resume(rejected=step.rejected, dropped=step.dropped)
    blocks += preparation.flush()
    if not blocks:
        raise InputError(f"{stream} has no samples. 'streamgc inspect' shows how it is read.")
    times = None
    if any(block.times is not None for block in blocks):
        clocks = [
            Block(
                ("time",),
                np.full((len(b), 1), np.nan if b.times is None else b.times[:, None]),
                gap=b.gap,
            )
            for b in blocks
        ]
        times = joined(clocks)[:, 0]
    table = Table(joined(blocks), blocks[-1].channels, preparation.rate, times)
    samples = sum(map(len, blocks))
    return Whole(table, samples, blocks[-1].time_at(-1), preparation.aligner.gaps, tally)
