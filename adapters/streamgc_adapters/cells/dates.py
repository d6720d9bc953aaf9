"""Dates and times of day, in any common spelling, to seconds.

Cells are grouped by shape (each digit made 0). A pattern finds the fields in the shape once, and
arithmetic on the digits then reads the whole group, so every spelling is equally fast.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamgc.stats.arrays import Floats, Ints

DAY = 86400.0
LONGEST = 64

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
)
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [
    re.compile(rf"[\s\"'\[]*{spelling}[\s\"'\]]*")
    for spelling in (
        r"(?P<minute>00?):(?P<second>00)\.(?P<fraction>0+)",
        rf"(?=0+:){_CLOCK}{_ZONE}",
        *(rf"{_WEEKDAY}{date}((t|_|,? +| @ |:){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_CLOCK}{_ZONE} (?P<year>0000)",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)([t_ -]?{_COMPACT}{_ZONE})?",
    )
]
_TO_SHAPE = str.maketrans("123456789", "0" * 9)


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) >= LONGEST or len(lowered := shape.lower()) != len(shape):
        return None
    return next(filter(None, (spelling.fullmatch(lowered) for spelling in _SPELLINGS)), None)


def parts_of(cell: str) -> frozenset[str]:
    """The fields that the cell spells out, such as "year" and "hour"; none for a plain number.

    "first" means that day and month are told apart only by their order.
    """
    shape = cell[:LONGEST].translate(_TO_SHAPE)
    if re.fullmatch(r"\s*0*\.?0*\s*", shape) or not (match := _match(shape)):
        return frozenset()
    return frozenset(part for part, text in match.groupdict().items() if text)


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
    valid = (hour <= 24 if "year" in found else True) & (minute < 60) & (second <= 60)
    if "half" in found:
        hour = hour % 12 + 12 * found["half"].startswith("p")
    zone = (field("zone_hour") * 60 + field("zone_minute")) * (
        -1 if found.get("sign") == "-" else 1
    )
    whole = hour * 3600 + (minute - zone) * 60 + second
    if "year" in found:
        year, month, day = field("year"), field("month"), field("day", 1)
        if "name" in found:
            month += _NUMBERS[found["name"]]
        if "first" in found:
            day, month = field("first"), field("middle")
            if order == "mdy":
                day, month = month, day
            elif order == "ymd" and len(found["year"]) == 2:
                year, day = day, year
            if not strict:
                day, month = np.where(month > 12, [month, day], [day, month])
        if len(found["year"]) == 2:
            year += np.where(year < 70, 2000, 1900)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        start, stop = (
            m.astype("datetime64[D]").astype(np.int64)
            for m in (months, months + np.timedelta64(1, "M"))
        )
        valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= stop - start)
        whole += (start + day - 1) * 86400
    fraction = field("fraction") / 10 ** min(len(found.get("fraction", "")), 9)
    return np.where(valid, whole + fraction, np.nan)
