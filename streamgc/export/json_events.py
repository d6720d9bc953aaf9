"""Events as JSON Lines on standard output."""

import sys
from collections.abc import Callable, Sequence
from typing import BinaryIO, cast

from streamgc.export import background
from streamgc.ingest.tally import Tally
from streamgc.results.events import Event, json_lines
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

MAX_BACKLOG_BYTES = background.MAX_BACKLOG_BYTES  # The released name.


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
        self._output = background.BackgroundOutput(sys.stdout, on_closed, Tally("standard output"))
        super().__init__(cast(BinaryIO, self._output))

    def close(self) -> None:
        """Wait until everything is written."""
        self._output.wait()
        self._output.close()
