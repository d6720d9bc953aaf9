"""Which columns hold a table's clock, and which only repeat it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import place_of
from streamgc.stats.arrays import Floats
from streamgc.units import DAY
from streamgc_adapters.cells.roles import TIME
from streamgc_adapters.formats.delimited.clock_fields import is_valid
from streamgc_adapters.formats.delimited.columns import Column
from streamgc_adapters.formats.delimited.timing import Clock, numeric_clock

Pool = dict[int, Column]

_ZONE = r"( (utc|gmt|lst|local|[a-z]{1,2}[sd]?t|ending|beginning|of day))?"
_NAMES = {
    "year": "year|yyyy|yy|yr|jahr|jaar|ann[eé]e|a[nñ]o",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|mnth|monat|maand|mois|mes",
    "day": "day|day of month|dd|dag|jour|d[ií]a",
    "doy": "doy|day ?of ?(the )?year|[jy] ?day|jul(ian)? ?day|julian|ddd|day",
    "hour": f"(hours?|hh|hr|stunde|uur|heure|hora){_ZONE}",
    "hhmm": f"(hhmm|hrmn|hour ?minute|time|hours?|hora){_ZONE}",
    "hhmmss": f"(hhmmss|time){_ZONE}",
    "minute": "minutes?|minuto",
    "second": "seconds?|sekunde",
    "milli": "(.* )?(ms|msecs?|millis|millitm|milliseconds?)",
    "micro": "(.* )?(usecs?|micros|microseconds?)",
    "nano": "(.* )?(nsecs?|nanos|nanosec|nanoseconds?)",
}
# These name a field only beside the one before it: `min` is as often a minimum.
_SHORT_NAMES = {"month": "mm|mo|mon|mn|m", "day": "dy|da|d|tag", "hour": "h|he"}
_SHORT_NAMES |= {"minute": "mm|mn|mi|min|m", "second": "ss|sec|s"}
_FINER = {
    "year": ("month", "doy", "quarter"),
    "month": ("day",),
    "hour": ("minute",),
    "minute": ("second",),
}
_FINER |= dict.fromkeys(("day", "doy"), ("hour", "hhmm", "hhmmss")) | {"hhmm": ("second",)}
_FINER |= dict.fromkeys(("second", "hhmmss"), ("milli", "micro", "nano"))
_UNNAMED = (
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "month", "day", "hhmm"),
    ("year", "doy", "hour", "minute", "second"),
    ("year", "doy", "hhmm", "second"),
    ("year", "doy", "again", "again", "hour", "minute"),
)
_CALENDAR = re.compile(r"week ?day|day ?of ?(the )?week|dow|week|quarter")
_CLOCK_WORDS = re.compile(
    r"time|elapsed|clock|julian|\b(secs?|seconds|millis|micros|ticks|minutes|hours?|hrs?"
    r"|[jy]?days?|doy|m?jd|date|year|epoch|utc)\b"
)
_HALF = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_ENOUGH_STEPS = 8
"""Fewer steps than this may be steady by chance."""


def find_clock(
    columns: list[Column], names: list[str], reasons: list[str | None], options: ReadOptions
) -> Clock | None:
    """The finest clock that the columns hold, or those that the options name."""
    stated = options.time_column
    if stated is not None and stated not in names and stated.lower() == "none":
        return None
    pool = {at: column for at, column in enumerate(columns) if not column.is_empty}
    timed = [at for at in pool if reasons[at] == TIME]
    if stated is not None:
        asked = [stated] if stated in names else stated.split(",")
        timed = [place_of(name, names, "--time-column") for name in asked]
        pool = {at: columns[at] for at in timed}
    spelt, hours = _spelt(pool, timed)
    numeric = [
        numeric_clock(at, f"{names[at]} {column.unit or ''}", column.numbers(), options.time_unit)
        for at in timed
        if (column := columns[at]).is_numeric
        and len(column.numbers())
        and (stated or column.runs_one_way() or column.is_epoch() or len(set(column.cells)) < 3)
    ]
    clocks = [_refined(clock, pool) for clock in [*spelt, *numeric, *hours]]
    clocks += _calendar(pool, hours)
    fields = {at for clock in clocks if clock.fields for at in clock.columns}
    clocks = [clock for clock in clocks if clock.fields or clock.columns[0] not in fields]
    if not clocks and stated is not None:
        raise InputError(f"--time-column names '{stated}', whose cells are not times.")
    return _finest(clocks, pool, names) if len(clocks) > 1 else next(iter(clocks), None)


def head_times(clock: Clock, columns: Pool | list[Column]) -> Floats:
    """The clock's seconds in each row of the head."""
    if clock.is_numeric:
        return clock.from_numbers(columns[clock.columns[0]].values)
    times = clock.from_text([columns[at].cells for at in clock.columns])
    if clock.kind == "daily":
        times[1:] += DAY * np.cumsum(np.diff(times) < -DAY / 2)
    return times


