"""Each pair on its own: the target on a constant, its own lags and one source's lags."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.accumulation import accumulate, add_channels, follow_gaps, lay_out
from streamgc.sequential.bounds import find_due
from streamgc.sequential.decisions import (
    TRANSITION,
    Pairs,
    begin_look,
    set_thresholds,
    update_states,
)
from streamgc.sequential.fits import Fits, apply_guard, fit_own_past, measure, new_fits
from streamgc.sequential.intake import Intake, carry_over, is_full, take
from streamgc.sequential.lanes import LANES, plain_int
from streamgc.sequential.moments import (
    GUARD,
    PLAIN,
    Moments,
    adopt,
    blocks,
    clear_pair,
    fading_time,
    follow_shifts,
    moments_bytes,
    new_moments,
    read_pairs,
    write_pairs,
)
from streamgc.sequential.references import by_reference
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import driver, part
from streamgc.stats.tolerances import COLLINEAR_UNCENTRED

NEGLIGIBLE = COLLINEAR_UNCENTRED  # The released name.
_SHARED_BLOCKS = ("plain_target", "plain_source", "guard_target")
_NO_ROWS, _NO_LOG = np.empty((0, 0)), np.empty(0, TRANSITION)


class PairwiseModel:
    """The moments of all pairs, and the kernel that drives them."""

    def __init__(self, count: int, settings: Settings) -> None:
        self._settings = settings
        self._moments = new_moments(count, settings)
        self._fits = new_fits(count, settings.order)
        self._unreported = False
        self.terms = 2 * settings.order + 1
        self.memory: dict[str, NDArray[Any]] = {
            "apart": self._moments.apart,
            "own": self._moments.own,
        }
        for which, views in zip(("plain", "guard"), blocks(self._moments), strict=False):
            for name, view in zip(("target", "cross", "source"), views, strict=True):
                self.memory[f"{which}_{name}"] = view

    @property
    def unused(self) -> tuple[str, ...]:
        """The arrays of `memory` that hold nothing at present."""
        return () if self._moments.apart.any() else _SHARED_BLOCKS

    @staticmethod
    def bytes_needed(count: int, settings: Settings) -> int:
        return moments_bytes(count, settings)

    def inherit(self, smaller: "PairwiseModel") -> None:
        """Take over the pairs of a model with fewer channels."""
        for name, array in smaller.memory.items():
            if name not in smaller.unused:
                self.memory[name][tuple(map(slice, array.shape))] = array
        count, apart = len(smaller._moments.apart), self._moments.apart
        if self._moments.own.any() and count < len(apart):
            # The new channels lack the rows so far, which sets apart the tile that they join.
            sources = np.arange(count - count % LANES, count)
            for target in range(count):
                sums = np.zeros((LANES, *self._moments.starts.shape))
                sums[: len(sources)] = read_pairs(smaller._moments, sources, target)
                write_pairs(self._moments, count - len(sources) + np.arange(LANES), target, sums)
            apart[count:] = apart[:, count // LANES :] = fading_time(self._settings)

    def inherit_some(self, larger: "PairwiseModel", kept: Ints) -> None:
        """Take over the pairs among the `kept` channels of a model with more."""
        adopt(self._moments, self._settings, lambda j: read_pairs(larger._moments, kept, kept[j]))

    def inherit_released(self, sums: Floats) -> None:
        """Take over the first release's sums: (sets, K targets, tiles, elements, LANES)."""
        tile, lane = np.divmod(np.arange(len(self._moments.apart)), LANES)
        adopt(self._moments, self._settings, lambda target: sums[:, target, tile, :, lane])

    def advance(
        self, intake: Intake, pairs: Pairs, block: Floats, start: int, log: NDArray[Any]
    ) -> tuple[int, int]:
        """See `_run`."""
        looked = intake.clock["looked"][0]
        done = _advance(self._moments, self._fits, self._settings, intake, pairs, block, start, log)
        self._unreported |= intake.clock["looked"][0] != looked
        return done

    def report(self, intake: Intake, pairs: Pairs) -> None:
        """Fill `pairs` for those that the last look had no need to measure."""
        if self._unreported and not self._fits.due.all():
            _advance(
                self._moments, self._fits, self._settings, intake, pairs, _NO_ROWS, -1, _NO_LOG
            )
        self._unreported = False

    def restart(self, chosen: Bools) -> Bools:
        """Forget the past of the `chosen` pairs, [target, source], and return them."""
        moments, sources = self._moments, np.arange(len(chosen))
        for target in np.flatnonzero(chosen.any(axis=1)).tolist():
            sums, cleared = read_pairs(moments, sources, target), np.flatnonzero(chosen[target])
            sums[cleared] = 0
            write_pairs(moments, sources, target, sums)
            moments.apart[target, cleared // LANES] = fading_time(self._settings)
        return chosen

    def normal_equations(self, source: int, target: int) -> tuple[Floats, Floats, Ints]:
        """Z'Z, Z'y and the channel of each lag in Z = (1, target lags, source lags, ...)."""
        gram = read_pairs(self._moments, np.array([source]), target)[0, PLAIN, self._moments.place]
        return gram[:-1, :-1], gram[:-1, -1], np.repeat([target, source], self._settings.order)


@driver
def _advance(
    moments: Moments,
    fits: Fits,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    """See `_run`."""
    model, known = (by_reference(moments), by_reference(fits)), by_reference(pairs)
    return _run(model[0], model[1], settings, by_reference(intake), known, block, start, log)


@part
def _run(
    moments: Moments,
    fits: Fits,
    settings: Settings,
    intake: Intake,
    pairs: Pairs,
    block: Floats,
    start: int,
    log: NDArray[Any],
) -> tuple[int, int]:
    """Take `block` from `start` until it ends or `log` may fill; an empty block forces a look.

    It also stops within a look whose announcements need a review, with the clock's `reviewing`
    set, and carries on from there when called again. A `start` of -1 only measures the pairs that
    were not due. Returns the next row to take and the number of transitions logged.
    """
    clock, count, logged = intake.clock[0], len(intake.channels), plain_int(0)
    while True:
        look = clock.reviewing != 0 and start >= 0
        if not look:
            if start >= 0:
                start = take(intake, settings, block, start)
                look = len(block) == 0 or clock.samples % settings.hop == 0
                once = moments.weights[clock.ready]
                if look or is_full(intake):
                    _add_rows(moments, fits, settings, intake)
                if look:
                    begin_look(pairs, intake, settings, fits.faults)
                    find_due(moments, fits, settings, pairs, once)
            if (look or start < 0) and _look(moments, fits, settings, intake, pairs, look):
                clock.reviewing = 1
                return start, logged
        if look:
            clock.reviewing = 0
            logged = update_states(pairs, fits.due, clock.samples - 1, log, logged)
        if start < 0 or start == len(block) or logged + count * count > len(log):
            return start, logged


@part
def _add_rows(moments: Moments, fits: Fits, settings: Settings, intake: Intake) -> None:
    """Empty the buffer into the moments."""
    rows, count, order = intake.clock[0].ready, len(intake.channels), settings.order
    steady = follow_gaps(moments, intake, settings)
    # The recursion along diagonals divides by the decay at each step, which must not lose digits.
    steady &= rows >= 4 and settings.decay ** float(order) > 0.01
    any_apart = False
    for i in range(count):
        for other in range(count if intake.channels[i].restart else 0):
            clear_pair(moments, i, other, settings)
            clear_pair(moments, other, i, settings)
    for i in range(count):
        for tile in range(moments.apart.shape[1]):
            any_apart |= moments.apart[i, tile] > 0
    lay_out(moments, intake, order)
    for which in range(len(moments.own)):
        add_channels(moments, which, rows, any_apart and not steady, fits.slopes)
        accumulate(moments, which, rows, steady, any_apart)
        if which != GUARD:
            fit_own_past(moments, fits)
    fits.recentred[0] = carry_over(intake, order, fits.shifts)
    if fits.recentred[0]:
        follow_shifts(moments, fits.shifts)


@part
def _look(
    moments: Moments, fits: Fits, settings: Settings, intake: Intake, pairs: Pairs, due: bool
) -> bool:
    """Measure the tiles that are `due`, or the others. Says whether the guard passed a pair."""
    terms, limits, passed = 2 * settings.order + 1, fits.limits[0], False
    faults, now, (count, tiles) = fits.faults, intake.clock[0].samples, fits.due.shape
    # Square by square, since the sums lie by tile and the pairs by target.
    for square in range(tiles * tiles):
        first, tile = square // tiles * LANES, square % tiles
        for j in range(first, min(first + LANES, count)):
            if (fits.due[j, tile] != 0) == due:
                measure(moments, fits, settings, pairs, j, tile)
                crossing = set_thresholds(pairs, intake, settings, terms, faults, limits, j, tile)
                if crossing and due and settings.guard:
                    passed |= apply_guard(moments, fits, pairs, j, tile, now)
    return passed
