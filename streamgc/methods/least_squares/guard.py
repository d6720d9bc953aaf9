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
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from streamgc.methods.least_squares.cgci import Models
from streamgc.methods.least_squares.guard_events import event_statistics
from streamgc.methods.least_squares.guard_sums import (
    E_RANGE,
    EXPLAINED,
    FOURTHS,
    LAGS,
    OPEN_SHARE,
    OPEN_SUM,
    OWN_FOURTHS,
    OWN_SQUARES,
    PIECE_ROWS,
    PRODUCTS,
    SHARES,
    SIZE,
    SIZES,
    SQUARES,
    VARIANCE,
    contributions,
    error_moments,
    pieces,
    score_sums,
    size_sums,
)
from streamgc.methods.problem import Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import kernel
from streamgc.stats.sweep import Regression
from streamgc.stats.tolerances import EXACT

_COLOURED = float(chdtri(LAGS, 0.002))
"""The Box-Pierce statistic over `LAGS` at which errors count as autocorrelated."""
_COSINES = np.cos(np.outer(np.arange(1, LAGS + 1), np.linspace(0, np.pi, 4 * LAGS)))
_MILD, _FEW_ROWS = 2.5, 4096
"""Past that peak, the colour may outlast `LAGS`; past those rows, there are blocks enough."""
_HEAVY = 2.5
"""The standard errors by which a kurtosis must pass 3 for errors to count as heavy-tailed."""
_CLEAR = 1e-5
"""A link with a larger p-value is checked at a third of that: a slight excess could make it."""
_BEYOND_DOUBT = 50.0
"""A chi-squared for each lag that needs no check, if it remains after the worst is allowed for."""
_ONE_SIDED = 4.0
"""A target is one of events if its errors reach this many times further one way than the other."""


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
    moments, targets = np.zeros((gram.channels, PRODUCTS + LAGS)), models.target[asked]
    kept = list(pieces(problem)) if len(problem.signals) <= 2 * PIECE_ROWS else None
    for piece in kept or pieces(problem):
        error_moments(piece, models.coefficients, targets, moments)
    entry, block = np.empty((2, 2 * len(asked)), dtype=np.int64)
    room = _Checks(entry, block, np.empty(len(entry)))
    if not (count := _plan(models, plain, asked, moments, gram.yy, gram.count, room)):
        return p_values

    checks = _Checks(entry[:count], block[:count], room.factor[:count])
    most = int(models.terms.sum(axis=1).max())
    terms, weights = np.full((count, most), -1), np.empty((count, most))
    sums, targets = np.zeros((count, E_RANGE + 2)), models.target[checks.entry]
    model, sources = Regression.of(gram, most), models.source[checks.entry]
    contributions(model, models.coefficients, sources, targets, terms, weights, sums)
    for piece in kept or pieces(problem):
        score_sums(piece, models.coefficients, targets, terms, weights, checks.block, sums)
    lags, (ratio, spare) = models.tested[checks.entry], np.empty((2, count))
    _statistics(sums, gram.count, checks, lags, ratio, spare)
    found, reach = fdtrc(lags, spare, ratio), sums[:, E_RANGE:]
    (events,) = ((checks.factor == 1) & (reach.max(1) > _ONE_SIDED * reach.min(1))).nonzero()
    if len(events):
        squares, statistics = np.zeros((len(events), 2, 2, SIZES)), np.empty(len(events))
        unrest = np.zeros((len(events), SIZE + 1))
        targets, terms, weights, sums = (each[events] for each in (targets, terms, weights, sums))
        for piece in kept or pieces(problem):
            size_sums(piece, models.coefficients, targets, terms, weights, sums, squares, unrest)
        event_statistics(sums, squares, unrest, gram.count, statistics)
        found[events] = np.minimum(found[events], chdtrc(lags[events], statistics))
    p_values[checks.entry] = 1.0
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
            sse = max(own[SQUARES], EXACT * yy[target] + 1e-100)
            alone = max(own[OWN_SQUARES], sse)
            kurtosis = rows * max(own[FOURTHS] / sse / sse, own[OWN_FOURTHS] / alone / alone)
            for lag in range(LAGS):
                colour += rows * (own[PRODUCTS + lag] / sse) ** 2
            for step in range(_COSINES.shape[1] if colour > _COLOURED else 0):
                density = 1.0
                for lag in range(LAGS):
                    density += 2 * own[PRODUCTS + lag] / sse * _COSINES[lag, step]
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
    sums: Floats, rows: int, checks: _Checks, lags: Ints, ratio: Floats, spare: Floats
) -> None:
    """Each check's F and its `spare` degrees of freedom."""
    for k in range(len(sums)):
        own, explained = sums[k], sums[k, EXPLAINED]
        variance = own[VARIANCE] + (own[OPEN_SUM] / max(1 - own[OPEN_SHARE], 1e-9)) ** 2
        free = 1 / (own[SHARES] + own[OPEN_SHARE] ** 2 + 1e-100) - lags[k]
        variance = max(variance * checks.factor[k], 1e-200)
        ratio[k] = explained * explained / variance / lags[k] if free >= 1 else 0.0
        spare[k] = min(max(free, 1.0), rows)
