"""A table's clock: which columns hold it, how they are read, and what rate they show.

Whole elapsed numbers with no unit are seconds, unless they are past a million and step by 1,000 or
more, but not by whole minutes: such an uptime is in ms, µs or ns. Dates with dots are never month
first, and are year first if their last number counts the days.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.stacking import restarts
from streamgc.stats.arrays import Bools, Floats
from streamgc.units import DAY, SECONDS_IN
from streamgc_adapters.cells.dates import parts_of, read_times
from streamgc_adapters.cells.times import epoch_scale, named_unit
from streamgc_adapters.formats.delimited.clock_fields import numbers_of, seconds_of
from streamgc_adapters.formats.delimited.dialect import spread
from streamgc_adapters.formats.delimited.preamble import (
    stated_rate as stated_rate,
)  # Its released place.

_SERIAL_EPOCH = 25569
_DAY_COUNTS = {_SERIAL_EPOCH: "a spreadsheet's", 719529: "MATLAB's", 2440587.5: "Julian"}
"""Counts of days, by their value when 1970 began."""
_MODIFIED_JULIAN_EPOCH = 40587
_DAYS_TO_2100 = 47500
_TICK_EPOCHS = (11_644_473_600, 62_135_596_800)
"""Seconds to 1970 from where Windows and .NET start to count in steps of 100 ns."""
_LOGGING_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True, slots=True)
class Clock:
    """How times are read from `columns`.

    `kind` is "number" (in units of `scale` seconds), "serial" (a count of days), "packed" (a
    number whose digits are a date), "dated", "yearless", "daily" (a time of day alone) or "fields"
    (a date in several numbers). `fields` says what each column holds, if they are not all text:
    "text", or one of `clock_fields.RANGES`.
    `origin` is what a number or a count of days was when 1970 began, in seconds or days, if known.
    """

    columns: tuple[int, ...]
    kind: str
    scale: float = 1.0
    order: str = "dmy"
    fields: tuple[str, ...] = ()
    origin: float | None = None

    @property
    def is_numeric(self) -> bool:
        return self.kind in {"number", "serial", "packed"}

    @property
    def is_absolute(self) -> bool:
        """Whether it tells the date."""
        return self.kind in {"serial", "packed", "dated", "fields"} or self.origin is not None

    def from_numbers(self, numbers: Floats) -> Floats:
        """Seconds, from the one column of a numeric clock."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind == "packed":
                seconds = read_times([f"{number:.0f}" for number in numbers], "ymd")
            elif self.kind == "serial":
                seconds = np.round((numbers - (self.origin or _SERIAL_EPOCH)) * DAY, 3)
            else:
                seconds = (
                    numbers / round(1 / self.scale) if self.scale < 1 else numbers * self.scale
                ) - (self.origin or 0)
        return np.where(np.abs(seconds) < 1e15, seconds, np.nan)

    def from_text(self, columns: Sequence[Sequence[str]], *, strict: bool = False) -> Floats:
        """Seconds, from the cells of each of `self.columns`."""
        fields = self.fields or (_CALENDAR if self.kind == "fields" else ("text",) * len(columns))
        held = list(zip(fields, columns, strict=False))
        numbers = {field: numbers_of(cells) for field, cells in held if field != "text"}
        if not (texts := [cells for field, cells in held if field == "text"]):
            return seconds_of(numbers)
        cells = texts[0]
        for more in texts[1:]:
            cells = [
                f"{start.strip().removesuffix(' 00:00:00')} {rest.strip() or '?'}"
                for start, rest in zip(cells, more, strict=True)
            ]
        seconds = read_times(cells, self.order, strict=strict)
        return seconds + seconds_of(numbers) if numbers else seconds


def are_packed_dates(numbers: Floats) -> bool:
    """Whether the numbers are all dates such as 20240325 or 2024032510, from 1850 to 2100."""
    digits = len(f"{numbers[0]:.0f}") if len(numbers) else 0
    if digits not in {8, 10, 12, 14} or not 1850 <= numbers[0] / 10 ** (digits - 4) < 2100:
        return False
    seconds = read_times([f"{number:.0f}" for number in numbers], "ymd")
    return bool((numbers % 1 == 0).all() and (np.abs(seconds) < 4.1e9).all())


def numeric_clock(column: int, name: str, numbers: Floats, unit: str | None) -> Clock:
    """The clock of a column of plain numbers. Its unit is stated, named, or shown by their size."""
    middle, words = float(np.median(numbers)), name.lower()
    if unit is None:
        monthly = re.search("dat[eu]|yyyymm", words) and 185000 < middle < 210000
        if are_packed_dates(
            (numbers * 100 + 1 if monthly else numbers)[: max(2, len(numbers) - 1)]
        ):
            return Clock((column,), "packed")
        for origin in _TICK_EPOCHS:
            if 9e8 < middle * 1e-7 - origin < 2.5e9:
                return Clock((column,), "number", 1e-7, origin=origin)
    scale = epoch_scale(numbers)
    if scale and (unit is None or math.isclose(scale, SECONDS_IN[unit])):
        return Clock((column,), "number", SECONDS_IN[unit] if unit else scale, origin=0)
    unit = unit or named_unit(name)
    step = _usual_step(numbers)
    for epoch in [_MODIFIED_JULIAN_EPOCH] if "mjd" in words else _DAY_COUNTS:
        if epoch < middle < epoch + _DAYS_TO_2100 and unit in {None, "d"}:
            usual = np.isclose(step * DAY, _LOGGING_STEPS, rtol=0.01).any()
            if unit or usual or re.search(r"dat[eu]|jd|julian", words):
                return Clock((column,), "serial", origin=epoch)
    # A count that is far from its start and leaps by thousands, but not by minutes, is an uptime.
    if unit is None and middle > 1e6 and step >= 1000 and step % 60 and not (numbers % 1).any():
        unit = "ms" if step < 1100 else "us" if step < 1.1e6 else "ns"
    return Clock((column,), "number", SECONDS_IN[unit or "s"])


