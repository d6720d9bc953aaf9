"""The guard's passes over the rows: moments of each target's errors e, and sums of u e by block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgc.methods.problem import Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import kernel, long_part
from streamgc.stats.sweep import Regression, move, start

PIECE_ROWS = 2048
"""Rows in a piece, so that its columns stay in the cache."""
LAGS = 12  # Taken four at a time.
SIZES = 32
"""Classes of size on each side of 0. Each value counts as the largest of its class."""
_NEARBY = 20
"""Rows on each side, past the reach of the lags, that show how unquiet the target was then."""

# Places in a target's moments, then in a check's sums.
SQUARES, FOURTHS, OWN_SQUARES, OWN_FOURTHS, PRODUCTS = range(5)
EXPLAINED, VARIANCE, SHARES, OPEN_SUM, OPEN_SHARE, OPEN_ROWS = range(6)
U_RANGE, E_RANGE = 6, 8  # Each is how far up, then how far down.
NEAR_SIZE, NEAR_ROWS, SIZE = range(3)  # Sums of |e| and of rows near each u^2; the sum of all |e|.


class _Piece(NamedTuple):
    """(K, order + rows) values, 0 where missing; 1 for each row in use; and the Gram's means."""

    x: Floats
    used: Floats
    means: Floats


def pieces(problem: Problem) -> Iterator[_Piece]:
    order = problem.order
    for x, used in problem.pieces(order):
        weights = np.ones(len(x) - order) if used is None else used.astype(np.float64)
        for first in range(0, len(weights), PIECE_ROWS):
            rows = x[first : first + PIECE_ROWS + order]
            columns = np.empty(rows.shape[::-1])
            _transpose(rows, columns)
            yield _Piece(columns, weights[first : first + PIECE_ROWS], problem.gram.means)


@kernel
def _transpose(x: Floats, out: Floats) -> None:
    """Several times faster than numpy's, since it keeps to a few cache lines at a time."""
    for first in range(0, len(x), 16):
        for k in range(len(out)):
            for t in range(first, min(first + 16, len(x))):
                out[k, t] = x[t, k]


