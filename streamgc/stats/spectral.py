"""Where in frequency a fitted linear model carries its links.

With A(f) = I - sum over lags l of A_l exp(-2 pi i f l / rate), and H(f) its inverse,

    PDC[source, target] = |A[source, target]| / the norm of that source's entries of A
    DTF[source, target] = |H[source, target]| / the norm of that target's entries of H

(Baccala and Sameshima 2001; Kaminski and Blinowska 1991).
"""

from collections.abc import Mapping

import numpy as np

from streamgc.stats.arrays import Floats
from streamgc.stats.bands import Band

_FREQUENCIES = 16
_TINY = 1e-300


def directed_spectra(coefficients: Floats, frequency: float) -> tuple[Floats, Floats]:
    """PDC and DTF, (K, K) each, of `coefficients` (K, K, order) at cycles per sample."""
    phases = np.exp(-2j * np.pi * frequency * np.arange(1, coefficients.shape[2] + 1))
    model = np.eye(len(coefficients)) - coefficients @ phases
    try:
        transfer = np.linalg.inv(model)
    except np.linalg.LinAlgError:  # A pole right on this frequency: take the limit towards it.
        transfer = np.linalg.inv(model + 1e-12 * np.eye(len(model)))
    return _shares(np.abs(model), axis=1), _shares(np.abs(transfer), axis=0)


def band_averages(
    coefficients: Floats, bands: Mapping[str, Band], rate: float
) -> dict[str, dict[str, Floats]]:
    """`[measure][band]` of shape (K, K), by the midpoint rule over what lies below rate / 2."""
    measures: dict[str, dict[str, Floats]] = {"pdc": {}, "dtf": {}}
    for name, (low, high) in bands.items():
        steps = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
        total = np.zeros((2, *coefficients.shape[:2]))
        for frequency in low + (min(high, rate / 2) - low) * steps:
            total += directed_spectra(coefficients, frequency / rate)
        measures["pdc"][name], measures["dtf"][name] = total / _FREQUENCIES
    return measures


def _shares(sizes: Floats, axis: int) -> Floats:
    sizes = sizes / np.maximum(sizes.max(axis=axis, keepdims=True), _TINY)
    return np.asarray(sizes / np.maximum(np.linalg.norm(sizes, axis=axis, keepdims=True), _TINY))
