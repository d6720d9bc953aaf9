"""One target's regression: the terms on offer, the choice among them, and fits of that choice."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from streamgc.links.constants import (
    CURVE_SHARE,
    FURTHER_CURVE_SHARE,
    HELD_PRICE,
    MOST_SOURCES,
)
from streamgc.links.own_past import Target, at_rows
from streamgc.links.regression import choose, clipped, thin
from streamgc.links.terms import Curve, Past, Term
from streamgc.stats.arrays import Floats
from streamgc.stats.ridged import solve


class TermChoice:
    """The shared terms, `factors` and the own past are given; the terms that are offered compete.

    Attributes:
        given, design: (terms, reports), the given terms and those `offered`.
        chosen: places in `offered`.
        values: the target, with the errors that the chosen terms leave clipped.
    """

    def __init__(self, target: Target, past: Past, shared: Floats, factors: Sequence[Term]) -> None:
        self.target, self.past = target, past
        self.given = self.rows_of([*factors, *target.terms], shared)
        self.given_gram = self.given @ self.given.T
        self.offered: list[Term | Curve] = []
        self.chosen: list[int] = []
        self.values = target.clipped
        self.design = self.given[:0]
        self._gram, self._cross = np.empty((0, 0)), self.given_gram[:, :0]

    def rows_of(self, terms: Sequence[Term | Curve], first: Floats | None = None) -> Floats:
        """(terms, reports), weighted."""
        rows = at_rows(self.past.matrix(terms, first), self.target.rows)
        rows *= self.target.weights
        return rows

    def offer(self, terms: Iterable[Term | Curve]) -> bool:
        """Whether any of them is new."""
        if not (new := [term for term in dict.fromkeys(terms) if term not in self.offered]):
            return False
        rows = self.rows_of(new)
        self._gram = _bordered(self._gram, self.design @ rows.T, rows @ rows.T)
        self._cross = np.concatenate([self._cross, self.given @ rows.T], axis=1)
        self.design = np.concatenate([self.design, rows]) if self.offered else rows
        self.offered += new
        return True

    def choose(self, price: float, curve_price: float, held: Collection[int]) -> None:
        """Choose afresh. A new source costs `price`, or `curve_price` if it enters by a curve."""
        rows, own = len(self.values), self.target.channel
        curved = np.array([isinstance(term, Curve) for term in self.offered])
        ends = np.array([(term.channels[0], term.channels[-1]) for term in self.offered])
        ends = np.where(ends == own, ends[:, ::-1], ends)
        further = np.where(curved, max(curve_price, FURTHER_CURVE_SHARE * rows), math.log(rows))
        prices = np.where(curved, max(curve_price, CURVE_SHARE * rows), price)
        prices = np.where(ends[:, 0] == own, further, prices)
        kept = np.array([one in held and other in held for one, other in ends.tolist()])
        prices[kept] *= HELD_PRICE
        further[kept & curved] *= HELD_PRICE
        # Taking the given terms out first keeps the sums precise where they explain nearly all.
        gram = self._gram - self._cross.T @ solve(self.given_gram, self._cross)
        gram.ravel()[:: len(gram) + 1] *= gram.diagonal() > 1e-9 * self._gram.diagonal()

        # Two products may explain much together and little alone, so all of them start inside.
        start = [k for k, term in enumerate(self.offered) if len(set(term.channels)) > 1]
        costs: dict[str, Any] = {
            "sources": ends,
            "prices": prices,
            "further": np.minimum(prices, further),
        }

        def chosen_for(values: Floats) -> list[int]:
            left = self.without_given(values)
            sums = gram, self.design @ left, float(left @ left), rows - len(self.given)
            chosen = choose(*sums, given=start, most_sources=MOST_SOURCES, **costs)
            if start:
                chosen = thin(*sums, chosen=chosen + [k for k in start if gram[k, k]], **costs)
                chosen += choose(*sums, given=chosen, most_sources=MOST_SOURCES, **costs)
            return chosen

        self.chosen = chosen_for(self.values)
        if self.chosen and not self.target.is_switch:
            # An error that was large for the own past may be just what a parent predicts.
            cross = self._cross[:, self.chosen]
            inner = self._gram[self.chosen][:, self.chosen]
            self.values, _ = clipped(
                np.concatenate([self.given, self.design[self.chosen]]),
                self.target.values,
                _bordered(self.given_gram, cross, inner),
            )
            self.chosen = chosen_for(self.values)

    def without_given(self, rows: Floats) -> Floats:
        """What the given terms leave of one row, or of several."""
        return rows - solve(self.given_gram, self.given @ rows.T).T @ self.given


class Chosen:
    """The chosen terms and the target, less what the given terms explain of each."""

    def __init__(self, model: TermChoice) -> None:
        self.model, self.terms = model, [model.offered[place] for place in model.chosen]
        self._channels = [set(term.channels) for term in self.terms]
        rows = np.concatenate([model.design[model.chosen], model.values[None]])
        self._shares = solve(model.given_gram, model.given @ rows.T)
        rows -= self._shares.T @ model.given
        self._design, self._left = rows[:-1], rows[-1]
        self._gram, self._products = self._design @ self._design.T, self._design @ self._left

    def weights(self, without: Collection[int] = ()) -> Floats:
        """Each term's coefficient, in a fit that uses no term of those channels."""
        kept = self._kept(without)
        weights = np.zeros(len(self.terms))
        if kept:
            weights[kept] = solve(self._gram[kept][:, kept], self._products[kept])
        return weights

    def errors(self, weights: Floats) -> Floats:
        """For one set of coefficients, or several."""
        return self._left - weights @ self._design

    def own_past(self, weights: Floats) -> dict[Term, float]:
        terms, given = self.model.target.terms, self._shares @ np.r_[-weights, 1]
        return dict(zip(terms, given[-len(terms) :].tolist(), strict=True))

    def unexplained(self, rows: Floats, without: Collection[int]) -> Floats:
        """The sum of squares that a fit without those channels leaves of each of `rows`."""
        given, kept = self.model.given @ rows.T, self._kept(without)
        left = np.einsum("ij,ij->i", rows, rows)
        left -= (given * solve(self.model.given_gram, given)).sum(axis=0)
        if kept:
            shared = (self._design @ rows.T)[kept]
            left -= (shared * solve(self._gram[kept][:, kept], shared)).sum(axis=0)
        return np.asarray(left)

    def apart_from(self, stretch: slice, rows: Floats, without: Collection[int]) -> Floats:
        """What a fit without those channels, and without that stretch, leaves of each of `rows`."""
        design = np.concatenate([self.model.given, self._design[self._kept(without)]])
        design, rows = np.delete(design, stretch, axis=1), np.delete(rows, stretch, axis=1)
        return np.asarray(rows - solve(design @ design.T, design @ rows.T).T @ design)

    def _kept(self, without: Collection[int]) -> list[int]:
        return [k for k, channels in enumerate(self._channels) if channels.isdisjoint(without)]


def _bordered(gram: Floats, between: Floats, inner: Floats) -> Floats:
    """The Gram matrix of two sets of terms together."""
    size, whole = len(gram), np.empty((len(gram) + len(inner),) * 2)
    whole[:size, :size], whole[:size, size:] = gram, between
    whole[size:, :size], whole[size:, size:] = between.T, inner
    return whole
