"""From the terms chosen for each target to the causality index and its F test.

Siggiridou and Kugiumtzis (2016), equations 3 and 8. The restricted model is the chosen one less
the source's q terms. With P terms and a constant fitted to n rows,

    CGCI = ln(SSE_R / SSE_U)        F = ((SSE_R - SSE_U) / q) / (SSE_U / (n - P - 1))
"""

from typing import NamedTuple

import numpy as np

from streamgc.methods.problem import Fit
from streamgc.stats.algebra import extend_cholesky
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.ftest import f_test
from streamgc.stats.gram import Gram, by_pair
from streamgc.stats.jit import kernel
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT


class Models(NamedTuple):
    """Every target's fitted model, and an entry for each other channel that appears in one.

    Attributes:
        terms, coefficients: (target, term).
        gain: SSE_R / SSE_U - 1 of each entry.
        tested, spare: its degrees of freedom, q and n - P - 1.
    """

    terms: Bools
    coefficients: Floats
    source: Ints
    target: Ints
    gain: Floats
    tested: Ints
    spare: Ints

    def as_fit(self, p_values: Floats) -> Fit:
        """The result, given a p-value for each entry."""
        shape = (len(self.terms),) * 2
        strength, p_value = np.zeros(shape), np.ones(shape)
        strength[self.source, self.target] = np.log1p(self.gain)
        p_value[self.source, self.target] = p_values
        return Fit(
            strength=strength,
            p_value=p_value,
            selected=by_pair(self.terms),
            coefficients=by_pair(self.coefficients),
        )


def fit_terms(gram: Gram, terms: Bools) -> Fit:
    """Fit each target by least squares on its `terms` (target, term), and test every source.

    Terms that repeat others, or that the rows cannot support, are left out of the result.
    """
    models = regress(gram, terms)
    return models.as_fit(f_test(models.gain, models.tested, models.spare))


def regress(gram: Gram, terms: Bools) -> Models:
    """The least-squares step of `fit_terms`."""
    wanted = np.flatnonzero(terms)
    ends = np.searchsorted(wanted, len(gram.xx) * np.arange(gram.channels + 1))
    kept, coefficients = np.zeros(terms.shape, dtype=bool), np.zeros(terms.shape)
    source, target, tested, spare = np.empty((4, len(wanted)), dtype=np.int64)
    gain = np.empty(len(wanted))
    room = Models(kept, coefficients, source, target, gain, tested, spare)
    end = _regress(gram.xx, gram.xy, gram.yy, gram.count, wanted, ends, room)
    return Models(
        kept, coefficients, source[:end], target[:end], gain[:end], tested[:end], spare[:end]
    )


@kernel
def _regress(
    xx: Floats, xy: Floats, yy: Floats, count: int, wanted: Ints, ends: Ints, out: Models
) -> int:
    """With a model's Gram matrix L L' and w = L^-1 X'y, a source's share of the fit is the
    squared length of w projected on its columns of L^-1. Returns the number of entries."""
    channels, width = xy.shape
    most, entries = 0, 0
    for target in range(channels):
        most = max(most, ends[target + 1] - ends[target])
    model, turns = np.empty(most, np.int64), np.empty(most, np.int64)
    factor, columns, w = np.empty((most, most)), np.empty((most, most)), np.empty(most)
    for target in range(channels):
        if yy[target] < FLAT:
            continue
        # By source, the target itself first, so that a copy of its past earns nobody anything.
        for a in range(ends[target + 1] - ends[target]):
            term = wanted[ends[target] + a] - target * width
            turn, b = (term + channels - target) % channels, a
            while b > 0 and turns[b - 1] > turn:
                model[b], turns[b] = model[b - 1], turns[b - 1]
                b -= 1
            model[b], turns[b] = term, turn

        size, sse, floor = 0, yy[target], EXACT * yy[target]
        for a in range(ends[target + 1] - ends[target]):
            term = model[size] = model[a]
            turns[size] = turns[a]
            for b in range(size + 1):
                factor[size, b] = xx[term, model[b]]
            least = max(COLLINEAR * xx[term, term], FLAT)
            if size + 2 < count and extend_cholesky(factor, size, least):
                value = xy[target, term]
                for b in range(size):
                    value -= factor[size, b] * w[b]
                w[size] = value / factor[size, size]
                sse -= w[size] * w[size]
                size += 1

        first, share = 0, 0.0  # Of the source whose terms are being visited.
        for a in range(size):
            for b in range(first, a):
                columns[a, b] = 0.0
            columns[a, a] = 1 / factor[a, a]
            value = columns[a, a] * w[a]
            for b in range(a + 1, size):
                total = 0.0
                for c in range(a, b):
                    total -= factor[b, c] * columns[a, c]
                columns[a, b] = total / factor[b, b]
                value += columns[a, b] * w[b]
            out.terms[target, model[a]], out.coefficients[target, model[a]] = True, value

            for earlier in range(first, a):
                along = 0.0
                for b in range(first, size):
                    along += columns[earlier, b] * columns[a, b]
                for b in range(first, size):
                    columns[a, b] -= along * columns[earlier, b]
            length, value = 0.0, 0.0
            for b in range(first, size):
                length += columns[a, b] * columns[a, b]
                value += columns[a, b] * w[b]
            for b in range(first, size):
                columns[a, b] /= np.sqrt(length)
            share += value * value / length
            if a + 1 < size and turns[a + 1] == turns[a]:
                continue
            if turns[a]:
                restricted = min(sse + share, yy[target])
                out.gain[entries] = max(restricted / max(sse, floor) - 1, 0.0)
                out.source[entries], out.target[entries] = model[a] % channels, target
                out.tested[entries], out.spare[entries] = a + 1 - first, count - 1 - size
                entries += 1
            first, share = a + 1, 0.0
    return entries
