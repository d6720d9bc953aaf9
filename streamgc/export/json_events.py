"""Events as JSON Lines on standard output."""

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO

from streamgc.ingest.tally import Tally
from streamgc.results.events import Event, json_lines
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

MAX_BACKLOG_BYTES = 64 * 2**20


class JsonEvents(Exporter):
    """Writes one event a line, waiting for the reader."""

    def __init__(self, file: BinaryIO | None = None) -> None:
        self._file = file or sys.stdout.buffer

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        if lines := json_lines(events):
            self._write(b"\n".join([*lines, b""]))

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()


class BackgroundJsonEvents(JsonEvents):
    """Writes from a thread, so that a reader that stalls cannot stall the daemon."""

    def __init__(self, on_closed: Callable[[], object]) -> None:
        """`on_closed` is called, from that thread, if the reader has gone."""
        super().__init__()
        self._on_closed = on_closed
        self._thread = ThreadPoolExecutor(1, "streamgc-stdout")
        self._lock = threading.Lock()
        self._backlog = 0
        self._lost = Tally("standard output")

    def _write(self, data: bytes) -> None:
        with self._lock:
            if self._backlog > MAX_BACKLOG_BYTES:
                self._lost.drop("unread_events", data.count(b"\n"), "nothing is reading the events")
                return
            self._backlog += len(data)
        self._thread.submit(self._write_now, data)

    def _write_now(self, data: bytes) -> None:
        try:
            super()._write(data)
        except BrokenPipeError:
            self._on_closed()
        except OSError as error:
            self._lost.drop("unwritten_events", data.count(b"\n"), str(error))
        with self._lock:
            self._backlog -= len(data)

    def close(self) -> None:
        """Wait until everything is written."""
        self._thread.shutdown()
