"""The exact lasso path of one target (Efron, Hastie, Johnstone and Tibshirani 2004).

It minimises SSE / 2 + penalty * |b|_1. Between two knots the terms A and their signs s are fixed,
b = (X_A'X_A)^-1 (X_A'y - penalty s), and the swept Gram matrix holds both parts.
"""

from typing import NamedTuple

import numpy as np

from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.gram import Gram
from streamgc.stats.jit import kernel
from streamgc.stats.sweep import Regression, move, start


class Path(NamedTuple):
    """Solutions at falling penalties.

    Attributes:
        penalties: (steps,).
        supports: (steps, terms) the terms in the model just below each penalty.
        coefficients: (terms,) the last solution.
        entry: (terms,) the penalty at which each term first entered; for the others, the smallest
            penalty that would hold it out of the last solution.
        whole: whether it ran to its end, and not out of room.
    """

    penalties: Floats
    supports: Bools
    coefficients: Floats
    entry: Floats
    whole: bool


def lasso_path(gram: Gram, target: int, most: int, lowest: float = 0.0) -> Path:
    """Follow the knots down to the penalty `lowest`, or until `most` terms are not enough."""
    return lasso_knots(gram, target, most, lowest)[0]


def lasso_knots(gram: Gram, target: int, most: int, lowest: float = 0.0) -> tuple[Path, Floats]:
    """The path, and what each knot's entering term adds to y'Xb by the next knot (0 if it left)."""
    model, width = Regression.of(gram, min(most, gram.count - 2)), len(gram.xx)
    room = 8 * len(model.terms) + 8
    penalties, gains, moved = np.zeros(room), np.zeros(room), np.zeros(room, dtype=np.int64)
    coefficients, entry = np.zeros(width), np.zeros(width)
    steps, whole = _follow(model, target, lowest, penalties, moved, gains, coefficients, entry)
    changes = moved[:steps, None] == np.arange(width)
    supports = np.logical_xor.accumulate(changes, axis=0)
    return Path(penalties[:steps], supports, coefficients, entry, whole), gains[:steps]


@kernel
def _follow(
    model: Regression,
    target: int,
    lowest: float,
    penalties: Floats,
    moved: Ints,
    gains: Floats,
    coefficients: Floats,
    entry: Floats,
) -> tuple[int, bool]:
    """`cross + penalty * slope` is a term's coefficient, or its product with the residual."""
    start(model, target)
    cross, pivot, least, width = model.cross, model.pivot, model.least, len(entry)
    signs, slope = np.zeros(width), np.zeros(width)
    penalty, step, fall, rate = 1e300, 0, 0.0, 0.0
    while True:
        for u in range(width):
            slope[u] = 0.0
        for a in range(model.size[0]):
            sign, row = signs[model.terms[a]], model.swept[a]
            for u in range(width):
                slope[u] += sign * row[u]
        best, knot = -1, lowest
        for u in range(width if model.sse[0] > model.sse[1] else 0):
            at = 0.0
            if signs[u] * cross[u] < 0:
                at = -cross[u] / slope[u]
            elif signs[u] == 0 and pivot[u] > least[u]:
                at = abs(cross[u]) / (1 - (slope[u] if cross[u] > 0 else -slope[u]))
            if at > knot:
                best, knot = u, at
        penalty = min(knot, penalty)
        if step:
            gains[step - 1] = max(fall - rate * penalty, 0.0)
        full = model.size[0] == len(model.terms) and best >= 0 and signs[best] == 0
        if best < 0 or full or step == len(moved):
            for u in range(width):
                value = cross[u] + penalty * slope[u]
                coefficients[u] = value if signs[u] else 0.0
                if entry[u] == 0:
                    entry[u] = abs(value)
            return step, best < 0
        # The entering term's gain falls in a line, from its least-squares gain to 0 at its knot.
        fall = 0.0 if signs[best] else cross[best] * cross[best] / pivot[best]
        rate = fall / penalty
        signs[best] = 0.0 if signs[best] else (1.0 if cross[best] > 0 else -1.0)
        entry[best] = max(entry[best], penalty)
        penalties[step], moved[step] = penalty, best
        move(model, best)
        step += 1
