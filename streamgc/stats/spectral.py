"""Where in frequency a fitted linear model carries its links.

With A(f) = I - sum over lags l of A_l exp(-2 pi i f l / rate), and H(f) its inverse,

    PDC[source, target] = |A[source, target]| / the norm of that source's entries of A
    DTF[source, target] = |H[source, target]| / the norm of that target's entries of H

(Baccala and Sameshima 2001; Kaminski and Blinowska 1991). Granger's measure is in `geweke`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.bands import Band
from streamgc.stats.geweke import spectral_granger

_FREQUENCIES = 16
_GRID = 129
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
    for name, band in bands.items():
        total = np.zeros((2, *coefficients.shape[:2]))
        for frequency in _midpoints(band, rate):
            total += directed_spectra(coefficients, frequency / rate)
        measures["pdc"][name], measures["dtf"][name] = total / _FREQUENCIES
    return measures


def _shares(sizes: Floats, axis: int) -> Floats:
    sizes = sizes / np.maximum(sizes.max(axis=axis, keepdims=True), _TINY)
    return np.asarray(sizes / np.maximum(np.linalg.norm(sizes, axis=axis, keepdims=True), _TINY))


@dataclass(frozen=True, eq=False, repr=False)
class Spectra:
    """Every pair's measures by frequency, each (K, K, frequencies) as `[source, target]`.

    They are worked out when first read.

    Attributes:
        coefficients: (K, K, order) the model, in the data's units.
        standardised, covariance: the model and its noise, for the channels that were fitted.
        origin: (K,) each channel's place among those; one past them if it has none.
        rate: samples a second. Without it, frequencies are in cycles a sample.

    Examples:
        >>> import numpy as np
        >>> from streamgc import analyze
        >>> x = np.random.default_rng(0).standard_normal((2000, 2))
        >>> x[2:, 1] += x[1:-1, 0] + x[:-2, 0]  # A moving sum passes low frequencies.
        >>> spectrum = analyze(x, rate=100, spectrum=True).spectrum
        >>> spectrum.frequencies[[0, -1]].tolist(), spectrum.granger[0, 1, [0, -1]].round().tolist()
        ([0.0, 50.0], [2.0, 0.0])
    """

    coefficients: Floats
    standardised: Floats
    covariance: Floats
    origin: Ints
    rate: float | None

    @property
    def frequencies(self) -> Floats:
        """(frequencies,) evenly spaced from 0 to half the rate."""
        return np.linspace(0, (self.rate or 1) / 2, _GRID)

    @cached_property
    def granger(self) -> Floats:
        """Conditional spectral Granger causality. Its mean over frequency is `index`."""
        return self.granger_at(self.frequencies)

    @property
    def index(self) -> Floats:
        """(K, K) the model's conditional Granger index in the time domain."""
        return self._widened(spectral_granger(self.standardised, self.covariance, np.empty(0))[1])

    @property
    def pdc(self) -> Floats:
        """Partial directed coherence."""
        return self._directed[0]

    @property
    def dtf(self) -> Floats:
        """The directed transfer function."""
        return self._directed[1]

    def granger_at(self, frequencies: ArrayLike) -> Floats:
        """`granger` at other frequencies."""
        cycles = np.asarray(frequencies, dtype=np.float64).ravel() / (self.rate or 1)
        return self._widened(spectral_granger(self.standardised, self.covariance, cycles)[0])

    def by_band(self, bands: Mapping[str, Band]) -> dict[str, dict[str, Floats]]:
        """`[measure][band]` of shape (K, K), for `pdc`, `dtf` and `granger`."""
        rate = self.rate or 1.0
        values = self.granger_at([_midpoints(band, rate) for band in bands.values()])
        means = values.reshape(*values.shape[:2], len(bands), _FREQUENCIES).mean(axis=3)
        granger = {name: means[..., k] for k, name in enumerate(bands)}
        return band_averages(self.coefficients, bands, rate) | {"granger": granger}

    @cached_property
    def _directed(self) -> Floats:
        cycles = self.frequencies / (self.rate or 1)
        return np.stack([directed_spectra(self.coefficients, each) for each in cycles], axis=-1)

    def _widened(self, values: Floats) -> Floats:
        padding = [(0, 1), (0, 1), (0, 0)][: values.ndim]
        return np.pad(values, padding)[np.ix_(self.origin, self.origin)]


def _midpoints(band: Band, rate: float) -> Floats:
    return (
        band[0]
        + (min(band[1], rate / 2) - band[0]) * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
    )
