"""What all groups of options share: strictness, lists, durations and lengths."""

import math
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from streamgc.errors import InputError
from streamgc.units import SECONDS_IN

_SECONDS = SECONDS_IN | {"m": SECONDS_IN["min"]}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) ?(ms|s|min|m|h|d)")


class Options(BaseModel):
    """A frozen group of options that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(",") if part.strip())
    if isinstance(value, int | float):
        value = [value]
    if isinstance(value, list | tuple):
        return tuple(str(part) if isinstance(part, int | float) else part for part in value)
    return value


def number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def parse_seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := _DURATION.fullmatch(value.strip()):
        return float(match[1]) * _SECONDS[match[2]]
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"'{value}' is not a duration such as 500ms, 2s, 5m, 6h or 1d") from None


def parse_length(value: Any) -> int | str:
    text = str(value).strip()
    if _DURATION.fullmatch(text) and parse_seconds(text) > 0:
        return text
    number = number_or_nan(text)
    if number >= 1 and number.is_integer():
        return int(number)
    raise ValueError(f"'{text}' is neither a number of samples (400) nor a duration (2s, 6h)")


Names = Annotated[tuple[str, ...], BeforeValidator(_split)]
"""A list, or one comma-separated string."""

Seconds = Annotated[float, BeforeValidator(parse_seconds), Field(ge=0, allow_inf_nan=False)]
"""Seconds, or a duration with its unit."""

Length = Annotated[int | str, BeforeValidator(parse_length)]
"""A number of samples, or a duration that `in_samples` turns into one."""


def in_samples(length: int | str, rate: float | None, option: str) -> int:
    """A `Length` in samples, at least 1."""
    if isinstance(length, int):
        return length
    if rate is None:
        raise InputError(
            f"{option} = {length} is a duration, but the sample rate is not known. "
            f"Give --rate HZ, or give {option} in samples."
        )
    return max(1, round(float(parse_seconds(length)) * rate))
