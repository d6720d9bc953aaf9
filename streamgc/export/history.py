"""A stream's past, in bounded memory: recent for the live page, thinned for a report."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc.export import incident_text
from streamgc.links.result import Map
from streamgc.results.events import (
    ChangeEvent,
    DecisionEvent,
    Event,
    IncidentEvent,
    LinkEvent,
    WarningEvent,
    WindowEvent,
)
from streamgc.results.snapshot import Snapshot
from streamgc.stats.state import State

WINDOWS = 1200
NEWS = 300
FEWEST = 8
MAP_POINTS = 200
MAP_BYTES = 2**20
MAP_NEWS = 50
TRACE_POINTS = 400
TRACE_BYTES = 3 * 2**20
TRACE_SCALE = 2000
"""A traced value v is kept in 16 bits, as `TRACE_SCALE` ln(1 + v): to 0.05%."""


class Point(NamedTuple):
    """`values` are about `channels`, which may have come and gone since."""

    sample: int
    time: float | None
    values: np.ndarray
    channels: tuple[str, ...] = ()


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
        channels: those that the stream has now.
        strengths: for each method, the out-strength of each channel over time.
        traces: the statistic and its upper and lower thresholds, (3, K, K), over time.
        map: the latest, also while a silent feed's snapshot has none.
        maps: a row of source, target and strength for each link of the map, over time.
        map_news: what happened to the map and to incidents, in words, oldest first.
        news: pairs that became causal or ceased to be, changes and warnings, oldest first.
        changes: the changes alone, which outlast their place in `news`.
        share: the part of the usual lengths that is kept.
    """

    def __init__(self, *, whole: bool) -> None:
        self._whole = whole
        self.share = 1.0
        self._causal: set[tuple[str, str]] = set()
        self._rate: float | None = None
        self.channels: tuple[str, ...] = ()
        self.strengths: dict[str, Series] = {}
        self.traces = Series(whole=whole)
        self.map: Map | None = None
        self.maps = Series(whole=whole)
        self.map_news: deque[dict[str, Any]] = deque(maxlen=MAP_NEWS)
        self.news: deque[dict[str, Any]] = deque()
        self.changes: deque[dict[str, Any]] = deque()

    def _limit(self, usual: int) -> int:
        return max(FEWEST, int(usual * self.share))

    def follow(self, snapshot: Snapshot) -> None:
        """Keep up with the channels and the map. Call it before noting the snapshot's events."""
        self._rate = snapshot.rate
        if snapshot.map is not None and snapshot.map is not self.map:
            self._note_map(snapshot.map, snapshot)
        if snapshot.channels != self.channels:
            self.channels, present = snapshot.channels, set(snapshot.channels)
            self._causal = {pair for pair in self._causal if present.issuperset(pair)}

    def _note_map(self, found: Map, snapshot: Snapshot) -> None:
        self.map, time = found, snapshot.time
        if time is not None and snapshot.rate:
            time -= (snapshot.samples - found.samples) / snapshot.rate
        index = {name: k for k, name in enumerate(found.channels)}
        rows = [(index[link.source], index[link.target], link.strength) for link in found.links]
        values = np.array(rows, np.float32).reshape(-1, 3)
        limit = self._limit(min(MAP_POINTS, MAP_BYTES // max(values.nbytes, 1)))
        self.maps.add(Point(found.samples, time, values, found.channels), limit)

    def note(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, WindowEvent):
                network = event.network
                series = self.strengths.setdefault(network.method, Series(whole=self._whole))
                point = Point(event.end, event.time, network.out_strength, network.channels)
                series.add(point, self._limit(WINDOWS))
            elif isinstance(event, LinkEvent | IncidentEvent):
                text = incident_text.news(event, self._rate)
                self.map_news.append({"sample": event.sample, "time": event.time, "text": text})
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
        self.follow(snapshot)
        points = self.traces.points
        if not snapshot.upper.any() or (points and points[-1].sample == snapshot.samples):
            return
        values = np.log1p(np.maximum([snapshot.statistic, snapshot.upper, snapshot.lower], 0))
        packed = np.minimum(values * TRACE_SCALE + 0.5, 65535).astype("<u2")
        limit = self._limit(min(TRACE_POINTS, TRACE_BYTES // packed.nbytes))
        self.traces.add(Point(snapshot.samples, snapshot.time, packed, snapshot.channels), limit)
