"""Turns each channel into the series that the map models. The caller's samples are not changed."""

from dataclasses import dataclass, replace

import numpy as np

from streamgc.channels.kinds import Nature, held, increase, nature_of, since_change, unwrapped
from streamgc.channels.strays import strays
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.words import counted, span

AFTER_GAP = 2
"""Rows after a missing one that are not predicted, since the channel's own past is unknown."""
LARGEST = 1e150
"""Squares of larger values overflow, and no sensor measures them."""

_LEFT_OUT = {
    "empty": "it has too few readings",
    "constant": "it never changes",
    "clock": "it only moves one way, at a steady pace, like a clock or a draining battery",
}


@dataclass
class Prepared:
    """The usable channels, standardised, with each missing value replaced by the one before.

    Attributes:
        columns: the place of each among the caller's channels.
        values: (K, rows). The rows in which every channel was missing are gone.
        known: (K, rows), where the value is a reading.
        reports: (K, rows), where it is news, with enough known rows before it to be predicted.
        rows: (rows,) the caller's number of each row.
        starts: (rows,) the first row of the unbroken stretch in which each lies.
        mean, scale: (K,) what the standardisation took away.
        notes: what was done, for each of the caller's channels.
    """

    columns: list[int]
    natures: list[Nature]
    values: Floats
    known: Bools
    reports: Bools
    rows: Ints
    starts: Ints
    mean: Floats
    scale: Floats
    notes: list[list[str]]

    def copy(self) -> "Prepared":
        """One whose values and notes may be changed."""
        return replace(self, values=self.values.copy(), notes=[list(said) for said in self.notes])

    def note(self, channels: Bools | Ints, text: str) -> None:
        for column in np.array(self.columns)[channels]:
            self.notes[column].append(text)

    @property
    def switches(self) -> Bools:
        return np.array([nature.kind == "switch" for nature in self.natures], dtype=bool)


def prepare(samples: np.ndarray, rate: float | None) -> Prepared:
    """`samples` is (rows, channels), with NaN for a missing value."""
    raw = np.array(samples.T, dtype=np.float64, order="C")
    raw[~(np.abs(raw) < LARGEST)] = np.nan
    columns, natures, news, notes = [], [], [], []
    for column, readings in enumerate(raw):
        nature = nature_of(readings)
        if not nature.usable:
            notes.append([f"left out: {_LEFT_OUT[nature.kind]}"])
            continue
        fresh = _reports(readings, nature.interval)
        series, said = _read(readings, nature, rate)
        if not np.nanmax(series, initial=-np.inf) > np.nanmin(series, initial=np.inf):
            notes.append([*said, f"left out: then {_LEFT_OUT['constant']}"])
            continue
        raw[column] = series
        columns.append(column)
        natures.append(nature)
        news.append(fresh)
        notes.append(said)
    values = raw if len(columns) == len(raw) else raw[columns]
    known = np.isfinite(values)
    reports = known & np.array(news, dtype=bool).reshape(known.shape)
    reports[:, :AFTER_GAP] = False
    for back in range(1, AFTER_GAP + 1):
        reports[:, back:] &= known[:, :-back]
    rows = np.flatnonzero(known.any(axis=0))
    if len(rows) < known.shape[1]:
        values, known, reports = (np.take(a, rows, axis=1) for a in (values, known, reports))
    mean, scale = np.zeros(len(values)), np.ones(len(values))
    for k, series in enumerate(values):
        series[:] = held(series)
        mean[k] = series.mean()
        series -= mean[k]
        largest = np.abs(series).max()
        scale[k] = largest * np.std(series / largest)
        series /= scale[k]
    starts = np.maximum.accumulate(np.where(np.diff(rows, prepend=-2) > 1, np.arange(len(rows)), 0))
    return Prepared(columns, natures, values, known, reports, rows, starts, mean, scale, notes)


def _reports(readings: Floats, interval: int) -> Bools:
    """Where a held channel changed, or must have reported the same value again."""
    if interval == 1:
        return np.ones(len(readings), dtype=bool)
    since = since_change(held(readings))
    return (since == 0) | ((since > 1) & (since % interval == 1))


def _read(readings: Floats, nature: Nature, rate: float | None) -> tuple[Floats, list[str]]:
    if nature.kind == "switch":
        return readings, ["taken as a switch or set point"]
    notes = []
    if nature.interval > 1:
        notes.append(f"reports every {span(nature.interval, rate)}, and is judged at its reports")
    if nature.kind == "angle":
        readings = unwrapped(readings, nature.turn, nature.centre)
        notes.append(f"an angle that wraps at {nature.turn:.3g}: its jumps are taken out")
    stray = strays(readings, nature.interval)
    if count := int(np.sum(stray[1:] & ~stray[:-1])):
        readings = np.where(stray, np.nan, readings)
        notes.append(f"{counted(count, 'stray reading')} taken as missing")
    if nature.kind == "counter":
        resets = int(np.sum(np.diff(held(readings)) < 0))
        readings = increase(readings, nature.interval)
        without = f", less {counted(resets, 'reset')}" if resets else ""
        notes.append(f"a counter: its increase is used{without}")
    return readings, notes
