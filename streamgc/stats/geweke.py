"""Conditional spectral Granger causality (Geweke 1984), from one autoregression.

Without a source, the other channels are no finite autoregression, so fitting them one would bias
the measure. They do follow a state-space model exactly (Barnett and Seth 2015), whose state is the
source's unseen lags. Its Kalman filter has the error covariance P and the transition F. With c the
source's coefficients in the target's equation, and s the target's noise variance,

    index = ln((s + c P c') / s)
    at frequency f: index - ln |1 - c (exp(2 pi i f) I - F)^-1 F P c' / s|^2
"""

import numpy as np

from streamgc.stats.arrays import Floats
from streamgc.stats.tolerances import COLLINEAR, EXACT

_DOUBLINGS = 40
_VALUES = 2**18


def spectral_granger(
    coefficients: Floats, covariance: Floats, frequencies: Floats
) -> tuple[Floats, Floats]:
    """The measure (K, K, frequencies), and its time-domain index (K, K), as [source, target].

    Args:
        coefficients: (K, K, order), of channels with variances near 1.
        covariance: (K, K) of their noises.
        frequencies: in cycles a sample.
    """
    channels = len(covariance)
    noise = covariance + np.diag(COLLINEAR * covariance.diagonal() + EXACT)
    precision = np.linalg.inv(noise).astype(np.float64)
    turns = np.exp(2j * np.pi * np.asarray(frequencies))
    spectra, index = np.zeros((channels, channels, len(turns))), np.zeros((channels, channels))
    for source, rows in enumerate(coefficients):
        if not len(targets := np.flatnonzero(rows.any(axis=1) & (np.arange(channels) != source))):
            continue
        rows = rows[:, : np.flatnonzero(rows.any(axis=0))[-1] + 1]
        error, transition = _unseen_lags(rows, precision, source)
        effects = rows[targets]
        scaled = error @ effects.T / noise.diagonal()[targets]
        index[source, targets] = np.log1p(np.maximum(np.vecdot(effects, scaled.T), 0))
        step = max(_VALUES // (len(error) * (len(error) + len(targets))), 1)
        for first in range(0, len(turns), step):
            shifted = turns[first : first + step, None, None] * np.eye(len(error)) - transition
            leak = np.einsum("jp,fpj->jf", effects, np.linalg.solve(shifted, transition @ scaled))
            own = np.log(np.maximum(np.abs(1 - leak) ** 2, EXACT))
            spectra[source, targets, first : first + step] = index[source, targets, None] - own
    return np.maximum(spectra, 0), index


def _unseen_lags(rows: Floats, precision: Floats, source: int) -> tuple[Floats, Floats]:
    """P and F, from the source's (K, lags) coefficients in every equation.

    The part of the source's noise that the others' noises show is taken out first. The Riccati
    equation P = A P (I + G P)^-1 A' + Q is then solved by doubling the steps of its recursion,
    which needs no stable model.
    """
    lags, own = rows.shape[1], precision[source, source]
    first = precision[source] @ rows / own
    start = np.vstack([first, np.eye(lags - 1, lags)])
    seen = rows.T @ precision @ rows - own * np.outer(first, first)
    a, g, error, identity = start.T, seen, np.zeros((lags, lags)), np.eye(lags)
    error[0, 0] = 1 / own
    for _ in range(_DOUBLINGS):
        inverse = np.linalg.inv(identity + g @ error)
        more = a.T @ error @ inverse @ a
        a, g, error = a @ inverse @ a, g + a @ inverse @ g @ a.T, error + more
        if np.abs(more).max() <= 1e-14 * np.abs(error).max():
            break
    return error, start @ np.linalg.inv(identity + error @ seen)
