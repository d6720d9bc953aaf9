"""Sources and publishers over byte streams, whichever end opens the connection."""

import asyncio
import logging
import selectors
import socket
import time
from abc import abstractmethod
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.source import Publisher
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_LINE_BYTES
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.payloads.framing import StreamDecoder
from streamgc_adapters.transports.sockets import BatchSource, keep_alive, readable

log = logging.getLogger("streamgc")

MAX_PEERS = 256
MAX_WAITING_BYTES = 4 * MAX_LINE_BYTES
"""Of unended lines, over all peers."""
READ_BYTES = 2**15
"""Read from a peer at a turn: a few milliseconds of decoding."""
BUFFER_TURNS = 256
"""Enough turns to empty a connection's buffers in the kernel."""
_PEERS_A_TURN = 4


@dataclass(slots=True, eq=False)
class _Peer:
    connection: socket.socket
    decoder: StreamDecoder
    heard: float = 0.0
    served: int = 0
    gave_samples: bool = False


class StreamSource(BatchSource):
    """Reads one connection, or all that a listening socket accepts.

    It reads only while its blocks are taken, which is what slows a fast sender.
    """

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        StreamDecoder(options, tally)  # Refuses options that cannot work on a stream.
        self._decoder = make_decoder(options, tally, names=position)  # Connections share its names.
        self._peers: list[_Peer] = []
        self._listener: socket.socket | None = None
        self._gap = position is not None
        self._turn = self._deferred = 0

    @abstractmethod
    async def _open(self) -> tuple[socket.socket, bool]:
        """The socket, and whether it listens."""

    async def __aenter__(self) -> Self:
        opened, listens = await self._open()
        self._selector = selectors.DefaultSelector()
        if listens:
            self._listener = opened
            self._selector.register(opened, selectors.EVENT_READ)
        else:
            self._add(opened)
        return self

    async def __aexit__(self, *_: object) -> None:
        for peer in self._peers:
            peer.connection.close()
        if self._listener is not None:
            self._listener.close()
        self._selector.close()
        self._peers, self._listener, self._gap = [], None, True

    async def _next_batch(self) -> list[Block]:
        if self._listener is None and not self._peers:
            raise ConnectionError("the sender closed the connection")
        await readable(self._selector.fileno())
        blocks = self._serve() or []
        self._note_progress(caught_up=not self._selector.select(0))
        return self._with_names(blocks, self._decoder)

    def _last_batch(self) -> list[Block]:
        blocks: list[Block] = []
        for _ in range(BUFFER_TURNS):
            if (batch := self._serve()) is None:
                break
            blocks += batch
        blocks += [block for peer in list(self._peers) for block in self._remove(peer)]
        return self._with_names(blocks, self._decoder)

    def forget_channels(self, names: Collection[str]) -> None:
        self._decoder.forget(names)

    def _serve(self) -> list[Block] | None:
        """One turn; None if nothing was ready."""
        ready = [key.data for key, _ in self._selector.select(0)]
        peers = sorted(filter(None, ready), key=lambda peer: peer.served)
        blocks = [block for peer in peers[:_PEERS_A_TURN] for block in self._read(peer)]
        if None in ready:
            # A sender that reconnects must not overtake what it sent on its last connection.
            self._deferred += 1
            if not peers or self._deferred > BUFFER_TURNS:
                blocks += self._accept()
        else:
            self._deferred = 0
        return blocks if ready else None

    def _add(self, connection: socket.socket) -> None:
        decoder = StreamDecoder(self.options, self.tally, self._decoder)
        peer = _Peer(connection, decoder, time.monotonic())
        self._peers.append(peer)
        self._selector.register(connection, selectors.EVENT_READ, peer)

    def _accept(self) -> list[Block]:
        assert self._listener is not None
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return []
        connection.setblocking(False)
        with suppress(OSError):  # It may be gone already, which the first read shows.
            keep_alive(connection)
        self._add(connection)
        if len(self._peers) <= MAX_PEERS:
            return []
        self.tally.reject(
            "too_many_peers", f"of over {MAX_PEERS} peers, the most silent was closed"
        )
        return self._remove(min(self._peers[:-1], key=lambda peer: (peer.gave_samples, peer.heard)))

    def _read(self, peer: _Peer) -> list[Block]:
        self._turn += 1
        peer.served = self._turn
        try:
            data = peer.connection.recv(READ_BYTES)
        except BlockingIOError:
            return []
        except OSError:
            return self._remove(peer, broken=True)
        if not data:
            return self._remove(peer)
        peer.heard = time.monotonic()
        blocks = peer.decoder.feed(data, time.time())
        peer.gave_samples |= bool(blocks)
        if peer.decoder.waiting > MAX_WAITING_BYTES // MAX_PEERS:
            decoders = [other.decoder for other in self._peers]
            if sum(decoder.waiting for decoder in decoders) > MAX_WAITING_BYTES:
                max(decoders, key=lambda decoder: decoder.waiting).abandon_line()
        return self._after_gap(blocks)

    def _remove(self, peer: _Peer, *, broken: bool = False) -> list[Block]:
        self._peers.remove(peer)
        self._selector.unregister(peer.connection)
        peer.connection.close()
        cut = peer.decoder.waiting
        blocks = self._after_gap(peer.decoder.finish(time.time()))
        # A clean close is no gap: some senders connect anew for every sample.
        self._gap |= peer.gave_samples and (broken or (cut > 0 and not blocks))
        return blocks

    def _after_gap(self, blocks: list[Block]) -> list[Block]:
        if blocks and self._gap:
            blocks[0], self._gap = replace(blocks[0], gap=True), False
        return blocks


class StreamPublisher(Publisher):
    """Sends a message a line: down one connection, or to every reader that has connected.

    A listening publisher waits while it has no reader, so nothing is sent into the void.
    """

    def __init__(self, url: str, *, options: SourceOptions) -> None:
        super().__init__(url, options=options)
        self._readers: list[socket.socket] = []
        self._listener: socket.socket | None = None

    @abstractmethod
    async def _open(self) -> tuple[socket.socket, bool]:
        """The socket, and whether it listens."""

    async def __aenter__(self) -> Self:
        opened, listens = await self._open()
        self._listener, self._readers = (opened, []) if listens else (None, [opened])
        return self

    async def __aexit__(self, *_: object) -> None:
        for reader in self._readers:
            # Closing with unread input would reset the connection, and discard what is unsent.
            with reader, suppress(OSError):
                reader.recv(2**20)
        if self._listener is not None:
            self._listener.close()

    async def send(self, message: bytes) -> None:
        if self.options.payload != "float32" and not message.endswith(b"\n"):
            message += b"\n"
        loop, sent = asyncio.get_running_loop(), False
        while not sent:
            await self._admit_readers()
            for reader in list(self._readers):
                try:
                    await loop.sock_sendall(reader, message)
                    sent = True
                except OSError:
                    if self._listener is None:
                        raise
                    self._readers.remove(reader)
                    reader.close()
        await asyncio.sleep(0)  # Writes that never block would otherwise hold the loop.

    async def _admit_readers(self) -> None:
        while self._listener is not None and len(self._readers) < MAX_PEERS:
            try:
                reader, _ = self._listener.accept()
            except (BlockingIOError, ConnectionError):
                if self._readers:
                    return
                log.info("waiting for a reader on %s", self.url)
                await readable(self._listener.fileno())
            else:
                reader.setblocking(False)
                with suppress(OSError):
                    keep_alive(reader)
                self._readers.append(reader)
