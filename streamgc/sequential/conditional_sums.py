"""What the conditional test remembers, and how rows and channels enter it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.decisions import (
    MISSING,
    channel_fault,
)
from streamgc.sequential.intake import (
    FADED_WEIGHT,
    SPOILT,
    Intake,
)
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import fast_part

# The guard holds its first rows back until there are so many for each coefficient. A fit to fewer
# passes through a burst, leaving no residual to show it, yet is bent by it for long afterwards.
ROWS_BEFORE_SCORING = 3


class Arrays(NamedTuple):
    """Variables run (1, lags of channel 0, lags of channel 1, ..., the K present values).

    With D = 1 + K order regressors: `gram` is their lower triangle, (D + K, D + K); `squares` is
    the sum of squared weights; `scores` is (K targets, K sources, order + 1, order), the guard's V
    with s as its last row, and `fourths` is sum e^4.
    `design` holds the rows not yet scored, each times the root of its
    weight; `counts` is how many those are, and how many rows there have been.

    The rest is scratch: `root` (D, D) is the regressors' inverse Cholesky factor, `slopes` (K, D),
    `errors` (K,) the full SSEs, `blocks` (K, order, order) whitens each source's block of the
    inverse Gram matrix, and `effects` (K, K, order) are the whitened slopes.
    """

    gram: Floats
    squares: Floats
    counts: Ints
    members: Ints
    scores: Floats
    fourths: Floats
    design: Floats
    root: Floats
    slopes: Floats
    errors: Floats
    blocks: Floats
    effects: Floats
    small: Floats
    vectors: Floats
    shifts: Floats
    faults: Ints
    blend: Floats
    limits: NDArray[Any]
    due: NDArray[np.int8]


def shapes(count: int, settings: Settings) -> dict[str, tuple[int, ...]]:
    order, size = settings.order, 1 + count * settings.order
    return {
        "gram": (size + count, size + count),
        "squares": (1,),
        "counts": (2,),
        "members": (count,),
        "scores": (count * settings.guard, count, order + 1, order),
        "fourths": (count * settings.guard, count),
        "design": (ROWS_BEFORE_SCORING * size + settings.room, size + count),
        "root": (size, size),
        "slopes": (count, size),
        "errors": (count,),
        "blocks": (count, order, order),
        "effects": (count, count, order),
        "small": (order, order),
        "vectors": (3, size),
        "shifts": (count,),
        "faults": (count,),
        "blend": (order, order),
    }


@fast_part
def _owner(variable: int, count: int, order: int) -> int:
    """The channel of any variable but the constant."""
    return (variable - 1) // order if variable <= count * order else variable - 1 - count * order


@fast_part
def review_members(model: Arrays, intake: Intake, settings: Settings) -> int:
    """Let channels join and leave, drop what that makes void, and count the members."""
    gram, count, members = model.gram, len(model.members), 0
    afresh = 0 < gram[0, 0] < FADED_WEIGHT
    for i in range(count):
        channel = intake.channels[i]
        member = channel_fault(channel, settings) != MISSING and channel.rows > 0
        afresh |= member and (not model.members[i] or channel.restart == SPOILT)
        if channel.restart or (model.members[i] and not member):
            for a in range(1, len(gram)):
                if _owner(a, count, settings.order) == i:
                    for b in range(len(gram)):
                        gram[a, b] = gram[b, a] = 0.0
            for other in range(len(model.scores)):
                model.scores[i, other].fill(0.0)
                model.scores[other, i].fill(0.0)
                model.fourths[i, other] = model.fourths[other, i] = 0.0
        model.members[i] = member
        members += member
    if afresh:
        gram.fill(0.0)
        model.squares[0] = model.counts[0] = model.counts[1] = 0
        model.scores.fill(0.0)
        model.fourths.fill(0.0)
    return members


@fast_part
def accumulate(model: Arrays, intake: Intake, settings: Settings) -> None:
    """Append the buffer's complete rows to `design`, and add them to `gram`."""
    gram, design, count, order = model.gram, model.design, len(model.members), settings.order
    rows, held = intake.clock[0].ready, model.counts[0]
    end, weight, squares = held, 1.0, 0.0
    for t in range(rows - 1, -1, -1):
        complete = True
        for i in range(count):
            complete &= not model.members[i] or intake.as_target[t, i] > 0
        if complete:
            design[end, 0] = math.sqrt(weight)
            squares += weight * weight
            for i in range(count):
                scale = design[end, 0] * model.members[i]
                design[end, 1 + count * order + i] = scale * intake.values[order + t, i]
                for lag in range(order):
                    design[end, 1 + i * order + lag] = scale * intake.values[order + t - 1 - lag, i]
            end += 1
        weight *= settings.decay
    model.squares[0] = model.squares[0] * weight * weight + squares
    model.counts[0] = end
    model.counts[1] += end - held
    for t in range(held):
        for a in range(len(gram)):
            design[t, a] *= math.sqrt(weight)
    for a in range(len(gram)):
        for b in range(a + 1):
            gram[a, b] *= weight
        for t in range(held, end):
            value = design[t, a]
            for b in range(a + 1):
                gram[a, b] += value * design[t, b]


@fast_part
def follow_shifts(model: Arrays, order: int) -> None:
    """Rewrite `gram` and `design` as if `shifts` had always been taken off the channels."""
    gram, shifts = model.gram, model.shifts
    for a in range(1, len(gram)):
        shift = shifts[_owner(a, len(shifts), order)]
        if shift != 0:
            for t in range(model.counts[0]):
                model.design[t, a] -= shift * model.design[t, 0]
            gram[a, a] -= shift * gram[a, 0]
            for b in range(len(gram)):
                gram[max(a, b), min(a, b)] -= shift * gram[b, 0]
