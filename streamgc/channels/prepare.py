"""Turns each channel into the series that the map models. The caller's samples are not changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamgc.channels.kinds import (
    Kind,
    Nature,
    held,
    held_between_reports,
    increase,
    nature_of,
    since_change,
    unwrapped,
)
from streamgc.channels.stated import NOTHING_STATED, Stated
from streamgc.channels.strays import strays, unanswered_strays
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.words import counted, span

AFTER_GAP = 2
"""Rows after a missing one that are not predicted, since the channel's own past is unknown."""
LARGEST = 1e150
"""Squares of larger values overflow, and no sensor measures them."""
ANSWER_ROWS = 128
"""Pulses are kept if they are answered within the lags that the map tries for every pair."""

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


def prepare(
    samples: np.ndarray,
    rate: float | None,
    names: Sequence[str] = (),
    stated: Stated = NOTHING_STATED,
) -> Prepared:
    """`samples` is (rows, channels), with NaN for a missing value. Stated kinds need `names`."""
    raw = _readings(samples)
    kinds = stated.kinds_of(names) or [None] * len(raw)
    stray = np.zeros(raw.shape, dtype=bool)
    judged = []
    for column, readings in enumerate(raw):
        nature, stray[column] = _judged(readings, kinds[column], stated.keep_strays)
        judged.append(nature)
    faulty = unanswered_strays(list(raw), stray, ANSWER_ROWS)
    columns, natures, news, notes = [], [], [], []
    for column, (readings, nature) in enumerate(zip(raw, judged, strict=True)):
        if (faulty[column] != stray[column]).any():
            nature = nature_of(np.where(faulty[column], np.nan, readings), kinds[column])
        if not nature.usable:
            notes.append([f"left out: {_LEFT_OUT[nature.kind]}"])
            continue
        fresh = _reports(readings, nature.interval)
        series, said = _read(readings, nature, faulty[column], rate)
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


def kind_of(x: Floats, kind: Kind | None = None) -> Kind:
    """The kind that `prepare` takes one channel for."""
    return _judged(_readings(x[:, None])[0], kind, keep_strays=False)[0].kind


def _readings(samples: np.ndarray) -> Floats:
    """(channels, rows), with each slow sensor held between its reports."""
    raw = np.array(samples.T, dtype=np.float64, order="C")
    missing = ~(np.abs(raw) < LARGEST)
    raw[missing] = np.nan
    # An empty row is a gap, unless all the sensors are slow.
    gaps = np.asarray(missing.all(axis=0)) if (~missing[:, 1:] & ~missing[:, :-1]).any() else None
    for column in np.flatnonzero(missing.any(axis=1)):
        raw[column] = held_between_reports(raw[column], gaps)
    return raw


def _judged(readings: Floats, kind: Kind | None, keep_strays: bool) -> tuple[Nature, Bools]:
    """A channel's nature and its strays. A stray hides a kind, and an angle's wrap is no stray."""
    nature = nature_of(readings, kind)
    if keep_strays:
        return nature, np.zeros(len(readings), dtype=bool)
    stray = strays(readings)
    if stray.any() and nature.kind != "angle":
        nature = nature_of(np.where(stray, np.nan, readings), kind)
    if nature.kind == "angle":
        stray &= np.abs(readings) > 1.001 * nature.turn
        stray |= strays(unwrapped(np.where(stray, np.nan, readings), nature.turn, nature.centre))
    return nature, stray


def _reports(readings: Floats, interval: int) -> Bools:
    """Where a held channel changed, or must have reported the same value again."""
    if interval == 1:
        return np.ones(len(readings), dtype=bool)
    since = since_change(held(readings))
    return (since == 0) | ((since > 1) & (since % interval == 1))


def _read(
    readings: Floats, nature: Nature, stray: Bools, rate: float | None
) -> tuple[Floats, list[str]]:
    notes = ["taken as a switch or set point"] if nature.kind == "switch" else []
    if nature.interval > 1:
        notes.append(f"reports every {span(nature.interval, rate)}, and is judged at its reports")
    if stray.any():
        readings = np.where(stray, np.nan, readings)
        count = max(1, round(stray.sum() / nature.interval))
        notes.append(f"{counted(count, 'stray reading')} taken as missing")
    if nature.kind == "angle":
        readings = unwrapped(readings, nature.turn, nature.centre)
        notes.append(f"an angle that wraps at {nature.turn:.3g}: its jumps are taken out")
    if nature.kind == "counter":
        rising = nature.direction * readings
        resets = int(np.sum(np.diff(held(rising)) < 0))
        readings = nature.direction * increase(rising, nature.interval)
        without = f", less {counted(resets, 'reset')}" if resets else ""
        used = "a counter: its increase" if nature.direction > 0 else "it counts down: its change"
        notes.append(f"{used} is used{without}")
    return readings, notes
