"""The Gram matrix of a lagged window, from which every linear method works."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamgc.errors import InputError
from streamgc.stats.arrays import Bools, Floats, Ints

MAX_TERMS = 16384
"""Channels times order. A Gram matrix of this size takes 2 GB."""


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
    """

    xx: Floats
    xy: Floats
    yy: Floats
    means: Floats
    count: int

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


def by_term(pairs: np.ndarray) -> np.ndarray:
    """Rearrange (source, target, lag - 1) as a contiguous (target, term)."""
    return np.ascontiguousarray(pairs.transpose(1, 2, 0).reshape(len(pairs), -1))


def lagged(x: Floats, rows: Ints, order: int) -> Floats:
    """(len(rows), K * order) the terms that precede each of the rows."""
    return x[rows[:, None] - np.arange(1, order + 1)].reshape(len(rows), order * x.shape[1])


def unbroken(present: Bools, order: int) -> Bools:
    """Whether each row from `order` on is present, with the `order` rows before it."""
    absences = np.zeros((len(present) + 1, *present.shape[1:]), dtype=np.int32)
    np.cumsum(~present, axis=0, out=absences[1:])
    return np.asarray(absences[order + 1 :] == absences[: -order - 1])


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
        end = len(x)
        if used is None:
            now, at, sign = x[order:], np.array([order, end]), np.array([1.0, -1.0])
        else:
            change = np.diff(used.astype(float), prepend=0, append=0)
            at = np.flatnonzero(change)
            now, at, sign = x[order:] * used[:, None], at + order, change[at]
        for lag in range(order + 1):
            products[lag] += now.T @ x[order - lag : end - lag]
        sums[0] += np.ones(len(now)) @ now
        count -= int(sign @ at)
        edges, signs = np.vstack([edges, lagged(x, at, order)]), np.append(signs, sign)
        sums[1:] += (sign @ edges[len(edges) - len(at) :]).reshape(order, channels)
    sums = sums.cumsum(axis=0)
    share = 1 / max(count, 1)
    products -= (sums[0] * share)[:, None] * sums[:, None, :]

    # Taking out the means changes neighbouring blocks just as two more edges would.
    edges = np.vstack([edges, sums[1:].ravel(), sums[:-1].ravel()])
    xx = (edges.T * np.append(signs, (-share, share))) @ edges
    if earlier is not None:
        xx += earlier
    _add_along_diagonals(xx.reshape(order, channels, order, channels), products)
    xy = products[1:].transpose(1, 0, 2).reshape(channels, -1)
    return Gram(xx, np.ascontiguousarray(xy), products[0].diagonal().copy(), sums * share, count)


def _add_along_diagonals(blocks: Floats, products: Floats) -> None:
    """Turn the differences between neighbouring blocks into the blocks, in place."""
    blocks[0] += products[:-1].transpose(1, 0, 2)
    for lag in range(1, len(blocks)):
        blocks[lag, :, 0] += products[lag].T
        blocks[lag, :, 1:] += blocks[lag - 1, :, :-1]
