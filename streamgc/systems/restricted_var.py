"""Systems S1 to S4 of Siggiridou and Kugiumtzis (2016)."""

from collections.abc import Iterator

import numpy as np

from streamgc.arguments import as_number
from streamgc.errors import InputError
from streamgc.systems.simulation import BURN_IN, Simulation, check_channels, numbered
from streamgc.systems.var import from_terms, spectral_radius, var_process

# fmt: off
_S1 = {
    (1, 1, 1): 0.4, (1, 1, 2): -0.5, (1, 5, 1): 0.4,
    (2, 2, 1): 0.4, (2, 1, 4): -0.3, (2, 5, 2): 0.4,
    (3, 3, 1): 0.5, (3, 3, 2): -0.7, (3, 5, 3): -0.3,
    (4, 4, 3): 0.8, (4, 1, 2): 0.4, (4, 2, 2): 0.3,
    (5, 5, 1): 0.7, (5, 5, 2): -0.5, (5, 4, 1): -0.4,
}
_S2 = {
    (1, 1, 1): 0.8, (1, 2, 4): 0.65,
    (2, 2, 1): 0.6, (2, 4, 5): 0.6,
    (3, 3, 3): 0.5, (3, 1, 1): -0.6, (3, 2, 4): 0.4,
    (4, 4, 1): 1.2, (4, 4, 2): -0.7,
}
# fmt: on


def s1(rng: np.random.Generator) -> Iterator[Simulation]:
    """A VAR(4) of 5 channels with 7 links (Schelter et al., 2006)."""
    return var_process(from_terms(5, _S1), rng)


def s2(rng: np.random.Generator) -> Iterator[Simulation]:
    """A VAR(5) of 4 channels with 4 links (Winterhalder et al., 2005)."""
    return var_process(from_terms(4, _S2), rng)


def s3(rng: np.random.Generator, channels: int = 20) -> Iterator[Simulation]:
    """A random VAR(3) of 20 channels, a tenth of the pairs linked; the seed draws it."""
    pairs = np.argwhere(~np.eye(check_channels(channels, 4), dtype=bool))
    sources, targets = rng.permutation(pairs)[: round(len(pairs) / 10)].T
    coefficients = np.zeros((channels, channels, 3))
    coefficients[sources, targets] = 1
    coefficients[range(channels), range(channels), 0] = 1
    # With no negative coefficient, the process is stationary just if the sum over its lags is.
    radius = spectral_radius(coefficients.sum(axis=2, keepdims=True))
    while radius >= 0.99:
        coefficients, radius = 0.95 * coefficients, 0.95 * radius
    return var_process(coefficients, rng)


def s4(rng: np.random.Generator, channels: int = 5, coupling: float = 0.5) -> Iterator[Simulation]:
    """A chain of coupled Henon maps, each inner one driven by both neighbours."""
    if not 0 <= as_number(coupling) <= 1:
        raise InputError(f"The coupling should be from 0 to 1, not {coupling!r}.")
    mixing = np.eye(check_channels(channels, 3))
    for inner in range(1, channels - 1):
        mixing[inner - 1 : inner + 2, inner] = [coupling / 2, 1 - coupling, coupling / 2]
    links = (mixing > 0) & ~np.eye(channels, dtype=bool)
    values, burnt_in = rng.uniform(0, 0.1, (2, channels)), False
    while True:
        values = np.concatenate([values[-2:], np.empty((BURN_IN, channels))])
        with np.errstate(over="ignore", invalid="ignore"):
            for t in range(2, len(values)):
                values[t] = 1.4 - (values[t - 1] @ mixing) ** 2 + 0.3 * values[t - 2]
        if not np.abs(values).max() < 10:  # The orbit left the attractor: start another.
            values, burnt_in = rng.uniform(0, 0.1, (2, channels)), False
        elif burnt_in:
            yield Simulation(values[2:], numbered(channels), links)
        else:
            burnt_in = True
