"""The eight benchmark pairs of Gautama and Van Hulle (2003)."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from streamgc.systems.simulation import Simulation
from streamgc.systems.var import Array, from_terms, var_process

_NAMES = ("x", "y")
_WHITE = np.zeros((2, 2, 1))
_COLOURED = np.eye(2)[:, :, None] * [1.79, -1.85, 1.27, -0.41]
_X, _Y = 0, 1


def _mixed(
    coefficients: Array,
    rng: np.random.Generator,
    new_x: Callable[[Array, Array, Array], Array],
    linked: bool = True,
) -> Iterator[Simulation]:
    """Two independent sources, x replaced by `new_x` of them now, one and two samples ago."""
    links = np.array([[False, False], [linked, False]])
    for before, part in pairwise(var_process(coefficients, rng)):
        values = np.concatenate([before.data[-2:], part.data])
        x = new_x(values[2:].T, values[1:-1].T, values[:-2].T)
        yield Simulation(np.column_stack([x, part.data[:, _Y]]), _NAMES, links)


def bc(rng: np.random.Generator) -> Iterator[Simulation]:
    """White x and y with a correlation of 0.8, and no link."""
    return _mixed(_WHITE, rng, lambda now, *_: 0.6 * now[_X] + 0.8 * now[_Y], linked=False)


def bct(rng: np.random.Generator) -> Iterator[Simulation]:
    """White x with a correlation of 0.8 to the previous y."""
    return _mixed(_WHITE, rng, lambda now, last, _: 0.6 * now[_X] + 0.8 * last[_Y])


def ar1(rng: np.random.Generator) -> Iterator[Simulation]:
    """A VAR(1) in which y drives x."""
    return var_process(from_terms(2, {(1, 1, 1): 0.6, (1, 2, 1): 0.5, (2, 2, 1): 0.6}), rng, _NAMES)


def ar2(rng: np.random.Generator) -> Iterator[Simulation]:
    """A VAR(1) in which x and y drive each other."""
    return var_process(np.array([[[0.5], [0.4]], [[0.4], [0.5]]]), rng, _NAMES)


def ar3(rng: np.random.Generator) -> Iterator[Simulation]:
    """Two independent AR(4) noises."""
    return var_process(_COLOURED, rng, _NAMES)


def ar4(rng: np.random.Generator) -> Iterator[Simulation]:
    """Two AR(4) noises, with 0.3 y[k-1] added to x."""
    return _mixed(_COLOURED, rng, lambda now, last, _: now[_X] + 0.3 * last[_Y])


def nar1(rng: np.random.Generator) -> Iterator[Simulation]:
    """Two AR(4) noises, with 0.05 (y[k-1] + y[k-2])^3 added to x."""
    return _mixed(
        _COLOURED, rng, lambda now, last, older: now[_X] + 0.05 * (last[_Y] + older[_Y]) ** 3
    )


def nar2(rng: np.random.Generator) -> Iterator[Simulation]:
    """Two white noises, with 0.2 (x[k-1] - y[k])^3 added to x."""
    # x[k-1] is the noise before the addition: fed back, the cube diverges.
    return _mixed(_WHITE, rng, lambda now, last, _: now[_X] + 0.2 * (last[_X] - now[_Y]) ** 3)
