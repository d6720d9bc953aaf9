"""A change that was accepted. Neither going back nor more of the same is a fault."""

from typing import NamedTuple

import numpy as np

from streamgc.incidents import constants, records
from streamgc.incidents.cases import Case
from streamgc.incidents.scorer import Scorer


class Former(NamedTuple):
    """The values that a channel had; and its change, from `before` to `after`, accepted `at`."""

    low: float
    high: float
    before: float
    after: float
    kind: str
    change: str | None
    at: int

    @classmethod
    def of(cls, scorer: Scorer, case: Case) -> "Former":
        k = scorer.place[case.suspect.channel]
        means = scorer.means(k)
        low = high = case.before
        for mean in means[means["family"] == records.VALUES][:1]:
            low, high = mean["centre"] - mean["bar"][1], mean["centre"] + mean["bar"][0]
        after = _level(scorer, k, scorer.sample - constants.CALM_STEPS * scorer.step_rows(k))
        what = case.suspect.kind, case.suspect.change
        return cls(float(low), float(high), case.before, after, *what, scorer.sample)

    def covers(self, scorer: Scorer, case: Case) -> bool:
        """Whether a new case undoes the change, or is more of it before that has been learnt."""
        if case.is_silent or case.since > self.at + scorer.tuning.memory:
            return False
        step = scorer.step_rows(scorer.place[case.suspect.channel])
        level = _lately(scorer, case) - (self.after - self.before) * (self.kind == "level")
        is_fresh = case.onset < self.at + constants.LEARNING_STEPS * step
        return (is_fresh and self.low <= level <= self.high) or self.is_undone(scorer, case)

    def is_undone(self, scorer: Scorer, case: Case) -> bool:
        if not self.low <= (level := _lately(scorer, case)) <= self.high:
            return False
        if self.kind == "level":
            return abs(level - self.before) < abs(level - self.after)
        return (case.suspect.kind, case.suspect.change) != (self.kind, self.change)


def _lately(scorer: Scorer, case: Case) -> float:
    first = max(case.onset, scorer.sample - constants.CALM_STEPS)
    return _level(scorer, scorer.place[case.suspect.channel], first)


def _level(scorer: Scorer, k: int, first: int) -> float:
    values = scorer.values(k, scorer.rows(min(first, scorer.sample - 1)))
    return float(np.median(values[len(values) // 2 :]))
