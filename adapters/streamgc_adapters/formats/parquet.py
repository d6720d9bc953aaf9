"""Parquet files: their columns and index as a frame's, some rows at a time, as a table in text."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.binary import BLOCK_VALUES, size_of
from streamgc_adapters.formats.delimited.lines import LineReader
from streamgc_adapters.formats.frames.columns import FrameColumn, frame_columns
from streamgc_adapters.formats.frames.index import read_index
from streamgc_adapters.formats.frames.lines import headings_of
from streamgc_adapters.formats.frames.plan import FramePlan, as_numbers
from streamgc_adapters.formats.packed import check_unpacked, naming, read_by_library
from streamgc_adapters.formats.text import CHUNK, TextRecording

_UNNAMED_INDEX = "index"


class ParquetRecording(TextRecording):
    """Columns of lists, structures and bytes are left out."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        self._arrow, self._parquet, self._csv = (
            import_extra(f"pyarrow{module}", extra="files", purpose="A Parquet file")
            for module in ("", ".parquet", ".csv")
        )
        self.path, size = path, size_of(path)
        with naming(path), read_by_library("Parquet file"), path.open("rb") as file:
            table = self._parquet.ParquetFile(file)
            facts, self._length = table.metadata, table.metadata.num_rows
            if b"pandas" in (facts.metadata or {}):
                pandas = import_extra("pandas", extra="files", purpose="A frame saved as Parquet")
                self._arrow.array(pandas.period_range("2000", periods=1))  # Arrow learns the type.
            schema = self._parquet.ParquetFile(file).schema_arrow
            groups = [facts.row_group(number) for number in range(facts.num_row_groups)]
            check_unpacked(max((group.total_byte_size for group in groups), default=0))
            check_unpacked(facts.num_rows * facts.num_columns * 8, size)
            self._columns = [field.name for field in schema if self._is_flat(field.type)]
            if not (facts.num_rows and self._columns):
                raise InputError("It holds no rows of numbers.")
            with closing(self._frames()) as frames:
                stated, labels = self._plan(next(frames), options)
        super().__init__(path, options=options.model_copy(update=stated), tally=tally)
        self.format = "parquet" + ", long" * self.format.endswith("long")
        self.channels = self._renamed(self.channels)
        self.ignored = [each for each in self.ignored if each.name not in labels]
        self.ignored += [Ignored(name, "a level of the index") for name in labels]
        nested = (field.name for field in schema if field.name not in self._columns)
        self.ignored += [Ignored(name, "not a number") for name in nested]

    def _is_flat(self, kind: Any) -> bool:
        types = self._arrow.types
        if getattr(kind, "extension_name", None) == "pandas.period":
            return True
        kind = kind.value_type if types.is_dictionary(kind) else kind
        texts = types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind)
        return bool(texts or types.is_primitive(kind) or types.is_decimal(kind))

    def _frames(self) -> Generator[list[FrameColumn], None, None]:
        with self.path.open("rb") as file:
            table, done = self._parquet.ParquetFile(file), 0
            saved = table.schema_arrow.pandas_metadata
            rows = max(256, BLOCK_VALUES // 4 // len(self._columns))
            for batch in table.iter_batches(rows, columns=self._columns, use_threads=False):
                frame = self._arrow.Table.from_batches([batch])
                if saved:
                    frame = frame.replace_schema_metadata(table.schema_arrow.metadata).to_pandas()
                    for index in saved["index_columns"]:
                        if isinstance(index, dict):  # A range is saved as its ends alone.
                            first, step = index["start"] + done * index["step"], index["step"]
                            frame.index = range(first, first + len(frame) * step, step)
                            frame.index.name = index["name"]
                done += len(batch)
                yield frame_columns(frame)

    def _plan(
        self, head: list[FrameColumn], options: ReadOptions
    ) -> tuple[dict[str, Any], list[str]]:
        """The options that say what the index means, and its levels that are no clock or series."""
        index, plan = read_index(head), FramePlan()
        for at, column in enumerate(head):
            as_numbers(column, at, plan, asked=column.name in options.channels)
        self._texts = plan.texts
        names = [column.name or _UNNAMED_INDEX * column.indexes for column in head]
        self._headings = headings_of(names)
        heading_of = dict(zip((column.name for column in head), self._headings, strict=True))
        self._name_of = {h: name or h for h, name in zip(self._headings, names, strict=True)}

        def headed(entries: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(heading_of.get(entry, entry) for entry in entries)

        stated: dict[str, Any] = {
            "separator": ",",
            "decimal": "point",
            "header": 1,
            "encoding": None,
        }
        labels = [*index.others, *([index.clock or ""] if index.counted else [])]
        if index.clock is not None and not index.counted and options.time_column is None:
            stated["time_column"] = heading_of[index.clock]
            if any(each.name == index.clock and each.kind == "duration" for each in head):
                stated["time_unit"] = "s"
        self._units: list[int] = []
        if index.units and sum(not column.indexes for column in head) == 1:
            stated["layout"] = options.layout or ("long" if "time_column" in stated else None)
        elif index.units and options.layout != "long":
            stated["layout"] = "wide"
            labels += index.units
            self.trial = ",".join(headed(index.units))
            if len(index.units) > 1:  # A further column names each row's unit in full.
                self._units = [at for at, each in enumerate(head) if each.name in index.units]
                self._headings.append(self.trial)
                labels.append(self.trial)
        asked = {*options.channels, options.time_column, options.trial}
        labels = list(headed(tuple(name for name in labels if name not in asked)))
        stated["channels"] = headed(options.channels)
        stated["exclude"] = (*headed(options.exclude), *labels * (stated.get("layout") != "long"))
        return stated, labels

    def _writable(self, column: FrameColumn) -> Any:
        data = column.data
        if column.kind == "text":
            return self._arrow.array([" ".join(cell.split()) for cell in data], "string")
        if column.kind == "number" and (np.abs(data) < 2**63).all() and not (data % 1).any():
            return self._arrow.array(data.astype(np.int64))
        return self._arrow.array(data, from_pandas=True)

    def _read_lines(self, reader: LineReader) -> Generator[list[str], None, None]:
        done = 0
        with closing(self._frames()) as frames:
            while True:
                with read_by_library("Parquet file"):
                    if (columns := next(frames, None)) is None:
                        return
                    text = self._as_text(columns, headed=not done, counts=reader is self._lines)
                done += len(columns[0].data)
                if reader is self._lines:
                    self.progress = done / self._length
                while data := text.read(CHUNK):
                    yield reader.feed(data)

    def _as_text(self, columns: list[FrameColumn], *, headed: bool, counts: bool) -> BytesIO:
        if self._units:
            cells = map("/".join, zip(*(columns[at].cells() for at in self._units), strict=True))
            columns.append(FrameColumn("", "text", np.array(list(cells), dtype=object)))
        for at, numbers in self._texts.items():
            if columns[at].kind == "text":
                columns[at], unread = numbers.read(columns[at])
                self.tally.drop("bad_cell", unread * counts)
        batch = self._arrow.record_batch(list(map(self._writable, columns)), self._headings)
        self._csv.write_csv(batch, text := BytesIO(), self._csv.WriteOptions(include_header=headed))
        text.seek(0)
        return text

    def _renamed(self, headings: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(self._name_of.get(heading, heading) for heading in headings)

    def stored(self) -> Iterator[Block]:
        for block in super().stored():
            yield replace(block, channels=self._renamed(block.channels))
