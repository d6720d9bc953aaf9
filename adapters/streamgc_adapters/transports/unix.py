"""`unix://PATH` connects if something listens at the path, and otherwise listens there itself.

It replaces a stale socket file, and never any other. Once it has connected to a server, it waits
for that server to come back, and does not take its path.
"""

import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamgc.errors import InputError
from streamgc_adapters.transports.sockets import bound, connected
from streamgc_adapters.transports.streams import StreamPublisher, StreamSource

MAX_PATH_BYTES = 103


class _EitherEnd:
    def __init__(self, url: str, **arguments: Any) -> None:
        path = url.partition("://")[2]
        if not 0 < len(path.encode(errors="replace")) <= MAX_PATH_BYTES or "\0" in path:
            raise InputError(f"'{url}' needs a path of at most {MAX_PATH_BYTES} bytes.")
        self._path = Path(path)
        self._is_client = False
        self._made: tuple[int, int] | None = None
        super().__init__(url, **arguments)  # type: ignore[call-arg]

    async def _open(self) -> tuple[socket.socket, bool]:
        path = self._path
        try:
            connection = await connected(socket.AF_UNIX, str(path))
        except (FileNotFoundError, ConnectionRefusedError):
            if self._is_client:  # The server is restarting, and will want its path back.
                raise
        except (PermissionError, NotADirectoryError) as error:
            raise InputError(f"Cannot connect to {path}: {error.strerror}.") from error
        else:
            self._is_client = True
            return connection, False
        if path.is_socket() and not path.is_symlink():
            path.unlink()  # It refused the connection, so its owner has gone.
        self._refuse_other_file()
        listener = bound(socket.AF_UNIX, socket.SOCK_STREAM, str(path), path)
        self._made = self._identity()
        return listener, True

    def _refuse_other_file(self) -> None:
        if self._path.exists() or self._path.is_symlink():
            raise InputError(f"{self._path} exists and is not a socket. Choose another path.")

    def _identity(self) -> tuple[int, int]:
        status = self._path.lstat()
        return status.st_dev, status.st_ino

    async def __aexit__(self, *details: object) -> None:
        with suppress(OSError):
            if self._made == self._identity():
                self._path.unlink()
        self._made = None
        await super().__aexit__(*details)  # type: ignore[misc]


class UnixSource(_EitherEnd, StreamSource):
    """Reads from a Unix stream socket."""

    def check_setup(self) -> None:
        if not self._path.parent.is_dir():
            raise InputError(f"There is no folder {self._path.parent} for the socket. Make it.")
        if not self._path.is_socket():
            self._refuse_other_file()


class UnixPublisher(_EitherEnd, StreamPublisher):
    """Sends to a Unix stream socket."""
