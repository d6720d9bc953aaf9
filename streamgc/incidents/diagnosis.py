"""Which kind of fault best explains a channel's errors since the onset."""

import math
from typing import NamedTuple

import numpy as np

from streamgc.incidents.result import FaultKind
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Floats

PRICE = 4.0
"""What each fitted number must gain in twice the log-likelihood."""
BROKEN = 0.3
"""A link that keeps less than this share of its effect has broken."""


class Diagnosis(NamedTuple):
    kind: FaultKind
    change: str | None = None
    source: str | None = None


def diagnose(scorer: Scorer, channel: int, onset: int) -> Diagnosis:
    """Compare a shifted level, more noise, and each link broken or changed, by likelihood."""
    model, readings = scorer.model, scorer.readings
    if scorer.stuck[channel]:
        return Diagnosis("stuck")
    rows = scorer.rows(onset)
    rows = rows[np.isfinite(readings.errors[rows, channel])]
    if not len(rows):
        return Diagnosis("noise")
    deviation = model.channels.deviation[channel]
    errors = readings.errors[rows, channel] / deviation
    level = Diagnosis("level", "rose" if errors.sum() > 0 else "fell")
    costs = [(_cost(errors, 0), Diagnosis("noise")), (_cost(errors - errors.mean(), 1), level)]
    if len(errors) > 1:  # The own past takes up part of a step after its first row.
        later = np.delete(errors, np.abs(errors[:4]).argmax())
        costs.append((_cost(np.r_[0, later - later.mean()], 2), level))
    for link in range(*model.predictors.first_link[channel : channel + 2]):
        source, added = (
            model.names[model.links[link][0]],
            readings.contributions[rows, link] / deviation,
        )
        costs.append((_cost(errors + added, 0), Diagnosis("link", "broke", source)))
        if len(errors) > 2 and added @ added > 0:
            slope = errors @ added / (added @ added)
            change = "broke" if abs(1 + slope) < BROKEN else "changed"
            costs.append((_cost(errors - slope * added, 1.01), Diagnosis("link", change, source)))
    return min(costs, key=lambda entry: entry[0])[1]


def _cost(left: Floats, fitted: float) -> float:
    """Twice the negative log-likelihood, with the errors' variance at least what it was."""
    total, rows = float(left @ left), len(left)
    as_before = total + PRICE * fitted
    grown = rows * (1 + math.log(max(total / rows, 1))) + PRICE * (fitted + 1)
    return min(as_before, grown)
