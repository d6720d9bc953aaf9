"""Drops the confirmed links that noise in a sensor, or an effect within one sample, explains."""

import math
from collections.abc import Collection, Mapping, Sequence

from streamgc.links.constants import (
    HELD_BONUS,
    LEAST_STRENGTH,
    OF_OPPOSED,
    OF_REVERSE,
    OF_STRONGEST,
    ONE_SIDED,
    RELATED,
)
from streamgc.links.parents import Parent
from streamgc.links.same_sample import Together

Arrow = tuple[int, int]


def direct_pairs(
    parents: Mapping[Arrow, Parent],
    together: Together,
    intervals: Sequence[int],
    held: Collection[Arrow],
) -> list[Arrow]:
    """The `(source, target)` of the links that stand."""
    paired = together.pairs.sum(axis=1) > 0

    def sees_between_reports(pair: Arrow) -> bool:
        """A channel that feels a slow sensor's signal knows its next report early."""
        return pair[::-1] in parents and parents[pair].shape.lag < intervals[pair[1]]

    kept = {
        pair: parent.one_step
        for pair, parent in parents.items()
        if not sees_between_reports(pair) or sees_between_reports(pair[::-1])
    }
    by_target: dict[int, list[int]] = {}
    for source, target in kept:
        by_target.setdefault(target, []).append(source)

    def related(i: int, k: int) -> bool:
        linked = max(kept.get((i, k), 0), kept.get((k, i), 0)) >= LEAST_STRENGTH
        return linked or abs(together.correlation[i, k]) > RELATED

    def stands(i: int, j: int) -> bool:
        bonus = HELD_BONUS if (i, j) in held else 1
        own, reverse = kept[i, j] * bonus, kept.get((j, i), 0)
        at_once = -math.log(max(1 - together.correlation[i, j] ** 2, 1e-9))
        opposed = reverse and parents[i, j].shape.sign != parents[j, i].shape.sign
        least = reverse * (OF_OPPOSED if opposed and own > 2 * LEAST_STRENGTH else OF_REVERSE)
        if parents[i, j].strength * bonus < LEAST_STRENGTH or own < least:
            return False
        if any(own < OF_STRONGEST * kept[k, j] and related(i, k) for k in by_target[j]):
            return False
        if together.pairs[i, j]:
            return own > at_once or (own >= ONE_SIDED * reverse and together.lean[i, j] >= 0)
        # Along a chain of same-sample pairs, each channel's past leaks into the others'.
        return not (paired[i] and paired[j]) or own > at_once

    return [pair for pair in kept if stands(*pair)]
