"""Links, as an engineer would say them."""

from streamgc.words import counted, duration


def _after(lag: int, delay: float | None) -> str:
    return counted(lag, "sample") if delay is None else duration(delay)


def link_in_words(source: str, target: str, sign: int, lag: int, delay: float | None) -> str:
    return f"{source} {'raises' if sign > 0 else 'lowers'} {target} after {_after(lag, delay)}"


def arrow_label(sign: int, lag: int, delay: float | None) -> str:
    return ("+ " if sign > 0 else "\N{MINUS SIGN} ") + _after(lag, delay)


def pair_in_words(source: str, target: str, correlation: float) -> str:
    return f"{source} and {target} move {'together' if correlation > 0 else 'oppositely'}"
