"""The columns of a frame, its index included, as numbers, times or text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.fields import FieldReader
from streamgc_adapters.cells.numbers import MARKS, decimal_mark
from streamgc_adapters.cells.words import is_missing
from streamgc_adapters.formats.delimited.dialect import spread

_SAMPLED = 60


@dataclass(frozen=True, eq=False)
class FrameColumn:
    """`data` holds float64 or complex numbers, durations in seconds, datetime64 in UTC, or text.

    Attributes:
        indexes: it is a level of the frame's index.
        ranks: the categories of an ordered categorical, lowest first.
    """

    name: str
    kind: Literal["number", "date", "duration", "text"]
    data: np.ndarray
    indexes: bool = False
    ranks: tuple[str, ...] = ()

    def seconds(self) -> Floats:
        """The times of a column of dates or durations."""
        if self.kind != "date":
            return self.data
        return np.asarray((self.data - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    def cells(self, rows: Any = slice(None)) -> list[str]:
        """Some rows, as a file would hold them."""
        data = self.data[rows]
        if self.kind == "text":
            return list(data)
        if self.kind == "date":
            return list(
                np.datetime_as_string(data, "auto" if _whole_days(self.data) else "us").tolist()
            )
        return [repr(x).removesuffix(".0") if x == x else "" for x in data.real.tolist()]

    def codes(self) -> Floats:
        """A number for each distinct cell, in the order in which they come; NaN for none."""
        if self.kind != "text":
            return self.seconds()
        numbers = {cell: n if cell else np.nan for n, cell in enumerate(dict.fromkeys(self.data))}
        return np.array([numbers[cell] for cell in self.data], dtype=np.float64)


def _whole_days(dates: np.ndarray) -> bool:
    head = dates[:100]
    return bool((head == head.astype("datetime64[D]")).all())


class TextColumn:
    """Reads one column of text as numbers, with the same decimal mark and unit in every frame."""

    def __init__(self, column: FrameColumn) -> None:
        sample = [
            cell
            for cell in spread(list(dict.fromkeys(column.data)), _SAMPLED)
            if not is_missing(cell)
        ]
        mark = decimal_mark(sample, ",")[0]
        decimal = next(name for name, each in MARKS.items() if each == mark)
        self._fields = FieldReader(
            ReadOptions.model_validate({"decimal": decimal if sample else None})
        )
        filled = [cell for cell in spread(column.cells(), 10 * _SAMPLED) if not is_missing(cell)]
        read = {
            cell: not parts_of(cell) and self._fields.read(cell) is not None
            for cell in dict.fromkeys(filled)
        }
        self.share = float(np.mean([read[cell] for cell in filled])) if filled else 1.0
        """The share of the cells that are numbers or switch words."""
        is_ranked = column.ranks and any(self._fields.read(cell) is None for cell in column.ranks)
        self._ranks = {cell: n for n, cell in enumerate(column.ranks)} if is_ranked else {}
        if is_ranked:
            self.share = 1.0

    def read(self, column: FrameColumn) -> tuple[FrameColumn, int]:
        """The column as numbers, and how many of its cells were unreadable."""
        numbers = {
            cell: self._ranks[cell] if cell in self._ranks else self._fields.read(cell)
            for cell in dict.fromkeys(column.data)
        }
        values = [numbers[cell] for cell in column.data]
        return replace(column, kind="number", data=np.array(values, np.float64)), values.count(None)


def column_names(frame: Any) -> list[str]:
    if isinstance(frame, Mapping):
        return [str(name) for name in frame]
    return [str(name) for name in _wrapped(frame).collect_schema()]


def frame_columns(frame: Any) -> list[FrameColumn]:
    """The levels of the index, unless it only numbers the rows from 0, and then the columns."""
    if isinstance(frame, Mapping):
        columns = [_of_array(str(name), np.atleast_1d(cells)) for name, cells in frame.items()]
        if len({column.data.shape for column in columns}) > 1 or any(
            c.data.ndim > 1 for c in columns
        ):
            raise InputError("The values of a dict must be columns of the same length.")
        return columns
    table = _wrapped(frame)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    columns = [_of_series(str(series.name), series) for series in table.iter_columns()]
    index, names = nw.maybe_get_index(table), {column.name for column in columns}
    if index is None or (index.name is None and getattr(index, "step", None) == 1):
        return columns
    levels = []
    for number, name in enumerate(index.names):
        level = index.get_level_values(number)
        level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
        name = (
            ""
            if name is None and index.nlevels == 1
            else f"level_{number}"
            if name is None
            else str(name)
        )
        if name not in names or not name:
            series = nw.from_native(level.to_series(), series_only=True)
            levels.append(replace(_of_series(name, series), indexes=True))
    return levels + columns


def _wrapped(frame: Any) -> Any:
    try:
        return nw.from_native(frame)
    except nw.exceptions.DuplicateError:
        repeated = Counter(map(str, frame.columns)).most_common(1)[0][0]
        raise InputError(
            f"More than one channel is named {repeated!r}. Rename or drop one."
        ) from None
    except TypeError:
        raise InputError(
            f"A {type(frame).__name__} cannot be read. Give a pandas or polars frame, or an array."
        ) from None


def _of_series(name: str, series: Any) -> FrameColumn:
    dtype = series.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        series = series if dtype == nw.Float64 else series.cast(nw.Float64)
        return FrameColumn(name, "number", np.asarray(series.to_numpy(), np.float64))
    if dtype == nw.Datetime and dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype in (nw.Datetime, nw.Duration):
        return _of_array(name, series.to_numpy())
    column = _of_objects(name, series.to_list())
    if nw.is_ordered_categorical(series):
        column = replace(column, ranks=tuple(map(str, series.cat.get_categories().to_list())))
    return column


def _of_array(name: str, array: np.ndarray) -> FrameColumn:
    if array.dtype.kind in "biuf":
        return FrameColumn(name, "number", array.astype(np.float64, copy=False))
    if array.dtype.kind == "M":
        return FrameColumn(name, "date", array)
    if array.dtype.kind == "m":
        return FrameColumn(name, "duration", array / np.timedelta64(1, "s"))
    return _of_objects(name, array.tolist())


def _of_objects(name: str, objects: Sequence[Any]) -> FrameColumn:
    """Whatever they are, their text is what a file would hold."""
    if any(isinstance(cell, complex) for cell in spread(objects, _SAMPLED)):
        try:
            return FrameColumn(name, "number", np.array(objects, np.complex128))
        except (TypeError, ValueError):
            raise InputError(f"Column {name!r} mixes complex numbers with other things.") from None
    cells = [cell if isinstance(cell, str) else _spelt(cell) for cell in objects]
    return FrameColumn(name, "text", np.array(cells, dtype=object))


def _spelt(cell: Any) -> str:
    """A period is its start, and every library's null is an empty cell."""
    text = str(getattr(cell, "start_time", cell))
    return "" if text in {"None", "nan", "<NA>", "NaT"} else text