@long_part
def _combine(piece: _Piece, terms: Ints, weights: Floats, count: int, out: Floats) -> None:
    """Fill `out` with a sum of the first `count` centred terms, and 0 at the rows not in use.

    Terms below 0 stand for the channels' present values. Four are added in each pass.
    """
    x, channels, order = piece.x, len(piece.x), len(piece.means) - 1
    constant = 0.0
    for a in range(count):
        constant -= weights[a] * piece.means[terms[a] // channels + 1, terms[a] % channels]
    for t in range(len(out)):
        out[t] = constant
    for a in range(0, count, 4):
        b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
        wa, wb, wc, wd = (
            weights[a],
            weights[b] * (b > a),
            weights[c] * (c > b),
            weights[d] * (d > c),
        )
        xa = x[terms[a] % channels, order - 1 - terms[a] // channels :]
        xb = x[terms[b] % channels, order - 1 - terms[b] // channels :]
        xc = x[terms[c] % channels, order - 1 - terms[c] // channels :]
        xd = x[terms[d] % channels, order - 1 - terms[d] // channels :]
        for t in range(len(out)):
            out[t] += wa * xa[t] + wb * xb[t] + wc * xc[t] + wd * xd[t]
    used = piece.used
    for t in range(len(out)):
        out[t] *= used[t]


@kernel
def _errors(piece: _Piece, coefficients: Floats, target: int, own: Floats, e: Floats) -> None:
    """Fill `own` with the target less its own terms, and `e` with it less all its terms."""
    channels, row = len(coefficients), coefficients[target]
    terms, weights = np.empty(len(row) + 1, np.int64), np.empty(len(row) + 1)
    for turn in range(2):
        terms[0], weights[0], count = target - channels, 1.0, 1 - turn
        for term in range(len(row)):
            if row[term] and (term % channels != target) == turn:
                terms[count], weights[count], count = term, -row[term], count + 1
        _combine(piece, terms, weights, count, e if turn else own)
    for t in range(len(e)):
        e[t] += own[t]


@kernel
def error_moments(piece: _Piece, coefficients: Floats, targets: Ints, moments: Floats) -> None:
    """An outlier that a source happens to fit shows only in the errors without the sources."""
    own, e = np.empty(len(piece.used)), np.empty(len(piece.used))
    for entry, target in enumerate(targets):
        if entry and target == targets[entry - 1]:
            continue
        _errors(piece, coefficients, target, own, e)
        for slot, values in ((SQUARES, e), (OWN_SQUARES, own)):
            squares, fourths = 0.0, 0.0
            for t in range(len(values)):
                squares += values[t] * values[t]
                fourths += values[t] * values[t] * values[t] * values[t]
            moments[target, slot] += squares
            moments[target, slot + 1] += fourths
        for lag in range(0, LAGS, 4):
            a, b, c, d = e[lag + 1 :], e[lag + 2 :], e[lag + 3 :], e[lag + 4 :]
            one, two, three, four = 0.0, 0.0, 0.0, 0.0
            for t in range(len(d)):
                one, two = one + a[t] * e[t], two + b[t] * e[t]
                three, four = three + c[t] * e[t], four + d[t] * e[t]
            for step, total in enumerate((one, two, three, four)):
                moments[target, PRODUCTS + lag + step] += total


@kernel
def contributions(
    model: Regression,
    coefficients: Floats,
    sources: Ints,
    targets: Ints,
    terms: Ints,
    weights: Floats,
    sums: Floats,
) -> None:
    """Each entry's u, as weights of terms: its model less the one refitted without its source."""
    channels, width = coefficients.shape
    for entry in range(len(sources)):
        target, source = targets[entry], sources[entry]
        row = coefficients[target]
        if entry == 0 or target != targets[entry - 1]:
            start(model, target)
            for term in range(width):
                if row[term]:
                    move(model, term)
        sse, size = model.sse[0], model.size[0]
        for place in range(size):
            terms[entry, place] = model.terms[place]
        for term in range(source, width, channels):
            if row[term]:
                move(model, term)
        sums[entry, EXPLAINED] = max(model.sse[0] - sse, 1e-100)
        for place in range(size):
            term = terms[entry, place]
            weights[entry, place] = row[term] - (term % channels != source) * model.cross[term]
        for term in range(source, width, channels):
            if row[term]:
                move(model, term)


@kernel
def score_sums(
    piece: _Piece,
    coefficients: Floats,
    targets: Ints,
    terms: Ints,
    weights: Floats,
    blocks: Ints,
    sums: Floats,
) -> None:
    """Add the piece's blocks to each entry's sums. An unfinished block stays open for the next."""
    rows = len(piece.used)
    u, e = np.empty(rows), np.empty(rows)
    for entry in range(len(targets)):
        if entry == 0 or targets[entry] != targets[entry - 1]:
            _errors(piece, coefficients, targets[entry], u, e)
        _combine(piece, terms[entry], weights[entry], _count(terms[entry]), u)
        own, inverse, block = sums[entry], 1 / sums[entry, EXPLAINED], blocks[entry]
        if block == 1:
            _add_rows(u, e, inverse, own)
            continue
        done = 0
        while done < rows:
            length = min(block - int(own[OPEN_ROWS]), rows - done)
            total, squares, left, right = 0.0, 0.0, u[done:], e[done:]
            for t in range(length):
                total += left[t] * right[t]
                squares += left[t] * left[t]
            own[OPEN_SUM] += total
            own[OPEN_SHARE] += squares * inverse
            own[OPEN_ROWS] += length
            done += length
            if own[OPEN_ROWS] == block:
                own[VARIANCE] += (own[OPEN_SUM] / max(1 - own[OPEN_SHARE], 1e-9)) ** 2
                own[SHARES] += own[OPEN_SHARE] ** 2
                own[OPEN_SUM] = own[OPEN_SHARE] = own[OPEN_ROWS] = 0.0


@long_part
def _add_rows(u: Floats, e: Floats, inverse: float, own: Floats) -> None:
    """Blocks of one row; and how far u, and the error without the source, reach up and down."""
    variance, shares = 0.0, 0.0
    for t in range(len(u)):
        share = u[t] * u[t] * inverse
        variance += (u[t] * e[t] / max(1 - share, 1e-9)) ** 2
        shares += share * share
    own[VARIANCE] += variance
    own[SHARES] += shares
    u_up, u_down, e_up, e_down = own[U_RANGE], own[U_RANGE + 1], own[E_RANGE], own[E_RANGE + 1]
    for t in range(len(u)):
        u_up, u_down = max(u_up, u[t]), max(u_down, -u[t])
        e_up, e_down = max(e_up, e[t] + u[t]), max(e_down, -e[t] - u[t])
    own[U_RANGE], own[U_RANGE + 1], own[E_RANGE], own[E_RANGE + 1] = u_up, u_down, e_up, e_down


@kernel
def size_sums(
    piece: _Piece,
    coefficients: Floats,
    targets: Ints,
    terms: Ints,
    weights: Floats,
    sums: Floats,
    squares: Floats,
    unrest: Floats,
) -> None:
    """Add to `squares` (entry, u or e, up or down, class of size) and to `unrest` (entry, 3).

    Here e is the error without the source.
    """
    rows, order = len(piece.used), len(piece.means) - 1
    sizes, counts = np.zeros(rows + 1), np.zeros(rows + 1)
    u, e = np.empty(rows), np.empty(rows)
    for entry in range(len(targets)):
        if entry == 0 or targets[entry] != targets[entry - 1]:
            _errors(piece, coefficients, targets[entry], u, e)
        _combine(piece, terms[entry], weights[entry], _count(terms[entry]), u)
        for t in range(len(u)):
            for which, (value, ranges) in enumerate(((u[t], U_RANGE), (u[t] + e[t], E_RANGE))):
                side = int(value < 0)
                size = SIZES * abs(value) / max(sums[entry, ranges + side], 1e-100)
                place = int(size) if size < SIZES else SIZES - 1
                squares[entry, which, side, place] += value * value
            sizes[t + 1], counts[t + 1] = sizes[t] + abs(u[t] + e[t]), counts[t] + piece.used[t]
        unrest[entry, SIZE] += sizes[rows]
        for t in range(rows):
            for first in (t - order - _NEARBY, t + order + 1):
                a, b = min(max(first, 0), rows), min(max(first + _NEARBY, 0), rows)
                unrest[entry, NEAR_SIZE] += u[t] * u[t] * (sizes[b] - sizes[a])
                unrest[entry, NEAR_ROWS] += u[t] * u[t] * (counts[b] - counts[a])


@long_part
def _count(terms: Ints) -> int:
    count = 0
    while count < len(terms) and terms[count] >= 0:
        count += 1
    return count
