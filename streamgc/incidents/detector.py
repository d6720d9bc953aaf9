"""The life of incidents: each opens, its suspects come and go, and it closes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from streamgc.incidents import constants, kernel
from streamgc.incidents.cases import Case, Role
from streamgc.incidents.faults import Fault
from streamgc.incidents.former import Former
from streamgc.incidents.graph import Graph
from streamgc.incidents.learning import Lesson
from streamgc.incidents.result import Ending, Incident, Suspect
from streamgc.incidents.scorer import FeedPace, Scorer, Skipped
from streamgc.incidents.stored import up_to_date
from streamgc.links.knowledge import Knowledge
from streamgc.stats.arrays import Floats, Saved

Stage = Literal["opened", "updated", "closed"]
Change = tuple[Stage, Incident]

_STILL_GOING = 2**62


class Detector:
    """Follows the rows. How they are cut into blocks changes nothing.

    Attributes:
        log: the latest incidents and all that are open, oldest first.
        count: the last number that an incident was given.
        wants_refit: the models are out of date.
    """

    def __init__(self, sensitivity: str, knowledge: Knowledge) -> None:
        self._factor, self._knowledge = constants.BAR_FACTORS[sensitivity], knowledge
        self.set_pace(None, None)
        self.log: tuple[Incident, ...] = ()
        self.count, self.wants_refit = 0, False
        self._scorer: Scorer | None = None
        self._faults: list[Fault] = []
        self._skipped: list[Skipped] = []
        self._former: dict[str, Former] = {}
        self._muted: dict[str, int] = {}
        self._sample = 0
        self._time: float | None = None

    def set_pace(self, rate: float | None, accept_after: int | None) -> None:
        """The scores follow a new rate from the next refit on."""
        self._pace, c = FeedPace(rate, self._factor), constants
        rows = max(c.ACCEPT_ROWS, c.ACCEPT_SECONDS * (rate or 0))
        if rate:
            rows = max(min(rows, c.LONGEST_ACCEPT_SECONDS * rate), c.FEWEST_ACCEPT_ROWS)
        self._accept_after = accept_after or round(rows)

    @property
    def is_watching(self) -> bool:
        """Whether enough has been learnt of some channel to raise an alarm."""
        return self._scorer is not None and bool(self._scorer.tables.means["bar"].any())

    def unwatched(self, names: Sequence[str]) -> dict[str, str]:
        """Those of `names` that can raise no incident now, each with the reason."""
        scorer, found = self._scorer, {}
        ready, stopped = (set(), set()) if scorer is None else (scorer.ready(), scorer.stopped())
        for name in np.array(names, dtype=object)[self._knowledge.explained(names)]:
            if name in self._muted:
                found[name] = "it is muted"
            elif scorer is None or name not in scorer.place:
                found[name] = "it has too few readings so far"
            elif name in stopped:
                if name not in self._cases:
                    found[name] = "it has stopped reporting"
            elif scorer.models[name].nature.kind == "clock":
                found[name] = "it is a clock, of which only a silence is noticed"
            elif name not in ready:
                found[name] = "it is still being learnt"
        return found

    @property
    def muted(self) -> frozenset[str]:
        """These channels open no incident and are not learnt from. Assign to it between feeds."""
        return frozenset(self._muted)

    @muted.setter
    def muted(self, names: frozenset[str]) -> None:
        before, self._muted = (
            self._muted,
            {n: self._muted.get(n, self._sample) for n in sorted(names)},
        )
        cases = self._cases
        for name in before.keys() - names:
            self._skipped.append(Skipped(name, before[name], self._sample - 1, False))
            if (case := cases.get(name)) and case.role != "excused":
                continue
            if case:
                case.recovered = True
            if self._scorer and name in self._scorer.place:
                self._scorer.thaw(self._scorer.place[name], remember=False)
        self._freeze()

    @property
    def _cases(self) -> dict[str, Case]:
        return {name: case for fault in self._faults for name, case in fault.active.items()}

    def _freeze(self) -> None:
        if (scorer := self._scorer) is not None:
            for name in self._cases.keys() & scorer.place.keys():
                scorer.freeze(scorer.place[name], kernel.SUSPECTED)
                scorer.channels["alarmed"][scorer.place[name]] = kernel.KNOWN_ALARM
            for name in self._muted.keys() & scorer.place.keys():
                scorer.freeze(scorer.place[name], kernel.MUTED)

    def lesson(self, numbers: Floats) -> Lesson:
        """What the next scorer is to learn from, among the rows that have these sample numbers."""
        oldest = np.nanmin(numbers)
        self._skipped = [each for each in self._skipped if each.last >= oldest]
        going = {**{name: case.first for name, case in self._cases.items()}, **self._muted}
        skipped = [Skipped(name, first, _STILL_GOING, False) for name, first in going.items()]
        return Lesson(self._pace, numbers, [*self._skipped, *skipped], self._scorer)

    def adopt(self, scorer: Scorer | None) -> None:
        """Go on with the scorer that was made of a `lesson`, if one was."""
        self.wants_refit = False
        if scorer is None:
            return
        self._scorer, self._graph = scorer, Graph(scorer.models)
        watched = self._knowledge.explained(scorer.names)
        inputs = ~Knowledge(inputs=self._knowledge.inputs).explained(scorer.names)
        above = self._graph.upstream(name for k, name in enumerate(scorer.names) if watched[k])
        self._roles: dict[str, Role] = {
            name: "watched" if watched[k] else "excused" if inputs[k] else "upstream"
            for k, name in enumerate(scorer.names)
            if name in above
        }
        self._freeze()

    def forget_scores(self) -> None:
        """After an internal error. Incidents stay open, and go on from the next refit."""
        self._scorer, self.wants_refit = None, False

    def feed(
        self, names: Sequence[str], values: Floats, times: Floats, *, sample: int, gap: bool
    ) -> tuple[int, list[Change]]:
        """Take rows from `sample` on, up to the first that may change an incident.

        Returns how many, and what happened at the last.
        """
        if (scorer := self._scorer) is None:
            self._sample = sample + len(values)
            return len(values), []
        due = self._next_review(scorer)
        column = {name: index for index, name in enumerate(names)}
        columns = np.array([column.get(name, -1) for name in scorer.names])
        known = np.take(values[: due - sample], columns, axis=1)
        known[:, columns < 0] = np.nan
        taken = scorer.advance(known, times, gap=gap)
        self._sample = scorer.sample
        self._time = float(times[taken - 1]) if np.isfinite(times[taken - 1]) else None
        alarms = np.flatnonzero(scorer.channels["alarmed"] == kernel.NEW_ALARM)
        if not len(alarms) and scorer.sample < due:
            return taken, []
        scorer.channels["alarmed"][alarms] = kernel.KNOWN_ALARM
        return taken, self._review(
            scorer, [scorer.names[k] for k in alarms if columns[k] >= 0], names
        )

    def _next_review(self, scorer: Scorer) -> int:
        if not self._faults:
            return _STILL_GOING
        pool, newest = scorer.tuning.pool, max(fault.since for fault in self._faults)
        is_early = scorer.sample <= newest + constants.FIRST_STEPS * pool
        every = pool * (1 if is_early else constants.REVIEW_STEPS)
        return scorer.sample + every - scorer.sample % every

    def _review(self, scorer: Scorer, alarms: list[str], present: Sequence[str]) -> list[Change]:
        changes: list[Change] = []
        kept = scorer.place.keys() & present  # One that was taken out takes its case along.
        for fault in self._faults:
            fault.cases = {name: case for name, case in fault.cases.items() if name in kept}
        for fault in [fault for fault in self._faults if not fault.active]:
            changes += self._close(scorer, fault, "accepted")
        joined = self._open_cases(scorer, alarms)
        for fault in list(self._faults):
            active = fault.active
            fault.review(scorer, self._graph, joined=not joined.isdisjoint(active))
            for case in active.values():
                self._settle(scorer, case)
            # An incident does not wait for an input, but a fault that is none goes on excusing.
            left = [c for c in fault.active.values() if c.role != "excused" or fault.number is None]
            if not left:
                changes += self._close(scorer, fault, "recovered")
            elif scorer.sample - 1 - fault.since >= self._accept_after:
                changes += self._close(scorer, fault, "accepted")
            else:
                changes += self._announce(fault)
        return changes

    def _open_cases(self, scorer: Scorer, alarms: list[str]) -> set[str]:
        """Gives a case to each alarm, and to the loud channels just above: the first to pass its
        bar need not be the origin."""
        channels, cases = scorer.channels, self._cases
        names = [name for name in alarms if name in self._roles]
        young = scorer.sample - constants.FIRST_STEPS * scorer.tuning.pool
        recent = [n for n, case in cases.items() if case.since >= young and case.suspect.score >= 1]
        is_loud = (channels["ratio"] >= constants.LOUD) & (channels["alarmed"] == 0)
        above = set().union(*map(self._graph.next_above, (*names, *recent)))
        opened = [
            Case.opened(scorer, scorer.place[name], self._role(name))
            for name in sorted(
                {*names, *(n for n in above if is_loud[scorer.place[n]])} - cases.keys()
            )
        ]
        for case in sorted(
            opened, key=lambda case: (case.suspect.channel not in names, case.onset)
        ):
            name = case.suspect.channel
            if name in self._former and self._former[name].covers(scorer, case):
                case.role = "returning"
            takers = (f for f in reversed(self._faults) if f.takes(case, scorer, self._graph))
            if (fault := next(takers, None)) is None:
                if name not in names:
                    continue
                self._faults.append(fault := Fault())
            fault.cases[name] = case
            scorer.unlearn(scorer.place[name], case.onset)
        self._freeze()
        return {case.suspect.channel for case in opened}

    def _role(self, name: str) -> Role:
        return "excused" if name in self._muted else self._roles.get(name, "upstream")

    def _settle(self, scorer: Scorer, case: Case) -> None:
        """Let a case go that has recovered, or has returned to its old normal."""
        name, now = case.suspect.channel, scorer.sample - 1
        k = scorer.place[name]
        if case.role == "returning" and not case.recovered:
            if not self._former[name].covers(scorer, case):
                case.role = self._role(name)
            elif now - case.since >= constants.RETURN_STEPS * scorer.step_rows(k):
                self._accept(scorer, case)
                case.recovered = True
                if self._former[name].is_undone(scorer, case):
                    del self._former[name]
        elif case.recovered and name not in self._muted:
            self._skipped.append(
                Skipped(name, case.first, case.calm_since or now, not case.contradicted)
            )
            scorer.thaw(k, remember=not case.contradicted)

    def _accept(self, scorer: Scorer, case: Case) -> None:
        if (name := case.suspect.channel) not in self._muted:
            k = scorer.place[name]
            settled = case.onset + constants.FIRST_STEPS * scorer.step_rows(k)
            self._skipped.append(Skipped(name, case.first, settled, True))
            if not case.is_silent and case.role != "returning":
                self._former[name] = Former.of(scorer, case)
            scorer.accept(k, case.onset)
            self.wants_refit = True

    def accept(self, number: int) -> Incident | None:
        """That was normal: close the incident, and learn from it. None if it is not open."""
        for fault in self._faults:
            if fault.number == number:
                return self._close(self._scorer, fault, "accepted")[0][1]
        return None

    def _announce(self, fault: Fault) -> list[Change]:
        suspects, now = fault.suspects(with_recovered=False), self._sample - 1
        if fault.number is None:
            if not fault.is_incident:
                return []
            fault.number = self.count = self.count + 1
            onset, began = fault.cases[suspects[0].channel].onset, self._time
            if began is not None and self._pace.rate:
                began -= (now - onset) / self._pace.rate
            return [("opened", self._logged(Incident(self.count, onset, now, suspects, began)))]
        before = self._incident(fault.number)
        after = self._logged(replace(before, suspects=suspects or before.suspects))
        return [("updated", after)] if _gist(after.suspects) != _gist(before.suspects) else []

    def _close(self, scorer: Scorer | None, fault: Fault, outcome: Ending) -> list[Change]:
        self._faults = [other for other in self._faults if other is not fault]
        if scorer is not None:
            for case in fault.active.values():
                self._accept(scorer, case)
        if fault.number is None:
            return []
        incident = self._incident(fault.number)
        suspects = fault.suspects(with_recovered=outcome == "recovered") or incident.suspects
        closed = replace(incident, closed=self._sample - 1, closed_time=self._time, outcome=outcome)
        return [("closed", self._logged(replace(closed, suspects=suspects)))]

    def _incident(self, number: int) -> Incident:
        return next(incident for incident in self.log if incident.number == number)

    def _logged(self, incident: Incident) -> Incident:
        log = list(
            ({each.number: each for each in self.log} | {incident.number: incident}).values()
        )
        old = len(log) - constants.KEPT_INCIDENTS
        self.log = tuple(e for k, e in enumerate(log) if k >= old or e.is_open or e is incident)
        return incident

    def get_state(self) -> Saved:
        return {
            "scorer": self._scorer and self._scorer.get_state(),
            "log": [incident.get_state() for incident in self.log],
            "count": self.count,
            "faults": [fault.get_state() for fault in self._faults],
            "skipped": [list(each) for each in self._skipped],
            "former": {name: list(former) for name, former in self._former.items()},
            "muted": dict(self._muted),
            "wants_refit": self.wants_refit,
            "sample": self._sample,
            "time": self._time,
        }

    def set_state(self, saved: Saved) -> None:
        saved = up_to_date(saved)
        self.log, self.count = tuple(map(Incident.restored, saved["log"])), saved["count"]
        self._faults = [Fault.restored(fault) for fault in saved["faults"]]
        self._skipped = [Skipped(*each) for each in saved["skipped"]]
        self._former = {name: Former(*former) for name, former in saved["former"].items()}
        self._muted, self._sample, self._time = dict(saved["muted"]), saved["sample"], saved["time"]
        self.adopt(saved["scorer"] and Scorer.restored(saved["scorer"]))
        is_stale = self._scorer is not None and self._scorer.pace.factor != self._factor
        self.wants_refit = saved["wants_refit"] or is_stale


def _gist(suspects: Sequence[Suspect]) -> tuple[str, set[tuple[str, str, str | None]]]:
    return suspects[0].channel, {(s.channel, s.kind, s.source) for s in suspects}
