"""The immutable picture of a stream that exporters read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamgc.incidents.result import Incident
from streamgc.links.result import Map
from streamgc.results.controls import Mute
from streamgc.results.window import WindowEvent
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.diagnostic import Diagnostic


@dataclass(frozen=True, kw_only=True)
class Health:
    """How the feed and the daemon are doing.

    Attributes:
        sources: whether each source, named by its address without secrets, is connected.
        rejected, dropped: messages and samples that did not reach the engine, by reason.
        last_sample: when a sample last arrived, in epoch seconds; None before the first.
        started: when the stream started, in epoch seconds.
        silent: nothing has come for `stale_after`, so no decision is current.
        queue_depth: samples waiting for the engine.
        lag: seconds from the arrival of the latest batch to its decisions.
        window_seconds: how long each method's latest fit took.
        skipped_windows: windows given up for being late, by method.
        write_errors: failed writes, by what was being written (checkpoint, recording, events).
        error: why the stream has stopped, if it has.
        behind_seconds: for how long each source has not caught up with its sender.
        unsent_events: events that wait for a broker or another receiver.
        dropping: the reason for which samples are dropped, while all are.
        withheld_links: while `silent`, the pairs that were causal before.
        backlog: samples that reached the engine and are not yet checked for incidents.

    Examples:
        >>> health = Health(sources={"udp://127.0.0.1:9000": False})
        >>> [address for address, up in health.sources.items() if not up]
        ['udp://127.0.0.1:9000']
    """

    sources: Mapping[str, bool] = field(default_factory=dict)
    rejected: Mapping[str, int] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    last_sample: float | None = None
    started: float | None = None
    silent: bool = False
    queue_depth: int = 0
    lag: float = 0.0
    window_seconds: Mapping[str, float] = field(default_factory=dict)
    skipped_windows: Mapping[str, int] = field(default_factory=dict)
    write_errors: Mapping[str, int] = field(default_factory=dict)
    error: str | None = None
    behind_seconds: Mapping[str, float] = field(default_factory=dict)
    unsent_events: int = 0
    withheld_links: tuple[tuple[str, str], ...] = ()
    dropping: str | None = None
    backlog: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """One stream at one moment. Matrices are (K, K), `[source, target]`, finite, with K >= 0.

    New channels go last, so a window may cover only the first of them. One that has gone for good
    is taken out, and the later ones close up.

    Attributes:
        samples: how many reached the engine.
        time: the data's own time at the latest of them.
        state, statistic, strength: the sequential test's `State`, T and ln(SSE_r / SSE_u).
        upper, lower: the thresholds on T for `causal` and `absent`; `lower` is 0 until `absent`
            can be reached.
        reasons: why each untestable `(source, target)` is so.
        windows: the latest fit of each method, the stream's main method first.
        map: the direct links as they stand; None while the map is off or not yet fitted.
        incidents: the latest and all that are open, oldest first.
        watching: enough has been learnt for an incident to be raised.
        unwatched: the channels that can raise none, each with the reason.
        earlier_incidents: how many there were before the stream last started afresh.
        mutes: those in force.
        outages: the data's times on either side of each long pause since the stream started.
        warnings: the diagnostics that hold now.
        settings: the options in force, as JSON values, free of secrets.

    Examples:
        >>> snapshot = Snapshot.blank("lab", ("valve", "flow"))
        >>> snapshot.samples, snapshot.state.shape
        (0, (2, 2))
    """

    stream: str
    channels: tuple[str, ...]
    samples: int
    time: float | None
    rate: float | None
    order: int | None
    state: Ints
    statistic: Floats
    strength: Floats
    upper: Floats
    lower: Floats
    reasons: Mapping[tuple[int, int], str] = field(default_factory=dict)
    windows: Mapping[str, WindowEvent] = field(default_factory=dict)
    changes: int = 0
    gaps: int = 0
    warnings: tuple[Diagnostic, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    health: Health = field(default_factory=Health)
    map: Map | None = None
    incidents: tuple[Incident, ...] = ()
    watching: bool = False
    unwatched: Mapping[str, str] = field(default_factory=dict)
    earlier_incidents: int = 0
    mutes: tuple[Mute, ...] = ()
    outages: tuple[tuple[float, float], ...] = ()

    @property
    def open_incidents(self) -> tuple[Incident, ...]:
        """Oldest first."""
        return tuple(incident for incident in self.incidents if incident.is_open)

    @property
    def incident(self) -> Incident | None:
        """The newest incident that is open, if one is."""
        return next(reversed(self.open_incidents), None)

    @property
    def incident_count(self) -> int:
        """How many there have been, also those too old for `incidents`."""
        return max([self.earlier_incidents, *(incident.number for incident in self.incidents)])

    @classmethod
    def blank(cls, stream: str, channels: tuple[str, ...] = (), **fields: Any) -> "Snapshot":
        """A stream on which the sequential test has not run."""
        zero = np.zeros((len(channels), len(channels)))
        matrices = dict.fromkeys(["statistic", "strength", "upper", "lower"], zero)
        nothing = {"samples": 0, "time": None, "rate": None, "order": None}
        values: dict[str, Any] = {**matrices, "state": zero.astype(int), **nothing, **fields}
        return cls(stream=stream, channels=channels, **values)
