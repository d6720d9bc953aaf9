"""One row of the speed table, and how its two sides are timed."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """streamgc and a peer on the same data. Times are seconds for the same work.

    `agreement` says how the two answers were found to agree; a benchmark raises if they do not.
    `floor` and `aim` bound `ratio`, and are None for a row that is only reported.
    """

    work: str
    against: str
    ours: float
    theirs: float
    agreement: str
    floor: float | None = None
    aim: float | None = None

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least CPU time of several runs. Warm `work` up first if it compiles."""
    best = math.inf
    for _ in range(repeats):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best
