"""Partial mutual information from mixed embedding (Kugiumtzis 2013)."""

import math
from functools import partial

import numpy as np
from scipy.special import stdtrit

from streamgc.arguments import check_count
from streamgc.methods.nonlinear.information import Information, embed, time_shifts
from streamgc.methods.nonlinear.resampling import MOST_SURROGATES
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import Diagnostic

_GLANCE = 10


def pmime(
    problem: Problem, *, surrogates: int = 50, neighbours: int = 5, max_rows: int = 2048
) -> Fit:
    """Grow each target's set of terms while the best one adds significant information.

    A source's strength is I(its terms; target | the other terms) / I(all the terms; target).

    Args:
        surrogates: the time shifts that measure each step's gain by chance.
        neighbours: the k of the estimator.
        max_rows: a longer recording is sampled down to this.
    """
    check_count("surrogates", surrogates, _GLANCE, MOST_SURROGATES)
    terms, targets, notes = embed(problem, neighbours, max_rows)
    channels, rows = targets.shape
    if rows <= 4 * neighbours:
        message = (
            f"{rows} rows are too few for {neighbours} neighbours to show a link. "
            "Give more data or lower neighbours."
        )
        notes = (*notes, Diagnostic("few_rows", message))
    shifts = time_shifts(rows, problem.order)
    level = problem.alpha / problem.channels  # Each target gets its share of the network's.
    fit_target = partial(
        _fit_target, terms, targets, neighbours, shifts, surrogates, level, problem.seed
    )
    chosen, shares = zip(*problem.map(fit_target, range(channels)), strict=True)
    selected = np.reshape(chosen, (channels, problem.order, channels)).transpose(2, 0, 1)
    return Fit(
        strength=np.transpose(shares),
        p_value=np.full((channels, channels), np.nan),
        selected=selected,
        significant=np.asarray(selected.any(axis=2)),
        notes=notes,
    )


def _fit_target(
    terms: Floats,
    targets: Floats,
    neighbours: int,
    shifts: Ints,
    surrogates: int,
    alpha: float,
    seed: int,
    target: int,
) -> tuple[Bools, Floats]:
    """The terms chosen (K * order,), and each source's share of their information (K,)."""
    rng, y = np.random.default_rng([seed, target, 1]), targets[target]
    chosen = np.zeros(len(terms), dtype=bool)
    unconditional = information = Information(y, terms[chosen], neighbours)
    while len(candidates := np.flatnonzero(~chosen)):
        gains = [information(terms[[term]]) for term in candidates]
        best = candidates[np.argmax(gains)]
        # The best of many candidates beats a single surrogate by chance, hence the division.
        level, drawn = alpha / len(candidates), rng.permutation(shifts)[:surrogates]
        chance = [information(terms[[best]], shift) for shift in drawn[:_GLANCE]]
        if max(gains) <= _ceiling(chance, level / 100):  # Most true terms are plain at a glance.
            chance += [information(terms[[best]], shift) for shift in drawn[_GLANCE:]]
            if max(gains) <= _ceiling(chance, level):
                break
        chosen[best] = True
        information = Information(y, terms[chosen], neighbours)

    owners, shares = np.arange(len(terms)) % len(targets), np.zeros(len(targets))
    if sources := set(owners[chosen].tolist()) - {target}:
        whole = unconditional(terms[chosen])
        for source in sources:
            own = owners == source
            part = Information(y, terms[chosen & ~own], neighbours)(terms[chosen & own])
            shares[source] = part / max(whole, part) if part > 0 else 0.0
    return chosen, shares


def _ceiling(chance: list[float], level: float) -> float:
    """What one more draw exceeds with probability `level`, taking the draws to be normal."""
    if (count := len(chance)) < 2:
        return math.inf
    reach = -stdtrit(count - 1, level) * math.sqrt(1 + 1 / count)
    # Where rows are so few that every estimate is the same, rounding must not pass for a gain.
    return float(np.mean(chance) + reach * max(np.std(chance, ddof=1), 1e-9))
