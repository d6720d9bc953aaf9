"""Writes what a live stream ingests to rotating `.sgc` files.

A file is `MAGIC`, a head frame, then a frame for each batch of blocks and for each control. The
last file of a run that ended cleanly closes with a frame of the run's counts. The head carries the
settings and the pipeline's state, so a replay can start from whichever file is the oldest left.
"""

import contextlib
import errno
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from streamgc.config.options import StreamSettings
from streamgc.config.paths import file_stem, recorded_files
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.links.result import Map
from streamgc.pipeline.watch import Findings
from streamgc.results.controls import Control
from streamgc.stats.arrays import Saved
from streamgc.storage.checkpoint import write_atomically
from streamgc.storage.frames import pack
from streamgc.storage.migrations import FORMAT

MAGIC = b"streamgc recording\n"
FILES = 8
"""The limit is shared by about this many files, so that deleting the oldest loses little."""
LARGEST_STATE = 2 / 3
"""Of the limit, in the newest file. In the others a state may take a quarter."""
RETRY_SECONDS = 5.0
_FRAME_BYTES = 2**16
"""A crash or a full disk loses the frame that it cuts."""
_END_BYTES = 512
SPARE_BYTES = 2**18
"""Left free on the disk besides what checkpoints need, for the journal and the events."""


def _row(source: int, block: Block, known: tuple[str, ...] | None) -> list[Any]:
    names = None if block.channels == known else block.channels
    flags: list[Any] = [block.rate, block.gap, block.sparse, block.received]
    if block.on_change:
        flags += [None, True]  # The position comes first, and is not recorded.
    return [source, names, block.values, block.times, *flags]


def _brief(findings: Findings) -> Saved:
    """Without the samples that only charts need."""
    found, incidents = findings.map, findings.incidents
    return {
        "map": found and replace(found, excerpt=Map(channels=()).excerpt).get_state(),
        "incidents": [incident.get_state() for incident in incidents],
        "watching": findings.watching,
    }


def _size(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)


