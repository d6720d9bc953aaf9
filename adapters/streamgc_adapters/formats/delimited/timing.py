"""A table's clock: which columns hold it, how they are read, and what rate they show."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamgc.errors import InputError
from streamgc.stats.arrays import Bools, Floats
from streamgc_adapters.cells.dates import DAY, parts_of, read_times
from streamgc_adapters.cells.times import UNITS, epoch_scale, named_unit

_SERIAL_EPOCH = 25569
_LOGGING_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|s?rate|fs|sfreq)\b[\s\"]*(?:[(\[]hz[)\]])?"
    r"[\s\":=,;]{1,9}(\d{1,9}(?:[.,]\d{1,12})?)[ \t\",;]*(k?)(?:hz|sps|samples/s|$)",
    re.IGNORECASE | re.MULTILINE,
)


@dataclass(frozen=True, slots=True)
class Clock:
    """How times are read from `columns`.

    `kind` is "number" (in units of `scale` seconds), "serial" (a spreadsheet's days), "dated",
    "daily" (a time of day alone) or "fields" (a column each for year, month, day, ...).
    """

    columns: tuple[int, ...]
    kind: str
    scale: float = 1.0
    order: str = "dmy"

    @property
    def is_numeric(self) -> bool:
        return self.kind in {"number", "serial"}

    def from_numbers(self, numbers: Floats) -> Floats:
        """Seconds, from the one column of a numeric clock."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind == "serial":
                seconds = np.round((numbers - _SERIAL_EPOCH) * DAY, 3)
            else:
                seconds = (
                    numbers / round(1 / self.scale) if self.scale < 1 else numbers * self.scale
                )
        return np.where(np.abs(seconds) < 1e15, seconds, np.nan)

    def from_text(self, columns: Sequence[Sequence[str]], *, strict: bool = False) -> Floats:
        """Seconds, from the cells of each of `self.columns`."""
        if self.kind == "fields":
            spelling = "{}-{}-{} {}:{}:{}".format
            rest = ["0"] * (6 - len(columns))
            cells = [spelling(*map(str.strip, row), *rest) for row in zip(*columns, strict=True)]
        elif len(columns) == 2:
            cells = [
                f"{date.strip().removesuffix(' 00:00:00')} {hour.strip() or '?'}"
                for date, hour in zip(*columns, strict=True)
            ]
        else:
            return read_times(columns[0], self.order, strict=strict)
        return read_times(cells, self.order, strict=strict)


def numeric_clock(column: int, name: str, numbers: Floats, unit: str | None) -> Clock:
    """The clock of a column of plain numbers. Its unit is stated, named, or shown by their size."""
    middle = float(np.median(numbers))
    if unit is None and (scale := epoch_scale(numbers)):
        return Clock((column,), "number", scale)
    if unit is None and 19e6 < middle < 21e12 and (numbers % 1 == 0).all():
        compact = read_times([f"{number:.0f}" for number in numbers], "ymd")
        if ((compact > -2e9) & (compact < 4.1e9)).all():
            return Clock((column,), "dated")
    unit = unit or named_unit(name)
    if _SERIAL_EPOCH < middle < 73000 and unit in {None, "d"}:
        steps = np.abs(np.diff(np.unique(numbers))) * DAY
        usual = len(steps) and np.isclose(np.median(steps), _LOGGING_STEPS, rtol=0.01).any()
        if unit or usual or re.search("dat[eu]", name.lower()):
            return Clock((column,), "serial")
    return Clock((column,), "number", UNITS[unit or "s"])


def choose_date_order(
    clock: Clock, head: list[list[str]], later: Callable[[], Iterable[list[str]]], notes: list[str]
) -> Clock:
    """The clock with the order of day and month that its cells show.

    `head` and `later()` give rows; the second is only called if the first leaves it open.
    """

    def cells(rows: Iterable[list[str]]) -> list[list[str]]:
        whole = [row for row in rows if len(row) > max(clock.columns)]
        return [[row[column] for row in whole] for column in clock.columns]

    columns = cells(head)
    example = next((cell.strip() for cell in columns[0] if "first" in parts_of(cell)), None)
    if example is None or re.match(r"\d+\.", example):
        return clock
    clocks = [Clock(clock.columns, clock.kind, order=order) for order in ("dmy", "mdy")]
    readings = [each.from_text(columns, strict=True) for each in clocks]
    unread = [np.isnan(times).sum() for times in readings]
    if unread[0] == unread[1]:
        rest = cells(later())
        unread = [np.isnan(each.from_text(rest, strict=True)).sum() for each in clocks]
    if unread[0] != unread[1]:
        return clocks[int(np.argmin(unread))]
    problem = f"The date order is ambiguous: '{example}' may be day first or month first."
    steps = [np.abs(np.diff(times[np.isfinite(times)])) for times in readings]
    longest = [each.max(initial=0) for each in steps]
    if longest[0] == longest[1]:
        choice = int(bool(re.search("[ap]m", "".join(column[0] for column in columns).lower())))
    elif min(longest) < DAY / 2:  # One order runs on through midnight; the other leaps a month.
        choice = int(np.argmin(longest))
    else:
        raise InputError(f"{problem} Give --date-order dmy or --date-order mdy.")
    taken, other = ("day", "mdy") if choice == 0 else ("month", "dmy")
    notes.append(
        f"{problem} It is read {taken} first; if that is wrong, give --date-order {other}."
    )
    return clocks[choice]


def stated_rate(preamble: str) -> float | None:
    """The rate in a line such as `Sample Rate = 250 Hz`."""
    if match := _STATED_RATE.search(preamble):
        return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) or None
    return None


