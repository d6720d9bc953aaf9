"""One target's parents: chosen exactly among its shortlisted sources, and then confirmed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from streamgc.links import evidence
from streamgc.links.constants import HELD_PRICE, HELD_RELIEF, LEAST_SCORE, MOST_SOURCES, SINGLE_LAGS
from streamgc.links.own_past import Target, at_rows
from streamgc.links.regression import choose, clipped
from streamgc.links.response import Shape, shape_of
from streamgc.links.terms import Past, Term
from streamgc.stats.arrays import Floats
from streamgc.stats.ridged import solve


@dataclass(frozen=True)
class Rules:
    """What a source must show.

    Attributes:
        level: the chance of a false link that each pair may have.
        spans, furthest: how many ranges of lags, and how many distant lags, were on offer.
        live: the link must hold now, and need not have held throughout.
    """

    price: float
    level: float
    spans: int
    furthest: int
    live: bool
    switches: Collection[int]


@dataclass(frozen=True)
class Parent:
    """`strength` is at the scale that suits the target, and `one_step` at the scale of a report."""

    terms: list[Term]
    strength: float
    one_step: float
    shape: Shape


def find_parents(
    target: Target,
    past: Past,
    shared: Floats,
    factors: list[Term],
    offered: Mapping[int, list[Term]],
    held: Collection[int],
    rules: Rules,
) -> tuple[dict[int, Parent], Floats]:
    """The parents by channel, and the errors that they leave."""
    terms = [*factors, *target.terms, *(term for own in offered.values() for term in own)]
    design = at_rows(past.matrix(terms, shared), target.rows)
    design *= target.weights
    gram = design @ design.T
    given = list(range(len(shared) + len(factors) + len(target.terms)))
    term_at = dict(enumerate(terms, len(shared)))
    sources = np.array(
        [-1] * len(given) + [term.channel for term in terms[len(given) - len(shared) :]]
    )
    prices = np.where(np.isin(sources, list(held)), HELD_PRICE, 1) * rules.price
    prices[given] = np.inf

    def chosen_for(values: Floats) -> list[int]:
        # Taking the own past out first keeps the sums precise where it explains nearly all.
        own = design[: len(given)]
        left = values - solve(gram[: len(given), : len(given)], own @ values) @ own
        return choose(
            gram,
            design @ left,
            float(left @ left),
            len(left),
            given=given,
            sources=sources,
            prices=prices,
            most_sources=MOST_SOURCES,
        )

    values = target.clipped
    if (chosen := chosen_for(values)) and not target.is_switch:
        # An error that was large for the own past may be just what a parent predicts.
        model = given + chosen
        values, _ = clipped(design[model], target.values, gram[np.ix_(model, model)])
        chosen = chosen_for(values)
    products = design @ values

    used = given + chosen
    kept = design[used]

    def fit(model: list[int]) -> Floats:
        weights = np.zeros(len(gram))
        weights[model] = solve(gram[np.ix_(model, model)], products[model])
        return weights

    while True:
        weights, candidates = fit(given + chosen), list(dict.fromkeys(sources[chosen].tolist()))
        lesser = [fit(given + [t for t in chosen if sources[t] != s]) for s in candidates]
        errors, *withouts = values - np.array([weights, *lesser])[:, used] @ kept
        margins, stretches = {}, {}
        for source, without in zip(candidates, withouts, strict=True):
            own, contribution = (
                [term_at[t] for t in chosen if sources[t] == source],
                without - errors,
            )
            bar = _bar(own, rules) + evidence.drift_allowance(contribution, target.scale)
            margins[source], first = _margin(
                contribution, without, bar, source in held, source in rules.switches, rules.live
            )
            stretches[source] = contribution[first:], without[first:]
        if not margins or margins[weakest := min(margins, key=margins.__getitem__)] >= 1:
            break
        chosen = [t for t in chosen if sources[t] != weakest]

    parents = {}
    for source, stretch in stretches.items():
        mine = {term_at[t]: weights[t] for t in chosen if sources[t] == source}
        others = given + [t for t in chosen if sources[t] != source]
        own_past = dict(zip(target.terms, weights[given[-len(target.terms) :]], strict=True))
        shape = shape_of(mine, own_past, target, past, design, gram, others, values)
        strengths = evidence.strength(*stretch, target.scale), evidence.strength(*stretch)
        parents[source] = Parent(list(mine), *strengths, shape)
    return parents, errors


def _bar(terms: list[Term], rules: Rules) -> float:
    distant = terms[0].near == terms[0].far > SINGLE_LAGS
    return evidence.bar(rules.level, rules.furthest if distant else rules.spans, len(terms))


def _margin(
    contribution: Floats, errors: Floats, bar: float, held: bool, stepwise: bool, live: bool
) -> tuple[float, int]:
    """The score over its bar, and the first of the rows that gave it."""
    if not live:
        return evidence.weigh(contribution, errors, stepwise).score / bar, 0
    score, first = evidence.judge_lately(contribution, errors, bar, held=held, stepwise=stepwise)
    return score / (max(LEAST_SCORE, bar - HELD_RELIEF) if held else bar), first
