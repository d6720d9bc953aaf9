"""Channels that pick up the same sources at once, as electrodes on a scalp do."""

from collections.abc import Sequence

import numpy as np

from streamgc.errors import listed
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.whiteness import own_residuals

MIXING_RATE = 30.0
"""At fewer samples a second, what channels share within a sample is mostly a quick effect."""
_LAGS, _FEWEST_ROWS = 5, 200
_BEYOND_CHANCE = 4.5
"""In standard errors of a correlation, for the best of many pairs."""
_OVER_DELAYS = 2.0
"""Mixed errors correlate at once by this many times as much as either leads the other."""


def may_be_mixed(rate: float | None) -> bool:
    return rate is None or rate >= MIXING_RATE


def mixed_channels(
    z: Floats, present: Bools, linked: Bools, names: Sequence[str]
) -> list[Diagnostic]:
    """A warning if many pairs of mixed channels are `linked`: half, or as many as the channels.

    `z` is standardised (channels, samples), 0 where not `present`.
    """
    pairs = np.triu(linked | linked.T, 1)
    if z.shape[1] < _FEWEST_ROWS or not pairs.any():
        return []
    errors = own_residuals(z, present, _LAGS)[0]
    errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
    at_once = np.abs(errors @ errors.T) * ~np.eye(len(z), dtype=bool)
    close = at_once > _BEYOND_CHANCE / np.sqrt(errors.shape[1])
    for lag in range(1, _LAGS + 1):
        if close.any():
            leads = errors[:, :-lag] @ errors[:, lag:].T
            close &= at_once > _OVER_DELAYS * np.abs(leads - leads.T)
    mixed = np.flatnonzero(close.any(axis=1))
    count, among = int(pairs[np.ix_(mixed, mixed)].sum()), len(mixed) * (len(mixed) - 1) // 2
    if 2 * count <= pairs.sum() or count < max(2, min(among / 2, len(mixed))):
        return []
    chosen = tuple(names[k] for k in mixed.tolist())
    message = (
        f"{listed(chosen, 4)} pick up the same sources at once, as scalp electrodes do (volume "
        f"conduction). Such mixing alone can link them, and {count:,} of their {among:,} pairs are "
        "linked. Use the map, which checks each link by reversing time, or add --reversal-check "
        "to a window method."
    )
    return [Diagnostic("mixed_channels", message, chosen)]
