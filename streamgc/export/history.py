"""A stream's past, in bounded memory: recent for the live page, thinned for a report."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc.results.events import ChangeEvent, DecisionEvent, Event, WarningEvent, WindowEvent
from streamgc.results.snapshot import Snapshot
from streamgc.stats.state import State

WINDOWS = 1200
NEWS = 300
FEWEST = 8
TRACE_POINTS = 400
TRACE_BYTES = 3 * 2**20
TRACE_SCALE = 2000
"""A traced value v is kept in 16 bits, as `TRACE_SCALE` ln(1 + v): to 0.05%."""


class Point(NamedTuple):
    sample: int
    time: float | None
    values: np.ndarray


class Series:
    """A bounded list of points: the latest ones or, if `whole`, a thinning of them all.

    A point stands for `stride` that came in a row. It is the largest of them, which keeps a short
    event visible in a long recording. The list is replaced, never changed, so any thread may read.
    """

    def __init__(self, *, whole: bool) -> None:
        self._whole = whole
        self._stride = 1
        self._room = 0
        self.points: list[Point] = []

    def add(self, point: Point, limit: int) -> None:
        points = self.points
        if self._room:
            points, point = points[:-1], _largest([points[-1], point])
        elif self._whole and len(points) >= limit:
            points = [_largest(points[at : at + 2]) for at in range(0, len(points), 2)]
            self._stride *= 2
        self._room = (self._room or self._stride) - 1
        self.points = [*points, point] if self._whole else [*points[1 - limit :], point]


def _largest(points: list[Point]) -> Point:
    return max(points, key=lambda point: point.values.sum())


class History:
    """What the charts and the event list of one stream show.

    Attributes:
        strengths: for each method, the out-strength of each channel over time.
        traces: the statistic and its upper and lower thresholds, (3, K, K), over time.
        news: links that came or went, changes and warnings, oldest first.
        changes: the changes alone, which outlast their place in `news`.
        share: the part of the usual lengths that is kept.
    """

    def __init__(self, *, whole: bool) -> None:
        self._whole = whole
        self.share = 1.0
        self._causal: set[tuple[str, str]] = set()
        self.strengths: dict[str, Series] = {}
        self.traces = Series(whole=whole)
        self.news: deque[dict[str, Any]] = deque()
        self.changes: deque[dict[str, Any]] = deque()

    def _limit(self, usual: int) -> int:
        return max(FEWEST, int(usual * self.share))

    def note(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, WindowEvent):
                method = event.network.method
                series = self.strengths.setdefault(method, Series(whole=self._whole))
                point = Point(event.end, event.time, event.network.out_strength)
                series.add(point, self._limit(WINDOWS))
            elif isinstance(event, ChangeEvent | WarningEvent) or self._is_news(event):
                self.news.append(event.to_dict())
                if isinstance(event, ChangeEvent):
                    self.changes.append(self.news[-1])
                for kept in (self.news, self.changes):
                    while len(kept) > self._limit(NEWS):
                        kept.popleft()

    def _is_news(self, event: Event) -> bool:
        """Thousands of pairs become absent; only a link that comes or goes is worth a line."""
        if not isinstance(event, DecisionEvent):
            return False
        pair = (event.source, event.target)
        was_causal = pair in self._causal
        (self._causal.add if event.state == State.CAUSAL else self._causal.discard)(pair)
        return was_causal or event.state == State.CAUSAL

    def trace(self, snapshot: Snapshot) -> None:
        points = self.traces.points
        if not snapshot.upper.any() or (points and points[-1].sample == snapshot.samples):
            return
        values = np.log1p(np.maximum([snapshot.statistic, snapshot.upper, snapshot.lower], 0))
        packed = np.minimum(values * TRACE_SCALE + 0.5, 65535).astype("<u2")
        limit = self._limit(min(TRACE_POINTS, TRACE_BYTES // packed.nbytes))
        self.traces.add(Point(snapshot.samples, snapshot.time, packed), limit)
