"""Drops the confirmed links that noise in a sensor, or an effect within one sample, explains."""

import math
from collections.abc import Collection, Mapping, Sequence

from streamgc.links.constants import (
    HELD_BONUS,
    LEAST_STRENGTH,
    OF_OPPOSED,
    OF_REVERSE,
    OF_SLOW,
    OF_STRONGEST,
    ONE_SIDED,
)
from streamgc.links.parents import Parent
from streamgc.links.same_sample import Together
from streamgc.links.structure import Structure
from streamgc.links.terms import Arrow


class Pruning:
    """A method for each reason why a parent may be no link."""

    def __init__(
        self,
        parents: Mapping[Arrow, Parent],
        together: Together,
        structure: Structure,
        intervals: Sequence[int],
        held: Collection[Arrow],
    ) -> None:
        self._parents, self._together, self._structure = parents, together, structure
        self._intervals, self._held = intervals, held
        self._paired = together.pairs.sum(axis=1)
        self._strength = {
            (i, j): parent.one_step
            for (i, j), parent in parents.items()
            if not self.sees_between_reports(i, j) or self.sees_between_reports(j, i)
        }
        self._sources: dict[int, list[int]] = {}
        for i, j in self._strength:
            self._sources.setdefault(j, []).append(i)

    def standing(self) -> list[Arrow]:
        rules = self.is_faint, self.echoes_its_reverse, self.leaks, self.acts_within_a_sample
        arrows = (arrow for arrow in self._strength if arrow not in self._structure.explained)
        return [arrow for arrow in arrows if not any(rule(*arrow) for rule in rules)]

    def sees_between_reports(self, i: int, j: int) -> bool:
        """A channel that feels a slow sensor's signal knows its next report early."""
        own, reverse = self._parents[i, j], self._parents.get((j, i))
        if reverse is None or own.response.lag >= self._intervals[j]:
            return False
        return reverse.strength * self._intervals[j] > OF_SLOW * own.strength

    def is_faint(self, i: int, j: int) -> bool:
        return self._parents[i, j].strength * self._bonus(i, j) < LEAST_STRENGTH

    def echoes_its_reverse(self, i: int, j: int) -> bool:
        own = self._own(i, j)
        share = OF_OPPOSED if self._opposed(i, j) and own > 2 * LEAST_STRENGTH else OF_REVERSE
        return own < share * self._strength.get((j, i), 0)

    def leaks(self, i: int, j: int) -> bool:
        """A noisy parent k leaves a little for a related channel to add.

        That is no more than the channel knows of k, and comes no sooner than it could through k.
        """

        def known(k: int) -> float:
            ahead = self._strength.get((i, k), 0)
            in_time = ahead and self._lag(i, j) >= self._lag(i, k) + self._lag(k, j)
            return max(ahead * in_time, self._strength.get((k, i), 0)) + self._at_once(i, k)

        own, others = self._own(i, j), (k for k in self._sources[j] if k != i)
        return any(own < OF_STRONGEST * self._strength[k, j] and own < known(k) for k in others)

    def acts_within_a_sample(self, i: int, j: int) -> bool:
        own, reverse = self._own(i, j), self._strength.get((j, i), 0)
        if own > (at_once := self._at_once(i, j)):
            return False
        if not self._together.pairs[i, j]:
            # Along a chain of same-sample pairs, each channel's past leaks into the others'.
            return bool(self._paired[i] and self._paired[j])
        agrees = self._together.correlation[i, j] * self._parents[i, j].response.sign > 0
        if self._opposed(i, j) and agrees and reverse > at_once:  # A quick controller.
            return False
        return own < ONE_SIDED * reverse or (i, j) not in self._structure.arrows

    def _bonus(self, i: int, j: int) -> float:
        return HELD_BONUS if (i, j) in self._held else 1

    def _own(self, i: int, j: int) -> float:
        return self._strength[i, j] * self._bonus(i, j)

    def _lag(self, i: int, j: int) -> int:
        return self._parents[i, j].response.lag

    def _opposed(self, i: int, j: int) -> bool:
        sign = self._parents[i, j].response.sign
        return (j, i) in self._strength and sign != self._parents[j, i].response.sign

    def _at_once(self, i: int, j: int) -> float:
        return -math.log(max(1 - self._together.correlation[i, j] ** 2, 1e-9))
