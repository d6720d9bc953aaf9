"""A link's sign and main delay, read from the target's response to a pulse in the source."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamgc.links.effect import Effect, effect_of
from streamgc.links.model import Chosen
from streamgc.links.terms import Curve, Term, spans
from streamgc.stats.arrays import Floats

SHORTEST_RESPONSE = 16
PROBES = 12
"""Single lags tried in each of two rounds, to place a delay inside a mean."""
_LARGEST = 1e6
"""The response of an unstable fit stops here."""


class Response(NamedTuple):
    """`values` start at lag 1. Only a nonlinear link has an `effect`."""

    sign: int
    lag: int
    values: Floats
    effect: Effect | None


def response_of(choice: Chosen, source: int, gone: list[int], errors: Floats | None) -> Response:
    """In the fit without the channels that are `gone`.

    With the `errors` that are left without the source too, the delay is placed exactly.
    """
    weights, target = choice.weights(gone), choice.model.target
    mine = {
        term: weight
        for term, weight in zip(choice.terms, weights.tolist(), strict=True)
        if weight and source in term.channels
    }
    slopes, effect = {term: w for term, w in mine.items() if isinstance(term, Term)}, None
    if any(isinstance(term, Curve) for term in mine):
        slopes, effect = effect_of(mine, source, choice.model.past)
    interval = max(1, int(np.sort(waits := np.diff(target.rows[:64]))[len(waits) // 2]))
    reach = max(term.far for term in slopes)
    lags = max(SHORTEST_RESPONSE, 2 * reach)
    response = _response(slopes, choice.own_past(weights), lags, interval)
    # A wide range of lags counts by its energy, so that a slow effect can outweigh a quick one.
    ranges = {*spans(reach), *((term.near, term.far) for term in slopes)}
    sums = [
        response[near - 1 : far].sum() / math.sqrt(far - near + 1) for near, far in sorted(ranges)
    ]
    sign = 1 if max(sums, key=abs) > 0 else -1
    main = max(slopes, key=lambda term: sign * slopes[term])
    lag = main.near
    if main.near < main.far and errors is not None:
        lag = _best_lag(main, sign * errors, choice, [*gone, source])
    return Response(sign, lag, response, effect)


def _by_lag(terms: Mapping[Term, float], lags: int) -> Floats:
    weights = np.zeros(lags)
    for term, weight in terms.items():
        weights[term.near - 1 : term.far] += weight / (term.far - term.near + 1)
    return weights


def _response(
    source: Mapping[Term, float], own_past: Mapping[Term, float], lags: int, interval: int
) -> Floats:
    response, feedback = _by_lag(source, lags), _by_lag(own_past, lags)
    if interval > 1:  # A held channel's latest value is one report old, not one row.
        response = np.convolve(response, np.ones(interval) / interval)[:lags]
        feedback = np.concatenate([np.zeros(interval // 2), feedback])[:lags]
    backwards = feedback[::-1].copy()
    for lag in range(1, lags):
        value = response[lag] + backwards[-lag:].dot(response[:lag])
        response[lag] = min(max(value, -_LARGEST), _LARGEST)
    return response


def _best_lag(main: Term, errors: Floats, choice: Chosen, without: list[int]) -> int:
    """The single lag, in or near a mean, that best predicts what the other terms leave."""
    low, high = max(1, main.near // 2), main.far * 3 // 2
    for _ in range(2):
        lags = np.unique(np.linspace(low, high, PROBES).round().astype(int)).tolist()
        probes = choice.model.rows_of([Term(main.channel, lag, lag) for lag in lags])
        left = choice.unexplained(probes, without)
        best = int((probes @ errors / np.sqrt(np.maximum(left, 1e-12))).argmax())
        if len(lags) > high - low:
            break
        low, high = lags[max(best - 1, 0)], lags[min(best + 1, len(lags) - 1)]
    return int(lags[best])
