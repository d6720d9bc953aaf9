"""A second opinion on each link, which does not take the errors for independent and Gaussian.

The F test is too ready where a target's errors are large just when the source's values are (shared
volatility, rare events, one artefact in both), and where both are autocorrelated (band-passed
data). With e the target's error, u what the source adds to its prediction, and blocks of rows
whose share of the sum of u^2 is h, the variance of the sum of u e is estimated by the jackknife,

    V = sum over blocks of (the block's sum of u e / (1 - h))^2,

on 1 / (sum of h^2) - q degrees of freedom for q lags (after MacKinnon and White 1985, and Bell and
McCaffrey 2002). A block is one row, or the root of all the rows where e is autocorrelated. A target
whose errors look white and Gaussian keeps its F test, and so all its power.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from streamgc.methods.least_squares.cgci import Models
from streamgc.methods.problem import Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import kernel
from streamgc.stats.sweep import Regression, move, start
from streamgc.stats.tolerances import EXACT

_ROWS = 2048
"""Rows in a piece, so that its columns stay in the cache."""
_LAGS = 12  # Taken four at a time.
_COLOURED = float(chdtri(_LAGS, 0.002))
"""The Box-Pierce statistic over `_LAGS` at which errors count as autocorrelated."""
_COSINES = np.cos(np.outer(np.arange(1, _LAGS + 1), np.linspace(0, np.pi, 4 * _LAGS)))
_MILD, _FEW_ROWS = 2.5, 4096
"""Past that peak, the colour may outlast `_LAGS`; past those rows, there are blocks enough."""
_HEAVY = 2.5
"""The standard errors by which a kurtosis must pass 3 for errors to count as heavy-tailed."""
_CLEAR = 1e-5
"""A link with a larger p-value is checked at a third of that: a slight excess could make it."""
_BEYOND_DOUBT = 50.0
"""A chi-squared for each lag that needs no check, if it remains after the worst is allowed for."""
_ONE_SIDED = 4.0
"""A target is one of events if its errors reach this many times further one way than the other."""

_SQUARES, _FOURTHS, _OWN_SQUARES, _OWN_FOURTHS, _PRODUCTS = range(5)
_EXPLAINED, _VARIANCE, _SHARES, _OPEN_SUM, _OPEN_SHARE, _OPEN_ROWS = range(6)
_U_RANGE, _E_RANGE = 6, 8  # Each is how far up, then how far down.


class _Piece(NamedTuple):
    """(K, order + rows) values, 0 where missing; 1 for each row in use; and the Gram's means."""

    x: Floats
    used: Floats
    means: Floats


class _Checks(NamedTuple):
    """For each check: an entry of the models, its rows in a block, and a factor for V."""

    entry: Ints
    block: Ints
    factor: Floats


def guarded(problem: Problem, models: Models, plain: Floats, alpha: float) -> Floats:
    """A p-value for each entry of `models`; 0 if its `plain` one is over `alpha`, or will do."""
    p_values, gram, (asked,) = np.zeros(len(plain)), problem.gram, (plain <= alpha).nonzero()
    if not len(asked):
        return p_values
    moments, targets = np.zeros((gram.channels, _PRODUCTS + _LAGS)), models.target[asked]
    kept = list(_pieces(problem)) if len(problem.signals) <= 2 * _ROWS else None
    for piece in kept or _pieces(problem):
        _error_moments(piece, models.coefficients, targets, moments)
    entry, block = np.empty((2, 2 * len(asked)), dtype=np.int64)
    room = _Checks(entry, block, np.empty(len(entry)))
    if not (count := _plan(models, plain, asked, moments, gram.yy, gram.count, room)):
        return p_values

    checks = _Checks(entry[:count], block[:count], room.factor[:count])
    most = int(models.terms.sum(axis=1).max())
    terms, weights = np.full((count, most), -1), np.empty((count, most))
    sums, targets = np.zeros((count, _E_RANGE + 2)), models.target[checks.entry]
    model, sources = Regression.of(gram, most), models.source[checks.entry]
    _contributions(model, models.coefficients, sources, targets, terms, weights, sums)
    for piece in kept or _pieces(problem):
        _score_sums(piece, models.coefficients, targets, terms, weights, checks.block, sums)
    lags, (ratio, spare, events) = models.tested[checks.entry], np.empty((3, count))
    _statistics(sums, moments[targets, _SQUARES], gram.count, checks, lags, ratio, spare, events)
    p_values[checks.entry] = 1.0
    found = np.minimum(fdtrc(lags, spare, ratio), chdtrc(lags, events))
    np.minimum.at(p_values, checks.entry, found)
    return p_values


