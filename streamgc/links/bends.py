"""Narrows the nonlinear terms that a target might need to a few, from a sample of the rows."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from streamgc.links.constants import (
    BEND_LAGS,
    BEND_ROWS,
    BEND_SERIES,
    FACTOR_SERIES,
    KNOT_QUANTILES,
    LEAST_BEND,
    LENIENCE,
    MOST_BENT,
    MOST_PRODUCTS,
    PARTNERS,
    PRODUCT_LAGS,
)
from streamgc.links.own_past import Target
from streamgc.links.screening import source_price
from streamgc.links.terms import Curve, Past, Term, sampled_rows
from streamgc.stats.arrays import Bools, Floats, Ints

_Lagged = tuple[int, int]
"""A channel and a lag."""
_WIDEST = 4.0
"""In standard deviations. One wild value would otherwise be all of a product's variance."""
_MOST_MEMORY = 0.95


class Bends:
    """Correlates a target's errors with products of lagged values, and with bent copies of them.

    A term that changes slowly is half known from the target's own past, and only what is new in it
    shows in the errors. So each is also tried less its own forecast from the row before.

    Attributes:
        count: the terms that are tried for each source.
    """

    def __init__(self, past: Past, channels: int) -> None:
        self._past, self._rows = past, sampled_rows(len(past), BEND_ROWS)
        lags = range(1, min(PRODUCT_LAGS, max(1, FACTOR_SERIES // channels)) + 1)
        self._factors = [(k, lag) for lag in lags for k in range(channels)]
        self._channels = np.array([k for k, _ in self._factors])
        self._x = x = self._lagged(self._factors)
        squares, carried = x * x, x[:, 1:] * x[:, :-1]
        means = x @ x.T / len(self._rows)
        self._variance = np.maximum(squares @ squares.T / len(self._rows) - means**2, 1e-4)
        self._memory = (carried @ carried.T / len(self._rows) - means**2) / self._variance
        self._swings = _standard(np.abs(x))
        bend_lags = BEND_LAGS[: max(1, BEND_SERIES // channels)]
        self._bent = [(k, lag) for lag in bend_lags for k in range(channels)]
        self._shapes = _shapes(self._lagged(self._bent))
        # A target's later rounds mostly ask for the same lags again.
        self._further: tuple[list[_Lagged], tuple[Floats, Floats]] = self._bent, self._shapes
        self._knots: dict[int, list[float]] = {}
        self.count = len(lags) * len(x) + len(bend_lags) * (len(KNOT_QUANTILES) + 1)
        self._price = source_price(channels * self.count) - 2 * LENIENCE

    def offer(
        self, target: Target, errors: Floats, model: Sequence[Term | Curve], allowed: Bools
    ) -> list[Term | Curve]:
        """The terms worth trying on the `errors` that the chosen terms of `model` leave."""
        spread = np.zeros(len(self._past) + 1, np.float32)
        spread[target.rows] = errors * target.weights
        both: np.ndarray = np.array([spread[self._rows], spread[self._rows + 1]])
        if not (total := float(both[0] @ both[0])) > 0:
            return []
        rows = np.count_nonzero(both[0])
        both /= np.sqrt(total * rows)
        least = max(LEAST_BEND, self._price / rows)
        allowed = allowed | (np.arange(len(allowed)) == target.channel)
        inside = {target.channel, *(k for term in model for k in term.channels)}
        curves = self._products(both, inside, allowed, least)

        middles = {(t.channel, (t.near + t.far) // 2) for t in model if isinstance(t, Term)}
        further = sorted(middles.difference(self._bent))
        shares = _shares_of(self._shapes, both)
        if further:
            if further != self._further[0]:
                self._further = further, _shapes(self._lagged(further))
            shares = np.hstack([shares, _shares_of(self._further[1], both)])
        lagged = self._bent + further
        shares *= allowed[[k for k, _ in lagged]]
        for place in _best(shares[1:].max(axis=0), least, MOST_BENT):
            curves += self._curves(*lagged[place])
        plain = {(c.channel, c.lag) for c in curves}
        plain |= {(c.other, c.other_lag) for c in curves if c.other >= 0}
        if any(isinstance(term, Curve) for term in model):  # Curves may have hidden a plain link.
            plain |= {lagged[place] for place in _best(shares[0], least, MOST_BENT)}
        return [*(Term(k, lag, lag) for k, lag in sorted(plain) if k != target.channel), *curves]

    def _products(
        self, both: Floats, inside: Collection[int], allowed: Bools, least: float
    ) -> list[Curve]:
        # Errors that hold a product are large when its factors are.
        promise = self._swings @ np.abs(both[0])
        promise[list(inside)] = np.inf
        usable = allowed[self._channels]
        first = np.argsort(-np.where(usable, promise, -np.inf), kind="stable")[:PARTNERS]
        sums = (both[:, None] * self._x[first]).reshape(2 * len(first), -1) @ self._x.T
        shares = _share(sums[: len(first)], sums[len(first) :], self._memory[first])
        shares *= np.outer(usable[first], usable) / self._variance[first]
        found = []
        for place in _best(shares.ravel(), least, 2 * MOST_PRODUCTS):
            row, column = divmod(place, len(usable))
            one, other = sorted([self._factors[first[row]], self._factors[column]])
            found.append(Curve(*one, *other))
        return list(dict.fromkeys(found))[:MOST_PRODUCTS]

    def _curves(self, channel: int, lag: int) -> list[Curve]:
        if channel not in self._knots:
            values = self._past.values[channel, self._rows]
            self._knots[channel] = np.unique(np.quantile(values, KNOT_QUANTILES)).tolist()
        hinges = [Curve(channel, lag, knot=knot) for knot in self._knots[channel]]
        return [Curve(channel, lag, channel, lag), *hinges]

    def _lagged(self, lagged: Iterable[_Lagged]) -> Floats:
        rows, starts = self._rows, self._past.starts[self._rows]
        values = [self._past.values[k].take(np.maximum(rows - lag, starts)) for k, lag in lagged]
        return np.array(values, np.float32).clip(-_WIDEST, _WIDEST)


def _standard(x: Floats) -> Floats:
    x = x - x.mean(axis=-1, keepdims=True)
    return np.asarray(
        x / np.sqrt(np.einsum("...j,...j->...", x, x) / x.shape[-1] + 1e-4)[..., None]
    )


def _shapes(x: Floats) -> tuple[Floats, Floats]:
    """(3, series, rows): each series, and what a V and an S of it add; and their memories."""
    x = _standard(x)
    bent = np.array([np.abs(x), x.clip(-0.7, 0.7)])
    bent -= (np.einsum("ikj,kj->ik", bent, x) / x.shape[1])[..., None] * x
    shapes = np.concatenate([x[None], _standard(bent)])
    return shapes, np.einsum("ikj,ikj->ik", shapes[..., 1:], shapes[..., :-1]) / x.shape[1]


def _shares_of(shapes: tuple[Floats, Floats], both: Floats) -> Floats:
    return _share(shapes[0] @ both[0], shapes[0] @ both[1], shapes[1])


def _share(now: Floats, before: Floats, memory: Floats) -> Floats:
    """The squared correlation with a term, or with what is new in it."""
    memory = memory.clip(0, _MOST_MEMORY)
    return np.maximum(now**2, (now - memory * before) ** 2 / (1 - memory**2))


def _best(shares: Floats, least: float, most: int) -> list[int]:
    above: Ints = np.flatnonzero(shares > least)
    return list(above[np.argsort(-shares[above], kind="stable")[:most]].tolist())
