"""What a window method is given, and what it gives back.

A method is a function `(problem: Problem, **options) -> Fit`. It sees only channels that can be
tested, standardised, with enough usable rows; `analyze` deals with everything else.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from streamgc.ingest.block import numbered_names
from streamgc.methods.preparation.signals import Signals, spans, survey
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.gram import Gram, lagged, lagged_gram, unbroken

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One method's answer, indexed `[source, target]`. Diagonals of (K, K) are ignored.

    Attributes:
        strength: (K, K) finite and not negative.
        p_value: (K, K); all NaN for a method that has none, which must then give `significant`.
        selected: (K, K, order) whether the source's lag `index + 1` is in the target's model.
        significant: (K, K) the method's own verdict. Without it, FDR control decides.
        coefficients: (K, K, order) the linear model of the standardised data.
        score: (K, K) a ranking of the pairs, where `strength` is not the best one.
        untestable: the reason for each pair that the method itself could not test.
    """

    strength: Floats
    p_value: Floats
    selected: Bools
    significant: Bools | None = None
    coefficients: Floats | None = None
    score: Floats | None = None
    untestable: Mapping[tuple[int, int], str] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """K >= 2 channels to fit. Everything derived is built on first use, and must not be changed."""

    signals: Signals
    names: tuple[str, ...]
    order: int
    alpha: float = 0.05
    seed: int = 0
    progress: Progress | None = None
    executor: Executor | None = None
    other_pairs: int = 0
    """Pairs that gaps put in other fits, and that share FDR control with these."""

    @classmethod
    def of(cls, x: np.ndarray, order: int, **settings: Any) -> "Problem":
        """The problem for every column of `x` (samples, K), with none set aside."""
        return cls(survey(x), tuple(numbered_names(x.shape[1])), order, **settings)

    def of_channels(self, chosen: Ints) -> "Problem":
        """The same problem on some of its channels, in ascending order."""
        if len(chosen) == self.channels:
            return self
        names = tuple(self.names[k] for k in chosen.tolist())
        return replace(self, signals=self.signals.take(chosen), names=names)

    @property
    def channels(self) -> int:
        """K."""
        return len(self.names)

    @property
    def data(self) -> Floats:
        """(samples, K) with mean 0 and variance 1; NaN is missing. A copy of the recording."""
        return self.signals.whole

    @cached_property
    def rows(self) -> Ints:
        """The rows of `data` that are complete, as are the `order` rows before them."""
        order = self.order
        return np.concatenate(
            [
                start + order + np.flatnonzero(_complete(self.signals.read(start, stop), order))
                for start, stop in spans(len(self.signals), self.channels, order)
            ]
        )

    @cached_property
    def gram(self) -> Gram:
        """The Gram matrix of the usable rows, built without a copy of the recording."""
        return self.gram_at(self.order)

    def gram_at(self, order: int, rows: Ints | None = None) -> Gram:
        """The Gram matrix at any order, over all the rows usable at it or an ascending subset."""
        return lagged_gram(self.pieces(order, rows), self.channels, order)

    def design(self, rows: Ints | None = None) -> tuple[Floats, Floats]:
        """The terms (n, K * order), numbered `(lag - 1) * K + channel`, and the targets (n, K)."""
        rows = self.rows if rows is None else rows
        return lagged(self.data, rows, self.order), self.data[rows]

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply a function to targets or pairs, on the executor if any, and report progress.

        The function and items must pickle: bind arrays with `functools.partial`, not the problem.
        """
        items = list(items)
        results = []
        for result in (self.executor.map if self.executor else map)(function, items):
            results.append(result)
            if self.progress:
                self.progress(len(results), len(items))
        return results

    def pieces(self, order: int, rows: Ints | None = None) -> Iterator[tuple[Floats, Bools | None]]:
        """The recording as `lagged_gram` takes it: values, 0 where missing, and the rows in use."""
        for start, stop in spans(len(self.signals), self.channels, order):
            x, used = self.signals.read(start, stop), None
            absent = np.isnan(x) if self.signals.gaps else np.False_
            if rows is not None:
                first, last = np.searchsorted(rows, (start + order, stop))
                used = np.zeros(len(x) - order, dtype=bool)
                used[rows[first:last] - start - order] = True
            elif absent.any():
                used = _complete(x, order)
            yield np.where(absent, 0.0, x) if absent.any() else x, used


def _complete(x: Floats, order: int) -> Bools:
    return unbroken(np.asarray(~np.isnan(x @ np.ones(x.shape[1]))), order)
