"""Reads the daemon's own `.sgc` recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

from streamgc.config.loading import flag
from streamgc.errors import InputError, listed
from streamgc.incidents.result import Incident
from streamgc.ingest.block import Block
from streamgc.ingest.options import ClockOptions, ReadOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.ring import widened
from streamgc.ingest.selection import select_channels
from streamgc.ingest.tally import Tally
from streamgc.links.result import Map
from streamgc.pipeline.watch import Findings
from streamgc.results.controls import Control
from streamgc.stats.arrays import Saved
from streamgc.storage.frames import DamagedError, read_frame
from streamgc.storage.migrations import FORMAT, migrate_recording
from streamgc.storage.recorder import MAGIC


@dataclass(frozen=True)
class Start:
    """A run begins, with a new pipeline or from this state.

    It is `seamless` where the samples run on, and only the state was missing so far.
    """

    settings: dict[str, Any]
    state: Saved | None = None
    sources: int = 1
    seamless: bool = False


@dataclass(frozen=True)
class End:
    """A run ends cleanly; its sources had these counts.

    `findings` are the daemon's last, where the replay began without the map's past.
    """

    rejected: dict[str, int]
    dropped: dict[str, int]
    findings: Findings | None = None


Step = Start | End | Control | tuple[int, Block]


def _read_head(file: BinaryIO, path: Path) -> dict[str, Any]:
    """The head in today's format. Raises `DamagedError` if there is none to be read."""
    if not MAGIC.startswith(magic := file.read(len(MAGIC))):
        raise DamagedError("it is not a recording made by streamgc run --record")
    if (head := read_frame(file)) is None:
        raise DamagedError("it is cut short" if magic else "it is empty")
    try:
        if head["format"] <= FORMAT:
            return migrate_recording(head)
    except (LookupError, TypeError, ValueError) as error:
        raise DamagedError(f"its head is damaged ({error!r})") from error
    raise InputError(f"{path} has format {head['format']}, from a newer streamgc. Upgrade.")


def refuse_text_options(options: ReadOptions, path: Path) -> None:
    """A `.sgc` file holds numbers that were read already, so only channels can still be chosen."""
    keys = [key for key in ReadOptions.model_fields if key not in {"channels", "exclude"}]
    if given := [flag(key) for key in keys if getattr(options, key) not in (None, ())]:
        raise InputError(
            f"{', '.join(given)} cannot apply to {path}: a .sgc recording holds samples as the "
            "daemon had already read them. Leave it out here, and give it to 'streamgc run'."
        )


def stream_of(path: Path) -> str:
    """The part of a recording's file name that its stream's files share."""
    return path.name.partition(".")[0]


