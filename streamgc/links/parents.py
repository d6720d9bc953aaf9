"""One target's parents: chosen exactly among its shortlisted sources, and then confirmed."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamgc.links import evidence
from streamgc.links.bends import Bends
from streamgc.links.constants import (
    BEND_ROUNDS,
    CLEAR_MARGIN,
    CURVES_OF_ALPHA,
    FEW_STEPS,
    FEWEST_SWITCHINGS,
    FIRM_SCORE,
    HELD_BONUS,
    HELD_RELIEF,
    LEAST_STRENGTH,
    PLAIN_ANSWER,
    SINGLE_LAGS,
    WITHOUT_BEST,
)
from streamgc.links.model import Chosen, TermChoice
from streamgc.links.own_past import Target
from streamgc.links.response import Response, response_of
from streamgc.links.screening import source_price
from streamgc.links.terms import Curve, Past, Term
from streamgc.stats.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Search:
    """What the searches for all targets' parents share.

    Attributes:
        allowed: (K, K) `[source, target]`.
        steps: the channels that move in steps, and how often they did.
        level: the chance of a false link that each pair may have; `lenient`, at most.
        spans, furthest: how many ranges of lags, and how many distant lags, were on offer.
        live: the link must hold now, and need not have held throughout.
    """

    past: Past
    shared: Floats
    factors: list[Term]
    bends: Bends
    allowed: Bools
    steps: Mapping[int, int]
    price: float
    level: float
    lenient: float
    spans: int
    furthest: int
    live: bool


@dataclass(frozen=True)
class Parent:
    """A source that is confirmed, or that came close.

    Attributes:
        strength, one_step: at the scale that suits the target, and at the scale of a report.
        margin: its score over its bar.
        chance: the lowest level at which it is confirmed.
        few_events: the answer is plain, but was seen only once or a few times.
    """

    terms: list[Term | Curve]
    strength: float
    one_step: float
    response: Response
    margin: float
    chance: float
    few_events: bool


class Found(NamedTuple):
    """`errors` are those that the confirmed parents and the target's `own_curves` leave."""

    parents: dict[int, Parent]
    own_curves: list[Curve]
    errors: Floats


class _Verdict(NamedTuple):
    """`first` is the first of the rows that gave it."""

    margin: float
    chance: float
    first: int
    bar: float


def find_parents(
    target: Target, offered: Sequence[Term], held: Collection[int], search: Search
) -> Found:
    """The weakest source goes, until all that are left are confirmed."""
    if (choice := _choose(target, offered, held, search)) is None:
        return Found({}, [], target.errors)
    sources = list(dict.fromkeys(k for term in choice.terms for k in term.channels))
    parents: dict[int, Parent] = {}
    gone: list[int] = []
    verdicts: dict[int, _Verdict] = {}
    judged: dict[int, list[Term | Curve]] = {}
    while True:
        weights = choice.weights(gone)
        used = [term for term, weight in zip(choice.terms, weights, strict=True) if weight]
        terms = {k: [term for term in used if k in term.channels] for k in sources}
        left = [k for k in sources if terms[k] and k != target.channel]
        errors, *rest = choice.errors(
            np.array([weights, *(choice.weights([*gone, k]) for k in left)])
        )
        withouts = dict(zip(left, rest, strict=True))
        for k, without in withouts.items():
            # The loss of a weak rival leaves a clear verdict as it is.
            if k not in verdicts or verdicts[k].margin < CLEAR_MARGIN or terms[k] != judged[k]:
                rows = without - errors, without
                verdicts[k] = _judge(choice, [*gone, k], terms[k], *rows, k in held, search)
        judged = terms
        weakest = min(left, key=lambda k: verdicts[k].margin, default=-1)
        done = not left or verdicts[weakest].chance <= search.level
        for k in left if done else [weakest]:
            if parent := _parent(
                choice, k, terms[k], gone, errors, withouts[k], verdicts[k], search
            ):
                parents[k] = parent
        if done:
            own = [t for t in used if isinstance(t, Curve) and set(t.channels) == {target.channel}]
            return Found(parents, own, errors)
        gone.append(weakest)


