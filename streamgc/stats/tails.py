"""Errors that are far from Gaussian in the ways that mislead an F test.

Both functions take the (channels, samples) errors of each channel's own past, 0 where missing.
"""

import numpy as np

from streamgc.stats.arrays import Bools, Floats

_BLOCK = 16
_FEWEST_BLOCKS = 12
_CLUSTERED = 1.5
"""The means of the errors' sizes over blocks vary this many times more than chance would give."""
_TOGETHER = 0.3
_RARE = 12.0
"""The kurtosis of a 0/1 channel with 7% of ones."""


def shared_volatility(errors: Floats) -> Bools:
    """The channels whose errors are large for a while, and at the same times as another's."""
    if (blocks := errors.shape[1] // _BLOCK) < _FEWEST_BLOCKS:
        return np.zeros(len(errors), dtype=bool)
    # The root keeps one outlier from deciding.
    sizes = np.sqrt(np.abs(errors[:, -blocks * _BLOCK :]))
    known = sizes > 0
    level = sizes.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    sizes = (sizes - level) * known
    sums = sizes.reshape(len(sizes), blocks, _BLOCK).sum(axis=2)
    spread = np.vecdot(sums, sums)
    clustered = spread > max(_CLUSTERED, 1 + 4 * np.sqrt(2 / blocks)) * np.vecdot(sizes, sizes)
    together = sums @ sums.T > max(_TOGETHER, 3.5 / np.sqrt(blocks)) * np.sqrt(
        np.outer(spread, spread)
    )
    np.fill_diagonal(together, False)
    return np.asarray(clustered & (together & clustered).any(axis=1))


def rare_events(errors: Floats) -> Bools:
    """The channels that a few large errors dominate, if there are two: chance can align them."""
    squares = errors * errors
    rows = np.count_nonzero(squares, axis=1)
    found = rows * np.vecdot(squares, squares) > _RARE * squares.sum(axis=1) ** 2
    return np.asarray(found & (found.sum() > 1))
