"""Whether a file logs changes only, so that each value stands until the next.

Home Assistant's history does, and is known by `last_changed`. So does a table in which no series
repeats a value at once, though one revisits its values at uneven times, and a wide table of states
with a row at each change.
"""

import numpy as np

from streamgc.stats.arrays import Floats

_FEWEST = 12
"""Fewer readings than this may all differ from their neighbours by chance."""
_MOST_STATES = 16
_CHANCE_REPEATS = 0.02
"""A logger writes its states again when it restarts."""


def logs_changes(readings: np.ndarray) -> bool:
    """Whether no series of these `READING`s repeats itself, and one shows that it could have."""
    readings = np.sort(readings[np.isfinite(readings["value"])], order=["series", "time"])
    each = np.split(readings, np.flatnonzero(np.diff(readings["series"])) + 1)
    each = [own for own in each if len(own) >= _FEWEST]
    if any((np.diff(own["value"]) == 0).mean() > _CHANCE_REPEATS for own in each):
        return False
    return any(_is_uneven(own["time"]) and _recur(own["value"]) for own in each)


def rows_are_changes(times: Floats, values: Floats) -> bool:
    """Whether a row of states is written whenever one of them changes."""
    if len(times) < _FEWEST or not _is_uneven(times):
        return False
    repeats = (values[1:] == values[:-1]).all(axis=1).mean()
    states = max(len(np.unique(column)) for column in values.T)
    return bool(repeats <= _CHANCE_REPEATS and states <= min(_MOST_STATES, len(times) / 4))


def _recur(values: Floats) -> bool:
    return len(np.unique(values)) <= len(values) / 2


def _is_uneven(times: Floats) -> bool:
    """Whether long waits are the rule, and not the odd outage or the pause between two clumps."""
    waits = np.abs(np.diff(times[np.isfinite(times)]))
    short, usual, long, longest = (
        np.quantile(waits, [0.1, 0.5, 0.75, 0.9]) if len(waits) else [0] * 4
    )
    return bool(short > 0 and long > 1.3 * usual and longest > 2 * usual)
