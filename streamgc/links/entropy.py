"""The entropy of some errors, whatever their distribution."""

import math

import numpy as np

from streamgc.stats.arrays import Floats

BIN = 0.25
"""In standard deviations near the middle. Bins widen in the tails, where errors are few."""


def entropy(errors: Floats) -> float:
    """In nats a row, plus a constant. Each error is shared by two bins, so that this is smooth."""
    deviation = math.sqrt(errors @ errors / len(errors)) + 1e-9
    standard = errors / deviation
    places = np.arcsinh(standard) / BIN
    places -= math.floor(places.min())
    bins = places.astype(np.intp)
    upper = np.bincount(bins, places - bins)
    counts = np.append(np.bincount(bins) - upper, 0)
    counts[1:] += upper
    shares = counts[counts > 0] / len(errors)
    widths = np.log1p(standard * standard).sum() / (2 * len(errors))
    return float(widths - shares @ np.log(shares)) + math.log(deviation)
