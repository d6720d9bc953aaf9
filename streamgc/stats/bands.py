"""Named frequency bands. Light enough for the command line to import."""

import math
from collections.abc import Iterable

from streamgc.errors import InputError

Band = tuple[float, float]
"""The lowest and highest frequency, in Hz."""

EEG_BANDS: dict[str, Band] = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


def parse_bands(specs: Iterable[str]) -> dict[str, Band]:
    """Read `alpha` (a standard band), `eeg` (all five) and `mu:8-13` (one's own, in Hz)."""
    bands: dict[str, Band] = {}
    for spec in specs:
        name, colon, span = (part.strip() for part in spec.partition(":"))
        if colon and name:
            bands[name] = checked_band(name, span)
        elif name.lower() == "eeg":
            bands |= EEG_BANDS
        elif name.lower() in EEG_BANDS:
            bands[name.lower()] = EEG_BANDS[name.lower()]
        else:
            raise InputError(
                f"There is no band {spec!r}. Choose from {', '.join(EEG_BANDS)}, or eeg for all "
                "five, or give a name and a range in Hz, such as mu:8-13."
            )
    return bands


def checked_band(name: str, edges: Iterable[float | str]) -> Band:
    """The two edges, or text such as `8-13`, as numbers, if they make a band."""
    try:
        low, high = map(float, edges.split("-") if isinstance(edges, str) else edges)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not 0 <= low <= high < math.inf:
        raise InputError(f"Band {name!r} needs a range in Hz from low to high, such as 8-13.")
    return low, high
