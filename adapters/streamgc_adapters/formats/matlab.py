"""MATLAB's `.mat` files: plain arrays, FieldTrip's structures and Modelica's results."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import numbered_names
from streamgc.ingest.selection import check_channel_count
from streamgc_adapters.formats.arrays import ArrayRecording, Contents, Run, is_time_name
from streamgc_adapters.formats.delimited.preamble import RATE_KEYS
from streamgc_adapters.formats.matlab_layouts import fieldtrip, modelica
from streamgc_adapters.formats.matlab_variables import Variables, read_variables
from streamgc_adapters.formats.npy import MOST_COLUMNS, NUMERIC

_LABELS = re.compile(r"label|name|chan|electrode|column", re.IGNORECASE)


class MatlabRecording(ArrayRecording):
    """The largest array, or the one that `channels` names, with all others of its length.

    An array's longer side is time. Labels, a rate and a vector of times are found by their names.
    """

    kind = "MATLAB file"

    def contents(self, held: ExitStack) -> Contents:
        variables = read_variables(self.path, held)
        if found := modelica(self.path, variables, self.options.channels):
            self.format = "modelica"
        elif found := fieldtrip(variables):
            self.format = "fieldtrip"
        else:
            self.format, found = "matlab", self._plain(variables)
        return found

    def _plain(self, variables: Variables) -> Contents:
        numeric = {
            name: array
            for name, array in variables.items()
            if not isinstance(array, list | tuple) and array.dtype.kind in NUMERIC
        }
        arrays, length = self._chosen({name: a for name, a in numeric.items() if a.size > 1})
        names = _names(arrays, length, variables)

        def part(array: Any, rows: slice) -> np.ndarray:
            return array[rows] if array.shape[0] == length else array[:, rows].T

        def values(rows: slice, places: Sequence[int]) -> np.ndarray:
            return np.column_stack([part(array, rows) for array in arrays.values()])[:, places]

        return Contents(names, [Run(length, values)], _stated_rate(numeric))

    def _chosen(self, arrays: Variables) -> tuple[Variables, int]:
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
        length = max(arrays[main].shape)
        fitting = {n: a for n, a in arrays.items() if a.ndim <= 2 and max(a.shape) == length}
        if matrices := [name for name in asked if arrays[name].size > length]:
            rest = tuple(name for name in self.options.channels if name not in matrices)
            self.options = self.options.model_copy(update={"channels": rest})
            fitting = {n: a for n, a in fitting.items() if n in asked or is_time_name(n)}
        self.leave_out([name for name in arrays if name not in fitting], "another array")
        return fitting, length


def _stated_rate(numeric: Variables) -> float | None:
    """The outermost one: a rate further in may be that of a header, from before resampling."""
    keys = [n for n, a in numeric.items() if a.size == 1 and RATE_KEYS.fullmatch(n.split(".")[-1])]
    keys.sort(key=lambda name: name.count("."))
    stated = (float(np.ravel(numeric[name][()])[0]) for name in keys)
    return next((rate for rate in stated if 1e-9 < rate < 1e12), None)


def _names(arrays: Variables, length: int, variables: Variables) -> list[str]:
    widths = {name: array.size // length for name, array in arrays.items()}
    if sum(widths.values()) > MOST_COLUMNS:
        check_channel_count(sum(widths.values()))
    lists = [v for name, v in variables.items() if isinstance(v, list) and _LABELS.search(name)]
    alone = sum(width > 1 for width in widths.values()) == 1
    names: list[str] = []
    for name, width in widths.items():
        labels = next((each for each in lists if len(each) == width), None)
        labels = labels or numbered_names(width)
        names += [name] if width == 1 else [f"{name}." * (not alone) + n for n in labels]
    return names
