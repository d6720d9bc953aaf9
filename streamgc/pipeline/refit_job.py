"""One refit of the live map, and of what incidents take as normal."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from streamgc.channels.stated import NOTHING_STATED, Stated
from streamgc.links.knowledge import Knowledge
from streamgc.links.result import Map
from streamgc.pipeline.refits import FIRST_REFIT
from streamgc.stats.arrays import Floats

if TYPE_CHECKING:
    from streamgc.incidents.learning import Lesson
    from streamgc.incidents.scorer import Scorer

log = logging.getLogger("streamgc")

GONE_SHARE = 8
"""A channel that has been missing for the last of this many parts of the window has left."""


@dataclass(frozen=True)
class Refit:
    """`map` is None after an error. `scorer` is for incidents, if they have learnt anew."""

    map: Map | None
    scorer: "Scorer | None" = None


@dataclass(frozen=True, kw_only=True)
class RefitJob:
    """Call it for the result.

    Attributes:
        samples, times: all that is kept, with a row of NaN in each gap; `count` have come in all.
        first: the row at which the map's window begins.
        lesson: what incidents learn from; None if they are not to learn now.
    """

    stream: str
    names: tuple[str, ...]
    samples: Floats
    times: Floats
    count: int
    first: int
    rate: float | None
    alpha: float
    knowledge: Knowledge
    before: Map
    lesson: "Lesson | None"
    stated: Stated = NOTHING_STATED

    def __call__(self) -> Refit:
        try:
            return self._fit()
        except Exception as error:  # Whatever it is, the stream and its incidents must go on.
            log.error(
                "%s: the map keeps its last fit, after an internal error: %r", self.stream, error
            )
            log.debug("%s: the refit failed", self.stream, exc_info=True)
            return Refit(None)

    def _fit(self) -> Refit:
        from streamgc.channels.prepare import prepare
        from streamgc.links.fitting import fit_map

        window = self.samples[self.first :]
        lately = window[-max(FIRST_REFIT, len(window) // GONE_SHARE) :]
        if (gone := np.isnan(lately).all(axis=0)).any():
            window = np.where(gone, np.nan, window)
        prepared = prepare(window, self.rate, self.names, self.stated)
        fit = fit_map(
            window,
            self.names,
            rate=self.rate,
            times=self.times[self.first :],
            alpha=self.alpha,
            knowledge=self.knowledge,
            before=self.before,
            prepared=prepared,
        )
        found = replace(fit.map, samples=self.count)
        if self.lesson is None:
            return Refit(found)
        if self.first or gone.any():
            prepared = prepare(self.samples, self.rate, self.names, self.stated)
        return Refit(found, self.lesson.scorer(self.samples, self.times, self.names, prepared, fit))