def _usual_step(numbers: Floats) -> float:
    steps = np.diff(np.unique(numbers))
    return float(np.median(steps)) if len(steps) else 0.0


def checked_unit(
    clock: Clock, name: str, numbers: Floats, rate: float | None, notes: list[str]
) -> Clock:
    """A numeric clock in the unit that the stated rate shows, or with a note that it is a guess."""
    step = _usual_step(numbers)
    if clock.kind == "serial" and rate and 0.7 < step * rate < 1.4:
        return Clock(clock.columns, "number")
    if clock.kind == "serial":
        whose = _DAY_COUNTS.get(clock.origin or 0, "modified Julian")
        notes.append(f"{name} is read as {whose} dates. If it counts seconds, give --time-unit s.")
    if clock.is_absolute or named_unit(name) or not step:
        return clock
    for scale in SECONDS_IN.values():
        if rate and 0.7 < step * scale * rate < 1.4:
            return replace(clock, scale=scale)
    if step >= 2 and not (numbers % 1).any():
        unit = next(unit for unit, scale in SECONDS_IN.items() if scale == clock.scale)
        notes.append(
            f"{name} states no unit, and is read in {unit}: a row every {step * clock.scale:g} s. "
            "If that is wrong, give --time-unit."
        )
    return clock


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
    example = next(
        (cell.strip() for cell in spread(columns[0], 200) if "first" in parts_of(cell)), None
    )
    if example is None:
        return clock
    if re.match(r"\W*\d\d([-/.])\d\d?\1\d\d\b", example):
        dates = (
            columns[0] if len({cell.strip()[:8] for cell in columns[0]}) > 1 else cells(later())[0]
        )
        if _year_leads(dates):
            notes.append(
                f"The date '{example}' is read year first, as its last number counts the days. "
                "If that is wrong, give --date-order."
            )
            return replace(clock, order="ymd")
    if re.match(r"\d+\.", example):
        return clock
    clocks = [replace(clock, order=order) for order in ("dmy", "mdy")]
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


def _year_leads(dates: list[str]) -> bool:
    """Whether dates such as 21.04.08 follow one another day by day only with the year first."""

    def usual_step(order: str) -> float:
        days = read_times(dates, order, strict=True) // DAY
        steps = np.abs(np.diff(days))
        steps = steps[steps > 0]
        return float(np.median(steps)) if len(steps) and np.isnan(days).mean() < 0.1 else math.inf

    days = {date.strip()[:8] for date in dates}
    yearly = len(days) == len(dates) and len({day[:5] for day in days}) == 1
    return not yearly and usual_step("ymd") < 8 < min(usual_step("dmy"), usual_step("mdy"))


def runs_backwards(times: Floats) -> bool:
    """Whether the newest row comes first."""
    steps = np.diff(times[np.isfinite(times)])
    return int((steps < 0).sum()) > max(1, 4 * int((steps > 0).sum()))


def is_regular(times: Floats) -> bool:
    """Whether nine rows in ten come the same time after the one before."""
    steps = np.diff(times[np.isfinite(times)])
    usual = np.median(steps) if len(steps) else 0
    return bool(usual and np.isclose(steps, usual, rtol=0.1, atol=0).mean() > 0.9)


def rate_of(times: Floats) -> float | None:
    """Samples a second: one over the mean step, leaving out gaps and resets.

    The median step would not do, since times are rounded, repeated, and stamped in clumps.
    """
    times = times[np.isfinite(times)]
    steps = np.delete(np.diff(times), restarts(times) - 1) * (-1 if runs_backwards(times) else 1)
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


def rate_note(stated: float | None, times: Floats) -> str | None:
    """A warning if the times show a rate far from the stated one over most of their length."""
    times = times[np.isfinite(times)]
    if not stated or len(times) < 64:
        return None
    rows = np.linspace(0, len(times) - 1, 2 if len(times) < 256 else 6, dtype=int)
    step = float(np.median(np.abs(np.diff(times[rows])) / np.diff(rows)))
    if step * stated * len(times) < 1e-3 or 0.8 < step * stated < 1.25:
        return None
    shown = 1 / step
    return (
        f"The stated rate is {stated:g} Hz, but the times show {shown:.4g} Hz. "
        "If the times are right, give that as --rate."
    )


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
