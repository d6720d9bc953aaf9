"""Dates and times of day, in any common spelling, to seconds.

Cells are grouped by shape (each digit made 0). A pattern finds the fields in the shape once, and
arithmetic on the digits then reads the whole group, so every spelling is equally fast.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.units import DAY

LONGEST = 64
LEAP_YEAR = 2000
"""The year of a date that names none: it has every day that there is."""

_MONTHS = re.findall("...", "janfebmaraprmayjunjulaugsepoctnovdec")
_NUMBERS = {name: number for number, name in enumerate(_MONTHS, 1)}
_NUMBERS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_NAME = rf"(?P<name>{'|'.join(_NUMBERS)})[a-z]*\.?"
_CLOCK = (
    r"(?P<hour>00?)[:.](?P<minute>00?)([:.](?P<second>00?)([.,:](?P<fraction>0+))?)?"
    r"\s?(?P<half>[ap]\.?m\.?)?"
)
_ZONE = r"( ?(z|(utc|gmt)?(?P<sign>[-+])(?P<zone_hour>00)(:?(?P<zone_minute>00))?|[a-z]{3,4}))*"
_COMPACT = r"(?P<hour>00)(?P<minute>00)((?P<second>00)(\.(?P<fraction>0+))?)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)([-/.](?P<day>00?))?",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<middle>00?)(?P=mark)(?P<year>0000|00)",
    rf"(?P<day>00?)\.?[- /]?{_NAME}[- /,]*(?P<year>0000|00)",
    rf"{_NAME}[- ](?P<day>00?)(st|nd|rd|th)?,?[- ](?P<year>0000)",
    rf"(?P<year>0000)[- /]{_NAME}[- /](?P<day>00?)",
    r"(?P<year>0000)年(?P<month>00?)月(?P<day>00?)日",
)
_YEARLESS = (
    r"(?P<first>00?)[-/.](?P<middle>00?)\.?",
    rf"(?P<day>00?)\.?[- ]?{_NAME}",
    rf"{_NAME} +(?P<day>00?)",
)
_PACKED_DATE = r"(?P<year>0000)(?P<month>00)(?P<day>00)"
_UNTIL = r"( - [-0./: ]+)?"  # A span is timed by its start.
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [
    re.compile(rf"[\s\"'\[]*{spelling}[\s\"'\]]*")
    for spelling in (
        r"(?P<minute>00?):(?P<second>00)\.(?P<fraction>0+)",
        rf"(?=0+:){_CLOCK}{_ZONE}{_UNTIL}",
        *(rf"{_WEEKDAY}{date}((t|_|,? +| @ |[-:]){_CLOCK}{_ZONE}{_UNTIL})?" for date in _DATES),
        rf"{_DATES[0]}[t_ -](?P<hour>00)(-?(?P<minute>00)(-?(?P<second>00))?)?z?",
        *(rf"{_WEEKDAY}{date}(t|,? +)(?=0+:){_CLOCK}{_ZONE}" for date in _YEARLESS),
        rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_CLOCK}{_ZONE} (?P<year>0000)",
        rf"{_PACKED_DATE}([t_ :-]?{_COMPACT}{_ZONE})?(\.0)?",
        rf"{_PACKED_DATE}[t_ -]*(?=0+:){_CLOCK}{_ZONE}",
        rf"{_PACKED_DATE}[t_ ]?(?P<hour>00)(\.0)?",
        r"(?P<year>0000)(?P<month>00)",
    )
]
_DATE_PARTS = {"year", "first", "name"}
_TO_SHAPE = str.maketrans("123456789", "0" * 9)


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) >= LONGEST or len(lowered := shape.lower()) != len(shape):
        return None
    return next(filter(None, (spelling.fullmatch(lowered) for spelling in _SPELLINGS)), None)


def parts_of(cell: str) -> frozenset[str]:
    """The fields that the cell spells out, such as "year" and "hour"; none for a plain number.

    "date" is among them if it holds one, with or without a year. "first" means that day and month
    are told apart only by their order.
    """
    shape = cell[:LONGEST].translate(_TO_SHAPE)
    if re.fullmatch(r"\s*0*\.?0*\s*", shape) or not (match := _match(shape)):
        return frozenset()
    parts = frozenset(part for part, text in match.groupdict().items() if text)
    return parts | {"date"} if parts & _DATE_PARTS else parts


def full_year(year: Ints) -> Ints:
    """The years from 1970 to 2069 that end in these two digits."""
    return year + np.where(year < 70, 2000, 1900)


def days_since_epoch(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """The days since 1970 began, and whether each date exists."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    start, stop = (
        each.astype("datetime64[D]").astype(np.int64)
        for each in (months, months + np.timedelta64(1, "M"))
    )
    return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= stop - start)


def read_times(cells: Sequence[str] | np.ndarray, order: str, *, strict: bool = False) -> Floats:
    """Epoch seconds (UTC where no zone is given), or seconds of the day; NaN where unreadable.

    `order` is "dmy", "mdy" or "ymd". Unless `strict`, a date that is impossible in that order
    is read with day and month swapped.
    """
    text = np.asarray(cells, dtype=f"U{LONGEST}")
    seconds = np.full(len(text), np.nan)
    if not (width := int(np.strings.str_len(text).max(initial=0))):
        return seconds
    codes = text.astype(f"U{width}").view(np.uint32).reshape(len(text), width)
    digits = codes - np.uint32(48)
    shapes = np.where(digits < 10, np.uint32(48), codes).view(f"U{width}")[:, 0]
    groups: list[slice | Ints] = [slice(None)]
    if (shapes != shapes[0]).any():
        ranked = np.argsort(shapes, kind="stable")
        groups = list(
            np.split(ranked, np.flatnonzero(shapes[ranked][1:] != shapes[ranked][:-1]) + 1)
        )
    for rows in groups:
        if match := _match(str(shapes[rows][0])):
            seconds[rows] = _seconds(match, digits[rows], order, strict)
    return seconds


def _seconds(match: re.Match[str], digits: Ints, order: str, strict: bool) -> Floats:
    found = {part: text for part, text in match.groupdict().items() if text}

    def field(part: str, default: int = 0) -> Ints:
        number = np.full(len(digits), 0 if part in found else default, dtype=np.int64)
        for place in range(*match.span(part))[:9] if part in found else ():
            number = number * 10 + digits[:, place]
        return number

    hour, minute, second = field("hour"), field("minute"), field("second")
    dated = bool(found.keys() & _DATE_PARTS)
    valid = (hour <= 24 if dated else True) & (minute < 60) & (second <= 60)
    if "half" in found:
        hour = hour % 12 + 12 * found["half"].startswith("p")
    zone = (field("zone_hour") * 60 + field("zone_minute")) * (
        -1 if found.get("sign") == "-" else 1
    )
    whole = hour * 3600 + (minute - zone) * 60 + second
    if dated:
        short = len(found.get("year", "")) == 2
        year, month, day = field("year", LEAP_YEAR), field("month"), field("day", 1)
        if "name" in found:
            month += _NUMBERS[found["name"]]
        if "first" in found:
            day, month = field("first"), field("middle")
            if order == "mdy" or (order == "ymd" and "year" not in found):
                day, month = month, day
            elif order == "ymd" and short:
                year, day = day, year
            if not strict:
                day, month = np.where(month > 12, [month, day], [day, month])
        days, exists = days_since_epoch(full_year(year) if short else year, month, day)
        valid &= exists
        whole += days * int(DAY)
    fraction = field("fraction") / 10 ** min(len(found.get("fraction", "")), 9)
    return np.where(valid, whole + fraction, np.nan)
