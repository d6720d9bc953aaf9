"""Links and lengths of time, as an engineer would say them."""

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


def _after(lag: int, delay: float | None) -> str:
    return counted(lag, "sample") if delay is None else duration(delay)


def link_in_words(source: str, target: str, sign: int, lag: int, delay: float | None) -> str:
    return f"{source} {'raises' if sign > 0 else 'lowers'} {target} after {_after(lag, delay)}"


def arrow_label(sign: int, lag: int, delay: float | None) -> str:
    return ("+ " if sign > 0 else "\N{MINUS SIGN} ") + _after(lag, delay)


def pair_in_words(source: str, target: str, correlation: float) -> str:
    return f"{source} and {target} move {'together' if correlation > 0 else 'oppositely'}"
