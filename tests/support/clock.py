"""Feeds an Aligner, and gathers what comes out."""

import tempfile
from dataclasses import dataclass

import numpy as np

from streamgc.ingest.align import Aligner
from streamgc.ingest.block import Block
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.ring import widened
from streamgc.ingest.tally import Tally
from streamgc.storage.frames import pack, read_frame

EPOCH = 1_735_787_045.0


def message(time, /, received=None, sparse=False, **values):
    times = None if time is None else np.array([float(time)])
    row = np.array([list(values.values())], dtype=float)
    return Block(tuple(values), row, times, sparse=sparse, received=received)


def through_a_checkpoint(saved):
    with tempfile.TemporaryFile() as file:
        file.write(pack(saved))
        file.seek(0)
        return read_frame(file)


def restored(saved, *arguments, **keywords):
    aligner = Aligner(*arguments, **keywords)
    aligner.set_state(through_a_checkpoint(saved))
    return aligner


@dataclass(eq=False)
class Aligned:
    """`gaps` are the rows that follow one; `flushed` is how many rows came only at the end."""

    channels: tuple
    values: np.ndarray
    times: np.ndarray
    gaps: list
    rate: float | None
    dropped: dict
    flushed: int

    def of(self, *names):
        return self.values[:, [self.channels.index(name) for name in names]]

    def __eq__(self, other):
        np.testing.assert_equal(vars(self), vars(other))
        return True


def align(blocks, *, rate_hint=None, sources=1, restart_every=None, **options):
    """`blocks` are blocks, or pairs of a block and its source."""
    arguments = ClockOptions(**options), Tally(quiet=True)
    keywords = {"rate_hint": rate_hint, "sources": sources}
    aligner, out = Aligner(*arguments, **keywords), []
    for count, item in enumerate(blocks, 1):
        out += aligner.push(*item) if isinstance(item, tuple) else aligner.push(item)
        if restart_every and count % restart_every == 0:
            aligner = restored(aligner.get_state(), *arguments, **keywords)
    out += (last := aligner.flush())
    widths = [len(block.channels) for block in out]
    assert widths == sorted(widths)
    starts = np.cumsum([0, *map(len, out)]).tolist()
    gaps = [start for start, block in zip(starts, out, strict=False) if block.gap]
    assert len(gaps) == aligner.gaps
    width = len(aligner.channels)
    times = [np.full(len(b), np.nan) if b.times is None else b.times for b in out]
    return Aligned(
        aligner.channels,
        np.vstack([np.empty((0, width)), *(widened(block.values, width) for block in out)]),
        np.concatenate([[], *times]),
        gaps,
        aligner.rate,
        arguments[1].dropped,
        sum(map(len, last)),
    )
