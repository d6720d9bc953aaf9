"""NetCDF files, classic or version 4, read by the CF conventions where they follow them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import groupby, product
from typing import Any

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.stats.arrays import Floats
from streamgc.units import SECONDS_IN
from streamgc_adapters.cells.roles import STATUS, TIME
from streamgc_adapters.cells.times import named_unit
from streamgc_adapters.formats.arrays import ArrayRecording, Contents, Run, is_time_name
from streamgc_adapters.formats.binary import MOST_SIGNALS, size_of
from streamgc_adapters.formats.npy import NUMERIC
from streamgc_adapters.formats.packed import check_unpacked

_SINCE = re.compile(r"\s*(\w+)\s+since\s+(.+)", re.IGNORECASE)
_FLAGS = re.compile(r"(^|_)(qc|flags?)(_|$)", re.IGNORECASE)


class NetcdfRecording(ArrayRecording):
    """The variables along one dimension of time. Their other dimensions give a channel each."""

    kind = "NetCDF file"

    def contents(self, held: ExitStack) -> Contents:
        self.format = "netcdf"
        self._library = import_extra("netCDF4", extra="files", purpose="A NetCDF file")
        # The library would take a relative name such as http://x for an address.
        root = held.enter_context(self._library.Dataset(self.path.absolute()))
        variables = dict(_numeric_variables(root, ""))
        if not variables:
            raise InputError("It holds no array of numbers.")
        stored = sum(math.prod(each.shape) * each.dtype.itemsize for each in variables.values())
        if root.data_model.startswith("NETCDF3") and stored > size_of(self.path):
            raise ValueError("it is cut short")  # The library would read zeros.
        time = self._time_dimension(variables)
        along = {name: each for name, each in variables.items() if time in each.get_dims()}
        others = [n for n, v in variables.items() if n not in along and v.name not in v.dimensions]
        self.leave_out(others, f"not along {time.name}")
        if not len(time):
            raise InputError("It holds no samples.")
        clocks = [each for each in along.values() if each.ndim == 1 and _is_dated(each)]
        clock = min(clocks, key=lambda each: each.name != time.name, default=None)
        bounds = {getattr(each, "bounds", None) for each in clocks}
        names: list[str] = []
        sources: list[tuple[str, int]] = []
        reasons: dict[int, str] = {}
        for name, variable in along.items():
            if (width := math.prod(variable.shape) // len(time)) > MOST_SIGNALS:
                self.note(f"{name} is left out: it has {width:,} series. Cut it down to a few.")
                continue
            check_unpacked(8 * width * len(time), size_of(self.path))
            reason = TIME if _is_dated(variable) or variable.name in bounds else _flags(variable)
            for column, labels in enumerate(product(*_labels(variable, time))):
                reasons |= {len(names): reason} if reason else {}
                names.append(".".join([name, *labels]))
                sources.append((name, column))

        def values(rows: slice, places: Sequence[int]) -> np.ndarray:
            runs = groupby((sources[at] for at in places), key=lambda source: source[0])
            parts = [_rows(along[name], time, rows)[:, [c for _, c in run]] for name, run in runs]
            return np.hstack(parts)

        times = None if clock is None else self._dates(clock, time)
        return Contents(names, [Run(len(time), values, times)], None, reasons)

    def _time_dimension(self, variables: dict[str, Any]) -> Any:
        """That of a variable which is asked for, or else of a clock; the fullest of several."""
        asked = [variables[name] for name in self.options.channels if name in variables]
        sizes: Counter[Any] = Counter()
        for variable in asked or variables.values():
            sizes.update(dict.fromkeys(variable.get_dims(), math.prod(variable.shape)))
        timed = {
            each.get_dims()[0]
            for each in variables.values()
            if each.ndim == 1 and each.size > 1 and (_is_dated(each) or is_time_name(each.name))
        }
        return max(
            sizes,
            key=lambda one: (
                one in timed,
                one.isunlimited(),
                sizes[one] * (len(one) > 1),
                len(one),
            ),
        )

    def _dates(self, clock: Any, time: Any) -> Callable[[slice], Floats] | None:
        word, origin = _SINCE.findall(clock.units)[0]
        calendar = getattr(clock, "calendar", "standard")
        if (unit := self.options.time_unit or named_unit(word)) is None:
            self.note(f"{clock.name} counts {word}, so the rows are taken in order, with no rate.")
            return None
        start = self._library.num2date(0, f"seconds since {origin}", calendar)
        offset = float(self._library.date2num(start, "seconds since 1970-01-01", calendar))
        return lambda rows: offset + _rows(clock, time, rows)[:, 0] * SECONDS_IN[unit]


def _numeric_variables(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        if variable.ndim and getattr(variable.datatype, "kind", "O") in NUMERIC:
            yield prefix + name, variable
    for name, inner in group.groups.items():
        yield from _numeric_variables(inner, f"{prefix}{name}.")


def _is_dated(variable: Any) -> bool:
    return bool(_SINCE.match(str(getattr(variable, "units", ""))))


def _flags(variable: Any) -> str | None:
    stated = any(key.startswith("flag_") for key in variable.ncattrs())
    return (
        STATUS if stated or (_FLAGS.search(variable.name) and variable.dtype.kind != "f") else None
    )


def _rows(variable: Any, time: Any, rows: slice) -> Floats:
    """(rows, series), unpacked, and NaN where a value is marked as missing."""
    axis = variable.get_dims().index(time)
    part = np.ma.filled(variable[(*[slice(None)] * axis, rows)].astype(float), np.nan)
    return np.moveaxis(part, axis, 0).reshape(part.shape[axis], -1)


def _labels(variable: Any, time: Any) -> Iterator[list[str]]:
    """For each further dimension that has several entries, their names, coordinates or numbers."""
    for dimension in variable.get_dims():
        if dimension is time or len(dimension) == 1:
            continue
        known = dimension.group().variables.values()
        own = [each for each in known if each.dimensions[:1] == (dimension.name,)]
        own = [each for each in own if hasattr(each, "cf_role")] + [
            each for each in own if each.name == dimension.name
        ]
        entries = own[0][:].tolist() if own else range(len(dimension))
        yield [_label(entry) for entry in entries]


def _label(entry: Any) -> str:
    if isinstance(entry, list):  # A classic file spells a name in single characters.
        return b"".join(filter(None, entry)).decode(errors="replace").strip()
    return f"{entry:.7g}" if isinstance(entry, float) else str(entry)
