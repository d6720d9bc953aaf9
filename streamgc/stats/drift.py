"""Trends, random walks, and the pairs of walks that stay together.

Every function takes standardised (channels, samples) `z`, which is 0 where not `present`.
"""

import numpy as np

from streamgc.stats.arrays import Bools, Floats

_LAG = 10
_FEWEST_ROWS = 128
_TIED = 0.3
"""A walk must explain this share of a channel's variance for the two to be cointegrated..."""
_RETURNS = 25.0
"""...and the rest must have a root under 1 - this / rows: Engle and Granger's (1987) test, at
about the 3% level. More pairs raise it."""


def drifts(z: Floats, present: Bools) -> tuple[Bools, Bools]:
    """The channels that wander like a random walk; and those that only follow a straight line."""
    n = z.shape[1]
    means = z[:, n % 16 :].reshape(len(z), 16, -1).mean(axis=2)
    steps = np.arange(16) - 7.5
    explained = (means @ steps) ** 2 / (steps @ steps) / 16
    straight = (explained > 0.9 * means.var(axis=1)) & (explained > 0.1)
    walks = _wanders(z, present)
    if straight.any():
        rows = np.maximum(present.sum(axis=1), 1)
        line = (np.arange(n) - (n - 1) / 2) * present
        line -= line.sum(axis=1, keepdims=True) / rows[:, None] * present
        rest = z - (np.vecdot(z, line) / (np.vecdot(line, line) + 1e-20))[:, None] * line
        rest /= np.sqrt(np.vecdot(rest, rest) / rows + 1e-20)[:, None]
        walks &= ~straight | _wanders(rest, present, 4.0)
    return walks, straight & ~walks


def _wanders(z: Floats, present: Bools, leniency: float = 1.0) -> Bools:
    """Whether ten samples hardly move each channel."""
    n = z.shape[1]
    both = present[:, _LAG:] & present[:, :-_LAG]
    moves = (z[:, _LAG:] - z[:, :-_LAG]) * both
    pairs = both.sum(axis=1)
    moved = np.vecdot(moves, moves) / (2 * np.maximum(pairs, 1))
    root = 1 - np.clip(10 * leniency / n, 0.01, 0.025 * leniency)
    return np.asarray((moved < 1 - root**_LAG) & (4 * pairs > n) & (n >= _FEWEST_ROWS))


def cointegrated(z: Floats, present: Bools, walks: Bools, among: Bools) -> Bools:
    """The `walks` to which another channel `among` these is tied, and those channels."""
    found, z = np.zeros(len(z), dtype=bool), z[among | walks]
    present, sources = present[among | walks], walks[among | walks]
    whole = np.asarray(present.all(axis=0))
    if not sources.any() or whole.sum() < _FEWEST_ROWS:
        return found
    levels = np.cov(z[:, whole], bias=True).reshape(len(z), -1)
    variance = np.maximum(levels.diagonal(), 1e-20)
    slope = levels / variance[:, None]

    def left(moments: Floats) -> Floats:
        """[source, target]: the mean square of the target less its line on the source."""
        own = moments.diagonal()
        return np.asarray(own - 2 * slope * moments + slope**2 * own[:, None])

    def covariance(lag: int) -> Floats:
        moves = (z[:, lag:] - z[:, :-lag])[:, whole[lag:] & whole[:-lag]]
        return left(levels) - left(moves @ moves.T) / (2 * max(moves.shape[1], 1))

    # Lag 1 stands in for lag 0, which holds the sensors' own noise.
    near, far = covariance(1), covariance(1 + _LAG)
    returns = _RETURNS + 3 * np.log(sources.sum() * len(z) / 2)
    fast = (far < near * max(1 - returns / whole.sum(), 0.0) ** _LAG) | (near < left(levels) / 10)
    tied = fast & (left(levels) < (1 - _TIED) * variance) & (left(levels) > 1e-9)
    tied &= sources[:, None]
    found[among | walks] = tied.any(axis=0) | tied.any(axis=1)
    return found
