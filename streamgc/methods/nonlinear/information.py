"""Conditional mutual information from nearest neighbours, in nats.

    I(x; y | z) = psi(k) + mean(psi(n_z + 1) - psi(n_xz + 1) - psi(n_yz + 1))

where each n counts, in that subspace and the maximum norm, the rows nearer than the k-th
neighbour in the whole space (Kraskov et al. 2004; Frenzel and Pompe 2007).
"""

import numpy as np

from streamgc.arguments import check_count
from streamgc.methods.nonlinear.resampling import spread_rows
from streamgc.methods.problem import Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.jit import kernel

_JITTER = 1e-6
_MOST_ROWS = 8192
"""A power of two. An estimator holds 8 bytes for each pair of rows."""
_ROW_BITS = _MOST_ROWS - 1


def embed(
    problem: Problem, neighbours: int, max_rows: int
) -> tuple[Floats, Floats, tuple[Diagnostic, ...]]:
    """The terms (K * order, n), numbered `(lag - 1) * K + channel`, the targets (K, n), and notes.

    Faint noise, which carries no information, breaks the ties of quantised data.
    """
    check_count("neighbours", neighbours, 1, 100)
    check_count("max_rows", max_rows, max(100, 2 * problem.order + 2), _MOST_ROWS)
    rows, notes = spread_rows(problem, max_rows)
    rng = np.random.default_rng(problem.seed)
    terms, targets = (
        np.ascontiguousarray(part.T + _JITTER * rng.standard_normal(part.T.shape))
        for part in problem.design(rows)
    )
    return terms, targets, notes


def time_shifts(rows: int, order: int) -> Ints:
    """The rotations that take a source out of reach of its own lags."""
    least = min(order + 1, rows // 2)
    return np.arange(least, rows - least + 1)


class Information:
    """I(x; y | z) for many x, with `y` (n,) and `z` (dimensions, n) fixed; z may be empty.

    Rows are sorted once by their distance in z. No row farther in z than the k-th neighbour is
    in the whole space can count, so each estimate looks at only the first few.
    """

    def __init__(self, y: Floats, z: Floats, neighbours: int) -> None:
        rows = len(y)
        self._y, self._neighbours = y, min(int(neighbours), rows - 1)
        self._conditional = len(z) > 0
        # With no z, distance in y gives the same early end to the search.
        distances = _distances(np.ascontiguousarray(z) if len(z) else y[None])
        # Each distance carries its row's number in its last bits: a sort beats an argsort.
        self._bits = distances.view(np.int64)
        self._bits &= ~_ROW_BITS
        self._bits |= np.arange(rows)
        distances.sort(axis=1)
        self._distances = distances
        self._digamma = np.append(0, np.cumsum(1 / np.arange(1, rows + 1))) - np.euler_gamma

    def __call__(self, x: Floats, shift: int = 0) -> float:
        """The estimate for `x` (dimensions, n), rotated in time by `shift`."""
        x = np.ascontiguousarray(np.roll(x, shift, axis=1))
        counts = np.empty((3, len(self._y)), dtype=np.int64)
        radii = _count(x, self._y, self._bits, self._distances, self._neighbours, counts)
        if not self._conditional:
            counts[0], counts[1] = len(radii) - 1, _count_within(x, radii)
        in_z, in_xz, in_yz = self._digamma[counts].mean(axis=1)
        return float(self._digamma[self._neighbours - 1] + in_z - in_xz - in_yz)


@kernel
def _distances(z: Floats) -> Floats:
    """(n, n) in the maximum norm. A row is put far from itself, to sort last."""
    rows = z.shape[1]
    out = np.zeros((rows, rows))
    for i in range(rows):
        for d in range(len(z)):
            centre = z[d, i]
            for j in range(rows):
                apart = abs(z[d, j] - centre)
                out[i, j] = apart if apart > out[i, j] else out[i, j]
        out[i, i] = 1e300
    return out


@kernel
def _count(
    x: Floats,
    y: Floats,
    bits: Ints,
    distances: Floats,
    neighbours: int,
    counts: Ints,
) -> Floats:
    """Fill `counts` with n_z, n_xz and n_yz, and return each row's distance to its neighbour."""
    rows = len(y)
    radii, in_x, in_y = np.empty(rows), np.empty(rows), np.empty(rows)
    closest = np.empty(neighbours)
    for i in range(rows):
        for place in range(neighbours):
            closest[place] = np.inf
        radius, seen = np.inf, 0
        while seen < rows - 1 and distances[i, seen] < radius:
            j = bits[i, seen] & _ROW_BITS
            apart = abs(x[0, j] - x[0, i])
            for d in range(1, len(x)):
                apart = max(apart, abs(x[d, j] - x[d, i]))
            in_x[seen], in_y[seen] = apart, abs(y[j] - y[i])
            apart = max(apart, in_y[seen], distances[i, seen])
            if apart < radius:
                place = neighbours - 1
                while place and closest[place - 1] > apart:
                    closest[place] = closest[place - 1]
                    place -= 1
                closest[place] = apart
                radius = closest[neighbours - 1]
            seen += 1
        n_z = n_xz = n_yz = 0
        for place in range(seen):
            inside = distances[i, place] < radius
            n_z += inside
            n_xz += inside & (in_x[place] < radius)
            n_yz += inside & (in_y[place] < radius)
        counts[0, i], counts[1, i], counts[2, i], radii[i] = n_z, n_xz, n_yz, radius
    return radii


@kernel
def _count_within(x: Floats, radii: Floats) -> Ints:
    """How many other columns of `x` (dimensions, n) are nearer to each than its radius."""
    rows = len(radii)
    counts, apart = np.empty(rows, dtype=np.int64), np.empty(rows)
    for i in range(rows):
        centre, radius, count = x[0, i], radii[i], 0
        for j in range(rows):
            apart[j] = abs(x[0, j] - centre)
        for d in range(1, len(x)):
            for j in range(rows):
                apart[j] = max(apart[j], abs(x[d, j] - x[d, i]))
        for j in range(rows):
            count += apart[j] < radius
        counts[i] = max(count - 1, 0)
    return counts
