"""MATLAB's `.mat` files."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block, numbered_names
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.selection import check_channel_count, place_of, unique_names
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import TIME, role_of
from streamgc_adapters.formats.binary import BLOCK_VALUES, BinaryRecording, size_of
from streamgc_adapters.formats.delimited.preamble import RATE_KEYS
from streamgc_adapters.formats.delimited.timing import Clock, checked_unit, numeric_clock, rate_of
from streamgc_adapters.formats.matlab_variables import Variables, read_variables
from streamgc_adapters.formats.npy import MOST_COLUMNS, NUMERIC
from streamgc_adapters.formats.packed import naming, read_by_library

_LABELS = re.compile(r"label|name|chan|electrode|column", re.IGNORECASE)
_HEAD_ROWS = 4096
_OTHERS_LISTED = 20


class MatlabRecording(BinaryRecording):
    """The largest array, or the one that `channels` names, with all others of its length.

    An array's longer side is time. Labels, a rate and a vector of times are found by their names.
    """

    def __init__(self, path: Path, *, options: ReadOptions, tally: Tally) -> None:
        super().__init__(path, options=options, tally=tally)
        self.format = "matlab"
        size_of(path)
        with ExitStack() as held, naming(path), read_by_library("MATLAB file"):
            self._lay_out(read_variables(path, held))
            self._held = held.pop_all()

    def _lay_out(self, variables: Variables) -> None:
        numeric = {
            name: array
            for name, array in variables.items()
            if not isinstance(array, list) and array.dtype.kind in NUMERIC
        }
        rates = (
            a for name, a in numeric.items() if a.size == 1 and RATE_KEYS.fullmatch(_last(name))
        )
        stated = (float(np.ravel(array[()])[0]) for array in rates)
        self.rate = next((rate for rate in stated if 1e-9 < rate < 1e12), None)
        self._arrays = self._chosen({name: a for name, a in numeric.items() if a.size > 1})
        names = self._names(variables)
        time = self._time_place(names)
        roles = [TIME if at == time else role_of(_last(name)) for at, name in enumerate(names)]
        self._kept = self.choose(names, roles.__getitem__)
        self._clock: Clock | None = None
        if time is not None and (self.rate is None or self.options.time_column):
            self._read_clock(time, names[time])

    def _chosen(self, arrays: Variables) -> Variables:
        asked = [name for name in self.options.channels if name in arrays]
        if not arrays:
            raise InputError(
                "It holds no array of real numbers. Save a matrix of samples by channels; a table "
                "or a timetable must first go through table2array or writetable."
            )
        main = max(asked or arrays, key=lambda name: arrays[name].size)
        if arrays[main].ndim > 2:
            raise InputError(
                f"Its largest array, {main}, has {arrays[main].ndim} dimensions. Save a matrix of "
                "samples by channels, or name one with --channels."
            )
        self._length = max(arrays[main].shape)
        fitting = {n: a for n, a in arrays.items() if a.ndim <= 2 and max(a.shape) == self._length}
        if matrices := [name for name in asked if arrays[name].size > self._length]:
            rest = tuple(name for name in self.options.channels if name not in matrices)
            self.options = self.options.model_copy(update={"channels": rest})
            fitting = {n: a for n, a in fitting.items() if n in asked or _is_time(n)}
        others = [name for name in arrays if name not in fitting][:_OTHERS_LISTED]
        self.ignored += [
            Ignored(name, f"another array; to read it, give --channels '{name}'") for name in others
        ]
        return fitting

    def _names(self, variables: Variables) -> list[str]:
        widths = {name: array.size // self._length for name, array in self._arrays.items()}
        if sum(widths.values()) > MOST_COLUMNS:
            check_channel_count(sum(widths.values()))
        lists = [v for name, v in variables.items() if isinstance(v, list) and _LABELS.search(name)]
        alone = sum(width > 1 for width in widths.values()) == 1
        names: list[str] = []
        for name, width in widths.items():
            labels = next((each for each in lists if len(each) == width), None)
            labels = labels or numbered_names(width)
            names += [name] if width == 1 else [f"{name}." * (not alone) + n for n in labels]
        return unique_names(names)

    def _time_place(self, names: list[str]) -> int | None:
        """That of a vector named as a time, or of a first column that rises evenly."""
        if stated := self.options.time_column:
            return None if stated == "none" else place_of(stated, names, "--time-column")
        steps = np.diff(self._rows(0, _HEAD_ROWS), axis=0)
        for at, name in enumerate(names):
            own = steps[:, at]
            even = name == "ch0" and len(own) > 5 and np.allclose(own, own[0], 0.01, 0)
            if (_is_time(name) or even) and (own >= 0).all() and own.any():
                return at
        return None

    def _read_clock(self, place: int, name: str) -> None:
        head = self._rows(0, _HEAD_ROWS)[:, place]
        head = head[np.isfinite(head)]
        clock = numeric_clock(place, name, head, self.options.time_unit)
        if not self.options.time_unit:
            clock = checked_unit(clock, name, head, self.rate, self.notes)
        self._clock = clock
        self.rate = self.rate or rate_of(clock.from_numbers(head))

    def _rows(self, start: int, count: int) -> Floats:
        def part(array: Any) -> np.ndarray:
            if array.shape[0] == self._length:
                return array[start : start + count]
            return array[:, start : start + count].T

        with np.errstate(invalid="ignore"):
            return np.column_stack([part(a) for a in self._arrays.values()]).astype(float)

    def blocks(self) -> Iterator[Block]:
        width = sum(array.size for array in self._arrays.values()) // self._length
        count = math.ceil(BLOCK_VALUES / width)
        for start in range(0, self._length, count):
            with naming(self.path), read_by_library("MATLAB file"):
                rows = self._rows(start, count)
            self.progress = (start + len(rows)) / self._length
            times = (
                clock.from_numbers(rows[:, clock.columns[0]]) if (clock := self._clock) else None
            )
            yield Block(self.channels, self.physical(rows[:, self._kept]), times, self.rate)

    def close(self) -> None:
        self._held.close()


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _is_time(name: str) -> bool:
    return _last(name) in {"t", "tout", "tvec", "datenum"} or role_of(_last(name)) == TIME
