"""Each pair given all other channels: one vector autoregression, and a Wald test for each source.

A row counts only when every member channel has it. A channel that goes missing stops being a
member, so that the others carry on; when one joins, the question changes and the fit starts again.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.decisions import (
    DEPENDENT,
    LIMITS,
    MAX_RATIO,
    MISSING,
    PREDICTABLE,
    Pairs,
    begin_look,
    channel_fault,
    confirm,
    set_thresholds,
    update_states,
)
from streamgc.sequential.intake import (
    FADED_WEIGHT,
    SPOILT,
    Intake,
    carry_over,
    is_full,
    padded,
    take,
)
from streamgc.sequential.lanes import LANES, plain_int
from streamgc.sequential.references import by_reference
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import driver, fast_part
from streamgc.stats.tolerances import COLLINEAR

# Added to the unit diagonal. Unlike dropping pivots, it treats dependent channels alike whatever
# their order. A variable left with less than COLLINEAR of its variance is taken as determined.
_RIDGE = 1e-13
# The guard holds its first rows back until there are so many for each coefficient. A fit to fewer
# passes through a burst, leaving no residual to show it, yet is bent by it for long afterwards.
_ROWS_BEFORE_SCORING = 3
# Past this gain, the source explains every large residual of the target.
_NEARLY_EXACT = 10


class _Arrays(NamedTuple):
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


def _shapes(count: int, settings: Settings) -> dict[str, tuple[int, ...]]:
    order, size = settings.order, 1 + count * settings.order
    return {
        "gram": (size + count, size + count),
        "squares": (1,),
        "counts": (2,),
        "members": (count,),
        "scores": (count * settings.guard, count, order + 1, order),
        "fourths": (count * settings.guard, count),
        "design": (_ROWS_BEFORE_SCORING * size + settings.depth + 1, size + count),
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


class ConditionalModel:
    """The moments of the whole network, and the kernel that drives them."""

    def __init__(self, count: int, settings: Settings) -> None:
        arrays: dict[str, Any] = {
            name: np.zeros(
                shape, np.int64 if name in {"counts", "members", "faults"} else np.float64
            )
            for name, shape in _shapes(count, settings).items()
        }
        self._settings = settings
        self._arrays = _Arrays(
            **arrays,
            limits=np.zeros(1, LIMITS),
            due=np.ones((count, padded(count) // LANES), np.int8),
        )
        self.terms = 1 + count * settings.order
        learnt = ("gram", "squares", "counts", "members", "scores", "fourths", "design")
        self.memory = {name: arrays[name] for name in learnt}
        self.unused: tuple[str, ...] = ()

    @staticmethod
    def bytes_needed(count: int, settings: Settings) -> int:
        return 8 * sum(math.prod(shape) for shape in _shapes(count, settings).values())

    def inherit(self, smaller: "ConditionalModel") -> None:
        """Carry on a model with fewer channels, until one of the new ones has data."""
        old, new, count = smaller._arrays, self._arrays, len(smaller._arrays.members)
        kept = np.r_[: smaller.terms, self.terms : self.terms + count]
        new.gram[np.ix_(kept, kept)] = old.gram
        new.design[: len(old.design), kept] = old.design
        new.squares[:], new.counts[:] = old.squares, old.counts
        new.members[:count] = old.members
        new.scores[:count, :count], new.fourths[:count, :count] = old.scores, old.fourths

    def inherit_some(self, larger: "ConditionalModel", kept: Ints) -> None:
        """Carry on a model with more channels, unless one that is not `kept` was a condition."""
        old, new, order = larger._arrays, self._arrays, self._settings.order
        if np.delete(old.members, kept).any():
            return
        lags = (1 + kept[:, None] * order + np.arange(order)).ravel()
        variables = np.r_[0, lags, larger.terms + kept]
        new.gram[:] = old.gram[np.ix_(variables, variables)]
        new.design[:] = old.design[: len(new.design), variables]
        new.squares[:], new.counts[:], new.members[:] = old.squares, old.counts, old.members[kept]
        if self._settings.guard:
            new.scores[:] = old.scores[np.ix_(kept, kept)]
            new.fourths[:] = old.fourths[np.ix_(kept, kept)]

    def advance(
        self, intake: Intake, pairs: Pairs, block: Floats, start: int, log: NDArray[Any]
    ) -> tuple[int, int]:
        """As `PairwiseModel.advance`."""
        return _advance(self._arrays, self._settings, intake, pairs, block, start, log)

    def report(self, intake: Intake, pairs: Pairs) -> None:
        """Nothing to do: every look measures every pair."""

    def restart(self, chosen: Bools) -> Bools:
        """Forget the past. No pair can do so alone, so all are returned."""
        for name in ("gram", "squares", "counts", "scores", "fourths"):
            self.memory[name][:] = 0
        return np.ones_like(chosen)

    def normal_equations(self, source: int, target: int) -> tuple[Floats, Floats, Ints]:
        """Z'Z, Z'y and the channel of each lag in Z = (1, target lags, source lags, ...)."""
        order, lower = self._settings.order, self._arrays.gram
        others = [i for i in np.flatnonzero(self._arrays.members) if i not in {source, target}]
        channels = np.array([target, source, *others])
        chosen = np.r_[0, (1 + channels[:, None] * order + np.arange(order)).ravel()]
        gram = lower + np.tril(lower, -1).T
        moment = gram[chosen, self.terms + target]
        return gram[np.ix_(chosen, chosen)], moment, np.repeat(channels, order)


@driver
def _advance(
    model: _Arrays,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    known = by_reference(pairs)
    return _run(by_reference(model), settings, by_reference(intake), known, block, start, log)


@fast_part
def _run(
    model: _Arrays,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    clock, count, logged = intake.clock[0], len(intake.channels), plain_int(0)
    while True:
        look = clock.reviewing != 0
        if not look:
            start = take(intake, settings, block, start)
            look = len(block) == 0 or clock.samples % settings.hop == 0
            if (look or is_full(intake)) and _add_rows(model, settings, intake, pairs, look):
                clock.reviewing = 1
                return start, logged
        if look:
            clock.reviewing = 0
            logged = update_states(pairs, model.due, clock.samples - 1, log, logged)
        if start == len(block) or logged + count * count > len(log):
            return start, logged


@fast_part
def _add_rows(model: _Arrays, settings: Settings, intake: Intake, pairs: Pairs, look: bool) -> bool:
    """Empty the buffer into the model, and `look` if asked. Says if the guard passed a pair."""
    clock, limits, passed = intake.clock[0], model.limits[0], False
    terms = 1 + settings.order * _review_members(model, intake, settings)
    _accumulate(model, intake, settings)
    _fit(model, pairs)
    if not settings.guard or model.counts[1] >= _ROWS_BEFORE_SCORING * terms:
        if settings.guard:
            _accumulate_scores(model, settings.decay ** float(clock.ready), terms)
        model.counts[0] = 0
    if carry_over(intake, settings.order, model.shifts):
        _follow_shifts(model, settings.order)
    if look:
        begin_look(pairs, intake, settings, model.faults)
        for j in range(len(model.due)):
            for tile in range(model.due.shape[1]):
                set_thresholds(pairs, intake, settings, terms, model.faults, limits, j, tile)
            for i in range(len(model.due)):
                if settings.guard and pairs.confirmed[j, i]:
                    events = _score(model, pairs, j, i, terms)
                    passed |= confirm(
                        pairs, j, i, events, limits.level, settings.order, clock.samples
                    )
    return passed


@fast_part
def _owner(variable: int, count: int, order: int) -> int:
    """The channel of any variable but the constant."""
    return (variable - 1) // order if variable <= count * order else variable - 1 - count * order


@fast_part
def _review_members(model: _Arrays, intake: Intake, settings: Settings) -> int:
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
def _accumulate(model: _Arrays, intake: Intake, settings: Settings) -> None:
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
def _invert_root(matrix: Floats, root: Floats, ridge: float) -> None:
    """Fill the lower triangle of `root` with L^-1, where L L' is the lower triangle of `matrix`.

    The diagonal is raised by the share `ridge`. A variable with no variance gets a row of zeros.
    """
    for a in range(len(root)):
        # Row a of L goes in the free column a of the upper triangle.
        pivot = matrix[a, a] * (1 + ridge)
        for b in range(a):
            value = 0.0
            for c in range(b + 1):
                value += root[b, c] * matrix[a, c]
            root[b, a] = value
            pivot -= value * value
        scale = 1 / math.sqrt(pivot) if pivot > 0.5 * ridge * matrix[a, a] > 0 else 0.0
        for c in range(a):
            root[a, c] = 0.0
        row = root[a]
        for b in range(a):
            value, earlier = root[b, a] * scale, root[b]
            for c in range(b + 1):
                row[c] -= value * earlier[c]
        root[a, a] = scale


@fast_part
def _fit(model: _Arrays, pairs: Pairs) -> None:
    """Solve every target's regression, and fill `rows`, `gain` and `fault` of every pair."""
    gram, root, slopes, small = model.gram, model.root, model.slopes, model.small
    count, size, order = len(slopes), len(root), len(small)
    _invert_root(gram, root, _RIDGE)
    for j in range(count):
        error = gram[size + j, size + j]
        slopes[j].fill(0.0)
        for a in range(size):
            value = 0.0
            for c in range(a + 1):
                value += root[a, c] * gram[size + j, c]
            error -= value * value
            for c in range(a + 1):
                slopes[j, c] += value * root[a, c]
        model.errors[j] = error
    rows = gram[0, 0] * (gram[0, 0] / model.squares[0]) if model.squares[0] > 0 else 0.0
    for i in range(count):
        first, block, free = 1 + i * order, model.blocks[i], False
        for a in range(order):
            for b in range(a + 1):
                value = 0.0
                for c in range(first + a, size):
                    value += root[c, first + a] * root[c, first + b]
                small[a, b] = value
        _invert_root(small, block, 1e-15)
        for a in range(order):
            free |= block[a, a] ** 2 > COLLINEAR * gram[first + a, first + a]
        for j in range(count):
            drop = 0.0
            for a in range(order):
                value = 0.0
                for b in range(a + 1):
                    value += block[a, b] * slopes[j, first + b]
                model.effects[j, i, a] = value
                drop += value * value
            full, floor = model.errors[j], COLLINEAR * gram[size + j, size + j]
            pairs.rows[j, i] = rows if model.members[i] and model.members[j] else 0.0
            pairs.gain[j, i] = drop / max(full, drop / MAX_RATIO)
            if i == j or (free and drop + full > floor):
                pairs.fault[j, i] = 0
            else:
                pairs.fault[j, i] = PREDICTABLE if free else DEPENDENT


