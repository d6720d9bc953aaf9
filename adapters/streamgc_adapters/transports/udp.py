"""`udp://HOST:PORT`: a datagram is a message."""

import asyncio
import errno
import socket
import struct
import sys
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any, Self

from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.source import Publisher, UnsendableError
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.transports.address import parse_address
from streamgc_adapters.transports.backlog import Backlog
from streamgc_adapters.transports.sockets import BatchSource, bound, readable, resolve

RECEIVE_BUFFER = 2**23
"""Asked of the kernel, which grants up to net.core.rmem_max."""
_TURN_BYTES = 2**16
_DATAGRAM_OVERHEAD = 256
# Linux's count of the datagrams that it had no room for: with each datagram, and on request.
_SO_RXQ_OVFL, _SO_MEMINFO = 40, 55
_MEMINFO_DROPS = struct.Struct("32xI")


class UdpSource(BatchSource):
    """Receives datagrams at an address of this machine."""

    can_wait = False

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        self._address = parse_address(url)
        self._decoder = make_decoder(options, tally, names=position)
        self._backlog = Backlog(tally)
        self._backlog.gap = position is not None
        self._usual_samples = 1

    def forget_channels(self, names: Collection[str]) -> None:
        self._decoder.forget(names)

    def exclusive_claims(self) -> list[str]:
        return [f"the UDP port {self._address.endpoint}"]

    async def __aenter__(self) -> Self:
        family, where = (await resolve(self._address, socket.SOCK_DGRAM))[0]
        self._socket = bound(family, socket.SOCK_DGRAM, where, self._address)
        self._drops = 0
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
            if sys.platform == "linux":
                self._socket.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._socket.close()
        self._backlog.gap = True

    async def _next_batch(self) -> list[Block]:
        await readable(self._socket.fileno())
        return self._receive(_TURN_BYTES)

    def _last_batch(self) -> list[Block]:
        return self._receive(2 * RECEIVE_BUFFER) + self._decoder.flush()

    def _receive(self, budget: int) -> list[Block]:
        while budget > 0:
            try:
                datagram, notes, _, _ = self._socket.recvmsg(2**16, socket.CMSG_SPACE(4))
            except BlockingIOError:
                break
            budget -= len(datagram) + _DATAGRAM_OVERHEAD
            for _, _, count in notes:
                self._count_drops(int.from_bytes(count, sys.byteorder))
            if blocks := self._decoder.decode(datagram, "", time.time()):
                self._usual_samples = sum(map(len, blocks))
                self._backlog.add(blocks)
        self._note_progress(caught_up=budget > 0 or not self._has_unread())
        self._count_trailing_drops()
        return self._with_names(self._backlog.take(), self._decoder)

    def _count_trailing_drops(self) -> None:
        """Those at the end of a burst, which no later datagram reports."""
        if sys.platform != "linux":
            return
        with suppress(OSError, struct.error):
            memory = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            if not self._has_unread():
                self._count_drops(*_MEMINFO_DROPS.unpack(memory))

    def _has_unread(self) -> bool:
        try:
            self._socket.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return False
        return True

    def _count_drops(self, total: int) -> None:
        lost = (total - self._drops) % 2**32
        if 0 < lost < 2**31:
            detail = "the system's UDP buffer overflowed; raise net.core.rmem_max"
            self.tally.drop("overload", lost * self._usual_samples, detail)
            self._drops, self._backlog.gap = total, True


class UdpPublisher(Publisher):
    """Sends datagrams, whether or not anything receives them."""

    max_bytes = 60_000 if sys.platform == "linux" else 9_000

    def __init__(self, url: str, *, options: SourceOptions) -> None:
        super().__init__(url, options=options)
        self._address = parse_address(url)

    async def __aenter__(self) -> Self:
        family, self._where = (await resolve(self._address, socket.SOCK_DGRAM))[0]
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._socket.close()

    async def send(self, message: bytes) -> None:
        try:
            await asyncio.get_running_loop().sock_sendto(self._socket, message, self._where)
        except OSError as error:
            if error.errno == errno.EMSGSIZE:
                raise UnsendableError(f"{len(message):,} bytes do not fit a datagram") from None
            raise
        await asyncio.sleep(0)
