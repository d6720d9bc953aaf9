"""Columns of a frame as the CSV file that would hold them."""

from collections.abc import Generator, Iterable
from pathlib import Path

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import unique_names
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.delimited.layout import Layout
from streamgc_adapters.formats.delimited.lines import LineReader
from streamgc_adapters.formats.delimited.tables import TableReader
from streamgc_adapters.formats.frames.columns import FrameColumn
from streamgc_adapters.formats.text import TextRecording

PATH = Path("The frame")
_LINES_AT_ONCE = 512
_LINES_SAMPLED = 1000


class FrameLines(TextRecording):
    """Only the lines that the reader asks for are written."""

    def __init__(self, columns: list[FrameColumn], options: ReadOptions, tally: Tally) -> None:
        self._columns = columns
        stated = {"separator": ",", "decimal": "point", "header": 1}
        super().__init__(PATH, options=options.model_copy(update=stated), tally=tally)

    @property
    def layout(self) -> Layout:
        if not isinstance(self._reader, TableReader):
            raise InputError("The frame is no table of numbers.")
        return self._reader.layout

    def _read_lines(self, reader: LineReader) -> Generator[list[str], None, None]:
        yield [",".join(_quoted(column.name) for column in self._columns)]
        for start in range(0, len(self._columns[0].data), _LINES_AT_ONCE):
            yield self._text(slice(start, start + _LINES_AT_ONCE))

    def _later_lines(self) -> list[str]:
        return self._text(slice(None, None, len(self._columns[0].data) // _LINES_SAMPLED + 1))

    def _text(self, rows: slice) -> list[str]:
        cells = [
            map(_quoted, column.cells(rows)) if column.kind == "text" else column.cells(rows)
            for column in self._columns
        ]
        return list(map(",".join, zip(*cells, strict=True)))


def headings_of(names: Iterable[str]) -> list[str]:
    """The names as a header can hold them: on one line, and not like a comment."""
    return unique_names(" ".join(name.lstrip("#% ").split()) for name in names)


def _quoted(cell: str) -> str:
    return '"' + " ".join(cell.split()).replace('"', '""') + '"'
