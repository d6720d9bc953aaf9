"""The conditional test's statistics: every target's fit, and the guard's scores."""

import math

from streamgc.sequential.conditional_sums import Arrays
from streamgc.sequential.decisions import (
    DEPENDENT,
    MAX_RATIO,
    PREDICTABLE,
    Pairs,
)
from streamgc.stats.arrays import Floats
from streamgc.stats.jit import fast_part
from streamgc.stats.tolerances import COLLINEAR

# Added to the unit diagonal. Unlike dropping pivots, it treats dependent channels alike whatever
# their order. A variable left with less than COLLINEAR of its variance is taken as determined.
_RIDGE = 1e-13
# Past this gain, the source explains every large residual of the target.
_NEARLY_EXACT = 10


@fast_part
def _invert_root(matrix: Floats, root: Floats, ridge: float) -> None:
    """Fill the lower triangle of `root` with L^-1, where L L' is the lower triangle of `matrix`.

    The diagonal is raised by the share `ridge`. A variable with no variance gets a row of zeros.
    """
    for a in range(len(root)):
        # Row a of L goes in the free column a of the upper triangle.
        pivot = matrix[a, a] * (1 + ridge)
        for b in range(a):
            value = 0.0
            for c in range(b + 1):
                value += root[b, c] * matrix[a, c]
            root[b, a] = value
            pivot -= value * value
        scale = 1 / math.sqrt(pivot) if pivot > 0.5 * ridge * matrix[a, a] > 0 else 0.0
        for c in range(a):
            root[a, c] = 0.0
        row = root[a]
        for b in range(a):
            value, earlier = root[b, a] * scale, root[b]
            for c in range(b + 1):
                row[c] -= value * earlier[c]
        root[a, a] = scale


@fast_part
def fit(model: Arrays, pairs: Pairs) -> None:
    """Solve every target's regression, and fill `rows`, `gain` and `fault` of every pair."""
    gram, root, slopes, small = model.gram, model.root, model.slopes, model.small
    count, size, order = len(slopes), len(root), len(small)
    _invert_root(gram, root, _RIDGE)
    for j in range(count):
        error = gram[size + j, size + j]
        slopes[j].fill(0.0)
        for a in range(size):
            value = 0.0
            for c in range(a + 1):
                value += root[a, c] * gram[size + j, c]
            error -= value * value
            for c in range(a + 1):
                slopes[j, c] += value * root[a, c]
        model.errors[j] = error
    rows = gram[0, 0] * (gram[0, 0] / model.squares[0]) if model.squares[0] > 0 else 0.0
    for i in range(count):
        first, block, free = 1 + i * order, model.blocks[i], False
        for a in range(order):
            for b in range(a + 1):
                value = 0.0
                for c in range(first + a, size):
                    value += root[c, first + a] * root[c, first + b]
                small[a, b] = value
        _invert_root(small, block, 1e-15)
        for a in range(order):
            free |= block[a, a] ** 2 > COLLINEAR * gram[first + a, first + a]
        for j in range(count):
            drop = 0.0
            for a in range(order):
                value = 0.0
                for b in range(a + 1):
                    value += block[a, b] * slopes[j, first + b]
                model.effects[j, i, a] = value
                drop += value * value
            full, floor = model.errors[j], COLLINEAR * gram[size + j, size + j]
            pairs.rows[j, i] = rows if model.members[i] and model.members[j] else 0.0
            pairs.gain[j, i] = drop / max(full, drop / MAX_RATIO)
            if i == j or (free and drop + full > floor):
                pairs.fault[j, i] = 0
            else:
                pairs.fault[j, i] = PREDICTABLE if free else DEPENDENT


@fast_part
def accumulate_scores(model: Arrays, once: float, terms: int) -> None:
    """Decay by `once` the guard's s = sum e r and V = sum e^2 r r', and add `design` to them.

    r is the source's lags less their projection on all other regressors, and e the target's
    residual without the source, both by the fit just made. That fit bends towards a burst and
    shrinks both, by 1 - h at leverage h, so V undoes whatever shrinking is beyond the usual.
    """
    scores, design, root, slopes = model.scores, model.design, model.root, model.slopes
    count, size, order = len(slopes), len(root), len(model.small)
    solved, white, residual = model.vectors[0], model.vectors[1], model.vectors[2]
    usual = 1 - terms / max(model.gram[0, 0], terms)
    for j in range(count):
        for i in range(count):
            model.fourths[j, i] *= once * once
            for a in range(order + 1):
                for b in range(order):
                    scores[j, i, a, b] *= once if a == order else once * once
    for t in range(model.counts[0]):
        solved.fill(0.0)
        leverage = 0.0
        for a in range(size):
            value = 0.0
            for c in range(a + 1):
                value += root[a, c] * design[t, c]
            leverage += value * value
            for c in range(a + 1):
                solved[c] += value * root[a, c]
        inflation = max(1.0, usual / max(1 - leverage, 0.01)) ** 4
        residual.fill(0.0)
        for i in range(count):
            first = 1 + i * order
            for a in range(order):
                value = 0.0
                for b in range(a + 1):
                    value += model.blocks[i, a, b] * solved[first + b]
                white[first + a] = value
                for b in range(a + 1):
                    residual[first + b] += value * model.blocks[i, a, b]
        for j in range(count):
            full = design[t, size + j]
            for c in range(size):
                full -= slopes[j, c] * design[t, c]
            for i in range(count):
                first, error = 1 + i * order, full
                for a in range(order):
                    error += model.effects[j, i, a] * white[first + a]
                model.fourths[j, i] += error**4
                for a in range(order):
                    term = error * residual[first + a]
                    scores[j, i, order, a] += term
                    for b in range(a + 1):
                        scores[j, i, a, b] += inflation * term * error * residual[first + b]


@fast_part
def score(model: Arrays, pairs: Pairs, j: int, i: int, terms: int) -> float:
    """Fill one pair's `score` = s' V^-1 s, and return its count of events, s' (V + V0)^-1 s."""
    sums, blend, block = model.scores[j, i], model.blend, model.blocks[i]
    restricted = max(model.errors[j], 0.0)
    for a in range(len(blend)):
        restricted += model.effects[j, i, a] ** 2
    for a in range(len(blend)):
        for b in range(a + 1):
            spread = 0.0
            for c in range(a, len(blend)):
                spread += block[c, a] * block[c, b]
            blend[a, b] = sums[a, b] + spread * restricted / pairs.rows[j, i]
    pairs.score[j, i] = _whitened_square(sums, sums[len(blend)], model.small)
    events = _whitened_square(blend, sums[len(blend)], model.small)
    if pairs.gain[j, i] > _NEARLY_EXACT and model.fourths[j, i] > 0:
        # A rare event's first rows have all the leverage, and their inflated share of V hides the
        # rest. The residuals show their number too, less those that other terms could have fitted.
        return max(events, restricted * restricted / model.fourths[j, i] - terms + len(blend))
    return events


@fast_part
def _whitened_square(matrix: Floats, vector: Floats, root: Floats) -> float:
    """vector' matrix^-1 vector, from the matrix's lower triangle."""
    _invert_root(matrix, root, COLLINEAR)
    total = 0.0
    for a in range(len(root)):
        value = 0.0
        for b in range(a + 1):
            value += root[a, b] * vector[b]
        total += value * value
    return total
