"""The journal: the blocks that a stream has taken from its sources since its last checkpoint.

It is a row of files, `NAME.NNNNNNNN.journal`, and each checkpoint begins a new one. A file is
`JOURNAL_MAGIC`, a head frame, then a frame for each write. Samples are numbered through the whole
row, and a checkpoint says how many of them it has in it.
"""

import contextlib
import glob
import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO

from streamgc.config.paths import file_stem
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.stats.arrays import Saved
from streamgc.storage.checkpoint import changed_settings
from streamgc.storage.frames import DamagedError, pack, read_frame
from streamgc.storage.migrations import FORMAT

JOURNAL_MAGIC = b"streamgc journal\n"

_FIELDS = [each.name for each in fields(Block)]
_POSITION = 1 + _FIELDS.index("position")
_fields_of = attrgetter(*_FIELDS)


@dataclass
class Recovered:
    """What a journal holds beyond its checkpoint.

    Attributes:
        blocks: each after its source's number.
        notes: what was written with them, in order.
        missing: samples that were taken and are in neither.
    """

    blocks: list[tuple[int, Block]] = field(default_factory=list)
    notes: list[Saved] = field(default_factory=list)
    missing: int = 0


class Journal:
    """Written, but not synced: it outlasts the process, and not the machine.

    `recover` comes first. After that `trim` may run on another thread than the rest.

    Attributes:
        samples: the number of the next sample.
        size: bytes written since the last `cut`.
    """

    def __init__(self, folder: Path, stream: str, settings: Mapping[str, Any]) -> None:
        self.folder, self._stem, self._settings = folder, file_stem(stream), dict(settings)
        self._run = secrets.token_hex(8)
        self._number = 1
        self._file: BinaryIO | None = None
        self._length = 0
        self._ends: dict[int, int] = {}
        self._positions: dict[int, Any] = {}
        self.samples = self.size = 0

    def recover(self, cut: Saved | None) -> Recovered:
        """What follows a checkpoint's `cut`. Files of any other run are counted and deleted."""
        found, gaps = Recovered(), set[int]()
        known = cut is not None
        if cut is not None:
            self._run, self._number, self.samples = cut["run"], cut["number"], cut["handled"]
        first_new = self._number
        for number, path in self._files():
            head, *frames = _read(path) or [None]
            if not known and head and head["start"] == 0 and self._agrees(head):
                self._run, known = head["run"], True  # It ended before its first checkpoint.
            if not head or head["run"] != self._run:
                found.missing += sum(len(row[2]) for frame in frames for row in frame["blocks"])
                path.unlink()
                continue
            for frame in frames:
                self._take(frame, found, gaps)
                if number >= first_new:
                    found.notes.append(frame["notes"])
            self._ends[number], self._number = self.samples, max(self._number, number + 1)
        if cut is not None and cut["samples"] > self.samples:
            found.missing += cut["samples"] - self.samples
            self.samples = cut["samples"]
        return found

    def _take(self, frame: Saved, found: Recovered, after_hole: set[int]) -> None:
        start = frame["start"]
        if start > self.samples:
            found.missing += start - self.samples
            self.samples = start
            after_hole.clear()
        for source, names, *rest in frame["blocks"]:
            block = Block(tuple(names), *rest)
            if start >= self.samples:
                gap = block.gap or (found.missing > 0 and source not in after_hole)
                after_hole.add(source)
                found.blocks.append((source, replace(block, gap=gap)))
                self.samples += len(block)
            start += len(block)

    def _agrees(self, head: Saved) -> bool:
        return head["format"] <= FORMAT and not changed_settings(head["settings"], self._settings)

    def write(self, blocks: Sequence[tuple[int, Block]], notes: Saved) -> None:
        """If this raises `OSError`, the blocks are missing and later ones can still follow."""
        start, rows = self.samples, []
        for source, block in blocks:
            self.samples += len(block)
            rows.append(row := [source, *_fields_of(block)])
            if block.position is self._positions.get(source):  # It may be long, and seldom changes.
                row[_POSITION] = None
            elif block.position is not None:
                self._positions[source] = block.position
        data = pack({"start": start, "blocks": rows, "notes": notes})
        try:
            if self._file is None:
                self._file, self._length = self._path(self._number).open("wb", buffering=0), 0
            if not self._length:
                head = {"format": FORMAT, "settings": self._settings, "run": self._run}
                data = JOURNAL_MAGIC + pack(head | {"start": start}) + data
            done = 0
            while done < len(data):
                done += os.pwrite(self._file.fileno(), data[done:], self._length + done)
        except OSError:
            self._positions.clear()
            if self._file is not None:
                with contextlib.suppress(OSError):
                    self._file.truncate(self._length)
            raise
        self._length += len(data)
        self.size += len(data)

    def cut(self, *, waiting: int) -> Saved:
        """Begin a new file. Returns what a checkpoint stores if all but `waiting` are in it."""
        if self._file is not None:
            self.close()
            self._ends[self._number] = self.samples
            self._number += 1
        self.size = 0
        handled = self.samples - waiting
        return {"run": self._run, "number": self._number, "samples": self.samples} | {
            "handled": handled
        }

    def trim(self, cut: Saved) -> None:
        """Delete the files that a checkpoint with this cut makes needless."""
        for number, end in list(self._ends.items()):
            if number < cut["number"] and end <= cut["handled"]:
                self._path(number).unlink(missing_ok=True)
                del self._ends[number]

    def stored_bytes(self) -> int:
        return sum(path.stat().st_size for _, path in self._files())

    def discard(self) -> None:
        """Delete it all. Nothing may be written afterwards."""
        self.close()
        for _, path in self._files():
            path.unlink()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._stem}.{number:08d}.journal"

    def _files(self) -> list[tuple[int, Path]]:
        paths = self.folder.glob(f"{glob.escape(self._stem)}.{'[0-9]' * 8}.journal")
        return sorted((int(path.suffixes[-2][1:]), path) for path in paths)


def _read(path: Path) -> list[Any]:
    """The head and the frames, up to one that a crash has cut."""
    frames: list[Any] = []
    try:
        with path.open("rb") as file, contextlib.suppress(DamagedError):
            if file.read(len(JOURNAL_MAGIC)) == JOURNAL_MAGIC:
                while (frame := read_frame(file)) is not None:
                    frames.append(frame)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return frames
