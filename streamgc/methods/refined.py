"""mBTS, improved by a local search and tested with its selection taken into account."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from streamgc.methods.cgci import fit_terms
from streamgc.methods.mbts import bic_ratio, select_backward
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.jit import kernel
from streamgc.stats.sweep import Regression, error, move

_CLEAR_GAIN = 1e-9


def mbts_refined(problem: Problem) -> Fit:
    """Start from mBTS, then drop, add or swap single terms while the criterion falls."""
    gram = problem.gram
    terms = np.zeros(gram.xy.shape, dtype=bool)
    own = math.log(gram.count)
    other = own + 0.5 * math.log(len(gram.xx))
    model = Regression.of(gram, most=gram.count // 2)
    _select_all(model, bic_ratio(gram), gram.count, own, other, terms)
    fit = fit_terms(gram, terms)
    ways = _ways_to_choose(gram.order)[fit.selected.sum(axis=2)]
    return replace(fit, p_value=np.minimum(fit.p_value * ways, 1.0))


@cache
def _ways_to_choose(order: int) -> Floats:
    return np.array([float(math.comb(order, chosen)) for chosen in range(order + 1)])


@kernel
def _select_all(
    model: Regression, ratio: float, count: int, own: float, other: float, chosen: Bools
) -> None:
    channels, width = chosen.shape
    upcoming, falls = np.empty(channels, np.int64), np.empty(width)
    for target in range(channels):
        select_backward(model, target, ratio, upcoming)
        # The criterion falls with each step, so only rounding could make the search go round.
        for _ in range(4 * width):
            if not _improve(model, target, count, own, other, falls):
                break
        for place in range(model.size[0]):
            chosen[target, model.terms[place]] = True


@kernel
def _improve(
    model: Regression, target: int, count: int, own: float, other: float, falls: Floats
) -> bool:
    """Make the best single drop, addition or swap, if any lowers the criterion."""
    pivot, cross, least, terms = model.pivot, model.cross, model.least, model.terms
    channels, width, size = len(model.yy), len(pivot), model.size[0]
    penalty = 0.0
    for place in range(size):
        penalty += own if terms[place] % channels == target else other
    best = math.log(error(model, 0.0)) + penalty / (count - size - 2) - _CLEAR_GAIN
    leaving, entering = -1, -1

    for place in range(-1, size):  # -1 stands for dropping nothing.
        out, kept, rest = -1, size, penalty
        row, inverse, coefficient = pivot, 0.0, 0.0
        if place >= 0:
            out, kept = terms[place], size - 1
            rest -= own if out % channels == target else other
            row, inverse, coefficient = model.swept[place], -1 / pivot[out], cross[out]
        rise = coefficient * coefficient * inverse
        value = math.log(error(model, -rise)) + rest / (count - kept - 2)
        if place >= 0 and value < best:
            best, leaving, entering = value, out, -1
        if kept == len(terms):
            continue

        # The fall in SSE that each term would bring, with `out` gone.
        for u in range(width):
            left = pivot[u] + inverse * row[u] * row[u]
            product = cross[u] + inverse * coefficient * row[u]
            falls[u] = product * product / left if left > least[u] else 0.0
        for a in range(size):
            falls[terms[a]] = 0.0
        for price, first, stride in ((own, target, channels), (other, 0, 1)):
            charge = (rest + price) / (count - kept - 3)
            enough = model.sse[0] + rise - math.exp(best - charge)
            for u in range(first, width, stride):
                if falls[u] > enough and falls[u] > 0:
                    value = math.log(error(model, falls[u] - rise)) + charge
                    if value < best:
                        best, leaving, entering, enough = value, out, u, falls[u]
    if leaving >= 0:
        move(model, leaving)
    if entering >= 0:
        move(model, entering)
    return leaving >= 0 or entering >= 0
