"""Standard output and error that never make their writer wait for their reader."""

import contextlib
import io
import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from streamgc.ingest.tally import Tally

MAX_BACKLOG_BYTES = 64 * 2**20
FLUSH_POLL_SECONDS = 0.01


class BackgroundOutput(io.RawIOBase):
    """Passes each write on from a thread of its own, or drops it whole and logs that.

    Attributes:
        reader_gone: the other end of the pipe or terminal was closed.
    """

    def __init__(self, file: TextIO, on_closed: Callable[[], object], lost: Tally) -> None:
        """`on_closed` is called, from that thread, when the reader has gone."""
        self._file, self._on_closed = file, on_closed
        self._lost = lost
        self._queue: deque[bytes] = deque()
        self._backlog = 0
        self._changed = threading.Condition()
        self.reader_gone = False
        with contextlib.suppress(OSError):
            file.flush()
        threading.Thread(target=self._run, name="streamgc-output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._file.isatty()

    def fileno(self) -> int:
        return self._file.fileno()

    def write(self, data: Any) -> int:
        data = bytes(data)
        with self._changed:
            if room := self._backlog <= MAX_BACKLOG_BYTES:
                self._queue.append(data)
                self._backlog += len(data)
                self._changed.notify()
        if not room:
            self._lost.drop("unread_events", data.count(b"\n"), "nothing is reading them")
        return len(data)

    @property
    def unwritten(self) -> int:
        """Lines that wait for the reader."""
        with self._changed:
            return sum(data.count(b"\n") for data in self._queue)

    @property
    def idle(self) -> bool:
        return not self._backlog

    def wait(self, seconds: float = float("inf")) -> None:
        """Wait until all is written."""
        deadline = time.monotonic() + seconds
        while not self.idle and time.monotonic() < deadline:
            time.sleep(FLUSH_POLL_SECONDS)

    def close(self) -> None:
        with self._changed:
            super().close()
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self.closed)
                if not self._queue:
                    return
                data = self._queue[0]
            try:
                if not self.reader_gone:
                    self._write_now(data)
            except ConnectionError:
                self.reader_gone = True
                self._on_closed()
            except OSError as error:
                self._lost.drop("unwritten_events", data.count(b"\n"), str(error))
            with self._changed:
                self._backlog -= len(self._queue.popleft())

    def _write_now(self, data: bytes) -> None:
        try:
            descriptor = self._file.fileno()
        except io.UnsupportedOperation:
            self._file.buffer.write(data)
            return
        # Not through the file's buffer, whose lock Python needs in order to exit.
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(descriptor, rest) :]
            except BlockingIOError:
                select.select([], [descriptor], [])


def _same_file(one: TextIO, other: TextIO) -> bool:
    try:
        return os.path.sameopenfile(one.fileno(), other.fileno())
    except OSError:
        return False


def _as_text(output: BackgroundOutput, like: TextIO) -> TextIO:
    buffer: Any = output
    return io.TextIOWrapper(buffer, like.encoding, "backslashreplace", line_buffering=True)


@contextlib.contextmanager
def background_streams(on_closed: Callable[[], object]) -> Iterator[list[BackgroundOutput]]:
    """Replace standard output and error, and give the two. `on_closed` is for the first alone."""
    with contextlib.ExitStack() as stack:
        out, err = (
            file or stack.enter_context(open(os.devnull, "w"))  # noqa: PTH123
            for file in (sys.stdout, sys.stderr)
        )
        output = errors = stack.enter_context(
            BackgroundOutput(out, on_closed, Tally("standard output"))
        )
        if not _same_file(out, err):  # Two threads on one file could cut each other's lines.
            errors = stack.enter_context(BackgroundOutput(err, lambda: None, Tally(quiet=True)))
        stack.enter_context(contextlib.redirect_stdout(_as_text(output, out)))
        stack.enter_context(contextlib.redirect_stderr(_as_text(errors, err)))
        yield [output, errors]