def runs_backwards(times: Floats) -> bool:
    """Whether the newest row comes first."""
    steps = np.diff(times[np.isfinite(times)])
    return int((steps < 0).sum()) > max(1, 4 * int((steps > 0).sum()))


def rate_of(times: Floats) -> float | None:
    """Samples a second: one over the mean step, leaving out gaps and resets.

    The median step would not do, since times are rounded, repeated, and stamped in clumps.
    """
    steps = np.diff(times[np.isfinite(times)]) * (-1 if runs_backwards(times) else 1)
    if not (steps > 0).any():
        return None
    middle = np.median(steps)
    usual = np.abs(steps - middle) <= 0.51 * middle
    rounded = 0.99e-3 < middle < 1.01e-3 and (np.abs(steps - 2e-3) < 1e-5).mean() > 0.02
    clumped = (steps < 0.49 * middle).mean() > 0.005 or (steps > 20 * middle).mean() > 0.03
    if middle <= 0 or clumped or rounded or not usual.any():
        usual = _without_gaps(steps)
    step = float(steps[usual].mean()) if usual.any() else 0.0
    return _rounded_rate(step) if step > 1e-12 else None


def _without_gaps(steps: Floats) -> Bools:
    """The steps of uneven times that are neither gaps nor parts of a clump cut off at an end."""
    sizes = np.abs(steps)
    longest = 3 * np.quantile(sizes[sizes > 0], 0.99, method="lower")
    pauses = sizes[sizes > longest]
    if len(pauses) > 4 and len(pauses) * np.median(pauses) > sizes.sum() / 2:
        longest = 3 * np.median(pauses)  # They are no gaps, but the pauses between long clumps.
    usual = sizes <= longest
    forward = np.flatnonzero(usual & (steps > longest / 10))
    if len(forward) > 1:
        usual[: forward[0] + 1] = usual[forward[-1] + 1 :] = False
    return usual


def _rounded_rate(step: float) -> float:
    """A whole rate or interval where the step is within 0.2% of one, and best a round one."""
    size = max(step, 1 / step)
    choices = [round(size)]
    if abs(choices[0] / size - 1) > 1e-6:
        common = [50 * round(size / 50), 60 * round(size / 60), 2 ** round(math.log2(size))]
        choices.insert(0, min(common, key=lambda whole: abs(whole - size)))
    for whole in choices:
        if abs(whole / size - 1) < 2e-3:
            return float(whole) if step < 1 else 1 / whole
    return float(f"{1 / step:.6g}")


settle_date_order = choose_date_order  # The released name.
