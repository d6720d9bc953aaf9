"""mBTS, improved by a local search and tested with its selection taken into account.

Over n rows, the search lowers ln SSE + (the prices of the k terms) / (n - k - 2). One of the
target's own lags costs ln n, as in the BIC. Another channel's costs more, being the best of many.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from streamgc.errors import listed
from streamgc.methods.least_squares.cgci import Models, regress
from streamgc.methods.least_squares.guard import guarded
from streamgc.methods.least_squares.mbts import select_backward
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.fdr import cutoff
from streamgc.stats.ftest import f_test
from streamgc.stats.gram import Gram
from streamgc.stats.jit import kernel, long_part
from streamgc.stats.sweep import Regression, move

_CLEAR_GAIN = 1e-9
_CONFIRMED_UP_TO = 0.05
"""Links at this level are confirmed whatever alpha is, so a stricter one changes no p-value."""


def mbts_refined(problem: Problem) -> Fit:
    """Start from mBTS; drop, add or swap single terms while that pays; then confirm each link."""
    gram = problem.gram
    candidates = math.log(len(gram.xx))
    own = math.log(gram.count)
    # The best of m useless terms lowers n ln SSE by nearly 2 ln m.
    other = max(own + 0.5 * candidates, 2 * candidates)
    terms = np.zeros(gram.xy.shape, dtype=bool)
    _select_all(Regression.of(gram, most=gram.count // 2), gram.count, own, other, terms)
    models = regress(gram, terms)
    alpha = max(problem.alpha, _CONFIRMED_UP_TO)
    inflation = _inflation(gram, models)
    ways = _ways_to_choose(gram.order)[models.tested]
    plain = np.minimum(ways * f_test(models.gain / inflation, models.tested, models.spare), 1)
    robust = np.clip(ways * guarded(problem, models, plain, alpha), plain, 1)
    p_values = _confirmed(gram, models, robust, inflation, alpha)
    fit = models.as_fit(p_values)
    doubted = (robust > plain) & ~_passes(gram, p_values, problem.alpha)
    if doubted.any():
        doubted &= _passes(gram, _confirmed(gram, models, plain, inflation, alpha), problem.alpha)
    return replace(fit, notes=(_doubts(problem, models, doubted),)) if doubted.any() else fit


def _passes(gram: Gram, p_values: Floats, alpha: float) -> Bools:
    return p_values <= cutoff(p_values, alpha, gram.channels * (gram.channels - 1))


def _doubts(problem: Problem, models: Models, doubted: Bools) -> Diagnostic:
    """Names the links that only the guard keeps out, the strongest first."""
    entries = sorted(np.flatnonzero(doubted), key=lambda entry: -models.gain[entry])
    pairs = [(problem.names[models.source[k]], problem.names[models.target[k]]) for k in entries]
    message = (
        f"The guard left out {listed(f'{source} -> {target}' for source, target in pairs)}. The F "
        "test alone would pass such a link, but rare events, bursts or autocorrelated errors "
        "mislead it. More data can settle this."
    )
    return Diagnostic("unconfirmed_links", message, tuple(dict.fromkeys(chain(*pairs))))


def _confirmed(
    gram: Gram, models: Models, p_values: Floats, inflation: Floats, alpha: float
) -> Floats:
    """Each entry's p-value: the larger of that in the chosen model and that in a plainer one.

    Chance terms prop each other up, and can stand in for the target's own past. So a link must
    also hold beside only the other links, with no lag of that past skipped.
    """
    channels, order = gram.channels, gram.order
    source, target, every = models.source, models.target, np.arange(channels)
    ways, p_values = _ways_to_choose(order)[models.tested], p_values.copy()
    terms = models.terms.reshape(channels, order, channels).copy()
    own = np.logical_or.accumulate(terms[every, ::-1, every], axis=1)[:, ::-1]
    own[:, 0] = True
    stale = (own != terms[every, :, every]).any(axis=1)
    terms[every, :, every] = own
    standing = np.ones(len(source), dtype=bool)
    while True:
        fallen = standing & ~_passes(gram, p_values, alpha)
        standing ^= fallen
        terms[target[fallen], :, source[fallen]] = False
        stale[target[fallen]] = True
        again = np.flatnonzero(standing & stale[target])
        if not len(again):
            return np.asarray(p_values)
        plain = regress(gram, (terms & stale[:, None, None]).reshape(channels, -1))
        gain, spare = np.zeros((channels, channels)), np.ones(channels, dtype=np.int64)
        gain[plain.source, plain.target], spare[plain.target] = plain.gain, plain.spare
        gains = gain[source[again], target[again]] / inflation[again]
        retested = ways[again] * f_test(gains, models.tested[again], spare[target[again]])
        p_values[again] = np.clip(retested, p_values[again], 1)
        stale[:] = False


def _inflation(gram: Gram, models: Models) -> Floats:
    """How much too large F runs when both channels are persistent for so short a window.

    The excess grows with Bartlett's sum of products of the two autocorrelations, over n. The sum
    is continued geometrically past the order. Its factor and limit were set on independent
    autoregressions and random walks.
    """
    own = gram.xy.reshape(gram.channels, gram.order, -1).diagonal(axis1=0, axis2=2)
    correlation = own / np.maximum(gram.yy, 1e-300)
    products = correlation[:, models.source] * correlation[:, models.target]
    total = products.sum(axis=0) / np.maximum(1 - np.abs(products[-1]), 1e-9)
    return np.asarray(1 + np.minimum(np.maximum(total, 0) * (4 / gram.count), 0.7))


@cache
def _ways_to_choose(order: int) -> Floats:
    return np.array([float(math.comb(order, chosen)) for chosen in range(order + 1)])


@kernel
def _select_all(model: Regression, count: int, own: float, other: float, chosen: Bools) -> None:
    channels, width = chosen.shape
    upcoming, falls = np.empty(channels, np.int64), np.empty(width)
    for target in range(channels):
        select_backward(model, target, math.exp(-other / count), upcoming)
        # The criterion falls with each step, so only rounding could make the search go round.
        for _ in range(4 * width):
            leaving, entering = _best_step(model, target, count, own, other, falls)
            if leaving >= 0:
                move(model, leaving)
            if entering >= 0:
                move(model, entering)
            elif leaving < 0:
                break
        for place in range(model.size[0]):
            chosen[target, model.terms[place]] = True


@long_part
def _best_step(
    model: Regression, target: int, count: int, own: float, other: float, falls: Floats
) -> tuple[int, int]:
    """The terms to drop and to add that lower the criterion most; -1 stands for none."""
    pivot, cross, least, terms, swept = (
        model.pivot,
        model.cross,
        model.least,
        model.terms,
        model.swept,
    )
    channels, width, size = len(model.yy), len(pivot), model.size[0]
    sse, floor = model.sse[0], model.sse[1]
    prices = 0.0
    for place in range(size):
        prices += own if terms[place] % channels == target else other
    best = math.log(max(sse, floor)) + prices / (count - size - 2) - _CLEAR_GAIN
    leaving, entering = -1, -1

    for place in range(-1, size):
        out, kept, rest, inverse, coefficient = -1, size, prices, 0.0, 0.0
        if place >= 0:
            out, kept = terms[place], size - 1
            rest -= own if out % channels == target else other
            inverse, coefficient = -1 / pivot[out], cross[out]
        without = sse + coefficient * coefficient * inverse
        value = math.log(max(without, floor)) + rest / (count - kept - 2)
        if value < best:
            best, leaving, entering = value, out, -1
        if kept == len(terms):
            continue

        # What each term would take off the SSE with `out` gone, if that could pay the lower price.
        enough = max(without - math.exp(best - (rest + own) / (count - kept - 3)), 0.0)
        row = swept[place] if place >= 0 else pivot
        for u in range(width):
            left = pivot[u] + inverse * row[u] * row[u]
            product = cross[u] + inverse * coefficient * row[u]
            falls[u] = product * product / left if left > least[u] else 0.0
        for a in range(size):
            falls[terms[a]] = 0.0
        hopeful = 0
        for u in range(width):
            hopeful += falls[u] > enough
        for u in range(width if hopeful else 0):
            if falls[u] > enough:
                charge = (rest + (own if u % channels == target else other)) / (count - kept - 3)
                value = math.log(max(without - falls[u], floor)) + charge
                if value < best:
                    best, leaving, entering = value, out, u
    return leaving, entering
