"""Backward-in-time selection (Siggiridou and Kugiumtzis 2016, Algorithm 1).

Every candidate is fitted on the same rows and judged by BIC = n ln(SSE / n) + k ln n. On rows of
its own, as published, the choice would depend on the data's units.
"""

import numpy as np

from streamgc.methods.least_squares.cgci import fit_terms
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Bools, Ints
from streamgc.stats.gram import Gram
from streamgc.stats.jit import kernel, long_part
from streamgc.stats.sweep import Regression, move, start


def mbts(problem: Problem) -> Fit:
    """Modified BTS: each target's model holds just the lags that lowered its BIC."""
    gram = problem.gram
    terms = np.zeros(gram.xy.shape, dtype=bool)
    _select_all(Regression.of(gram), bic_ratio(gram), terms)
    return fit_terms(gram, terms)


def bic_ratio(gram: Gram) -> float:
    """The factor by which a term must shrink the SSE to lower the BIC."""
    return float(gram.count ** (-1 / gram.count))


@long_part
def select_backward(model: Regression, target: int, ratio: float, upcoming: Ints) -> None:
    """Build the target's mBTS model. `upcoming` (K,) is scratch for each channel's next term."""
    pivot, cross, least, sse, size = model.pivot, model.cross, model.least, model.sse, model.size
    channels, width, room = len(upcoming), len(pivot), len(model.terms)
    start(model, target)
    for channel in range(channels):
        upcoming[channel] = channel
    searching = True
    while searching and size[0] < room and sse[1] < ratio * sse[0]:
        searching, best, fall = False, -1, (1 - ratio) * sse[0]
        for channel in range(channels):
            term = upcoming[channel]
            if term < width:
                searching = True
                if cross[term] * cross[term] > fall * pivot[term] and pivot[term] > least[term]:
                    best, fall = term, cross[term] * cross[term] / pivot[term]
        if best >= 0:
            move(model, best)
            upcoming[best % channels] += channels
        else:
            for channel in range(channels):
                upcoming[channel] += channels


@kernel
def _select_all(model: Regression, ratio: float, terms: Bools) -> None:
    upcoming = np.empty(len(terms), np.int64)
    for target in range(len(terms)):
        select_backward(model, target, ratio, upcoming)
        for place in range(model.size[0]):
            terms[target, model.terms[place]] = True
