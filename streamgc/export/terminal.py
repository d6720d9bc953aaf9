"""What a person sees while streams run: a live table, or a line an event; then a summary."""

import logging
from collections import defaultdict, deque
from collections.abc import Sequence

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from streamgc.export import text
from streamgc.export.printable import printable
from streamgc.results.events import ChangeEvent, DecisionEvent, Event, SummaryEvent, WarningEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot
from streamgc.stats.state import State

log = logging.getLogger("streamgc")


def stdout_console() -> Console:
    """A console that does not wrap lines for a file or a pipe."""
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=200)


class WarningLog(Exporter):
    """Sends diagnostics to the log."""

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, WarningEvent):
                level = logging.INFO if event.diagnostic.kind == "order_chosen" else logging.WARNING
                log.log(level, "%s: %s", event.stream, event.diagnostic.message)


class Terminal(Exporter):
    """Prints each stream's summary on `close`. If `live`, also shows the streams as they run."""

    def __init__(self, *, live: bool) -> None:
        self._console = stdout_console()
        self._snapshots: dict[str, Snapshot] = {}
        self._summaries: dict[str, Snapshot] = {}
        self._changes: dict[str, deque[ChangeEvent]] = defaultdict(lambda: deque(maxlen=12))
        self._causal: set[tuple[str, str, str]] = set()
        self._lines = live and not self._console.is_terminal
        self._table: Live | None = None
        if live and self._console.is_terminal:
            self._table = Live(
                console=self._console,
                get_renderable=self._screen,
                transient=True,
                redirect_stderr=Console(stderr=True).is_terminal,
            )
            self._table.start()

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self._snapshots[snapshot.stream] = snapshot
        for event in events:
            if isinstance(event, SummaryEvent):
                self._summaries[event.stream] = event.snapshot
            elif isinstance(event, ChangeEvent):
                self._changes[event.stream].append(event)
                self._say(event, f"network strength went {event.direction}")
            elif isinstance(event, DecisionEvent) and self._lines:
                self._say_decision(event)

    def forget(self, stream: str) -> None:
        for kept in (self._snapshots, self._summaries, self._changes):
            kept.pop(stream, None)

    def close(self) -> None:
        if self._table:
            self._table.stop()
        for number, (stream, snapshot) in enumerate(self._summaries.items()):
            if number or self._lines:
                self._console.print()
            self._console.print(text.summary(snapshot, self._changes[stream]))

    def _say_decision(self, event: DecisionEvent) -> None:
        """Only links that come or go are news; thousands of pairs become absent."""
        key, pair = (
            (event.stream, event.source, event.target),
            text.arrow(event.source, event.target),
        )
        if event.state == State.CAUSAL:
            self._causal.add(key)
            self._say(event, f"{pair} causal, strength {event.strength:.3f}")
        elif key in self._causal:
            self._causal.remove(key)
            why = f" ({event.reason})" if event.reason else ""
            self._say(event, f"{pair} no longer causal: {event.state.label}{why}")

    def _say(self, event: DecisionEvent | ChangeEvent, news: str) -> None:
        if self._lines:
            line = printable(f"{event.stream}, sample {event.sample:,}: {news}")
            print(line, file=self._console.file, flush=True)

    def _screen(self) -> RenderableType:
        snapshots = list(self._snapshots.values())
        room = max(1, self._console.height - 2)
        snapshots = snapshots[: max(1, room // 6)]
        parts: list[RenderableType] = []
        for snapshot in snapshots:
            health, lost = snapshot.health, text.losses(snapshot)
            parts += [Text(), text.headline(snapshot)]
            down = [name for name, up in health.sources.items() if not up]
            if trouble := health.error or (down and f"Not connected: {', '.join(down)}"):
                lost.insert(0, text.plain(str(trouble), "red"))
            if health.silent:
                parts.append(Text("The feed is silent: no decision is current.", "red"))
            elif snapshot.channels:
                parts.append(
                    text.decisions(snapshot, max(1, room // len(snapshots) - 6 - len(lost)))
                )
            else:
                parts.append(Text("Waiting for samples ..."))
            parts += lost
        if (more := len(self._snapshots) - len(snapshots)) > 0:
            parts.append(Text(f"\n... and {text.counted(more, 'more stream')}"))
        return Group(*parts)
