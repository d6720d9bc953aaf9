"""What rows show besides samples: marks, and numbers that seem to stand for "missing"."""

from collections.abc import Sequence

import numpy as np

from streamgc.ingest.recording import Annotation
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.numbers import quantity
from streamgc_adapters.cells.words import is_missing

MAX_ANNOTATIONS = 10_000

_USUAL_CODES = np.array([99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 6999, 7999])
_USUAL_CODES = np.concatenate([-_USUAL_CODES, _USUAL_CODES[3:], [-200, -127, -32768, 32767, 65535]])


class Marks:
    """Turns each run of one value in a marker or label column into an annotation."""

    def __init__(self, name: str, annotations: list[Annotation]) -> None:
        self._name, self._annotations = name, annotations
        self._cell = ""
        self._open: tuple[int, float, str] | None = None

    def add(self, cells: Sequence[str], times: Floats) -> None:
        if not cells:
            return
        column = np.array([self._cell, *cells], dtype=object)
        self._cell = cells[-1]
        changes = np.flatnonzero(column[1:] != column[:-1]).tolist()
        self._extend(times[: changes[0] if changes else None])
        for start, stop in zip(changes, [*changes[1:], len(cells)], strict=False):
            self._open = None
            if len(self._annotations) >= MAX_ANNOTATIONS:
                return
            if (text := self._text(cells[start])) and np.isfinite(times[start]):
                self._open = len(self._annotations), float(times[start]), text
                self._annotations.append(Annotation(float(times[start]), 0.0, text))
                self._extend(times[start:stop])

    def _extend(self, times: Floats) -> None:
        if self._open and len(known := times[np.isfinite(times)]):
            place, start, text = self._open
            end = float(known[-1])
            self._annotations[place] = Annotation(min(start, end), abs(end - start), text)

    def _text(self, cell: str) -> str:
        if is_missing(cell):
            return ""
        if found := quantity(cell, "."):
            return f"{self._name} {found[0]:g}" if found[0] else ""
        return cell.strip()[:200]


class SuspectCodes:
    """Notices a usual code for "missing", such as -200, that lies far from a channel's values."""

    def __init__(self) -> None:
        self._ranges: dict[tuple[str, ...], Floats] = {}
        self._counts: dict[tuple[tuple[str, ...], int, float], int] = {}

    def add(self, channels: tuple[str, ...], values: Floats) -> None:
        if not values.size or (channels not in self._ranges and len(self._ranges) > 16):
            return
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
        for column in np.flatnonzero(np.isin(ends, _USUAL_CODES).any(axis=0)).tolist():
            coded = np.isin(values[:, column], _USUAL_CODES)
            for code, count in zip(
                *np.unique(values[coded, column], return_counts=True), strict=True
            ):
                key = channels, column, float(code)
                self._counts[key] = self._counts.get(key, 0) + int(count)
            rest = np.where(coded, np.nan, values[:, column])
            ends[:, column] = np.fmin.reduce(rest), np.fmax.reduce(rest)
        known = self._ranges.get(channels, ends)
        self._ranges[channels] = np.array([np.fmin(known[0], ends[0]), np.fmax(known[1], ends[1])])

    def warnings(self) -> list[str]:
        suspects: dict[float, dict[str, None]] = {}
        for (channels, column, code), count in self._counts.items():
            low, high = self._ranges[channels][:, column].tolist()
            if count > 1 and max(low - code, code - high) > (high - low) / 2:
                suspects.setdefault(code, {})[channels[column]] = None
        return [
            f"{code:g} recurs far from the other values of {', '.join(sorted(names)[:5])}"
            f"{' and others' * (len(names) > 5)}. If it means missing, give --missing={code:g}."
            for code, names in sorted(suspects.items())
        ]
