"""Checkpoints: one file a stream in the state folder, replaced atomically."""

import fcntl
import itertools
import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from streamgc.config.identity import changed_settings
from streamgc.config.paths import checkpoint_path, file_stem
from streamgc.errors import InputError
from streamgc.stats.arrays import Saved
from streamgc.storage.frames import DamagedError, encoded, frame_head, pack, read_frame
from streamgc.storage.migrations import FORMAT, migrate_checkpoint

log = logging.getLogger("streamgc")

_MAGIC = b"streamgc checkpoint\n"

T = TypeVar("T")


class InUseError(InputError):
    """Another process holds the lock."""


@contextmanager
def locked(folder: Path, name: str = "") -> Iterator[None]:
    """Hold the state folder, or one stream in it. The lock goes when its process does."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / f"{file_stem(name)}.lock").open("a")
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} as the state folder: {error.strerror}. "
            "Give --state a folder that this user can write to."
        ) from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"The state folder {folder} is in use by another streamgc. "
                "Stop that one, or give this one its own --state."
            ) from None
        yield


def write_atomically(path: Path, *parts: bytes) -> None:
    """Replace the file so that a crash or a full disk leaves either the old or the new."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync(path.parent)


def sync(path: Path) -> None:
    """Make a file, or a folder's list of files, outlast a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Checkpoint:
    """The stored state of one stream, valid only under the settings that made it.

    Attributes:
        size: the bytes of the latest one that was loaded, or that `save` tried to write.
    """

    def __init__(self, folder: Path, stream: str, settings: Mapping[str, Any]) -> None:
        self.path = checkpoint_path(folder, stream)
        self._stream = stream
        self._settings = dict(settings)
        self._aside: Path | None = None
        self.size = 0

    def save(self, state: Saved) -> None:
        head = pack({"format": FORMAT, "stream": self._stream, "settings": self._settings})
        payload = encoded(state)
        parts = [_MAGIC, head, frame_head(payload), payload]
        self.size = sum(map(len, parts))
        write_atomically(self.path, *parts)

    def load(self, restore: Callable[[Saved], T], *, memory: float = math.inf) -> T | None:
        """What `restore` makes of the saved state. One that cannot be used is set aside.

        Args:
            memory: the bytes at which the process would be killed, without a `MemoryError`.
        """
        try:
            if 2 * self.path.stat().st_size > memory:  # It is read whole, and then unpacked.
                raise MemoryError
            with self.path.open("rb") as file:
                if file.read(len(_MAGIC)) != _MAGIC:
                    raise DamagedError("it does not start like a checkpoint")
                head, state = read_frame(file), read_frame(file)
                self.size = file.tell()
            if state is None:
                raise DamagedError("it is cut short")
            if (objection := self._objection(head)) is None:
                return restore(migrate_checkpoint(head, state))
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from error
        except MemoryError:
            objection = "is too large for the memory there is"
        except InputError as error:
            objection = f"cannot be used ({error})"
        except (DamagedError, LookupError, TypeError, ValueError) as error:
            objection = f"is damaged ({error})"
        self._set_aside(objection)
        return None

    def put_back(self) -> bool:
        """Undo the setting aside, for a stream that came to nothing. Returns whether it was."""
        if self._aside is None:
            return False
        self._aside.replace(self.path)
        self._aside = None
        log.info("%s: the checkpoint that was set aside is back in its place", self._stream)
        return True

    def _objection(self, head: Mapping[str, Any]) -> str | None:
        if head["format"] > FORMAT:
            return f"has format {head['format']}, from a newer streamgc"
        changes = changed_settings(head["settings"], self._settings)
        return f"was made with other settings ({'; '.join(changes)})" if changes else None

    def _set_aside(self, objection: str) -> None:
        names = (self.path.with_name(f"{self.path.name}.aside-{n}") for n in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        self._aside = self.path.rename(aside)
        log.warning(
            "%s: the checkpoint %s. It is set aside as %s, and the stream starts afresh.",
            self._stream,
            objection,
            aside,
        )
