"""`prometheus://HOST:PORT?query=EXPRESSION`, and `prometheus+https://` for TLS."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any, Self

from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions, SourceOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads.missing import MissingCodes
from streamgc_adapters.prometheus.client import Client, access
from streamgc_adapters.prometheus.history import PrometheusHistory
from streamgc_adapters.prometheus.naming import SeriesNames
from streamgc_adapters.prometheus.pages import Page, Pager, make_pager
from streamgc_adapters.prometheus.request import Request
from streamgc_adapters.prometheus.samples import LOOKBACK_SECONDS

log = logging.getLogger("streamgc")

SCRAPE_SECONDS = 10.0
"""A scrape is stamped at its start and stored at its end: by default at most this much later, and
within its interval."""
FORGOTTEN_SECONDS = 86400.0
"""A series that has been absent for this long, or at most twice as long, gives up its name."""
_RETRY_SECONDS = 2.0
_MOST_WARNINGS = 100


class PrometheusSource(Source):
    """Reads recent history, then each new step. Its position is the last step that it gave."""

    rereadable = True

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        self._request = Request.parse(url, options)
        self._missing = MissingCodes(options)
        self._told: set[str] = set()
        self._pager: Pager | None = None
        self._next = 0
        self._last: int | None = position["last"] if position else None

    @classmethod
    def history(cls, url: str, *, options: ReadOptions, tally: Tally) -> Recording:
        """A past range, for the commands that read recordings."""
        return PrometheusHistory(url, options=options, tally=tally)

    def feed_identity(self) -> str:
        asked = self._request.options
        feed = f"prometheus /{self._request.address.path} {asked.query} {asked.resolution}"
        return f"{feed} {asked.tenant}" if asked.tenant else feed

    def check_setup(self) -> None:
        self._request.queries()
        access(self._request)

    async def __aenter__(self) -> Self:
        self._queries = self._request.queries()
        self._client = await Client(self._request, self._warn).__aenter__()
        try:
            self._now = await self._client.now()
        except BaseException:
            await self._client.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.__aexit__()

    async def __aiter__(self) -> AsyncIterator[Block]:
        pager = self._pager = self._pager or await self._start()
        step = self._step
        lateness = getattr(self.options, "lateness", None)
        wait = min(step, SCRAPE_SECONDS) + 1 if lateness is None else lateness
        while self._next <= self._end / step:
            stored = math.floor(min(self._now - wait, self._end) / step)
            if stored < self._next:
                due = self._next * step + wait - self._now
                await asyncio.sleep(min(max(due, 0.05), step))
                self._now = await self._client.now()
                continue
            page = await pager.read(self._client, self._next, stored)
            self._next = page.steps.stop
            if page.steps.stop > stored:
                self._miss_silent(pager)
            for block in self._blocks(page, pager):
                yield block

    async def _start(self) -> Pager:
        request, saved = self._request, self.position
        step = saved["step"] if saved else request.options.resolution
        while True:
            end = min(request.end(self._now) or self._now, self._now)
            length = end - request.start(self._now, 0)
            pager = await make_pager(self._client, self._queries, end, length, step, self._warn)
            if pager is not None:
                break
            self._warn("The queries give no series so far. They are asked again until they do.")
            await asyncio.sleep(_RETRY_SECONDS)
            self._now = await self._client.now()
        step, self._swept = pager.step, self._now
        self._step, self._end = step, request.end(self._now) or math.inf
        self._names = SeriesNames(self._queries, saved["names"] if saved else ())
        # The series of today settle which labels tell them apart, not those of the oldest page.
        self._names.of(await pager.survey(self._client, min(self._now, self._end)))
        if saved:
            pager.counters = dict(saved["counters"])
            # Some steps are read again, to know the series' last two samples.
            self._next = saved["last"] - math.ceil(2 * LOOKBACK_SECONDS / step)
        else:
            self._next = math.ceil(request.start(self._now, step) / step)
        log.info("Prometheus at %s is read in steps of %g s.", request.address, step)
        return pager

    def _blocks(self, page: Page, pager: Pager) -> list[Block]:
        page = replace(page, values=self._missing.blank(page.values))
        if self._last is not None:
            page.values[: max(0, self._last + 1 - page.steps.start)] = math.nan
        if page.steps.start * self._step > self._swept + FORGOTTEN_SECONDS:
            pager.tracks = {key: one for key, one in pager.tracks.items() if one.seen > self._swept}
            self._names.keep({*pager.tracks, *page.keys})
            self._swept += FORGOTTEN_SECONDS
        names = self._names.of(page.keys)
        known = {"step": self._step, "names": self._names.saved, "counters": dict(pager.counters)}
        blocks = []
        for block, last in page.blocks(names, self._step, self._last):
            blocks.append(replace(block, position=known | {"last": last}))
            self._last = last
        return blocks

    def _miss_silent(self, pager: Pager) -> None:
        answered = {number for number, _ in pager.tracks}
        for number, query in enumerate(self._queries):
            if number not in answered:
                self._warn(f"'{query.expression}' gives no series so far.")

    def _warn(self, warning: str) -> None:
        if warning not in self._told and len(self._told) < _MOST_WARNINGS:
            self._told.add(warning)
            log.warning("%s", warning)
