"""Each pair on its own, for complex signals: the model of Devendra, Chopra and Appaiah (2023).

n complex rows are 2n real ones, and p complex coefficients are 2p, so T = 2 (n - 2p - 1)
(SSE_restricted / SSE_full - 1) is chi-squared with 2p degrees of freedom. The intake holds a
channel as two columns, its real and its imaginary part.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc.sequential.decisions import (
    LIMITS,
    MAX_RATIO,
    PREDICTABLE,
    REDUNDANT,
    Pairs,
    begin_look,
    confirm,
    set_thresholds,
    update_states,
)
from streamgc.sequential.intake import FADED_WEIGHT, Intake, carry_over, is_full, padded, take
from streamgc.sequential.lanes import LANES
from streamgc.sequential.references import by_reference
from streamgc.sequential.settings import Settings
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.jit import driver
from streamgc.stats.tolerances import COLLINEAR, COLLINEAR_UNCENTRED

Complexes = NDArray[np.complex128]
_PAIRS_AT_ONCE = 1024  # Bounds the room for their rows.


class ComplexModel:
    """The moments of all pairs, [target, source], over z = (1, target lags, source lags, target).

    `gram` is sum w z z^H. For the guard, g holds the real and imaginary parts of w conj(e) z
    without the target: `scores` is sum g and `spread` sum g g', which assumes no circularity.
    """

    unused: tuple[str, ...] = ()

    def __init__(self, count: int, settings: Settings) -> None:
        self._settings, self.terms = settings, 2 * settings.order + 1
        self.memory: dict[str, NDArray[Any]] = {
            name: np.zeros(shape) for name, shape in _shapes(count, settings).items()
        }
        self.units = self.memory["complex_units"]
        self._gram = self.memory["gram"].view(np.complex128)
        self._sums = [array for name, array in self.memory.items() if name != "complex_units"]
        self._limits, self._faults = np.zeros(1, LIMITS), np.zeros(count, np.int64)
        self._due = np.ones((count, padded(count) // LANES), np.int8)

    @staticmethod
    def bytes_needed(count: int, settings: Settings) -> int:
        return 2 * 8 * sum(int(np.prod(shape)) for shape in _shapes(count, settings).values())

    def inherit(self, smaller: "ComplexModel") -> None:
        """Take over the pairs of a model with fewer channels."""
        for name, array in smaller.memory.items():
            self.memory[name][tuple(map(slice, array.shape))] = array

    def inherit_some(self, larger: "ComplexModel", kept: Ints) -> None:
        """Take over the pairs among the `kept` channels of a model with more."""
        self.units[:] = larger.units[kept]
        for fewer, sums in zip(self._sums, larger._sums, strict=True):
            fewer[:] = sums[np.ix_(kept, kept)]

    def report(self, intake: Intake, pairs: Pairs) -> None:
        """Nothing to do: every look measures every pair."""

    def restart(self, chosen: Bools) -> Bools:
        """Forget the past of the `chosen` pairs, and return them."""
        for sums in self._sums:
            sums[chosen] = 0
        return chosen

    def normal_equations(self, source: int, target: int) -> tuple[Complexes, Complexes, Ints]:
        """Z^H Z, Z^H y and the channel of each lag in Z = (1, target lags, source lags)."""
        gram = self._gram[target, source]
        return gram[:-1, :-1].T, gram[-1, :-1], np.repeat([target, source], self._settings.order)

    def advance(
        self, intake: Intake, pairs: Pairs, block: Floats, start: int, log: NDArray[Any]
    ) -> tuple[int, int]:
        """As `PairwiseModel.advance`, one buffer at a time."""
        clock = intake.clock[0]
        if not clock["reviewing"]:
            start, full = _take(intake, self._settings, block, start)
            look = len(block) == 0 or clock["samples"] % self._settings.hop == 0
            if look or full:
                self._add_rows(intake)
            if not look:
                return start, 0
            if self._look(intake, pairs):
                clock["reviewing"] = 1
                return start, 0
        clock["reviewing"] = 0
        return start, _update_states(pairs, self._due, int(clock["samples"]) - 1, log)

    def _add_rows(self, intake: Intake) -> None:
        settings, count, rows = self._settings, len(self.units), int(intake.clock["ready"][0])
        order, scale = settings.order, self._scale(intake)
        values = (intake.values[:, : 2 * count] * scale).view(np.complex128).T
        lagged = values[:, np.arange(rows)[:, None] + np.arange(order, -1, -1)]
        as_target, as_source = (
            (mask[:rows, : 2 * count : 2] * mask[:rows, 1 : 2 * count : 2]).T
            for mask in (intake.as_target, intake.as_source)
        )
        once, decays = settings.decay**rows, settings.decay ** np.arange(rows)[::-1]
        step = max(1, _PAIRS_AT_ONCE // max(count, 1))
        for first in range(0, count, step):
            j = slice(first, first + step)
            weights = as_target[j, None] * as_source * decays
            z = np.ones((*weights.shape, 2 * order + 2), np.complex128)
            z[..., 1 : order + 1], z[..., order + 1 : -1] = lagged[j, None, :, 1:], lagged[..., 1:]
            z[..., -1] = lagged[j, None, :, 0]
            self._gram[j] = once * self._gram[j] + (z.mT * weights[..., None, :]) @ z.conj()
            squares = self.memory["squares"][j]
            squares[:] = once * once * squares + np.vecdot(weights, weights)
            if settings.guard:
                self._add_scores(j, z, weights, once)
        shifts = np.zeros(2 * count)
        if _carry_over(intake, order, shifts):
            self._follow_shifts((shifts * scale).view(np.complex128))

    def _scale(self, intake: Intake) -> Floats:
        """For each column, its unit over its channel's. Drops the past of channels that restart."""
        if intake.channels["restart"].any():
            afresh = intake.channels["restart"].reshape(-1, 2).max(axis=1) > 0
            self.restart(afresh[:, None] | afresh)
            self.units[afresh] = 0
        of_parts = intake.channels["unit"].reshape(-1, 2)
        np.copyto(self.units, of_parts.max(axis=1), where=self.units == 0)
        return np.asarray(of_parts / np.where(self.units > 0, self.units, 1)[:, None]).ravel()

    def _add_scores(self, targets: slice, z: Complexes, weights: Floats, once: float) -> None:
        itself = np.arange(len(self.units))[targets]
        own_past = _eliminate(self._gram[itself, itself], self._settings.order + 1)[1][:, -1]
        errors = (z[np.arange(len(itself)), itself] @ own_past[..., None])[:, None, :, 0]
        g = (z[..., :-1] * (weights * errors.conj())[..., None]).view(np.float64)
        scores, spread = self.memory["scores"][targets], self.memory["spread"][targets]
        scores[:], spread[:] = once * scores + g.sum(axis=2), once * once * spread + g.mT @ g

    def _follow_shifts(self, shifts: Complexes) -> None:
        """Rewrite the sums as if `shifts` (K,) had always been taken off the channels."""
        order, size = self._settings.order, self.terms + 1
        change = np.tile(np.eye(size, dtype=np.complex128), (len(shifts), len(shifts), 1, 1))
        change[:, :, 1:, 0] = -shifts[:, None, None]
        change[:, :, order + 1 : -1, 0] = -shifts[:, None]
        self._gram[:] = change @ self._gram @ change.conj().mT
        if self._settings.guard:
            real, scores, spread = _real(change[..., :-1, :-1]), *self._sums[2:]
            scores[:], spread[:] = (real @ scores[..., None])[..., 0], real @ spread @ real.mT

    def _look(self, intake: Intake, pairs: Pairs) -> bool:
        """Fill `pairs`, and say whether the guard passed one."""
        settings, count, own = self._settings, len(self.units), self._settings.order + 1
        weight, squares = self._gram[..., 0, 0].real, self.memory["squares"]
        if (faded := (weight > 0) & (weight <= FADED_WEIGHT)).any():
            self.restart(faded)
        rows = np.divide(weight**2, squares, out=np.zeros_like(weight), where=squares > 0)
        floors = COLLINEAR_UNCENTRED * self._gram.diagonal(axis1=2, axis2=3).real
        left, change, _ = _eliminate(self._gram, own)
        rest, _, kept = _eliminate(left[..., own:, own:], own - 1, floors[..., own:])
        restricted, full = left[..., -1, -1].real, rest[..., -1, -1].real
        least = np.maximum(full, restricted / MAX_RATIO)
        pairs.rows[:, :count] = 2 * rows
        np.divide(restricted - full, least, out=pairs.gain[:, :count], where=least > 0)
        fault = np.where(kept, 0, REDUNDANT)
        pairs.fault[:, :count] = np.where(restricted > floors[..., -1], fault, PREDICTABLE)
        # A channel is as constant as the livelier of its parts.
        lively = 2 * np.arange(count) + intake.channels["flat"].reshape(-1, 2).argmin(axis=1)
        whole = intake._replace(channels=intake.channels[lively])
        real = settings._replace(order=2 * settings.order)
        crossing = _set_thresholds(pairs, whole, real, 2 * self.terms, self._faults, self._limits)
        if not (crossing and settings.guard):
            return False
        j, i = np.nonzero(pairs.confirmed)
        project = _real(change[j, i, own:-1, :-1])
        score = project @ self.memory["scores"][j, i, :, None]
        spread = project @ self.memory["spread"][j, i] @ project.mT
        variance = restricted[j, i] / (2 * rows[j, i])
        steady = _real(left[j, i, own:-1, own:-1]) * variance[:, None, None]
        inverses = np.linalg.pinv([spread, spread + steady], COLLINEAR, hermitian=True)
        pairs.score[j, i], events = (score.mT @ inverses @ score)[..., 0, 0]
        level, now = float(self._limits["level"][0]), int(intake.clock["samples"][0])
        for target, source, counted in zip(j.tolist(), i.tolist(), events, strict=True):
            confirm(pairs, target, source, counted, level, real.order, now)
        return bool(pairs.confirmed.any())


