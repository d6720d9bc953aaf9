"""One fit of the map, from samples to links."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamgc.channels.kinds import held
from streamgc.channels.prepare import Prepared, prepare
from streamgc.links.constants import FACTOR_REACH, FEWEST_MAP_ROWS, ROWS_A_LAG
from streamgc.links.knowledge import Knowledge
from streamgc.links.mixing import NO_TURN, check_mixing
from streamgc.links.own_past import Target, as_target
from streamgc.links.parents import Parent, Rules, find_parents
from streamgc.links.pruning import Arrow, direct_pairs
from streamgc.links.result import DirectLink, Map, PossibleLink, SameSample
from streamgc.links.same_sample import find_together, unit_rows
from streamgc.links.screening import (
    distant_lags,
    furthest_lag,
    shortlists,
    source_price,
    source_spans,
)
from streamgc.links.shared import factors, shared_terms
from streamgc.links.terms import Curve, Past, Term, spans
from streamgc.stats.arrays import Bools, Floats

EXCERPT_ROWS = 1024
EXCERPT_VALUES = 2**16


@dataclass(frozen=True)
class MapFit:
    """A map, and the terms of each confirmed parent, also of those too weak to be shown.

    Terms and keys number the caller's channels. `curves` are each target's nonlinear terms, with
    knots in the channel's own units.
    """

    map: Map
    terms: dict[int, list[Term]] = field(default_factory=dict)
    curves: dict[int, list[Curve]] = field(default_factory=dict)


def fit_map(
    samples: np.ndarray,
    names: Sequence[str],
    *,
    rate: float | None,
    times: Floats | None,
    alpha: float,
    knowledge: Knowledge,
    before: Map | None = None,
    prepared: Prepared | None = None,
) -> MapFit:
    """`samples` is (rows, K), with a row of NaN in each gap.

    With the map from `before`, the fit is live: it asks which links hold now, and favours those
    that it has, so that they do not flicker. `prepared` spares preparing the samples again.
    """
    data = prepare(samples, rate) if prepared is None else prepared.copy()
    rows = min(EXCERPT_ROWS, max(EXCERPT_ROWS // 8, EXCERPT_VALUES // len(names)))
    with np.errstate(over="ignore"):
        excerpt = samples[-rows:].astype(np.float32)
    found = MapFit(Map(channels=tuple(names), rate=rate, samples=len(samples), excerpt=excerpt))
    if len(data.columns) >= 2 and len(data.rows) >= FEWEST_MAP_ROWS:
        shared = shared_terms(data, rate, clock_of(data, times, rate))
        found = _fit(found.map, data, shared, alpha, knowledge, before)
    words = [dict.fromkeys(notes or ["used as it is"]) for notes in data.notes]
    said = dict(zip(names, map("; ".join, words), strict=True))
    left_out = tuple(name for k, name in enumerate(names) if k not in set(data.columns))
    return replace(found, map=replace(found.map, prepared=said, left_out=left_out))


def clock_of(data: Prepared, times: Floats | None, rate: float | None) -> Floats | None:
    """Each prepared row's time. With only a rate, the first row is taken as midnight."""
    if times is not None and np.isfinite(times[data.rows]).mean() > 0.9:
        return held(times[data.rows])
    return data.rows / rate if rate else None


