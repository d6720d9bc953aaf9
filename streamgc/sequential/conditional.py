"""Each pair given all other channels: one vector autoregression, and a Wald test for each source.

A row counts only when every member channel has it. A channel that goes missing stops being a
member, so that the others carry on; when one joins, the question changes and the fit starts again.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.conditional_fits import accumulate_scores, fit, score
from streamgc.sequential.conditional_sums import (
    ROWS_BEFORE_SCORING,
    Arrays,
    accumulate,
    follow_shifts,
    review_members,
    shapes,
)
from streamgc.sequential.decisions import (
    LIMITS,
    Pairs,
    begin_look,
    confirm,
    set_thresholds,
    update_states,
)
from streamgc.sequential.intake import (
    Intake,
    carry_over,
    is_full,
    padded,
    take,
)
from streamgc.sequential.lanes import LANES, plain_int
from streamgc.sequential.references import by_reference
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import driver, fast_part


class ConditionalModel:
    """The moments of the whole network, and the kernel that drives them."""

    def __init__(self, count: int, settings: Settings) -> None:
        arrays: dict[str, Any] = {
            name: np.zeros(
                shape, np.int64 if name in {"counts", "members", "faults"} else np.float64
            )
            for name, shape in shapes(count, settings).items()
        }
        self._settings = settings
        self._arrays = Arrays(
            **arrays,
            limits=np.zeros(1, LIMITS),
            due=np.ones((count, padded(count) // LANES), np.int8),
        )
        self.terms = 1 + count * settings.order
        learnt = ("gram", "squares", "counts", "members", "scores", "fourths", "design")
        self.memory = {name: arrays[name] for name in learnt}
        self.unused: tuple[str, ...] = ()

    @staticmethod
    def bytes_needed(count: int, settings: Settings) -> int:
        return 8 * sum(math.prod(shape) for shape in shapes(count, settings).values())

    def inherit(self, smaller: "ConditionalModel") -> None:
        """Carry on a model with fewer channels, until one of the new ones has data."""
        old, new, count = smaller._arrays, self._arrays, len(smaller._arrays.members)
        kept = np.r_[: smaller.terms, self.terms : self.terms + count]
        new.gram[np.ix_(kept, kept)] = old.gram
        new.design[: len(old.design), kept] = old.design
        new.squares[:], new.counts[:] = old.squares, old.counts
        new.members[:count] = old.members
        new.scores[:count, :count], new.fourths[:count, :count] = old.scores, old.fourths

    def inherit_some(self, larger: "ConditionalModel", kept: Ints) -> None:
        """Carry on a model with more channels, unless one that is not `kept` was a condition."""
        old, new, order = larger._arrays, self._arrays, self._settings.order
        if np.delete(old.members, kept).any():
            return
        lags = (1 + kept[:, None] * order + np.arange(order)).ravel()
        variables = np.r_[0, lags, larger.terms + kept]
        new.gram[:] = old.gram[np.ix_(variables, variables)]
        new.design[:] = old.design[: len(new.design), variables]
        new.squares[:], new.counts[:], new.members[:] = old.squares, old.counts, old.members[kept]
        if self._settings.guard:
            new.scores[:] = old.scores[np.ix_(kept, kept)]
            new.fourths[:] = old.fourths[np.ix_(kept, kept)]

    def advance(
        self, intake: Intake, pairs: Pairs, block: Floats, start: int, log: NDArray[Any]
    ) -> tuple[int, int]:
        """As `PairwiseModel.advance`."""
        return _advance(self._arrays, self._settings, intake, pairs, block, start, log)

    def report(self, intake: Intake, pairs: Pairs) -> None:
        """Nothing to do: every look measures every pair."""

    def restart(self, chosen: Bools) -> Bools:
        """Forget the past. No pair can do so alone, so all are returned."""
        for name in ("gram", "squares", "counts", "scores", "fourths"):
            self.memory[name][:] = 0
        return np.ones_like(chosen)

    def normal_equations(self, source: int, target: int) -> tuple[Floats, Floats, Ints]:
        """Z'Z, Z'y and the channel of each lag in Z = (1, target lags, source lags, ...)."""
        order, lower = self._settings.order, self._arrays.gram
        others = [i for i in np.flatnonzero(self._arrays.members) if i not in {source, target}]
        channels = np.array([target, source, *others])
        chosen = np.r_[0, (1 + channels[:, None] * order + np.arange(order)).ravel()]
        gram = lower + np.tril(lower, -1).T
        moment = gram[chosen, self.terms + target]
        return gram[np.ix_(chosen, chosen)], moment, np.repeat(channels, order)


@driver
def _advance(
    model: Arrays,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    known = by_reference(pairs)
    return _run(by_reference(model), settings, by_reference(intake), known, block, start, log)


# The pairwise test has the same loop, since a part cannot be passed to it as an argument.
@fast_part
def _run(
    model: Arrays,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    clock, count, logged = intake.clock[0], len(intake.channels), plain_int(0)
    while True:
        look = clock.reviewing != 0
        if not look:
            start = take(intake, settings, block, start)
            look = len(block) == 0 or clock.samples % settings.hop == 0
            if (look or is_full(intake)) and _add_rows(model, settings, intake, pairs, look):
                clock.reviewing = 1
                return start, logged
        if look:
            clock.reviewing = 0
            logged = update_states(pairs, model.due, clock.samples - 1, log, logged)
        if start == len(block) or logged + count * count > len(log):
            return start, logged


@fast_part
def _add_rows(model: Arrays, settings: Settings, intake: Intake, pairs: Pairs, look: bool) -> bool:
    """Empty the buffer into the model, and `look` if asked. Says if the guard passed a pair."""
    clock, limits, passed = intake.clock[0], model.limits[0], False
    terms = 1 + settings.order * review_members(model, intake, settings)
    accumulate(model, intake, settings)
    fit(model, pairs)
    if not settings.guard or model.counts[1] >= ROWS_BEFORE_SCORING * terms:
        if settings.guard:
            accumulate_scores(model, settings.decay ** float(clock.ready), terms)
        model.counts[0] = 0
    if carry_over(intake, settings.order, model.shifts):
        follow_shifts(model, settings.order)
    if look:
        begin_look(pairs, intake, settings, model.faults)
        for j in range(len(model.due)):
            for tile in range(model.due.shape[1]):
                set_thresholds(pairs, intake, settings, terms, model.faults, limits, j, tile)
            for i in range(len(model.due)):
                if settings.guard and pairs.confirmed[j, i]:
                    events = score(model, pairs, j, i, terms)
                    passed |= confirm(
                        pairs, j, i, events, limits.level, settings.order, clock.samples
                    )
    return passed
