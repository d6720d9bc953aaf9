"""Directs the same-sample pairs all at once, and finds the lagged links that they explain.

The right order leaves each channel the simplest errors: an effect's errors are a mixture of its
causes', and so closer to normal (Shimizu et al. 2006); a curve is seldom as simple backwards (Hoyer
et al. 2009); a cause's past tells of its effect; and two causes of one effect are independent.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streamgc.links.constants import (
    HELD_BONUS,
    HELD_DIRECTION,
    LEAST_STRENGTH,
    LEFT_BY_CAUSES,
    ONE_WAY,
    ONE_WAY_MARGIN,
    ORDER_NOISE,
)
from streamgc.links.lagged import Lagged
from streamgc.links.ordering import directed
from streamgc.links.same_sample import Together
from streamgc.links.terms import Arrow
from streamgc.links.within import Sample, Within
from streamgc.stats.arrays import Bools

_FORBIDDEN = 1e9


class Structure(NamedTuple):
    """`arrows` gives each same-sample pair, cause first, the confidence of that direction."""

    arrows: dict[Arrow, float]
    explained: set[Arrow]


def find_structure(
    lagged: Lagged, together: Together, allowed: Bools, held: Collection[Arrow]
) -> Structure:
    """Directions that are `held` are favoured, so that they do not flicker."""
    # The search follows the evidence, never the order of the columns.
    edges = [
        (i, j) for i, j in np.argwhere(together.pairs & (allowed | allowed.T)).tolist() if i < j
    ]
    edges.sort(key=lambda edge: -abs(together.partial[edge]))
    if not edges:
        return Structure({}, set())
    nodes = sorted({k for edge in edges for k in edge}, key=lambda k: -together.lean[k].sum())
    sample = Sample(lagged.past, lagged.targets)
    fits = {k: Within(sample, lagged.targets[k]) for k in nodes}
    noise = ORDER_NOISE * math.sqrt(len(sample.rows))
    favour: dict[Arrow, float] = {}
    for edge in edges:
        _join(edge, fits, lagged)
    for i, j in [*edges, *(edge[::-1] for edge in edges)]:
        prior = ONE_WAY * _runs_one_way(i, j, lagged) + HELD_DIRECTION * ((i, j) in held)
        favour[i, j] = noise * prior if allowed[i, j] else -_FORBIDDEN
    margins = directed(edges, nodes, lambda k, causes: fits[k].cost(causes), favour)
    arrows = {
        arrow: float(ndtr(max(margin / noise - HELD_DIRECTION * (arrow in held), 0)))
        for arrow, margin in margins.items()
        if allowed[arrow]
    }
    arrows = _past_proxies(arrows, fits, allowed)
    causes = _by_target(arrows)
    explained: set[Arrow] = set()
    for j, sources in _by_target(lagged.parents).items():
        if j in causes:
            links = [(i, j) for i in sources if i not in causes[j]]
            for link in links:
                fits[j].add_terms(link, lagged.parents[link].terms)
            explained |= {
                k for k in links if _is_explained(k, links, causes[j], fits[j], k in held)
            }
    return Structure(arrows, explained)


def by_lean(together: Together, allowed: Bools) -> Structure:
    """For mixed channels, of which neither is the other's cause."""
    arrows = {}
    for i, j in np.argwhere(np.triu(together.pairs & (allowed | allowed.T))).tolist():
        backwards = (together.lean[i, j] < 0 and allowed[j, i]) or not allowed[i, j]
        arrows[(j, i) if backwards else (i, j)] = 0.5
    return Structure(arrows, set())


def _join(edge: Arrow, fits: Mapping[int, Within], lagged: Lagged) -> None:
    """Both directions may bend, or neither, so that the two compete on equal terms."""
    both = edge, edge[::-1]
    for i, j in both:
        fits[j].add_channel(i, parent.terms if (parent := lagged.parents.get((i, j))) else ())
    if not any(i in fits[j].curved for i, j in both):
        for i, j in both:
            fits[j].straighten(i)


def _runs_one_way(i: int, j: int, lagged: Lagged) -> bool:
    if (parent := lagged.parents.get((i, j))) is None or (j, i) in lagged.parents:
        return False
    return parent.margin > ONE_WAY_MARGIN and parent.one_step > LEAST_STRENGTH


def _by_target(arrows: Collection[Arrow]) -> dict[int, list[int]]:
    sources: dict[int, list[int]] = {}
    for i, j in arrows:
        sources.setdefault(j, []).append(i)
    return sources


def _past_proxies(
    arrows: Mapping[Arrow, float], fits: Mapping[int, Within], allowed: Bools
) -> dict[Arrow, float]:
    """Two effects of one curve follow each other more linearly than they follow their cause."""
    found, causes = dict(arrows), _by_target(arrows)
    for i, j in arrows:
        fit = fits[j]
        for k in causes.get(i, []):
            if not (allowed[k, j] and (k in fits[i].curved or k in fit.curved) and (i, j) in found):
                continue
            fit.add_channel(k)
            others = [other for other in causes[j] if other not in (i, k)]
            alone = fit.gain(i, others)
            if fit.gain(i, [*others, k]) < LEFT_BY_CAUSES * alone and fit.gain(k, others) > alone:
                found.setdefault((k, j), min(arrows[k, i], found[i, j]))
                del found[i, j]
    return found


def _is_explained(
    link: Arrow, links: list[Arrow], causes: list[int], fit: Within, held: bool
) -> bool:
    """The link only stood in for a cause within the sample, of which its source is a cause."""
    others = [other for other in links if other != link]
    left = fit.gain(link, [*others, *causes]) * (HELD_BONUS if held else 1)
    return left < LEFT_BY_CAUSES * fit.gain(link, others)
