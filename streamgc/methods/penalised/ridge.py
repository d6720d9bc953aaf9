"""Ridge regression with a simultaneous test (Haufe, Müller, Nolte and Krämer 2010, section 3.1).

With S = (X'X + penalty I)^-1, a coefficient's variance is sigma^2 (S X'X S)_ii. Its p-value is the
chance that the largest of all the target's standardised coefficients would be as large.
"""

from functools import partial

import numpy as np
from scipy.special import erfc, fdtrc

from streamgc.methods.penalised.sparse_network import check_penalty
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.gram import Gram, by_pair
from streamgc.stats.tolerances import EXACT, FLAT

_FOLDS = 10
_PENALTIES = np.logspace(-8, 2, 31)
_DRAWS, _BATCHES = 1000, 4


def ridge(problem: Problem, *, penalty: float | None = None) -> Fit:
    """Minimise SSE / n + penalty * |b|^2; by default, ten-fold cross-validation sets `penalty`."""
    check_penalty(penalty)
    gram, channels = problem.gram, problem.channels
    shrink = gram.count * (_cross_validate(problem) if penalty is None else penalty)
    values, vectors = _spectrum(gram.xx)
    along, kept = gram.xy @ vectors, values / (values + shrink)
    coefficients = (along / (values + shrink)) @ vectors.T
    sse = gram.yy - along**2 @ ((2 - kept) / (values + shrink))
    sse = np.maximum(sse, np.maximum(EXACT * gram.yy, FLAT))
    spare = max(gram.count - 1 - float(kept @ (2 - kept)), 1.0)

    root = vectors * (np.sqrt(values) / (values + shrink))
    spread = np.maximum(np.linalg.norm(root, axis=1), 1e-150)
    effects = coefficients - _leak(gram, vectors, kept)
    statistic = by_pair(np.abs(effects) / spread / np.sqrt(sse / spare)[:, None])
    # The variance is estimated; this takes Student's t to a normal deviate (Wallace 1959).
    deviate = np.sqrt(spare * np.log1p(statistic**2 / spare)) * (8 * spare + 1) / (8 * spare + 3)
    adjusted = _adjusted(deviate, root / spread[:, None], problem.seed)

    gain, joint = np.zeros((2, channels, channels))
    for source in range(channels):
        own, block = effects[:, source::channels], root[source::channels]
        wald = (own @ np.linalg.pinv(block @ block.T, hermitian=True) * own).sum(axis=1)
        gain[source] = np.clip(wald / sse, 0, 1 / EXACT)
        joint[source] = fdtrc(gram.order, spare, gain[source] * spare / gram.order)
    # A smooth source's lags are so alike that none stands out alone, so they are also tested
    # together. The two tests share the level.
    p_value = np.minimum(2 * np.minimum(adjusted.min(axis=2), (channels - 1) * joint), 1)
    level = _level(p_value[~np.eye(channels, dtype=bool)], problem.alpha, channels)
    linked, best = p_value <= level, statistic == statistic.max(axis=2, keepdims=True)
    selected = linked[:, :, None] & (best | (adjusted <= level))
    return Fit(
        strength=np.log1p(gain) * linked,
        p_value=p_value,
        selected=selected,
        significant=linked,
        coefficients=by_pair(coefficients),
        score=statistic.max(axis=2),
    )


def _spectrum(xx: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues that are more than rounding, and their vectors."""
    values, vectors = np.linalg.eigh(xx)
    real = values > max(EXACT * values[-1], FLAT)
    return values[real], vectors[:, real]


def _leak(gram: Gram, vectors: Floats, kept: Floats) -> Floats:
    """(target, term) the coefficients that other channels get if only a target's own past matters.

    Shrinking its own lags hands part of their work to whatever resembles them.
    """
    leak = np.empty(gram.xy.shape)
    for target in range(gram.channels):
        own = slice(target, None, gram.channels)
        alone = np.linalg.lstsq(gram.xx[own, own], gram.xy[target, own], rcond=EXACT)[0]
        leak[target] = vectors @ (alone @ vectors[own] * kept)
        leak[target, own] = 0.0
    return leak


def _cross_validate(problem: Problem) -> float:
    """The one penalty that best predicts all targets, over consecutive stretches of rows."""
    folds = np.array_split(problem.rows, min(_FOLDS, len(problem.rows)))
    # A copy of the problem without its executor and callback, which need not pickle.
    plain = Problem(problem.signals, problem.names, problem.order)
    errors = np.sum(problem.map(partial(_fold_errors, plain, problem.gram), folds), axis=0)
    # Logarithms, so that a target that is easy to predict counts as much as one that is not.
    return float(_PENALTIES[np.log(np.maximum(errors, FLAT)).sum(axis=1).argmin()])


def _fold_errors(problem: Problem, whole: Gram, rows: Ints) -> Floats:
    """(penalties, K) the SSE on `rows` of models fitted on the others."""
    held = problem.gram_at(problem.order, rows)
    offsets = (held.means - whole.means) * np.sqrt(held.count)
    now, past = offsets[0], offsets[1:].ravel()
    xx, xy = held.xx + np.outer(past, past), held.xy + np.outer(now, past)
    values, vectors = _spectrum(whole.xx - xx)
    along, xx, xy = (whole.xy - xy) @ vectors, vectors.T @ xx @ vectors, xy @ vectors
    fits = (along / (values + penalty * (whole.count - held.count)) for penalty in _PENALTIES)
    return np.array([held.yy + now**2 + ((fit @ xx - 2 * xy) * fit).sum(axis=1) for fit in fits])


def _adjusted(deviate: Floats, root: Floats, seed: int) -> Floats:
    """P(max |z| >= deviate) for z ~ N(0, root root'): drawn, or Šidák's bound if that is less."""
    random = np.random.default_rng(seed)
    draws = (root @ random.standard_normal((root.shape[1], _DRAWS)) for _ in range(_BATCHES))
    largest = np.sort(np.concatenate([np.abs(z).max(axis=0) for z in draws]))
    drawn = (len(largest) + 1 - np.searchsorted(largest, deviate)) / (len(largest) + 1)
    single = np.minimum(erfc(deviate / np.sqrt(2)), 1 - 1e-16)
    return np.asarray(np.minimum(drawn, -np.expm1(len(root) * np.log1p(-single))))


def _level(p_values: Floats, alpha: float, channels: int) -> float:
    """The level for each target at which about `alpha` of all links are false; at most `alpha`.

    Each of the K targets errs with that chance, so r links allow a level of alpha r / K.
    """
    levels = alpha * np.minimum(np.arange(1, len(p_values) + 1) / channels, 1)
    return float(levels[np.sort(p_values) <= levels].max(initial=levels[0]))
