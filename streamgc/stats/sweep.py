"""One target's regression, with terms moved in and out by the sweep operator (Goodnight 1979).

Only the swept rows are kept, so a move costs (terms in the model) x (all terms), and the effect
of every possible next move can be read off without a solve.
"""

from typing import NamedTuple

import numpy as np

from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.gram import Gram
from streamgc.stats.jit import long_part
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT


class Regression(NamedTuple):
    """Working state. Moving any term, in or out, lowers the SSE by cross^2 / pivot.

    Attributes:
        xx, xy, yy: the Gram matrix.
        squares: (terms,) the diagonal of `xx`, contiguous.
        least: (terms,) the pivot at which a term is redundant.
        terms: the model, in its first `size[0]` places. Its length is the most the rows allow.
        swept: for each term of the model, its row of the swept matrix.
        pivot: (terms,) outside the model, what the model leaves of a term's sum of squares;
            inside, minus its diagonal entry of the inverse.
        cross: (terms,) outside the model, a term's product with the residual; inside, its
            coefficient.
        sse: the sum of squared errors, and the floor below which it counts as exact.
    """

    xx: Floats
    xy: Floats
    yy: Floats
    squares: Floats
    least: Floats
    terms: Ints
    size: Ints
    swept: Floats
    pivot: Floats
    cross: Floats
    sse: Floats

    @classmethod
    def of(cls, gram: Gram, most: int | None = None) -> "Regression":
        """Room for models of at most `most` terms; by default as many as leave an error."""
        width, squares = len(gram.xx), gram.xx.diagonal().copy()
        room = max(min(width, gram.count - 2 if most is None else most), 0)
        return cls(
            gram.xx,
            gram.xy,
            gram.yy,
            squares,
            least=np.maximum(COLLINEAR * squares, FLAT),
            terms=np.empty(room, dtype=np.int64),
            size=np.zeros(1, dtype=np.int64),
            swept=np.empty((room, width)),
            pivot=np.empty(width),
            cross=np.empty(width),
            sse=np.empty(2),
        )


@long_part
def start(model: Regression, target: int) -> None:
    """Empty the model, and aim it at `target`."""
    squares, xy, pivot, cross = model.squares, model.xy, model.pivot, model.cross
    for term in range(len(pivot)):
        pivot[term] = squares[term]
        cross[term] = xy[target, term]
    model.size[0] = 0
    model.sse[0] = model.yy[target]
    model.sse[1] = max(EXACT * model.yy[target], FLAT * EXACT)


@long_part
def error(model: Regression, fall: float) -> float:
    """The SSE after it falls by `fall`, and no lower than its floor."""
    return max(model.sse[0] - fall, model.sse[1])


@long_part
def can_enter(model: Regression, term: int) -> bool:
    """Whether the term is outside the model, is not redundant, and has room."""
    return model.pivot[term] > model.least[term] and model.size[0] < len(model.terms)


@long_part
def move(model: Regression, term: int) -> None:
    """Add a term that can enter, or drop one that is in the model."""
    xx, swept, terms, pivot, cross = model.xx, model.swept, model.terms, model.pivot, model.cross
    width, others, place = len(pivot), model.size[0], -1
    for a in range(others):
        if terms[a] == term:
            place = a
    if place < 0:
        sign, row = 1.0, swept[others]
        terms[others] = term
        for u in range(width):
            row[u] = xx[term, u]
        for a in range(others):
            weight, other = xx[term, terms[a]], swept[a]
            for u in range(width):
                row[u] -= weight * other[u]
        for a in range(others):
            row[terms[a]] = swept[a, term]
        model.size[0] += 1
    else:
        others -= 1
        sign, row, other = -1.0, swept[others], swept[place]
        terms[place] = terms[others]
        for u in range(width):
            row[u], other[u] = other[u], row[u]
        model.size[0] -= 1

    inverse = 1 / pivot[term]
    for a in range(others):
        other = swept[a]
        weight = other[term] * inverse
        for u in range(width):
            other[u] -= weight * row[u]
        other[term] = sign * weight
    weight = cross[term] * inverse
    model.sse[0] -= weight * cross[term]
    for u in range(width):
        value = row[u]
        cross[u] -= weight * value
        pivot[u] -= inverse * value * value
        row[u] = inverse * value
    cross[term] = sign * weight
    pivot[term] = row[term] = -inverse
