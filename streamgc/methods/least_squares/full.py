"""The conditional Granger test on the full vector autoregression, and its form for unit roots."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from streamgc.arguments import check_count
from streamgc.errors import InputError
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.ftest import f_test
from streamgc.stats.gram import Gram, by_pair
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT

_INVOLVED = 1e-3
_REDUNDANT = "the other channels determine the source's past; try a method that selects terms"


def full(problem: Problem) -> Fit:
    """Regress each target on every lag of every channel, and test each source's lags together.

    Where terms are linearly dependent, only what a source adds to all the others is tested.
    """
    return _test_lags(problem.gram, problem.order)


def toda_yamamoto(problem: Problem, *, integration: int = 1) -> Fit:
    """The full model with `integration` more lags, which go untested (Toda and Yamamoto 1995).

    The test of the first `order` lags then keeps its usual distribution for series that need up to
    so many differences to be stationary, whether or not they are cointegrated.
    """
    gram = problem.gram_at(problem.order + check_count("integration", integration, 0, 2))
    if gram.count < len(gram.xx) + 2:
        raise InputError(
            f"Method toda-yamamoto needs {len(gram.xx) + 2} usable rows for {gram.channels} "
            f"channels with {gram.order} lags, and there are {gram.count}. Give more data or "
            "lower the order."
        )
    # A model without its last lags would be no model of the data.
    return replace(_test_lags(gram, problem.order), coefficients=None)


def own_directions(whitening: Floats, dependences: Floats, terms: Ints) -> Floats:
    """Orthonormal columns that span, among the whitened terms, what only these `terms` add."""
    directions = whitening[:, terms]
    if len(dependences):
        _, weights, contrasts = np.linalg.svd(np.linalg.qr(dependences[:, terms], "r"))
        directions = directions @ contrasts[np.count_nonzero(weights > _INVOLVED) :].T
    return np.linalg.qr(directions).Q


def _test_lags(gram: Gram, order: int) -> Fit:
    """Fit every term, and test each source's first `order` lags."""
    channels = gram.channels
    whitening, dependences = whiten(gram.xx)
    fitted = whitening @ gram.xy.T
    explained, tested = np.zeros((channels, channels)), np.zeros((channels, 1), dtype=np.int64)
    for source in range(channels):
        basis = own_directions(whitening, dependences, source + channels * np.arange(order))
        explained[source], tested[source] = ((basis.T @ fitted) ** 2).sum(axis=0), basis.shape[1]

    floor = np.where(gram.yy < FLAT, 1.0, EXACT * gram.yy)
    sse = gram.yy - (fitted**2).sum(axis=0)
    gain = np.maximum(np.minimum(sse + explained, gram.yy) / np.maximum(sse, floor) - 1, 0)
    redundant = np.flatnonzero(tested == 0).tolist()
    return Fit(
        strength=np.log1p(gain),
        p_value=f_test(gain, np.maximum(tested, 1), gram.count - 1 - len(whitening)),
        selected=np.ones((channels, channels, order), dtype=bool),
        coefficients=by_pair(fitted.T @ whitening),
        untestable={(i, j): _REDUNDANT for i in redundant for j in range(channels) if i != j},
    )


def whiten(xx: Floats) -> tuple[Floats, Floats]:
    """Rows W with W xx W' = I, and rows that span the combinations of terms that vanish."""
    least = max(COLLINEAR * xx.diagonal().max(), FLAT)
    factor, failed = dpotrf(xx, lower=True)
    if not failed and factor.diagonal().min() ** 2 > least:
        return dtrtri(factor, lower=True)[0], np.empty((0, len(xx)))
    values, vectors = np.linalg.eigh(xx)
    kept = values > least
    return (vectors[:, kept] / np.sqrt(values[kept])).T, vectors[:, ~kept].T
