"""What a source with nonlinear terms does to its target, over the values that it takes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamgc.links.constants import BEND_ROWS, BENT_SHARE
from streamgc.links.terms import Curve, Past, Term
from streamgc.stats.arrays import Floats

EFFECT_QUANTILES = np.linspace(0.01, 0.99, 33)
"""The quantiles of the source at which the effect is given."""
PARTNER_AT = (0.1, 0.9)


class Effect(NamedTuple):
    """What the source adds to each report while it stays at each of `values`, all standardised.

    Attributes:
        pushes: one row; or two, with the channel `partner` low and high. Each has a mean of 0.
    """

    values: Floats
    pushes: Floats
    partner: int | None


def effect_of(
    terms: Mapping[Term | Curve, float], source: int, past: Past
) -> tuple[dict[Term, float], Effect | None]:
    """The linear terms that come closest to these; and their effect, unless it is all but straight.

    An effect with no trend of its own takes that of the source's upper half, with its partner high.
    """
    sample = past.values[:, :: len(past) // BEND_ROWS + 1]
    x = np.quantile(sample[source], EFFECT_QUANTILES)
    products = {t: abs(w) for t, w in terms.items() if set(t.channels) != {source}}
    partner, levels = None, np.zeros(1)
    if products:
        [partner] = set(max(products, key=products.__getitem__).channels) - {source}
        levels = np.quantile(sample[partner], PARTNER_AT)
    parts: dict[Term, Floats] = {}
    for term, weight in terms.items():
        push = np.ones((len(levels), 1)) * x
        if isinstance(term, Curve):
            if term.other < 0:
                push = np.maximum(push - term.knot, 0)
            elif term.other == term.channel:
                push *= x
            else:
                push *= levels[:, None] * (partner in term.channels)
            lag = term.lag if term.channel == source else term.other_lag
            term = Term(source, lag, lag)
        parts[term] = parts.get(term, 0) + weight * (push - push.mean(axis=1, keepdims=True))
    pushes = np.sum(list(parts.values()), axis=0)
    trend = _slope(x, pushes.mean(axis=0)) ** 2 * x.var() / max(np.mean(pushes**2), 1e-300)
    if trend > 1 / 3:
        slopes = {term: _slope(x, part.mean(axis=0)) for term, part in parts.items()}
    else:
        upper = slice(len(x) // 2 if x[len(x) // 2] < x[-1] else 0, None)
        slopes = {term: _slope(x[upper], part[-1, upper]) for term, part in parts.items()}
    return slopes, Effect(x, pushes, partner) if trend < 1 - BENT_SHARE else None


def _slope(x: Floats, y: Floats) -> float:
    x = x - x.mean()
    return float(x @ y / max(x @ x, 1e-300))
