"""Options of alignment and filtering."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import Field, field_validator

from streamgc.errors import InputError
from streamgc.ingest.options.base import Names, Options, Seconds, parse_length

FILTERS = "difference, detrend[:LENGTH], highpass:HZ, notch:HZ, decimate:N, car"
DETREND_LENGTH = 100
MAX_DECIMATION = 10_000


class FilterSpec(NamedTuple):
    """A filter's name and its argument: a number, a duration, or 0 where it takes none."""

    name: str
    argument: float | str = 0


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def parse_filter(spec: str) -> FilterSpec:
    """Read `NAME` or `NAME:ARGUMENT`."""
    name, _, argument = (part.strip() for part in spec.lower().partition(":"))
    match name:
        case "difference" | "car":
            if not argument:
                return FilterSpec(name)
            fix = f"takes no argument: write {name}"
        case "detrend":
            try:
                return FilterSpec(name, parse_length(argument or DETREND_LENGTH))
            except ValueError:
                fix = "needs a length in samples or a duration, such as detrend:200 or detrend:6h"
        case "highpass" | "notch":
            if 0 < (hertz := _number(argument.removesuffix("hz"))) < math.inf:
                return FilterSpec(name, hertz)
            fix = f"needs a frequency in Hz, such as {name}:{50 if name == 'notch' else 0.5}"
        case "decimate":
            if 1 <= (factor := _number(argument)) <= MAX_DECIMATION and factor.is_integer():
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
    filter: Names = Field((), description=f"Causal filters, applied in order: {FILTERS}.")

    @field_validator("filter")
    @classmethod
    def _known_filters(cls, specs: tuple[str, ...]) -> tuple[str, ...]:
        for spec in specs:
            parse_filter(spec)
        return specs
