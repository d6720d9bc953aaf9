"""What is normal: each channel's prediction, and the sizes that its errors usually have."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamgc.links.fitting import clock_of
from streamgc.links.own_past import SPARE_ROWS, at_rows
from streamgc.links.preparation import Prepared, prepare
from streamgc.links.regression import choose, clipped, robust_deviation, solve
from streamgc.links.shared import MOST_HARMONICS, daily_harmonics
from streamgc.links.terms import ROWS_A_LAG, Past, Term, own_terms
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
LEAST_REVERSION = 4.0
"""A channel that is drawn back less surely than this has not shown its range, and may drift."""
OPTIMISM = 6.0
"""Errors on new rows exceed those of the fit, by about this share times terms over rows."""
MISFIT = 0.1
MOST_MISFIT = 1.5
"""No linear model is exact. A mean error under this share of the channel's deviation is no fault,
unless it is over this many deviations of the errors."""
DRIFT = 1.0
"""Nor is a mean error of under this many, in a channel that wanders: it has only changed pace."""
SHORTEST_DAYS = 2
"""Over fewer days, a daily cycle cannot be told from a drift, and would be extrapolated."""
KEPT_VARIANCE = 0.95
"""A source that the map has dropped stays if it leaves at most this share of the variance."""
MOST_REPORTS = 4096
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
        least: (series,) the smallest mean score that can be a fault.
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
    least: Floats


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


class Normal(NamedTuple):
    """What a model may learn from.

    Attributes:
        faulty: (rows, K), the readings of past faults, which are taken as missing.
        training: (K, rows), where each channel's behaviour counts as normal.
        earlier: each target's terms in the last model. The map lets a broken link go, which may be
            before that is an incident; so a source stays for as long as the normal rows support it.
    """

    faulty: Bools
    training: Bools
    earlier: Mapping[int, Sequence[Term]]


class _Fitted(NamedTuple):
    terms: list[Term]
    weights: Floats
    shared: Floats
    errors: Floats
    deviation: float
    contributions: dict[int, Floats]
    wanders: bool


def fit_model(
    samples: Floats,
    names: Sequence[str],
    *,
    rate: float | None,
    times: Floats | None,
    parents: Mapping[int, Sequence[Term]],
    normal: Normal,
    prepared: Prepared | None = None,
) -> Model | None:
    """`parents` has each target's terms from the map. `prepared` spares preparing again."""
    if normal.faulty.any():
        samples, prepared = np.where(normal.faulty, np.nan, samples), None
    data = prepared or prepare(samples, rate)
    if not data.columns:
        return None
    place = {column: k for k, column in enumerate(data.columns)}
    shared = np.ones((1, len(data.rows)))
    if times is not None and (clock := clock_of(data, times, None)) is not None:
        shared = np.r_[
            shared, harmonics(clock / DAY, daily_harmonics(clock, rate, SHORTEST_DAYS * DAY))
        ]
    past = Past(data.values, data.starts)
    present = [
        data.known[k, -4 * overdue(n.interval) - 4 :].any() for k, n in enumerate(data.natures)
    ]
    training, fits = normal.training[data.columns][:, data.rows], []
    for k, column in enumerate(data.columns):
        sources, earlier = (
            [
                term._replace(channel=place[term.channel])
                for term in terms.get(column, ())
                if term.channel in place and present[place[term.channel]]
            ]
            for terms in (parents, normal.earlier)
        )
        days = training[k].sum() / (rate or 1e-9) / DAY
        fit = partial(_fit, data, past, shared if days >= SHORTEST_DAYS else shared[:1], k)
        fitted, mapped = fit(sources, training[k]), {term.channel for term in sources}
        if fitted and (dropped := [term for term in earlier if term.channel not in mapped]):
            wider = fit([*sources, *dropped], training[k])
            if wider and np.var(wider.errors) < KEPT_VARIANCE * np.var(fitted.errors):
                fitted = wider
        fits.append(fitted)
    links = [(source, k) for k, fit in enumerate(fits) if fit for source in fit.contributions]
    raw = np.array([held(readings) for readings in np.ascontiguousarray(samples.T)[data.columns]])
    since = np.array([since_change(readings) for readings in raw])
    known = np.isfinite(samples[-1, data.columns])
    return Model(
        tuple(names[column] for column in data.columns),
        links,
        _channels(data, fits, raw, since, training),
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
    if len(shared) == 1:  # More rows would add little. A daily cycle needs its days, though.
        rows = rows[-MOST_REPORTS:]
    span = slice(int(rows[0]), int(rows[-1]) + 1)
    design, values = (
        at_rows(past.matrix(terms, shared, span), rows - span.start),
        data.values[k, rows],
    )
    gram, latest = design @ design.T, len(shared) + len(sources)
    wanders = _reversion(gram, design @ values, values, latest) < LEAST_REVERSION
    if wanders:  # Predict its change, from terms that a shift of its level leaves as they are.
        values = values - design[latest]
        design[latest + 1 :] -= design[latest]
        design[latest] = 0
        gram = design @ design.T
    # The map fitted a source's means beside the own ones, which they may only serve to cancel.
    reach = max([term.far for term in sources if term.near < term.far], default=0)
    near = sum(term.near == term.far or term.far <= reach for term in terms[len(sources) :])
    kept = list(range(latest + near))
    kept += choose(
        gram,
        design @ values,
        float(values @ values),
        len(rows),
        given=kept,
        sources=np.arange(len(gram)),
        prices=np.full(len(gram), math.log(len(rows)) if wanders else FAR_PRICE),
        most_sources=len(gram),
    )
    design, gram = design[kept], gram[np.ix_(kept, kept)]
    weights = solve(gram, design @ clipped(design, values, gram)[0])
    errors = (values - weights @ design) * (1 + OPTIMISM * len(gram) / len(rows))
    if wanders:
        weights[latest] = 1 - weights[latest + 1 :].sum()
    terms = [terms[index - len(shared)] for index in kept[len(shared) :]]
    contributions: dict[int, Floats] = {}
    for index, term in enumerate(sources, len(shared)):
        contributions[term.channel] = weights[index] * design[index] + contributions.get(
            term.channel, 0
        )
    return _Fitted(
        terms,
        weights[len(shared) :],
        weights[: len(shared)],
        errors,
        robust_deviation(errors),
        contributions,
        wanders,
    )


def _reversion(gram: Floats, products: Floats, values: Floats, latest: int) -> float:
    """How surely a level is drawn back, in standard errors (Dickey and Fuller 1979).

    The channel's own past is the terms from `latest` on.
    """
    own = (np.arange(len(gram)) >= latest) * 1.0
    weights, spread = solve(gram, np.column_stack([products, own])).T
    variance = max(values @ values - weights @ products, 1e-12) / (len(values) - len(gram))
    return float((1 - own @ weights) / math.sqrt(variance * max(own @ spread, 1e-300)))


def _channels(
    data: Prepared, fits: list[_Fitted | None], raw: Floats, since: Ints, training: Bools
) -> Channels:
    natures = data.natures
    codes = {"switch": SWITCH, "counter": COUNTER, "angle": ANGLE}
    intervals = np.array([nature.interval for nature in natures], dtype=np.int64)
    lowest = raw.min(axis=1)
    since = since[:, data.rows]
    rests = (since * (training & _known_throughout(data.known, since))).max(axis=1)
    steps = np.diff(data.values) * np.where(
        training.sum(axis=1, keepdims=True) > 0, training[:, 1:], True
    )
    return Channels(
        kind=np.array([codes.get(nature.kind, SIGNAL) for nature in natures], dtype=np.int64),
        interval=intervals,
        overdue=np.array([overdue(interval) for interval in intervals], dtype=np.int64),
        turn=np.array([nature.turn for nature in natures]),
        centre=np.array([np.nan if n.centre is None else n.centre for n in natures]),
        mean=data.mean,
        scale=data.scale,
        stray=np.array([stray_limit(own) for own in steps]),
        stuck=STUCK_FACTOR * rests + SHORTEST_STUCK * intervals * 1.0,
        rests_at_zero=(lowest >= 0) & (lowest < data.scale),
        deviation=np.array([fit.deviation if fit else 0.0 for fit in fits]),
        reach=np.array(
            [max(t.far for t in fit.terms) if fit else 0 for fit in fits], dtype=np.int64
        ),
    )


def _known_throughout(known: Bools, since: Ints) -> Bools:
    """Where no reading is missing since the last change: an outage is no rest."""
    if known.all():
        return known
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
        _score_table(fit.errors, fit.deviation) if fit else (np.zeros(KNOTS), 1.0, (0.0, 0.0))
        for fit in fits
    ]
    contributions = [c for fit in fits if fit for c in fit.contributions.values()]
    deviations = np.array([fit.deviation if fit else 1.0 for fit in fits])
    least = np.minimum(MISFIT / deviations, MOST_MISFIT)
    levels = np.where([bool(fit and fit.wanders) for fit in fits], np.maximum(least, DRIFT), least)
    return Predictors(
        least=np.concatenate([levels, least, least[[k for _, k in links]]]),
        first=np.cumsum([0] + [len(fit.terms) if fit else 0 for fit in fits]),
        terms=np.array(terms, dtype=np.int64).reshape(-1, 4),
        weights=np.concatenate([fit.weights if fit else np.empty(0) for fit in fits]),
        shared=np.array(
            [
                np.pad(fit.shared, (0, shared - len(fit.shared))) if fit else np.zeros(shared)
                for fit in fits
            ]
        ),
        knots=np.array([knots for knots, _, _ in scores]),
        edge=np.array([edge for _, edge, _ in scores]),
        tails=np.array([tails for _, _, tails in scores]),
        first_link=np.cumsum([0] + [len(fit.contributions) if fit else 0 for fit in fits]),
        contribution=np.array([(c.mean(), c.std() + 1e-12) for c in contributions]).reshape(-1, 2),
    )


def _score_table(errors: Floats, deviation: float) -> tuple[Floats, float, tuple[float, float]]:
    """The errors at evenly spaced normal scores, the last score, and the growth of each tail."""
    ordered, middle = np.sort(errors), KNOTS // 2
    edge = float(-ndtri(1 / (len(errors) + 1)))
    ranks = ndtr(np.linspace(-edge, edge, KNOTS)) * (len(errors) + 1) - 1
    knots = np.interp(ranks, np.arange(len(errors)), ordered)
    # Where many errors are alike, as on a coarse sensor, a tiny difference must not score high.
    least = deviation * edge / middle / 3
    steps = np.concatenate([[0], np.cumsum(np.maximum(np.diff(knots), least))])
    knots = knots[middle] + steps - steps[middle]
    tails = []
    for sizes in (knots[middle] - ordered[:TAIL], ordered[: -TAIL - 1 : -1] - knots[middle]):
        logs = np.log(np.maximum(sizes, least))
        weight = float(np.mean(logs[:-1] - logs[-1])) * (1 + 1 / math.sqrt(TAIL))
        tails.append(min(STEEPEST_TAIL, 1 / max(weight * edge, 1e-9)))
    return knots, edge, (tails[0], tails[1])
