"""How well found links match the true ones."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Score:
    """Over all ordered pairs. `mcc` is the Matthews correlation, 0 where it is not defined."""

    sensitivity: float
    specificity: float
    mcc: float
    f_measure: float
    hamming: int


def score(found: ArrayLike, truth: ArrayLike) -> Score:
    """Compare two (K, K) matrices of links. Their diagonals are ignored."""
    found, truth = np.asarray(found, bool), np.asarray(truth, bool)
    pairs = ~np.eye(len(truth), dtype=bool)
    tn, fn, fp, tp = np.bincount(2 * found[pairs] + truth[pairs], minlength=4).tolist()
    spread = math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
    return Score(
        sensitivity=tp / (tp + fn) if tp + fn else 1.0,
        specificity=tn / (tn + fp) if tn + fp else 1.0,
        mcc=(tp * tn - fp * fn) / spread if spread else 0.0,
        f_measure=2 * tp / (2 * tp + fn + fp) if tp + fn + fp else 1.0,
        hamming=fp + fn,
    )
