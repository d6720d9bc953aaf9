"""Follows a file as it grows, through rotation, truncation and restarts."""

import asyncio
import os
import stat
import threading
import zlib
from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Self

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.delimited.stream import CHUNK, TextStream
from streamgc_adapters.transports.rotations import Sibling, rotated_after, siblings

POLL = 0.05
_SAMPLED = 1024


def _fingerprint(file: BinaryIO, end: int) -> int | None:
    """A checksum of the first and last bytes before `end`; None if the file is shorter."""
    size = min(end, _SAMPLED)
    last = os.pread(file.fileno(), size, end - size)
    return zlib.crc32(os.pread(file.fileno(), size, 0) + last) if len(last) == size else None


class _Tail:
    """The blocking half of following a file.

    A position says: in the file whose first `end` bytes have this `fingerprint`, read from
    `start` to `end` with the stream in `state`, and leave out the first `skip` rows.
    """

    def __init__(self, path: Path, options: SourceOptions, tally: Tally, position: Any) -> None:
        self._path, self._tally = path, tally
        self._packed: os.stat_result | None = None
        self._lock = threading.Lock()
        self._file: BinaryIO = path.open("rb", buffering=0)
        self._stream = TextStream(str(path), options, tally, position and position["state"])
        self._offset = 0
        self._lost_rows = False
        found = position and position["fingerprint"] is not None
        written = position and position.get("written")
        found = found and self._find(
            position["end"], position["fingerprint"], position["inode"], written or 0
        )
        self._repeat = position if found else None
        if self._repeat:
            self._offset = position["start"]
        elif position:
            if written:  # The file last read has gone, but later ones may be there.
                self._hold_first(rotated_after(path, written, None))
            self._stream.restart(gap=True)
        self._start, self._state = self._offset, self._stream.get_state()
        self._seen = _fingerprint(self._file, self._offset)

    def _find(self, end: int, fingerprint: int, inode: int | None = None, since: int = 0) -> bool:
        """Hold the file that began like this, which may have been renamed or copied since."""
        if _fingerprint(self._file, end) == fingerprint:
            return True
        for sibling in reversed(siblings(self._path)):
            renamed = sibling.status.st_ino == inode
            # Unpacking is slow, so only what may be the file is tried.
            recent = not sibling.is_packed or 0 < since <= sibling.status.st_mtime_ns + 10**9
            named_alike = sibling.path.name.startswith(self._path.name)
            if (renamed or named_alike) and recent and (file := sibling.open()):
                if _fingerprint(file, end) == fingerprint:
                    self._hold(file, sibling)
                    # Rows are lost between a copy and its truncation.
                    self._lost_rows = not renamed
                    return True
                file.close()
        return False

    def _hold(self, file: BinaryIO, sibling: Sibling | None) -> None:
        self._file.close()
        self._file = file
        self._packed = sibling.status if sibling and sibling.is_packed else None

    def _hold_first(self, rotated: list[Sibling]) -> bool:
        """Hold the first of these that can be read."""
        for sibling in rotated:
            if file := sibling.open():
                self._hold(file, sibling)
                return True
            self._lost_rows = True
            self._tally.reject("unreadable_file", f"the rows of {sibling.path} are left out")
        return False

    def _status(self) -> os.stat_result:
        return self._packed or os.fstat(self._file.fileno())

    def poll(self) -> list[Block] | None:
        """The next blocks; None if there is nothing to read for now."""
        with self._lock:
            if self._file.closed:
                return None
            if self._repeat:
                return self._catch_up()
            data = os.pread(self._file.fileno(), CHUNK, self._offset)
            if self._seen is None or _fingerprint(self._file, self._offset) != self._seen:
                # Truncated. What had not been read yet is gone, unless a copy was made.
                copied = self._seen is not None and self._find(self._offset, self._seen)
                return [] if copied else self._start_over(gap=True)
            if data:
                return self._placed(self._take(data))
            if blocks := self._stream.flush_head():
                return self._placed(blocks)
            return self._rotate()

    def _take(self, data: bytes) -> list[Block]:
        self._offset += len(data)
        self._seen = _fingerprint(self._file, self._offset)
        return self._stream.feed(data)

    def _catch_up(self) -> list[Block]:
        """Read again the bytes whose blocks were only partly taken before a restart."""
        position, self._repeat = self._repeat, None
        assert position is not None
        blocks = []
        while (size := min(CHUNK, position["end"] - self._offset)) > 0 and (
            data := os.pread(self._file.fileno(), size, self._offset)
        ):
            blocks += self._take(data)
        return self._placed(blocks + self._stream.flush_head(), skip=position["skip"])

    def _rotate(self) -> list[Block] | None:
        """Move to the next file of the same name, once its writer has."""
        try:
            named, held = self._path.stat(), self._status()
            if os.path.samestat(named, held) or not (named.st_size or self._has_successor(held)):
                return None
            if os.fstat(self._file.fileno()).st_size > self._offset:
                return []
            file = self._path.open("rb", buffering=0)
        except FileNotFoundError:
            return None
        # Listed after the file was opened, so that a rotation just now skips nothing.
        if between := self._hold_first(rotated_after(self._path, held.st_mtime_ns, held)):
            file.close()
        else:
            self._hold(file, None)
        if self._stream.detected and _fingerprint(self._file, self._offset) == self._seen:
            return []  # A longer copy, as rsync and editors leave.
        lost = self._lost_rows
        self._start_over(gap=lost)
        self._lost_rows = lost and between
        return []

    def _has_successor(self, held: os.stat_result) -> bool:
        return bool(rotated_after(self._path, held.st_mtime_ns, held))

    def _start_over(self, *, gap: bool) -> list[Block]:
        self._stream.restart(gap=gap)
        self._lost_rows = False
        self._offset, self._seen = 0, _fingerprint(self._file, 0)
        self._start, self._state = 0, self._stream.get_state()
        return []

    def _placed(self, blocks: list[Block], skip: int = 0) -> list[Block]:
        """The blocks, less the first `skip` rows, each with the position just after it."""
        if not self._stream.detected:
            return []
        end = self._offset - self._stream.held
        status = self._status()
        where = {
            "inode": status.st_ino,
            "written": status.st_mtime_ns,
            "end": end,
            "fingerprint": _fingerprint(self._file, end),
        }
        before = {"start": self._start, "state": self._state}
        self._start, self._state = end, self._stream.get_state()
        after = {"start": end, "state": self._state, "skip": 0}
        if len(blocks) == 1 and len((lone := blocks[0]).channels) == 1 < len(lone):
            # The clock would take one block for one sensor's message, and wait for the others.
            blocks = [lone.rows(0, 1), lone.rows(1, len(lone))]
        placed, rows = [], 0
        for block in blocks:
            first, rows = max(0, skip - rows), rows + len(block)
            if first < len(block):
                position = where | (after if block is blocks[-1] else before | {"skip": rows})
                placed.append(replace(block.rows(first, len(block)), position=position))
        return placed

    def close(self) -> None:
        with self._lock:
            self._file.close()


