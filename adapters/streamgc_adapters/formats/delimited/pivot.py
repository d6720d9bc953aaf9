"""Readings in time order to rows: a row for each time, a column for each series."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from streamgc.ingest.block import Block
from streamgc_adapters.formats.delimited.reader import READING

_MOST_HELD = 2**14
_MOST_CELLS = 2**19


def share_times(batches: Iterable[np.ndarray], count: int) -> bool:
    """Whether each of `count` series has a reading at most of the times within its own span."""
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    readings = np.zeros(count)
    rows, latest = 0, np.nan
    for batch in filter(len, batches):
        row = rows + np.cumsum(np.diff(batch["time"], prepend=latest) != 0).astype(float)
        rows, latest = row[-1], batch["time"][-1]
        np.minimum.at(first, batch["series"], row)
        np.maximum.at(last, batch["series"], row)
        readings += np.bincount(batch["series"], minlength=count)
    return bool((readings >= 0.75 * (last - first + 1)).all())


def keep_series(readings: np.ndarray, places: list[int], count: int) -> np.ndarray:
    """The readings of the series at `places` among `count`, numbered anew in that order."""
    numbers = np.full(count, -1)
    numbers[places] = np.arange(len(places))
    kept = readings[numbers[readings["series"]] >= 0]
    kept["series"] = numbers[kept["series"]]
    return kept


class Pivot:
    """Holds back the readings of the latest time until they are complete, or time moves on.

    Where rows are sparse, `on_change` says that only changes are logged, and `absences` that a
    reading of NaN ends its series' value.
    """

    def __init__(
        self,
        *,
        sparse: bool,
        rate: float | None,
        held: Any = (),
        on_change: bool = False,
        absences: bool = False,
        begun: bool = False,
    ) -> None:
        self.sparse, self._rate = sparse, None if sparse else rate
        self.on_change, self._absences = sparse and on_change, sparse and absences
        self.begun = begun
        self._held = np.array([(time, at, float(value)) for time, at, value in held], READING)

    @property
    def held(self) -> list[list[Any]]:
        """What is held back, as JSON values."""
        return [[time, at, repr(value)] for time, at, value in self._held.tolist()]

    def add(self, readings: np.ndarray, channels: tuple[str, ...]) -> Iterator[Block]:
        size = max(1, _MOST_CELLS // max(1, len(channels)))
        for start in range(0, len(readings), size):
            batch = np.concatenate([self._held, readings[start : start + size]])
            earlier = np.flatnonzero(batch["time"] != batch["time"][-1])
            cut = earlier[-1] + 1 if len(earlier) else 0
            counts = np.bincount(batch["series"][cut:], minlength=len(channels))
            if counts.min() == counts.max() or len(batch) - cut > _MOST_HELD:
                cut = len(batch)
            self._held = batch[cut:]
            yield from self._rows(batch[:cut], channels)

    def finish(self, channels: tuple[str, ...]) -> Iterator[Block]:
        held, self._held = self._held, self._held[:0]
        return self._rows(held, channels)

    def _rows(self, batch: np.ndarray, channels: tuple[str, ...]) -> Iterator[Block]:
        if not len(batch):
            return
        moment = np.cumsum(np.diff(batch["time"], prepend=batch["time"][0]) != 0)
        # A series that repeats a time, as coarse stamps do, gets a further row for it.
        cell = moment * len(channels) + batch["series"]
        ranked = np.argsort(cell, kind="stable")
        repeat = np.empty(len(batch), dtype=int)
        repeat[ranked] = np.arange(len(batch)) - np.searchsorted(cell[ranked], cell[ranked])
        depth = np.zeros(moment[-1] + 1, dtype=int)
        np.maximum.at(depth, moment, repeat + 1)
        row = (np.cumsum(depth) - depth)[moment] + repeat
        values, times = np.full((depth.sum(), len(channels)), np.nan), np.empty(depth.sum())
        values[row, batch["series"]], times[row] = batch["value"], batch["time"]
        block = Block(
            channels, values, times, self._rate, sparse=self.sparse, on_change=self.on_change
        )
        absent = np.isnan(batch["value"]) & self._absences & (self.begun | (row > 0))
        self.begun, start = True, 0
        ends = sorted(zip(row[absent].tolist(), batch["series"][absent].tolist(), strict=True))
        for at, ending in groupby(ends, key=itemgetter(0)):
            if at > start:
                yield block.rows(start, at)
            names = tuple(channels[series] for _, series in ending)
            yield Block(names, np.full((1, len(names)), np.nan), times[at : at + 1])
            start = at if np.isfinite(values[at]).any() else at + 1
        if start < len(block):
            yield block.rows(start, len(block))
