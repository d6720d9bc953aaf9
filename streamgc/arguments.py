"""Checks on the arguments of Python calls. Each returns the plain value or raises InputError."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from streamgc.errors import InputError


def is_whole(value: object) -> bool:
    """Whether it is an integer of Python's or numpy's, and not a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_frame(x: object) -> bool:
    """Whether it is a table with named columns: of pandas, polars or Arrow, or a dict of them."""
    return not isinstance(x, np.ndarray) and (isinstance(x, Mapping) or hasattr(type(x), "columns"))


def as_number(value: object) -> float:
    """A real number as a float. Anything else gives NaN, which fails every comparison."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """A whole number within bounds."""
    if not (is_whole(value) and least <= value <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}")
    return int(value)


def check_share(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < (number := as_number(value)) < 1:
        raise InputError(f"{name} must lie between 0 and 1; got {value!r}")
    return number


def check_positive(name: str, value: object) -> float:
    """A finite number above 0."""
    if not 0 < (number := as_number(value)) < math.inf:
        raise InputError(f"{name} must be a finite number above 0; got {value!r}")
    return number


def check_flag(name: str, value: object) -> bool:
    """True or False, or 1 or 0; None is False. Text is refused, since "no" would be true."""
    if value is not None and not (isinstance(value, Real | np.bool_) and value in (0, 1)):
        raise InputError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of a few words."""
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}")
    return value


def check_ordered(name: str, value: Any) -> None:
    """Refuse what has no items, or none in an order that the caller chose."""
    try:
        iter(value)
    except TypeError:
        pass
    else:
        if not isinstance(value, str | bytes | set | frozenset):
            return
    raise InputError(f"{name} must be a list of names, such as ['a', 'b']; got {value!r}")
