"""What kind of signal a channel is, judged from its readings alone, and how to read each kind."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamgc.stats.arrays import Floats, Ints

Kind = Literal["signal", "switch", "counter", "angle", "clock", "constant", "empty"]

FEWEST_READINGS = 12
STEPWISE_SHARE = 0.02
"""A channel that changes on fewer rows than this moves in steps, unless it reports regularly."""
FEWEST_RISES = 10
RESET_SHARE = 0.05
"""A counter falls on at most this share of its changes..."""
RESET_SIZE = 4.0
"""...and then by this many of its usual rises, or more."""
CLOCK_SPAN = 32
CLOCK_GROWTH = 3.0
"""Over `CLOCK_SPAN` reports a clock's deviation from a line grows less than this in variance. A
meter's grows about as fast as the span."""
TURNS = (2 * math.pi, 360.0)


@dataclass(frozen=True)
class Nature:
    """How a channel is to be read.

    Attributes:
        interval: rows from one report to the next. Between them the value is only held.
        turn: for an angle, the size of a full turn.
        centre: for an angle that stays to one side, its mean direction.
    """

    kind: Kind = "signal"
    interval: int = 1
    turn: float = 0.0
    centre: float | None = None

    @property
    def usable(self) -> bool:
        return self.kind not in ("clock", "constant", "empty")


def nature_of(x: Floats) -> Nature:
    """Judge one channel's (samples,) readings, of which NaN are missing."""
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
    if not ((values > low) & (values < high)).any():
        return Nature("switch")
    steps, at = steps[changed], rows[changed + 1]
    interval = _interval(np.diff(at))
    if angle := _angle(values, steps, interval):
        return angle
    if _counts(steps):
        return Nature("clock" if _keeps_time(steps, at) else "counter", interval)
    if _drains(steps):
        return Nature("clock", interval)
    if interval == 1 and len(changed) < STEPWISE_SHARE * len(values):
        return Nature("switch")
    return Nature("signal", interval)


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


def _angle(values: Floats, steps: Floats, interval: int) -> Nature | None:
    """An angle fills one turn at most, and jumps by nearly a turn far more often than by half."""
    low, high = values.min(), values.max()
    for turn in TURNS:
        in_range = -0.001 * turn <= low or high <= 0.501 * turn
        if not (0.85 * turn < high - low <= 1.001 * turn and in_range and high <= 1.001 * turn):
            continue
        sizes = np.abs(steps) / turn
        wraps, halves = np.sum(sizes > 0.75), np.sum((sizes > 0.35) & (sizes < 0.65))
        if wraps > 2 * halves and np.mean(np.minimum(sizes, 1 - sizes) > 0.002) > 0.1:
            mean = np.exp(2j * np.pi * values / turn).mean()
            centre = float(np.angle(mean)) / (2 * np.pi) * turn if abs(mean) > 0.75 else None
            return Nature("angle", interval, turn, centre)
    return None


def _counts(steps: Floats) -> bool:
    falls = -steps[steps < 0]
    if len(steps) - len(falls) < FEWEST_RISES or len(falls) > max(1, RESET_SHARE * len(steps)):
        return False
    usual = float(np.median(steps[steps > 0]))
    return not len(falls) or float(np.quantile(falls, 0.2)) > RESET_SIZE * usual


def _drains(steps: Floats) -> bool:
    """Whether it only ever falls, by like amounts, as a battery does between charges."""
    falls = -steps[steps < 0]
    if len(falls) < 2 or falls.max() > 2.01 * falls.min():
        return False
    rises = steps[steps > 0]
    return len(falls) > 4 * len(rises) and bool((rises > RESET_SIZE * falls.max()).all())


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
