"""Reads the queries at every step of a range, a page at a time.

A page that the server finds too large or too slow is halved. A counter is a metric whose metadata
says so; without metadata, one that ends in `_total`, `_count`, `_sum` or `_bucket` and seldom
falls. A sample of a series that comes less often than every 4 minutes stands for 2.5 intervals,
also inside an expression, unless `offset` or `@` follows it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.limits import MAX_CHANNELS
from streamgc.stats.arrays import Floats
from streamgc_adapters.prometheus.client import Client, QuerySeries, TooMuchError
from streamgc_adapters.prometheus.naming import METRIC, Key
from streamgc_adapters.prometheus.promql import Query, metric_of, selector_of
from streamgc_adapters.prometheus.samples import (
    LOOKBACK_SECONDS,
    STALE_INTERVALS,
    Track,
    mostly_rises,
)

MOST_STEPS = 11_000
"""Prometheus refuses a query with more."""
STAMPED_STEPS = 360
"""`timestamp` costs the server in proportion to the square of the steps asked for at once."""
PAGE_VALUES = 2**17
"""A page is decoded in one go, during which a daemon's event loop waits."""
MAX_QUERY_SERIES = 8 * MAX_CHANNELS
"""More than a stream can have, because `channels` and `exclude` are applied later."""
DEFAULT_STEP = 60.0
"""Prometheus' default scrape interval, for queries that read no stored series."""
_SLOW_SECONDS = 0.8 * LOOKBACK_SECONDS
"""Between samples that are further apart, the server may show nothing."""
_PROBED_SELECTORS, _PROBED_SECONDS = 8, 3600.0
_SEARCHED_SECONDS = 7 * 86400.0
_COUNTER_ENDINGS = ("_total", "_count", "_sum", "_bucket")


async def _scrape_intervals(
    client: Client, queries: Sequence[Query], end: float, length: float
) -> dict[str, float]:
    """By selector, how often its series were sampled in `length` before `end`, if ever.

    A `length` of 0 is one that is not known yet, since it depends on the answer.
    """
    selectors = list(dict.fromkeys(each for query in queries for each in query.selectors()))
    intervals = {}
    for query in queries:  # A mistake is reported in the user's own expression.
        await client.range(query.expression, end, end, 1)
    for selector in selectors[:_PROBED_SELECTORS]:
        for seconds in sorted({_PROBED_SECONDS, max(length or _SEARCHED_SECONDS, _PROBED_SECONDS)}):
            window = f"[{math.ceil(seconds)}s]"
            one = await client.instant(f"topk(1, last_over_time({selector}{window}))", end)
            raw = await client.instant(selector_of(one[0].metric) + window, end) if one else []
            if raw and len(raw[0].values) > 2:
                usual = float(np.median(np.diff([time for time, _ in raw[0].values])))
                intervals[selector] = float(round(usual) if usual >= 10 else f"{usual:.2g}")
                break
    return intervals


async def make_pager(
    client: Client,
    queries: Sequence[Query],
    end: float,
    length: float,
    step: float | None,
    warn: Callable[[str], None],
) -> "Pager | None":
    """A pager at that `step`, or else at the series' own interval; None if they have no samples."""
    try:
        intervals = await _scrape_intervals(client, queries, end, length)
    except TooMuchError:
        if step is None:
            raise
        intervals = {}
    if step is None and not intervals and any(query.selectors() for query in queries):
        return None
    step = step or median_high(intervals.values() or [DEFAULT_STEP])
    slow = {each: seconds for each, seconds in intervals.items() if seconds > _SLOW_SECONDS}
    return Pager(queries, step, warn, {each: STALE_INTERVALS * s for each, s in slow.items()})


@dataclass(frozen=True)
class Page:
    """The (steps, series) `values` at consecutive `steps`, counted from the epoch."""

    steps: range
    keys: list[Key]
    values: Floats

    def blocks(
        self, names: tuple[str, ...], step: float, last: int | None
    ) -> Iterator[tuple[Block, int]]:
        """Each run of steps with a value, and its last step. `last` is that of the run before."""
        filled = np.flatnonzero(np.isfinite(self.values).any(axis=1))
        for run in filter(len, np.split(filled, np.flatnonzero(np.diff(filled) > 1) + 1)):
            steps = self.steps.start + run
            gap = last is not None and steps[0] > last + 1
            last = int(steps[-1])
            yield (
                Block(
                    names, self.values[run], steps.astype(np.float64) * step, 1 / step, bool(gap)
                ),
                last,
            )


