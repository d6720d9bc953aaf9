"""What the socket transports share: binding, connecting, and waiting for data."""

import asyncio
import errno
import socket
import time
from abc import abstractmethod
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import replace

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.source import Source
from streamgc_adapters.payloads.decoder import Decoder
from streamgc_adapters.transports.address import Address

CONNECT_SECONDS = 10.0

# A peer that vanishes without a word is noticed after about half a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


def keep_alive(connection: socket.socket) -> None:
    if connection.family == socket.AF_UNIX:
        return
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


async def resolve(address: Address, kind: socket.SocketKind) -> list[tuple[int, tuple]]:
    """Each (family, socket address) of the host. IPv4 is first, as most small senders use it."""
    found = await asyncio.get_running_loop().getaddrinfo(address.host, address.port, type=kind)
    return sorted(((info[0], info[4]) for info in found), key=lambda one: one[0] != socket.AF_INET)


async def connected(family: int, where: tuple | str) -> socket.socket:
    connection = socket.socket(family)
    try:
        connection.setblocking(False)
        keep_alive(connection)
        async with asyncio.timeout(CONNECT_SECONDS):
            await asyncio.get_running_loop().sock_connect(connection, where)
    except BaseException:
        connection.close()
        raise
    return connection


def bound(family: int, kind: socket.SocketKind, where: tuple | str, name: object) -> socket.socket:
    """A socket that takes connections or datagrams at `where`, which users know as `name`."""
    listener = socket.socket(family, kind)
    try:
        listener.setblocking(False)
        if kind == socket.SOCK_STREAM:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(where)
        if kind == socket.SOCK_STREAM:
            listener.listen(socket.SOMAXCONN)
    except OSError as error:
        listener.close()
        fix = {
            errno.EADDRINUSE: " Stop the program that uses it, or choose another.",
            errno.EADDRNOTAVAIL: " The host must be an address of this machine, or 0.0.0.0.",
        }.get(error.errno or 0, "")
        raise InputError(f"Cannot listen on {name}: {error.strerror or error}.{fix}") from error
    return listener


async def readable(descriptor: int) -> None:
    """Wait for something to read. This always yields, so a flood cannot hold the loop."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(descriptor)


class BatchSource(Source):
    """A source that reads, turn by turn, what has already arrived."""

    _unyielded: deque[Block] | None = None
    _behind_since: float | None = None

    @staticmethod
    def _with_names(blocks: list[Block], decoder: Decoder) -> list[Block]:
        """The channel names given so far become the position, so that a restart keeps them."""
        if blocks:
            blocks[-1] = replace(blocks[-1], position=decoder.namer.saved)
        return blocks

    def _note_progress(self, *, caught_up: bool) -> None:
        """Called after a turn, with whether it took all that had arrived."""
        now = time.monotonic()
        self._behind_since = None if caught_up else self._behind_since or now
        self.behind_seconds = now - (self._behind_since or now)

    @abstractmethod
    async def _next_batch(self) -> list[Block]:
        """Wait, then take a bounded share of what has arrived, with no waiting in between."""

    @abstractmethod
    def _last_batch(self) -> list[Block]:
        """Take the rest of what has arrived."""

    async def __aiter__(self) -> AsyncIterator[Block]:
        while True:
            while self._unyielded:
                yield self._unyielded.popleft()
            self._unyielded = deque(await self._next_batch())

    def drain(self) -> list[Block]:
        blocks, self._unyielded = self._unyielded or (), None
        return [*blocks, *self._last_batch()]