@kernel
def _plan(
    models: Models, plain: Floats, asked: Ints, moments: Floats, yy: Floats, rows: int, out: _Checks
) -> int:
    """Fill in the checks that the entries need, and return their number.

    Few blocks have few degrees of freedom. So where the colour is mild, single rows are tried too,
    with the most that it could add to the variance: the peak of the errors' spectrum.
    """
    count, last, peak, kurtosis = 0, -1, 1.0, 3.0
    for entry in asked:
        target = models.target[entry]
        if target != last:
            own, last, peak, colour = moments[target], target, 1.0, 0.0
            sse = max(own[_SQUARES], EXACT * yy[target] + 1e-100)
            alone = max(own[_OWN_SQUARES], sse)
            kurtosis = rows * max(own[_FOURTHS] / sse / sse, own[_OWN_FOURTHS] / alone / alone)
            for lag in range(_LAGS):
                colour += rows * (own[_PRODUCTS + lag] / sse) ** 2
            for step in range(_COSINES.shape[1] if colour > _COLOURED else 0):
                density = 1.0
                for lag in range(_LAGS):
                    density += 2 * own[_PRODUCTS + lag] / sse * _COSINES[lag, step]
                peak = max(peak, density)
        excess = max(kurtosis - 3, 0.0)
        allowed = _HEAVY if plain[entry] < _CLEAR else _HEAVY / 3
        if peak == 1 and excess < allowed * math.sqrt(24 / rows):
            continue
        # One outlier that the source fits adds the root of rows * excess to the chi-squared.
        sure = models.gain[entry] * models.spare[entry] - 2 * math.sqrt(rows * excess)
        if peak < _MILD and sure > _BEYOND_DOUBT * models.tested[entry] * peak * (1 + excess):
            continue
        if peak > 1:
            out.entry[count], out.block[count], out.factor[count] = entry, math.sqrt(rows), 1.0
            count += 1
        if peak == 1 or (peak < _MILD and rows <= _FEW_ROWS):
            out.entry[count], out.block[count], out.factor[count] = entry, 1, peak
            count += 1
    return count


@kernel
def _statistics(
    sums: Floats,
    sse: Floats,
    rows: int,
    checks: _Checks,
    lags: Ints,
    ratio: Floats,
    spare: Floats,
    events: Floats,
) -> None:
    """Each check's F and its `spare` degrees of freedom; and a chi-squared for rare `events`.

    The jackknife asks whether a link shows in most of the source's events, and so misses one that
    shows in five of ten, far beyond chance as that is. So for a target of events, the exponent of
    Bennett's (1962) inequality serves too. For 0/1 events it is that of a Poisson count.
    """
    for k in range(len(sums)):
        own, explained = sums[k], sums[k, _EXPLAINED]
        variance = own[_VARIANCE] + (own[_OPEN_SUM] / max(1 - own[_OPEN_SHARE], 1e-9)) ** 2
        free = 1 / (own[_SHARES] + own[_OPEN_SHARE] ** 2 + 1e-100) - lags[k]
        variance = max(variance * checks.factor[k], 1e-200)
        ratio[k] = explained * explained / variance / lags[k] if free >= 1 else 0.0
        spare[k], events[k] = min(max(free, 1.0), rows), 0.0
        up, down = own[_E_RANGE], own[_E_RANGE + 1]
        if checks.factor[k] == 1 and max(up, down) > _ONE_SIDED * min(up, down):
            largest = max(own[_U_RANGE] * up, own[_U_RANGE + 1] * down, 1e-100)
            noise = (sse[k] + explained) / rows
            excess = largest / noise
            growth = max((1 + excess) * math.log1p(excess) - excess, 0.0)
            events[k] = 2 * explained * noise / largest / largest * growth


def _pieces(problem: Problem) -> Iterator[_Piece]:
    order = problem.order
    for x, used in problem.pieces(order):
        weights = np.ones(len(x) - order) if used is None else used.astype(np.float64)
        for first in range(0, len(weights), _ROWS):
            rows = x[first : first + _ROWS + order]
            columns = np.empty(rows.shape[::-1])
            _transpose(rows, columns)
            yield _Piece(columns, weights[first : first + _ROWS], problem.gram.means)