@fast_part
def _accumulate_scores(model: _Arrays, once: float, terms: int) -> None:
    """Decay by `once` the guard's s = sum e r and V = sum e^2 r r', and add `design` to them.

    r is the source's lags less their projection on all other regressors, and e the target's
    residual without the source, both by the fit just made. That fit bends towards a burst and
    shrinks both, by 1 - h at leverage h, so V undoes whatever shrinking is beyond the usual.
    """
    scores, design, root, slopes = model.scores, model.design, model.root, model.slopes
    count, size, order = len(slopes), len(root), len(model.small)
    solved, white, residual = model.vectors[0], model.vectors[1], model.vectors[2]
    usual = 1 - terms / max(model.gram[0, 0], terms)
    for j in range(count):
        for i in range(count):
            model.fourths[j, i] *= once * once
            for a in range(order + 1):
                for b in range(order):
                    scores[j, i, a, b] *= once if a == order else once * once
    for t in range(model.counts[0]):
        solved.fill(0.0)
        leverage = 0.0
        for a in range(size):
            value = 0.0
            for c in range(a + 1):
                value += root[a, c] * design[t, c]
            leverage += value * value
            for c in range(a + 1):
                solved[c] += value * root[a, c]
        inflation = max(1.0, usual / max(1 - leverage, 0.01)) ** 4
        residual.fill(0.0)
        for i in range(count):
            first = 1 + i * order
            for a in range(order):
                value = 0.0
                for b in range(a + 1):
                    value += model.blocks[i, a, b] * solved[first + b]
                white[first + a] = value
                for b in range(a + 1):
                    residual[first + b] += value * model.blocks[i, a, b]
        for j in range(count):
            full = design[t, size + j]
            for c in range(size):
                full -= slopes[j, c] * design[t, c]
            for i in range(count):
                first, error = 1 + i * order, full
                for a in range(order):
                    error += model.effects[j, i, a] * white[first + a]
                model.fourths[j, i] += error**4
                for a in range(order):
                    term = error * residual[first + a]
                    scores[j, i, order, a] += term
                    for b in range(a + 1):
                        scores[j, i, a, b] += inflation * term * error * residual[first + b]


