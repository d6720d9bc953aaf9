"""Experiments 1 to 3 of Bhattacharya, Bhattacharyya and Pankajakshan (2017)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamgc.errors import InputError
from streamgc.systems.simulation import Simulation
from streamgc.systems.var import Array, from_terms, var_process

_NOISE = 0.3
# The (source, target) of each link, from 1, and the longest lag that may be drawn.
_RANDOM = {
    "co-parent": ([(3, 1), (3, 2)], 10),
    "collider": ([(1, 3), (2, 3)], 10),
    "chain": ([(1, 3), (3, 2)], 10),
    "star": ([(2, 1), (3, 1), (4, 1), (5, 1)], 50),
}
_OWN = {(1, 1, 1): 0.8, (1, 1, 2): -0.5, (2, 2, 1): 0.9, (2, 2, 2): -0.8}
_RHYTHMS = _OWN | {(3, 3, 1): 0.5, (3, 3, 2): -0.2, (1, 3, 1): 0.4, (3, 2, 1): 0.5}
STRUCTURES = (*_RANDOM, "rhythms")


def draw_coefficients(rng: np.random.Generator, structure: str) -> Array:
    """`[source, target, lag - 1]`: the first thing that `unknown_lags` draws."""
    if structure not in STRUCTURES:
        raise InputError(f"There is no {structure!r}. Choose from: {', '.join(STRUCTURES)}.")
    if structure == "rhythms":
        return from_terms(3, _RHYTHMS)
    links, longest = _RANDOM[structure]
    terms = {(j, i, int(rng.integers(1, longest + 1))): rng.uniform() for i, j in links}
    return from_terms(len(links) + 1, terms)


def unknown_lags(rng: np.random.Generator, structure: str = "star") -> Iterator[Simulation]:
    """Links at random lags in a co-parent, collider, chain or star; or three coupled rhythms.

    A channel that nothing drives has variance 1. The others have noise of deviation 0.3.
    """
    coefficients = draw_coefficients(rng, structure)
    noise = np.where(coefficients.any(axis=(0, 2)), _NOISE, 1.0)
    for part in var_process(coefficients * (noise[:, None] / noise)[:, :, None], rng):
        yield replace(part, data=part.data * noise)
