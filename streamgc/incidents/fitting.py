"""Fits each channel's model: on its own past and its parents, and then on its neighbours too.

Neighbours are the channels whose errors go with its own within one row.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamgc.channels.kinds import Nature, overdue
from streamgc.channels.prepare import Prepared
from streamgc.channels.reports import TURNING, mode_of
from streamgc.channels.strays import stray_limit
from streamgc.incidents import constants
from streamgc.incidents.model import ChannelModel, Predictor, Weighted
from streamgc.links.constants import FEWEST_SWITCHINGS, SINGLE_LAGS, SPARE_ROWS
from streamgc.links.own_past import at_rows
from streamgc.links.regression import clipped, robust_deviation
from streamgc.links.terms import Curve, Past, Term, own_terms
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.medians import quantile
from streamgc.stats.ridged import solve

Parents = Mapping[int, Sequence[Term | Curve]]
"""Each target's terms. Both number the caller's channels."""

_SHORTLIST = 12


@dataclass(frozen=True)
class _Rows:
    """The prepared channels. `usable` is where each may be learnt from."""

    names: list[str]
    natures: list[Nature]
    past: Past
    reports: Bools
    usable: Bools
    mean: Floats
    scale: Floats

    def design(self, terms: Sequence[Term | Curve], rows: Ints) -> Floats:
        """A constant, then the terms, standardised."""
        standard = [
            t._replace(knot=(t.knot - self.mean[t.channel]) / self.scale[t.channel])
            if isinstance(t, Curve)
            else t
            for t in terms
        ]
        span, ones = slice(int(rows[0]), int(rows[-1]) + 1), np.ones((1, len(self.past)))
        return at_rows(self.past.matrix(standard, ones, span), rows - span.start)

    def weighted(self, term: Term | Curve, weight: float) -> Weighted:
        """A standardised term's weight, for the term in its channels' own units."""
        k = term.channel
        name, weight, mean = self.names[k], float(weight / self.scale[k]), float(self.mean[k])
        if isinstance(term, Term):
            return Weighted(weight, name, term.near, term.far, mean)
        if (j := term.other) < 0:
            return Weighted(weight, name, term.lag, term.lag, float(term.knot), hinge=True)
        other = self.names[j], term.other_lag, float(self.mean[j])
        return Weighted(
            weight / float(self.scale[j]), name, term.lag, term.lag, mean, False, *other
        )


def fit_models(
    data: Prepared,
    names: Sequence[str],
    taught: Bools,
    parents: Parents,
    earlier: Parents,
    *,
    with_neighbours: bool,
) -> dict[str, ChannelModel]:
    """A model of each channel in `data`.

    Args:
        taught: (caller's channels, caller's rows), where a channel may be learnt from.
        parents, earlier: the terms of the map, and of the last models.
    """
    known = _rows_of(data, names, taught)
    place = {column: k for k, column in enumerate(data.columns)}
    errors, fitted = np.zeros(known.usable.shape), []
    for k, column in enumerate(data.columns):
        mapped, former = (_placed(t.get(column, ()), place, known, k) for t in (parents, earlier))
        own = own_terms(k, known.natures[k].interval, SINGLE_LAGS)
        terms = [*_within_history(own, known, k), *mapped]
        given = {term.channel for term in terms}
        predictor, terms, errors[k] = _fit(
            known, k, terms, [t for t in former if t.channel not in given]
        )
        fitted.append((predictor, terms))
    near = _neighbours(errors) if with_neighbours else {}
    models = {}
    for k, (predictor, terms) in enumerate(fitted):
        predictors = [predictor]
        if predictor.terms and near.get(k):
            now = [Term(j, lag, lag) for j in near[k] for lag in (0, 1)]
            predictors.append(_fit(known, k, list(dict.fromkeys([*terms, *now])), [])[0])
        every = np.diff(known.past.values[k]) * known.scale[k]
        steps = every[known.usable[k, 1:]]
        nature = known.natures[k]
        models[known.names[k]] = ChannelModel(
            nature,
            float(known.mean[k]),
            float(known.scale[k]),
            _least(steps) or _least(every),
            math.inf if nature.kind == "switch" else stray_limit(steps),
            (predictor, *(wider for wider in predictors[1:] if wider.terms)),
        )
    return models


def _least(steps: Floats) -> float:
    return float(np.abs(steps[steps != 0]).min()) if steps.any() else 0.0


def still_model(nature: Nature, level: float) -> ChannelModel:
    """For a channel that nothing predicts: a constant, or a clock."""
    scale = max(abs(level), 1.0)
    least = constants.LEVEL_SHARE * abs(level) or 1e-9
    return ChannelModel(nature, level, scale, 0.0, math.inf, (Predictor(level, least, least),))


def _rows_of(data: Prepared, names: Sequence[str], taught: Bools) -> _Rows:
    values, mean = data.values.copy(), data.mean.copy()
    for k, nature in enumerate(data.natures):
        if mode_of(nature) == TURNING:
            turned = np.diff(values[k], prepend=values[k, 0])
            # A slow sensor's turn is held until its next report.
            latest = np.maximum.accumulate(data.reports[k] * np.arange(len(turned)))
            values[k], mean[k] = turned[latest] if nature.interval > 1 else turned, 0
        elif nature.centre is not None:
            mean[k] += nature.centre
    usable = taught[data.columns][:, data.rows] & data.known
    kept = [names[column] for column in data.columns]
    past = Past(values, data.starts)
    return _Rows(kept, data.natures, past, data.reports, usable, mean, data.scale)


def _placed(
    terms: Sequence[Term | Curve], place: Mapping[int, int], known: _Rows, k: int
) -> list[Term | Curve]:
    """The terms whose channels are all there, numbered as the prepared ones."""
    found: list[Term | Curve] = []
    for term in terms:
        if term.channel in place and (isinstance(term, Term) or term.other < 0):
            found.append(term._replace(channel=place[term.channel]))
        elif isinstance(term, Curve) and term.channel in place and term.other in place:
            found.append(term._replace(channel=place[term.channel], other=place[term.other]))
    return _within_history(found, known, k)


def _within_history(terms: Sequence[Term | Curve], known: _Rows, k: int) -> list[Term | Curve]:
    room = constants.HISTORY - 2 - overdue(known.natures[k].interval)
    return [t for t in terms if (t.far if isinstance(t, Term) else max(t.lag, t.other_lag)) < room]


def _fit(
    known: _Rows, k: int, terms: list[Term | Curve], doubtful: list[Term | Curve]
) -> tuple[Predictor, list[Term | Curve], Floats]:
    """The predictor, its terms, and its errors. `doubtful` sources stay if they still help."""
    terms, usable = [*terms, *doubtful], known.reports[k] & known.usable[k]
    for source in {term.channel for term in terms}:
        usable = usable & known.usable[source]
    rows, errors = np.flatnonzero(usable)[-constants.MOST_REPORTS :], np.zeros(len(usable))
    mean, scale, values = float(known.mean[k]), float(known.scale[k]), known.past.values[k, rows]
    if not terms or len(rows) < max(constants.FEWEST_REPORTS, len(terms) + SPARE_ROWS):
        own = [term for term in terms if term.channel == k]
        if len(own) < len(terms):  # A parent has been missing for too long.
            return _fit(known, k, own, [])
        return Predictor(mean, scale, 2 * scale), [], errors
    design = known.design(terms, rows)
    gram, products = design @ design.T, design @ values
    kept = np.ones(len(gram), dtype=bool)
    sources = np.array([-1, *(term.channel for term in terms)])

    def unexplained(used: Bools) -> float:
        explained = products[used] @ solve(gram[np.ix_(used, used)], products[used])
        return float(values @ values - explained)

    for source in sorted({term.channel for term in doubtful}):
        without = kept & (sources != source)
        if unexplained(kept) > (1 - constants.KEPT_GAIN) * unexplained(without):
            kept = without
    terms = [term for term, used in zip(terms, kept[1:], strict=True) if used]
    design, gram, sources = design[kept], gram[np.ix_(kept, kept)], sources[kept]
    weights = solve(gram, design @ clipped(design, values, gram)[0])
    errors[rows] = left = values - weights @ design
    if np.count_nonzero(np.diff(values)) < FEWEST_SWITCHINGS:  # It may still be a neighbour.
        return Predictor(mean, scale, 2 * scale), [], errors
    parts = {
        j: weights[sources == j] @ design[sources == j] * scale for j in set(sources[1:]) - {k}
    }
    deviation = robust_deviation(left) * scale
    predictor = Predictor(
        mean + float(weights[0]) * scale,
        deviation,
        max(quantile(np.abs(left), constants.LARGE_ERROR) * scale, 2 * deviation),
        tuple(known.weighted(t, w * scale) for t, w in zip(terms, weights[1:], strict=True)),
    )
    usual = {
        known.names[j]: (float(x.mean()), float(x.std()) + 1e-300) for j, x in sorted(parts.items())
    }
    return replace(predictor, sources=usual), terms, errors


def _neighbours(errors: Floats) -> dict[int, list[int]]:
    """For each of (K, rows) errors, the few others that explain most of it in the same row."""
    products, rows = errors @ errors.T, np.count_nonzero(errors, axis=1)
    sizes = np.sqrt(products.diagonal()) + 1e-300
    correlation, found = products / sizes / sizes[:, None], {}
    for k in np.flatnonzero(rows).tolist():
        least = max(constants.NEIGHBOUR_GAIN, constants.NEIGHBOUR_ROWS / rows[k])
        others = [
            j for j in np.argsort(-np.abs(correlation[k]))[: _SHORTLIST + 1].tolist() if j != k
        ]
        left = correlation[np.ix_([k, *others], [k, *others])]
        chosen: list[int] = []
        while others and len(chosen) < constants.NEIGHBOURS:
            gains = (
                left[0, 1:] ** 2 / (np.abs(left.diagonal()[1:]) + 1e-6) / (abs(left[0, 0]) + 1e-6)
            )
            if gains[best := int(gains.argmax())] < least:
                break
            chosen.append(others[best])
            left = left - np.outer(left[best + 1], left[best + 1]) / left[best + 1, best + 1]
        found[k] = chosen
    return found