class Tape:
    """One stream's recorded files, as the steps that the daemon took.

    Attributes:
        stream, settings, sources: as the first readable file states them.
        notes: what was wrong with the files; complete once the steps are read.
        progress: the share read so far.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = sorted(paths)
        try:
            self._size = sum(path.stat().st_size for path in self._paths)
            head = self._first_head()
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
        self.stream: str = head["stream"]
        self.settings: dict[str, Any] = head["settings"]
        self.sources: int = head["sources"]
        self.notes: list[str] = []
        self.progress = 0.0

    def _first_head(self) -> dict[str, Any]:
        causes = []
        for path in self._paths:
            try:
                with path.open("rb") as file:
                    return _read_head(file, path)
            except DamagedError as error:
                causes.append(f"{path}: {error}")
        raise InputError(f"Cannot read {listed(causes, 3)}.")

    def steps(self) -> Iterator[Step]:
        done, unbroken, previous, whole_map, exact = 0, False, -1, True, True
        for path in self._paths:
            try:
                file = path.open("rb")
            except OSError as error:  # A running daemon may have deleted it since.
                self.notes.append(f"{path.name} is left out: {error.strerror}.")
                continue
            with file:
                try:
                    head = _read_head(file, path)
                except DamagedError as error:
                    self.notes.append(f"{path.name} is left out, because {error}.")
                    continue
                runs_on = head["continues"] and unbroken and head["number"] == previous + 1
                if not runs_on or (head["state"] is not None and not exact):
                    yield Start(head["settings"], head["state"], head["sources"], runs_on)
                    exact = head["state"] is not None
                    whole_map = head["state"] is not None and not head.get("lacks_watch")
                    if head["state"] is not None and not whole_map:
                        self.notes.append(
                            f"{path.name} does not hold the map's past, so links and incidents "
                            "start afresh there. The summary of a run that ended cleanly has the "
                            "daemon's own. Raise --record-limit to make room for it."
                        )
                    if head["state"] is None:
                        self.notes.append(
                            f"{path.name} does not hold the state before it, so the replay starts "
                            "afresh there, until a file that holds one. Raise --record-limit to "
                            "make room for it."
                        )
                previous, unbroken = head["number"], True
                try:
                    for step in _read_steps(file):
                        self.progress = (done + file.tell()) / max(self._size, done + file.tell())
                        if whole_map and isinstance(step, End):
                            step = replace(step, findings=None)
                        yield step
                except DamagedError as error:
                    unbroken = False
                    self.notes.append(f"{path.name} is read only in part, because {error}.")
                done += file.tell()

    def as_one_run(self) -> Iterator[Control | tuple[int, Block]]:
        """The blocks, with a gap at each restart, and the mutes.

        An accepted incident is left out: under other settings its number may be another's.
        """
        starts = 0
        for step in self.steps():
            if isinstance(step, Start):
                starts += not step.seamless
                if step.state and (saved := step.state.get("control")):
                    yield Control(Control.restored(saved).mutes)
            elif isinstance(step, Control):
                yield Control(step.mutes)
            elif not isinstance(step, End):
                yield step[0], replace(step[1], gap=True) if starts > 1 else step[1]
                starts = 1

    def blocks(self) -> Iterator[tuple[int, Block]]:
        """The blocks alone, each after its source's number."""
        return (step for step in self.as_one_run() if isinstance(step, tuple))


def _findings(saved: Saved | None) -> Findings | None:
    if saved is None:
        return None
    incidents = tuple(map(Incident.restored, saved["incidents"]))
    return Findings(saved["map"] and Map.restored(saved["map"]), incidents, saved["watching"])


def _read_steps(file: BinaryIO) -> Iterator[Step]:
    channels: tuple[str, ...] = ()
    while (frame := read_frame(file)) is not None:
        if not isinstance(frame, dict):
            for source, names, *fields in frame:
                channels = channels if names is None else tuple(names)
                yield source, Block(channels, *fields)
        elif "control" in frame:
            yield Control.restored(frame["control"])
        else:
            yield End(frame["rejected"], frame["dropped"], _findings(frame.get("findings")))


class DaemonRecording(Recording):
    """A `.sgc` file as a plain table on the daemon's clock, for `inspect` and `analyze`."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "streamgc"
        refuse_text_options(options, path)
        self._tape = Tape([path])
        self._all: tuple[str, ...] = ()
        for block in self._aligned(Tally(quiet=True)):
            self._all = block.channels
        self.notes = list(self._tape.notes)
        self._kept = select_channels(self._all, options)
        self.channels = tuple(self._all[column] for column in self._kept)

    def _aligned(self, tally: Tally) -> Iterator[Block]:
        from streamgc.ingest.align import Aligner

        clock = {k: v for k, v in self._tape.settings.items() if k in ClockOptions.model_fields}
        aligner = Aligner(ClockOptions(**clock), tally, sources=self._tape.sources)
        for source, block in self._tape.blocks():
            self.progress = self._tape.progress
            yield from aligner.push(block, source)
        yield from aligner.flush()
        self.rate = aligner.rate

    def blocks(self) -> Iterator[Block]:
        for block in self._aligned(self.tally):
            values = widened(block.values, len(self._all))[:, self._kept]
            yield replace(block, channels=self.channels, values=values)
