"""The cases that belong to one fault, and which of them it began in."""

from dataclasses import dataclass, field

from streamgc.incidents import constants
from streamgc.incidents.cases import Case
from streamgc.incidents.diagnosis import is_contradicted
from streamgc.incidents.graph import Graph
from streamgc.incidents.ranking import follows, ranked
from streamgc.incidents.result import Suspect
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Saved


@dataclass
class Fault:
    """`cases` run from the likeliest origin. `number` is its incident's, once it has one."""

    cases: dict[str, Case] = field(default_factory=dict)
    number: int | None = None

    @property
    def active(self) -> dict[str, Case]:
        return {name: case for name, case in self.cases.items() if not case.recovered}

    @property
    def since(self) -> int:
        return min(case.since for case in self.cases.values())

    def takes(self, case: Case, scorer: Scorer, graph: Graph) -> bool:
        """Whether a new case began with this fault, or the map leads from one to the other."""
        name, active = case.suspect.channel, self.active
        step = scorer.step_rows(scorer.place[name])
        silences, few = [c for c in active.values() if c.is_silent], constants.FIRST_STEPS * step
        if case.is_silent:
            return any(other.onset - few <= case.onset <= other.since + few for other in silences)
        if len(silences) == len(active):
            return False
        if name in self.cases:  # It had recovered, and starts afresh unless it only follows.
            return self._explains(name, scorer, graph)
        waited = case.onset - max(other.since for other in self.cases.values())
        if waited <= few or self._explains(name, scorer, graph):
            return True
        going = [other for other, each in active.items() if each.calm_since is None]
        related = name in graph.upstream(going) or not graph.upstream([name]).isdisjoint(going)
        return related and waited <= constants.FOLLOWING_STEPS * step

    def _explains(self, name: str, scorer: Scorer, graph: Graph) -> bool:
        """Whether a channel has lately done no more than follow this fault."""
        step = scorer.step_rows(scorer.place[name])
        first = scorer.sample - 2 * constants.CALM_STEPS * step
        others = {n: case for n, case in self.cases.items() if n != name and not case.is_silent}
        parents = [case for other, case in others.items() if other in graph.parents[name]]
        if any(not (case.suspect.may_be_passed_on or case.recovered) for case in parents):
            return True  # Its predictions are misled.
        if parents and follows(scorer, name, first):
            return True
        excused = {n for n, case in others.items() if not case.may_be_suspect}
        has_relation = len(scorer.models[name].predictors) > 1
        return (
            has_relation
            and bool(graph.neighbours[name] & excused)
            and follows(scorer, name, first, 1)
        )

    def review(self, scorer: Scorer, graph: Graph, *, joined: bool) -> None:
        """`joined` says that it has a new case."""
        pool, now, active = scorer.tuning.pool, scorer.sample - 1, self.active
        early = self.since + constants.FIRST_STEPS * pool
        if len(self.cases) > 1 and (now <= early or joined):
            self._rank(scorer, graph, early)
        origin = next(iter(self.cases))
        shown = {origin, *(suspect.channel for suspect in self.suspects(with_recovered=False))}
        # Channels that drive each other would otherwise all be followers.
        must_lead = origin if all(case.may_be_suspect for case in self.cases.values()) else None
        for name, case in active.items():
            case.review(scorer, shown=name in shown)
            if case.follows or now - case.since <= constants.FIRST_STEPS * pool:
                may_follow = name != must_lead and case.suspect.may_be_passed_on
                case.follows = may_follow and self._explains(name, scorer, graph)
        case = self.cases[origin]
        if case.suspect.kind == "noise" and now - case.since < constants.SETTLED_STEPS * pool:
            children = [name for name, parents in graph.parents.items() if origin in parents]
            rows = scorer.rows(case.onset)
            case.contradicted |= any(is_contradicted(scorer, origin, c, rows) for c in children)

    def _rank(self, scorer: Scorer, graph: Graph, early: int) -> None:
        """Those that began by `early` are ranked, and the others follow as they came."""
        cases = self.cases
        found = {n: c.suspect for n, c in cases.items() if c.onset <= early and not c.is_silent}
        first = min(case.onset for case in cases.values()) - 1
        if len(found) < 2 or not len(scorer.rows(first, min(early + 1, scorer.sample))):
            return
        order = ranked(scorer, graph, found, first, min(early + 1, scorer.sample))
        self.cases = {name: cases[name] for name in (*order, *cases)}

    @property
    def is_incident(self) -> bool:
        """Whether a watched channel has left its normal, and no excused one accounts for that."""
        cases = self.active.values()
        has_suspect = any(not c.follows and c.may_be_suspect for c in cases)
        return has_suspect and any(case.role == "watched" for case in cases)

    def suspects(self, *, with_recovered: bool) -> tuple[Suspect, ...]:
        """The newest is always among them, so that it shows during a large fault."""
        cases = (self.cases if with_recovered else self.active).values()
        found = [c.suspect for c in cases if not c.follows and c.may_be_suspect]
        return (*found[: constants.MOST_SUSPECTS - 1], *found[constants.MOST_SUSPECTS - 1 :][-1:])

    def get_state(self) -> Saved:
        return {"cases": [case.get_state() for case in self.cases.values()], "number": self.number}

    @classmethod
    def restored(cls, saved: Saved) -> "Fault":
        cases = map(Case.restored, saved["cases"])
        return cls({case.suspect.channel: case for case in cases}, saved["number"])