def _fit(
    blank: Map,
    data: Prepared,
    shared: Floats,
    alpha: float,
    knowledge: Knowledge,
    before: Map | None,
) -> MapFit:
    names = [blank.channels[column] for column in data.columns]
    place = {name: k for k, name in enumerate(names)}

    def places(pairs: Sequence[DirectLink | SameSample]) -> set[Arrow]:
        known = [pair for pair in pairs if pair.source in place and pair.target in place]
        return {(place[pair.source], place[pair.target]) for pair in known}

    old_links, old_pairs = (
        (places(before.links), places(before.same_sample)) if before else (set(), set())
    )
    possible, wanted = knowledge.possible(names), knowledge.explained(names)
    parents, errors, own_errors, has_factor = _parents(
        data, shared, possible, alpha, old_links, live=before is not None
    )
    together = find_together(
        errors, own_errors, alpha=alpha, has_factor=has_factor, held=old_pairs | old_links
    )
    direct = direct_pairs(parents, together, [n.interval for n in data.natures], old_links)
    direct, doubted, _ = check_mixing(
        data,
        shared,
        parents,
        direct,
        own_errors,
        rate=blank.rate,
        alpha=alpha,
        held=old_links,
        before=before,
    )
    links, unsure = [], []
    for i, j in [*direct, *doubted]:
        if wanted[j]:
            sign, lag, response = parents[i, j].shape
            delay = lag / blank.rate if blank.rate else None
            strength = parents[i, j].strength
            link = DirectLink(names[i], names[j], strength, sign, lag, delay, response)
            if (i, j) in doubted:
                unsure.append(PossibleLink.of(link, NO_TURN))
            else:
                links.append(link)
    pairs = []
    for i, j in np.argwhere(np.triu(together.pairs)).tolist():
        if (together.lean[i, j] < 0 and possible[j, i]) or not possible[i, j]:
            i, j = j, i
        if possible[i, j] and wanted[j] and {(i, j), (j, i)}.isdisjoint(direct):
            pairs.append(SameSample(names[i], names[j], float(together.partial[i, j])))
    terms: dict[int, list[Term]] = {}
    for (i, j), parent in parents.items():
        own = [term._replace(channel=data.columns[i]) for term in parent.terms]
        terms.setdefault(data.columns[j], []).extend(own)
    links.sort(key=lambda link: -link.strength)
    unsure.sort(key=lambda link: -link.strength)
    pairs.sort(key=lambda pair: -abs(pair.correlation))
    return MapFit(replace(blank, links=links, same_sample=pairs, possible=unsure), terms)


def _parents(
    data: Prepared, shared: Floats, possible: Bools, alpha: float, old: set[Arrow], *, live: bool
) -> tuple[dict[Arrow, Parent], Floats, Floats, bool]:
    """The confirmed parents; the errors with and without them; whether a factor is shared."""
    channels, rows = data.values.shape
    # A lag is of no use unless most rows lie that far inside their stretch.
    reach = min(rows // ROWS_A_LAG, int(np.median(np.arange(rows) - data.starts)))
    past = Past(data.values, data.starts)
    targets: list[Target] = [
        target for k in range(channels) if (target := as_target(data, past, shared, k, reach))
    ]
    errors = np.zeros((channels, rows))
    for target in targets:
        errors[target.channel, target.rows] = target.errors
    hidden = factors(data, errors)
    if len(hidden):
        past = Past(np.concatenate([data.values, hidden]), data.starts)
    factor_terms = [Term(channels + k, *s) for k in range(len(hidden)) for s in spans(FACTOR_REACH)]
    own_errors = unit_rows(errors)
    ranges = source_spans(channels, reach)
    distant = distant_lags(own_errors, data.rows, possible)
    terms = [Term(k, *span) for k in range(channels) for span in ranges]
    terms += sorted({term for own in distant.values() for term in own})
    likely = shortlists(past, shared, targets, [*terms, *factor_terms], possible)
    pairs = max(1, int(possible[:, [target.channel for target in targets]].sum()))
    rules = Rules(
        source_price(len(terms)),
        alpha / pairs,
        len(ranges),
        furthest_lag(channels, rows),
        live,
        set(np.flatnonzero(data.switches).tolist()),
    )
    parents: dict[Arrow, Parent] = {}
    for target in targets:
        j = target.channel
        kept = [i for i, to in sorted(old) if to == j and possible[i, j]]
        offered = {
            i: [Term(i, *span) for span in ranges]
            + [t for t in distant.get(j, []) if t.channel == i]
            for i in [*likely[j], *kept]
        }
        if offered or factor_terms:
            found, left = find_parents(target, past, shared, factor_terms, offered, kept, rules)
            parents |= {(i, j): parent for i, parent in found.items()}
            errors[j, target.rows] = left
    return parents, unit_rows(errors), own_errors, bool(len(hidden))
