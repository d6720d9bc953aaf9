"""Holds the model and the kernel's state, and carries that state from one model to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamgc.incidents.kernel import STEPS, Latest, Sums, Tuning, advance, blank_series
from streamgc.incidents.model import Channels, Normality, Predictors
from streamgc.incidents.prediction import HISTORY
from streamgc.incidents.result import Trace
from streamgc.links.constants import SINGLE_LAGS
from streamgc.links.terms import Term
from streamgc.stats.arrays import Floats, Ints, Saved

POINTS = 240
UNSCORED = 32
"""Rows that go unscored after a gap, at most: as many as the model looks back."""


class Scorer:
    """One model at work from `sample` on. It keeps what `before` had learnt, by channel name.

    Attributes:
        stuck: (K,) the channels that have been found stuck.
    """

    def __init__(
        self, model: Normality, tuning: Tuning, sample: int, before: "Scorer | None"
    ) -> None:
        self.model, self.tuning, self.sample = (
            replace(model, recent=model.recent[:0]),
            tuning,
            sample,
        )
        self.place = {name: k for k, name in enumerate(model.names)}
        count, links = len(model.names), len(model.links)
        self.series, self.stuck = blank_series(2 * count + links), np.zeros(count, dtype=bool)
        recent = np.pad(model.recent, ((HISTORY - len(model.recent), 0), (0, 0)), "edge")
        whole = {key: np.zeros(count, np.int64) for key in ("absent", "doubt_age", "rest", "blind")}
        self.readings = Latest(
            sums=np.ascontiguousarray(np.roll(np.cumsum(recent, axis=0), sample, axis=0)),
            missing=np.zeros((HISTORY, count), dtype=bool),
            errors=np.full((HISTORY, count), np.nan),
            contributions=np.zeros((HISTORY, links)),
            raw=model.raw.copy(),
            value=recent[-1].copy(),
            since=model.since.copy(),
            doubt=np.zeros(count),
            **whole,
        )
        if before is not None and (before.tuning.pool > 1) == (tuning.pool > 1):
            self._inherit(before)

    def _keys(self) -> list[tuple[object, ...]]:
        """What each series is of. A channel that is now read in another way starts afresh."""
        model = self.model
        read = list(zip(model.names, model.channels.kind, model.channels.interval, strict=True))
        links = [(model.names[source], *read[target]) for source, target in model.links]
        return [*((kind, *channel) for kind in (0, 1) for channel in read), *links]

    def _inherit(self, before: "Scorer") -> None:
        known = {key: s for s, key in enumerate(before._keys())}
        pairs = [(s, known[key]) for s, key in enumerate(self._keys()) if key in known]
        new, old = np.array(pairs, dtype=int).reshape(-1, 2).T
        for mine, theirs in zip(self.series, before.series, strict=True):
            mine[new] = theirs[old]
        count, readings = len(self.place), self.readings
        links, old_links = (
            new[new >= 2 * count] - 2 * count,
            old[new >= 2 * count] - 2 * len(before.place),
        )
        new, old = new[new < count], old[new < count]
        for key in ("missing", "since", "absent", "rest", "blind"):
            getattr(readings, key)[..., new] = getattr(before.readings, key)[..., old]
        self.stuck[new] = before.stuck[old]
        rescale = np.ones(count)
        rescale[new] = before.model.channels.scale[old] / self.model.channels.scale[new]
        readings.errors[:, new] = before.readings.errors[:, old] * rescale[new]
        targets = [self.model.links[link][1] for link in links]
        readings.contributions[:, links] = (
            before.readings.contributions[:, old_links] * rescale[targets]
        )
        # A value in doubt is in the new history as it came, and may be a stray.
        readings.rest[new[before.readings.doubt_age[old] > 0]] = SINGLE_LAGS

    def follows(self, name: str, alarmed: bool) -> bool:
        """Whether a channel is in the model and, if `alarmed`, watched with that alarm kept."""
        if (k := self.place.get(name)) is None:
            return False
        kept = self.stuck[k] or self.series.alarmed[self.series_of(k)].any()
        return not alarmed or bool(kept and self.model.channels.deviation[k] > 0)

    def columns(self, names: Sequence[str]) -> Ints:
        """Where the model's channels are among `names`; -1 for one that has left."""
        column = {name: index for index, name in enumerate(names)}
        return np.array([column.get(name, -1) for name in self.model.names])

    def advance(self, values: Floats, times: Floats, *, learning: bool) -> int:
        """Score (rows, K) values, up to the first new alarm. Returns the rows that were taken."""
        model = self.model
        state = self.readings, self.series, self.stuck
        taken = advance(
            values,
            times,
            self.sample,
            model.channels,
            model.predictors,
            *state,
            self.tuning,
            learning,
        )
        self.sample += taken
        return taken

    def mark_gap(self, lost: float) -> None:
        """About `lost` rows are missing before the next; infinity if that is not known."""
        readings, channels = self.readings, self.model.channels
        stale = np.minimum(np.minimum(channels.reach, UNSCORED * channels.interval), 2 * lost)
        readings.blind[:] = np.maximum(readings.blind, stale + 1)
        readings.raw[:] = np.nan

    def series_of(self, channel: int) -> list[int]:
        """Its level, its noise and its links."""
        count, first = len(self.place), self.model.predictors.first_link
        return [
            channel,
            count + channel,
            *range(2 * count + first[channel], 2 * count + first[channel + 1]),
        ]

    def forget(self, channel: int) -> None:
        """Drop a channel's recent scores, so that a fault which is over raises no further alarm."""
        series = self.series_of(channel)
        for kept in (self.series.sums, self.series.steps, self.series.ratio, self.series.alarmed):
            kept[series] = 0
        self.stuck[channel] = False

    def step_rows(self, channel: int) -> int:
        """The rows in one step of the channel's series."""
        return int(self.model.channels.interval[channel]) * self.tuning.pool

    def steps_since_onset(self, series: int, window: int) -> int:
        """The length of the latest stretch that stands out most, up to twice the window."""
        step, sums = int(self.series.steps[series]), self.series.sums[series, :, 0]
        lengths = np.arange(1, min(2 << window, step, STEPS - 1) + 1)
        totals = sums[step % STEPS] - sums[(step - lengths) % STEPS]
        totals *= np.sign(totals[min(1 << window, len(totals)) - 1])
        return int(lengths[(totals / np.sqrt(lengths)).argmax()])

    def rows(self, first: int, stop: int | None = None) -> Ints:
        """The places in the rings of those samples from `first` that they still hold."""
        first = max(first, self.sample - HISTORY + 2, 0)
        return np.arange(first, self.sample if stop is None else stop) % HISTORY

    def values(self, channel: int, rows: Ints) -> Floats:
        """In the channel's own units."""
        sums, channels = self.readings.sums[:, channel], self.model.channels
        return (sums[rows] - sums[rows - 1]) * channels.scale[channel] + channels.mean[channel]

    def parents(self, name: str, names: Sequence[str]) -> list[Term]:
        """A channel's terms from other channels, which are numbered as in `names`."""
        k, predictors = self.place[name], self.model.predictors
        terms = predictors.terms[predictors.first[k] : predictors.first[k + 1]].tolist()
        found = [(self.model.names[k], near, far) for k, near, far, link in terms if link >= 0]
        return [Term(names.index(source), *lags) for source, *lags in found if source in names]

    def trace(self, channel: int, first: int) -> Trace:
        """Measured against predicted, in the channel's own units, from sample `first` on."""
        rows, channels = self.rows(first), self.model.channels
        measured = self.values(channel, rows)
        both = np.array(
            [measured, measured - self.readings.errors[rows, channel] * channels.scale[channel]]
        )
        step = max(-(-len(rows) // POINTS), int(channels.interval[channel]))
        # Of each `step` rows, the first that was scored.
        scored = np.pad(np.isfinite(both[1]), (0, -len(rows) % step)).reshape(-1, step)
        both = both[:, scored.argmax(axis=1) + np.arange(0, len(rows), step)]
        return Trace(self.sample - len(rows), step, *map(tuple, both.tolist()))

    def get_state(self) -> Saved:
        def arrays(group: Channels | Predictors | Latest | Sums) -> Saved:
            return {key: array.copy() for key, array in group._asdict().items()}

        return {
            "names": list(self.model.names),
            "links": [list(link) for link in self.model.links],
            "channels": arrays(self.model.channels),
            "predictors": arrays(self.model.predictors),
            "readings": arrays(self.readings),
            "series": arrays(self.series),
            "stuck": self.stuck.copy(),
            "sample": self.sample,
        }

    @classmethod
    def restored(cls, saved: Saved, tuning: Tuning) -> "Scorer":
        def arrays(key: str) -> Saved:
            return {name: np.array(array) for name, array in saved[key].items()}

        readings = Latest(**arrays("readings"))
        model = Normality(
            tuple(saved["names"]),
            [(source, target) for source, target in saved["links"]],
            Channels(**arrays("channels")),
            Predictors(**arrays("predictors")),
            readings.value[None],
            readings.raw,
            readings.since,
        )
        scorer = cls(model, tuning, saved["sample"], None)
        scorer.readings, scorer.series = readings, Sums(**arrays("series"))
        scorer.stuck = np.array(saved["stuck"])
        return scorer
