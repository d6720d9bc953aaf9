"""Reading a text as a recording or as a feed, for tests that compare the results."""

from types import SimpleNamespace

import numpy as np

from streamgc.ingest.discovery import open_recording
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.delimited.stream import TextStream


def gathered(blocks, tally=None):
    """The blocks as one table, with the rows before which there is a gap."""
    channels = tuple(dict.fromkeys(name for block in blocks for name in block.channels))
    starts = np.cumsum([0, *map(len, blocks)])
    values, times = np.full((starts[-1], len(channels)), np.nan), np.full(starts[-1], np.nan)
    for start, block in zip(starts, blocks, strict=False):
        rows = slice(start, start + len(block))
        values[rows, [channels.index(name) for name in block.channels]] = block.values
        times[rows] = np.nan if block.times is None else block.times
    return SimpleNamespace(
        channels=channels,
        values=values,
        times=times,
        gaps=[int(start) for start, block in zip(starts, blocks, strict=False) if block.gap],
        sparse=any(block.sparse for block in blocks),
        rejected=tally and tally.rejected,
        dropped=tally and tally.dropped,
    )


def read_file(folder, text, **options):
    path = folder / "table.csv"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    with open_recording(path, SourceOptions(**options), Tally(quiet=True)) as recording:
        table = gathered(list(recording.blocks()), recording.tally)
    table.recording = recording
    table.ignored = {each.name: each.reason for each in recording.ignored}
    table.notes = " ".join(recording.notes)
    return table


def read_feed(pieces, **options):
    tally = Tally(quiet=True)
    stream = TextStream("feed", SourceOptions(**options), tally)
    blocks = [block for piece in pieces for block in stream.feed(piece)]
    return gathered(blocks + stream.finish(), tally)


def assert_same(one, other):
    assert (one.channels, one.gaps, one.sparse) == (other.channels, other.gaps, other.sparse)
    np.testing.assert_array_equal(one.values, other.values)
    np.testing.assert_array_equal(one.times, other.times)
