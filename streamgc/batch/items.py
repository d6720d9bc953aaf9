"""Turns the paths on a command line into the recordings to work on."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from streamgc.batch.playback import is_daemon_recording, name_of
from streamgc.errors import InputError
from streamgc.ingest.discovery import is_address, recording_files
from streamgc.storage.recording import stream_of

_COMPANIONS = {".eeg", ".vmrk", ".md", ".html", ".graphml", ".toml", ".partial"}
"""In a folder, these are parts of a recording or papers beside it."""


@dataclass(frozen=True)
class Item:
    """One recording: a file, the files that a daemon recorded of one stream, or a server's past."""

    name: str
    paths: tuple[Path, ...]
    address: str | None = None

    @property
    def origin(self) -> Sequence[str | Path]:
        """What `open_playback` takes."""
        return self.paths if self.address is None else [self.address]

    def files(self) -> list[Path]:
        """Every file that is read, such as the data and markers beside a BrainVision header."""
        return [file for path in self.paths for file in recording_files(path)]

    def stamp(self) -> list[list[int]]:
        """Changes when a file does."""
        return [[(stat := path.stat()).st_size, stat.st_mtime_ns] for path in self.files()]


def _files(path: Path, skipped: set[Path]) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and file.suffix.lower() not in _COMPANIONS
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
        and skipped.isdisjoint([file.absolute(), *file.absolute().parents])
    ]
    if not found:
        raise InputError(f"There is no recording in the folder {path}.")
    parts = {part for file in found for part in recording_files(file) if part != file}
    return [file for file in found if file not in parts]


def find_items(paths: Sequence[str | Path], skip: Sequence[Path] = ()) -> list[Item]:
    """Folders are searched, except for `skip`. Names are relative to the folder all items share."""
    if addresses := [str(path) for path in paths if is_address(path)]:
        if len(paths) > 1:
            raise InputError("A server is read on its own. For more series, repeat --query.")
        return [Item(name_of(addresses[0]), (), addresses[0])]
    skipped = {path.absolute() for path in skip}
    groups: dict[Path, list[Path]] = defaultdict(list)
    for file in dict.fromkeys(file for path in paths for file in _files(Path(path), skipped)):
        key = file.with_name(f"{stream_of(file)}.sgc") if is_daemon_recording(file) else file
        groups[Path(os.path.abspath(key))].append(file)  # noqa: PTH100 (links keep their names)
    root = os.path.commonpath([key.parent for key in groups])
    return [Item(str(key.relative_to(root)), tuple(files)) for key, files in groups.items()]
