"""The Gram matrix of a lagged window, from which every linear method works."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamgc.errors import InputError
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import kernel
from streamgc.stats.products import lagged_products

MAX_TERMS = 16384
"""Channels times order. A Gram matrix of this size takes 2 GB."""

# glibc gives freed memory back to the system once it exceeds twice the largest block freed so far,
# and faulting it in again nearly doubles the time of a fit. Freeing 8 MB, untouched, stops that.
np.empty(2**20)


@dataclass(frozen=True, eq=False)
class Gram:
    """Sums of products over `count` rows, about their means, so every model has a constant.

    A term is one lag of one channel, numbered `(lag - 1) * K + channel`. The terms of a smaller
    order therefore come first.

    Attributes:
        xx: (K * order, K * order) term by term.
        xy: (K, K * order) each target's present value by each term.
        yy: (K,) each target's sum of squares.
        means: (order + 1, K) the mean of each channel at lags 0 to `order`.
        joint: (K, K) the present values by each other, where a builder has them.
    """

    xx: Floats
    xy: Floats
    yy: Floats
    means: Floats
    count: int
    joint: Floats | None = None

    @property
    def channels(self) -> int:
        return len(self.yy)

    @property
    def order(self) -> int:
        return len(self.means) - 1


def by_pair(terms: np.ndarray) -> np.ndarray:
    """View (target, term) as (source, target, lag - 1)."""
    channels = len(terms)
    return terms.reshape(channels, -1, channels).transpose(2, 0, 1)


def lagged(x: Floats, rows: Ints, order: int) -> Floats:
    """(len(rows), K * order) the terms that precede each of the rows."""
    return x[rows[:, None] - np.arange(1, order + 1)].reshape(len(rows), order * x.shape[1])


def unbroken(present: Bools, order: int) -> Bools:
    """Whether each row from `order` on is present, with the `order` rows before it."""
    covered = 1
    while covered <= order:  # Each round doubles the rows that an entry answers for.
        step = min(covered, order + 1 - covered)
        present, covered = present[step:] & present[:-step], covered + step
    return present


def lagged_gram(pieces: Iterable[tuple[Floats, Bools | None]], channels: int, order: int) -> Gram:
    """Sum over pieces `(x, used)` of a recording whose channels have means near zero.

    The first `order` rows of `x` (rows, K) only supply lags. `used` says which of the others
    count; None means all. Values that no used row reaches may be anything finite.

    Block (a, b) of Z'Z differs from block (a - 1, b - 1) only by the rows at which a run of used
    rows starts or ends. So only the blocks (0, b) take a pass over the data.
    """
    if channels * order > MAX_TERMS:
        raise InputError(
            f"{channels} channels at order {order} make {channels * order} lagged terms, and the "
            f"limit is {MAX_TERMS}. Lower the order or choose fewer channels."
        )
    products = np.zeros((order + 1, channels, channels))
    sums = np.zeros((order + 1, channels))
    edges, signs = np.empty((0, channels * order)), np.empty(0)
    earlier: Floats | None = None
    count = 0
    for x, used in pieces:
        if len(edges) > channels * order:
            steps = (edges.T * signs) @ edges
            earlier = steps if earlier is None else earlier + steps
            edges, signs = edges[:0], signs[:0]
        if used is None:
            now, at, sign = x[order:], np.array([order, len(x)]), np.array([1.0, -1.0])
            products += lagged_products(x, order)
        else:
            change = np.diff(used.astype(float), prepend=0, append=0)
            at = np.flatnonzero(change)
            now, at, sign = x[order:] * used[:, None], at + order, change[at]
            for lag in range(order + 1):
                products[lag] += now.T @ x[order - lag : len(x) - lag]
        new = lagged(x, at, order)
        sums[0] += np.ones(len(now)) @ now
        sums[1:] += (sign @ new).reshape(order, channels)
        count -= int(sign @ at)
        edges, signs = np.concatenate([edges, new]), np.concatenate([signs, sign])
    sums = sums.cumsum(axis=0)
    share = 1 / max(count, 1)

    # Taking out the means changes neighbouring blocks just as two more edges would.
    edges = np.concatenate([edges, sums[1:].reshape(1, -1), sums[:-1].reshape(1, -1)])
    signs = np.concatenate([signs, (-share, share)])
    xy, means = np.empty((channels, channels * order)), sums * share
    if earlier is None and len(edges) == 4:
        xx = np.empty((channels * order, channels * order))
    else:
        xx, edges = (edges.T * signs) @ edges, edges[:0]
        if earlier is not None:
            xx += earlier
    _centre(products, sums[0], means, xy)
    _assemble(products, edges, signs, xx)
    return Gram(xx, xy, products[0].diagonal().copy(), means, count, products[0])


@kernel
def _centre(products: Floats, totals: Floats, means: Floats, xy: Floats) -> None:
    """Take the means out of the products, and lay those of lags 1 and up side by side."""
    channels = len(xy)
    for lag in range(len(products)):
        for i in range(channels):
            row, total = products[lag, i], totals[i]
            for j in range(channels):
                row[j] -= total * means[lag, j]
            if lag > 0:
                block = xy[i, (lag - 1) * channels :]
                for j in range(channels):
                    block[j] = row[j]


@kernel
def _assemble(products: Floats, edges: Floats, signs: Floats, xx: Floats) -> None:
    """Add up, in `xx`, the differences between neighbouring blocks.

    They are there already, unless `edges` holds the four of an unbroken window. Applying those a
    row at a time saves a pass over the matrix.
    """
    channels, width = products.shape[1], len(xx)
    for term in range(width):
        lag, i, row = term // channels, term % channels, xx[term]
        if len(edges):
            a, b = signs[0] * edges[0, term], signs[1] * edges[1, term]
            c, d = signs[2] * edges[2, term], signs[3] * edges[3, term]
            for u in range(width):
                row[u] = a * edges[0, u] + b * edges[1, u] + c * edges[2, u] + d * edges[3, u]
        if lag == 0:
            for other in range(width // channels):
                block, product = row[other * channels :], products[other, i]
                for j in range(channels):
                    block[j] += product[j]
            continue
        for j in range(channels):
            row[j] += products[lag, j, i]
        rest, above = row[channels:], xx[term - channels]
        for u in range(width - channels):
            rest[u] += above[u]
