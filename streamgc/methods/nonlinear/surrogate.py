"""The surrogate test of Gautama and Van Hulle (2003), pair by pair.

One network predicts the target from its own past. A second predicts what is left from the
source's past, and its error is ranked among those of networks trained on shuffled sources.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from streamgc.arguments import check_choice, check_count, check_flag
from streamgc.methods.nonlinear.perceptron import first_weights, unexplained
from streamgc.methods.nonlinear.resampling import (
    MOST_SURROGATES,
    race_pairs,
    spread_rows,
)
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints

SELF_EPOCHS, CROSS_EPOCHS = 500, 200
_NOTHING_LEFT = 1e-12
_IAAC_STEPS, _IAAC_GAP = 50, 1e-4


def surrogate(
    problem: Problem,
    *,
    surrogates: int | None = None,
    kind: Literal["iaac", "permutation"] = "iaac",
    instantaneous: bool = False,
    hidden: int = 3,
    max_rows: int = 8192,
) -> Fit:
    """Strength is ln(the surrogates' typical residual variance / the source's).

    Args:
        surrogates: how many for each pair. By default 99, and more where FDR control needs them.
        kind: "iaac" surrogates keep the source's correlation with the target's present residual.
        instantaneous: whether the source's present value is an input too.
        hidden: the units in each network.
        max_rows: a longer recording is sampled down to this.
    """
    if surrogates is not None:
        check_count("surrogates", surrogates, 1, MOST_SURROGATES)
    check_count("hidden", hidden, 1, 100)
    check_count("max_rows", max_rows, 100, 10**7)
    check_choice("kind", kind, ("iaac", "permutation"))
    instantaneous = check_flag("instantaneous", instantaneous)
    rows, notes = spread_rows(problem, max_rows)
    taps = rows - np.arange(problem.order + 1)[:, None]
    used = np.unique(taps)
    networks = Networks(
        problem.data[used].T.copy(), np.searchsorted(used, taps), hidden, problem.seed
    )
    residuals = np.array(problem.map(networks.residual, range(problem.channels)))
    untestable = {
        (source, target): f"{name} is predicted exactly by its own past"
        for target, name in enumerate(problem.names)
        for source in range(problem.channels)
        if source != target and not residuals[target].any()
    }
    statistics = partial(networks.statistics, residuals, kind == "iaac", instantaneous)
    return race_pairs(problem, statistics, surrogates, notes=notes, untestable=untestable)


@dataclass(frozen=True, eq=False)
class Networks:
    """`series` (K, samples), and `taps` (order + 1, n): each row's sample, then those before."""

    series: Floats
    taps: Ints
    hidden: int
    seed: int

    def residual(self, target: int) -> Floats:
        """(n,) what the target's past leaves, with variance 1; zeros if it leaves nothing."""
        values = self.series[target][self.taps]
        past, left = whitened(values[1:]), values[0] - values[0].mean()
        # A few tanh units only approximate a line, and in a smooth signal their misfit would
        # be most of the residual. So the linear part goes first, exactly.
        left -= np.linalg.lstsq(past.T, left, rcond=None)[0] @ past
        if left.var() < _NOTHING_LEFT:
            return np.zeros_like(left)
        weights = first_weights(len(past), self.hidden, np.random.default_rng([self.seed, target]))
        left = unexplained(past, left / left.std(), weights, SELF_EPOCHS)
        return _unit(left) * math.sqrt(len(left))

    def statistics(
        self,
        residuals: Floats,
        keep_correlation: bool,
        instantaneous: bool,
        source: int,
        target: int,
        skipped: int,
    ) -> Iterator[float]:
        """-ln(residual variance) of the cross-prediction, from the source and then surrogates."""
        taps = self.taps if instantaneous else self.taps[1:]
        key = [self.seed, source, target]
        weights = first_weights(len(taps), self.hidden, np.random.default_rng([*key, 1]))
        rng = np.random.default_rng([*key, 2 + skipped])
        original = series = self.series[source]
        reference = np.zeros(len(original))
        reference[self.taps[0]] = residuals[target]
        others = iaac(original, reference, rng)
        while True:
            left = unexplained(whitened(series[taps]), residuals[target], weights, CROSS_EPOCHS)
            yield -math.log(max(float(left @ left) / len(left), _NOTHING_LEFT))
            series = next(others) if keep_correlation else rng.permutation(original)


def iaac(series: Floats, reference: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Endless shuffles of `series` (n,) that keep its correlation with `reference` (n,).

    Each alternates x += reference (C - reference . x) with a return to the original values.
    """
    values, reference = np.sort(series), _unit(reference)
    wanted, close = reference @ series, _IAAC_GAP * np.linalg.norm(series - series.mean())
    places = _untied(values)
    while True:
        # The sample `order[r]` holds the r-th smallest value.
        order, shuffled = rng.permutation(len(series)), np.empty_like(series)
        gap, boost = wanted - reference[order] @ values, 1.0
        for _ in range(_IAAC_STEPS):
            if abs(gap) <= close:
                break
            moved = order[np.argsort(places + boost * gap * reference[order])]
            new_gap = wanted - reference[moved] @ values
            # In a heavy tail a small step changes no rank, so it grows until one does.
            if new_gap / gap > 0.75:
                boost *= 2
            elif new_gap / gap < -0.5:
                boost *= 0.7
            if abs(new_gap) < abs(gap):
                order, gap = moved, new_gap
        shuffled[order] = values
        yield shuffled


def _untied(values: Floats) -> Floats:
    """Sorted values with each tie spread over one quantum, or no small step could change a rank."""
    levels, first, counts = np.unique(values, return_index=True, return_counts=True)
    quantum = np.median(np.diff(levels)) if len(levels) > 1 else 0.0
    within = np.arange(len(values)) - np.repeat(first + (counts - 1) / 2, counts)
    return np.sort(values + quantum * within / np.repeat(counts, counts))


def whitened(inputs: Floats) -> Floats:
    """`inputs` (m, n) decorrelated, so that a smooth source trains as fast as its shuffles do."""
    centred = inputs - inputs.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    return np.asarray((axes / np.sqrt(np.maximum(variances, _NOTHING_LEFT))) @ axes.T @ centred)


def _unit(values: Floats) -> Floats:
    centred = values - values.mean()
    return np.asarray(centred / (np.linalg.norm(centred) or 1.0))
