"""Where channels pick up the same sources at once, a link must turn round with time.

Each sensor then helps to predict the others, since it shows their sources through other noise.
That help is the same in a recording that is played backwards, and a delayed effect is not (Haufe
et al. 2013; Winkler et al. 2016). So a link's own regression is applied, unchanged, to reversed
time. Under mixing, the products of its contribution and the target's errors keep their mean.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from streamgc.channels.mixed import may_be_mixed
from streamgc.channels.prepare import AFTER_GAP, Prepared
from streamgc.links.constants import (
    AT_ONCE,
    CLEAR_ECHO,
    CLEAR_STRENGTH,
    FEWEST_MIRRORED,
    FEWEST_MIXED,
    FIRM_SCORE,
    HELD_BONUS,
    HELD_ECHO,
    HELD_RELIEF,
    MIRRORED_SHARE,
    MOST_ECHO,
    OF_REVERSE,
    OWN_REACH,
    PLAINLY_MIXED,
    SELECTION_ALLOWANCE,
)
from streamgc.links.parents import Parent
from streamgc.links.result import Map
from streamgc.links.terms import Arrow, Past, Term, spans
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.ridged import solve

MIXED = "it is mixed with other channels, so its links must turn round when time is reversed"
NO_TURN = "mixing could explain it: it does not clearly turn round when time is reversed"


class Unmixed(NamedTuple):
    """The `links` that stand, those that are `doubted`, and whether the channels are `mixed`."""

    links: list[Arrow]
    doubted: list[Arrow]
    mixed: bool = False


class _Turn(NamedTuple):
    """`echo` is a link's evidence in reversed time, as a share of that in true time, and `score`
    the difference between the two in standard errors."""

    echo: float
    score: float


def check_mixing(
    data: Prepared,
    shared: Floats,
    parents: Mapping[Arrow, Parent],
    direct: list[Arrow],
    own_errors: Floats,
    *,
    rate: float | None,
    alpha: float,
    held: Collection[Arrow],
    before: Map | None,
) -> Unmixed:
    """Sort the `direct` links. Among mixed channels, one that pruning dropped may come back.

    `own_errors` are those that each channel's own past leaves, with unit norms.
    """
    if not parents or not may_be_mixed(rate):
        return Unmixed(direct, [])
    ease = _ease(before)
    at_once, chance, plain = _at_once(own_errors, ease)
    # Without a rate, the channels may as well be rivers or prices, so more proof is needed.
    if not rate and plain.sum() < FEWEST_MIXED:
        return Unmixed(direct, [])
    suspects = [a for a in direct if at_once[a] > chance and (rate or plain[list(a)].all())]
    reversal = _Reversal(data, shared, parents)
    turns = reversal.turns(suspects)
    mirrored = sum(MOST_ECHO < turn.echo < 1 / MOST_ECHO for turn in turns.values()) * ease
    fewest = 1 if rate else min(FEWEST_MIRRORED, max(len(direct), 1))
    mixed = mirrored >= max(fewest, MIRRORED_SHARE * len(direct))
    if mixed := bool(mixed or plainly_mixed(own_errors, rate, before)):
        data.note(at_once.max(axis=1) > chance, MIXED)
        turns = reversal.turns([*direct, *(a for a in parents if _may_return(a, parents, held))])
    if not turns or not (mixed or rate):
        return Unmixed(direct, [])
    bar = max(FIRM_SCORE, SELECTION_ALLOWANCE - stdtrit(reversal.freedom, alpha / len(turns)))

    def passes(arrow: Arrow) -> bool:
        (echo, score), is_held = turns[arrow], arrow in held
        if score < bar - HELD_RELIEF * is_held:
            return False
        if arrow in direct:
            return echo < MOST_ECHO + HELD_ECHO * is_held
        delayed = parents[arrow].strength * min(1 - echo, 1) * (HELD_BONUS if is_held else 1)
        return echo < CLEAR_ECHO + HELD_ECHO * is_held and delayed > CLEAR_STRENGTH

    links = [a for a in dict.fromkeys([*direct, *turns]) if a not in turns or passes(a)]
    return Unmixed(links, [arrow for arrow in direct if arrow not in links], mixed)


def plainly_mixed(own_errors: Floats, rate: float | None, before: Map | None) -> bool:
    """Whether most channels of a fast recording share much of their errors with another."""
    return bool(rate and may_be_mixed(rate) and _at_once(own_errors, _ease(before))[2].mean() > 0.5)


def _ease(before: Map | None) -> float:
    return HELD_BONUS if before and any(MIXED in said for said in before.prepared.values()) else 1


def _at_once(own_errors: Floats, ease: float) -> tuple[Floats, float, Bools]:
    """The sizes of the errors' correlations, what chance gives, and the plainly mixed channels."""
    at_once = np.abs(own_errors @ own_errors.T)
    np.fill_diagonal(at_once, 0)
    chance = AT_ONCE / math.sqrt(own_errors.shape[1])
    return at_once, chance, at_once.max(axis=1) * ease > max(PLAINLY_MIXED, 2 * chance)


