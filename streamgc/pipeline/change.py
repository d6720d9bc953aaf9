"""Notices when network strength moves to a new level."""

import math
from typing import Literal

import numpy as np

from streamgc.stats.arrays import Floats, Saved

Direction = Literal["up", "down"]

POINTS_A_WINDOW = 4
"""Windows that overlap more than this say nothing new, and are thinned."""

# Lengths, in windows that do not overlap.
SHORTEST_BASELINE = 4
LONGEST_BASELINE = 100
RECENT = 16

# Sizes, in spreads of the baseline. No score is large enough for two windows to make a change.
ALLOWANCE = 1.5
LARGEST_SCORE = 4.5
CHANCE_SCORE = 3.0
THRESHOLD = 6.5

LEAST_SPREAD = 0.03
"""As a share of the level, so that a very steady network must still move by a tenth."""


class ChangeDetector:
    """The Page-Hinkley test (Page 1954) on the strengths of successive windows, in both directions.

    The square root of a strength, whose spread hardly depends on its level, is scored against a
    baseline of earlier windows. A window counts for the share of it that is new. The test is rerun
    on the recent scores each time, so the whole state is one list of numbers.
    """

    def __init__(self, window: int, step: int) -> None:
        self._every = max(1, window // (step * POINTS_A_WINDOW))
        self._per_window = max(1.0, window / (step * self._every))
        self._skip = 0
        self._roots = np.empty(0)

    def update(self, strength: float) -> Direction | None:
        """Take the next window's network strength, and say if the level has changed."""
        if not math.isfinite(strength):
            return None
        if self._skip:
            self._skip -= 1
            return None
        self._skip = self._every - 1
        kept = round((LONGEST_BASELINE + RECENT) * self._per_window)
        self._roots = roots = np.append(self._roots[-kept:], math.sqrt(max(strength, 0.0)))
        recent = min(round(RECENT * self._per_window), len(roots) // 2)
        if len(roots) - recent < SHORTEST_BASELINE * self._per_window:
            return None
        scores = self._scores(roots[-recent:], roots[:-recent])
        direction: Direction = "up" if scores[-1] > 0 else "down"
        if not self._has_risen(scores if direction == "up" else -scores):
            return None
        self._roots = roots[-math.ceil(self._per_window) :]
        return direction

    def _scores(self, recent: Floats, baseline: Floats) -> Floats:
        level = baseline.sum() / len(baseline)
        spread = math.sqrt((baseline - level) @ (baseline - level) / len(baseline))
        # A short baseline understates the spread as often as not.
        spread *= 1 + 8 * self._per_window / len(baseline)
        spread = max(spread, LEAST_SPREAD * level, 1e-150)
        linked = np.count_nonzero(baseline)
        if 2 * linked < len(
            baseline
        ):  # Links by chance are rare, and stand far out when they come.
            spread = max(spread, baseline.max() / CHANCE_SCORE)
        # Until some windows have had one, nothing tells how strong they are.
        largest = LARGEST_SCORE if linked >= 3 * self._per_window else CHANCE_SCORE
        return np.clip((recent - level) / spread, -largest, largest)

    def _has_risen(self, scores: Floats) -> bool:
        if scores[-1] <= ALLOWANCE:
            return False
        # The test measures from its own running mean, which zeros before the scores hold at 0.
        seen = 8 * len(scores) + np.arange(1, len(scores) + 1)
        sums = np.cumsum(scores - np.cumsum(scores) / seen - ALLOWANCE)
        return bool(sums[-1] - min(sums.min(), 0) > THRESHOLD * self._per_window)

    def get_state(self) -> Saved:
        return {"roots": self._roots.copy(), "skip": self._skip}

    def set_state(self, saved: Saved) -> None:
        self._roots, self._skip = np.array(saved["roots"], dtype=np.float64), saved["skip"]
