"""Numbers and lengths of time, as an engineer would say them."""

import math

from streamgc.units import SECONDS_IN

_UNITS = {unit: size for unit, size in SECONDS_IN.items() if size >= SECONDS_IN["ms"]}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """In the largest unit of which there is a whole one, or at least two."""
    for unit, size in _UNITS.items():
        amount = seconds / size
        if amount >= 2 or abs(amount - 1) < 0.02 or (unit == "s" and amount > 1):
            break
    return f"{amount:.0f} {unit}" if amount >= 10 else f"{amount:.2g} {unit}"


def span(samples: int, rate: float | None) -> str:
    """A number of samples, as a time where the rate is known."""
    return duration(samples / rate) if rate else counted(samples, "sample")


def told_apart(one: float, other: float) -> tuple[str, str]:
    """Two numbers to two digits, or to as many more as show two digits of their difference."""

    def shown(value: float) -> str:
        size = min(abs(value) or math.inf, abs(one - other) or math.inf)
        if not math.isfinite(size) or not math.isfinite(value):
            return f"{value:g}"
        places = 1 - math.floor(math.log10(size))
        if not 1e-5 < abs(value) < 1e15 or places > 12:
            return f"{value:.3g}"
        text = f"{round(value, places):,.{max(places, 0)}f}"
        return text.rstrip("0").rstrip(".") if "." in text else text

    return shown(one), shown(other)
