"""`simulated://SYSTEM?rate=HZ&speed=X&samples=N`, with any options of the system after those."""

import asyncio
import time
from collections.abc import AsyncIterator
from itertools import chain
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.pacing import Pacer
from streamgc.ingest.simulation import simulated_blocks, system_options
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally


class SimulatedSource(Source):
    """A system with known links, in real time: the demo's feed."""

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        address = urlsplit(url)
        self._system, self._given = address.netloc, system_options(dict(parse_qsl(address.query)))
        self._rate = self._positive("rate", 100)
        self._speed = self._positive("speed", 1)
        self._samples = (
            max(1, round(self._positive("samples", 1))) if "samples" in self._given else None
        )

    def feed_identity(self) -> str:
        """How fast and for how long it runs changes no sample."""
        return f"{self._system}?{urlencode(sorted({**self._given, 'rate': self._rate}.items()))}"

    def check_setup(self) -> None:
        next(simulated_blocks(self._system, self._given, samples=1, rate=self._rate, start=0))

    def _positive(self, name: str, default: float) -> float:
        value = self._given.pop(name, default)
        if not isinstance(value, int | float) or not 0 < value < 1e15:
            raise InputError(f"In {self.url}, {name} should be a number above 0, not {value!r}.")
        return value

    async def __aiter__(self) -> AsyncIterator[Block]:
        blocks = simulated_blocks(
            self._system, self._given, samples=self._samples, rate=self._rate, start=time.time()
        )
        pacer, began = Pacer(self._rate, self._speed), time.monotonic()
        for due, piece in chain.from_iterable(map(pacer.pieces, blocks)):
            await asyncio.sleep(began + due - time.monotonic())
            yield piece