class Pager:
    """Reads consecutive pages. A read that fails changes nothing, and may be repeated.

    Args:
        holds: by selector, how far back to look for the samples of a slow series.

    Attributes:
        tracks: the series met so far.
        counters: by metric, whether it is a counter.
    """

    def __init__(
        self,
        queries: Sequence[Query],
        step: float,
        warn: Callable[[str], None],
        holds: Mapping[str, float],
    ) -> None:
        self._queries, self.step, self._warn, self._holds = queries, step, warn, holds
        self.tracks: dict[Key, Track] = {}
        self.counters: dict[str, bool] = {}
        self._most = MOST_STEPS
        self._width = 1
        for query in queries:
            raw = [] if query.is_selector else query.selectors(ranged=False)
            for metric in (name for name in map(metric_of, raw) if name.endswith("_total")):
                warn(f"'{query.expression}' reads the counter {metric} as it is. Use rate() on it.")

    async def survey(self, client: Client, time: float) -> list[Key]:
        """The series that there are at this time, whose number sets the length of the pages."""
        keys: list[Key] = []
        for number in range(len(self._queries)):
            keys += await self._series(client, number, np.array([time]))
        self._width = max(self._width, len(keys))
        return keys

    async def read(self, client: Client, first: int, last: int) -> Page:
        """From step `first` up to `last`, or as far as one page goes."""
        while True:
            size = min(max(16, PAGE_VALUES // self._width), self._most)
            steps = range(first, min(last + 1, first + size))
            try:
                return await self._read(client, steps)
            except TooMuchError:
                if len(steps) == 1:
                    raise
                self._most = len(steps) // 2

    async def _read(self, client: Client, steps: range) -> Page:
        times = np.arange(steps.start, steps.stop, dtype=np.float64) * self.step
        found: dict[Key, tuple[Floats, Floats]] = {}
        for number in range(len(self._queries)):
            found |= await self._series(client, number, times)
        for (_, labels), (values, _) in found.items():
            if (metric := dict(labels).get(METRIC)) and metric not in self.counters:
                self.counters[metric] = await _is_counter(client, metric, values)
        table = np.empty((len(steps), len(found)))
        for column, (key, (values, stamps)) in enumerate(found.items()):
            counter = self.counters.get(dict(key[1]).get(METRIC, ""), False)
            track = self.tracks.setdefault(key, Track(counter))
            table[:, column] = track.follow(times, values, stamps, self.step)
        self._width = max(self._width, len(found))
        return Page(steps, list(found), table)

    async def _series(
        self, client: Client, number: int, times: Floats
    ) -> dict[Key, tuple[Floats, Floats]]:
        """For each series of a query, its values at the times, and when they were taken."""
        query = self._queries[number]
        given = await client.range(query.held(self._holds), times[0], times[-1], self.step)
        if len(given) > MAX_QUERY_SERIES:
            raise InputError(
                f"'{query.expression}' gives {len(given)} series, and a stream takes "
                f"{MAX_CHANNELS}. Narrow it, or sum its series."
            )
        if not all(series.values for series in given):
            self._warn(
                f"Histograms in '{query.expression}' are left out. Use histogram_quantile()."
            )
        given = [series for series in given if series.values]
        taken: dict[frozenset[tuple[str, str]], Floats] = {}
        for metric in {s.metric.get(METRIC, "") for s in given} if query.is_selector else ():
            for start in range(0, len(times), STAMPED_STEPS):
                part = times[start : start + STAMPED_STEPS]
                asked = query.held_times_of(metric, self._holds, self.step)
                for series in await client.range(asked, part[0], part[-1], self.step):
                    labels = frozenset((series.metric | {METRIC: metric}).items())
                    stamps = taken.setdefault(labels, np.full(len(times), np.nan))
                    stamps[start : start + STAMPED_STEPS] = self._placed(series, part)
        found = {}
        for series in given:
            values = self._placed(series, times)
            stamps = taken.get(frozenset(series.metric.items()), times)
            key = number, tuple(sorted(series.metric.items()))
            found[key] = values, np.where(values == values, stamps, np.nan)
        return found

    def _placed(self, series: QuerySeries, times: Floats) -> Floats:
        """A value for each of the times; NaN where there is none, or it is not finite."""
        pairs = np.array([(time, float(text)) for time, text in series.values]).reshape(-1, 2)
        rows = np.rint((pairs[:, 0] - times[0]) / self.step).astype(int)
        kept = (rows >= 0) & (rows < len(times)) & np.isfinite(pairs[:, 1])
        values = np.full(len(times), np.nan)
        values[rows[kept]] = pairs[kept, 1]
        return values


async def _is_counter(client: Client, metric: str, values: Floats) -> bool:
    if (stated := await client.metric_type(metric)) in {"counter", "gauge"}:
        return stated == "counter"
    return metric.endswith(_COUNTER_ENDINGS) and mostly_rises(values)
