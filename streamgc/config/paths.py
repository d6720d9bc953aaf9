"""The files that a stream reads and writes, and the rule that no output may land on another."""

import glob
import os
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

from streamgc.config.options import DaemonOptions, StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.discovery import scheme_of, source_path

CREDENTIAL_FILES = (
    "password_file",
    "bearer_file",
    "ca_file",
    "cert_file",
    "key_file",
    "token_file",
    "notify_file",
)
"""The options that name a file to read, other than the data."""


def file_stem(stream: str) -> str:
    """A stream's name as part of a file name."""
    return quote(stream, safe=" ").replace(".", "%2E")


def checkpoint_path(folder: Path, stream: str) -> Path:
    return folder / f"{file_stem(stream)}.checkpoint"


def controls_path(folder: Path, stream: str) -> Path:
    return folder / f"{file_stem(stream)}.controls"


def history_path(folder: Path) -> Path:
    return folder / "history.sqlite"


def recorded_files(folder: Path, stream: str) -> list[Path]:
    """The stream's `.sgc` files, oldest first."""
    return sorted(folder.glob(f"{glob.escape(file_stem(stream))}.{'[0-9]' * 8}.sgc"))


def event_files(settings: StreamSettings) -> list[Path]:
    return [Path(url) for url in settings.events if scheme_of(url) == "file"]


def _identity(path: Path) -> object:
    """Equal for all the names and links of one file, even one that is yet to be made."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file.") from None
    # A device such as /dev/null, or a terminal, holds nothing that could be lost.
    return object() if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)


def refuse_overlap(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise `InputError` if an output is also an input, or another of the outputs."""
    read = {_identity(path): path for path in inputs}
    written = set()
    for path in outputs:
        if (identity := _identity(path)) in read:
            alias = "" if read[identity] == path else f" (as {read[identity]})"
            raise InputError(
                f"{path} is being read{alias}, so it cannot also be written. Choose another name."
            )
        if identity in written:
            raise InputError(f"Two outputs would be written to {path}. Give each its own name.")
        written.add(identity)


def check_paths(
    daemon: DaemonOptions, streams: Mapping[str, StreamSettings], config: Path | None = None
) -> None:
    """Apply `refuse_overlap` to a whole daemon. Streams may share a file of events."""
    inputs = [config] if config else []
    for options in (daemon, *streams.values()):
        inputs += [path for key in CREDENTIAL_FILES if (path := getattr(options, key, None))]
    outputs = [history_path(daemon.state)] if daemon.state else []
    events: dict[object, Path] = {}
    for name, settings in streams.items():
        inputs += [path for url in settings.source if (path := source_path(url))]
        refuse_overlap(event_files(settings), ())
        events |= {_identity(path): path for path in event_files(settings)}
        if daemon.state:
            checkpoint = checkpoint_path(daemon.state, name)
            outputs += [controls_path(daemon.state, name)]
            outputs += [checkpoint, checkpoint.with_name(f"{checkpoint.name}.partial")]
        if settings.record:
            outputs += recorded_files(settings.record, name)
    refuse_overlap([*outputs, *events.values()], inputs)
