"""Where a live stream's events go besides the exporters: a JSON Lines file, or a publisher."""

import asyncio
import contextlib
import logging
from collections import Counter, deque
from pathlib import Path

from streamgc.errors import InputError
from streamgc.ingest.discovery import without_secrets
from streamgc.ingest.source import Publisher
from streamgc.monitor.supervisor import Backoff

log = logging.getLogger("streamgc")

MAX_QUEUED_BYTES = 16 * 2**20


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
    """Appends events. The file is opened for each write, so it may be rotated at any time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.open("ab").close()
        except OSError as error:
            raise InputError(f"Cannot write events to {path}: {error.strerror}.") from error

    def write(self, lines: list[bytes]) -> None:
        data = b"\n".join([*lines, b""])
        with self.path.open("ab", buffering=0) as file:
            # One write, so that streams which share the file never interleave within a line.
            if (written := file.write(data)) < len(data):
                file.truncate(file.tell() - written)
                raise OSError(0, "the disk took only part of a write")


class EventPublisher:
    """Sends events from a bounded queue, reconnecting for as long as it takes."""

    def __init__(self, publisher: Publisher, errors: WriteErrors) -> None:
        self._publisher, self._errors = publisher, errors
        self._name = without_secrets(publisher.url)
        self._lines: deque[bytes] = deque()
        self._bytes = 0
        self._wakeup = asyncio.Event()
        self._closing = False
        self._task = asyncio.create_task(self._run())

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
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._task, seconds)
        if self._lines:
            log.error("%d events were never sent to %s", len(self._lines), self._name)

    async def _run(self) -> None:
        backoff = Backoff()
        while self._lines or not self._closing:
            try:
                async with self._publisher:
                    await self._send_all()
            except (OSError, InputError) as error:
                self._errors.failed("events", self._name, error)
                await backoff.pause()

    async def _send_all(self) -> None:
        while self._lines or not self._closing:
            if not self._lines:
                self._wakeup.clear()
                await self._wakeup.wait()
                continue
            await self._publisher.send(self._lines[0])
            self._bytes -= len(self._lines.popleft())
            self._errors.worked("events", self._name)
