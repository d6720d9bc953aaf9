"""The life of an incident: it opens, its suspects come and go, and it closes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from streamgc.incidents.diagnosis import diagnose
from streamgc.incidents.kernel import YOUNGEST, Tuning
from streamgc.incidents.model import Normal, Normality
from streamgc.incidents.prediction import HISTORY
from streamgc.incidents.result import Ending, Incident, Suspect
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Floats, Saved

Stage = Literal["opened", "updated", "closed"]

FAST_RATE = 50.0
STEP_SECONDS = 0.25
"""From this rate up, rows are pooled into steps of this length. Such feeds have artefacts, like a
blink or a knock, that last hundreds of rows and are no fault."""
BARS = {"low": 1.4, "normal": 1.0, "high": 0.85}
ACCEPT_ROWS = 2000
ACCEPT_SECONDS = 180.0
"""By default a change is the new normal after this many rows and seconds, whichever is longer."""
REVIEW_STEPS = 8
"""An open incident is looked at this often, and whenever a new alarm is raised."""
CORROBORATED = 0.8
"""When an incident opens, a channel that has reached this share of its bar is a suspect too."""
TIED_STEPS = 3
CALM_STEPS = 100
FAST_CALM_STEPS = 16
CALM_RATIO = 0.45
"""A suspect has recovered once it has stayed under this share of its bar for `CALM_STEPS`..."""
OFFSET_LEFT = 0.4
"""...and a level that shifted is back to within this share of its largest offset."""
SETTLED_STEPS = 64
"""After this many steps a suspect's kind stands, unless it gets stuck."""
MOST_SUSPECTS = 10
KEPT_INCIDENTS = 20
LONGEST_MEMORY = 100_000


def tuning_for(rate: float | None, sensitivity: str, memory: int) -> Tuning:
    if rate is None or rate < FAST_RATE:
        windows = np.array([[0, 7], [2, 8], [3, 8]])
        return Tuning(1, windows, BARS[sensitivity], 150, float(max(memory, 2000)), 0.0)
    pool = round(rate * STEP_SECONDS)
    windows = np.array([[4, 6], [4, 6], [5, 6]])
    return Tuning(pool, windows, BARS[sensitivity], 48, max(memory / pool, 2000.0), 2.0 * rate)


@dataclass
class _Case:
    """What is followed of one suspect. `window` is the shortest in which it has been over its bar.

    Attributes:
        since: the sample of its first alarm. `calm_since`: that since which it has looked normal.
        size: its squared errors in the incident's first steps, in deviations.
        before, swing: its level before the onset, and how far it used to move from there.
        offset: the furthest that it has been from that level since.
    """

    suspect: Suspect
    onset: int
    since: int
    window: int
    before: float
    swing: float
    size: float = 0.0
    offset: float = 0.0
    calm_since: int | None = None
    recovered: bool = False