def _choose(
    target: Target, offered: Sequence[Term], held: Collection[int], search: Search
) -> Chosen | None:
    """The linear terms; and then again with curves, for as long as its errors ask for more."""
    allowed = search.allowed[:, target.channel].copy()
    # A few levels show no curve.
    allowed[[k for k, steps in search.steps.items() if steps < FEWEST_SWITCHINGS]] = False
    curve_price = source_price(len(allowed) * search.bends.count)
    if first := not (offered or search.factors):
        terms = search.bends.offer(target, target.errors, [], allowed)
    else:
        terms = list(offered)
    if first and not terms:
        return None
    model = TermChoice(target, search.past, search.shared, search.factors)
    if model.offer(terms):
        model.choose(search.price, curve_price, held)
    choice = Chosen(model)
    for _ in range(BEND_ROUNDS - first):
        errors, before = choice.errors(choice.weights()), set(choice.terms)
        if not model.offer(search.bends.offer(target, errors, choice.terms, allowed)):
            break
        model.choose(search.price, curve_price, held)
        choice = Chosen(model)
        if not any(isinstance(term, Curve) for term in set(choice.terms) - before):
            break
    return choice


def _judge(
    choice: Chosen,
    without: list[int],
    terms: list[Term | Curve],
    contribution: Floats,
    errors: Floats,
    held: bool,
    search: Search,
) -> _Verdict:
    """The last of the channels that `errors` are `without`."""
    curved = any(isinstance(term, Curve) for term in terms)
    stepwise = search.steps.get(without[-1], 0) > 1 and not curved  # One step may be chance.
    if curved or isinstance(main := terms[0], Curve):
        offered, share = search.bends.count, CURVES_OF_ALPHA
    else:
        distant = main.near == main.far > SINGLE_LAGS
        offered, share = search.furthest if distant else search.spans, 1 - CURVES_OF_ALPHA
    allowance = evidence.drift_allowance(contribution, choice.model.target.scale)
    bar = evidence.bar(search.level * share, offered, len(terms)) + allowance
    if search.live:
        score, first = evidence.judge_lately(
            contribution, errors, bar, held=held, stepwise=stepwise
        )
    else:
        score, first = evidence.weigh(contribution, errors, stepwise).score, 0
    if stepwise and score >= FIRM_SCORE and (event := evidence.main_event(contribution, errors)):
        # One large error bends the whole fit, and the other rows then seem to agree with it.
        rest = choice.apart_from(event, np.array([contribution, errors]), without)
        score = min(score, evidence.plain_score(*rest) / WITHOUT_BEST)
    relief = HELD_RELIEF if held and score >= FIRM_SCORE else 0
    chance = evidence.chance(score + relief - allowance, offered, len(terms)) / share
    return _Verdict((score + relief) / bar, chance, first, bar)


def _parent(
    choice: Chosen,
    source: int,
    terms: list[Term | Curve],
    gone: list[int],
    errors: Floats,
    without: Floats,
    verdict: _Verdict,
    search: Search,
) -> Parent | None:
    """None if it is not worth a mention."""
    stretch = (without - errors)[verdict.first :], without[verdict.first :]
    one_step = evidence.strength(*stretch)
    if search.steps.get(source, math.inf) <= FEW_STEPS:
        few_events = one_step * len(stretch[0]) > verdict.bar**2
    else:
        plain = one_step > PLAIN_ANSWER and one_step * len(stretch[0]) > (2 * verdict.bar) ** 2
        few_events = plain and evidence.main_event(*stretch) is not None
    if verdict.chance > search.lenient and not few_events:
        return None
    strength = evidence.strength(*stretch, choice.model.target.scale)
    shown = strength * HELD_BONUS >= LEAST_STRENGTH
    response = response_of(choice, source, gone, without if shown else None)
    return Parent(terms, strength, one_step, response, verdict.margin, verdict.chance, few_events)
