"""From a penalised path to one target's model.

A penalty low enough to fit the true terms also admits chance ones. So each support on the path is
refitted by least squares. The best and the last are pruned, and the better result is kept, by
ln SSE + (the prices of the k terms) / (n - k - 2).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from streamgc.methods.penalised.lasso_path import Path
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.gram import Gram
from streamgc.stats.jit import kernel
from streamgc.stats.sweep import Regression, can_enter, error, move, start
from streamgc.stats.tolerances import FLAT

Solver = Callable[[Gram, int, int], Path]
"""`(gram, target, most terms) -> Path`."""

_FIRST_TERMS = 32
_AKAIKE = 2.0


class Choice(NamedTuple):
    """The chosen `terms`, their criterion and SSE, and the path's `entry` penalty of every term."""

    terms: Ints
    criterion: float
    sse: float
    entry: Floats


def price(level: Floats | float, count: int) -> Floats:
    """The fall in n ln SSE that a useless term passes with chance `level`, and at least ln n."""
    return np.asarray(np.maximum(chdtri(1, level), math.log(count)))


def choose(
    solver: Solver,
    gram: Gram,
    target: int,
    sources: Ints,
    prices: Floats,
    own: Bools | bool = False,
) -> Choice:
    """Choose among terms with these `sources` and `prices`, on as much of the path as it takes.

    The `own` terms join every support. The lasso is slow to take several lags of a smooth target,
    and other channels would stand in for them.
    """
    limit = gram.count // 2
    most = max(_FIRST_TERMS, 4 * int(np.bincount(sources).max()))
    while True:
        path = solver(gram, target, min(most, limit))
        supports = path.supports | own
        model = Regression.of(gram, min(int(supports.sum(axis=1).max(initial=0)), limit))
        best = _best_step(model, target, gram.count, supports, sources, prices)
        # Lags that only help as a pair may enter after many chance terms, so the end is tried too.
        choices = []
        for step in (best, len(supports) - 1):
            start(model, target)
            if step >= 0 and gram.yy[target] > FLAT:
                _adopt(model, supports[step])
            criterion = _prune(model, gram.count, prices)
            terms = np.sort(model.terms[: model.size[0]])
            choices.append(Choice(terms, criterion, max(model.sse), path.entry))
        choice = min(choices, key=lambda each: each.criterion)
        size = max(len(choice.terms), supports[best].sum() if best >= 0 else 0)
        if path.whole or most >= limit or 2 * size <= most:
            return choice
        most *= 2


def restricted(gram: Gram, target: int, terms: Ints) -> Gram:
    """The Gram matrix of some terms, for that target alone."""
    xx, xy = gram.xx[np.ix_(terms, terms)], gram.xy[target, terms][None]
    return Gram(xx, xy, gram.yy[[target]], gram.means, gram.count)


def columns(x: Floats, rows: Ints, terms: Ints) -> Floats:
    """(rows, terms) the values of some terms, about their means."""
    lags, sources = np.divmod(terms, x.shape[1])
    values = x[rows[:, None] - lags - 1, sources]
    return np.asarray(values - values.mean(axis=0))


def gram_of(design: Floats, y: Floats) -> Gram:
    """The Gram matrix of centred terms (rows, terms) and one centred target (rows,)."""
    return Gram(design.T @ design, (y @ design)[None], np.array([y @ y]), np.zeros((1, 1)), len(y))


@kernel
def _adopt(model: Regression, support: Bools) -> None:
    for place in range(model.size[0] - 1, -1, -1):
        if not support[model.terms[place]]:
            move(model, model.terms[place])
    for term in range(len(support)):
        if support[term] and can_enter(model, term):
            move(model, term)


@kernel
def _best_step(
    model: Regression, target: int, count: int, supports: Bools, sources: Ints, prices: Floats
) -> int:
    """The support with the lowest criterion; -1 if the empty model is better.

    Here a source pays for its first term and Akaike's price for the others, so that
    idle lags do not keep a true source out.
    """
    start(model, target)
    best, lowest = -1, math.log(error(model, 0.0))
    for step in range(len(supports)):
        _adopt(model, supports[step])
        size, total = model.size[0], 0.0
        for a in range(size):
            term, first = model.terms[a], True
            for b in range(size):
                if model.terms[b] < term and sources[model.terms[b]] == sources[term]:
                    first = False
            total += prices[term] if first else _AKAIKE
        value = math.log(error(model, 0.0)) + total / (count - size - 2)
        if value < lowest - 1e-9:
            best, lowest = step, value
    return best


@kernel
def _prune(model: Regression, count: int, prices: Floats) -> float:
    """Drop terms while that lowers the criterion, and return it."""
    while True:
        size, total, leaving = model.size[0], 0.0, -1
        for a in range(size):
            total += prices[model.terms[a]]
        lowest = math.log(error(model, 0.0)) + total / (count - size - 2)
        for a in range(size):
            term = model.terms[a]
            sse = error(model, model.cross[term] ** 2 / model.pivot[term])
            value = math.log(sse) + (total - prices[term]) / (count - size - 1)
            if value < lowest:
                leaving, lowest = term, value
        if leaving < 0:
            return lowest
        move(model, leaving)
