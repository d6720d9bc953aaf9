"""Finds and opens the files that a followed file has been rotated to."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

_UNPACKERS: dict[str, Callable[[Path], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_NUMBERED = re.compile(r"\.(\d{1,3})(\.[a-z]\w+)?$")
_ROTATED = re.compile(r"[._-]\d[\d._T:-]*(\.[a-z]\w+)?")
"""As in FILE.1, FILE.2.gz and FILE-20260131. A name such as FILE.bak is somebody's copy."""


class Sibling(NamedTuple):
    """Another file in the followed one's folder."""

    path: Path
    status: os.stat_result

    @property
    def number(self) -> int:
        match = _NUMBERED.search(self.path.name)
        return int(match[1]) if match else 0

    @property
    def age(self) -> tuple[int, int, str]:
        """Sorts the oldest first. Of two written at one time, FILE.2 precedes FILE.1."""
        return self.status.st_mtime_ns, -self.number, self.path.name

    @property
    def is_packed(self) -> bool:
        return self.path.suffix in _UNPACKERS

    def open(self) -> BinaryIO | None:
        """Its text, unpacked if need be; None if that cannot be had."""
        file = None
        try:
            if not self.is_packed:
                return None if self.path.suffix in {".zst", ".zip"} else self.path.open("rb", 0)
            file = tempfile.TemporaryFile()  # noqa: SIM115
            with _UNPACKERS[self.path.suffix](self.path) as packed:
                shutil.copyfileobj(packed, file)
            file.flush()
        except (OSError, EOFError, lzma.LZMAError, zlib.error):
            if file is not None:
                file.close()
            return None
        return file


def siblings(followed: Path) -> list[Sibling]:
    """Oldest first."""
    found = []
    with suppress(OSError):
        for path in followed.parent.iterdir():
            with suppress(OSError):
                if path != followed and path.is_file():
                    found.append(Sibling(path, path.stat()))
    return sorted(found, key=lambda sibling: sibling.age)


def rotated_after(followed: Path, written: int, held: os.stat_result | None) -> list[Sibling]:
    """The rotations that follow the file `held`, which was last `written` then. Oldest first."""
    others = siblings(followed)
    own = next((each for each in others if held and os.path.samestat(each.status, held)), None)
    names = {each.path.name for each in others}
    return [
        each
        for each in others
        if each.path.name.startswith(followed.name)
        and _ROTATED.fullmatch(each.path.name.removeprefix(followed.name))
        and each.status.st_size
        and not (each.is_packed and each.path.stem in names)  # It is being packed just now.
        and (each.age > own.age if own else each.status.st_mtime_ns > written)
        and not (own and 0 < own.number <= each.number)
    ]
