"""Sums of products of every two channels at each lag: most of the work of a wide fit."""

from functools import cache

import numpy as np

from streamgc.stats.arrays import Floats


def lagged_products(x: Floats, order: int, first: int = 0) -> Floats:
    """(lags, K, K) for each lag from `first` to `order`: x[order:]' x[order - lag : -lag]."""
    rows, channels = x.shape
    if channels >= 48 and 4 <= order <= 32 and rows >= 64 * (order + 1):
        return _by_frequency(x, order, first)
    return np.array([x[order:].T @ x[order - lag : rows - lag] for lag in range(first, order + 1)])


def _by_frequency(x: Floats, order: int, first: int) -> Floats:
    """The same, for about the arithmetic of two lags.

    Within a short stretch of rows, products at all lags follow from one product of the stretch's
    Fourier coefficients for each frequency. That sum wraps round the stretch (with a change of
    sign, at these half-integer frequencies), so the rows that wrap are put right afterwards.
    """
    channels = x.shape[1]
    transform, weights = _fourier(order, first)
    length = len(transform)
    whole, left = divmod(len(x) - order, length)
    stretches = np.empty((length, whole + 1, channels))
    stretches[:, :whole] = x[order : len(x) - left].reshape(whole, length, channels).swapaxes(0, 1)
    stretches[:left, whole], stretches[left:, whole] = x[len(x) - left :], 0.0

    spectra = (transform @ stretches.reshape(length, -1)).reshape(length // 2, 2, -1, channels)
    turned = np.empty_like(spectra)
    np.add(spectra[:, 1], spectra[:, 0], out=turned[:, 0])
    np.subtract(spectra[:, 1], spectra[:, 0], out=turned[:, 1])
    # The symmetric part of each product is the real cross-spectrum, and the rest the imaginary.
    stacked = (length // 2, -1, channels)
    crossed = spectra.reshape(stacked).swapaxes(1, 2) @ turned.reshape(stacked)
    products, mirrored = (weights @ crossed.reshape(length // 2, -1)).reshape(
        2, -1, *crossed.shape[1:]
    )
    products += mirrored.swapaxes(1, 2)

    mended = stretches[-order:].copy()
    mended[:, 1:] += stretches[-order:, :-1]
    mended[:, 0] += x[:order]
    for lag in range(max(first, 1), order + 1):
        heads, tails = stretches[:lag].reshape(-1, channels), mended[-lag:].reshape(-1, channels)
        products[lag - first] += heads.T @ tails
    return np.asarray(products)


@cache
def _fourier(order: int, first: int) -> tuple[Floats, Floats]:
    """Cosines and sines by turns over a stretch; and the way back from frequencies to lags."""
    length = 4 * (order + 1)
    angles = np.outer(np.arange(1, length, 2), np.arange(length)) * (np.pi / length)
    cos, sin = np.cos(angles), np.sin(angles)
    back = np.vstack([(cos - sin).T[first : order + 1], (cos + sin).T[first : order + 1]])
    return np.stack([cos, sin], axis=1).reshape(length, length), back / length
