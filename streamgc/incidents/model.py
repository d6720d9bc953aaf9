"""What is normal for all channels, laid out as the kernel reads it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgc.channels.cycles import daily_harmonics, harmonics
from streamgc.channels.kinds import held, overdue, since_change
from streamgc.channels.prepare import Prepared, prepare
from streamgc.channels.stated import NOTHING_STATED, Stated
from streamgc.channels.strays import stray_limit
from streamgc.incidents.prediction import (
    HISTORY,
    KNOTS,
    Fitted,
    fit_channel,
    least_scores,
    score_table,
)
from streamgc.links.fitting import clock_of
from streamgc.links.terms import Past, Term
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.units import DAY

SIGNAL, SWITCH, METER, ANGLE = range(4)
SHORTEST_DAYS = 2
"""Over fewer days, a daily cycle cannot be told from a drift, and would be extrapolated."""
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
class Normality:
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


def fit_model(
    samples: Floats,
    names: Sequence[str],
    *,
    rate: float | None,
    times: Floats | None,
    parents: Mapping[int, Sequence[Term]],
    normal: Normal,
    prepared: Prepared | None = None,
    stated: Stated = NOTHING_STATED,
) -> Normality | None:
    """`parents` has each target's terms from the map. `prepared` spares preparing again."""
    if normal.faulty.any():
        samples, prepared = np.where(normal.faulty, np.nan, samples), None
    data = prepared or prepare(samples, rate, names, stated)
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
        own = shared if days >= SHORTEST_DAYS else shared[:1]
        fits.append(fit_channel(data, past, own, k, sources, earlier, training[k]))
    links = [(source, k) for k, fit in enumerate(fits) if fit for source in fit.contributions]
    raw = np.array([held(readings) for readings in np.ascontiguousarray(samples.T)[data.columns]])
    since = np.array([since_change(readings) for readings in raw])
    known = np.isfinite(samples[-1, data.columns])
    return Normality(
        tuple(names[column] for column in data.columns),
        links,
        _channels(data, fits, raw, since, training),
        _predictors(fits, links, len(shared)),
        data.values[:, 1 - HISTORY :].T,
        np.where(known, raw[:, -1], np.nan),
        since[:, -1].astype(np.int64),
    )


def _channels(
    data: Prepared, fits: list[Fitted | None], raw: Floats, since: Ints, training: Bools
) -> Channels:
    natures = data.natures
    codes = {"switch": SWITCH, "counter": METER, "angle": ANGLE}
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
        turn=np.array(
            [nature.turn or nature.direction for nature in natures], dtype=float
        ),  # A counter's is its direction.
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


def _predictors(fits: list[Fitted | None], links: list[tuple[int, int]], shared: int) -> Predictors:
    number = {link: index for index, link in enumerate(links)}
    terms = [
        (*term, number.get((term.channel, k), -1))
        for k, fit in enumerate(fits)
        for term in (fit.terms if fit else ())
    ]
    scores = [score_table(fit) if fit else (np.zeros(KNOTS), 1.0, (0.0, 0.0)) for fit in fits]
    contributions = [c for fit in fits if fit for c in fit.contributions.values()]
    levels, least = np.array([least_scores(fit) if fit else (0.0, 0.0) for fit in fits]).T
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