@kernel
def _transpose(x: Floats, out: Floats) -> None:
    """Several times faster than numpy's, since it keeps to a few cache lines at a time."""
    for first in range(0, len(x), 16):
        for k in range(len(out)):
            for t in range(first, min(first + 16, len(x))):
                out[k, t] = x[t, k]


@kernel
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
def _error_moments(piece: _Piece, coefficients: Floats, targets: Ints, moments: Floats) -> None:
    """An outlier that a source happens to fit shows only in the errors without the sources."""
    own, e = np.empty(len(piece.used)), np.empty(len(piece.used))
    for entry, target in enumerate(targets):
        if entry and target == targets[entry - 1]:
            continue
        _errors(piece, coefficients, target, own, e)
        for slot, values in ((_SQUARES, e), (_OWN_SQUARES, own)):
            squares, fourths = 0.0, 0.0
            for t in range(len(values)):
                squares += values[t] * values[t]
                fourths += values[t] * values[t] * values[t] * values[t]
            moments[target, slot] += squares
            moments[target, slot + 1] += fourths
        for lag in range(0, _LAGS, 4):
            a, b, c, d = e[lag + 1 :], e[lag + 2 :], e[lag + 3 :], e[lag + 4 :]
            one, two, three, four = 0.0, 0.0, 0.0, 0.0
            for t in range(len(d)):
                one, two = one + a[t] * e[t], two + b[t] * e[t]
                three, four = three + c[t] * e[t], four + d[t] * e[t]
            for step, total in enumerate((one, two, three, four)):
                moments[target, _PRODUCTS + lag + step] += total


@kernel
def _contributions(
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
        sums[entry, _EXPLAINED] = max(model.sse[0] - sse, 1e-100)
        for place in range(size):
            term = terms[entry, place]
            weights[entry, place] = row[term] - (term % channels != source) * model.cross[term]
        for term in range(source, width, channels):
            if row[term]:
                move(model, term)


@kernel
def _score_sums(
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
        count = 0
        while count < terms.shape[1] and terms[entry, count] >= 0:
            count += 1
        _combine(piece, terms[entry], weights[entry], count, u)
        own, inverse, block = sums[entry], 1 / sums[entry, _EXPLAINED], blocks[entry]
        if block == 1:
            _add_rows(u, e, inverse, own)
            continue
        done = 0
        while done < rows:
            length = min(block - int(own[_OPEN_ROWS]), rows - done)
            total, squares, left, right = 0.0, 0.0, u[done:], e[done:]
            for t in range(length):
                total += left[t] * right[t]
                squares += left[t] * left[t]
            own[_OPEN_SUM] += total
            own[_OPEN_SHARE] += squares * inverse
            own[_OPEN_ROWS] += length
            done += length
            if own[_OPEN_ROWS] == block:
                own[_VARIANCE] += (own[_OPEN_SUM] / max(1 - own[_OPEN_SHARE], 1e-9)) ** 2
                own[_SHARES] += own[_OPEN_SHARE] ** 2
                own[_OPEN_SUM] = own[_OPEN_SHARE] = own[_OPEN_ROWS] = 0.0


@kernel
def _add_rows(u: Floats, e: Floats, inverse: float, own: Floats) -> None:
    """Blocks of one row; and how far u, and the error without the source, reach up and down."""
    variance, shares = 0.0, 0.0
    for t in range(len(u)):
        share = u[t] * u[t] * inverse
        variance += (u[t] * e[t] / max(1 - share, 1e-9)) ** 2
        shares += share * share
    own[_VARIANCE] += variance
    own[_SHARES] += shares
    u_up, u_down, e_up, e_down = own[_U_RANGE], own[_U_RANGE + 1], own[_E_RANGE], own[_E_RANGE + 1]
    for t in range(len(u)):
        u_up, u_down = max(u_up, u[t]), max(u_down, -u[t])
        e_up, e_down = max(e_up, e[t] + u[t]), max(e_down, -e[t] - u[t])
    own[_U_RANGE], own[_U_RANGE + 1], own[_E_RANGE], own[_E_RANGE + 1] = u_up, u_down, e_up, e_down
