"""Turns requests and the passing of time into a stream's controls, and keeps what must outlast
its checkpoint: a change of options ends no mute, and numbers no incident a second time."""

import hashlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from streamgc.config.paths import controls_path
from streamgc.results.controls import Control, ControlRequest, Mute
from streamgc.storage.checkpoint import write_atomically

log = logging.getLogger("streamgc")


class _Kept(msgspec.Struct, frozen=True):
    """The file, as JSON. A later release may add keys.

    Attributes:
        settings: a digest of those that a checkpoint must agree on.
        announced, saved: the highest incident's number, and the highest that a checkpoint has had.
    """

    settings: str = ""
    mutes: tuple[Mute, ...] = ()
    announced: int = 0
    saved: int = 0


class ControlKeeper:
    """Blocks on the disk, so it belongs on the stream's own thread.

    Attributes:
        path: None without a state folder.
    """

    def __init__(self, folder: Path | None, stream: str, settings: Mapping[str, Any]) -> None:
        self.path = folder and controls_path(folder, stream)
        digest = hashlib.sha256(msgspec.json.encode(settings, order="sorted")).hexdigest()
        self._written = self._kept = self._read(stream) or _Kept(digest)
        # Under the same settings, what came after the last checkpoint is found again as it was.
        if self._kept.settings != digest:
            self._change(settings=digest, saved=self._kept.announced)

    def _read(self, stream: str) -> _Kept | None:
        if self.path is None:
            return None
        try:
            return msgspec.json.decode(self.path.read_bytes(), type=_Kept)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, msgspec.DecodeError, RecursionError) as error:
            log.warning("%s: cannot read %s, so no mute holds: %s", stream, self.path, error)
            return None

    def _change(self, **changes: Any) -> None:
        self._kept = msgspec.structs.replace(self._kept, **changes)

    def at_start(self) -> Control:
        return Control(self._kept.mutes, count=self._kept.saved)

    def granted(self, request: ControlRequest) -> Control:
        ended = {*request.unmute, *(mute.channels for mute in request.mute)}
        self._change(
            mutes=(*(m for m in self._kept.mutes if m.channels not in ended), *request.mute)
        )
        return Control(self._kept.mutes, request.accept)

    def expired(self, now: float) -> ControlRequest | None:
        """What lifts the mutes that have run out by then, if any has."""
        over = tuple(mute.channels for mute in self._kept.mutes if mute.until <= now)
        return ControlRequest(unmute=over) if over else None

    def note_incident(self, number: int) -> bool:
        """Returns whether it is the highest so far."""
        if is_new := number > self._kept.announced:
            self._change(announced=number)
        return is_new

    def note_checkpoint(self) -> None:
        self._change(saved=self._kept.announced)

    @property
    def unwritten(self) -> bool:
        return self.path is not None and self._kept != self._written

    def write(self) -> None:
        """Raises `OSError`."""
        assert self.path is not None
        write_atomically(self.path, msgspec.json.encode(self._kept))
        self._written = self._kept
