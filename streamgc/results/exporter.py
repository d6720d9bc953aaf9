"""The seam between a running stream and whatever shows or stores its results."""

from collections.abc import Sequence

from streamgc.results.events import Event
from streamgc.results.snapshot import Snapshot


class Exporter:
    """Takes results. Calls come from one thread, often the event loop's, so they must be quick."""

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        """Take a stream's latest picture, and its events since the last call.

        Live, this comes at least once a second, and with every batch that gave an event.
        """
        raise NotImplementedError

    def forget(self, stream: str) -> None:
        """The stream was taken out of the config, or starts afresh."""


class Exporters(Exporter):
    """Several exporters as one."""

    def __init__(self, *exporters: Exporter) -> None:
        self._exporters = exporters

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        for exporter in self._exporters:
            exporter.publish(snapshot, events)

    def forget(self, stream: str) -> None:
        for exporter in self._exporters:
            exporter.forget(stream)