class Recorder:
    """Keeps one stream's recordings within `record_limit` and the disk. Writes raise `OSError`."""

    def __init__(
        self,
        stream: str,
        settings: StreamSettings,
        state: Callable[[], Saved],
        *,
        checkpoints: Path | None = None,
    ) -> None:
        """`checkpoints` is the state folder, for whose files room is left if it shares the disk."""
        assert settings.record is not None
        self._folder, self._limit, self._state = settings.record, settings.record_limit, state
        self._stream, self._checkpoints = stream, checkpoints
        self._share, self._spare = self._limit, 0
        self._head = {
            "format": FORMAT,
            "stream": stream,
            "settings": settings.shaping(),
            "sources": len(settings.source),
        }
        self._file: BinaryIO | None = None
        self._room = 0
        self._channels: tuple[str, ...] | None = None
        self._continues = self._lacks_watch = False
        self._large: tuple[Path, int, bytes] | None = None
        self._failure: tuple[Any, ...] = ()
        self._retry_at = 0.0
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot record into {self._folder}: {error.strerror}. Give --record a folder "
                "that this user can write to."
            ) from error

    def split(self, batch: Sequence[tuple[int, Block]]) -> Iterator[list[tuple[int, Block]]]:
        """The blocks in parts to `write` one by one, each small beside a file."""
        budget = min(self._share // FILES // 4, _FRAME_BYTES)
        part: list[tuple[int, Block]] = []
        used = 0
        for source, block in batch:
            row_bytes = 8 * (len(block.channels) + 1)
            rows = max(1, budget // row_bytes)
            for start in range(0, len(block), rows):
                piece = block if len(block) <= rows else block.rows(start, start + rows)
                part.append((source, piece))
                used += len(piece) * row_bytes + 100
                if used >= budget:
                    yield part
                    part, used = [], 0
        if part:
            yield part

    def write(self, batch: Sequence[tuple[int, Block]]) -> None:
        """Store blocks that the pipeline is about to take."""
        self._store(lambda: self._frame(batch))

    def write_control(self, control: Control) -> None:
        """Store a control that the pipeline is about to take."""
        self._store(lambda: pack({"control": control.get_state()}))

    def _store(self, make_frame: Callable[[], bytes]) -> None:
        if time.monotonic() < self._retry_at:
            raise OSError(*self._failure)
        try:
            frame = make_frame()
            if self._file is None or len(frame) > min(self._room, self._free() - self._spare):
                self._channels = None  # Each file names the channels afresh.
                frame = make_frame()
                self._rotate(len(frame))
            self._append(frame)
        except OSError as error:
            # What follows starts a new file, whose head has the state that the lost blocks led to.
            # Packing that state is too costly to try for every batch.
            self._failure, self._retry_at = error.args, time.monotonic() + RETRY_SECONDS
            self._continues = False
            self.close()
            raise

    def give_way(self, needed: int) -> None:
        """Delete the oldest files until a checkpoint of this size fits, if they can make it."""
        files = recorded_files(self._folder, self._stream)
        if not self._shares_disk() or self._free() + _size(files) < needed:
            return
        while files and self._free() < needed + SPARE_BYTES:
            if len(files) == 1:
                self.close()
            files.pop(0).unlink()

    def _free(self) -> int:
        return shutil.disk_usage(self._folder).free

    def _shares_disk(self) -> bool:
        state = self._checkpoints
        return state is not None and state.stat().st_dev == self._folder.stat().st_dev

    def _room_to_leave(self, state_bytes: int) -> int:
        """A checkpoint is written beside the old one, and may have grown. So may any stream's."""
        if self._checkpoints is None or not self._shares_disk():
            return SPARE_BYTES
        stored = _size(list(self._checkpoints.glob("*.checkpoint")))
        return SPARE_BYTES + 2 * max(stored, state_bytes)

    def end(self, counts: Saved, findings: Findings | None = None) -> None:
        """Mark a clean end. `findings` are kept if a replay may be unable to find them again."""
        if self._file is not None:
            frame = pack(counts)
            if findings and self._lacks_watch:
                fuller = pack(counts | {"findings": _brief(findings)})
                frame = fuller if self._make_room(len(fuller)) else frame
            self._append(frame)
        elif self._failure:
            raise OSError(*self._failure)

    def _make_room(self, needed: int) -> bool:
        """Within the limit, at the cost of older files."""
        *older, last = recorded_files(self._folder, self._stream)
        if needed > min(self._share // 4, self._share - last.stat().st_size):
            return False
        while _size([*older, last]) + needed > self._share:
            older.pop(0).unlink()
        return True

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _frame(self, batch: Sequence[tuple[int, Block]]) -> bytes:
        rows = []
        for source, block in batch:
            rows.append(_row(source, block, self._channels))
            self._channels = block.channels
        return pack(rows)

    def _append(self, data: bytes) -> None:
        assert self._file is not None
        self._room -= len(data)
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]

    def _rotate(self, needed: int) -> None:
        self.close()
        self._strip_large_state()
        files = recorded_files(self._folder, self._stream)
        number = int(files[-1].suffixes[-2][1:]) + 1 if files else 1
        fields = self._head | {"number": number, "continues": self._continues}
        state = self._state()
        head, used = pack(fields | {"state": state}), _size(files)
        self._spare = self._room_to_leave(len(head))
        limit = min(self._limit, used + self._free() - self._spare)
        if len(head) > limit // 4 and state.get("watch"):
            head = pack(fields | {"state": state | {"watch": None}, "lacks_watch": True})
            self._lacks_watch = True
        bare = pack(fields | {"state": None})
        if len(head) > LARGEST_STATE * limit:
            head = bare
        size = max(limit // FILES, needed + _END_BYTES) + len(MAGIC + head)
        if size > limit and limit < self._limit:
            raise OSError(errno.ENOSPC, "No space left on device, but for checkpoints")
        self._share = limit
        while files and used + size > limit:
            used -= files[0].stat().st_size
            files.pop(0).unlink()
        path = self._folder / f"{file_stem(self._stream)}.{number:08d}.sgc"
        self._file = path.open("xb", buffering=0)
        self._room = size - _END_BYTES
        try:
            self._append(MAGIC + head)
        except OSError:
            path.unlink()
            raise
        self._continues = True
        if len(head) > max(limit // 4, len(bare)):
            self._large = path, len(head), bare

    def _strip_large_state(self) -> None:
        """Only the newest file may hold one, or there would be no room for samples."""
        large, self._large = self._large, None
        if large is not None:
            path, head_bytes, bare = large
            with contextlib.suppress(OSError):  # It has been deleted, or soon will be.
                write_atomically(path, MAGIC, bare, path.read_bytes()[len(MAGIC) + head_bytes :])
