"""Where a live stream's events go besides the exporters: a JSON Lines file, or a publisher."""

import asyncio
import contextlib
import logging
import os
import select
import stat
import time
from collections import Counter, deque
from pathlib import Path

from streamgc.errors import InputError
from streamgc.ingest.discovery import without_secrets
from streamgc.ingest.source import Publisher, UnsendableError
from streamgc.ingest.tally import LOG_INTERVAL
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.supervisor import Backoff

log = logging.getLogger("streamgc")

MAX_QUEUED_BYTES = 16 * 2**20
ATTEMPTS = 3
"""An event on which the receiver hangs up this often in a row is one that it will not take."""
PIPE_SECONDS = 0.1
"""How long a pipe's reader is waited for, unless it is known to be behind."""


class WriteErrors:
    """Counts failed writes by what was written, and logs when each begins and ends."""

    def __init__(self, stream: str, kinds: list[str]) -> None:
        self._stream = stream
        self._failing: set[tuple[str, object]] = set()
        self.counts = Counter(dict.fromkeys(kinds, 0))

    def failed(self, kind: str, where: object, cause: object, count: int = 1) -> None:
        self.counts[kind] += count
        if (kind, where) not in self._failing:
            self._failing.add((kind, where))
            log.error(
                "%s: cannot write the %s to %s: %s. Monitoring goes on, and so do the attempts.",
                self._stream,
                kind,
                where,
                cause,
            )

    def worked(self, kind: str, where: object) -> None:
        if (kind, where) in self._failing:
            self._failing.remove((kind, where))
            log.info("%s: writing the %s to %s again", self._stream, kind, where)


class EventFile:
    """Appends events. The file is opened for each write, so it may be rotated at any time.

    It may be a pipe, such as /dev/stdout, whose reader cannot hold the stream up.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rest = b""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.is_fifo():
                path.open("ab").close()
        except OSError as error:
            raise InputError(f"Cannot write events to {path}: {error.strerror}.") from error

    def write(self, lines: list[bytes]) -> None:
        data = b"\n".join([*lines, b""])
        file = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK, 0o666)
        try:
            if not stat.S_ISREG(os.fstat(file).st_mode):
                self._write_to_pipe(file, data)
            # One write, so that streams which share the file never interleave within a line.
            elif (written := os.write(file, data)) < len(data):
                os.ftruncate(file, os.lseek(file, 0, os.SEEK_CUR) - written)
                raise OSError(0, "the disk took only part of a write")
        finally:
            os.close(file)

    def _write_to_pipe(self, file: int, data: bytes) -> None:
        """What its reader has no room for is kept for the next time, up to a limit."""
        full = len(self._rest) > MAX_QUEUED_BYTES
        rest = memoryview(self._rest if full else self._rest + data)
        with contextlib.suppress(BlockingIOError):
            while rest and select.select([], [file], [], PIPE_SECONDS * (not self._rest))[1]:
                rest = rest[os.write(file, rest) :]
        self._rest = bytes(rest)
        if full:
            raise OSError(0, "nothing is reading it")


class EventPublisher:
    """Sends events from a bounded queue, reconnecting for as long as it takes.

    Only an event that is given up is a write error. One that is late shows in `unsent`.
    """

    def __init__(self, publisher: Publisher, errors: WriteErrors) -> None:
        self._publisher, self._errors = publisher, errors
        self._name = without_secrets(publisher.url)
        self._lines: deque[bytes] = deque()
        self._bytes = 0
        self._attempts = 0
        self._quiet_until = 0.0
        self._wakeup = asyncio.Event()
        self._closing = False
        self._task = asyncio.create_task(self._run())

    @property
    def unsent(self) -> int:
        return len(self._lines)

    def write(self, lines: list[bytes]) -> None:
        if self._bytes > MAX_QUEUED_BYTES:
            self._errors.failed("events", self._name, "the queue is full", len(lines))
            return
        self._lines += lines
        self._bytes += sum(map(len, lines))
        self._wakeup.set()

    async def close(self, seconds: float) -> None:
        """Send what is queued, for up to `seconds`."""
        self._closing = True
        self._wakeup.set()
        try:
            await asyncio.wait([self._task], timeout=seconds)
        finally:
            while not self._task.done():  # Once more cuts short its goodbye.
                self._task.cancel()
                await asyncio.wait([self._task], timeout=0.1)
        if self._lines:
            log.error("%d events were never sent to %s", len(self._lines), self._name)

    async def _run(self) -> None:
        backoff = Backoff()
        while self._lines or not self._closing:
            connected = False
            try:
                async with self._publisher:
                    connected = True
                    await self._send_all()
            except Exception as error:
                expected = isinstance(error, OSError | InputError)
                cause = error if expected else describe_fault(error)
                self._errors.failed("events", self._name, cause, count=0)
                hung_up = connected and not isinstance(error, InputError)
                self._attempts = self._attempts + 1 if hung_up else 0
                if self._attempts == ATTEMPTS and self._lines:
                    size = len(self._lines[0])
                    self._give_up(f"it hangs up on an event of {size:,} bytes, perhaps too many")
                    backoff = Backoff()
                await backoff.pause()

    async def _send_all(self) -> None:
        while self._lines or not self._closing:
            if not self._lines:
                self._wakeup.clear()
                await self._wakeup.wait()
                continue
            try:
                await self._publisher.send(self._lines[0])
            except UnsendableError as error:
                self._give_up(str(error))
            else:
                self._pop()
                self._errors.worked("events", self._name)

    def _pop(self) -> None:
        self._bytes -= len(self._lines.popleft())
        self._attempts = 0

    def _give_up(self, cause: str) -> None:
        self._pop()
        self._errors.counts["events"] += 1
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + LOG_INTERVAL
            log.error("An event for %s is dropped: %s", self._name, cause)
