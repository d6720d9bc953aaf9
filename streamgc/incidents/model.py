"""What is normal: each channel's prediction, and the sizes that its errors usually have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamgc.links.fitting import clock_of
from streamgc.links.own_past import SPARE_ROWS, at_rows
from streamgc.links.preparation import Prepared, prepare
from streamgc.links.regression import choose, clipped, robust_deviation, solve
from streamgc.links.shared import MOST_HARMONICS, daily_harmonics
from streamgc.links.terms import ROWS_A_LAG, SINGLE_LAGS, Past, Term, own_terms
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.cycles import harmonics
from streamgc.stats.kinds import held, overdue, since_change
from streamgc.stats.spectral_lines import DAY
from streamgc.stats.strays import stray_limit

HISTORY = 1024
"""Rows that the predictions can look back on. A power of two."""
SIGNAL, SWITCH, COUNTER, ANGLE = range(4)
KNOTS = 17
TAIL = 20
"""Errors at each end from which the tail's weight is estimated (Hill 1975)."""
STEEPEST_TAIL = 3.0
"""Beyond the record, a score grows with the logarithm of the error: this fast for Gaussian errors,
and more slowly for heavy tails."""
FAR_PRICE = 40.0
"""The likelihood ratio that a mean of the own distant past must have. One that is let in follows
a slow drift, and with it a fault."""
FEWEST_REPORTS = 60
SHORTEST_STUCK = 8
STUCK_FACTOR = 4
"""A channel is stuck after this many times its longest rest so far, plus `SHORTEST_STUCK`."""


class Channels(NamedTuple):
    """(K,) each: how the kernel reads a channel. Values are standardised by `mean` and `scale`.

    Attributes:
        overdue: rows after which a counter that has not moved has an increase of 0.
        centre: an angle's, or NaN where it is counted on.
        stray: a step larger than this may be a stray reading.
        stuck: rows without a change that raise an alarm.
        rests_at_zero: 0 is its natural floor, as for light at night, and is never stuck.
        deviation: of its errors; 0 for a channel that is not watched.
        reach: its model's longest lag.
    """

    kind: Ints
    interval: Ints
    overdue: Ints
    turn: Floats
    centre: Floats
    mean: Floats
    scale: Floats
    stray: Floats
    stuck: Floats
    rests_at_zero: Bools
    deviation: Floats
    reach: Ints


class Predictors(NamedTuple):
    """Channel k has the terms `first[k]` to `first[k + 1] - 1`, and likewise the links.

    Attributes:
        terms: (terms, 4): channel, near, far, and the link that it belongs to or -1.
        shared: (K, 1 + 2 harmonics): the constant, then the day's sines and cosines.
        knots: (K, KNOTS) the errors that have the normal scores -`edge` to `edge`.
        tails: (K, 2) the growth of the score below and above them.
        contribution: (links, 2) the mean and deviation of what the source adds to the prediction.
    """

    first: Ints
    terms: Ints
    weights: Floats
    shared: Floats
    knots: Floats
    edge: Floats
    tails: Floats
    first_link: Ints
    contribution: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """`links` holds each link's (source, target) as places in `names`.

    `recent` is (rows, K), the latest standardised values, and `raw` (K,) the latest readings.
    """

    names: tuple[str, ...]
    links: list[tuple[int, int]]
    channels: Channels
    predictors: Predictors
    recent: Floats
    raw: Floats
    since: Ints


class _Fitted(NamedTuple):
    terms: list[Term]
    weights: Floats
    shared: Floats
    errors: Floats
    contributions: dict[int, Floats]


def fit_model(
    samples: Floats,
    names: Sequence[str],
    *,
    rate: float | None,
    times: Floats | None,
    parents: Mapping[int, Sequence[Term]],
    training: Bools,
) -> Model | None:
    """`parents` has each target's terms from the map. `training` (K, rows) is learnt from."""
    data = prepare(samples, rate)
    if not data.columns:
        return None
    place = {column: k for k, column in enumerate(data.columns)}
    shared = np.ones((1, len(data.rows)))
    # Part of a day says nothing of the rest of it.
    if times is not None and (clock := clock_of(data, times, None)) is not None:
        shared = np.r_[shared, harmonics(clock / DAY, daily_harmonics(clock, rate, DAY))]
    past = Past(data.values, data.starts)
    present = [
        data.known[k, -4 * overdue(n.interval) - 4 :].any() for k, n in enumerate(data.natures)
    ]
    fits = []
    for k, column in enumerate(data.columns):
        sources = [
            term._replace(channel=place[term.channel])
            for term in parents.get(column, ())
            if term.channel in place and present[place[term.channel]]
        ]
        fits.append(_fit(data, past, shared, k, sources, training[column, data.rows]))
    links = [(source, k) for k, fit in enumerate(fits) if fit for source in fit.contributions]
    raw = np.array([held(samples[:, column]) for column in data.columns])
    since = np.array([since_change(readings) for readings in raw])
    known = np.isfinite(samples[-1, data.columns])
    return Model(
        tuple(names[column] for column in data.columns),
        links,
        _channels(data, fits, raw, since),
        _predictors(fits, links, len(shared)),
        data.values[:, 1 - HISTORY :].T,
        np.where(known, raw[:, -1], np.nan),
        since[:, -1].astype(np.int64),
    )


