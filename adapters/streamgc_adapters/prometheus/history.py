"""A past range of a Prometheus server, as a recording."""

import asyncio
import math
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from streamgc.errors import InputError, listed
from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.selection import check_channel_count, select_channels
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads.missing import MissingCodes
from streamgc_adapters.prometheus.client import Client
from streamgc_adapters.prometheus.naming import Key, SeriesNames
from streamgc_adapters.prometheus.pages import MAX_QUERY_SERIES, Page, Pager, make_pager
from streamgc_adapters.prometheus.request import Request

MAX_STEPS = 10**7
RETRIES = (0.25, 0.5, 1, 2, 4, 8, 16)
"""Seconds before each further try at a page, which outlast a restart of the server."""
_MOST_NOTES = 20


class PrometheusHistory(Recording):
    """Fetches the whole range into a temporary file first: only then are all series known."""

    def __init__(self, url: str, *, options: ReadOptions, tally: Tally) -> None:
        self._request = Request.parse(url, options)
        super().__init__(Path(str(self._request.address)), options=options, tally=tally)
        self.format = "prometheus"
        self._queries = self._request.queries()
        self._pages: list[tuple[range, list[int]]] = []
        self._places: dict[Key, int] = {}
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)
        try:
            self._fetch_now()
            names = SeriesNames(self._queries).of(list(self._places))
            self._chosen = select_channels(names, options)
            check_channel_count(len(self._chosen))
        except BaseException:
            self.close()
            raise
        self.channels = tuple(names[place] for place in self._chosen)

    def _fetch_now(self) -> None:
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:  # As in a notebook, whose own loop cannot be entered again.
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(self._fetch_now).result()
        try:
            return asyncio.run(self._fetch())
        except ConnectionError as error:
            raise InputError(f"Nothing was read: {error}.") from None

    async def _fetch(self) -> None:
        request = self._request
        async with Client(request, self.note) as client:
            now = await client.now()
            end = min(request.end(now) or now, now)
            length = end - request.start(now, 0)
            asked = request.options.resolution
            pager = await make_pager(client, self._queries, end, length, asked, self.note)
            if pager is None:
                raise self._nothing()
            step = pager.step
            self._step, self.rate = step, 1 / step
            first, last = math.ceil(request.start(now, step) / step), math.floor(end / step)
            if last - first > MAX_STEPS:
                raise InputError(
                    f"The range has {last - first:,} steps of {step:g} s, and the limit is "
                    f"{MAX_STEPS:,}. Shorten it, or give a longer --resolution."
                )
            await pager.survey(client, end)
            while first <= last:
                page = await _patiently(pager, client, first, last)
                self._keep(page)
                first = page.steps.stop
        if not self._places:
            raise self._nothing()
        for number in sorted(set(range(len(self._queries))) - {key[0] for key in self._places}):
            self.note(f"'{self._queries[number].expression}' gives no series in this range.")
        if counters := [metric for metric, counts in pager.counters.items() if counts]:
            self.note(f"Counters are read as their increase a second: {listed(counters)}.")

    def _keep(self, page: Page) -> None:
        places = [self._places.setdefault(key, len(self._places)) for key in page.keys]
        if len(self._places) > MAX_QUERY_SERIES:
            check_channel_count(len(self._places))
        self._pages.append((page.steps, places))
        np.save(self._file, page.values)

    def _nothing(self) -> InputError:
        return InputError(
            f"Prometheus at {self._request.address} has no series for "
            f"{listed(query.expression for query in self._queries)} in this range. "
            "Check the names, and --range, --start or --end."
        )

    def note(self, text: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            super().note(text)

    def blocks(self) -> Iterator[Block]:
        self._file.seek(0)
        missing, last = MissingCodes(self.options), None
        for done, (steps, places) in enumerate(self._pages, 1):
            values = np.full((len(steps), len(self._places)), np.nan)
            values[:, places] = np.load(self._file)
            page = Page(steps, [], missing.blank(values[:, self._chosen]))
            for block, end in page.blocks(self.channels, self._step, last):
                yield block
                last = end
            self.progress = done / len(self._pages)

    def close(self) -> None:
        self._file.close()


async def _patiently(pager: Pager, client: Client, first: int, last: int) -> Page:
    for pause in RETRIES:
        try:
            return await pager.read(client, first, last)
        except ConnectionError:
            await asyncio.sleep(pause)
    return await pager.read(client, first, last)
