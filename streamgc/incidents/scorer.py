"""The models at work on a stream's rows, and what they hand on to their successors."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamgc.incidents import constants, kernel, records
from streamgc.incidents.layout import tables_of
from streamgc.incidents.model import ChannelModel
from streamgc.incidents.records import Tuning
from streamgc.incidents.routine import Calendar, blank_calendar
from streamgc.stats.arrays import Bools, Floats, Ints, Saved
from streamgc.stats.medians import median
from streamgc.units import DAY

_DIGITS = 9
_RUNS = ("rest", "absent", "silence", "readings", "changes")


class Skipped(NamedTuple):
    """Samples `first` to `last` of a channel, which were a fault or were muted.

    They are one episode if they are `taught`. Otherwise they are none, and no model is fitted on
    them.
    """

    channel: str
    first: int
    last: int
    taught: bool


class FeedPace(NamedTuple):
    """A feed's rate, where it is known, and the factor on every bar."""

    rate: float | None = None
    factor: float = 1.0

    @property
    def tuning(self) -> Tuning:
        c, rate = constants, self.rate or 0.0
        pool = round(rate * c.STEP_SECONDS) if rate >= c.FAST_RATE else 1
        memory = max(c.REMEMBERED_STEPS * pool, round(c.REMEMBERED_DAYS * DAY * rate))
        bars = c.LIGHT_TAIL, c.HEAVY_TAIL, c.TAIL_DEVIATIONS, c.OTHER_SIDE, c.FEW_READINGS, c.LOUD
        return Tuning(pool, memory, c.SECOND_FROM, *bars)


