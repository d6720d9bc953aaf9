"""What was normal for a channel before a change was accepted. Going back there is no fault."""

from typing import NamedTuple

import numpy as np

from streamgc.incidents import constants, records
from streamgc.incidents.cases import Case
from streamgc.incidents.scorer import Scorer


class Former(NamedTuple):
    """The values that it had, until sample `until`; and the change, from `before` to `after`."""

    low: float
    high: float
    before: float
    after: float
    kind: str
    change: str | None
    until: int

    @classmethod
    def of(cls, scorer: Scorer, case: Case) -> "Former":
        k = scorer.place[case.suspect.channel]
        means = scorer.means(k)
        low = high = case.before
        for mean in means[means["family"] == records.VALUES][:1]:
            low, high = mean["centre"] - mean["bar"][1], mean["centre"] + mean["bar"][0]
        after = _level(scorer, k, scorer.sample - constants.CALM_STEPS * scorer.step_rows(k))
        what = case.suspect.kind, case.suspect.change
        return cls(
            float(low), float(high), case.before, after, *what, scorer.sample + scorer.tuning.memory
        )

    def is_back(self, scorer: Scorer, case: Case) -> bool:
        """Whether a new case undoes the change."""
        level = _level(
            scorer,
            scorer.place[case.suspect.channel],
            max(case.onset, scorer.sample - constants.CALM_STEPS),
        )
        if case.since > self.until or case.is_silent or not self.low <= level <= self.high:
            return False
        if self.kind == "level":
            return abs(level - self.before) < abs(level - self.after)
        return (case.suspect.kind, case.suspect.change) != (self.kind, self.change)


def _level(scorer: Scorer, k: int, first: int) -> float:
    values = scorer.values(k, scorer.rows(min(first, scorer.sample - 1)))
    return float(np.median(values[len(values) // 2 :]))
