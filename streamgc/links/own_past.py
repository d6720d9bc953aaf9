"""Each channel as its own past and the shared terms predict it: what a source has to improve on."""

from dataclasses import dataclass

import numpy as np

from streamgc.channels.prepare import Prepared
from streamgc.links.constants import (
    CALM_WEIGHT,
    FEWEST_SWITCHINGS,
    LOUDEST,
    REACH,
    SINGLE_LAGS,
    SPARE_ROWS,
    SWITCH_LAGS,
    VOLATILITY_ROWS,
)
from streamgc.links.regression import clipped
from streamgc.links.terms import Past, Term, own_terms
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.medians import median
from streamgc.stats.ridged import solve


@dataclass(frozen=True, eq=False)
class Target:
    """A channel that can be explained. Arrays cover its reports, and are multiplied by `weights`.

    Attributes:
        weights: 1 over the deviation of the latest errors, so that no burst outweighs the rest.
        clipped: the values, with their errors clipped.
        scale: over how many reports its values stay alike; 1 unless it is oversampled.
        news: the errors as they are, neither weighted nor clipped.
    """

    channel: int
    terms: list[Term]
    rows: Ints
    weights: Floats
    values: Floats
    clipped: Floats
    errors: Floats
    scale: float
    is_switch: bool
    news: Floats


def at_rows(matrix: Floats, rows: Ints) -> Floats:
    """The columns `rows`, which ascend; without a copy where they are consecutive."""
    if rows[-1] - rows[0] + 1 == len(rows):
        return matrix[:, rows[0] : rows[-1] + 1]
    return np.take(matrix, rows, axis=1)


def as_target(
    data: Prepared, past: Past, shared: Floats, channel: int, reach: int
) -> Target | None:
    """None if the channel has too little to say."""
    nature, rows = data.natures[channel], np.flatnonzero(data.reports[channel])
    values, is_switch = data.values[channel, rows], nature.kind == "switch"
    singles = SWITCH_LAGS if is_switch and reach >= REACH else SINGLE_LAGS
    terms = own_terms(channel, nature.interval, reach, singles)
    if len(rows) < len(terms) + len(shared) + SPARE_ROWS:
        return None
    if np.count_nonzero(np.diff(values)) < FEWEST_SWITCHINGS:
        return None
    design = at_rows(past.matrix(terms, shared), rows)
    errors = values - solve(design @ design.T, design @ values) @ design
    if errors @ errors < 1e-12 * len(errors):  # Nothing is left to explain.
        return None
    scale = float(np.var(values) / np.var(errors))
    if is_switch:  # Its rare large errors are all that it has to say.
        return Target(
            channel, terms, rows, np.ones(len(rows)), values, values, errors, scale, True, errors
        )
    weights, news = _weights(errors), errors
    design *= weights
    values = values * weights
    kept, errors = clipped(design, values, design @ design.T)
    return Target(channel, terms, rows, weights, values, kept, errors, scale, False, news)


def _weights(errors: Floats) -> Floats:
    """From earlier rows only, so that weighting cannot make a link."""
    squares = errors**2
    mean = squares.mean()
    padded = np.concatenate(
        [np.full(VOLATILITY_ROWS + 1, mean), np.minimum(squares, LOUDEST * mean)]
    )
    sums = np.cumsum(padded)
    recent = (sums[VOLATILITY_ROWS:-1] - sums[: -VOLATILITY_ROWS - 1]) / VOLATILITY_ROWS
    inverse = 1 / (recent + CALM_WEIGHT * median(recent[::8]) + 1e-3 * mean)
    return np.sqrt(inverse / inverse.mean())