@fast_part
def _score(model: _Arrays, pairs: Pairs, j: int, i: int, terms: int) -> float:
    """Fill one pair's `score` = s' V^-1 s, and return its count of events, s' (V + V0)^-1 s."""
    sums, blend, block = model.scores[j, i], model.blend, model.blocks[i]
    restricted = max(model.errors[j], 0.0)
    for a in range(len(blend)):
        restricted += model.effects[j, i, a] ** 2
    for a in range(len(blend)):
        for b in range(a + 1):
            spread = 0.0
            for c in range(a, len(blend)):
                spread += block[c, a] * block[c, b]
            blend[a, b] = sums[a, b] + spread * restricted / pairs.rows[j, i]
    pairs.score[j, i] = _whitened_square(sums, sums[len(blend)], model.small)
    events = _whitened_square(blend, sums[len(blend)], model.small)
    if pairs.gain[j, i] > _NEARLY_EXACT and model.fourths[j, i] > 0:
        # A rare event's first rows have all the leverage, and their inflated share of V hides the
        # rest. The residuals show their number too, less those that other terms could have fitted.
        return max(events, restricted * restricted / model.fourths[j, i] - terms + len(blend))
    return events


@fast_part
def _whitened_square(matrix: Floats, vector: Floats, root: Floats) -> float:
    """vector' matrix^-1 vector, from the matrix's lower triangle."""
    _invert_root(matrix, root, COLLINEAR)
    total = 0.0
    for a in range(len(root)):
        value = 0.0
        for b in range(a + 1):
            value += root[a, b] * vector[b]
        total += value * value
    return total


@fast_part
def _follow_shifts(model: _Arrays, order: int) -> None:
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
