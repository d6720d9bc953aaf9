"""One file of the journal: `JOURNAL_MAGIC`, a head frame, then a frame for each write.

Names and notes repeat from write to write, and take many times the room of a few readings. So a
frame may be bytes, which are its piece of a raw deflate stream that runs through the file.
"""

import contextlib
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamgc.errors import InputError
from streamgc.stats.arrays import Saved
from streamgc.storage.frames import DamagedError, decoded, encoded, frame_head, pack, read_frame

JOURNAL_MAGIC = b"streamgc journal\n"
_RAW_DEFLATE = -zlib.MAX_WBITS


class JournalFile:
    """Appends whole frames. A write that raises `OSError` leaves the file as it was."""

    def __init__(self, path: Path, head: Saved) -> None:
        self.path, self._file = path, path.open("wb", buffering=0)
        self._head, self._length = JOURNAL_MAGIC + pack(head), 0
        self._deflate = zlib.compressobj(zlib.Z_BEST_SPEED, wbits=_RAW_DEFLATE)

    def append(self, frame: Saved, *, dense_bytes: int) -> int:
        """Returns the bytes written. `dense_bytes` of the frame are not worth compressing."""
        payload = encoded(frame)
        if 2 * dense_bytes < len(payload):
            data = pack(self._deflate.compress(payload) + self._deflate.flush(zlib.Z_SYNC_FLUSH))
        else:
            data = frame_head(payload) + payload
        data, done = data if self._length else self._head + data, 0
        try:
            while done < len(data):
                done += os.pwrite(self._file.fileno(), data[done:], self._length + done)
        except OSError:
            self._deflate.flush(zlib.Z_FULL_FLUSH)  # Nothing later refers to what is lost.
            with contextlib.suppress(OSError):
                self._file.truncate(self._length)
            raise
        self._length += done
        return done

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path) -> Iterator[Any]:
    """The head and the frames, up to one that a crash has cut."""
    inflate = zlib.decompressobj(_RAW_DEFLATE)
    try:
        with path.open("rb") as file, contextlib.suppress(DamagedError, zlib.error):
            if file.read(len(JOURNAL_MAGIC)) == JOURNAL_MAGIC:
                while (frame := read_frame(file)) is not None:
                    yield decoded(inflate.decompress(frame)) if isinstance(frame, bytes) else frame
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
