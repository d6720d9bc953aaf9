"""numpy's median and quantile of one series without NaN, far sooner where values are few."""

import math

import numpy as np


def quantile(values: np.ndarray, share: float) -> float:
    """NaN if there are no values."""
    if not len(values):
        return math.nan
    below, beyond = divmod(share * (len(values) - 1), 1)
    ordered = np.partition(values, place := int(below))
    low = float(ordered[place])
    return low + beyond * (float(ordered[place + 1 :].min()) - low) if beyond else low


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)
