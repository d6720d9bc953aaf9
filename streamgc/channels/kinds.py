"""What kind of signal a channel is, whatever its unit and sign, and how to read each kind."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamgc.stats.arrays import Bools, Floats, Ints

Kind = Literal["signal", "switch", "counter", "angle", "clock", "constant", "empty"]

FEWEST_READINGS = 12
STEPWISE_SHARE = 0.02
"""A channel that changes on fewer rows than this moves in steps, unless it reports regularly."""
FEWEST_RISES = 10
RESET_SHARE = 0.05
"""A counter turns back on at most this share of its changes..."""
RESET_SIZE = 4.0
"""...and then by this many of its usual rises, or more."""
CLOCK_SPAN = 32
CLOCK_GROWTH = 3.0
"""Over `CLOCK_SPAN` reports a clock's deviation from a line grows less than this in variance. A
meter's grows about as fast as the span."""
FULL_TURNS = (2 * math.pi, 360.0)
WRAP_SIZE = 3.0
"""An angle passes its wrap by an ordinary step: at most this many of its larger ones nearby. A load
that switches between 0 and nearly a turn crosses a gap instead."""


@dataclass(frozen=True)
class Nature:
    """How a channel is to be read.

    Attributes:
        interval: rows from one report to the next. Between them the value is only held.
        turn: for an angle, the size of a full turn.
        centre: for an angle that stays to one side, its mean direction.
        direction: for a counter, -1 if it counts down.
    """

    kind: Kind = "signal"
    interval: int = 1
    turn: float = 0.0
    centre: float | None = None
    direction: int = 1

    @property
    def usable(self) -> bool:
        return self.kind not in ("clock", "constant", "empty")


def nature_of(x: Floats, kind: Kind | None = None) -> Nature:
    """Judge one channel's (samples,) readings, of which NaN are missing. `kind` may be stated."""
    x = held_between_reports(x)
    finite = np.isfinite(x)
    rows = np.flatnonzero(finite)
    values = x if len(rows) == len(x) else x[rows]
    if len(values) < FEWEST_READINGS:
        return Nature("empty")
    steps = np.diff(values)
    changed = np.flatnonzero(steps)
    if not len(changed):
        return Nature("constant")
    low, high = values.min(), values.max()
    if kind == "switch" or not (kind or ((values > low) & (values < high)).any()):
        return Nature("switch")
    steps, at = steps[changed], rows[changed + 1]
    interval = _interval(np.diff(at))
    direction = 1 if 2 * np.count_nonzero(steps > 0) >= len(steps) else -1
    if kind == "angle":
        in_radians = np.quantile(np.abs(values), 0.9) <= 1.001 * FULL_TURNS[0]
        return _angle(values, interval, FULL_TURNS[0 if in_radians else 1])
    if kind:
        return Nature(kind, interval, direction=direction if kind == "counter" else 1)
    for turn in FULL_TURNS:
        if _wraps(values, changed, interval, turn):
            return _angle(values, interval, turn)
    if _counts(direction * steps):
        kind = "clock" if _keeps_time(direction * steps, at) else "counter"
        return Nature(kind, interval, direction=direction)
    if interval == 1 and len(changed) < STEPWISE_SHARE * len(values):
        return Nature("switch")
    return Nature("signal", interval)


def held_between_reports(x: Floats, gaps: Bools | None = None) -> Floats:
    """A sensor that is missing between its regular reports, as if it held each until the next.

    One whose report is overdue is missing from when that was due. None is held past `gaps`.
    """
    finite = np.isfinite(x)
    if finite.all():
        return x
    reports = np.flatnonzero(finite)
    if (interval := _interval(waits := np.diff(reports))) == 1:
        return x
    lasts = np.r_[np.where(waits <= overdue(interval), waits, interval), interval]
    until = np.zeros(len(x), dtype=np.int64)
    until[reports] = reports + lasts
    if gaps is not None:
        ends = np.r_[np.flatnonzero(gaps), len(x)]
        until[reports] = np.minimum(until[reports], ends[np.searchsorted(ends, reports)])
    return np.where(np.arange(len(x)) < np.maximum.accumulate(until), held(x), np.nan)


def held(x: Floats) -> Floats:
    """Each missing reading replaced by the one before; at the start, by the first there is."""
    finite = np.isfinite(x)
    if finite.all():
        return x
    return x[np.maximum.accumulate(np.where(finite, np.arange(len(x)), finite.argmax()))]


