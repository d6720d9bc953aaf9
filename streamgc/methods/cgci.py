"""From the terms chosen for each target to the causality index and its F test.

Siggiridou and Kugiumtzis (2016), equations 3 and 8. The restricted model is the chosen one less
the source's q terms. With P terms and a constant fitted to n rows,

    CGCI = ln(SSE_R / SSE_U)        F = ((SSE_R - SSE_U) / q) / (SSE_U / (n - P - 1))
"""

import numpy as np
from scipy.special import fdtrc

from streamgc.methods.problem import Fit
from streamgc.stats.algebra import COLLINEAR, EXACT, FLAT, extend_cholesky
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.gram import Gram, by_pair
from streamgc.stats.jit import kernel


def fit_terms(gram: Gram, terms: Bools) -> Fit:
    """Fit each target by least squares on its `terms` (target, term), and test every source.

    Terms that repeat others, or that the rows cannot support, are left out of the result.
    """
    terms = np.array(terms, dtype=bool, order="C")
    channels = gram.channels
    coefficients, gain = np.zeros(terms.shape), np.zeros((channels, channels))
    _regress(gram.xx, gram.xy, gram.yy, gram.count, terms, coefficients, gain)
    lags = terms.reshape(channels, -1, channels).sum(axis=1)
    p_value = np.ones((channels, channels))
    source, target = np.nonzero(gain)
    spare = gram.count - 1 - lags.sum(axis=1)
    p_value[source, target] = f_test(gain[source, target], lags[target, source], spare[target])
    return Fit(
        strength=np.log1p(gain),
        p_value=p_value,
        selected=by_pair(terms),
        coefficients=by_pair(coefficients),
    )


def f_test(gain: Floats, tested: Ints | int, spare: Ints | int) -> Floats:
    """The p-value of `gain` = SSE_R / SSE_U - 1, on `tested` and `spare` degrees of freedom."""
    return np.asarray(fdtrc(tested, spare, gain * spare / tested))


@kernel
def _regress(
    xx: Floats, xy: Floats, yy: Floats, count: int, terms: Bools, beta: Floats, gain: Floats
) -> None:
    """With the model's Gram matrix L L' and w = L^-1 X'y, a source's share of the fit is the
    squared length of w projected on its columns of L^-1."""
    channels, width = terms.shape
    most = 0
    for target in range(channels):
        size = 0
        for term in range(width):
            size += terms[target, term]
        most = max(most, size)
    model = np.empty(most, np.int64)
    factor, columns, w = np.empty((most, most)), np.empty((most, most)), np.empty(most)
    for target in range(channels):
        size, sse = 0, yy[target]
        # The target's own lags go first, so that a copy of them earns another channel nothing.
        for turn in range(channels):
            for term in range((target + turn) % channels, width, channels):
                if not terms[target, term]:
                    continue
                model[size] = term
                for a in range(size + 1):
                    factor[size, a] = xx[term, model[a]]
                least = max(COLLINEAR * xx[term, term], FLAT)
                if size + 2 >= count or yy[target] < FLAT or not extend_cholesky(factor, size, least):
                    terms[target, term] = False
                    continue
                value = xy[target, term]
                for a in range(size):
                    value -= factor[size, a] * w[a]
                w[size] = value / factor[size, size]
                sse -= w[size] * w[size]
                size += 1
        floor = EXACT * yy[target]

        first = 0  # Where the present source's terms start in the model.
        share = 0.0
        for a in range(size):
            column, source = columns[a], model[a] % channels
            if source != model[first] % channels:
                first, share = a, 0.0
            for b in range(first, a):
                column[b] = 0.0
            column[a] = 1 / factor[a, a]
            value = column[a] * w[a]
            for b in range(a + 1, size):
                total = 0.0
                for c in range(a, b):
                    total -= factor[b, c] * column[c]
                column[b] = total / factor[b, b]
                value += column[b] * w[b]
            beta[target, model[a]] = value

            for earlier in range(first, a):
                along = 0.0
                for b in range(first, size):
                    along += columns[earlier, b] * column[b]
                for b in range(first, size):
                    column[b] -= along * columns[earlier, b]
            length, value = 0.0, 0.0
            for b in range(first, size):
                length += column[b] * column[b]
                value += column[b] * w[b]
            for b in range(first, size):
                column[b] /= np.sqrt(length)
            share += value * value / length
            if source != target:
                restricted = min(max(sse + share, floor), yy[target])
                gain[source, target] = max(restricted / max(sse, floor) - 1, 0.0)
