"""The time-reversal check (Haufe et al. 2013; Winkler et al. 2016).

A delayed effect changes direction when time runs backwards. What instantaneous mixing and noise
produce does not. So a link passes if its net index, less the net index on reversed time, is
clearly above zero. The sign alone would pass half of all false links.
"""

from dataclasses import replace

import numpy as np

from streamgc.methods.least_squares.full import full
from streamgc.methods.least_squares.pairwise import pairwise
from streamgc.methods.preparation.gaps import plan_fits
from streamgc.methods.problem import Problem
from streamgc.methods.registry import rows_needed
from streamgc.stats.arrays import Bools

_CLEARLY = 2.5
_ROWS_PER_TERM = 3


def survives_reversal(problem: Problem, conditional: bool) -> Bools:
    """(K, K) whether each pair's direction turns round with time.

    The indexes come from models with every lag, since a term selected in one direction of time
    and not in the other would pass for an effect.
    """
    passed = np.zeros((problem.channels, problem.channels), dtype=bool)
    if problem.channels < 2:
        return passed
    needed = rows_needed("pairwise", 2, problem.order) - problem.order
    for part in plan_fits(problem.signals, problem.order, needed, conditional):
        if part.rows < needed:
            continue
        ahead = problem.of_channels(part.channels)
        roomy = part.rows >= _ROWS_PER_TERM * ahead.channels * problem.order
        index = full if conditional and roomy else pairwise
        if (fit := index(ahead)).untestable:
            index, fit = pairwise, pairwise(ahead)
        forward = fit.strength
        backward = index(replace(ahead, signals=ahead.signals.reversed())).strength
        difference = (forward - forward.T) - (backward - backward.T)
        # An index s has variance near 4 s / n; under mixing, the four partly cancel.
        spread = np.sqrt((forward + forward.T + backward + backward.T) / part.rows)
        passed[np.ix_(part.channels, part.channels)] |= part.decides & (
            difference > _CLEARLY * spread
        )
    return passed
