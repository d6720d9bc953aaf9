"""The group-lasso path of one target: SSE / 2 + penalty * sum of weight_g |b_g|_2.

Each group is rotated to the eigenvectors of its own Gram matrix. That keeps its length, and turns
its exact update into a search for one number, however alike its lags are.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc.methods.penalised.lasso_path import Path
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.gram import Gram
from streamgc.stats.jit import kernel
from streamgc.stats.tolerances import FLAT

_STEP = 0.9
_STEPS = 90
_PATH_TOLERANCE, _PATH_SWEEPS = 1e-4, 200
_FINAL_TOLERANCE, _FINAL_SWEEPS = 1e-9, 100_000


class Groups(NamedTuple):
    """Group g is `members[bounds[g]:bounds[g + 1]]`. `xx` is in that order, and rotated."""

    members: Ints
    bounds: Ints
    rotations: list[Floats]
    xx: Floats

    @classmethod
    def of(cls, xx: Floats, sources: Ints) -> "Groups":
        """One group for each source that appears in `sources` (terms,), in ascending order."""
        members = np.argsort(sources, kind="stable")
        bounds = np.r_[0, np.flatnonzero(np.diff(sources[members])) + 1, len(members)]
        rotated, rotations = xx[np.ix_(members, members)], []
        for part in map(slice, bounds[:-1], bounds[1:]):
            rotations.append(np.linalg.eigh(rotated[part, part])[1])
            rotated[part] = rotations[-1].T @ rotated[part]
            rotated[:, part] = rotated[:, part] @ rotations[-1]
        return cls(members, bounds, rotations, rotated)


def group_path(
    groups: Groups, weights: Floats, gram: Gram, target: int, most: int, lowest: float = 0.0
) -> Path:
    """Lower the penalty a tenth at a time, each solve starting from the last.

    It ends at `lowest`, or with more than `most` terms in the model.
    """
    members, bounds, rotations, xx = groups
    parts, sizes = np.split(members, bounds[1:-1]), np.diff(bounds)
    cross = np.concatenate(
        [gram.xy[target, part] @ turn for part, turn in zip(parts, rotations, strict=True)]
    )
    solution, entry = np.zeros(len(xx)), np.zeros(len(sizes))

    def lengths(values: Floats) -> Floats:
        return np.asarray(np.sqrt(np.add.reduceat(values**2, bounds[:-1])))

    pull = lengths(cross) / weights
    grid = pull.max() * _STEP ** np.arange(1, _STEPS + 1)
    grid = np.r_[grid[grid > lowest], [lowest] * (lowest > 0)]
    place, supports, whole = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(members)], [], True
    for penalty in grid:
        final = penalty == lowest
        limits = (_FINAL_TOLERANCE, _FINAL_SWEEPS) if final else (_PATH_TOLERANCE, _PATH_SWEEPS)
        _descend(xx, bounds, penalty * weights, solution, cross, *limits)
        active = lengths(solution) > 0
        # A new group's pull had reached a level between this penalty and the one before.
        entry = np.where(active & (entry == 0), np.maximum(pull, penalty), entry)
        pull = lengths(cross) / weights
        supports.append(active[place])
        if not lowest and (active.all() or sizes[active].sum() > most):
            whole = bool(active.all())
            break
    coefficients = np.zeros(len(xx))
    for part, turn, values in zip(parts, rotations, np.split(solution, bounds[1:-1]), strict=True):
        coefficients[part] = turn @ values
    steps = np.array(supports, dtype=bool).reshape(-1, len(xx))
    return Path(grid[: len(steps)], steps, coefficients, np.where(entry, entry, pull)[place], whole)


@kernel
def _descend(
    xx: Floats,
    bounds: Ints,
    penalties: Floats,
    solution: Floats,
    cross: Floats,
    tolerance: float,
    sweeps: int,
) -> None:
    """Block coordinate descent on the active set, which grows only once it has converged.

    `cross` is X'(y - X solution) throughout. A group with partial product r and eigenvalues d has
    b = r t / (d t + penalty), where its length t solves |r / (d t + penalty)| = 1.
    """
    active, partial = np.zeros(len(penalties), np.bool_), np.empty(len(solution))
    for _ in range(len(penalties) + 1):
        grown = False
        for g in range(len(penalties)):
            pull, size = 0.0, 0.0
            for u in range(bounds[g], bounds[g + 1]):
                pull += cross[u] * cross[u]
                size += abs(solution[u])
            if not active[g] and (size > 0 or pull > penalties[g] ** 2):
                active[g] = grown = True
        for _ in range(sweeps if grown else 0):
            worst = 0.0
            for g in range(len(penalties)):
                if not active[g]:
                    continue
                penalty, length = penalties[g], 0.0
                for u in range(bounds[g], bounds[g + 1]):
                    partial[u] = cross[u] + xx[u, u] * solution[u] if xx[u, u] > FLAT else 0.0
                for _ in range(50):  # Newton's method on 1 / |r / (d t + penalty)|, from below.
                    square, slope = 0.0, 0.0
                    for u in range(bounds[g], bounds[g + 1]):
                        inverse = 1 / (xx[u, u] * length + penalty)
                        share = (partial[u] * inverse) ** 2
                        square += share
                        slope += share * xx[u, u] * inverse
                    if square < 1 + 1e-12:
                        break
                    length += square * (math.sqrt(square) - 1) / slope
                for u in range(bounds[g], bounds[g + 1]):
                    value = partial[u] * length / (xx[u, u] * length + penalty)
                    change, row = value - solution[u], xx[u]
                    solution[u], worst = value, max(worst, abs(change) * row[u] / penalty)
                    for v in range(len(cross) if change else 0):
                        cross[v] -= change * row[v]
            if worst < tolerance:
                break
        if not grown:
            return
