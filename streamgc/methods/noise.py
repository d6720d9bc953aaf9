"""The covariance of a fitted model's noise, which its spectra need."""

import numpy as np

from streamgc.methods.preparation.signals import Signals, spans
from streamgc.stats.arrays import Floats


def noise_covariance(signals: Signals, coefficients: Floats) -> Floats:
    """(K, K) of the errors of a model (K, K, order) of the standardised signals.

    Each error counts wherever its own terms are present, so that gaps in one channel cost the
    others nothing. That shrinks the correlations of gappy channels, and keeps the matrix valid.
    """
    channels, _, order = coefficients.shape
    sums, products = np.zeros(channels), np.zeros((channels, channels))
    crossed, shared = np.zeros((2, channels, channels))
    for start, stop in spans(len(signals), channels, order):
        z = signals.read(start, stop)
        absent, x = np.isnan(z), np.nan_to_num(z)
        errors, unknown = x[order:].copy(), absent[order:].astype(np.float64)
        for lag in range(1, order + 1):
            errors -= x[order - lag : -lag] @ coefficients[..., lag - 1]
            if signals.gaps:
                unknown += absent[order - lag : -lag] @ np.abs(coefficients[..., lag - 1])
        known = (unknown == 0).astype(np.float64)
        errors *= known
        sums += errors.sum(axis=0)
        products += errors.T @ errors
        crossed += errors.T @ known
        shared += known.T @ known
    rows = np.maximum(shared.diagonal(), 1)
    means = sums / rows
    centred = products - crossed * means - (crossed * means).T + shared * np.outer(means, means)
    return np.asarray(centred / np.sqrt(np.outer(rows, rows)))
