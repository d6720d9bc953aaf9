"""Systems in which a fault grows as it passes on. Each gives its rows and the origin's column."""

import numpy as np

from tests.support.signals import smoothed

ONSET, ROWS = 1000, 1040
CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]
CALL_TREE = [(0, 3), (1, 3), (1, 4), (2, 4), (3, 5), (4, 5), (5, 6)]


def passing_fault(rng, links, delay):
    """Each channel is its own skewed noise plus 1.5 to 2.5 times its parents, `delay` rows earlier.

    Beyond the usual it passes on up to twice that, as queues and retries do.
    """
    count = links[-1][1] + 1
    x, origin = smoothed(rng.exponential(size=(ROWS, count)), 0.3), int(rng.integers(count - 2))
    x[ONSET:, origin] += rng.uniform(15, 30)
    for source, target in links:
        parent = x[: ROWS - delay, source]
        beyond = rng.random() * np.maximum(parent - parent[:ONSET].max(), 0)
        x[delay:, target] += rng.uniform(1.5, 2.5) * (parent + beyond)
    order = rng.permutation(count)
    return x[:, order], int(np.flatnonzero(order == origin)[0])


def own_past_ranking(x, at, until):
    """Ignores the map: each channel's error given its own past, over its 99th centile before."""
    sizes = []
    for series in x[: until + 1].T:
        design = np.column_stack(
            [np.ones(len(series)), *(np.roll(series, lag) for lag in range(1, 5))]
        )
        known = np.flatnonzero(np.isfinite(design).all(axis=1) & np.isfinite(series))[4:]
        before = known[known < at]
        errors = np.abs(series - design @ np.linalg.lstsq(design[before], series[before])[0])
        sizes.append(np.nanmax(errors[at:], initial=0) / (np.quantile(errors[before], 0.99) + 1e-9))
    return np.argsort(sizes)[::-1]