class FollowedFile(Source):
    """Reads a file from its start, or from `position`, and then whatever is added to it."""

    rereadable = True
    _tail: _Tail

    @property
    def _path(self) -> Path:
        return Path(self.url.removeprefix("file://"))

    def feed_identity(self) -> str:
        return str(self._path.absolute())

    def check_setup(self) -> None:
        try:
            self._refuse_special_file()
            self._path.open("rb").close()
        except OSError as error:
            raise InputError(f"Cannot follow {self._path}: {error.strerror}.") from error

    def _refuse_special_file(self) -> None:
        path = self._path
        if not stat.S_ISREG(mode := path.stat().st_mode):
            fix = "Name a file in it" if stat.S_ISDIR(mode) else f"Use: streamgc run - < {path}"
            raise InputError(f"{path} is not a regular file, so it cannot be followed. {fix}.")

    async def __aenter__(self) -> Self:
        path = self._path
        try:
            self._refuse_special_file()
            self._tail = await asyncio.to_thread(
                _Tail, path, self.options, self.tally, self.position
            )
        except OSError as error:
            if self.position is not None:
                raise  # It was there before, so it may be in the middle of a rotation.
            raise InputError(f"Cannot follow {path}: {error.strerror}.") from error
        return self

    async def __aexit__(self, *_: object) -> None:
        self._tail.close()

    async def __aiter__(self) -> AsyncIterator[Block]:
        while True:
            blocks = await asyncio.to_thread(self._tail.poll)
            if blocks is None:
                await asyncio.sleep(POLL)
            for block in blocks or ():
                self.position = block.position
                yield block