def _may_return(arrow: Arrow, parents: Mapping[Arrow, Parent], held: Collection[Arrow]) -> bool:
    """Pruning measures a link against what its ends share at once, which mixing makes large."""
    own = parents[arrow].strength * (HELD_BONUS if arrow in held else 1)
    reverse = parents[arrow[::-1]].strength if arrow[::-1] in parents else 0
    return own > max(CLEAR_STRENGTH, reverse / OF_REVERSE)


class _Reversal:
    """Measures all the parents of a target at once, when one of them is first asked for."""

    def __init__(self, data: Prepared, shared: Floats, parents: Mapping[Arrow, Parent]) -> None:
        self._data, self._shared, self._parents = data, shared, parents
        self._blocks = np.arange(0, len(data.rows), math.isqrt(len(data.rows)))
        self._found: dict[Arrow, _Turn] = {}
        # That of a variance from the differences between neighbouring blocks.
        self.freedom = 2 * len(self._blocks) / 3

    def turns(self, arrows: Iterable[Arrow]) -> dict[Arrow, _Turn]:
        turns = {}
        for arrow in arrows:
            if arrow not in self._found:
                self._measure(arrow[1])
            turns[arrow] = self._found[arrow]
        return turns

    @cached_property
    def _pasts(self) -> tuple[Past, Past]:
        """In true time and reversed. A cycle's terms would not survive reversal, so they go now."""
        values, shared, starts = self._data.values, self._shared, self._data.starts
        if len(shared) > 1:
            values = values - solve(shared @ shared.T, shared @ values.T).T @ shared
        stops = np.searchsorted(starts, starts, side="right")
        return Past(values, starts), Past(values[:, ::-1].copy(), (len(starts) - stops)[::-1])

    def _weights(self, target: int) -> Floats:
        """Less in a burst, and 0 beside a gap; whichever way time runs."""
        values, reports = self._pasts[0].values[target], self._data.reports[target]
        lengths = np.diff(self._blocks, append=len(values))
        sizes = np.add.reduceat(np.diff(values, prepend=values[0]) ** 2, self._blocks) / lengths
        usable = reports & np.roll(reports, -AFTER_GAP)
        return np.repeat((sizes + np.median(sizes) + 1e-3 * sizes.mean()) ** -0.5, lengths) * usable

    def _measure(self, target: int) -> None:
        mine = {i: parent.terms for (i, j), parent in self._parents.items() if j == target}
        theirs = list(dict.fromkeys(term for own in mine.values() for term in own))
        terms = [*(Term(target, *span) for span in spans(OWN_REACH)), *theirs]
        weights = self._weights(target)
        designs = []
        for past, way in zip(self._pasts, (1, -1), strict=True):
            designs.append(past.matrix(terms, past.values[target][None]))
            designs[-1] *= weights[::way]
        gram = designs[0] @ designs[0].T

        def error_weights(without: Collection[object]) -> Floats:
            kept = [k for k, term in enumerate(terms, 1) if term not in without]
            found = np.eye(1, len(gram))[0]
            found[kept] = -solve(gram[np.ix_(kept, kept)], gram[kept, 0])
            return found

        filters = np.array([error_weights(own) for own in ((), *mine.values())])
        sums = []
        for design, way in zip(designs, (1, -1), strict=True):
            errors = filters @ design
            products = (errors[1:] - errors[0]) * errors[1:]
            sums.append(np.add.reduceat(products[:, ::way], self._blocks, axis=1))
        for source, ahead, back in zip(mine, *sums, strict=True):
            # Differences, so that a link which holds for a part of the rows is not its own noise.
            variance = float(np.sum(np.diff(ahead - back) ** 2)) / 2 + 1e-300
            total, echoed = float(ahead.sum()), float(back.sum())
            turn = _Turn(echoed / max(total, 1e-300), (total - echoed) / math.sqrt(variance))
            self._found[source, target] = turn
