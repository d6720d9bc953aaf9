"""Signs that trials or units lie stacked in a table: a telling name, a clock that starts over."""

import numpy as np

from streamgc.stats.arrays import Floats, Ints

TRIAL_WORDS = "trial|epoch|sweep|episode|repetition"
UNIT_WORDS = (
    "subject|subj|participant|patient|person|individual|animal|firm|country|session|run|segment"
)
"""What a column is called that names trials; or units that were recorded one after another."""
SHORTEST_TRIAL = 5
"""Runs of fewer rows, on average, are disorder and not trials."""
_STEPS_A_SLOT = 1.5
_PIECE = 2**20


def restarts(times: Floats) -> Ints:
    """The rows at which a new run begins, if the runs mostly cover the same times; else none.

    An hour that is repeated in autumn, late rows and blocks out of order overlap little.
    """
    none = np.empty(0, dtype=np.int64)
    if _rises(times):
        return none
    rows = np.flatnonzero(np.isfinite(times))
    times = np.asarray(times[rows])
    steps = np.diff(times)
    backwards = (steps < 0).sum() > (steps > 0).sum()
    starts = np.flatnonzero(steps > 0 if backwards else steps < 0) + 1
    if not 0 < len(starts) < len(times) / SHORTEST_TRIAL:
        return none
    first, last = times[[0, *starts]], times[[*(starts - 1), -1]]
    # A row that is a little late does not take the clock back over much of its run.
    spans = np.abs(last - first)
    starts = starts[np.abs(steps[starts - 1]) > np.minimum(spans[1:], spans[:-1]) / 2]
    first, last = times[[0, *starts]], times[[*(starts - 1), -1]]
    if not len(starts) or np.median(np.abs(last - first)) <= np.ptp(times) / 10:
        return none
    # A run may leap over the times of another, so each counts only the slots that it has rows in.
    slots = (times - times.min()) // (_STEPS_A_SLOT * np.median(np.abs(steps[steps != 0])))
    covered = sum(len(np.unique(run)) for run in np.split(slots, starts))
    return rows[starts] if covered > 1.2 * len(np.unique(slots)) + len(starts) else none


def _rises(times: Floats) -> bool:
    """Looks at a piece at a time, since the times of a long recording lie in a file."""
    latest = -np.inf
    for start in range(0, len(times), _PIECE):
        piece = times[start : start + _PIECE]
        piece = np.append(latest, piece[np.isfinite(piece)])
        if (piece[1:] < piece[:-1]).any():
            return False
        latest = piece[-1]
    return True
