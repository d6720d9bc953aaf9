"""Whether a model of the given order leaves predictable residuals."""

import numpy as np

from streamgc.stats.arrays import Bools, Floats

LARGEST_ORDER = 32
LAGS_BEYOND = 24
SMALLEST_EFFECT = 0.05
"""The least sum of squared autocorrelations, beyond chance, that is worth a warning."""
CONFIRMED = 3
COMPANIONS = 8


def coloured_residuals(z: Floats, present: Bools, order: int, among: Bools) -> Bools:
    """Which of the channels `among` have autocorrelated residuals.

    `z` is standardised (channels, samples), 0 where not `present`. A channel's own past seldom
    whitens it in a coupled system, so that only screens: the worst channels are then regressed on
    the channels most related to them as well, and the finding stands if one still fails.
    """
    found = np.zeros(len(z), dtype=bool)
    if order > LARGEST_ORDER or z.shape[1] < 8 * (order + LAGS_BEYOND) or not among.any():
        return found
    residuals, whole = own_residuals(z, present, order)
    excess = _excess(residuals, whole.sum(axis=1), order) * among
    found = excess > 0
    stands = False
    for target in np.argsort(-excess)[: min(CONFIRMED, found.sum())]:
        found[target] = _fails_in_company(z, whole, residuals, int(target), order)
        if stands := bool(found[target]):
            break
    return found & stands


def _autocovariance(z: Floats, lags: int) -> Floats:
    """(channels, lags + 1) sums of lagged products."""
    n = z.shape[1]
    return np.stack([np.vecdot(z[:, lag:], z[:, : n - lag]) for lag in range(lags + 1)], axis=1)


def own_residuals(z: Floats, present: Bools, order: int) -> tuple[Floats, Bools]:
    """Residuals of Yule-Walker fits, and where they are known; elsewhere they are 0.

    The taper keeps the two ends from biasing the fits.
    """
    n = z.shape[1]
    taper = np.sin(np.pi / 2 * np.minimum(1, 10 * np.minimum(np.arange(n), np.arange(n)[::-1]) / n))
    moments = _autocovariance(z * taper**2, order)
    lags = np.arange(order)
    toeplitz = moments[:, np.abs(lags[:, None] - lags)] + 1e-9 * n * np.eye(order)
    weights = np.linalg.solve(toeplitz, moments[:, 1:, None])
    residuals, whole = z[:, order:].copy(), present[:, order:].copy()
    for lag in range(1, order + 1):
        residuals -= weights[:, lag - 1] * z[:, order - lag : -lag]
        whole &= present[:, order - lag : -lag]
    return residuals * whole, whole


def _excess(residuals: Floats, rows: np.ndarray, order: int) -> Floats:
    """The Box-Pierce sum of squared autocorrelations, where it matters, and 0 elsewhere.

    Residuals are clipped first, so that bursts and heavy tails do not pass for correlation.
    """
    rows = np.maximum(rows, 1)
    size = 2 * np.abs(residuals).sum(axis=1, keepdims=True) / rows[:, None]
    clipped = np.clip(residuals, -size, size)
    clipped -= (residuals != 0) * (clipped.sum(axis=1) / rows)[:, None]
    lags = order + LAGS_BEYOND
    moments = _autocovariance(clipped, lags)
    total = ((moments[:, 1:] / (moments[:, :1] + 1e-300)) ** 2).sum(axis=1)
    # The chi-squared tail bound of Laurent and Massart (2000), at a level of exp(-20).
    beyond_chance = rows * total > lags + 2 * np.sqrt(20 * lags) + 40
    matters = (total - lags / rows > SMALLEST_EFFECT) & (size[:, 0] > 1e-6)
    return total * (beyond_chance & matters)


def _fails_in_company(z: Floats, whole: Bools, residuals: Floats, target: int, order: int) -> bool:
    own = residuals[target]
    related = sum((residuals[:, :-lag] @ own[lag:]) ** 2 for lag in range(1, order + 1))
    related = related / (np.vecdot(residuals, residuals) + 1e-300)
    related[target] = np.inf
    company = np.argsort(-related)[: min(COMPANIONS, z.shape[1] // (5 * order))]
    rows = np.asarray(whole[company].all(axis=0))
    if rows.sum() < 3 * order * len(company):
        return False
    lagged = [z[company, order - lag : -lag] for lag in range(1, order + 1)]
    design = np.vstack([*lagged, np.ones(len(rows))]) * rows
    wanted = z[target, order:] * rows
    gram = design @ design.T + 1e-10 * len(rows) * np.eye(len(design))
    left = wanted - np.linalg.solve(gram, design @ wanted) @ design
    return bool(_excess(left[None], rows.sum(keepdims=True), order)[0] > 0)
