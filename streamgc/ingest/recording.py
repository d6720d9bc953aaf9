"""The contract of a file format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.tally import Tally


@dataclass(frozen=True, slots=True)
class Ignored:
    """A column or signal that is not treated as a channel, and why.

    Examples:
        >>> Ignored("seq", "a counter").reason
        'a counter'
    """

    name: str
    reason: str


@dataclass(frozen=True, slots=True)
class Annotation:
    """A recording's own mark. `time` is on the clock of `Block.times`, or where blocks have no
    times, seconds from the first sample.

    Examples:
        >>> Annotation(time=12.5, duration=0.0, text="eyes closed").text
        'eyes closed'
    """

    time: float
    duration: float
    text: str


class Recording(ABC):
    """A stored recording, used as `with recording: for block in recording.blocks()`.

    A subclass's constructor reads the head of the file and fills in the attributes. Whatever is
    wrong with the file raises `InputError`; a single bad row goes to `tally` instead.

    Attributes:
        format: a short name, such as "csv" or "edf+d".
        channels: the channels, after `options.channels` and `options.exclude`.
        rate: samples a second, as stated or as the times show; None if unknown.
        ignored: what was left out, and why.
        annotations: the file's own marks; complete once the blocks are read.
        notes: warnings for the user; complete once the blocks are read.
        progress: the share of the file read so far, from 0 to 1.
        trial: what the file itself says names its trials or units, as `options.trial` would.

    Examples:
        >>> import numpy as np
        >>> class Silence(Recording):
        ...     def __init__(self, path, *, options, tally):
        ...         super().__init__(path, options=options, tally=tally)
        ...         self.format, self.channels, self.rate = "silence", ("left", "right"), 100.0
        ...
        ...     def blocks(self):
        ...         yield Block(self.channels, np.zeros((50, 2)), rate=self.rate)
        >>> with Silence(Path("a.silence"), options=ReadOptions(), tally=Tally()) as recording:
        ...     [len(block) for block in recording.blocks()]
        [50]
    """

    trial: str | None = None

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        self.path = path
        self.options = options
        self.tally = tally
        self.format = ""
        self.channels: tuple[str, ...] = ()
        self.rate: float | None = None
        self.ignored: list[Ignored] = []
        self.annotations: list[Annotation] = []
        self.notes: list[str] = []
        self.progress = 0.0

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        """Every file that the recording at `path` consists of. Does not raise for a bad one."""
        return [path]

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """The samples, oldest first, in blocks of bounded size. Called once."""

    def stored(self) -> Iterator[Block]:
        """The samples as stored, for `inspect`, where `blocks` resamples them.

        A block may then hold only some of the channels.
        """
        return self.blocks()

    def note(self, text: str) -> None:
        """Tell the user, once."""
        if text not in self.notes:
            self.notes.append(text)

    def close(self) -> None:  # noqa: B027 (most formats hold nothing open)
        """Release the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
