"""Long stretches in which no channel changes, as when an amplifier is off but still sends.

Such rows are fitted perfectly by any model. Counted as evidence, they would shrink the error
variance, and make chance terms in the rest look significant.
"""

import numpy as np

from streamgc.methods.preparation.signals import spans
from streamgc.stats.arrays import Bools
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.tolerances import FROZEN_ROWS, FROZEN_SHARE


def _repeats(rows: np.ndarray) -> Bools:
    """Whether each row after the first is the one before it again, and is not just missing."""
    missing = np.isnan(rows)
    same = (rows[1:] == rows[:-1]) | (missing[1:] & missing[:-1])
    return np.asarray(same.all(axis=1) & ~missing[1:].all(axis=1))


def without_frozen(values: np.ndarray) -> tuple[np.ndarray, tuple[Diagnostic, ...]]:
    """`values` (samples, K) with such stretches missing, and a note if there were any."""
    shortest = max(FROZEN_ROWS, int(FROZEN_SHARE * len(values)))
    if not _repeats(values[:: shortest // 2]).any():
        return values, ()
    repeats = np.concatenate(
        [_repeats(values[a:b]) for a, b in spans(len(values), values.shape[1], 1)]
    )
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2) + 1
    runs = edges[np.diff(edges).ravel() >= shortest]
    if not len(runs) or repeats.all():  # Wholly constant channels have a reason of their own.
        return values, ()
    values = values.astype(np.float64)
    for start, stop in runs:
        values[start:stop] = np.nan
    message = f"No channel changed in {np.diff(runs).sum():,} samples, so those were left out."
    return values, (Diagnostic("frozen", message),)
