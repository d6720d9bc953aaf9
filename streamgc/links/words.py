"""Links, as an engineer would say them. Names are given apart, for a page to fill in."""

from typing import TYPE_CHECKING

from streamgc.links.constants import LEAST_STRENGTH, MOST_STRENGTH
from streamgc.words import counted, duration

if TYPE_CHECKING:
    from streamgc.links.result import DirectLink, SameSample

ENOUGH = 3 * LEAST_STRENGTH
"""There was enough data if links as weak as this would have been found."""


def _after(link: "DirectLink") -> str:
    return counted(link.lag, "sample") if link.delay is None else duration(link.delay)


def verb(link: "DirectLink") -> str:
    return "drive" if not link.monotone else "raise" if link.sign > 0 else "lower"


def link_in_words(link: "DirectLink", source: str, target: str, partner: str | None) -> str:
    how = f", depending on {partner}" if partner else ", along a curve" * (link.shape != "linear")
    return f"{source} {verb(link)}s {target} after {_after(link)}{how}"


def arrow_label(link: "DirectLink") -> str:
    sign = "+" if link.sign > 0 else "\N{MINUS SIGN}"
    return f"{sign * link.monotone}{'~' * (link.shape != 'linear')} {_after(link)}"


def pair_in_words(pair: "SameSample", source: str, target: str) -> str:
    if pair.directed:
        return (
            f"{source} {'raises' if pair.correlation > 0 else 'lowers'} {target} within one sample"
        )
    return f"{source} and {target} move {'together' if pair.correlation > 0 else 'oppositely'}"


def power_in_words(faintest: float | None) -> str:
    """Whether there was enough data to find a link."""
    if faintest is None:
        return ""
    if faintest >= MOST_STRENGTH:
        return "There was too little data, or too little change in it, to find one."
    if faintest <= ENOUGH:
        return f"There was enough data to find one of strength {faintest:.2g} or more."
    return f"There was too little data to find one weaker than {faintest:.2g}."
