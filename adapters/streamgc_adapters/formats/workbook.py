"""Excel workbooks. A sheet is read by the rules of a table in text."""

import re
import zipfile
from collections.abc import Generator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from streamgc.errors import InputError, import_extra
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored, Recording
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.binary import size_of
from streamgc_adapters.formats.delimited.lines import LineReader
from streamgc_adapters.formats.delimited.splitting import joined
from streamgc_adapters.formats.packed import check_unpacked, naming, read_by_library
from streamgc_adapters.formats.text import TextRecording

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = re.compile(
    rb"""[<:]c\s[^>]{0,200}?\br=["']([A-Z]{1,7})(\d{1,10})["'][^>/]{0,200}>"""
)
_CELL_BYTES = 32
"""What the library takes for each cell of a sheet's rectangle, filled or not."""
_CELLS_AT_ONCE = 2**15


def open_workbook(path: Path, *, options: ReadOptions, tally: Tally) -> Recording:
    """A workbook; or text, which many loggers save under a workbook's suffix."""
    size_of(path)
    with path.open("rb") as file:
        reader = WorkbookRecording if file.read(4) in _SIGNATURES else TextRecording
    return reader(path, options=options, tally=tally)


class WorkbookRecording(TextRecording):
    """The sheet that the `channels` option names, or else the largest."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        calamine = import_extra("python_calamine", extra="files", purpose="An Excel workbook")
        with naming(path), read_by_library("Excel workbook"):
            _check_size(path)
            with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
                names = book.sheet_names
                asked = [name for name in options.channels if name in names][:1]
                # A sheet may be named after one of its columns.
                asked = asked if len(names) > 1 else []
                sheets = (book.get_sheet_by_name(name) for name in asked or names)
                self._sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
            if not self._sheet.height:
                raise InputError("The workbook is empty.")
        channels = tuple(name for name in options.channels if name not in asked)
        # Text that was pasted into one column keeps its own separator.
        separator = "," if self._sheet.width > 1 else options.separator
        options = options.model_copy(update={"channels": channels, "separator": separator})
        super().__init__(path, options=options, tally=tally)
        self.format = "excel" + ", long" * self.format.endswith("long")
        self.ignored += [
            Ignored(name, f"another sheet; to read it, give --channels '{name}'")
            for name in names
            if name != self._sheet.name
        ]

    def _read_lines(self, reader: LineReader) -> Generator[list[str], None, None]:
        sheet, done = self._sheet, 0
        rows = sheet.iter_rows()
        while True:
            with read_by_library("Excel workbook"):
                batch = list(islice(rows, 1 + _CELLS_AT_ONCE // sheet.width))
            if not batch:
                return
            done += len(batch)
            if reader is self._lines:
                self.progress = min(1.0, done / sheet.height)
            cells = [[_plain(cell) for cell in row] for row in batch]
            yield joined(cells) if sheet.width > 1 else [str(row[-1]) for row in cells]


def _plain(cell: Any) -> Any:
    if type(cell) is float and cell.is_integer() and abs(cell) < 1e16:
        return int(cell)
    return cell.total_seconds() if type(cell) is timedelta else cell


def _check_size(path: Path) -> None:
    """Refuse parts that are too large, and a sheet whose few cells lie too far apart."""
    if not zipfile.is_zipfile(path):
        check_unpacked(size_of(path))
        return
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(part.file_size for part in archive.infolist()))
        for part in archive.infolist():
            rows, columns, data = 0, 0, b""
            with archive.open(part) as file:  # A part that belies its size fails its checksum.
                while more := file.read(2**20):
                    data = data[-512:] + more
                    if found := _FILLED_CELL.findall(data):
                        letters, numbers = map(set, zip(*found, strict=True))
                        rows = max(rows, *map(int, numbers))
                        columns = max(columns, *map(_column_number, letters))
                        check_unpacked(rows * columns * _CELL_BYTES)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))
