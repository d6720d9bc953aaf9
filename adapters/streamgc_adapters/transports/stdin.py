"""Reads standard input: a pipe, a file or a terminal."""

import asyncio
import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Any

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.delimited.stream import CHUNK, TextStream

POLL = 0.05
PATIENCE = 0.5
"""Seconds for which the first lines wait for more, since more lines show the format better."""


class StdinSource(Source):
    """Ends at the end of input. No read blocks for longer than `POLL`, so exit never waits."""

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        self._stream = TextStream("standard input", options, tally)
        self._lock = threading.Lock()
        self._ready: deque[Block] = deque()
        self._began: float | None = None
        self._ended = False

    def exclusive_claims(self) -> list[str]:
        return ["standard input"]

    def _poll(self, descriptor: int) -> None:
        with self._lock:
            if select.select([descriptor], [], [], POLL)[0]:
                data = os.read(descriptor, CHUNK)
                self._began = self._began or time.monotonic()
                self._ended = not data
                self._ready += self._stream.feed(data) if data else self._stream.finish()
            if self._began and time.monotonic() - self._began > PATIENCE:
                # A backlog would have filled the head by now.
                self._ready += self._stream.flush_head(paced=True)

    async def __aiter__(self) -> AsyncIterator[Block]:
        try:
            descriptor = sys.stdin.fileno()
        except (AttributeError, OSError, ValueError) as error:
            raise InputError("Standard input is closed. Pipe data in, or name a source.") from error
        while self._ready or not self._ended:
            if self._ready:
                yield self._ready.popleft()
            else:
                await asyncio.to_thread(self._poll, descriptor)

    def drain(self) -> list[Block]:
        with self._lock:
            blocks = [*self._ready, *self._stream.flush_head(paced=True)]
            self._ready.clear()
        return blocks
