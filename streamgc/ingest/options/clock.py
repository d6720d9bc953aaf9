"""Options of alignment and filtering."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import Field, field_validator

from streamgc.errors import InputError
from streamgc.ingest.options.base import Names, Options, Seconds, number_or_nan, parse_length

FILTERS = (
    "difference, detrend[:LENGTH], season:PERIOD, increase[:INTERVAL], angle[:TURN[/CENTRE]], "
    "highpass:HZ, notch:HZ, decimate:N, car"
)
DETREND_LENGTH = 100
MAX_DECIMATION = 10_000
MAX_INTERVAL = 10_000
"""The most samples between a counter's reports. The filter keeps that many for each channel."""


class FilterSpec(NamedTuple):
    """A filter's name and its argument: a number, a duration, or 0 where it takes none.

    The argument of `angle` is its turn and its centre, which is NaN if there is none.
    """

    name: str
    argument: Any = 0


def _length(text: str) -> int | str | None:
    try:
        return parse_length(text)
    except ValueError:
        return None


def chosen_channels(spec: str) -> tuple[str, ...]:
    """The names or patterns in `FILTER@CHANNEL+CHANNEL`. None at all stands for every channel."""
    return tuple(name for part in spec.partition("@")[2].split("+") if (name := part.strip()))


def parse_filter(spec: str) -> FilterSpec:
    """Read `NAME` or `NAME:ARGUMENT`, which `@` and channels may follow."""
    head, chooses, _ = spec.lower().partition("@")
    name, _, argument = (part.strip() for part in head.partition(":"))
    match name:
        case _ if chooses and not chosen_channels(spec):
            fix = f"needs channels after the @, such as {head}@meter+pump*"
        case "decimate" if chooses:
            fix = f"changes the rate of every channel: write {head}"
        case "difference" | "car":
            if not argument:
                return FilterSpec(name)
            fix = f"takes no argument: write {name}"
        case "detrend":
            if length := _length(argument or str(DETREND_LENGTH)):
                return FilterSpec(name, length)
            fix = "needs a length in samples or a duration, such as detrend:200 or detrend:6h"
        case "season":
            if 2 <= (period := number_or_nan(argument)) < math.inf:
                return FilterSpec(name, period)
            if isinstance(length := _length(argument), str):
                return FilterSpec(name, length)
            fix = "needs a period of 2 samples or more, such as season:24 or season:1d"
        case "increase":
            if length := _length(argument or "1"):
                return FilterSpec(name, length)
            fix = "takes the time between a counter's reports, such as increase:6 or increase:5m"
        case "angle":
            size, centred, middle = (argument or "360").partition("/")
            turn, centre = math.tau if size == "rad" else number_or_nan(size), number_or_nan(middle)
            if 0 < turn < math.inf and (math.isfinite(centre) or not centred):
                return FilterSpec(name, (turn, centre))
            fix = "takes a full turn, and perhaps a centre, such as angle:rad or angle:360/10"
        case "highpass" | "notch":
            if 0 < (hertz := number_or_nan(argument.removesuffix("hz"))) < math.inf:
                return FilterSpec(name, hertz)
            fix = f"needs a frequency in Hz, such as {name}:{50 if name == 'notch' else 0.5}"
        case "decimate":
            if 1 <= (factor := number_or_nan(argument)) <= MAX_DECIMATION and factor.is_integer():
                return FilterSpec(name, factor)
            fix = f"needs a whole factor from 1 to {MAX_DECIMATION}, such as decimate:4"
        case _:
            fix = f"is unknown. The filters are {FILTERS}"
    raise InputError(f"The filter '{spec}' {fix}.")


def needs_rate(specs: Sequence[str]) -> bool:
    """Whether any of these filters is given in Hz or as a duration."""
    return any(
        name in {"highpass", "notch"} or isinstance(argument, str)
        for name, argument in map(parse_filter, specs)
    )


class ClockOptions(Options):
    """How samples are put on one clock, and filtered."""

    rate: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="Samples a second, where the data does not say; the rate of the grid.",
    )
    clock: Literal["auto", "samples", "grid"] = Field(
        "auto",
        description="samples: each row is one sample. grid: sensors report at their own times.",
    )
    lateness: Seconds | None = Field(
        None, description="How long the grid waits for a late reading. Default: as delays suggest."
    )
    hold: Seconds | None = Field(
        None,
        description="How long the grid holds a reading before it counts as missing. "
        "Default: about three of the sensor's own intervals.",
    )
    counter: str | None = Field(
        None, description="A channel that counts samples, to reveal lost and repeated ones."
    )
    filter: Names = Field(
        (),
        description=f"Causal filters, applied in order: {FILTERS}. "
        "FILTER@a+b applies one to channels a and b only.",
    )

    @field_validator("filter")
    @classmethod
    def _known_filters(cls, specs: tuple[str, ...]) -> tuple[str, ...]:
        for spec in specs:
            parse_filter(spec)
        return specs
