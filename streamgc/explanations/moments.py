"""A moment as people type it, as a sample of the data."""

import re
import warnings
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from datetime import time as time_of_day
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.options.base import parse_seconds
from streamgc.stats.arrays import Floats
from streamgc.units import EPOCH_FROM
from streamgc.words import duration

_ZONE_HOURS = {"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
"""Abbreviations that mean one thing. CST and IST do not."""
_DURATION = re.compile(r"(?P<back>now ?-|-)?\+? ?(?P<length>[\d.]+ ?[a-z]+?)(?P<ago> ago)?")
_NAMED_ZONE = re.compile(r"\[?\b([A-Za-z_]+(?:/[A-Za-z_-]+)+)\]?$")
_SIGNED_ZONE = re.compile(r"\b(?:UTC|GMT)(?=[-+]\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Samples:
    """How many samples there are, and the time of each where that is known."""

    count: int
    times: Floats | None
    rate: float | None

    @property
    def is_dated(self) -> bool:
        return self.times is not None and bool(self.times[-1] > EPOCH_FROM)

    def time(self, sample: int) -> float | None:
        return None if self.times is None else float(self.times[sample])

    def said(self, sample: int) -> str:
        """In full, so that a misunderstanding shows."""
        if self.times is not None and self.is_dated:
            return f"{_written(self.times[sample])} (sample {sample:,})"
        return f"sample {sample:,}" + (
            f" ({duration(sample / self.rate)})" if self.rate and sample else ""
        )

    def find(self, when: Any, option: str, after: int | None = None) -> int:
        """The sample at `when`. An end, which is `after` a sample, may lie beyond the data."""
        if isinstance(when, str) and re.fullmatch(r"\d[\d,_]*", when := when.strip()):
            when = int(re.sub(r"[,_]", "", when))
        if isinstance(when, Real) and not (self.is_dated and float(when) > EPOCH_FROM):
            sample, meant = float(when), f"sample {when:,}"
            if isinstance(when, bool) or not sample.is_integer():
                raise InputError(f"{option} {when} is no sample's number. For seconds, add an s.")
        else:
            sample, meant = self._at_time(when, option, after)
        if not 0 <= sample < (self.count if after is None else np.inf):
            raise InputError(
                f"{option} is {meant}, and the data runs from {self.said(0)} to "
                f"{self.said(self.count - 1)}. Give a moment in between, or more data."
            )
        return int(min(sample, self.count - 1))

    def _at_time(self, when: Any, option: str, after: int | None) -> tuple[float, str]:
        times = (
            self.times
            if self.times is not None
            else self.rate and np.arange(self.count) / self.rate
        )
        if not isinstance(times, np.ndarray):
            raise InputError(
                f"The data has no times, so {option} must be a sample's number, from 0 to "
                f"{self.count - 1:,}, and not '{when}'."
            )
        if isinstance(when, str) and (length := _length(when)) is not None:
            seconds = length + (times[-1] if length < 0 else times[after or 0])
        elif not self.is_dated:
            raise InputError(
                f"The data has no dates, so {option} must be a sample's number, or a time from its "
                f"start such as 90s, and not '{when}'."
            )
        else:
            seconds = _seconds(
                when, option, times[after or 0], times[-1], earliest=after is not None
            )
        meant = _written(seconds) if self.is_dated else f"{seconds - times[0]:g} s"
        slack = 1 / (self.rate or 1)
        if not times[0] - slack <= seconds <= times[-1] + slack:
            return (-1 if seconds < times[0] else self.count), meant
        if after is None:
            return min(int(np.searchsorted(times, seconds - 1e-6)), self.count - 1), meant
        return int(np.searchsorted(times, seconds + 1e-6)) - 1, meant


def _written(seconds: float) -> str:
    try:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, ValueError, OSError):
        return f"{seconds:g}"


def _length(text: str) -> float | None:
    """The seconds of `10m`, or less than 0 for `10m ago`."""
    if text.lower() == "now":
        return -1e-9
    if not (found := _DURATION.fullmatch(text.lower())):
        return None
    try:
        return float(parse_seconds(found["length"])) * (-1 if found["back"] or found["ago"] else 1)
    except ValueError:  # Such as 2pm.
        return None


def _seconds(when: Any, option: str, first: float, last: float, *, earliest: bool) -> float:
    """Of its readings from `first` to `last`, the latest or the `earliest`; else the nearest."""
    if isinstance(when, Real):
        return float(when)
    if isinstance(when, np.datetime64):
        return float((when - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if isinstance(when, date | time_of_day):
        when = when.isoformat()
    if not isinstance(when, str):
        raise InputError(f"{option} must be a time or a sample's number, not {when!r}.")
    readings = _readings(when, option, first if earliest else last)
    within = [each for each in readings if first <= each <= last]
    if within:
        return min(within) if earliest else max(within)
    return min(
        readings,
        key=lambda each: (
            abs(each - (last if each < first else first)) + 1e12 * (earliest and each < first)
        ),
    )


def _readings(text: str, option: str, near: float) -> list[float]:
    """What the text may mean: on any day close to `near`, and with day and month either way."""
    from dateutil import parser

    zone: tzinfo = UTC
    spelt = _SIGNED_ZONE.sub("", text)  # dateutil would turn the sign round, as POSIX does.
    zones = {name: 3600 * hours for name, hours in _ZONE_HOURS.items()}
    midnight = datetime.fromtimestamp(near, UTC).replace(
        hour=0, minute=0, second=0, microsecond=0, tzinfo=None
    )
    try:
        if named := _NAMED_ZONE.search(spelt):
            zone, spelt = ZoneInfo(named[1]), spelt[: named.start()]
        with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
            found = [
                parser.parse(
                    spelt, default=midnight + timedelta(days), dayfirst=dayfirst, tzinfos=zones
                )
                for days in (0, -1, 1)
                for dayfirst in ([False] if re.match(r"\d{4}", spelt) else [False, True])
            ]
    except (ValueError, OverflowError, ZoneInfoNotFoundError, parser.UnknownTimezoneWarning):
        raise InputError(
            f"{option} '{text}' is not understood. Give a time such as 14:02, '2025-03-01 14:02', "
            "14:02+01:00, '14:02 Europe/Berlin' or '20m ago', or a sample's number."
        ) from None
    return [each.replace(tzinfo=each.tzinfo or zone).timestamp() for each in found]