def repeats_clock(clock: Clock, columns: list[Column], reasons: list[str | None]) -> list[int]:
    """The supposed signals that are a field of the calendar, or a second clock."""
    pool = {at: column for at, column in enumerate(columns) if column.is_numeric}
    found = {at for each in _calendar(pool, []) for at in each.columns}
    for at, column in pool.items():
        if reasons[at] is not None:
            continue
        named = any(_holds(column, field) for field in ("year", "month", "day", "doy", "hour"))
        named &= column.words != "hours"
        if (
            clock.is_absolute and column.is_whole and (named or _CALENDAR.fullmatch(column.words))
        ) or (is_named_clock(column) and keeps_step(column, head_times(clock, columns))):
            found.add(at)
    return sorted(at for at in found if reasons[at] is None)


def is_named_clock(column: Column) -> bool:
    return bool(column.is_numeric and _CLOCK_WORDS.search(column.words) and column.runs_one_way())


def keeps_step(column: Column, times: Floats) -> bool:
    """Whether the column rises in proportion to the times, though it may start over."""
    pair = np.array([times, column.values])
    pair = pair[:, (np.abs(pair) < 1e100).all(axis=0)]
    if pair.shape[1] <= _ENOUGH_STEPS or not np.ptp(pair, axis=1).all():
        return False
    steps = np.diff(pair)
    pace = steps[1, steps[0] != 0] / steps[0, steps[0] != 0]
    even = np.median(pace) > 0 and np.isclose(pace, np.median(pace), rtol=0.1, atol=0).mean() > 0.95
    return bool(even or np.corrcoef(pair)[0, 1] > 0.9999)


def _spelt(pool: Pool, timed: list[int]) -> tuple[list[Clock], list[Clock]]:
    """The clocks in text that have a date, and those that have only a time of day."""

    def with_half(at: int) -> tuple[int, ...]:
        halved = at + 1 in pool and _HALF.fullmatch(pool[at + 1].cells[0])
        return (at, at + 1) if halved else (at,)

    dates = [at for at in timed if "date" in pool[at].parts or pool[at].is_packed()]
    # A time of day written 18.00.00 looks like a date; its name and its neighbour tell.
    hours = [
        at
        for at in timed
        if ("minute" in pool[at].parts and at not in dates)
        or (
            (re.fullmatch(r"\d\d?\.\d\d\.\d\d", pool[at].cells[0]) and set(dates) - {at})
            and not re.search("dat|fecha", pool[at].words)
        )
    ]
    kinds = {
        at: "yearless" if pool[at].parts and "year" not in pool[at].parts else "dated"
        for at in dates
        if at not in hours
    }
    full = [at for at in kinds if "hour" in pool[at].parts and len(set(pool[at].cells)) > 1]
    if kinds and hours and not full:
        date = next(iter(kinds))
        return [Clock((date, *with_half(hours[0])), kinds[date])], []
    dated = [Clock((at,), kind) for at, kind in kinds.items() if pool[at].parts]
    return dated, [Clock(with_half(at), "daily") for at in hours]


def _holds(column: Column, field: str, names: dict[str, str] = _NAMES) -> bool:
    """Whether the column has the field's name, and values that the field can have."""
    named = field in names and re.fullmatch(names[field], column.words)
    return bool(named and column.is_numeric and is_valid(field, column.sample).all())


def _calendar(pool: Pool, hours: list[Clock]) -> list[Clock]:
    """The clock in columns of numbers that start with a year, a month or an hour, if any."""
    for field, kind in (("year", "fields"), ("month", "yearless"), ("hour", "daily")):
        for at in (at for at, column in pool.items() if _holds(column, field)):
            clock = _extended(Clock((at,), kind, fields=(field,)), field, pool)
            if clock.fields[-1] in {"day", "doy"} and hours:
                texts = hours[0].columns
                fields = clock.fields + ("text",) * len(texts)
                return [replace(clock, columns=clock.columns + texts, fields=fields)]
            monthly = clock.fields[-1] in {"month", "quarter"}
            if len(clock.fields) > 1 and (not monthly or _ticks(clock, pool) > 0.5):
                return [clock]
    for at, column in pool.items():
        if column.is_whole and column.sample.min() >= 1900 and column.sample.max() <= 2100:
            runs = (clock for clock in _unnamed(at, pool) if _ticks(clock, pool) > 0.9)
            steadiness = {run: _steadiness(head_times(run, pool)) for run in runs}
            if max(steadiness.values(), default=0) > 0.8:
                return [max(steadiness, key=steadiness.__getitem__)]
    return []


def _unnamed(start: int, pool: Pool) -> Iterator[Clock]:
    """The usual runs of fields that may start at a column of years, shortest first."""
    for count in range(2, 7):
        places = tuple(range(start, start + count))
        if all(at in pool and pool[at].is_numeric for at in places):
            runs = dict.fromkeys(run[:count] for run in _UNNAMED if len(run) >= count)
            yield from (Clock(places, "fields", fields=run) for run in runs)


