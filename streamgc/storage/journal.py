"""The journal: the blocks that a stream has taken from its sources since its last checkpoint.

It is a row of files, `NAME.NNNNNNNN.journal`, and each checkpoint begins a new one. Samples are
numbered through the whole row, and a checkpoint says how many of them it has in it. Hours may lie
between checkpoints, so a long file gives way to one whose head sums up the notes so far. A restart
then reads the last files at once, and the samples of the others as they are handled.
"""

import contextlib
import glob
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import islice, pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from streamgc.config.identity import changed_settings
from streamgc.config.paths import file_stem
from streamgc.ingest.block import Block, queue_weight
from streamgc.stats.arrays import Saved
from streamgc.storage.checkpoint import sync, write_atomically
from streamgc.storage.frames import pack
from streamgc.storage.journal_file import JOURNAL_MAGIC, JournalFile, read_journal
from streamgc.storage.migrations import FORMAT

_FIELDS = [each.name for each in fields(Block)]
_ROW = {name: 1 + place for place, name in enumerate(_FIELDS)}
"""A block is stored as a list: its source's number, then its fields."""
_fields_of = attrgetter(*_FIELDS)


@dataclass
class Recovered:
    """What a journal holds beyond its checkpoint.

    Attributes:
        blocks: each after its source's number. They are read as they are taken, and only once.
        first, end: the numbers of the first sample, and of the one after the last.
        notes: what was written with the blocks, in order; or a summary, and what followed it.
        positions: the latest of each source that gave one.
        received: when the last block came.
        missing: samples that were taken and are in neither.
        on_missing: told of more such samples, if they show as `blocks` are read.
    """

    blocks: Iterable[tuple[int, Block]] = ()
    first: int = 0
    end: int = 0
    notes: list[Saved] = field(default_factory=list)
    positions: dict[int, Any] = field(default_factory=dict)
    received: float | None = None
    missing: int = 0
    on_missing: Callable[[int], None] = lambda _samples: None


class _Stored(NamedTuple):
    number: int
    path: Path
    head: Saved

    def frames(self) -> Iterator[Saved]:
        return islice(read_journal(self.path), 1, None)


