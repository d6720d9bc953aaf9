"""A change that was accepted. Neither going back nor more of the same is a fault."""

from typing import NamedTuple

from streamgc.incidents import constants, records
from streamgc.incidents.cases import Case
from streamgc.incidents.scorer import Scorer


class Former(NamedTuple):
    """The values that a channel had; and its change, from `before` to `after`, accepted `at`.

    `size` is what the model had made of what changed: the link from `source`, or else the noise.
    """

    low: float
    high: float
    before: float
    after: float
    kind: str
    change: str | None
    source: str | None
    size: float
    at: int

    @classmethod
    def of(cls, scorer: Scorer, case: Case) -> "Former":
        k = scorer.place[case.suspect.channel]
        means = scorer.means(k)
        low = high = case.before
        for mean in means[means["family"] == records.VALUES][:1]:
            low, high = mean["centre"] - mean["bar"][1], mean["centre"] + mean["bar"][0]
        after = _level(scorer, k, scorer.sample - constants.CALM_STEPS * scorer.step_rows(k))
        suspect = case.suspect
        what = suspect.kind, suspect.change, suspect.source, _size(scorer, case, suspect.source)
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
        """Only a change that held until this case can be. Most end by themselves, unnoticed."""
        if not self.low <= (level := _lately(scorer, case)) <= self.high:
            return False
        if self.kind == "level":
            had_held = abs(case.before - self.after) < abs(case.before - self.before)
            return had_held and abs(level - self.before) < abs(level - self.after)
        sizes = self.size, _size(scorer, case, self.source)
        if min(sizes) >= (1 - constants.BROKEN) * max(sizes):
            return False
        now = case.suspect
        if self.kind == "link":  # A link that the model has dropped comes back as noise.
            is_same = now.source == self.source and now.change != self.change
            return is_same or (now.kind, now.change) == ("noise", "rose")
        if self.kind == "noise" and self.change != "fell":
            return now.change == "fell" and now.kind == "noise"
        return (now.kind, now.change) != (self.kind, self.change)


def _size(scorer: Scorer, case: Case, source: str | None) -> float:
    predictors = scorer.models[case.suspect.channel].predictors
    if source is None:
        return predictors[0].deviation
    return next((p.sources[source][1] for p in predictors if source in p.sources), 0.0)


def _lately(scorer: Scorer, case: Case) -> float:
    first = max(case.onset, scorer.sample - constants.CALM_STEPS)
    return _level(scorer, scorer.place[case.suspect.channel], first)


def _level(scorer: Scorer, k: int, first: int) -> float:
    """Over the later half of the samples from `first`."""
    return scorer.level(k, min((first + scorer.sample) // 2, scorer.sample - 1))
