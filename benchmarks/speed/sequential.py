"""The sequential test beside one textbook RLS filter for each pair."""

import numpy as np

from benchmarks.speed.comparison import Comparison, best_time
from streamgc import SequentialTest
from streamgc.stats.jit import kernel
from tests.naive.rls import regression
from tests.support.sequential import gaussian

CHANNELS, ORDER, HOP, SAMPLES = 64, 5, 32, 3200
PAIRS = [(i, j) for i in range(CHANNELS) for j in range(CHANNELS) if i != j]
PRIOR = 1e7


@kernel
def textbook_rls(x, order):
    """Coefficients [source, target], every pair's filter updated as each sample arrives."""
    count, size = x.shape[1], 2 * order + 1
    weights, inverse = np.zeros((count, count, size)), np.zeros((count, count, size, size))
    for a in range(size):
        inverse[:, :, a, a] = PRIOR
    row, gain = np.ones(size), np.zeros(size)
    for t in range(order, len(x)):
        for i in range(count):
            for j in range(count):
                if i == j:
                    continue
                for lag in range(1, order + 1):
                    row[lag], row[order + lag] = x[t - lag, j], x[t - lag, i]
                error, scale = x[t, j], 1.0
                for a in range(size):
                    total = 0.0
                    for b in range(size):
                        total += inverse[i, j, a, b] * row[b]
                    gain[a] = total
                    scale += total * row[a]
                    error -= weights[i, j, a] * row[a]
                for a in range(size):
                    step = gain[a] / scale
                    weights[i, j, a] += step * error
                    for b in range(size):
                        inverse[i, j, a, b] -= step * gain[b]
    return weights


def streamed(x, guard):
    test = SequentialTest([f"ch{i}" for i in range(CHANNELS)], ORDER, hop=HOP, guard=guard)
    for start in range(0, len(x), 10 * HOP):
        test.update(x[start : start + 10 * HOP])
    return test


def padasip_rls(x, pairs):
    from padasip.filters import FilterRLS

    weights = {}
    for i, j in pairs:
        design, outcome = regression(x, i, j, ORDER)
        rls = FilterRLS(2 * ORDER + 1, mu=1.0, eps=1 / PRIOR, w="zeros")
        rls.run(outcome, design)
        weights[i, j] = rls.w
    return weights


def agreement(test, weights, pairs):
    gap = max(np.abs(test.coefficients(i, j) - weights[i, j]).max() for i, j in pairs)
    if not gap < 1e-6:
        raise AssertionError(f"coefficients differ by {gap:.1e}")
    return f"coefficients of {len(pairs):,} pairs within {gap:.0e}"


def compare() -> list[Comparison]:
    x = gaussian(np.random.default_rng(0), SAMPLES, CHANNELS)
    weights = textbook_rls(x, ORDER)
    theirs = best_time(lambda: textbook_rls(x, ORDER), repeats=3)
    rows = []
    for guard, floor, aim in ((True, 6, 20), (False, 12, 30)):
        work = f"Sequential test, 64 channels, order 5, hop 32, guard {'on' if guard else 'off'}"
        agreed = agreement(streamed(x, guard), weights, PAIRS)
        ours = best_time(lambda guard=guard: streamed(x, guard), repeats=15)
        rows.append(Comparison(work, "numba RLS for each pair", ours, theirs, agreed, floor, aim))
    some = PAIRS[::252]
    agreed = agreement(streamed(x, True), padasip_rls(x, some), some)
    theirs = best_time(lambda: padasip_rls(x, some), repeats=2) * len(PAIRS) / len(some)
    against = f"padasip RLS, timed on {len(some)} pairs and scaled to all"
    return [*rows, Comparison(rows[0].work, against, rows[0].ours, theirs, agreed)]
