"""The lagged parents of every channel."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from streamgc.channels.prepare import Prepared
from streamgc.links import evidence
from streamgc.links.bends import Bends
from streamgc.links.constants import (
    FACTOR_REACH,
    LEAST_STRENGTH,
    MOST_STEP_UP,
    MOST_STRENGTH,
    NEARLY,
    ROWS_A_LAG,
)
from streamgc.links.own_past import Target, as_target
from streamgc.links.parents import Parent, Search, find_parents
from streamgc.links.same_sample import unit_rows
from streamgc.links.screening import (
    distant_lags,
    furthest_lag,
    shortlists,
    source_price,
    source_spans,
    step_counts,
)
from streamgc.links.shared import factors
from streamgc.links.terms import Arrow, Curve, Past, Term, spans
from streamgc.stats.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Lagged:
    """Channels are numbered as in `Prepared`.

    Attributes:
        parents, doubtful: those that are confirmed, and those that more data might confirm.
        errors, own_errors: (K, rows) with unit norms, with the parents and without.
        steps: how often each channel that moves in steps did so.
        faintest: the strength from which a link into the usual target is confirmed.
    """

    past: Past
    targets: dict[int, Target]
    parents: dict[Arrow, Parent]
    doubtful: dict[Arrow, Parent]
    own_curves: dict[int, list[Curve]]
    errors: Floats
    own_errors: Floats
    has_factor: bool
    steps: dict[int, int]
    faintest: float


def find_lagged(
    data: Prepared,
    shared: Floats,
    allowed: Bools,
    alpha: float,
    held: Collection[Arrow],
    *,
    live: bool,
) -> Lagged:
    channels, rows = data.values.shape
    # A lag is of no use unless most rows lie that far inside their stretch.
    reach = min(rows // ROWS_A_LAG, int(np.median(np.arange(rows) - data.starts)))
    past = Past(data.values, data.starts)
    targets = {k: t for k in range(channels) if (t := as_target(data, past, shared, k, reach))}
    errors = np.zeros((channels, rows))
    for j, target in targets.items():
        errors[j, target.rows] = target.errors
    if len(hidden := factors(data, errors)):
        past = Past(np.concatenate([data.values, hidden]), data.starts)
    factor_terms = [Term(channels + k, *s) for k in range(len(hidden)) for s in spans(FACTOR_REACH)]
    own_errors = unit_rows(errors)
    ranges = source_spans(channels, reach)
    distant = distant_lags(own_errors, data.rows, allowed)
    terms = [Term(k, *span) for k in range(channels) for span in ranges]
    terms += sorted({term for own in distant.values() for term in own})
    likely = shortlists(past, shared, list(targets.values()), [*terms, *factor_terms], allowed)
    level, steps = alpha / max(1, int(allowed[:, list(targets)].sum())), step_counts(data)
    search = Search(
        past=past,
        shared=shared,
        factors=factor_terms,
        bends=Bends(past, channels),
        allowed=allowed,
        steps=steps,
        price=source_price(len(terms)),
        level=level,
        lenient=level * MOST_STEP_UP,
        spans=len(ranges),
        furthest=furthest_lag(channels, rows),
        live=live,
    )
    tried: dict[Arrow, Parent] = {}
    own_curves = {}
    for j, target in targets.items():
        kept = [i for i in range(channels) if (i, j) in held and allowed[i, j]]
        sources = [*likely[j], *kept]
        offered = [Term(i, *span) for i in sources for span in ranges]
        offered += [term for term in distant.get(j, []) if term.channel in sources]
        found, own_curves[j], errors[j, target.rows] = find_parents(target, offered, kept, search)
        tried |= {(i, j): parent for i, parent in found.items()}
    level = evidence.stepped_up(np.array([parent.chance for parent in tried.values()]), level)
    close = {arrow: p for arrow, p in tried.items() if p.chance <= NEARLY * level or p.few_events}
    faintest = MOST_STRENGTH
    if reports := sorted(len(target.rows) for target in targets.values()):
        needed = evidence.bar(level, len(ranges), 1) ** 2 / reports[len(reports) // 2]
        faintest = max(LEAST_STRENGTH, -math.log1p(-min(needed, 0.99)))
    return Lagged(
        past=past,
        targets=targets,
        parents={arrow: parent for arrow, parent in close.items() if parent.chance <= level},
        doubtful={arrow: parent for arrow, parent in close.items() if parent.chance > level},
        own_curves=own_curves,
        errors=unit_rows(errors),
        own_errors=own_errors,
        has_factor=bool(len(hidden)),
        steps=steps,
        faintest=faintest,
    )
