"""From the rows that are kept to a scorer that knows what is normal in them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamgc.channels.kinds import Nature, nature_of
from streamgc.channels.prepare import LARGEST, Prepared
from streamgc.incidents import constants
from streamgc.incidents.fitting import Parents, fit_models, still_model
from streamgc.incidents.model import ChannelModel, Predictor
from streamgc.incidents.scorer import FeedPace, Scorer, Skipped
from streamgc.links.fitting import MapFit
from streamgc.links.result import Map
from streamgc.links.terms import Curve, Term
from streamgc.stats.arrays import Bools, Floats


@dataclass(frozen=True)
class Lesson:
    """What to learn from, beside the rows.

    Attributes:
        numbers: each row's sample; NaN for a row that only marks a gap.
        before: the scorer at work, which is not changed. A channel that it has frozen keeps its
            model, and so does one that has stopped reporting.
    """

    pace: FeedPace
    numbers: Floats
    skipped: Sequence[Skipped] = ()
    before: Scorer | None = None
    history: int = constants.HISTORY

    def scorer(
        self, samples: Floats, times: Floats, names: Sequence[str], data: Prepared, fit: MapFit
    ) -> Scorer | None:
        """`data` is `samples`, prepared, and `fit` their map. None if no channel has readings."""
        models = self._models(samples, names, data, fit)
        if not models:
            return None
        real = np.isfinite(self.numbers)
        gaps = self.numbers[1:][real[1:] & ~real[:-1]].astype(int).tolist()
        scorer = Scorer(models, self.pace, int(self.numbers[real][0]), self.history)
        column = {name: k for k, name in enumerate(names)}
        values = samples[np.ix_(real, np.array([column[name] for name in models]))]
        scorer.learn(values, times[real], set(gaps), self.skipped, self.before)
        return scorer

    def _models(
        self, samples: Floats, names: Sequence[str], data: Prepared, fit: MapFit
    ) -> dict[str, ChannelModel]:
        old = self.before.models if self.before else {}
        parents = {j: [*fit.terms.get(j, ()), *fit.curves.get(j, ())] for j in range(len(names))}
        is_slow = self.pace.tuning.pool == 1
        fitted = fit_models(
            data, names, self._taught(names), parents, _terms(old, names), with_neighbours=is_slow
        )
        models = {}
        for name, readings in zip(names, samples.T, strict=True):
            if (
                self.before
                and name in old
                and self.before.channels["frozen"][self.before.place[name]]
            ):
                models[name] = old[name]
            elif name in fitted:
                models[name] = _with_links(fitted[name], name, fit.map, old.get(name))
            elif (nature := nature_of(readings)).kind != "empty":
                level = float(np.median(readings[np.abs(readings) < LARGEST]))
                moves = nature.kind in ("clock", "counter", "angle")
                models[name] = still_model(
                    Nature("clock" if moves else "constant", nature.interval), level
                )
            elif name in old:
                models[name] = old[name]
        lost = {
            name for name in old if name not in models or models[name].reading != old[name].reading
        }
        return {
            name: _without(model, lost) if model is old.get(name) else model
            for name, model in models.items()
        }

    def _taught(self, names: Sequence[str]) -> Bools:
        numbers, column = self.numbers, {name: k for k, name in enumerate(names)}
        newest, rows = float(np.nanmax(numbers)), int(np.isfinite(numbers).sum())
        settled = numbers <= newest - min(constants.YOUNGEST * self.pace.tuning.pool, rows // 4)
        taught = np.tile(settled, (len(names), 1))
        # What has happened once is not yet normal, so a channel's only fault shapes no model.
        faults = Counter(each.channel for each in self.skipped if each.taught)
        for each in self.skipped:
            if (not each.taught or faults[each.channel] == 1) and each.channel in column:
                taught[column[each.channel]] &= ~((numbers >= each.first) & (numbers <= each.last))
        return taught


def _with_links(
    model: ChannelModel, name: str, found: Map, old: ChannelModel | None
) -> ChannelModel:
    """A link that the map has let go may be one that is breaking, so it is kept."""
    shown = {link.source for link in found.links if link.target == name}
    shown.update(old.predictors[0].links if old else ())
    lagged, *relation = model.predictors
    lagged = replace(lagged, links=tuple(sorted(shown.intersection(lagged.sources))))
    arrows = (pair.source for pair in found.same_sample if pair.target == name and pair.directed)
    return replace(model, predictors=(lagged, *relation), arrows=tuple(arrows))


def _terms(models: Mapping[str, ChannelModel], names: Sequence[str]) -> Parents:
    """Each channel's terms from other channels, numbered as in `names`."""
    column = {name: k for k, name in enumerate(names)}
    found: dict[int, list[Term | Curve]] = {}
    for name in column.keys() & models.keys():
        own = found[column[name]] = []
        for t in models[name].predictors[0].terms:
            if t.channel == name or t.channel not in column:
                continue
            if t.other in column:
                own.append(Curve(column[t.channel], t.near, column[t.other or ""], t.other_lag))
            elif t.hinge:
                own.append(Curve(column[t.channel], t.near, knot=t.centre))
            elif t.other is None:
                own.append(Term(column[t.channel], t.near, t.far))
    return found


def _without(model: ChannelModel, lost: set[str]) -> ChannelModel:
    """A model that is kept cannot predict from channels that have gone or are read in a new way."""
    lagged, *relation = model.predictors
    if lagged.channels & lost:
        return replace(model, predictors=(Predictor(model.level, model.scale, 2 * model.scale),))
    return replace(model, predictors=(lagged, *(p for p in relation if not p.channels & lost)))