def since_change(x: Floats) -> Ints:
    """The rows since the value last changed, for readings of which none is missing."""
    rows = np.arange(len(x))
    return rows - np.maximum.accumulate(np.where(np.diff(x, prepend=x[:1]) != 0, rows, 0))


def overdue(interval: int) -> int:
    """The rows after which a report that changed nothing must have come, allowing for jitter."""
    return interval + 1 + interval // 4 if interval > 1 else 1


def increase(x: Floats, interval: int = 1) -> Floats:
    """A counter's rise at its latest report. It is missing at a reset and after a gap."""
    since = since_change(held(x))
    rises = np.diff(x, prepend=np.nan)
    rises[rises < 0] = np.nan
    latest = np.where(since < overdue(interval), rises[np.arange(len(x)) - since], 0.0)
    return np.where(np.isfinite(x), latest, np.nan)


def unwrapped(x: Floats, turn: float, centre: float | None = None) -> Floats:
    """An angle without its jumps: measured from its `centre`, or else counted on past a turn."""
    if centre is not None:
        return (x - centre + turn / 2) % turn - turn / 2
    return np.where(np.isfinite(x), np.unwrap(held(x), period=turn), np.nan)


def _interval(waits: Ints) -> int:
    """The regular wait between changes, of which longer waits are multiples; else 1."""
    if len(waits) < FEWEST_READINGS or 20 * np.count_nonzero(waits == 1) > len(waits):
        return 1
    shortest = np.quantile(waits, 0.15)
    usual = float(waits[(waits >= 0.7 * shortest) & (waits <= 1.4 * shortest + 1)].mean())
    slack = max(1.4, 0.12 * usual) if usual > 2.5 else 0.5
    near = waits[waits < 4.5 * usual]
    regular = np.abs(near - usual * np.maximum(1, np.round(near / usual))) <= slack
    common = np.mean(np.abs(waits - usual) <= slack)
    return round(usual) if regular.mean() > 0.85 and common > 0.25 else 1


def _angle(values: Floats, interval: int, turn: float) -> Nature:
    mean = np.exp(2j * np.pi * values / turn).mean()
    centre = float(np.angle(mean)) / (2 * np.pi) * turn if abs(mean) > 0.75 else None
    return Nature("angle", interval, turn, centre)


def _wraps(values: Floats, changed: Ints, interval: int, turn: float) -> bool:
    """An angle fills one turn at most, and jumps by nearly a turn far more often than by half."""
    low, high = values.min() / turn, values.max() / turn
    in_range = any(start - 0.001 <= low and high <= start + 1.001 for start in (0, -0.5, -1))
    if not (high - low > 0.85 and in_range):
        return False
    sizes = np.abs(values[changed + 1] - values[changed]) / turn
    wraps, halves = sizes > 0.75, (sizes > 0.35) & (sizes < 0.65)
    if wraps.sum() <= 2 * halves.sum() or np.mean(np.minimum(sizes, 1 - sizes) > 0.002) <= 0.1:
        return False
    upper = values / turn > (low + high) / 2
    for side in (upper, ~upper):
        if side.sum() >= FEWEST_READINGS * interval:
            ordinary = sizes[side[changed] & ~wraps]
            reach = WRAP_SIZE * np.quantile(ordinary, 0.9) if len(ordinary) else 0.0
            if np.median(1 - sizes[wraps]) > reach:
                return False
    return True


def _counts(steps: Floats) -> bool:
    falls = -steps[steps < 0]
    if len(steps) - len(falls) < FEWEST_RISES or len(falls) > max(1, RESET_SHARE * len(steps)):
        return False
    usual = float(np.median(steps[steps > 0]))
    return not len(falls) or float(np.quantile(falls, 0.2)) > RESET_SIZE * usual


def _keeps_time(steps: Floats, at: Ints) -> bool:
    rises, waits = steps[1:], np.diff(at)
    pace = np.median((rises / waits)[rises > 0])
    kept = (rises > 0) & (waits <= 4 * np.median(waits)) & (rises < 1e3 * pace * waits)
    rises, waits = rises[kept], waits[kept]
    if kept.mean() < 0.9:
        return False
    off = rises - waits * rises.sum() / waits.sum()
    span = min(CLOCK_SPAN, len(off) // 3)
    total = np.cumsum(off)
    rounding = (1e-6 * pace) ** 2
    growth = 1 + (CLOCK_GROWTH - 1) * span / CLOCK_SPAN
    return bool(np.var(total[span:] - total[:-span]) <= growth * np.var(off) + rounding)
