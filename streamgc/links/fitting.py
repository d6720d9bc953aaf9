"""One fit of the map, from samples to links."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamgc.channels.kinds import held
from streamgc.channels.prepare import Prepared, prepare
from streamgc.links.constants import FEWEST_MAP_ROWS, MOST_STRENGTH
from streamgc.links.knowledge import Knowledge
from streamgc.links.lagged import Lagged, find_lagged
from streamgc.links.mixing import NO_TURN, check_mixing, plainly_mixed
from streamgc.links.naming import Naming
from streamgc.links.pruning import Pruning
from streamgc.links.result import DirectLink, Map, PossibleLink, SameSample
from streamgc.links.same_sample import find_together
from streamgc.links.shared import shared_terms
from streamgc.links.structure import by_lean, find_structure
from streamgc.links.terms import Arrow, Curve, Term
from streamgc.stats.arrays import Floats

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
    blank = Map(channels=tuple(names), rate=rate, samples=len(samples), excerpt=excerpt)
    found = MapFit(replace(blank, faintest=MOST_STRENGTH))
    if len(data.columns) >= 2 and len(data.rows) >= FEWEST_MAP_ROWS:
        shared = shared_terms(data, rate, clock_of(data, times, rate))
        found = _fit(blank, data, shared, alpha, knowledge, before)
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
    allowed, wanted = knowledge.possible(names), knowledge.explained(names)
    lagged = find_lagged(data, shared, allowed, alpha, old_links, live=before is not None)
    old = old_pairs | old_links
    together = find_together(
        lagged.errors, lagged.own_errors, alpha=alpha, has_factor=lagged.has_factor, held=old
    )
    if plainly_mixed(lagged.own_errors, blank.rate, before):
        structure = by_lean(together, allowed)
    else:
        structure = find_structure(lagged, together, allowed, old)
    evidence = together, structure, [nature.interval for nature in data.natures], old_links
    direct, doubted, mixed = check_mixing(
        data,
        shared,
        lagged.parents,
        Pruning(lagged.parents, *evidence).standing(),
        lagged.own_errors,
        rate=blank.rate,
        alpha=alpha,
        held=old_links,
        before=before,
    )
    linked = {frozenset(arrow) for arrow in direct}
    naming = Naming(data, names, blank.rate)
    links = [naming.link(i, j, lagged.parents[i, j]) for i, j in direct if wanted[j]]
    pairs = [
        SameSample(names[i], names[j], float(together.partial[i, j]), 0.5 if mixed else confidence)
        for (i, j), confidence in structure.arrows.items()
        if wanted[j] and {i, j} not in linked
    ]
    paired = together.pairs.sum(axis=1)  # Among those, weak links are mostly leaks.
    possible = [
        naming.possible(i, j, lagged.doubtful[i, j], lagged.steps.get(i))
        for i, j in Pruning(lagged.parents | lagged.doubtful, *evidence).standing()
        if (i, j) in lagged.doubtful and wanted[j] and not (mixed or (paired[i] and paired[j]))
    ]
    possible += [
        PossibleLink.of(naming.link(i, j, lagged.parents[i, j]), NO_TURN)
        for i, j in doubted
        if wanted[j]
    ]
    found = replace(
        blank,
        links=sorted(links, key=lambda link: -link.strength),
        same_sample=sorted(pairs, key=lambda pair: -abs(pair.correlation)),
        possible=sorted(possible, key=lambda link: -link.strength),
        faintest=lagged.faintest,
    )
    return MapFit(found, *_terms(lagged, naming, data.columns))


def _terms(
    lagged: Lagged, naming: Naming, columns: Sequence[int]
) -> tuple[dict[int, list[Term]], dict[int, list[Curve]]]:
    terms: dict[int, list[Term]] = {}
    curves: dict[int, list[Curve]] = {}
    used = [(j, term) for (_, j), parent in lagged.parents.items() for term in parent.terms]
    used += [(j, curve) for j, own in lagged.own_curves.items() for curve in own]
    for j, term in dict.fromkeys(used):
        if isinstance(term, Term):
            terms.setdefault(columns[j], []).append(term._replace(channel=columns[term.channel]))
        else:
            curves.setdefault(columns[j], []).append(naming.curve(term))
    return terms, curves
