"""The random systems of Haufe, Müller, Nolte and Krämer (2010), section 4.1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamgc.arguments import check_flag
from streamgc.errors import InputError
from streamgc.systems.simulation import Simulation
from streamgc.systems.var import Array, spectral_radius, var_process

NOISES = ("none", "white", "mixed")
_CHANNELS, _ORDER, _LINKS, _SPREAD, _NOISE_ORDER = 7, 5, 10, 0.2, 20


def sparse_var(
    rng: np.random.Generator, noise: str = "none", own_past: bool = False
) -> Iterator[Simulation]:
    """Seven channels with ten random links at lags 1 to 5, under none, white or mixed noise.

    The noise has the signal's total power. Mixed noise is a random instantaneous mixture of seven
    autoregressions of order 20. With `own_past`, each channel also depends on itself.
    """
    if noise not in NOISES:
        raise InputError(f"There is no noise {noise!r}. Choose from: {', '.join(NOISES)}.")
    used = np.eye(_CHANNELS, dtype=bool)
    others = np.flatnonzero(~used)
    used &= check_flag("own_past", own_past)
    used.flat[rng.choice(others, _LINKS, replace=False)] = True
    signal = var_process(_stable(rng, used, _ORDER), rng)
    if noise == "none":
        yield from signal
    own, mixing = np.zeros((_CHANNELS, _CHANNELS, _NOISE_ORDER)), np.eye(_CHANNELS)
    if noise == "mixed":
        for k in range(_CHANNELS):
            own[k, k] = _stable(rng, np.ones((1, 1), dtype=bool), _NOISE_ORDER)[0, 0]
        mixing = rng.standard_normal(mixing.shape)
    gain = None
    for part, sources in zip(signal, var_process(own, rng), strict=True):
        added = sources.data @ mixing
        gain = gain or np.linalg.norm(part.data) / np.linalg.norm(added)
        yield replace(part, data=part.data + gain * added)


def _stable(rng: np.random.Generator, used: np.ndarray, order: int) -> Array:
    while True:
        coefficients = rng.normal(0, _SPREAD, (*used.shape, order)) * used[:, :, None]
        if spectral_radius(coefficients) < 1:
            return np.asarray(coefficients)
