"""Least squares from Gram matrices: plain, robust and greedy."""

import math
from collections.abc import Iterable

import numpy as np

from streamgc.links.constants import CLIP, MOST_TERMS
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.ridged import RIDGE, solve

SPENT = 1e-9
"""A term, or a target, with less than this share left unexplained has nothing more to give."""


def robust_deviation(errors: Floats) -> float:
    """The standard deviation of the bulk. The floors are for errors that are mostly exactly 0."""
    sizes = np.abs(errors)
    middle, high = len(sizes) // 2, len(sizes) * 9 // 10
    sizes.partition(high)  # Two places at once take numpy five times as long.
    sizes[: max(high, middle + 1)].partition(middle)
    plain = math.sqrt(errors @ errors / len(errors))
    return float(max(sizes[middle] / 0.6745, sizes[high] / 1.645, plain / 4, 1e-7))


def clipped(terms: Floats, target: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """A target whose errors are clipped, and those errors: one step of Huber's regression."""
    products = terms @ target
    errors = target - solve(gram, products) @ terms
    limit = CLIP * robust_deviation(errors)
    if len(large := np.flatnonzero(np.abs(errors) > limit)):
        outlying = terms[:, large]
        excess = outlying * (1 - limit / np.abs(errors[large]))
        errors = (
            target - solve(gram - excess @ outlying.T, products - excess @ target[large]) @ terms
        )
    kept = np.clip(errors, -limit, limit)
    return target - errors + kept, kept


def choose(
    gram: Floats,
    products: Floats,
    total: float,
    rows: int,
    *,
    given: Iterable[int],
    sources: Ints,
    prices: Floats,
    most_sources: int,
    further: Floats | None = None,
) -> list[int]:
    """Add terms while one's likelihood ratio, rows ln(SSE before / SSE after), is above its price.

    Args:
        products, total: each term's product with the target, and the target's with itself.
        given: the terms that are in the model from the start.
        sources: each term's channel, or (terms, 2) where some have two.
        further: what each term costs once its sources are in; ln(rows) unless given.
    """
    given = list(given)
    factor = np.zeros((len(given) + MOST_TERMS, len(gram)))
    left, products, prices = gram.diagonal().copy(), products.copy(), prices.copy()
    least, error = SPENT * left + RIDGE, total
    chosen: list[int] = []
    inside: set[int] = set()
    sources = sources.reshape(len(gram), -1)
    absent = np.ones(sources.shape, dtype=bool)
    lowered = np.minimum(prices, math.log(rows) if further is None else further)
    for step in range(len(factor)):
        if step < len(given):
            term = given[step]
            if left[term] <= least[term]:
                continue
        else:
            if error <= SPENT * total:
                break
            shares = np.where(left > least, products**2 / np.maximum(left, least), 0) / error
            gains = -(rows - step) * np.log1p(-np.minimum(shares, 1 - SPENT)) - prices
            if gains[term := int(gains.argmax())] <= 0:
                break
            chosen.append(term)
            for source in set(sources[term].tolist()) - inside:
                inside.add(source)
                absent &= sources != source
                others = np.inf if len(inside) >= most_sources else prices
                prices = np.where(absent.any(axis=1), others, lowered)
        root = math.sqrt(left[term])
        factor[step] = column = (gram[term] - factor[:step, term] @ factor[:step]) / root
        weight = products[term] / root
        left -= column**2
        products -= weight * column
        error -= weight**2
    return chosen


def thin(
    gram: Floats,
    products: Floats,
    total: float,
    rows: int,
    *,
    chosen: list[int],
    sources: Ints,
    prices: Floats,
    further: Floats,
) -> list[int]:
    """The reverse of `choose`: drop terms while one's likelihood ratio is below its price."""
    inverse = solve(gram[chosen][:, chosen], np.eye(len(chosen)))
    weights = inverse @ products[chosen]
    error = max(total - float(weights @ products[chosen]), SPENT * total)
    ends = sources[chosen]
    shares = (ends[:, :, None, None] == ends).any(axis=3) & ~np.eye(len(chosen), dtype=bool)[
        :, None
    ]
    kept = np.ones(len(chosen), dtype=bool)
    while kept.any():
        losses = weights**2 / np.maximum(inverse.diagonal(), 1e-300)
        price = np.where((shares @ kept).all(axis=1), further[chosen], prices[chosen])
        worth = np.where(kept, rows * np.log1p(losses / error) / price, np.inf)
        if worth[term := int(worth.argmin())] >= 1:
            break
        column = inverse[term] / inverse[term, term]
        weights = weights - column * weights[term]
        inverse = inverse - np.outer(column, inverse[term])
        kept[term], error = False, error + losses[term]
    return [term for term, stays in zip(chosen, kept, strict=True) if stays]