class Detector:
    """Follows the rows. How they are cut into blocks changes nothing.

    Attributes:
        log: the latest incidents, oldest first. Only the last can be open.
        faults: first sample, last sample and channel of what has recovered: it is never normal.
        normal_from: for a channel whose change was accepted, the first sample of its new normal.
        wants_refit: a change was just accepted, and the model is out of date.
    """

    def __init__(self, sensitivity: str, memory: int | None) -> None:
        self._sensitivity, self._memory = sensitivity, memory or LONGEST_MEMORY
        self.set_pace(None, None)
        self.scorer: Scorer | None = None
        self.log: tuple[Incident, ...] = ()
        self.faults: list[tuple[int, int, str]] = []
        self.normal_from: dict[str, int] = {}
        self.wants_refit = False
        self._cases: dict[str, _Case] = {}
        self._time = np.nan

    def set_pace(self, rate: float | None, accept_after: int | None) -> None:
        """The scores follow a new rate from the next model on."""
        self.tuning, self._rate = tuning_for(rate, self._sensitivity, self._memory), rate
        self._accept_after = accept_after or max(ACCEPT_ROWS, round(ACCEPT_SECONDS * (rate or 0)))

    @property
    def is_open(self) -> bool:
        return bool(self._cases)

    @property
    def is_watching(self) -> bool:
        """Whether enough has been learnt of some channel to raise an alarm."""
        scorer = self.scorer
        return scorer is not None and bool(scorer.series.learnt.max() >= self.tuning.warm_up)

    def normal(self, names: Sequence[str], samples: Floats) -> Normal | None:
        """What a new model may learn from, among the rows that have these sample numbers.

        None while an incident has been open for so long that little is left from before it, and
        in the first second of a fast feed.
        """
        oldest, newest = np.nanmin(samples), np.nanmax(samples)
        self.faults = [fault for fault in self.faults if fault[1] >= oldest]
        self.normal_from = {name: at for name, at in self.normal_from.items() if at > oldest}
        onsets = {name: case.onset for name, case in self._cases.items() if not case.recovered}
        if newest - oldest < 4 * self.tuning.pool:
            return None
        if onsets and min(onsets.values()) - oldest < (newest - oldest) / 4:
            return None
        # The latest rows may hold a fault that is not yet seen.
        calm = samples <= newest - min(YOUNGEST * self.tuning.pool, (newest - oldest) // 4)
        faulty = np.zeros((len(samples), len(names)), dtype=bool)
        for first, last, suspect in self.faults:
            during = (samples >= first) & (samples <= last)
            calm &= ~during
            faulty |= np.outer(during, [name == suspect for name in names])
        starts = np.array([[self.normal_from.get(name, 0)] for name in names])
        stops = np.array([[onsets.get(name, np.inf) - 2] for name in names])
        known = self.scorer.place if self.scorer else {}
        earlier = {
            column: self.scorer.parents(name, names)
            for column, name in enumerate(names)
            if self.scorer and name in known
        }
        return Normal(faulty, calm & (samples >= starts) & (samples < stops), earlier)

    def adopt(self, model: Normality | None, sample: int) -> None:
        """Predict with this model from `sample` on, unless it has lost sight of a suspect."""
        scorer = Scorer(model, self.tuning, sample, self.scorer) if model else None
        if all(scorer and scorer.follows(name, not c.recovered) for name, c in self._cases.items()):
            self.scorer = scorer
        self.wants_refit = False

    def feed(
        self, names: Sequence[str], values: Floats, times: Floats, *, gap: bool
    ) -> tuple[int, Stage | None]:
        """Take rows up to the first that changes `log[-1]`. Returns how many, and what happened."""
        if (scorer := self.scorer) is None:
            return len(values), None
        if gap:
            lost = abs(times[0] - self._time) * (self._rate or np.nan)
            scorer.mark_gap(max(lost - 1, 1) if lost == lost else np.inf)
        review = REVIEW_STEPS * self.tuning.pool
        rows = review - scorer.sample % review if self.is_open else len(values)
        columns = scorer.columns(names)
        known = np.take(values[:rows], columns, axis=1)
        known[:, columns < 0] = np.nan
        alarms = self._alarms()
        taken = scorer.advance(known, times, learning=not self.is_open)
        self._time = float(times[taken - 1])
        time = self._time if np.isfinite(self._time) else None
        if self._alarms() > alarms or (self.is_open and scorer.sample % review == 0):
            return taken, self._review(scorer, time)
        return taken, None

    def _alarms(self) -> int:
        assert self.scorer is not None
        return int(self.scorer.series.alarmed.sum() + self.scorer.stuck.sum())

    def _review(self, scorer: Scorer, time: float | None) -> Stage | None:
        now, was_open, count = scorer.sample - 1, self.is_open, len(scorer.place)
        owners = np.r_[np.arange(2 * count) % count, [k for _, k in scorer.model.links]].astype(int)
        if not was_open:  # The first to pass its bar need not be the origin.
            scorer.series.alarmed[scorer.series.ratio.max(axis=1) >= CORROBORATED] = True
        alarms = np.bincount(owners, scorer.series.alarmed, count) + scorer.stuck
        for k in np.flatnonzero(alarms).tolist():
            self._follow(scorer, k)
        cases = self._ranked(scorer)
        active = [case for case in cases if not case.recovered]
        if not active or now - max(case.since for case in cases) >= self._accept_after:
            self._close(scorer, cases, "accepted" if active else "recovered", time)
            return "closed"
        # The newest is always listed, so that a second fault shows during a large first one.
        shown = (
            active if len(active) <= MOST_SUSPECTS else [*active[: MOST_SUSPECTS - 1], active[-1]]
        )
        for case in shown:
            self._trace(scorer, case)
        suspects = _suspects(shown)
        if not was_open:
            onset = cases[0].onset
            began = time - (now - onset) / self._rate if time is not None and self._rate else time
            number = self.log[-1].number + 1 if self.log else 1
            self.log = (
                *self.log[1 - KEPT_INCIDENTS :],
                Incident(number, onset, now, suspects, began),
            )
            return "opened"
        before = self.log[-1]
        self.log = (*self.log[:-1], replace(before, suspects=suspects))
        return "updated" if _gist(suspects) != _gist(before.suspects) else None

    def _ranked(self, scorer: Scorer) -> list[_Case]:
        """By their first alarms; those of the first few steps by the size of their errors."""
        cases = self._cases
        tied = min(case.since for case in cases.values()) + TIED_STEPS * self.tuning.pool
        if scorer.sample <= tied + 1:
            rows = scorer.rows(min(case.onset for case in cases.values()))
            for name, case in cases.items():
                k = scorer.place[name]
                errors = scorer.readings.errors[rows, k] / scorer.model.channels.deviation[k]
                case.size = np.inf if scorer.stuck[k] else float(np.nansum(errors**2))
        # A faulty sensor misleads the predictions of its children, a moment later.
        sizes = {name: case.size for name, case in cases.items()}
        for source, target in (
            (scorer.model.names[i], scorer.model.names[j]) for i, j in scorer.model.links
        ):
            if source in cases and target in cases and cases[source].onset < cases[target].onset:
                sizes[target] = min(sizes[target], cases[source].size / 2)
        order = sorted(cases, key=lambda name: (max(cases[name].since, tied), -sizes[name]))
        return [cases[name] for name in order]

    def _follow(self, scorer: Scorer, k: int) -> None:
        """Bring the case of a channel that has raised an alarm up to date."""
        name, now, step = scorer.model.names[k], scorer.sample - 1, scorer.step_rows(k)
        series = scorer.series_of(k)
        ratios = scorer.series.ratio[series]
        resting = int(scorer.readings.since[k])
        stuck = resting / max(scorer.model.channels.stuck[k], self.tuning.shortest_stuck)
        score = round(float(max(ratios.max(), stuck * scorer.stuck[k])), 2)
        over = np.flatnonzero(ratios.max(axis=0) >= 1)
        case = self._cases.get(name)
        is_new = case is None or case.recovered
        if case is None or is_new:
            best, window = np.unravel_index(ratios.argmax(), ratios.shape)
            rows = (
                resting + 1
                if scorer.stuck[k]
                else scorer.steps_since_onset(series[best], int(window)) * step
            )
            onset = now - rows + 1
            earlier = scorer.values(k, scorer.rows(min(onset, now) - 34 * step, onset - 2 * step))
            before, swing = (earlier.mean(), 2 * earlier.std()) if len(earlier) else (0.0, np.inf)
            since = now if case is None else case.since
            case = _Case(
                Suspect(name, "noise", score),
                onset,
                since,
                int(window),
                float(before),
                float(swing),
            )
            self._cases[name] = case
        case.window = min([case.window, *over[:1].tolist()])
        if scorer.stuck[k] or is_new or now - case.onset < min(SETTLED_STEPS * step, HISTORY):
            kind, change, source = diagnose(scorer, k, case.onset)
            case.suspect = replace(case.suspect, kind=kind, change=change, source=source)
        case.suspect = replace(case.suspect, score=max(score, case.suspect.score))
        if self._is_faulty(scorer, k, case, ratios) or (scorer.stuck[k] and stuck >= 0.5):
            case.calm_since = None
        elif case.calm_since is None:
            case.calm_since = now
        elif now - case.calm_since >= self._calm_steps(case) * step:
            case.recovered = True
            self.faults.append((case.onset - 2, case.calm_since, name))
            scorer.forget(k)

    def _calm_steps(self, case: _Case) -> int:
        """A fault that took long to see may also stay unseen for long."""
        return max(CALM_STEPS, 2 << case.window) if self.tuning.pool == 1 else FAST_CALM_STEPS

    def _is_faulty(self, scorer: Scorer, k: int, case: _Case, ratios: Floats) -> bool:
        if case.suspect.kind == "level":
            # The own past soon predicts a shifted level well, which does not make it normal.
            first = max(case.onset, scorer.sample - 16 * scorer.step_rows(k))
            offset = scorer.values(k, scorer.rows(first)).mean() - case.before
            offset *= 1 if case.suspect.change == "rose" else -1
            case.offset = max(case.offset, float(offset))
            if offset > max(OFFSET_LEFT * case.offset, case.swing):
                return True
            if scorer.sample - case.onset > SETTLED_STEPS * scorer.step_rows(k):
                case.swing = np.inf  # It has been back, and may wander off again.
        longest = max(case.window + (self.tuning.pool == 1), 4)
        gone = scorer.readings.absent[k] > CALM_STEPS
        return not gone and ratios[:, : longest + 1].max() >= CALM_RATIO

    def _trace(self, scorer: Scorer, case: _Case) -> None:
        """Until the rows before the onset would drop out of the history."""
        k = scorer.place[case.suspect.channel]
        lead = min(80 * scorer.step_rows(k), HISTORY // 3)
        if scorer.sample - case.onset <= 2 * lead or not case.suspect.trace.measured:
            case.suspect = replace(case.suspect, trace=scorer.trace(k, case.onset - lead))

    def _close(
        self, scorer: Scorer, cases: list[_Case], outcome: Ending, time: float | None
    ) -> None:
        now, incident = scorer.sample - 1, self.log[-1]
        suspects = _suspects(cases[:MOST_SUSPECTS])
        closed = replace(incident, suspects=suspects, closed=now, closed_time=time, outcome=outcome)
        self.log = (*self.log[:-1], closed)
        for name, case in self._cases.items():
            scorer.forget(scorer.place[name])
            if not case.recovered:  # Its first response is over by then.
                self.normal_from[name] = case.onset + min(HISTORY, self._accept_after // 8)
        self._cases, self.wants_refit = {}, outcome == "accepted"

    def get_state(self) -> Saved:
        return {
            "scorer": self.scorer and self.scorer.get_state(),
            "log": [incident.get_state() for incident in self.log],
            "faults": [list(fault) for fault in self.faults],
            "normal_from": dict(self.normal_from),
            "wants_refit": self.wants_refit,
            "time": self._time,
            "cases": [asdict(case) for case in self._cases.values()],
        }

    def set_state(self, saved: Saved) -> None:
        self.scorer = saved["scorer"] and Scorer.restored(saved["scorer"], self.tuning)
        self.log = tuple(map(Incident.restored, saved["log"]))
        self.faults = [(first, last, name) for first, last, name in saved["faults"]]
        self.normal_from, self.wants_refit = dict(saved["normal_from"]), saved["wants_refit"]
        self._time = saved["time"]
        cases = [_Case(**s | {"suspect": Suspect.restored(s["suspect"])}) for s in saved["cases"]]
        self._cases = {case.suspect.channel: case for case in cases}


def _suspects(cases: Sequence[_Case]) -> tuple[Suspect, ...]:
    """Scores fall along the list: what follows from a fault counts against its origin too."""
    scores = [case.suspect.score for case in cases]
    for place in reversed(range(len(scores) - 1)):
        scores[place] = round(max(scores[place], scores[place + 1] + 0.01), 2)
    return tuple(replace(c.suspect, score=score) for c, score in zip(cases, scores, strict=True))


def _gist(suspects: Sequence[Suspect]) -> tuple[str, set[tuple[str, str, str | None]]]:
    return suspects[0].channel, {(s.channel, s.kind, s.source) for s in suspects}
