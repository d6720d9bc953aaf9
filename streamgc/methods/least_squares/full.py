"""The conditional Granger test on the full vector autoregression."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats
from streamgc.stats.ftest import f_test
from streamgc.stats.gram import by_pair
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT

_INVOLVED = 1e-3
_REDUNDANT = "the other channels determine the source's past; try a method that selects terms"


def full(problem: Problem) -> Fit:
    """Regress each target on every lag of every channel, and test each source's lags together.

    Where terms are linearly dependent, only what a source adds to all the others is tested.
    """
    gram = problem.gram
    channels, order = gram.channels, gram.order
    whitening, dependences = _whiten(gram.xx)
    fitted = whitening @ gram.xy.T
    explained, tested = np.zeros((channels, channels)), np.zeros((channels, 1), dtype=np.int64)
    for source in range(channels):
        directions = whitening[:, source::channels]
        if len(dependences):
            _, weights, contrasts = np.linalg.svd(
                np.linalg.qr(dependences[:, source::channels], "r")
            )
            directions = directions @ contrasts[np.count_nonzero(weights > _INVOLVED) :].T
        basis = np.linalg.qr(directions).Q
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


def _whiten(xx: Floats) -> tuple[Floats, Floats]:
    """Rows W with W xx W' = I, and rows that span the combinations of terms that vanish."""
    least = max(COLLINEAR * xx.diagonal().max(), FLAT)
    factor, failed = dpotrf(xx, lower=True)
    if not failed and factor.diagonal().min() ** 2 > least:
        return dtrtri(factor, lower=True)[0], np.empty((0, len(xx)))
    values, vectors = np.linalg.eigh(xx)
    kept = values > least
    return (vectors[:, kept] / np.sqrt(values[kept])).T, vectors[:, ~kept].T
