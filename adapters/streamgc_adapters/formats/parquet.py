"""Parquet files, read by the rules of a table in text."""

from collections.abc import Generator
from io import BytesIO
from pathlib import Path
from typing import Any

from streamgc.errors import InputError, import_extra
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.tally import Tally
from streamgc.units import SECONDS_IN
from streamgc_adapters.formats.binary import BLOCK_VALUES, size_of
from streamgc_adapters.formats.delimited.lines import LineReader
from streamgc_adapters.formats.packed import check_unpacked, naming, read_by_library
from streamgc_adapters.formats.text import CHUNK, TextRecording

_PANDAS_INDEX = "__index_level_0__"


class ParquetRecording(TextRecording):
    """Reads some rows at a time. Columns of lists, structures and bytes are left out."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        self._arrow, self._parquet, self._csv, self._compute = (
            import_extra(f"pyarrow{module}", extra="files", purpose="A Parquet file")
            for module in ("", ".parquet", ".csv", ".compute")
        )
        size = size_of(path)
        with naming(path), read_by_library("Parquet file"), path.open("rb") as file:
            table = self._parquet.ParquetFile(file)
            facts, fields = table.metadata, list(table.schema_arrow)
            groups = [facts.row_group(number) for number in range(facts.num_row_groups)]
            check_unpacked(max((group.total_byte_size for group in groups), default=0))
            check_unpacked(facts.num_rows * facts.num_columns * 8, size)
            self._columns = [field.name for field in fields if self._is_flat(field.type)]
            if not (facts.num_rows and self._columns):
                raise InputError("It holds no rows of numbers.")
        stated = {"separator": ",", "header": 1, "encoding": None}
        super().__init__(path, options=options.model_copy(update=stated), tally=tally)
        self.format = "parquet" + ", long" * self.format.endswith("long")
        nested = (field.name for field in fields if field.name not in self._columns)
        self.ignored += [Ignored(name, "not a number") for name in nested]

    def _is_flat(self, kind: Any) -> bool:
        types = self._arrow.types
        kind = kind.value_type if types.is_dictionary(kind) else kind
        texts = types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind)
        return bool(texts or types.is_primitive(kind) or types.is_decimal(kind))

    def _writable(self, column: Any) -> Any:
        arrow, kind = self._arrow, column.type
        if arrow.types.is_duration(kind):
            ticks = column.cast("int64").cast("float64", safe=False)
            return arrow.array(ticks.to_numpy(zero_copy_only=False) * SECONDS_IN[kind.unit])
        if arrow.types.is_timestamp(kind) and kind.tz:
            return column.cast(arrow.timestamp(kind.unit))  # It is stored in UTC.
        if arrow.types.is_floating(kind):
            return column.cast("float64")
        if arrow.types.is_boolean(kind):
            return column.cast("int8")
        if arrow.types.is_primitive(kind) or arrow.types.is_decimal(kind):
            return column
        return self._compute.replace_substring_regex(column.cast("string"), r"[\r\n]", " ")

    def _read_lines(self, reader: LineReader) -> Generator[list[str], None, None]:
        names = ["index" if name == _PANDAS_INDEX else name for name in self._columns]
        done = 0
        with self.path.open("rb") as file:
            table = self._parquet.ParquetFile(file)
            rows = max(256, BLOCK_VALUES // 4 // len(names))
            batches = table.iter_batches(rows, columns=self._columns, use_threads=False)
            while True:
                with read_by_library("Parquet file"):
                    if (batch := next(batches, None)) is None:
                        return
                    columns = [self._writable(column) for column in batch.columns]
                    text = BytesIO()
                    headed = self._csv.WriteOptions(include_header=not done)
                    self._csv.write_csv(self._arrow.record_batch(columns, names), text, headed)
                done += len(batch)
                if reader is self._lines:
                    self.progress = done / table.metadata.num_rows
                text.seek(0)
                while data := text.read(CHUNK):
                    yield reader.feed(data)