def _shapes(count: int, settings: Settings) -> dict[str, tuple[int, ...]]:
    size, scored = 2 * settings.order + 2, (4 * settings.order + 2) * settings.guard
    return {
        "complex_units": (count,),
        "gram": (count, count, size, 2 * size),
        "squares": (count, count),
        "scores": (count, count, scored),
        "spread": (count, count, scored, scored),
    }


def _eliminate(
    gram: Complexes, variables: int, floors: Floats | None = None
) -> tuple[Complexes, Complexes, Bools]:
    """Project the first `variables` out of the rest, skipping any whose pivot is under its floor.

    Returns the new Gram matrices, the new variables in terms of the old, and whether any was used.
    """
    size, used = gram.shape[-1], np.zeros(gram.shape[:-2], bool)
    if floors is None:
        floors = COLLINEAR_UNCENTRED * gram.diagonal(axis1=-2, axis2=-1).real
    both = np.concatenate([gram, np.broadcast_to(np.eye(size), gram.shape)], axis=-1)
    for c in range(variables):
        pivot = both[..., c, c].real
        used |= (sound := pivot > floors[..., c])
        factor = both[..., c + 1 :, c] / np.where(sound, pivot, np.inf)[..., None]
        both[..., c + 1 :, :] -= factor[..., None] * both[..., None, c, :]
    return both[..., :size], both[..., size:], used


