"""The bivariate Granger test: each target on its own lags, with and without one source's."""

import numpy as np

from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.ftest import f_test
from streamgc.stats.jit import kernel
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT


def pairwise(problem: Problem) -> Fit:
    """Test all `order` lags of each source, taking no other channel into account."""
    gram = problem.gram
    channels, order = gram.channels, gram.order
    by_lag = gram.xx.reshape(order, channels, order, channels)
    own_blocks = by_lag.diagonal(axis1=1, axis2=3).copy()
    gain = np.zeros((channels, channels))
    tested, own = np.zeros((channels, channels), dtype=np.int64), np.zeros(channels, dtype=np.int64)
    _test_pairs(gram.xx, gram.xy, gram.yy, own_blocks, gain, tested, own)
    spare = gram.count - 1 - own[:, None] - tested
    return Fit(
        strength=np.log1p(gain).T,
        p_value=f_test(gain, np.maximum(tested, 1), spare).T,
        selected=np.ones((channels, channels, order), dtype=bool),
    )


@kernel
def _test_pairs(
    xx: Floats, xy: Floats, yy: Floats, blocks: Floats, gain: Floats, tested: Ints, own: Ints
) -> None:
    """Fill [target, source] with SSE_R / SSE_U - 1, and with the lags that were not redundant.

    This is a Cholesky factorisation for each pair, with the sources as the innermost loop.
    `blocks` (order, order, K) holds each channel's own part of `xx`.
    """
    order, channels, width = len(blocks), len(yy), len(xx)
    past = np.empty((order, width))  # Every term's part along the target's own, orthonormal, past.
    cross, explained = np.empty(width), np.empty(channels)
    factor = np.empty((order, order, channels))
    for target in range(channels):
        if yy[target] < FLAT:
            continue
        sse = yy[target]
        for u in range(width):
            cross[u] = xy[target, u]
        for a in range(order):
            term, row = a * channels + target, past[a]
            for u in range(width):
                row[u] = xx[term, u]
            for b in range(a):
                weight, earlier = past[b, term], past[b]
                for u in range(width):
                    row[u] -= weight * earlier[u]
            fresh = row[term] > max(COLLINEAR * xx[term, term], FLAT)
            own[target] += fresh
            scale = 1 / np.sqrt(row[term]) if fresh else 0.0
            weight = cross[term] * scale
            sse -= weight * weight
            for u in range(width):
                row[u] *= scale
                cross[u] -= weight * row[u]

        for i in range(channels):
            explained[i] = 0.0
        for a in range(order):
            for b in range(a, order):
                entry, block = factor[a, b], blocks[a, b]
                for i in range(channels):
                    entry[i] = block[i]
                for c in range(order + a):
                    left = past[c, a * channels :] if c < order else factor[c - order, a]
                    right = past[c, b * channels :] if c < order else factor[c - order, b]
                    for i in range(channels):
                        entry[i] -= left[i] * right[i]
            scales, block, now, count = (
                factor[a, a],
                blocks[a, a],
                cross[a * channels :],
                tested[target],
            )
            for i in range(channels):
                fresh = scales[i] > max(COLLINEAR * block[i], FLAT)
                count[i] += fresh
                scales[i] = 1 / np.sqrt(scales[i]) if fresh else 0.0
                now[i] *= scales[i]
                explained[i] += now[i] * now[i]
            for b in range(a + 1, order):
                entry, later = factor[a, b], cross[b * channels :]
                for i in range(channels):
                    entry[i] *= scales[i]
                    later[i] -= entry[i] * now[i]
        floor = EXACT * yy[target]
        for i in range(channels):
            gain[target, i] = max(sse, floor) / max(sse - explained[i], floor) - 1
