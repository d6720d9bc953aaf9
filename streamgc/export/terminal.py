"""What a person sees while streams run: a live table, or a line an event; then a summary."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from streamgc.export import incident_text, map_text, text
from streamgc.export.concerns import MAP_ALLOWS_FOR, is_ordinary
from streamgc.export.printable import one_line
from streamgc.pipeline.refits import FIRST_REFIT
from streamgc.results.events import (
    ChangeEvent,
    DecisionEvent,
    Event,
    IncidentEvent,
    LinkEvent,
    SummaryEvent,
    WarningEvent,
)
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
                level = logging.INFO if is_ordinary(event.diagnostic, snapshot) else logging.WARNING
                message = event.diagnostic.message
                mapped = snapshot.settings.get("map") and "command" not in snapshot.settings
                if mapped and event.diagnostic.kind in MAP_ALLOWS_FOR:
                    message += " (That is for the test of every pair. The map needs no option.)"
                log.log(level, "%s: %s", event.stream, message)


class Terminal(Exporter):
    """Prints each stream's summary on `close`. If `live`, also shows the streams as they run.

    Where there is a map, the sequential test of a large network is shown only with `decisions`.
    """

    def __init__(self, *, live: bool, decisions: bool = False) -> None:
        self._decisions = decisions
        self._first_suspects: dict[str, dict[int, str]] = defaultdict(dict)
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
        if (before := self._snapshots.get(snapshot.stream)) is None or not before.samples:
            # A resumed stream begins with its decisions, which a silence may withhold.
            names, restored = snapshot.channels, np.argwhere(snapshot.state == State.CAUSAL)
            pairs = [*((names[i], names[j]) for i, j in restored), *snapshot.health.withheld_links]
            self._causal |= {(snapshot.stream, *pair) for pair in pairs}
        self._snapshots[snapshot.stream] = snapshot
        for event in events:
            if isinstance(event, SummaryEvent):
                self._summaries[event.stream] = event.snapshot
            elif isinstance(event, ChangeEvent):
                self._changes[event.stream].append(event)
                self._say(event, f"network strength went {event.direction}")
            elif isinstance(event, LinkEvent):
                self._say(event, incident_text.news(event, snapshot.rate))
            elif isinstance(event, IncidentEvent):
                self._say_incident(event, snapshot.rate)
            elif isinstance(event, DecisionEvent) and self._lines and self._shows_pairs(snapshot):
                self._say_decision(event)

    def forget(self, stream: str) -> None:
        for kept in (self._snapshots, self._summaries, self._changes, self._first_suspects):
            kept.pop(stream, None)
        self._causal = {key for key in self._causal if key[0] != stream}

    def close(self) -> None:
        if self._table:
            self._table.stop()
        for number, (stream, snapshot) in enumerate(self._summaries.items()):
            if number or self._lines:
                self._console.print()
            self._console.print(self._summary(snapshot, self._changes[stream]))

    def _shows_pairs(self, snapshot: Snapshot) -> bool:
        pairs = len(snapshot.channels) * (len(snapshot.channels) - 1)
        return self._decisions or pairs <= text.FEW_PAIRS or not snapshot.settings.get("map")

    def _summary(self, snapshot: Snapshot, changes: Iterable[ChangeEvent]) -> RenderableType:
        found = snapshot.map
        if len(snapshot.channels) == 1 or (found is None and snapshot.incidents):
            incidents = incident_text.incident_summary(snapshot)
            return Group(text.headline(snapshot), *incidents, *text.closing(snapshot, changes))
        if found is None:
            too_short = bool(snapshot.settings.get("map")) and snapshot.samples < FIRST_REFIT
            early = Text(
                f"\nThe live map needs {FIRST_REFIT} samples. 'streamgc links' needs fewer."
            )
            return Group(text.summary(snapshot, changes), *[early] * too_short)
        hint = Text("\n--decisions adds the test of every pair, and the windows.", "dim")
        return Group(
            text.headline(snapshot),
            Text(),
            map_text.links(found),
            *incident_text.incident_summary(snapshot),
            *map_text.prepared(found),
            *(text.pairwise_results(snapshot) if self._shows_pairs(snapshot) else [hint]),
            *text.closing(snapshot, changes),
        )

    def _say_incident(self, event: IncidentEvent, rate: float | None) -> None:
        """An update is news only if it changes what is said of the origin."""
        first, said = incident_text.without_figures(event.suspects[0]), self._first_suspects
        if said[event.stream].pop(event.incident.number, None) != first or event.state != "updated":
            self._say(event, incident_text.news(event, rate))
        if event.state != "closed":
            said[event.stream][event.incident.number] = first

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

    def _say(
        self, event: DecisionEvent | ChangeEvent | LinkEvent | IncidentEvent, news: str
    ) -> None:
        if self._lines:
            line = one_line(f"{event.stream}, sample {event.sample:,}: {news}")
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
                parts += incident_text.state_lines(snapshot) if snapshot.incident else []
            elif snapshot.channels:
                parts += self._results(snapshot, max(1, room // len(snapshots) - 6 - len(lost)))
            else:
                parts.append(Text("Waiting for samples ..."))
            parts += lost
        if (more := len(self._snapshots) - len(snapshots)) > 0:
            parts.append(Text(f"\n... and {text.counted(more, 'more stream')}"))
        return Group(*parts)

    def _results(self, snapshot: Snapshot, rows: int) -> list[RenderableType]:
        if not snapshot.settings.get("map"):
            return [text.decisions(snapshot, rows)]
        parts: list[RenderableType] = [*incident_text.state_lines(snapshot), Text()]
        if len(snapshot.channels) == 1:
            return parts
        rows -= 6 + len(parts)
        rows = max(1, rows // 2 if self._decisions else rows)
        if snapshot.map is not None:
            parts.append(map_text.links(snapshot.map, rows))
        return [*parts, Text(), text.decisions(snapshot, rows)] if self._decisions else parts
