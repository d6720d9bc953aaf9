"""What the readers of wide tables, long tables and message lines have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Annotation, Ignored
from streamgc.ingest.selection import check_channel_count, places_named, select_channels
from streamgc.stats.arrays import Floats, Ints

READING = np.dtype([("time", "f8"), ("series", "i4"), ("value", "f8")])
"""One value of one series. `series` is a place in `Reader.series()`."""


def readings_of(times: Floats, series: Ints, values: Floats) -> np.ndarray:
    """An array of `READING` from (rows,) times and (rows, columns) series and values."""
    readings = np.empty(values.shape, READING)
    readings["time"], readings["series"], readings["value"] = times[:, None], series, values
    return readings.ravel()


def readings_in(block: Block) -> np.ndarray:
    """A timed block's values as `READING`s, whose series are its columns."""
    assert block.times is not None
    return readings_of(block.times, np.arange(len(block.channels)), block.values)


@dataclass(frozen=True, slots=True)
class Choice:
    """The places of the columns to use, and the others with the reason for each."""

    places: list[int]
    ignored: list[Ignored]


def choose(
    names: list[str], reasons: list[str | None], options: ReadOptions, *, live: bool
) -> Choice:
    """The signals and whatever else `channels` names, less `exclude`.

    Live, a name that is not here is no error: another source, or a later row, may have it.
    """

    def is_signal(at: int) -> bool:
        return reasons[at] is None

    if live:
        asked = places_named(options.channels, names, is_signal)
        unwanted = set(places_named(options.exclude, names))
        places = asked if options.channels else list(range(len(names)))
        places = [at for at in places if at not in unwanted]
    else:
        places = select_channels(names, options, is_signal)
    places = [at for at in places if options.channels or is_signal(at)]
    # The aligner needs the counter that a stream's options name, and takes it out itself.
    if (counter := getattr(options, "counter", None)) in names and names.index(
        counter
    ) not in places:
        places.append(names.index(counter))
    check_channel_count(len(places))
    unasked = "not among --channels" if options.channels else "named by --exclude"
    used = set(places)
    left = [at for at in range(len(names)) if at not in used]
    return Choice(places, [Ignored(names[at], reasons[at] or unasked) for at in left])


class Reader(ABC):
    """Turns lines into blocks or, where series take turns (`scattered`), into arrays of `READING`.

    Attributes:
        format: a short name, such as "csv".
        channels: the channels of a reader that is not scattered, as far as the head shows them.
        rate: the rate that the text states.
        on_change: whether the text says that it logs only changes.
        tells_absence: whether a reading of NaN says that its series has no value from then on.
    """

    def __init__(self) -> None:
        self.format = ""
        self.scattered = self.on_change = False
        self.tells_absence = True
        self.channels: tuple[str, ...] = ()
        self.rate: float | None = None
        self.ignored: list[Ignored] = []
        self.annotations: list[Annotation] = []

    @abstractmethod
    def read(self, lines: list[str], *, last: bool = False) -> list[Any]:
        """What the lines hold. `last` marks the end: at most one line, which had no line end."""

    def series(self) -> list[str]:
        """The names of the series met so far. A name, once given, stays."""
        return []

    def warnings(self) -> list[str]:
        """What the rows read so far suggest that the user should know."""
        return []

    @abstractmethod
    def get_state(self) -> dict[str, Any]:
        """All that `detection.restore_reader` needs to carry on, as JSON values."""

    @abstractmethod
    def set_state(self, saved: dict[str, Any]) -> None: ...


def times_of(parts: list[Any]) -> Floats:
    """The times in what `Reader.read` gave."""
    times = [part.times if isinstance(part, Block) else part["time"] for part in parts]
    return np.concatenate([np.empty(0), *(each for each in times if each is not None)])
