"""Sums of products of every two channels at each lag: most of the work of a wide fit."""

from functools import cache

import numpy as np

from streamgc.stats.arrays import Floats


def lagged_products(x: Floats, order: int) -> Floats:
    """(order + 1, K, K) at each lag, x[order:]' times the same rows that many steps earlier."""
    rows, channels = x.shape
    if channels >= 48 and 3 <= order <= 32 and rows >= 64 * (order + 1):
        return _by_frequency(x, order)
    return np.array([x[order:].T @ x[order - lag : rows - lag] for lag in range(order + 1)])


def _by_frequency(x: Floats, order: int) -> Floats:
    """The same, for about the arithmetic of two lags.

    Within a short stretch of rows, products at all lags follow from one product of the stretch's
    Fourier coefficients for each frequency. That sum wraps round the stretch (with a change of
    sign, at these half-integer frequencies), so the rows that wrap are put right afterwards.
    """
    channels = x.shape[1]
    transform, weights = _fourier(order)
    length = len(transform)
    whole, left = divmod(len(x) - order, length)
    stretches = np.empty((length, whole + 1, channels))
    stretches[:, :whole] = x[order : len(x) - left].reshape(whole, length, channels).swapaxes(0, 1)
    stretches[:left, whole], stretches[left:, whole] = x[len(x) - left :], 0.0

    spectra = (transform @ stretches.reshape(length, -1)).reshape(length // 2, -1, channels)
    crossed, turned = np.empty((length // 2, channels, channels)), np.empty_like(spectra[0])
    for spectrum, product in zip(spectra, crossed, strict=True):
        cos, sin = spectrum[: whole + 1], spectrum[whole + 1 :]
        np.add(sin, cos, out=turned[: whole + 1])
        np.subtract(sin, cos, out=turned[whole + 1 :])
        # Its symmetric part is the real cross-spectrum, and the rest is the imaginary.
        np.dot(spectrum.T, turned, out=product)
    by_lag = weights @ crossed.reshape(length // 2, -1)
    products, mirrored = by_lag.reshape(2, -1, channels, channels)
    products += mirrored.swapaxes(1, 2)

    mended = stretches[-order:].copy()
    mended[:, 1:] += stretches[-order:, :-1]
    mended[:, 0] += x[:order]
    for lag in range(1, order + 1):
        heads, tails = stretches[:lag].reshape(-1, channels), mended[-lag:].reshape(-1, channels)
        products[lag] += heads.T @ tails
    return np.asarray(products)


@cache
def _fourier(order: int) -> tuple[Floats, Floats]:
    """Cosines and sines by turns over a stretch; and the way back from frequencies to lags."""
    length = 4 * (order + 1)
    angles = np.outer(np.arange(1, length, 2), np.arange(length)) * (np.pi / length)
    cos, sin = np.cos(angles), np.sin(angles)
    back = np.vstack([(cos - sin).T[: order + 1], (cos + sin).T[: order + 1]])
    return np.stack([cos, sin], axis=1).reshape(length, length), back / length
