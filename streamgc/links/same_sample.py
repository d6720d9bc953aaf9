"""Channels that move together within one sample, and which way the evidence leans."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from streamgc.links.constants import (
    CLOSE,
    HELD_SHARE,
    LEAST_CORRELATION,
    PARTIAL_RIDGE,
    SKEW_WEIGHT,
)
from streamgc.links.evidence import stepped_up
from streamgc.stats.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Together:
    """(K, K) each, of what the map leaves unexplained.

    Attributes:
        pairs: symmetric; the same-sample pairs.
        lean: antisymmetric; above 0 where the evidence leans from the row to the column. It
            is judged pair by pair, and is where the search for an order starts.
    """

    correlation: Floats
    partial: Floats
    pairs: Bools
    lean: Floats


def unit_rows(errors: Floats) -> Floats:
    norms = np.sqrt(np.einsum("ij,ij->i", errors, errors))[:, None]
    return errors / np.maximum(norms, 1e-300)


def find_together(
    errors: Floats,
    own_errors: Floats,
    *,
    alpha: float,
    has_factor: bool,
    held: Collection[tuple[int, int]],
) -> Together:
    """`errors` are left by the whole model and `own_errors` by own pasts; rows have unit norm."""
    channels, rows = errors.shape
    correlation = errors @ errors.T
    np.fill_diagonal(correlation, 1)
    precision = np.linalg.inv(correlation + PARTIAL_RIDGE * np.eye(channels))
    roots = np.sqrt(precision.diagonal())
    partial = -precision / roots / roots[:, None]
    # The correlation's own standard error: rare events and shared bursts make it far from 1/n.
    squares = errors**2
    variance = np.maximum(squares @ squares.T, 1 / max(rows - channels, 1))
    # Two causes of one effect correlate given the effect, but not on their own.
    size = np.minimum(np.abs(partial), correlation * np.sign(partial))
    upper = np.triu(size > LEAST_CORRELATION, 1)
    level = stepped_up(chdtrc(1, size[upper] ** 2 / variance[upper]), 2 * alpha / channels**2)
    least = np.maximum(LEAST_CORRELATION, np.sqrt(chdtri(1, level) * variance))
    for source, target in held:
        least[[source, target], [target, source]] *= HELD_SHARE
    pairs = size > least
    pairs &= pairs.T & ~np.eye(channels, dtype=bool)
    if has_factor:
        close = (pairs & (np.abs(partial) > CLOSE)).any(axis=1)
        pairs &= close | close[:, None]
    lean = np.zeros_like(partial)
    for i, j in np.argwhere(np.triu(pairs)):
        lean[i, j] = _lean(own_errors[i], own_errors[j])
    return Together(correlation, partial, pairs, lean - lean.T)


def _lean(x: Floats, y: Floats) -> float:
    """In standard errors: x leads y, or is the more skewed (Hyvärinen and Smith 2013)."""
    sign = math.copysign(1, x @ y)
    lead = sign * (x[:-1] @ y[1:] - y[:-1] @ x[1:]) * math.sqrt(len(x) / 2)
    x, y = (math.copysign(1, (e * e) @ e) * e for e in (x, y))
    skews = x * y * (x - y)
    skew = math.copysign(1, x @ y) * skews.sum() / math.sqrt(skews @ skews + 1e-300)
    return float(lead + SKEW_WEIGHT * skew)