class Journal:
    """What is written outlasts the process, and after `sync` the machine too.

    `recover` comes first. After that `sync` and `trim` may run on another thread than the rest.

    Attributes:
        rereadable: all sources can give their samples again, so none is ever missing.
        samples: the number of the next sample.
        size: bytes written since the last `cut`.
        weight: the memory that the blocks of the latest file would take, in values.
    """

    def __init__(
        self, folder: Path, stream: str, settings: Mapping[str, Any], *, rereadable: bool = False
    ) -> None:
        self.folder, self._stem, self._settings = folder, file_stem(stream), dict(settings)
        self.rereadable = rereadable
        self._given_up = folder / f"{self._stem}.unsaved"
        self._run = secrets.token_hex(8)
        self._number = 1
        self._file: JournalFile | None = None
        self._head: Saved = {"start": 0}
        self._ends: dict[int, int] = {}
        self._unsynced: set[Path] = set()
        self._aside: dict[Path, Path] = {}
        self._positions: dict[int, Any] = {}
        self._written_positions: dict[int, Any] = {}
        self._received: float | None = None
        self._checkpointed = 0
        self.samples = self.size = self.weight = 0

    def recover(self, cut: Saved | None) -> Recovered:
        """What follows a checkpoint's `cut`. Files of any other run are counted and set aside."""
        if cut is not None:
            self._run, self._number, self.samples = cut["run"], cut["number"], cut["handled"]
            self._checkpointed = cut["samples"]
        files, foreign = self._sort_out(adopt=cut is None)
        found = self._survey(files, [cut["notes"]] if cut and "notes" in cut else [])
        if not self.rereadable:
            found.missing += foreign + max(0, self._checkpointed - self.samples)
            self.samples = max(self.samples, self._checkpointed)
        elif found.missing:  # The sources know better.
            self.discard()
            return self.recover(cut or {"run": self._run, "number": 1, "handled": 0, "samples": 0})
        self._head, self._positions = {"start": self.samples}, dict(found.positions)
        self._take_over(found)
        return found

    def _sort_out(self, *, adopt: bool) -> tuple[list[_Stored], int]:
        """This run's files, and how many samples the others hold."""
        stored = self._stored()
        if adopt and stored and stored[0].head["start"] == 0 and self._agrees(stored[0].head):
            self._run = stored[0].head["run"]  # It ended before its first checkpoint.
        samples = 0
        if foreign := [file for file in stored if file.head["run"] != self._run]:
            start = end = foreign[0].head["start"]
            for frame in foreign[-1].frames() if foreign[-1].head["format"] <= FORMAT else ():
                end = frame["start"] + sum(len(row[_ROW["values"]]) for row in frame["blocks"])
            samples = end - start
        for _, path, head in foreign:
            self._aside[path] = path.rename(f"{path}.aside-{head['run']}")
        # Their checkpoint may have been renamed back by hand.
        for path in self.folder.glob(f"{self._pattern}.aside-{self._run}"):
            path.rename(path.with_suffix(""))
        return self._stored(), samples

    def _agrees(self, head: Saved) -> bool:
        return head["format"] <= FORMAT and not changed_settings(head["settings"], self._settings)

    def _survey(self, files: list[_Stored], notes: list[Saved]) -> Recovered:
        """Read the files from the last summary on, for all but their samples."""
        found, first_new = Recovered(first=self.samples, notes=notes), self._number
        unread = 0
        for place, (number, _, head) in enumerate(files):
            if number >= first_new and "summary" in head and not self.rereadable:
                unread, self.samples = place, max(self.samples, head["start"])
                found.notes, found.positions = [head["summary"]], dict(head["positions"])
                found.received = head["received"]
        for file, following in pairwise(files[: unread + 1]):
            self._ends[file.number] = following.head["start"]
        found.blocks = _blocks(files, found, surveyed_from=self.samples)
        for file in files[unread:]:
            for frame in file.frames():
                self._note(frame, found)
                if file.number >= first_new:
                    found.notes.append(frame["notes"])
            self._ends[file.number] = self.samples
            self._number = max(self._number, file.number + 1)
        found.end = self.samples
        return found

    def _note(self, frame: Saved, found: Recovered) -> None:
        start = frame["start"]
        found.missing += max(0, start - self.samples)
        for row in frame["blocks"]:
            if start >= found.first:
                found.received = row[_ROW["received"]]
                if (position := row[_ROW["position"]]) is not None:
                    found.positions[row[0]] = position
            start += len(row[_ROW["values"]])
        self.samples = max(self.samples, start)

    def _take_over(self, found: Recovered) -> None:
        """What a run gave up becomes a hole in this one, which every later start can count."""
        for lost in read_journal(self._given_up) if self._given_up.exists() else ():
            self.samples += lost["samples"]
            found.missing += lost["samples"]
            found.notes.append(lost["notes"])
            with contextlib.suppress(OSError):
                self.write([], lost["notes"])
                self._given_up.unlink()

    def write(self, blocks: Sequence[tuple[int, Block]], notes: Saved) -> None:
        """If this raises `OSError`, the blocks are missing and later ones can still follow."""
        start, dense_bytes = self.samples, 0
        rows, placed = [], {}
        for source, block in blocks:
            self.samples += len(block)
            self.weight += queue_weight(block)
            self._received = block.received
            dense_bytes += 0 if block.sparse else block.values.nbytes
            rows.append(row := [source, *_fields_of(block)])
            if block.position is not None:
                self._positions[source], placed[source] = block.position, row
                row[_ROW["position"]] = None
        for source, row in placed.items():  # A position may be long, and may seldom change.
            if (position := self._positions[source]) is not self._written_positions.get(source):
                row[_ROW["position"]] = self._written_positions[source] = position
        try:
            if self._file is None:
                head = {"format": FORMAT, "settings": self._settings, "run": self._run}
                self._file = JournalFile(self._path(self._number), head | self._head)
                self._unsynced.add(self.folder)
            frame = {"start": start, "blocks": rows, "notes": notes}
            self.size += self._file.append(frame, dense_bytes=dense_bytes)
        except OSError:
            self._written_positions.clear()
            raise
        self._unsynced.add(self._file.path)

    def sync(self) -> None:
        """Put all that is written on the disk itself."""
        for path in sorted(self._unsynced.copy()):
            self._unsynced.discard(path)
            with contextlib.suppress(FileNotFoundError):
                sync(path)

    def roll(self, summary: Saved) -> None:
        """Begin a new file, with notes that stand for all so far."""
        self._next_file()
        positions = list(self._positions.items())
        self._head |= {"summary": summary, "positions": positions, "received": self._received}

    def cut(self, *, waiting: int) -> Saved:
        """Begin a new file. Returns what a checkpoint stores if all but `waiting` are in it."""
        self._next_file()
        self.size = 0
        handled = self.samples - waiting
        return {"run": self._run, "number": self._number, "samples": self.samples} | {
            "handled": handled
        }

    def _next_file(self) -> None:
        if self._file is not None:
            self.close()
            self._ends[self._number] = self.samples
            self._number += 1
        self._head, self.weight = {"start": self.samples}, 0

    def trim(self, cut: Saved) -> None:
        """Delete the files that a checkpoint with this cut makes needless."""
        self._checkpointed = cut["samples"]
        for number, end in list(self._ends.items()):
            if number < cut["number"] and end <= cut["handled"]:
                self._path(number).unlink(missing_ok=True)
                del self._ends[number]

    def stored_bytes(self) -> int:
        return sum(path.stat().st_size for path in self._paths())

    @property
    def has_set_aside(self) -> bool:
        return bool(self._aside)

    def give_up(self, notes: Saved, *, put_back: bool) -> None:
        """Delete this run's files. Nothing may be written afterwards.

        The next start counts the samples that no checkpoint knows of, and gets these notes.

        Args:
            put_back: the files that were set aside are the journal again.
        """
        self.discard()
        for path, aside in self._aside.items() if put_back else ():
            aside.rename(path)
        if not self.rereadable and (samples := self.samples - self._checkpointed):
            lost = pack({"samples": samples, "notes": notes})
            write_atomically(self._given_up, JOURNAL_MAGIC, lost)

    def discard(self) -> None:
        self.close()
        self._ends.clear()
        for path in self._paths():
            path.unlink()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._stem}.{number:08d}.journal"

    @property
    def _pattern(self) -> str:
        return f"{glob.escape(self._stem)}.{'[0-9]' * 8}.journal"

    def _paths(self) -> list[Path]:
        return sorted(self.folder.glob(self._pattern))

    def _stored(self) -> list[_Stored]:
        """A file that a crash has left without a head is deleted."""
        files = []
        for path in self._paths():
            if head := next(read_journal(path), None):
                files.append(_Stored(int(path.suffixes[-2][1:]), path, head))
            else:
                path.unlink()
        return files


def _blocks(
    files: list[_Stored], found: Recovered, *, surveyed_from: int
) -> Iterator[tuple[int, Block]]:
    """After a hole, each source's first block is marked as following a gap."""
    at = found.first
    after_hole: set[int] | None = None
    for frame in (frame for file in files for frame in file.frames()):
        if (start := frame["start"]) > at:
            if at < surveyed_from:
                found.on_missing(min(start, surveyed_from) - at)
            at, after_hole = start, set()
        for source, names, *rest in frame["blocks"]:
            block = Block(tuple(names), *rest)
            if start >= at:
                if after_hole is not None and source not in after_hole:
                    after_hole.add(source)
                    block = replace(block, gap=True)
                at += len(block)
                yield source, block
            start += len(block)
    if at < surveyed_from:
        found.on_missing(surveyed_from - at)