def _refined(clock: Clock, pool: Pool) -> Clock:
    """The clock with the columns that divide its days or seconds, such as `hour` or `ms`."""
    last = clock.columns[-1]
    if clock.kind == "packed" and pool[last].cells[0].isdigit():
        clock = replace(clock, kind="dated")  # Plain digits are read faster as text.
    elif clock.kind == "packed":
        return clock
    if clock.is_numeric and not (clock.is_absolute and clock.scale == 1):
        column = pool[last]
        for field in ("hhmm", "hhmmss") if clock.kind == "number" and clock.scale == 1 else ():
            packed = Clock((last,), "daily", fields=(field,))
            if is_valid(field, column.sample).all() and (
                field in column.words.split() or _leaps(head_times(packed, pool), column.values)
            ):
                return packed
        return clock
    finer = [field for field in _NAMES if field not in {"year", "quarter", "month", "day", "doy"}]
    beside = last + 1 in pool and pool[last + 1].is_whole
    if not beside and not any(_holds(column, each) for column in pool.values() for each in finer):
        return clock
    times = head_times(clock, pool)
    times = times[np.isfinite(times)]
    steps = {"day": DAY, "hour": 3600, "minute": 60, "second": 1}
    field = next((name for name, step in steps.items() if not (times % step).any()), "")
    fields = ("epoch",) if clock.is_numeric else ("text",) * len(clock.columns)
    if field != "day" and "second" in pool[clock.columns[0]].parts | pool[last].parts:
        field = field and "second"
    base = replace(clock, kind="fields" if clock.is_numeric else clock.kind, fields=fields)
    refined = _extended(base, field, pool)
    return clock if refined is base else refined


def _leaps(times: Floats, numbers: Floats) -> bool:
    """Whether numbers that step evenly as times of day skip from 59 to 100 as plain numbers."""
    even = _steadiness(times)
    return bool(even > 0.9 and even > _steadiness(numbers) and np.sum(np.diff(numbers) > 40) > 1)


def _extended(clock: Clock, last: str, pool: Pool) -> Clock:
    """The clock with each finer field that a column holds, after the field `last`."""
    if last not in _FINER:
        return clock
    before, beside = head_times(clock, pool), max(clock.columns) + 1
    best: tuple[float, Clock] | None = None
    for field in _FINER[last]:
        for at, column in pool.items():
            if at in clock.columns or not column.is_numeric:
                continue
            adjacent = at == beside or (field in {"month", "day"} and at == min(clock.columns) - 1)
            named = _holds(column, field) or (adjacent and _holds(column, field, _SHORT_NAMES))
            guessed = at == beside and last in {"day", "doy"} and column.is_whole
            if not named and not (guessed and is_valid(field, column.sample).all()):
                continue
            longer = replace(clock, columns=(*clock.columns, at), fields=(*clock.fields, field))
            times = head_times(longer, pool)
            steadiness = _steadiness(times)
            divides = len(np.unique(times)) > len(np.unique(before))
            if not named:
                fits = divides and steadiness > 0.8
            elif last in {"second", "hhmmss"} or column.words.endswith(("urs", "tes", "nds")):
                fits = divides and steadiness > 0.5  # `ms` and `minutes` may as well be durations.
            else:
                dated = field in {"month", "day"} or _holds(column, field)
                fits = dated or divides or not column.sample.any()
            if fits and (best is None or steadiness > best[0]):
                best = steadiness, longer
        if best and field == "month":  # Then `day` is not the day of the year.
            break
    return _extended(best[1], best[1].fields[-1], pool) if best else clock


def _steadiness(times: Floats) -> float:
    """The share of the steps, apart from repeats, that are the usual one."""
    steps = np.diff(times)
    steps = steps[steps != 0]
    if len(steps) < _ENOUGH_STEPS or not np.isfinite(steps).any():
        return 0.0
    return float(np.isclose(steps, np.nanmedian(steps), rtol=0.11, atol=0).mean())


def _ticks(clock: Clock, pool: Pool) -> float:
    """The share of the rows that have a time of their own."""
    times = head_times(clock, pool)
    return len(np.unique(times[np.isfinite(times)])) / len(times)


def _finest(clocks: list[Clock], pool: Pool, names: list[str]) -> Clock:
    """A query's _start and _stop never change, and a date changes once a day."""
    times = {clock: np.unique(head_times(clock, pool)) for clock in clocks}
    times = {clock: each[np.isfinite(each)] for clock, each in times.items()}
    dated = max((times[clock] for clock in clocks if clock.is_absolute), key=len, default=())

    def merit(clock: Clock) -> tuple[bool | int, ...]:
        own, first = times[clock], clock.columns[0]
        # A count whose span is not that of the dates is in some other unit than it seems.
        agrees = (
            clock.is_absolute
            or len(dated) < 3
            or (len(own) > 0 and 0.5 < np.ptp(own) / np.ptp(dated) < 2)
        )
        whole = clock.kind != "daily" or bool(clock.fields and len(clock.columns) > 2)
        return names[first] == "_time", bool(agrees), whole, len(own).bit_length(), -first

    return max(clocks, key=merit)
