"""`tcp://HOST:PORT` connects, and `tcp-listen://HOST:PORT` takes connections."""

import socket
from typing import Any

from streamgc_adapters.transports.address import parse_address
from streamgc_adapters.transports.sockets import bound, connected, resolve
from streamgc_adapters.transports.streams import StreamPublisher, StreamSource


class _Addressed:
    def __init__(self, url: str, **arguments: Any) -> None:
        self._address = parse_address(url)
        super().__init__(url, **arguments)  # type: ignore[call-arg]


class _Connecting(_Addressed):
    async def _open(self) -> tuple[socket.socket, bool]:
        errors = []
        for family, where in await resolve(self._address, socket.SOCK_STREAM):
            try:
                return await connected(family, where), False
            except OSError as error:
                errors.append(error)
        raise errors[0]


class _Listening(_Addressed):
    async def _open(self) -> tuple[socket.socket, bool]:
        family, where = (await resolve(self._address, socket.SOCK_STREAM))[0]
        return bound(family, socket.SOCK_STREAM, where, self._address), True


class TcpSource(_Connecting, StreamSource):
    """Reads from a server. When that closes the connection, iteration raises `OSError`."""


class TcpListenSource(_Listening, StreamSource):
    """Reads from every sender that connects."""

    def exclusive_claims(self) -> list[str]:
        return [f"the TCP port {self._address.endpoint}"]


class TcpPublisher(_Connecting, StreamPublisher):
    """Sends to a server, such as a `tcp-listen://` source."""


class TcpListenPublisher(_Listening, StreamPublisher):
    """Sends to every reader that connects, such as a `tcp://` source."""
