"""What FieldTrip and Modelica's simulators keep in a MATLAB file.

FieldTrip's structure has `label`, `trial` and `time`. Of a Modelica result the parameters are left
out, and of several names for one trajectory the first is used, unless `channels` asks for another.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc_adapters.formats.arrays import Contents, Run
from streamgc_adapters.formats.matlab_variables import Variables

_PARAMETERS = 1
"""The number of the matrix that holds what never changes. The other holds the trajectories."""


def fieldtrip(variables: Variables) -> Contents | None:
    """The largest structure of `label`, `trial` and `time`. Its times give the rate."""
    trials = {name: cells for name, cells in variables.items() if isinstance(cells, tuple)}
    sizes = {
        name.removesuffix("trial"): sum(cell.size for cell in cells)
        for name, cells in trials.items()
        if name.endswith("trial")
    }
    if not sizes:
        return None
    prefix = max(sizes, key=sizes.__getitem__)
    labels, arrays, clocks = (variables[prefix + key] for key in ("label", "trial", "time"))
    clocks = clocks * len(arrays) if len(clocks) == 1 else clocks
    runs = [_trial(array, times, len(labels)) for array, times in zip(arrays, clocks, strict=True)]
    return Contents(labels, runs)


def _trial(array: Any, clock: Any, width: int) -> Run:
    """A trial is (channels, samples), and the other way round where it is still in an HDF5 file."""
    times, is_loaded = np.ravel(clock[()]), isinstance(array, np.ndarray)
    if array.size != width * len(times):
        raise InputError("A trial of the FieldTrip structure does not fit its labels and times.")
    table = array.reshape(width, -1).T if is_loaded else array
    return Run(len(times), lambda rows, places: table[rows][:, places], times.__getitem__)


def modelica(path: Path, variables: Variables, asked: Sequence[str]) -> Contents | None:
    """The trajectories of a result. Of several names for one, the first is its channel."""
    if not {"Aclass", "name", "dataInfo", "data_2"} <= variables.keys():
        return None
    from scipy.io import loadmat

    keys = ["Aclass", "name", "dataInfo", "data_2"]
    stored = loadmat(path, variable_names=keys, chars_as_strings=False, appendmat=False)
    turned = "binTrans" in "".join(stored["Aclass"].ravel())
    letters, facts, table = (stored[key].T if turned else stored[key] for key in keys[1:])
    names: list[str] = []
    columns: list[int] = []
    first: dict[int, str] = {}
    for row, (matrix, column) in zip(letters, facts[:, :2].astype(int).tolist(), strict=True):
        # A column is counted from 1, and is negative for the opposite of what it holds.
        name = "".join(row).strip("\0 ")
        is_trajectory = matrix != _PARAMETERS and abs(column) > 1
        if is_trajectory and (first.setdefault(abs(column), name) == name or name in asked):
            names.append(name)
            columns.append(column)

    def values(rows: slice, places: Sequence[int]) -> np.ndarray:
        wanted = np.array(columns)[list(places)]
        return table[rows, np.abs(wanted) - 1] * np.sign(wanted)

    return Contents(names, [Run(len(table), values, lambda rows: table[rows, 0])])
