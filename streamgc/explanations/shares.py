"""How much of a target's change each channel's errors account for.

The models carry every error on to the channels that read it. One pass backwards through them gives
each error's weight in the change.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamgc.incidents.graph import Graph
from streamgc.incidents.model import Weighted
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.ridged import solve


def shares_of(
    scorer: Scorer, graph: Graph, target: str, order: Sequence[str], first: int, before: float
) -> dict[str, float]:
    """They add up to 1. `order` is the target and all upstream of it, from the likeliest origin.

    What neighbours' errors have in common counts for the one that comes first.
    """
    rows, earlier = scorer.rows(first), scorer.rows(0, first)
    errors, usual = (
        np.array([scorer.errors(scorer.place[name], at)[0] for name in order]).reshape(
            len(order), -1
        )
        for at in (rows, earlier)
    )
    weights = _weights(scorer, order, order.index(target), rows, np.isnan(errors), before)
    errors, usual = np.nan_to_num(errors), np.nan_to_num(usual)
    passed = np.eye(len(order))
    for k, name in enumerate(order):
        if above := [j for j in range(k) if order[j] in graph.neighbours[name]]:
            passed[k, above] = -solve(usual[above] @ usual[above].T, usual[above] @ usual[k])
    parts = np.sum((passed @ errors) * np.linalg.solve(passed.T, weights), axis=1)
    total = parts.sum()
    parts = parts / total if total > 0 else np.array([name == target for name in order], float)
    return {name: round(float(part), 3) for name, part in zip(order, parts, strict=True)}


def _weights(
    scorer: Scorer,
    names: Sequence[str],
    target: int,
    rows: Ints,
    unreported: np.ndarray,
    before: float,
) -> Floats:
    """(channels, rows): what each error adds to the target's change times that change."""
    place = {name: k for k, name in enumerate(names)}
    now = {name: float(scorer.values(scorer.place[name], rows).mean()) for name in names}
    terms = [
        (place[name], place[source], near, far, slope / (far - near + 1))
        for name in names
        for term in scorer.models[name].predictors[0].terms
        for source, near, far, slope in _slopes(scorer, term, now)
    ]
    reader, read, near, far = np.array([term[:4] for term in terms], int).reshape(-1, 4).T
    slopes, count = np.array([term[4] for term in terms]), len(rows)
    is_slow = np.array([scorer.models[name].nature.interval > 1 for name in names])
    weights, sums = np.zeros((len(names), count)), np.zeros((len(names), count + 1))
    change, held = scorer.values(scorer.place[names[target]], rows) - before, np.zeros(len(names))
    for t in reversed(range(count)):
        later = (
            sums[reader, np.minimum(t + near, count)] - sums[reader, np.minimum(t + far + 1, count)]
        )
        held += np.bincount(read, slopes * later, len(names))
        held[target] += change[t]
        # A slow sensor's report stands until the next.
        weights[:, t] = np.where(is_slow & unreported[:, t], 0, held)
        held -= weights[:, t]
        sums[:, t] = sums[:, t + 1] + weights[:, t]
    return weights


def _slopes(
    scorer: Scorer, term: Weighted, now: dict[str, float]
) -> Iterator[tuple[str, int, int, float]]:
    """A curve counts as the line from the channels' usual levels to those that they have now."""
    usual, value = scorer.models[term.channel].level, now[term.channel]
    if term.other is not None:
        middle = (usual + value) / 2 - term.centre
        other = (scorer.models[term.other].level + now[term.other]) / 2 - term.other_centre
        yield term.channel, term.near, term.far, term.weight * other
        yield term.other, term.other_lag, term.other_lag, term.weight * middle
    elif term.hinge and value != usual:
        rise = max(value - term.centre, 0) - max(usual - term.centre, 0)
        yield term.channel, term.near, term.far, term.weight * rise / (value - usual)
    else:
        yield term.channel, term.near, term.far, term.weight
