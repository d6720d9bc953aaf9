"""The schemes that mBTS is compared with in Siggiridou and Kugiumtzis (2016), section II.D.

All judge a model by the same BIC as mBTS. The top-down and bottom-up strategies visit the
channels in a fixed sequence, so their answers depend on the order of the columns. With
`criterion="aic"` they prune by n ln(SSE / (n - k)) + 2 k instead.
"""

import math

import numpy as np

from streamgc.arguments import check_choice
from streamgc.methods.least_squares.cgci import fit_terms
from streamgc.methods.least_squares.mbts import bic_ratio
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.algebra import extend_cholesky
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import kernel
from streamgc.stats.sweep import Regression, can_enter, error, move, start


def bts(problem: Problem) -> Fit:
    """The original BTS (Vlachos and Kugiumtzis 2013): all lags up to an order for each channel."""
    gram = problem.gram
    terms = np.zeros(gram.xy.shape, dtype=bool)
    _grow_orders(Regression.of(gram), bic_ratio(gram), terms)
    return fit_terms(gram, terms)


def top_down_lag(problem: Problem, *, criterion: str = "bic") -> Fit:
    """From the full model, try dropping each term: largest lag first, last channel first."""
    return _pruned(problem, criterion, from_full=True, by_lag=True)


def top_down_var(problem: Problem, *, criterion: str = "bic") -> Fit:
    """From the full model, try dropping each term: last channel first, largest lag first."""
    return _pruned(problem, criterion, from_full=True, by_lag=False)


def bottom_up_lag(problem: Problem, *, criterion: str = "bic") -> Fit:
    """Give each channel in turn its best order, then prune as `top_down_lag` does."""
    return _pruned(problem, criterion, from_full=False, by_lag=True)


def bottom_up_var(problem: Problem, *, criterion: str = "bic") -> Fit:
    """Give each channel in turn its best order, then prune as `top_down_var` does."""
    return _pruned(problem, criterion, from_full=False, by_lag=False)


def _pruned(problem: Problem, criterion: str, *, from_full: bool, by_lag: bool) -> Fit:
    check_choice("criterion", criterion, ("bic", "aic"))
    gram = problem.gram
    model, ratio = Regression.of(gram), bic_ratio(gram)
    # The factor by which the last of k terms must shrink the SSE to stay.
    spare = gram.count - np.arange(len(model.terms) + 1)
    to_stay = np.full(len(spare), ratio)
    if criterion == "aic":
        to_stay = math.exp(-2 / gram.count) * spare / (spare + 1)
    terms = np.zeros(gram.xy.shape, dtype=bool)
    sequence = np.arange(len(gram.xx)).reshape(gram.order, gram.channels)
    sequence = (sequence if by_lag else sequence.T).ravel()[::-1].copy()
    _build_and_prune(model, ratio, to_stay, from_full, sequence, terms)
    return fit_terms(gram, terms)


@kernel
def _build_and_prune(
    model: Regression, ratio: float, to_stay: Floats, from_full: bool, sequence: Ints, chosen: Bools
) -> None:
    channels, width = chosen.shape
    order = width // channels
    factor, scores = np.empty((order + 1, order + 1)), np.empty(order + 1)
    for target in range(channels):
        start(model, target)
        for turn in range(channels):
            # The sequence cannot matter to the full model, but for which redundant terms it omits.
            channel, lags = (target + turn) % channels, order
            if not from_full:
                channel, lags = turn, 0
                _score_lags(model, channel, ratio, factor, scores)
                for more in range(1, order + 1):
                    if scores[more] < scores[lags]:
                        lags = more
            _add_lags(model, channel, lags, chosen[target])
        for term in sequence:
            if chosen[target, term]:
                fall = model.cross[term] ** 2 / model.pivot[term]
                if to_stay[model.size[0]] * error(model, fall) < error(model, 0.0):
                    move(model, term)
                    chosen[target, term] = False


@kernel
def _grow_orders(model: Regression, ratio: float, chosen: Bools) -> None:
    """Raise by one the order that lowers the BIC most; where none does, try by two, and so on."""
    channels, width = chosen.shape
    order = width // channels
    factor, scores = np.empty((order + 1, order + 1)), np.empty((channels, order + 1))
    for target in range(channels):
        start(model, target)
        upcoming = np.arange(channels)
        best = 0
        while best >= 0:
            for channel in range(channels):
                _score_lags(model, upcoming[channel], ratio, factor, scores[channel])
            best, lags, lowest = -1, 0, error(model, 0.0)
            while best < 0 and lags < order:
                lags += 1
                for channel in range(channels):
                    if scores[channel, lags] < lowest:
                        best, lowest = channel, scores[channel, lags]
            if best >= 0:
                _add_lags(model, upcoming[best], lags, chosen[target])
                upcoming[best] += lags * channels


@kernel
def _add_lags(model: Regression, first: int, lags: int, chosen: Bools) -> None:
    """Add a run of one channel's lags, from the term `first` back in time."""
    for lag in range(lags):
        term = first + lag * len(model.yy)
        if can_enter(model, term):
            move(model, term)
            chosen[term] = True


@kernel
def _score_lags(
    model: Regression, first: int, ratio: float, factor: Floats, scores: Floats
) -> None:
    """exp(BIC / n), up to a factor, that `_add_lags` would give with 0, 1, 2, ... lags."""
    xx, swept, terms = model.xx, model.swept, model.terms
    channels, size = len(model.yy), model.size[0]
    added, w = np.empty(len(factor), np.int64), np.empty(len(factor))
    count, fall = 0, 0.0
    scores[0] = error(model, 0.0)
    for lags in range(1, len(scores)):
        term = first + (lags - 1) * channels
        if term >= len(xx) or size + count == len(terms):
            scores[lags] = np.inf
            continue
        added[count] = term
        for a in range(count + 1):
            value = xx[term, added[a]]
            for place in range(size):
                value -= xx[term, terms[place]] * swept[place, added[a]]
            factor[count, a] = value
        if extend_cholesky(factor, count, model.least[term]):
            value = model.cross[term]
            for a in range(count):
                value -= factor[count, a] * w[a]
            w[count] = value / factor[count, count]
            fall += w[count] * w[count]
            count += 1
        scores[lags] = error(model, fall) / ratio**lags