def _fit(
    data: Prepared, past: Past, shared: Floats, k: int, sources: list[Term], training: Bools
) -> _Fitted | None:
    usable = data.reports[k] & training
    for source in {term.channel for term in sources}:
        usable &= data.known[source] | (data.natures[source].kind == "switch")
    rows = np.flatnonzero(usable)
    own = own_terms(k, data.natures[k].interval, len(rows) // ROWS_A_LAG)
    terms = [*sources, *(term for term in own if term.far < HISTORY - 1)]
    fewest = max(FEWEST_REPORTS, len(shared) + len(terms) + SPARE_ROWS)
    if data.natures[k].kind == "switch" or len(rows) < fewest:
        return None
    design, values = at_rows(past.matrix(terms, shared), rows), data.values[k, rows]
    gram = design @ design.T
    kept = list(range(min(len(gram), len(shared) + len(sources) + SINGLE_LAGS)))
    kept += choose(
        gram,
        design @ values,
        float(values @ values),
        len(rows),
        given=kept,
        sources=np.arange(len(gram)),
        prices=np.full(len(gram), FAR_PRICE),
        most_sources=len(gram),
    )
    if len(kept) < len(gram) or kept != sorted(kept):
        design, gram = design[kept], gram[np.ix_(kept, kept)]
    weights = solve(gram, design @ clipped(design, values, gram)[0])
    terms = [terms[index - len(shared)] for index in kept[len(shared) :]]
    contributions: dict[int, Floats] = {}
    for index, term in enumerate(sources, len(shared)):
        contributions[term.channel] = weights[index] * design[index] + contributions.get(
            term.channel, 0
        )
    errors = values - weights @ design
    return _Fitted(terms, weights[len(shared) :], weights[: len(shared)], errors, contributions)


def _channels(data: Prepared, fits: list[_Fitted | None], raw: Floats, since: Ints) -> Channels:
    natures = data.natures
    codes = {"switch": SWITCH, "counter": COUNTER, "angle": ANGLE}
    intervals = np.array([nature.interval for nature in natures], dtype=np.int64)
    lowest = raw.min(axis=1)
    known = data.known
    rests = (since[:, data.rows] * (known & _known_throughout(known, since[:, data.rows]))).max(
        axis=1
    )
    return Channels(
        kind=np.array([codes.get(nature.kind, SIGNAL) for nature in natures], dtype=np.int64),
        interval=intervals,
        overdue=np.array([overdue(interval) for interval in intervals], dtype=np.int64),
        turn=np.array([nature.turn for nature in natures]),
        centre=np.array([np.nan if n.centre is None else n.centre for n in natures]),
        mean=data.mean,
        scale=data.scale,
        stray=np.array([stray_limit(np.diff(values)) for values in data.values]),
        stuck=STUCK_FACTOR * rests + SHORTEST_STUCK * intervals * 1.0,
        rests_at_zero=(lowest >= 0) & (lowest < data.scale),
        deviation=np.array([robust_deviation(fit.errors) if fit else 0.0 for fit in fits]),
        reach=np.array(
            [max(t.far for t in fit.terms) if fit else 0 for fit in fits], dtype=np.int64
        ),
    )


def _known_throughout(known: Bools, since: Ints) -> Bools:
    """Where no reading is missing since the last change: an outage is no rest."""
    rows = np.arange(known.shape[1])
    return rows - np.maximum.accumulate(np.where(known, -1, rows), axis=1) > since


def _predictors(
    fits: list[_Fitted | None], links: list[tuple[int, int]], shared: int
) -> Predictors:
    assert shared <= 1 + 2 * MOST_HARMONICS
    number = {link: index for index, link in enumerate(links)}
    terms = [
        (*term, number.get((term.channel, k), -1))
        for k, fit in enumerate(fits)
        for term in (fit.terms if fit else ())
    ]
    scores = [
        _score_table(fit.errors) if fit else (np.zeros(KNOTS), 1.0, (0.0, 0.0)) for fit in fits
    ]
    contributions = [c for fit in fits if fit for c in fit.contributions.values()]
    return Predictors(
        first=np.cumsum([0] + [len(fit.terms) if fit else 0 for fit in fits]),
        terms=np.array(terms, dtype=np.int64).reshape(-1, 4),
        weights=np.concatenate([fit.weights if fit else np.empty(0) for fit in fits]),
        shared=np.array([fit.shared if fit else np.zeros(shared) for fit in fits]),
        knots=np.array([knots for knots, _, _ in scores]),
        edge=np.array([edge for _, edge, _ in scores]),
        tails=np.array([tails for _, _, tails in scores]),
        first_link=np.cumsum([0] + [len(fit.contributions) if fit else 0 for fit in fits]),
        contribution=np.array([(c.mean(), c.std() + 1e-12) for c in contributions]).reshape(-1, 2),
    )


def _score_table(errors: Floats) -> tuple[Floats, float, tuple[float, float]]:
    """The errors at evenly spaced normal scores, the last score, and the growth of each tail."""
    ordered, middle = np.sort(errors), KNOTS // 2
    edge = float(-ndtri(1 / (len(errors) + 1)))
    ranks = ndtr(np.linspace(-edge, edge, KNOTS)) * (len(errors) + 1) - 1
    knots = np.interp(ranks, np.arange(len(errors)), ordered)
    # Where many errors are alike, as on a coarse sensor, a tiny difference must not score high.
    least = robust_deviation(errors) * edge / middle / 3
    steps = np.concatenate([[0], np.cumsum(np.maximum(np.diff(knots), least))])
    knots = knots[middle] + steps - steps[middle]
    tails = []
    for sizes in (knots[middle] - ordered[:TAIL], ordered[: -TAIL - 1 : -1] - knots[middle]):
        logs = np.log(np.maximum(sizes, least))
        weight = float(np.mean(logs[:-1] - logs[-1])) * (1 + 1 / math.sqrt(TAIL))
        tails.append(min(STEEPEST_TAIL, 1 / max(weight * edge, 1e-9)))
    return knots, edge, (tails[0], tails[1])
