"""From each target's sparse model to the network, using no more than the models' own terms."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamgc.arguments import as_number
from streamgc.errors import InputError
from streamgc.methods.least_squares.cgci import fit_terms
from streamgc.methods.penalised.lasso_path import Path
from streamgc.methods.penalised.sparse_model import choose, price, restricted
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.fdr import discoveries
from streamgc.stats.ftest import f_test
from streamgc.stats.gram import Gram, by_pair
from streamgc.stats.tolerances import EXACT


class Model(NamedTuple):
    """A target's `terms`, their own Gram matrix, and any ranking (K,) of its sources."""

    terms: Ints
    gram: Gram
    score: Floats | None = None


def check_penalty(penalty: object) -> None:
    """Refuse anything but None or a positive number."""
    if penalty is not None and not 0 < as_number(penalty) < math.inf:
        raise InputError(f"penalty must be a number above 0, or None to choose; got {penalty!r}.")


def fit_paths(problem: Problem, solver: Callable[..., Path], penalty: float | None) -> Fit:
    """Run `solver(gram, target, most, lowest)` for each target, at a chosen or a given penalty."""
    gram, targets = problem.gram, range(problem.channels)
    if penalty is None:
        return confirm(problem, problem.map(partial(_model, solver, gram, problem.alpha), targets))
    solve = partial(solver, gram, most=len(gram.xx), lowest=penalty * gram.count)
    paths = problem.map(solve, targets)
    coefficients = np.array([path.coefficients for path in paths])
    selected = by_pair(coefficients != 0)
    return Fit(
        strength=fit_terms(gram, coefficients != 0).strength,
        p_value=np.full(selected.shape[:2], np.nan),
        selected=selected,
        significant=np.asarray(selected.any(axis=2)),
        coefficients=by_pair(coefficients),
        score=by_pair(np.array([path.entry for path in paths])).max(axis=2) / gram.count,
    )


def _model(solver: Callable[..., Path], gram: Gram, alpha: float, target: int) -> Model:
    width = len(gram.xx)
    sources = np.arange(width) % gram.channels
    prices = price(np.where(sources == target, 1.0, alpha / width), gram.count)
    choice = choose(solver, gram, target, sources, prices, own=sources == target)
    # In units of the target's noise, so that different targets' sources can be ranked together.
    score = choice.entry.reshape(-1, gram.channels).max(axis=0) / math.sqrt(choice.sse)
    return Model(choice.terms, restricted(gram, target, choice.terms), score)


def confirm(problem: Problem, models: list[Model]) -> Fit:
    """Test each model's sources, drop those that fail FDR control, and refit until none does.

    The F test of q lags is multiplied by C(order, q), the number of ways to choose them.
    """
    channels, order = problem.channels, problem.order
    strength, p_value = np.zeros((channels, channels)), np.ones((channels, channels))
    coefficients = np.zeros((channels, channels, order))
    pairs, stale, models = ~np.eye(channels, dtype=bool), list(range(channels)), list(models)
    while stale:
        for target in stale:
            terms, gram, _ = models[target]
            lags, sources = np.divmod(terms, channels)
            inverse = np.linalg.inv(gram.xx)
            fitted = np.linalg.solve(gram.xx, gram.xy[0])
            sse = max(gram.yy[0] - fitted @ gram.xy[0], EXACT * gram.yy[0])
            strength[:, target], p_value[:, target], coefficients[:, target] = 0.0, 1.0, 0.0
            coefficients[sources, target, lags] = fitted
            for source in set(sources.tolist()) - {target}:
                own = np.flatnonzero(sources == source)
                share = fitted[own] @ np.linalg.solve(inverse[np.ix_(own, own)], fitted[own])
                gain = np.clip([share / sse], 0, 1 / EXACT)
                chance = f_test(gain, len(own), gram.count - 1 - len(terms))[0]
                strength[source, target] = math.log1p(gain[0])
                p_value[source, target] = min(float(math.comb(order, len(own))) * chance, 1.0)
        standing = discoveries(p_value, problem.alpha, pairs) | ~pairs
        stale = []
        for target, (terms, gram, score) in enumerate(models):
            kept = np.flatnonzero(standing[terms % channels, target])
            if len(kept) < len(terms):
                models[target] = Model(terms[kept], restricted(gram, 0, kept), score)
                stale.append(target)
    fit = Fit(
        strength=strength, p_value=p_value, selected=coefficients != 0, coefficients=coefficients
    )
    scores = [model.score for model in models if model.score is not None]
    return replace(fit, score=np.column_stack(scores)) if scores else fit
