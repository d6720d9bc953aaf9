"""Partial transfer entropy: I(the source's lags; the target | every other channel's lags)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamgc.arguments import check_count
from streamgc.methods.nonlinear.information import Information, embed, time_shifts
from streamgc.methods.nonlinear.resampling import MOST_SURROGATES, race_pairs
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints


def pte(
    problem: Problem, *, surrogates: int | None = None, neighbours: int = 10, max_rows: int = 2048
) -> Fit:
    """Strength is the entropy in nats, less the mean of the source's time-shifted surrogates.

    Args:
        surrogates: how many for each pair. By default 99, and more where FDR control needs them.
        neighbours: the k of the estimator.
        max_rows: a longer recording is sampled down to this.
    """
    if surrogates is not None:
        check_count("surrogates", surrogates, 1, MOST_SURROGATES)
    terms, targets, notes = embed(problem, neighbours, max_rows)
    shifts = time_shifts(terms.shape[1], problem.order)
    statistics = partial(_entropies, terms, targets, neighbours, shifts, problem.seed)
    return race_pairs(
        problem, statistics, surrogates, notes=notes, untestable={}, distinct=len(shifts)
    )


def _entropies(
    terms: Floats,
    targets: Floats,
    neighbours: int,
    shifts: Ints,
    seed: int,
    source: int,
    target: int,
    skipped: int,
) -> Iterator[float]:
    own = np.arange(len(terms)) % len(targets) == source
    information, lags = Information(targets[target], terms[~own], neighbours), terms[own]
    yield information(lags)
    # Each shift once: a repeat would shrink the p-value with no new evidence.
    for shift in np.random.default_rng([seed, source, target, 1]).permutation(shifts)[skipped:]:
        yield information(lags, shift)
