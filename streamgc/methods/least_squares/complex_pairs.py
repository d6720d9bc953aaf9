"""The bivariate Granger test of complex signals (Devendra, Chopra and Appaiah 2023).

A complex coefficient is two real ones, and a row two equations. So with p lags and n rows, F has
2p and 2(n - 2p - 1) degrees of freedom. That holds for circular noise, whose real and imaginary
parts are alike and unrelated. Where both channels are not circular, the degrees of freedom fall
towards those of real signals.
"""

from itertools import combinations, permutations

import numpy as np
from scipy.special import fdtrc

from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT

_CIRCULAR = 12.0
"""Circular errors have a squared circularity of about 2 / n, and pass this / n once in 400."""


def as_parts(x: np.ndarray) -> np.ndarray:
    """(samples, 2K) the real and imaginary part of each channel, side by side."""
    return np.ascontiguousarray(x).view(x.real.dtype)


def complex_pairwise(problem: Problem) -> Fit:
    """Test the K complex channels whose `as_parts` are the problem's. Each pair keeps its rows."""
    channels = problem.channels // 2
    strength, p_value = np.zeros((channels, channels)), np.ones((channels, channels))
    untestable = {}
    everything = [tuple(range(channels))]
    for chosen in combinations(range(channels), 2) if problem.signals.gaps else everything:
        part = problem.of_channels(np.array([2 * k + half for k in chosen for half in (0, 1)]))
        hermitian, plain = _products(part)
        for (a, i), (b, j) in permutations(enumerate(chosen), 2):
            pair = hermitian, plain, a, b, part.order, part.gram.count
            if isinstance(outcome := _test(*pair), str):
                untestable[i, j] = outcome
            else:
                strength[i, j], p_value[i, j] = outcome
    selected = np.ones((channels, channels, problem.order), dtype=bool)
    return Fit(strength=strength, p_value=p_value, selected=selected, untestable=untestable)


def _products(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The sums of conj(a) b, and of a b, with a and b numbered `lag * K + channel` from lag 0."""
    gram, scale = problem.gram, problem.signals.scale.reshape(-1, 2)
    assert gram.joint is not None
    size = np.maximum(np.hypot(*scale.T), 1e-300)[:, None]
    weights: Floats = np.tile((scale / size).ravel(), problem.order + 1)
    real = np.block([[gram.joint, gram.xy], [gram.xy.T, gram.xx]]) * np.outer(weights, weights)
    rr, ri, ir, ii = (real[a::2, b::2] for a in (0, 1) for b in (0, 1))
    return rr + ii + 1j * (ri - ir), rr - ii + 1j * (ri + ir)


def _test(
    hermitian: np.ndarray, plain: np.ndarray, source: int, target: int, order: int, rows: int
) -> tuple[float, float] | str:
    """The index and the p-value, or why there are none."""
    if rows < (needed := 2 * order + 2):
        return f"gaps leave {rows} usable rows, and {needed} are needed"
    if min(hermitian[source, source].real, total := hermitian[target, target].real) < FLAT:
        return "one of the two is constant"
    lags = len(hermitian) // (order + 1) * np.arange(1, order + 1)
    terms = np.ix_(*[np.concatenate([target + lags, source + lags, [target]])] * 2)
    products, pseudo = hermitian[terms], plain[terms]
    # Gram-Schmidt on the terms: each row of `basis` is one, less what the earlier ones explain.
    basis, kept = np.eye(len(products), dtype=complex), np.zeros(2 * order, dtype=bool)
    left, restricted = products.copy(), total
    for k in range(2 * order):
        restricted = left[-1, -1].real if k == order else restricted
        kept[k] = left[k, k].real > max(COLLINEAR * products[k, k].real, FLAT)
        if kept[k]:
            weights = left[k, k + 1 :] / left[k, k].real
            basis[k + 1 :] -= np.outer(weights, basis[k])
            left[k + 1 :, k + 1 :] -= np.outer(left[k + 1 :, k], weights)
    if not len(tested := order + np.flatnonzero(kept[order:])):
        return "the source's past holds nothing that the target's does not"
    gain = max(restricted, EXACT * total) / (sse := max(left[-1, -1].real, EXACT * total)) - 1
    error, news = (
        min(abs(basis[k] @ pseudo @ basis[k]) / size, 1.0) ** 2
        for k, size in ((-1, sse), (tested[0], left[tested[0], tested[0]].real))
    )
    parts = 2 / (1 + error * news) if min(error, news) * rows > _CIRCULAR else 2.0
    spare, gain = rows - 1 - int(kept.sum()), max(gain, 0.0)
    ratio = gain * spare / len(tested)
    return float(np.log1p(gain)), float(fdtrc(parts * len(tested), parts * spare, ratio))
