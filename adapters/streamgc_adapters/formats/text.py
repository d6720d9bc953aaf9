"""Recordings in text."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.selection import select_channels, unique_names
from streamgc.ingest.tally import Tally


class TextRecording(Recording):
    """Comma-separated numbers under a header."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "csv"
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            names = unique_names(file.readline().split(","))
        self._columns = select_channels(names, options)
        self.channels = tuple(names[column] for column in self._columns)

    def blocks(self) -> Iterator[Block]:
        with self.path.open(encoding="utf-8-sig", errors="replace") as file:
            file.readline()
            while lines := list(islice(file, 8192)):
                try:
                    values = np.loadtxt(lines, delimiter=",", usecols=self._columns, ndmin=2)
                except ValueError as error:
                    raise InputError(f"Cannot read {self.path}: {error}") from error
                self.progress = file.buffer.tell() / self.path.stat().st_size
                yield Block(self.channels, values)
