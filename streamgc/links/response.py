"""A link's sign and main delay, read from the target's response to a pulse in the source."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamgc.links.own_past import Target, at_rows
from streamgc.links.terms import Past, Term, spans
from streamgc.stats.arrays import Floats
from streamgc.stats.ridged import solve

SHORTEST_RESPONSE = 16
PROBES = 12
"""Single lags tried in each of two rounds, to place a delay inside a mean."""


class Shape(NamedTuple):
    """`response` starts at lag 1."""

    sign: int
    lag: int
    response: tuple[float, ...]


def shape_of(
    source: Mapping[Term, float],
    own_past: Mapping[Term, float],
    target: Target,
    past: Past,
    design: Floats,
    gram: Floats,
    others: list[int],
    values: Floats,
) -> Shape:
    """`source` and `own_past` give each term's coefficient; `others` are the rest of `design`."""
    interval = max(1, round(float(np.median(np.diff(target.rows[:64])))))
    reach = max(term.far for term in source)
    response = _response(source, own_past, max(SHORTEST_RESPONSE, 2 * reach), interval)
    # A wide range of lags counts by its energy, so that a slow effect can outweigh a quick one.
    ranges = {*spans(reach), *((term.near, term.far) for term in source)}
    sums = [
        response[near - 1 : far].sum() / math.sqrt(far - near + 1) for near, far in sorted(ranges)
    ]
    sign = 1 if max(sums, key=abs) > 0 else -1
    main = max(source, key=lambda term: sign * source[term])
    lag = main.near
    if main.near < main.far:
        lag = _best_lag(
            main, sign, target, past, design[others], gram[np.ix_(others, others)], values
        )
    return Shape(sign, lag, tuple(float(f"{value:.3g}") for value in response))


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
    for lag in range(1, lags):
        response[lag] = np.clip(response[lag] + feedback[:lag] @ response[lag - 1 :: -1], -1e6, 1e6)
    return response


def _best_lag(
    main: Term, sign: int, target: Target, past: Past, design: Floats, gram: Floats, values: Floats
) -> int:
    """The single lag, in or near a mean, that best predicts what the other terms leave."""
    errors = values - solve(gram, design @ values) @ design
    low, high = max(1, main.near // 2), main.far * 3 // 2
    for _ in range(2):
        lags = np.unique(np.linspace(low, high, PROBES).round().astype(int)).tolist()
        probes = at_rows(past.matrix([Term(main.channel, lag, lag) for lag in lags]), target.rows)
        probes *= target.weights
        shared = design @ probes.T
        left = np.einsum("ij,ij->i", probes, probes) - (shared * solve(gram, shared)).sum(axis=0)
        best = int((sign * (probes @ errors) / np.sqrt(np.maximum(left, 1e-12))).argmax())
        if len(lags) > high - low:
            break
        low, high = lags[max(best - 1, 0)], lags[min(best + 1, len(lags) - 1)]
    return int(lags[best])