class Scorer:
    """Scores rows from `sample` on. Its columns are the channels of `models`, in their order."""

    def __init__(
        self,
        models: Mapping[str, ChannelModel],
        pace: FeedPace,
        sample: int,
        history: int = constants.HISTORY,
    ) -> None:
        self.models, self.pace, self.tuning, self.sample = models, pace, pace.tuning, sample
        self.names, self.first = list(models), sample
        self.place = {name: k for k, name in enumerate(models)}
        self.tables, self._keys, self.sources = tables_of(
            models, self.tuning, pace.factor, sample, history
        )
        self.channels = self.tables.channels
        self._calendar = blank_calendar(len(models))
        ranges = self.channels[["first_mean", "stop_mean"]].tolist()
        self._means = [self.tables.means[first:stop] for first, stop in ranges]
        self._step_rows = np.maximum(self.channels["interval"], self.tuning.pool).tolist()

    def advance(
        self, values: Floats, times: Floats, *, gap: bool = False, stops: bool = True
    ) -> int:
        """Take (rows, K) values, up to the first new alarm if it `stops`. Returns how many."""
        if gap:
            lost = abs(times[0] - self.tables.gap["time"][0]) * (self.pace.rate or math.nan)
            self.tables.gap[0] = (
                self.sample,
                max(lost - 1, 1) if lost == lost else math.inf,
                math.nan,
            )
            self.channels["raw"] = math.nan
        values, times = (np.require(x, float, ("C", "A", "W")) for x in (values, times))
        state = self.tables, self._calendar
        taken = kernel.advance(values, times, self.sample, *state, self.tuning, stops)
        self.sample += taken
        return int(taken)

    def means(self, k: int) -> np.ndarray:
        """A view of one channel's."""
        return self._means[k]

    def step_rows(self, k: int) -> int:
        """The rows in one step of a channel's errors."""
        return int(self._step_rows[k])

    def ready(self) -> set[str]:
        """The channels whose values or errors have a bar."""
        known = self.tables.means["bar"][:, 0] + self.tables.means["still"] > 0
        known &= self.tables.means["family"] <= records.NOISE
        counts = np.add.reduceat(known, self.channels["first_mean"])
        return {name for name, count in zip(self.names, counts.tolist(), strict=True) if count}

    def stopped(self) -> set[str]:
        """The channels that have raised an alarm, and are not reporting."""
        found = np.flatnonzero(self.channels["silence"] * self.channels["alarmed"])
        return {self.names[k] for k in found.tolist()}

    def freeze(self, k: int, why: int) -> None:
        """Learn nothing more of a channel, so that it is judged by its normal as it stands."""
        self.channels["frozen"][k] = why

    def unlearn(self, k: int, onset: int) -> None:
        """The episodes since a fault's onset are its beginning, and not episodes of their own."""
        means = self.means(k)
        means["episodes"][means["episodes_at"] >= onset] = -np.inf

    def thaw(self, k: int, *, remember: bool) -> None:
        """What froze a channel is over: it is one episode, or is not remembered at all."""
        means = self.means(k)
        if remember:
            records.keep_episodes(means, self.sample - self.tuning.memory)
        active = means["active"] > 0
        means["peak"][active] = -np.inf
        # A link's mean lies well under its centre, and falls back there by itself.
        reset = active & (means["family"] != records.LINK)
        for key in ("mean", "followed"):
            means[key] = np.where(
                reset, means["centre"], np.where(active, np.minimum(means[key], 0), means[key])
            )
        for key in ("ratio", "score", "loud"):
            means[key][active] = 0
        self.channels["frozen"][k] = kernel.LEARNING

    def accept(self, k: int, onset: int) -> None:
        """Learn from a channel as it is now. It raises no alarm until that has been done."""
        means = self.means(k)
        of_errors = means[chosen := records.OF_ERRORS[means["family"]]]
        of_errors["peak_at"] = onset
        records.keep_episodes(of_errors, self.sample - self.tuning.memory)
        means[chosen] = of_errors
        self.channels["frozen"][k] = kernel.LEARNING

    def learn(
        self,
        values: Floats,
        times: Floats,
        gaps: Collection[int],
        skipped: Sequence[Skipped] = (),
        before: "Scorer | None" = None,
    ) -> None:
        """Go through the rows that are kept, to learn the records of the new models' errors.

        All else is taken over from the scorer `before`, as are the episodes that those rows do
        not show. `gaps` are the samples before which there is one.
        """
        first, stop = self.sample, self.sample + len(values)
        skipped = [each for each in skipped if each.channel in self.place and each.last >= first]
        if before is not None and before.tuning.pool != self.tuning.pool:
            before = None
        carried = self._inherit_episodes(before) if before else np.zeros((2, 0), int)
        self.tables.means["active"][carried[0]] = 0
        if not self.tables.means["active"].any():
            self.sample = max(first, stop - len(self.tables.sums) - self.tuning.pool)
            self.first = self.tables.gap["at"] = self.sample
        edges = {stop, *gaps, *(at for s in skipped for at in (s.first, s.last + 1))}
        edges = {self.sample, *(at for at in edges if self.sample < at <= stop)}
        for start, end in pairwise(sorted(edges)):
            for each in skipped:
                if each.last + 1 == start:
                    self.thaw(self.place[each.channel], remember=each.taught)
            frozen = [self.place[s.channel] for s in skipped if s.first <= start <= s.last]
            self.channels["frozen"][frozen] = kernel.MUTED
            rows = slice(start - first, end - first)
            self.advance(values[rows], times[rows], gap=start in gaps, stops=False)
        self.channels["frozen"] = kernel.LEARNING
        self.tables.means["active"] = 1
        if before is not None:
            self._inherit(before, carried)

    def _inherit_episodes(self, before: "Scorer") -> Ints:
        """Returns the places, here and there, of the means that are to be taken over whole."""
        known = {key: m for m, key in enumerate(before._keys)}
        means, carried = self.tables.means, []
        for k, name in enumerate(self.names):
            is_frozen = name in before.place and before.channels["frozen"][before.place[name]]
            for m in range(self.channels["first_mean"][k], self.channels["stop_mean"][k]):
                if (old := known.get(self._keys[m])) is None:
                    continue
                # A fast feed's rows are too few steps to show a record.
                if is_frozen or self.tuning.pool > 1 or not records.OF_ERRORS[means["family"][m]]:
                    carried.append((m, old))
                    continue
                at = means["episodes_at"][m] = before.tables.means["episodes_at"][old]
                episodes = before.tables.means["episodes"][old]
                means["episodes"][m] = np.where(at < self.sample, episodes, -np.inf)
        return np.array(carried, dtype=int).reshape(-1, 2).T

    def _inherit(self, before: "Scorer", carried: Ints) -> None:
        new, old = carried
        settings = {key for key, *_ in records.SETTINGS}
        for key in set(records.MEAN.names or ()) - settings:
            self.tables.means[key][new] = before.tables.means[key][old]
        shared = [name for name in self.names if name in before.place]
        new, old = ([scorer.place[name] for name in shared] for scorer in (self, before))
        for key in _RUNS:
            self.channels[key][new] = np.maximum(self.channels[key][new], before.channels[key][old])
        for key in ("frozen", "alarmed", "ratio"):
            self.channels[key][new] = before.channels[key][old]
        alike = [self.models[name].reading == before.models[name].reading for name in shared]
        new, old = np.array(new, int)[alike], np.array(old, int)[alike]
        mine, theirs = self._calendar, before._calendar
        other_hours = mine.hours[:-1] != theirs.hours[:-1]
        mine.low[other_hours], mine.high[other_hours] = np.inf, -np.inf
        mine.low[:, new], mine.high[:, new] = theirs.low[:, old], theirs.high[:, old]
        mine.hours[:-1] = theirs.hours[:-1]
        mine.hours[-1] -= 1  # The next row looks its routine up again.

    def rows(self, first: int, stop: int | None = None) -> Ints:
        """The places in the rings of those samples from `first` that they still hold."""
        history = len(self.tables.sums)
        first = max(first, self.sample - history + 1, self.first)
        return np.arange(first, self.sample if stop is None else stop) % history

    def values(self, k: int, rows: Ints) -> Floats:
        """A channel's values, without strays."""
        sums = self.tables.sums[:, k]
        values = sums[rows] - sums[rows - 1] + self.channels["level"][k]
        # The sums leave dust, which would show in a 0.
        digits = _DIGITS - math.floor(math.log10(self.models[self.names[k]].scale))
        return np.asarray(values.round(min(digits, 100)) + 0.0)

    def missing(self, k: int, rows: Ints) -> Bools:
        absences = self.tables.absences[:, k]
        return absences[rows] > absences[rows - 1]

    def level(self, k: int, first: int, stop: int | None = None) -> float:
        """The median of a channel's values in these samples; NaN if none of them is held."""
        return median(self.values(k, self.rows(first, stop)))

    def errors(self, k: int, rows: Ints, predictor: int = 0) -> tuple[Floats, dict[str, Floats]]:
        """What one of its predictors missed by, NaN where there was no prediction; and what each
        source contributed beyond the usual."""
        p = self.channels["first_predictor"][k] + predictor
        errors, own = self.tables.errors[rows, p], self.tables.predictors[p]
        its = slice(own["first_source"], own["stop_source"])
        added = np.where(errors == errors, self.tables.contributions[rows, its].T, np.nan)
        return errors, dict(zip(self.sources[its], added, strict=True))

    def get_state(self) -> Saved:
        def stored(array: np.ndarray) -> Saved | np.ndarray:
            fields = array.dtype.names
            return {key: array[key].copy() for key in fields} if fields else array.copy()

        return {
            "models": {name: model.get_state() for name, model in self.models.items()},
            "pace": list(self.pace),
            "first": self.first,
            "sample": self.sample,
            "tables": {key: stored(array) for key, array in self.tables._asdict().items()},
            "calendar": [array.copy() for array in self._calendar],
        }

    @classmethod
    def restored(cls, saved: Saved) -> "Scorer":
        models = {name: ChannelModel.restored(model) for name, model in saved["models"].items()}
        scorer = cls(models, FeedPace(*saved["pace"]), saved["first"])
        scorer.sample = saved["sample"]
        for name, array in scorer.tables._asdict().items():
            for key in array.dtype.names or [...]:
                array[key] = saved["tables"][name][key]
        scorer._calendar = Calendar(*map(np.array, saved["calendar"]))
        return scorer