def _real(matrix: Complexes) -> Floats:
    """The same map, on vectors of real and imaginary parts in turn."""
    real = np.empty((*matrix.shape[:-2], 2 * matrix.shape[-2], 2 * matrix.shape[-1]))
    real[..., ::2, ::2] = real[..., 1::2, 1::2] = matrix.real
    real[..., 1::2, ::2], real[..., ::2, 1::2] = matrix.imag, -matrix.imag
    return real


@driver
def _take(intake: Intake, settings: Settings, block: Floats, start: int) -> tuple[int, bool]:
    buffer = by_reference(intake)
    return take(buffer, settings, block, start), is_full(buffer)


@driver
def _carry_over(intake: Intake, order: int, shifts: Floats) -> bool:
    return carry_over(by_reference(intake), order, shifts)


@driver
def _set_thresholds(
    pairs: Pairs, intake: Intake, settings: Settings, terms: int, faults: Ints, limits: NDArray[Any]
) -> bool:
    known, buffer, crossing = by_reference(pairs), by_reference(intake), False
    begin_look(known, buffer, settings, faults)
    for j in range(len(faults)):
        for tile in range(pairs.rows.shape[1] // LANES):
            crossing |= set_thresholds(known, buffer, settings, terms, faults, limits[0], j, tile)
    return crossing


@driver
def _update_states(pairs: Pairs, due: NDArray[np.int8], sample: int, log: NDArray[Any]) -> int:
    return update_states(by_reference(pairs), due, sample, log, 0)
