"""One channel from its alarm until it has recovered, or its change is accepted."""

from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from streamgc.incidents import constants, records
from streamgc.incidents.diagnosis import level_before, onset_of, suspect_of, trace_lead, trace_of
from streamgc.incidents.result import Suspect
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Saved

Role = Literal["watched", "upstream", "excused", "returning"]
"""Only a `watched` channel raises an incident. One `upstream` of the targets may be its suspect.
An input or a muted channel is `excused`, and so is what follows from it; likewise from one that is
`returning` to its old normal, or going on with a change that was accepted."""

_LATELY = 8
"""The steps that show how a channel is now."""
_BEFORE_ONSET = 2
"""An onset is placed to within so many rows."""


@dataclass
class Case:
    """What is followed of one channel.

    Attributes:
        since, calm_since: the sample of its alarm, and that since which it has looked normal.
        before, offset: its level before the onset, and the furthest that it has been from there.
        diagnosed: the rows, and a few more, on which its kind was last changed.
        follows: it only does what its faulty parents make it do.
        contradicted: a channel that it drives did not follow it, so its readings were wrong.
    """

    suspect: Suspect
    role: Role
    onset: int
    since: int
    before: float
    diagnosed: int = 0
    offset: float = 0.0
    calm_since: int | None = None
    recovered: bool = False
    follows: bool = False
    contradicted: bool = False

    @classmethod
    def opened(cls, scorer: Scorer, k: int, role: Role) -> "Case":
        onset = max(onset_of(scorer, k), 0)
        before = level_before(scorer, k, onset)
        now, few = scorer.sample - 1, constants.FIRST_STEPS * scorer.step_rows(k)
        return cls(
            suspect_of(scorer, k, onset, before),
            role,
            onset,
            now,
            before,
            (now - onset + few) * 3 // 4,
        )

    @property
    def first(self) -> int:
        """The first sample that may belong to the fault."""
        return self.onset - _BEFORE_ONSET

    @property
    def is_silent(self) -> bool:
        return self.suspect.kind == "silent"

    @property
    def may_be_suspect(self) -> bool:
        return self.role in ("watched", "upstream")

    def review(self, scorer: Scorer, *, shown: bool) -> None:
        """Mark it if it has recovered. If it is `shown`, bring what it did up to date."""
        k, now = scorer.place[self.suspect.channel], scorer.sample - 1
        step, means, known = scorer.step_rows(k), scorer.means(k), self.suspect
        runs = records.OF_RUNS[means["family"]]
        is_young = now - self.since < constants.SETTLED_STEPS * step
        has_run = bool((means["ratio"][runs] >= 1).any()) and not self.is_silent
        if self.calm_since is None and ((is_young and shown) or has_run):
            found = suspect_of(scorer, k, self.onset, self.before)
            # A few rows fit many stories, so another is told only when there are twice as many.
            rows = now - self.onset + constants.FIRST_STEPS * step
            if found.summary == known.summary or has_run:
                self.suspect = found
            elif rows >= 2 * self.diagnosed:
                self.suspect, self.diagnosed = found, rows
        score = max(known.score, round(float(means["score"].max()), 2))
        shows_onset = now - self.onset < 2 * trace_lead(scorer, k) or not known.trace.measured
        trace = trace_of(scorer, k, self.onset) if shown and shows_onset else known.trace
        self.suspect = replace(self.suspect, score=score, trace=trace)
        if self._is_faulty(scorer, k):
            self.calm_since = None
        elif self.calm_since is None:
            self.calm_since = now
        else:
            self.recovered = now - self.calm_since >= constants.CALM_STEPS * step

    def _is_faulty(self, scorer: Scorer, k: int) -> bool:
        means, lately = scorer.means(k), scorer.sample - _LATELY * scorer.step_rows(k)
        if self.suspect.kind == "level":
            # The own past soon predicts a level that has jumped, which does not make it normal.
            offset = scorer.level(k, lately) - self.before
            offset *= 1 if self.suspect.change == "rose" else -1
            if scorer.sample - self.onset <= constants.FIRST_STEPS * scorer.step_rows(k):
                self.offset = max(self.offset, offset)
            swing = means["record"][means["family"] == records.VALUES][:1].sum() / 2
            if offset > self.offset / 2 and min(offset, self.offset) > swing:
                return True
        # A plain fault shows at once in the short means, and the long ones only echo it.
        plain = means["window"][means["score"] >= constants.PLAIN_SCORE].min(initial=np.inf)
        counts = means["window"] <= max(plain, constants.EPISODE_STEPS)
        counts |= means["family"] == records.LINK  # Its evidence is clipped, and has no echo.
        if np.isnan(scorer.errors(k, scorer.rows(lately))[0]).all():  # A parent is missing.
            counts &= ~records.OF_ERRORS[means["family"]]
        is_away = scorer.channels["silence"][k] >= scorer.channels["overdue"][k]
        is_loud = means["ratio"][counts].max() >= constants.LOUD
        return bool(is_away or is_loud or not means["bar"].any())

    def get_state(self) -> Saved:
        return asdict(self)

    @classmethod
    def restored(cls, saved: Saved) -> "Case":
        return cls(**{**saved, "suspect": Suspect.restored(saved["suspect"])})
