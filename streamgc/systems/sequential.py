"""The model of Devendra, Chopra and Appaiah (2023), equations 7 and 27, with real signals."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamgc.arguments import as_number
from streamgc.errors import InputError
from streamgc.systems.simulation import Simulation
from streamgc.systems.var import from_terms, var_process


def sequential(
    rng: np.random.Generator, coupling: float = 0.25, snr: float = math.inf
) -> Iterator[Simulation]:
    """u[n] = coupling v[n-1] + noise, with v white, both measured at snr dB."""
    if not math.isfinite(as_number(coupling)):
        raise InputError(f"coupling must be a finite number, not {coupling!r}.")
    if isinstance(snr, bool) or not float(snr) > -math.inf:
        raise InputError(f"snr must be a number of decibels, or inf for no noise, not {snr!r}.")
    noise = np.sqrt(np.array([1 + coupling**2, 1]) * 10 ** (-float(snr) / 10))
    for part in var_process(from_terms(2, {(1, 2, 1): coupling}), rng, ("u", "v")):
        yield replace(part, data=part.data + noise * rng.standard_normal(part.data.shape))
