"""One channel's prediction from its own past and its parents, and the usual size of its errors."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamgc.channels.prepare import Prepared
from streamgc.links.constants import REACH, ROWS_A_LAG, SPARE_ROWS
from streamgc.links.own_past import at_rows
from streamgc.links.regression import choose, clipped, robust_deviation
from streamgc.links.terms import Past, Term, own_terms, spans
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.ridged import solve

HISTORY = 1024
"""Rows that the predictions can look back on. A power of two."""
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
KEPT_VARIANCE = 0.95
"""A source that the map has dropped stays if it leaves at most this share of the variance."""
MOST_REPORTS = 4096
FEWEST_REPORTS = 60
UNTRIED_ROWS = 800
"""A relation to parents may sway more than its first rows show: by up to this many deviations of
the errors, over the number of those rows."""
VANE_SWAY = 0.5
"""A direction grows erratic whenever what it is the direction of, such as wind, dies down."""
SWAY_ROWS = 24
MOST_SWAY = 0.25
SWAY_MARGIN = 4.0
"""Errors whose mean over so many rows sways by more than this, in their own deviations, lack part
of the model. A mean error under that sway times the margin is no fault."""


class Fitted(NamedTuple):
    terms: list[Term]
    weights: Floats
    shared: Floats
    errors: Floats
    deviation: float
    contributions: dict[int, Floats]
    wanders: bool
    sway: float = 0.0


def fit_channel(
    data: Prepared,
    past: Past,
    shared: Floats,
    k: int,
    sources: list[Term],
    earlier: list[Term],
    training: Bools,
) -> Fitted | None:
    """`sources` are the map's terms, and `earlier` the last model's. None if `k` is not watched."""
    fit = partial(_fit, data, past, shared, k, training=training)
    fitted, mapped = fit(sources), {term.channel for term in sources}
    if fitted and (dropped := [term for term in earlier if term.channel not in mapped]):
        wider = fit([*sources, *dropped])
        if wider and np.var(wider.errors) < KEPT_VARIANCE * np.var(fitted.errors):
            fitted = wider
    if fitted is None:
        return None
    if (sway := _sway(fitted)) > MOST_SWAY:
        # As with a controller that integrates: no one term helps, but whole pasts together do.
        ranges = spans(min(REACH, len(fitted.errors) // ROWS_A_LAG))
        given = [term for term in fitted.terms if term.channel != k]
        whole = [Term(source, *span) for source in fitted.contributions for span in ranges]
        wider = fit(list(dict.fromkeys([*given, *whole])), whole_past=True)
        if wider and _sway(wider) < sway:
            fitted = wider
    return fitted._replace(sway=max(sway, VANE_SWAY * _turns(data, k)))


def _turns(data: Prepared, k: int) -> bool:
    """Whether it is an angle that goes right round."""
    return data.natures[k].kind == "angle" and data.natures[k].centre is None


def _sway(fit: Fitted) -> float:
    """How far the errors' mean moves beyond chance, in a channel that has parents."""
    if not fit.contributions:
        return 0.0
    errors = np.clip(fit.errors / fit.deviation, -3, 3)
    means = errors[len(errors) % SWAY_ROWS :].reshape(-1, SWAY_ROWS).mean(axis=1)
    by_chance = (1 + 2 * math.sqrt(2 / len(means))) / SWAY_ROWS
    return math.sqrt(max(float(np.var(means)) - by_chance, 0))


def least_scores(fit: Fitted) -> tuple[float, float]:
    """The smallest mean score that can be a fault: of the level, and of the noise or a link."""
    least = max(min(MISFIT / fit.deviation, MOST_MISFIT), SWAY_MARGIN * fit.sway)
    untried = UNTRIED_ROWS / len(fit.errors) * bool(fit.contributions)
    return max(least, DRIFT * fit.wanders, untried), least


def _fit(
    data: Prepared,
    past: Past,
    shared: Floats,
    k: int,
    sources: list[Term],
    training: Bools,
    *,
    whole_past: bool = False,
) -> Fitted | None:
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
    wanders = _turns(data, k) or _reversion(gram, design @ values, values, latest) < LEAST_REVERSION
    if wanders:  # Predict its change, from terms that a shift of its level leaves as they are.
        values = values - design[latest]
        design[latest + 1 :] -= design[latest]
        design[latest] = 0
        gram = design @ design.T
    # The map fitted a source's means beside the own ones, which they may only serve to cancel.
    reach = max([term.far for term in sources if term.near < term.far], default=0)
    reach = HISTORY if whole_past else reach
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
    return Fitted(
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


def score_table(fit: Fitted) -> tuple[Floats, float, tuple[float, float]]:
    """The errors at evenly spaced normal scores, the last score, and the growth of each tail."""
    errors, deviation = fit.errors, fit.deviation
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
