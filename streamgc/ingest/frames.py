"""Data frames as recordings. The reader is an adapter, so that it shares the rules of files."""

import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from itertools import pairwise
from typing import Any

import numpy as np

from streamgc.arguments import is_frame
from streamgc.errors import InputError, listed
from streamgc.ingest.block import Block
from streamgc.ingest.clocks.samples import SampleClock
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored, Recording
from streamgc.ingest.stacking import restarts
from streamgc.ingest.tally import Tally

log = logging.getLogger("streamgc")

_FOR_FRAMES = {
    r"give --missing=\S*[^\s.]": "replace it with NaN",
    r"[Gg]ive --(date-order|time-unit|time-column) [\w -]+": "make that column one of datetimes",
    r"[Gg]ive --decimal \w+": "make that column one of numbers",
    r"not among --channels": "not a channel",
    r"--channels": "channels=",
}
"""The readers' advice, as it is followed with a frame."""


class Frame(Recording):
    """A recording that is in memory. `ignored` holds only what the user may have meant to use.

    A subclass takes `(frame, *, options, tally, feed=None)`. Frames that follow one another share
    a dict as `feed`, in which the reader keeps its way of reading them.

    Attributes:
        counted: the blocks' times only count the samples, and are no seconds.
    """

    counted = False

    @classmethod
    def columns(cls, frame: Any) -> list[str]:
        """The names of a frame's columns."""
        raise NotImplementedError


@cache
def _reader() -> Any:
    for entry in entry_points(group="streamgc.frames"):
        return entry.load()
    raise InputError("No adapter reads data frames. Install streamgc again, or give an array.")


def columns_of(frame: Any) -> list[str]:
    return list(_reader().columns(frame))


def open_frame(
    frame: Any,
    channels: Sequence[str] = (),
    trial: str | None = None,
    feed: dict[Any, Any] | None = None,
) -> Frame:
    """The frame's rows, oldest first; or with `trial` as they lie, and that column last."""
    options = ReadOptions().model_copy(update={"channels": tuple(channels), "trial": trial})
    try:
        recording: Frame = _reader()(frame, options=options, tally=Tally(quiet=True), feed=feed)
    except InputError as error:
        raise InputError(for_frames(str(error))) from None
    return recording


def for_frames(message: str) -> str:
    for advice, instead in _FOR_FRAMES.items():
        message = re.sub(advice, instead, message)
    return message


def left_out(ignored: Sequence[Ignored]) -> str:
    """The names with their reasons, such as "Left out: site, note (text); seq (a counter)"."""
    reasons: dict[str, list[str]] = {}
    for each in ignored:
        reasons.setdefault(each.reason, []).append(each.name)
    return "Left out: " + "; ".join(f"{', '.join(n)} ({why})" for why, n in reasons.items())


class FrameFeed:
    """Frames that follow one another, as blocks of given channels.

    Columns are matched by name. A clock orders each frame, and shows the gaps in and between them.
    """

    def __init__(self) -> None:
        self._feed: dict[Any, Any] = {}
        self._clock = SampleClock()
        self._said: set[str] = set()

    def blocks(self, frame: Any, channels: Sequence[str]) -> list[Block] | None:
        """The rows of a frame, or of one sample with names. None for data without names."""
        if isinstance(frame, np.ndarray):
            return None
        if hasattr(frame, "keys") and not is_frame(frame):  # A row of a pandas frame.
            if set(map(str, frame.keys())).isdisjoint(channels):
                return None
            frame = dict(frame)
        if not is_frame(frame):
            return None
        columns = columns_of(frame)
        wanted = self._matched(columns, channels)
        with open_frame(frame, wanted, feed=self._feed) as recording:
            blocks = list(recording.blocks())
        if recording.ignored:
            self._warn(for_frames(f"{left_out(recording.ignored)}."))
        if recording.tally.dropped:
            self._warn("Some cells are neither numbers nor switch words, and count as missing.")
        return [part for block in blocks for part in self._cut(block, recording.trial)]

    def _matched(self, columns: list[str], channels: Sequence[str]) -> Sequence[str]:
        if not (absent := [name for name in channels if name not in columns]):
            return channels
        in_place = all(ours == theirs or ours in absent for ours, theirs in zip(channels, columns))  # noqa: B905
        if len(columns) != len(channels) or not in_place:
            raise InputError(
                f"The frame has no column {listed(map(repr, absent))}; it has {listed(columns)}. "
                "Columns are matched by name: rename them, or add one of NaN for a silent channel."
            )
        if "by place" not in self._said:
            self._said.add("by place")
            log.warning(
                "The columns %s are taken as %s, by place.", listed(columns), listed(channels)
            )
        return columns

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warnings.warn(message, stacklevel=4)

    def _cut(self, block: Block, trial: str | None) -> list[Block]:
        starts = {0} if block.gap else set()
        if block.times is not None:
            again = restarts(block.times).tolist()
            starts |= {*self._clock.gaps(block.times), *again}
            if again or trial:
                self._warn(
                    "The frame holds stacked trials or units. The sequential test takes them for "
                    "one series with gaps; analyze gives each its own level."
                )
        edges = sorted({0, *starts, len(block)})
        return [replace(block.rows(a, b), gap=a in starts) for a, b in pairwise(edges)]
