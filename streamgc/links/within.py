"""One channel, regressed on others within the same sample."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from streamgc.links.constants import (
    CURVE_SHARE,
    HUBER,
    ORDER_KNOTS,
    ORDER_ROWS,
    ORDER_SPANS,
)
from streamgc.links.entropy import entropy
from streamgc.links.own_past import Target
from streamgc.links.terms import Curve, Past, Term
from streamgc.stats.arrays import Floats
from streamgc.stats.ridged import solve


class Sample:
    """Evenly spaced rows, and each channel's terms on them."""

    def __init__(self, past: Past, targets: Mapping[int, Target]) -> None:
        self.past, self._targets = past, targets
        self.rows = np.arange(len(past))
        if len(past) > ORDER_ROWS:
            # Unlike a fixed stride, this meets the reports of a slow sensor at any interval.
            golden = np.arange(ORDER_ROWS) * (math.sqrt(5) - 1) / 2 % 1
            self.rows = np.unique((golden * len(past)).astype(int))
        self._plain: dict[int, Floats] = {}
        self._hinges: dict[int, Floats] = {}

    def plain(self, channel: int) -> Floats:
        """What is new in the value, the value's forecast from its own past, and that past."""
        if channel not in self._plain:
            target, news = self._targets[channel], np.zeros(len(self.past))
            news[target.rows] = target.news
            spans = [(0, 0), (0, 0), *ORDER_SPANS]
            rows = self.past.at([Term(channel, *span) for span in spans], self.rows)
            rows[0] = news[self.rows]
            rows[1] -= rows[0]
            self._plain[channel] = rows
        return self._plain[channel]

    def hinges(self, channel: int) -> Floats:
        """Of the value and of the one before, which the target's own past brings in."""
        if channel not in self._hinges:
            plain = self.plain(channel)
            values = np.array([plain[0] + plain[1], plain[2]])
            ordered = np.sort(values[0])
            rim = len(ordered) // 100
            knots = np.linspace(ordered[rim], ordered[-1 - rim], ORDER_KNOTS + 2)[1:-1, None]
            self._hinges[channel] = np.maximum(values[:, None] - knots, 0).reshape(-1, len(ordered))
        return self._hinges[channel]


class Within:
    """Fits of a target on its own past, and any of the groups of terms that were added.

    Attributes:
        curved: the channels whose effect on it is far from straight.
    """

    def __init__(self, sample: Sample, target: Target) -> None:
        self._sample = sample
        reports = np.zeros(len(sample.past), dtype=bool)
        reports[target.rows] = True
        self._used = np.flatnonzero(reports[sample.rows])
        self._design = self._reported(sample.plain(target.channel)).copy()
        self._values = self._design[0].copy()
        self._design[0] = 1
        self._given = list(range(len(self._design)))
        self._gram, self._products = self._design @ self._design.T, self._design @ self._values
        self._total = float(self._values @ self._values)
        self._groups: dict[Hashable, list[int]] = {}
        self.curved: set[int] = set()

    def add_channel(self, channel: int, lagged: Sequence[Term | Curve] = ()) -> None:
        """Its present, straight and bent, its past, and the `lagged` terms that it has already."""
        if channel in self._groups:
            return
        further = [t for t in lagged if isinstance(t, Curve) or t[1:] not in ORDER_SPANS]
        plain = [self._sample.plain(channel), self._sample.past.at(further, self._sample.rows)]
        hinges, rows = self._sample.hinges(channel), max(len(self._values), 2)
        self._add(channel, np.concatenate([*plain, hinges]))
        straight = self._given + self._groups[channel][: -len(hinges)]
        gain = math.log(self._error(straight) / self.error([channel]))
        if gain > CURVE_SHARE + len(hinges) * math.log(rows) / rows:
            self.curved.add(channel)

    def straighten(self, channel: int) -> None:
        """Take back the hinges of the channel that was added last."""
        hinges = len(self._sample.hinges(channel))
        del self._groups[channel][-hinges:]
        self._design, self._products = self._design[:-hinges], self._products[:-hinges]
        self._gram = self._gram[:-hinges, :-hinges]

    def add_terms(self, key: Hashable, terms: Sequence[Term | Curve]) -> None:
        self._add(key, self._sample.past.at(terms, self._sample.rows))

    def error(self, keys: Collection[Hashable]) -> float:
        """The sum of squared errors."""
        return self._error(self._terms(keys))

    def gain(self, key: Hashable, given: Collection[Hashable]) -> float:
        """The strength of one group, given some others."""
        return math.log(self.error(given) / self.error([*given, key]))

    def cost(self, channels: frozenset[int]) -> float:
        """The negative log likelihood, with errors of any distribution."""
        if not len(self._values):
            return 0.0
        terms = self._terms(sorted(channels))
        gram, weights = self._gram[terms][:, terms], np.zeros(len(self._gram))
        weights[terms] = solve(gram, self._products[terms])
        errors = self._values - weights @ self._design
        # One step of Huber's regression, or a few large errors would smear all the small ones.
        limit = HUBER * (sizes := np.abs(errors)).mean()
        pull = (self._design @ errors.clip(-limit, limit))[terms]
        weights[terms] = solve(gram, pull) * len(sizes) / max(int((sizes <= limit).sum()), 1)
        errors -= weights @ self._design
        return len(errors) * entropy(errors) + len(terms) / 2  # A term gains a half by chance.

    def _reported(self, rows: Floats) -> Floats:
        return rows if len(self._used) == rows.shape[1] else rows.take(self._used, axis=1)

    def _add(self, key: Hashable, rows: Floats) -> None:
        size, rows = len(self._gram), self._reported(rows)
        self._design = np.concatenate([self._design, rows])
        gram = np.empty((len(self._design),) * 2)
        gram[:size, :size] = self._gram
        gram[size:] = rows @ self._design.T
        gram[:size, size:] = gram[size:, :size].T
        self._gram, self._products = gram, np.append(self._products, rows @ self._values)
        self._groups[key] = list(range(size, len(gram)))

    def _terms(self, keys: Collection[Hashable]) -> list[int]:
        return self._given + [term for key in keys for term in self._groups[key]]

    def _error(self, terms: list[int]) -> float:
        products = self._products[terms]
        explained = float(products @ solve(self._gram[terms][:, terms], products))
        return max(self._total - explained, 1e-9 * self._total, 1e-300)
