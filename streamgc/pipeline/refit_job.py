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
    from streamgc.incidents.model import Normal, Normality

log = logging.getLogger("streamgc")

GONE_SHARE = 8
"""A channel that has been missing for the last of this many parts of the window has left."""


@dataclass(frozen=True)
class Refit:
    """`model` is for incidents, if one was `learnt`. `map` is None after an error."""

    map: Map | None
    model: "Normality | None" = None
    learnt: bool = False


@dataclass(frozen=True, kw_only=True)
class RefitJob:
    """Call it for the result.

    Attributes:
        samples, times: all that is kept, with a row of NaN in each gap; `count` have come in all.
        first: the row at which the map's window begins.
        normal: what incidents may learn from; None if they are not to learn now.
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
    normal: "Normal | None"
    stated: Stated = NOTHING_STATED

    def __call__(self) -> Refit:
        try:
            return self._fit()
        except (ArithmeticError, ValueError) as error:
            log.error(
                "%s: the map keeps its last fit, after an internal error: %r", self.stream, error
            )
            log.debug("%s: the refit failed", self.stream, exc_info=True)
            return Refit(None)

    def _fit(self) -> Refit:
        from streamgc.channels.prepare import prepare
        from streamgc.incidents.model import fit_model
        from streamgc.links.fitting import fit_map

        window = self.samples[self.first :]
        lately = window[-max(FIRST_REFIT, len(window) // GONE_SHARE) :]
        self.samples[:, np.isnan(lately).all(axis=0)] = np.nan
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
        if self.normal is None:
            return Refit(found)
        self.normal.training[~self.knowledge.explained(self.names)] = False
        model = fit_model(
            self.samples,
            self.names,
            rate=self.rate,
            times=self.times,
            parents=fit.terms,
            normal=self.normal,
            prepared=None if self.first else prepared,
            stated=self.stated,
        )
        return Refit(found, model, learnt=True)
