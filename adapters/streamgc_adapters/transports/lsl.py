"""`lsl://NAME`: a Lab Streaming Layer stream, by its name, or else its type or source id."""

import asyncio
import time
from contextlib import suppress
from typing import Any, Self
from urllib.parse import unquote

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.selection import unique_names
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.payloads.missing import MissingCodes
from streamgc_adapters.transports.sockets import BatchSource

POLL_SECONDS = 0.005
SEARCH_SECONDS = 1.0
ANSWER_SECONDS = 5.0
BUFFER_SECONDS = 60
_VALUES_A_PULL = 2**16


def _load_pylsl() -> Any:
    try:
        return import_extra("pylsl", extra="lsl", purpose="Lab Streaming Layer")
    except RuntimeError as error:
        raise InputError(
            "pylsl cannot load liblsl. Upgrade pylsl, or set PYLSL_LIB to the library's path."
        ) from error


def _channel_names(info: Any) -> tuple[str, ...]:
    labels = []
    channel = info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        labels.append(channel.child_value("label"))
        channel = channel.next_sibling("channel")
    return tuple(unique_names(labels))


class LslSource(BatchSource):
    """Pulls a numeric stream. Its times are put on this machine's epoch clock."""

    can_wait = False

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        self._name = unquote(url.partition("://")[2])
        if not self._name:
            raise InputError("lsl:// needs the stream's name or type, as in lsl://EEG.")
        self._missing = MissingCodes(options)
        self._gap = False

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(self._open)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._gap = True
        inlets = [self.__dict__.pop("_inlet")]
        await asyncio.to_thread(inlets.clear)  # Destroying an inlet joins its threads.

    def feed_identity(self) -> str:
        return self._name

    def check_setup(self) -> None:
        _load_pylsl()

    def _open(self) -> None:
        pylsl = _load_pylsl()
        found = self._find(pylsl)
        if found.channel_format() == pylsl.cf_string:
            raise InputError(f"The LSL stream '{self._name}' carries text, not numbers.")
        if found.channel_count() > MAX_CHANNELS:
            raise InputError(f"The LSL stream '{self._name}' has over {MAX_CHANNELS} channels.")
        # liblsl's own recovery would hide both the outage and a change of channels.
        inlet = pylsl.StreamInlet(
            found, BUFFER_SECONDS, recover=False, processing_flags=pylsl.proc_clocksync
        )
        try:
            self._channels = _channel_names(inlet.info(ANSWER_SECONDS))
            inlet.time_correction(ANSWER_SECONDS)  # The first estimate blocks, so take it here.
            inlet.open_stream(ANSWER_SECONDS)
        except RuntimeError as error:
            raise ConnectionError(f"the LSL stream does not answer: {error}") from None
        self._rate = found.nominal_srate() or None
        self._epoch = time.time() - pylsl.local_clock()
        rows = _VALUES_A_PULL // len(self._channels)
        self._buffer = np.empty((rows, len(self._channels)), inlet.value_type)
        self._inlet = inlet

    def _find(self, pylsl: Any) -> Any:
        # An apostrophe would end the string in liblsl's query.
        if "'" not in self._name and (
            named := pylsl.resolve_byprop("name", self._name, timeout=SEARCH_SECONDS)
        ):
            return named[0]
        streams = pylsl.resolve_streams(SEARCH_SECONDS)
        names = ", ".join(sorted({repr(stream.name()) for stream in streams})) or "none"
        found = [one for one in streams if self._name in (one.name(), one.type(), one.source_id())]
        if len({stream.name() for stream in found}) > 1:
            raise InputError(f"Several LSL streams are of type '{self._name}'. Name one: {names}.")
        if not found:
            raise ConnectionError(f"no LSL stream is called '{self._name}' (found: {names})")
        return found[0]

    async def _next_batch(self) -> list[Block]:
        await asyncio.sleep(0 if self._inlet.samples_available() else POLL_SECONDS)
        return self._pull()

    def _last_batch(self) -> list[Block]:
        blocks: list[Block] = []
        with suppress(ConnectionError):
            for _ in range(self._inlet.samples_available() // len(self._buffer) + 1):
                blocks += self._pull()
        return blocks

    def _pull(self) -> list[Block]:
        try:
            _, stamps = self._inlet.pull_chunk(0.0, len(self._buffer), self._buffer)
        except RuntimeError as error:
            raise ConnectionError(f"the LSL stream was lost: {error}") from None
        if not len(stamps):
            return []
        with np.errstate(invalid="ignore"):
            values = self._missing.blank(self._buffer[: len(stamps)].astype(float))
        times = np.array(stamps) + self._epoch
        gap, self._gap = self._gap, False
        return [Block(self._channels, values, times, self._rate, gap=gap, received=time.time())]
