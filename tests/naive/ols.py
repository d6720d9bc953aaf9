"""The least-squares methods the slow, obvious way: one regression for every candidate.

A term is `(channel, lag)`. Every model has a constant, and uses the rows from `order` on.
"""

import numpy as np
from scipy import stats


def regress(x, order, target, terms):
    """The sum of squared errors, and the terms' coefficients."""
    y = x[order:, target]
    z = np.column_stack([np.ones(len(y)), *(x[order - lag : -lag, k] for k, lag in terms)])
    coefficients = np.linalg.lstsq(z, y, rcond=None)[0]
    return ((y - z @ coefficients) ** 2).sum(), coefficients[1:]


def bic(x, order, target, terms):
    n = len(x) - order
    return n * np.log(regress(x, order, target, terms)[0] / n) + len(terms) * np.log(n)


def aic(x, order, target, terms):
    n = len(x) - order
    return n * np.log(regress(x, order, target, terms)[0] / (n - len(terms))) + 2 * len(terms)


def mbts(x, order, target):
    model, searched = [], [0] * x.shape[1]
    while min(searched) < order:
        candidates = [(k, lag + 1) for k, lag in enumerate(searched) if lag < order]
        best = min(candidates, key=lambda term: bic(x, order, target, [*model, term]))
        if bic(x, order, target, [*model, best]) < bic(x, order, target, model):
            model.append(best)
            searched[best[0]] += 1
        else:
            searched = [min(lag + 1, order) for lag in searched]
    return model


def up_to(orders):
    return [(k, lag) for k, most in enumerate(orders) for lag in range(1, most + 1)]


def bts(x, order, target):
    orders, step = np.zeros(x.shape[1], dtype=int), 1
    while step <= order:
        raised = [
            each for each in orders + step * np.eye(len(orders), dtype=int) if max(each) <= order
        ]
        best = min([orders, *raised], key=lambda each: bic(x, order, target, up_to(each)))
        orders, step = best, step + 1 if best is orders else 1
    return up_to(orders)


def prune(x, order, target, model, by_lag, criterion=bic):
    for term in sorted(model, key=lambda term: term[::-1] if by_lag else term, reverse=True):
        smaller = [other for other in model if other != term]
        if criterion(x, order, target, smaller) < criterion(x, order, target, model):
            model = smaller
    return model


def top_down(x, order, target, by_lag):
    return prune(x, order, target, up_to([order] * x.shape[1]), by_lag)


def bottom_up(x, order, target, by_lag):
    orders = []
    for _ in range(x.shape[1]):
        scores = [bic(x, order, target, up_to([*orders, most])) for most in range(order + 1)]
        orders.append(int(np.argmin(scores)))
    return prune(x, order, target, up_to(orders), by_lag)


def cgci(x, order, target, model, source):
    """The index and p-value of one source in a target's model."""
    restricted = [term for term in model if term[0] != source]
    tested, spare = len(model) - len(restricted), len(x) - order - len(model) - 1
    if not tested:
        return 0.0, 1.0
    ratio = regress(x, order, target, restricted)[0] / regress(x, order, target, model)[0]
    return np.log(ratio), stats.f.sf((ratio - 1) * spare / tested, tested, spare)


def refined_criterion(x, order, target, terms):
    n, candidates = len(x) - order, np.log(x.shape[1] * order)
    other = max(np.log(n) + candidates / 2, 2 * candidates)
    prices = sum(np.log(n) if channel == target else other for channel, _ in terms)
    return np.log(regress(x, order, target, terms)[0]) + prices / (n - len(terms) - 2)
