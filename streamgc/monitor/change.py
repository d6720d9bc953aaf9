"""Notices when network strength moves to a new level."""

import math
from typing import Literal

import numpy as np

from streamgc.stats.arrays import Floats, Saved

Direction = Literal["up", "down"]

# Lengths are in windows that do not overlap, and sizes in spreads of the baseline.
POINTS_A_WINDOW = 4
SHORTEST_BASELINE = 4
LONGEST_BASELINE = 100
RECENT = 12
ALLOWANCE = 1.5
LARGEST_SCORE = 5.0
THRESHOLD = 9.0
LEAST_SPREAD = 0.03


class ChangeDetector:
    """river's Page-Hinkley test on the strengths of successive windows, in both directions."""

    def __init__(self, window: int, step: int) -> None:
        self._every = max(1, window // (step * POINTS_A_WINDOW))
        self._per_window = max(1.0, window / (step * self._every))
        self._skip = 0
        self._roots: list[float] = []

    def update(self, strength: float) -> Direction | None:
        """Take the next window's network strength, and say if the level has changed."""
        if not math.isfinite(strength):
            return None
        if self._skip:
            self._skip -= 1
            return None
        self._skip = self._every - 1
        self._roots.append(math.sqrt(max(strength, 0.0)))
        del self._roots[: -round((LONGEST_BASELINE + RECENT) * self._per_window)]
        roots = np.array(self._roots)
        recent = min(round(RECENT * self._per_window), len(roots) // 2)
        if len(roots) - recent < SHORTEST_BASELINE * self._per_window:
            return None
        baseline = roots[:-recent]
        level = baseline.mean()
        spread = max(baseline.std(), LEAST_SPREAD * level, 1e-300)
        spread *= 1 + 4 * self._per_window / len(baseline)
        scores = np.clip((roots - level) / spread, -LARGEST_SCORE, LARGEST_SCORE)
        direction: Direction = "up" if scores[-1] > 0 else "down"
        if not self._drifts(scores if direction == "up" else -scores, recent):
            return None
        self._roots = []
        return direction

    def _drifts(self, scores: Floats, recent: int) -> bool:
        threshold = THRESHOLD * self._per_window
        if np.maximum(scores[-recent:] - ALLOWANCE, 0).sum() <= threshold:
            return False
        from river.drift import PageHinkley

        test = PageHinkley(len(scores), ALLOWANCE, threshold, alpha=1.0, mode="up")
        for score in scores.tolist():
            test.update(score)
        return bool(test.drift_detected)

    def get_state(self) -> Saved:
        return {"roots": list(self._roots), "skip": self._skip}

    def set_state(self, saved: Saved) -> None:
        self._roots, self._skip = list(saved["roots"]), saved["skip"]
