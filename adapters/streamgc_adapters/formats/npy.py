"""NumPy's `.npy` files. Nothing in one is ever unpickled."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from streamgc.errors import InputError
from streamgc.ingest.block import Block, numbered_names
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import check_channel_count, unique_names
from streamgc.ingest.tally import Tally
from streamgc.units import DAY, SECONDS_IN
from streamgc_adapters.cells.roles import TIME, role_of, role_shown
from streamgc_adapters.formats.binary import BinaryRecording, Matrix, size_of
from streamgc_adapters.formats.delimited.rows import missing_codes

NUMERIC = "biuf"
MOST_COLUMNS = 2**16
_HEAD_ROWS = 4096


class NpyRecording(BinaryRecording):
    """A (samples, channels) array or its transpose, or a record array with a field a channel."""

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "npy"
        size = size_of(path)
        self._matrix = matrix = self._read_header()
        self.format += ", complex" * (matrix.dtype.kind == "c")
        self._fields = matrix.dtype.names or ()
        self._time: str | None = None
        stored = (size - matrix.offset) // matrix.dtype.itemsize
        if self._fields:
            self._kept = self._choose_fields(stored)
        else:
            self._kept = self.choose(numbered_names(matrix.columns))
        if matrix.by_column:
            self._rows = min(matrix.rows, stored - max(self._kept) * matrix.rows)
        else:
            self._rows = min(matrix.rows, stored // matrix.columns)
        if self._rows <= 0:
            raise InputError(f"{path} is cut short before its first whole sample. Save it again.")
        if self._rows < matrix.rows:
            self.note(f"The file is cut short: {self._rows} of its {matrix.rows} samples are read.")

    def _read_header(self) -> Matrix:
        with self.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # numpy remarks on headers from Python 2.
            try:
                first = npy.read_magic(file)[0] == 1
                read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                shape, by_column, dtype = read(file, max_header_size=2**17)
            except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError):
                raise InputError(
                    f"{self.path} is not a NumPy array file. Write it with numpy.save."
                ) from None
            offset = file.tell()
        if (
            dtype.hasobject
            or not (dtype.names or dtype.kind in NUMERIC + "c")
            or not dtype.itemsize
        ):
            what = "Python objects, which are not safe to load" if dtype.hasobject else dtype
            raise InputError(f"{self.path} holds {what}. Save an array of numbers.")
        sides = [side for side in shape if side != 1]
        if len(sides) > (1 if dtype.names else 2) or min(shape, default=0) <= 0:
            raise InputError(
                f"{self.path} has shape {shape}. Save an array of shape (samples, channels)."
            )
        rows, columns = (*sides, 1, 1)[:2]
        if columns > rows:
            self.note(f"The shape is {shape}, so each row is taken to be a channel.")
            rows, columns, by_column = columns, rows, not by_column
        if columns > MOST_COLUMNS:
            check_channel_count(columns)
        return Matrix(self.path, offset, dtype, rows, columns, by_column and columns > 1)

    def _choose_fields(self, stored: int) -> list[int]:
        kinds = [self._matrix.dtype[field].kind for field in self._fields]
        rows = min(self._matrix.rows, _HEAD_ROWS, stored)
        head = next(self._matrix.pieces([0], rows), np.empty((0, 1), self._matrix.dtype))[:, 0]
        roles = [
            role_shown(field, self.physical(head[field])) if kind in NUMERIC else role_of(field)
            for field, kind in zip(self._fields, kinds, strict=True)
        ]
        for field, kind, role in zip(self._fields, kinds, roles, strict=True):
            named = self.options.time_column == field or (
                self.options.time_column is None and (kind == "M" or role == TIME)
            )
            if named and kind in "M" + NUMERIC:
                self._time = self._time or field

        def reason(place: int) -> str | None:
            if self._fields[place] == self._time:
                return TIME
            return roles[place] if kinds[place] in NUMERIC else "not a number"

        kept = self.choose(unique_names(self._fields), reason, by_name=False)
        if wrong := [self._fields[place] for place in kept if kinds[place] not in NUMERIC]:
            raise InputError(f"--channels names '{wrong[0]}', which does not hold numbers.")
        return kept

    def blocks(self) -> Iterator[Block]:
        done = 0
        for piece in self._matrix.pieces([0] if self._fields else self._kept, self._rows):
            times = None
            if self._fields:
                records = piece[:, 0]
                columns = [self.physical(records[self._fields[k]]) for k in self._kept]
                piece = np.stack(columns, axis=1)
                if self._time:
                    times = self._seconds(records[self._time])
            done += len(piece)
            self.progress = done / self._rows
            yield Block(self.channels, self._values(piece), times)

    def _values(self, stored: np.ndarray) -> np.ndarray:
        if stored.dtype.kind != "c":
            return self.physical(stored)
        with np.errstate(all="ignore"):
            values = stored.astype(np.complex128, order="C")
        coded = np.isin(values, missing_codes(self.options.missing))
        values[coded | ~np.isfinite(values)] = np.nan
        return values

    def _seconds(self, stamps: np.ndarray) -> np.ndarray:
        if stamps.dtype.kind == "M":
            unit, count = np.datetime_data(stamps.dtype)
            seconds = count * _SECONDS.get(unit, math.nan)
            return np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64) * seconds)
        return self.physical(stamps, np.array(_SECONDS[self.options.time_unit or "s"]))


# The units of numpy's datetime64, and of the `time_unit` option.
_SECONDS = SECONDS_IN | {"W": 7 * DAY, "D": DAY, "m": SECONDS_IN["min"]}
