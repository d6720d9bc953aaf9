"""Takes out each trial's level where its mean would not do.

A trial's mean depends on its future. Subtracting it biases every lagged regression by about the
signals' memory over the trial's length (Nickell 1981), and many trials make that bias significant.
The mean of the samples so far (recursive mean adjustment) has no future in it, and leaves far less.
"""

import numpy as np

from streamgc.channels.kinds import nature_of
from streamgc.channels.strays import strays
from streamgc.errors import listed
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.diagnostic import Diagnostic

LONG_MEMORY = 0.015
"""A memory of this share of a trial begins to show in the rate of false links..."""
BIASED = 10.0
"""...as does this much of that share times the number of trials."""
STILL_BIASED = 30.0
"""From here on the running mean too leaves a bias that a test can see."""


def relevel(values: Floats, number: Ints, names: tuple[str, ...]) -> tuple[Diagnostic, ...]:
    """Where it matters, replace the mean that trials have lost by their running mean, in place.

    `number` is each row's trial, or -1.
    """
    rows = np.flatnonzero(number >= 0)
    number = number[rows]
    lengths = np.bincount(number)
    first = (np.cumsum(lengths) - lengths)[number]
    half = 2 * number + (2 * (np.arange(len(rows)) - first) >= lengths[number])
    memory = np.array([_memory(values[rows, k], half) for k in range(values.shape[1])])
    if memory.max() < min(LONG_MEMORY, BIASED / len(lengths)):
        return ()
    for k in np.flatnonzero(memory):
        x = values[rows, k]
        usable = np.isfinite(x) & ~strays(x)
        counts, sums = (np.cumsum(v) - v for v in (usable * 1.0, np.where(usable, x, 0.0)))
        counts, sums = counts - counts[first], sums - sums[first]
        values[rows, k] = x - sums / np.where(counts > 0, counts, np.nan)
    slow = np.flatnonzero(memory * len(lengths) > STILL_BIASED)
    if not (drifting := tuple(dict.fromkeys(names[k] for k in slow))):
        return ()
    message = (
        f"The trials are many, and short beside the slow drift of {listed(drifting)}. Their own "
        "levels then add weak false links, mostly the reverse of a true one. Use longer trials."
    )
    return (Diagnostic("short_trials", message, drifting),)


def _memory(x: Floats, half: Ints) -> float:
    """The correlation time as a share of a trial, from how far the trials' two halves differ.

    It is 0 for switches, counters and the like, which a running mean would disguise.
    """
    if nature_of(x).kind != "signal" or (np.diff(x) == 0).mean() > 0.5:
        return 0.0
    usable = np.isfinite(x) & ~strays(x)
    size = (half[-1] | 1) + 1
    counts = np.bincount(half[usable], minlength=size).reshape(-1, 2)
    means = np.bincount(half[usable], x[usable], size).reshape(-1, 2) / np.maximum(counts, 1)
    steps = np.diff(means[counts.min(axis=1) > 0])
    return float(np.mean(steps**2) / 4 / np.mean(x[usable] ** 2)) if len(steps) else 0.0
